"""The correlation between EDPs."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchseis


def table(rows, correlation, edps=2, seed=0):
    """EDPs that share one factor, so that each pair correlates at `correlation(sa)`."""
    rng = np.random.default_rng(seed)
    sa = np.exp(rng.uniform(-2, 1, rows))
    rho = np.broadcast_to(correlation(sa), rows)[:, None]
    noise = np.sqrt(rho) * rng.normal(size=(rows, 1)) + np.sqrt(1 - rho) * rng.normal(size=(rows, edps))
    return pd.DataFrame(sa[:, None] * np.exp(0.3 * noise)).add_prefix("edp").assign(sa=sa)


def fit(runs, model="cloud", **options):
    return torchseis.fit(runs, ["sa"], ["edp*"], model, **options)


def sampled(model, sa):
    return torch.corrcoef(model.predict({"sa": sa}).sample((6000,), seed=0)[:, 0].log().T)


def test_it_follows_a_correlation_that_falls_with_the_im():
    runs = table(800, lambda sa: 0.95 - 0.8 / (1 + sa**-3))
    varying, constant = fit(runs), fit(runs, dependence="constant")
    assert sampled(varying, 0.2)[0, 1] == pytest.approx(0.944, abs=0.04)
    assert sampled(varying, 2.0)[0, 1] == pytest.approx(0.239, abs=0.12)
    assert sampled(constant, 0.2)[0, 1] == pytest.approx(sampled(constant, 2.0)[0, 1].item())
    assert (
        varying.metrics["model"]["mean"]["joint_log_score"]
        < constant.metrics["model"]["mean"]["joint_log_score"] - 0.05
    )
    assert abs(sampled(fit(runs, dependence="none"), 0.2)[0, 1]) < 0.05


@pytest.mark.parametrize("rows", [15, 100])
def test_it_is_stable_with_25_edps(rows):
    """On fresh runs it must beat independence by most of what the true correlation would: 0.53 per EDP."""
    runs, fresh = table(rows, lambda _: 0.7, 25), table(300, lambda _: 0.7, 25, seed=1).query("0.2 < sa < 2")
    values = fresh.filter(like="edp").to_numpy()
    model = fit(runs)
    gain = (model.predict(fresh).log_prob(values) - fit(runs, dependence="none").predict(fresh).log_prob(values)).mean()
    assert gain / 25 > (0.4 if rows == 100 else 0.15)
    assert np.isfinite(model.metrics["model"]["mean"]["joint_log_score"])


@pytest.mark.parametrize("model", ["cloud", "auto"])
def test_duplicate_columns_stay_together(model):
    runs = table(80, lambda _: 0.5).assign(edp2=lambda t: 3 * t.edp0)
    demand = fit(runs, model).predict({"sa": [0.5, 1.0]})
    draws = demand.sample((200,), seed=0)
    torch.testing.assert_close(draws[..., 2], 3 * draws[..., 0], rtol=0.005, atol=0)
    assert demand.log_prob(draws).isfinite().all()
