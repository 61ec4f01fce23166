"""DR-SM against the paper's equations, closed forms and known distributions."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import linalg, stats

from torchseis.emulators import DRSM, drsm
from torchseis.emulators._stage import run_stages
from torchseis.emulators.drsm._features import Gaussians
from torchseis.errors import InputError, TorchseisWarning
from torchseis.training._data import RunsDataModule

pytestmark = pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
PLAIN = {"selection": "threshold", "calibrate": False}


def table_of(x, y):
    return pd.DataFrame(np.exp(x)).add_prefix("x").join(pd.DataFrame(np.exp(y)).add_prefix("y"))


def prepared(table, dependence="varying", **settings):
    return DRSM(**settings).prepare(RunsDataModule(table, inputs=["x*"], outputs=["y*"])._runs, dependence=dependence)


def train(table, **settings):
    return prepared(table, **settings).train_stages()


def factors(rows, inputs=12, edps=3):
    """Inputs and EDPs that share four factors. The EDPs scatter by 0.3 besides, and that correlates at 0.5."""
    rng = np.random.default_rng(0)
    loadings, latent = rng.normal(0, 0.5, (4, inputs + edps)), rng.standard_normal((rows, 4))
    scatter = 0.3 * np.sqrt(0.5) * (rng.standard_normal((rows, edps)) + rng.standard_normal((rows, 1)))
    x = latent @ loadings[:, :inputs] + 0.1 * rng.standard_normal((rows, inputs))
    return table_of(x, latent @ loadings[:, inputs:] + scatter)


def kinked(rows):
    """A response that steepens and scatters more after yield."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((rows, 1)) + 0.3 * rng.standard_normal((rows, 3))
    first = x.mean(1) + np.maximum(x.mean(1), 0) + np.where(x.mean(1) > 0, 0.6, 0.2) * rng.standard_normal(rows)
    return table_of(x, np.c_[first, 0.5 * first + 0.3 * rng.standard_normal(rows)])


def test_one_component_has_the_stationary_distribution_of_a_linear_chain():
    table = factors(200)
    logs = np.log(table.to_numpy())
    data = stats.zscore(logs)
    axes = np.linalg.svd(data, full_matrices=False)[2][:4].T
    gain = np.linalg.lstsq(data @ axes, data[:, 12:])[0].T
    feedback, noise = gain @ axes[12:].T, np.cov((data[:, 12:] - data @ axes @ gain.T).T, ddof=0)
    mean = np.linalg.solve(np.eye(3) - feedback, gain @ axes[:12].T @ data[0, :12])
    centre, scale = logs[:, 12:].mean(0), logs[:, 12:].std(0)
    covariance = linalg.solve_discrete_lyapunov(feedback, noise) * np.outer(scale, scale)
    law = stats.multivariate_normal(centre + scale * mean, covariance)

    demand = train(table, dimension=4, **PLAIN).predict(table[:1])
    np.testing.assert_allclose(demand.median.log()[0], law.mean, atol=1e-7)
    assert demand.log_prob(np.exp(logs[0, 12:])).item() + logs[0, 12:].sum() == pytest.approx(law.logpdf(logs[0, 12:]))
    sampled = train(table, dimension=4, chain="sampled", **PLAIN).predict(table[:1])
    np.testing.assert_allclose(sampled.median.log()[0], law.mean, atol=0.03)
    np.testing.assert_allclose(sampled.aleatory_std[0], np.sqrt(covariance.diagonal()), rtol=0.03)


def literal_chains(model, z, count=8000, steps=50):
    """Equations 4 and 9 to 11 as written, for many independent chains at one point."""
    rng, size, y = np.random.default_rng(0), model.axes.shape[1], np.zeros((count, 2))
    for _ in range(steps):
        psi, weights, draws = np.c_[np.tile(z, (count, 1)), y] @ model.axes.numpy(), [], []
        for log_weight, mean, cov in zip(*(part.numpy() for part in model._mixture), strict=True):
            weights.append(np.exp(log_weight) * stats.multivariate_normal.pdf(psi, mean[:size], cov[:size, :size]))
            gain = cov[size:, :size] @ np.linalg.inv(cov[:size, :size])
            noise = rng.multivariate_normal(mean[size:], cov[size:, size:] - gain @ cov[:size, size:], count)
            draws.append((psi - mean[:size]) @ gain.T + noise)
        y = np.where((rng.random(count) < weights[0] / sum(weights))[:, None], *draws)
    return y


@pytest.mark.parametrize("chain", ["moments", "sampled"])
def test_a_mixture_has_the_distribution_of_the_papers_chain(chain):
    table = kinked(400)
    model = train(table, dimension=2, components=2, response_weight=0.7, chain=chain, **PLAIN)
    points = torch.tensor([[0.4] * 3, [1.1] * 3, [3.0] * 3], dtype=torch.float64)
    demand, levels = model.predict(points), [0.05, 0.5, 0.95]
    draws = demand.codec.encode(demand.sample((20_000,), seed=0))
    for index, z in enumerate(model.schema.encode(points)):
        reference = literal_chains(model, z.numpy())
        below = (reference[:, None] < demand.codec.encode(demand.quantile(levels))[index].numpy()).mean(0)
        np.testing.assert_allclose(below.T, [levels] * 2, atol=0.04)
        assert torch.corrcoef(draws[:, index].T)[0, 1] == pytest.approx(np.corrcoef(reference.T)[0, 1], abs=0.05)
    alone = model.predict(points[1:2]).quantile(levels)
    torch.testing.assert_close(alone[0], demand.quantile(levels)[1], rtol=1e-9, atol=0)


def test_a_mixtures_prediction_is_smooth_and_the_same_in_chunks(monkeypatch):
    table = kinked(200)
    model, values = train(table, dimension=2, components=2, response_weight=0.5), table[["y0", "y1"]].to_numpy()
    points = torch.tensor(table.to_numpy()[:2, :3], requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: model(x).exceedance(1.0) + model(x).log_prob(values[:2])[:, None], points)
    whole = model.predict(table).log_prob(values)
    monkeypatch.setattr(drsm._model, "_ELEMENTS", 1)
    monkeypatch.setattr(drsm._model, "_KEPT_ELEMENTS", 300)
    torch.testing.assert_close(model.predict(table).log_prob(values), whole)
    assert model.predict(table).sample((3,)).shape == (3, 200, 2)
    assert model.predict([[1e-30, 1e30, 1e30]]).marginal.variance.isfinite().all()


def test_em_recovers_a_mixture():
    rng = np.random.default_rng(0)
    means, covariances = np.array([[-1.0, -2], [1, 1]]), np.array([[[1, 0.3], [0.3, 0.3]], [[0.5, -0.2], [-0.2, 0.6]]])
    data = np.concatenate([rng.multivariate_normal(*law) for law in zip(means, covariances, (900, 2100), strict=True)])
    found = Gaussians.fit(torch.tensor(data), 2, 1)
    order = found.means[:, 1].argsort()
    np.testing.assert_allclose(found.log_weights.exp()[order], [0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(found.means[order], means, atol=0.1)
    np.testing.assert_allclose(found.covariances[order], covariances, atol=0.1)


def test_it_finds_two_modes():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((400, 1))
    model = train(table_of(x, 0.8 * x + np.where(rng.random((400, 1)) < 0.3, 1.5, 0) + rng.normal(0, 0.2, (400, 1))))
    levels = np.array([-0.2, 0.2, 0.75, 1.5])
    expected = 0.7 * stats.norm.cdf(levels, 0, 0.2) + 0.3 * stats.norm.cdf(levels, 1.5, 0.2)
    np.testing.assert_allclose(model.predict([[1.0]] * 4).cdf(np.exp(levels)[:, None])[:, 0], expected, atol=0.06)


def test_120_inputs_and_25_edps_give_a_calibrated_joint_distribution():
    table = factors(1400, 120, 25)
    model, test = train(table[:400]), table[400:]
    demand, values = model.predict(test), torch.tensor(test.to_numpy()[:, 120:])
    assert (demand.median / values).log().std() < 0.32
    assert ((demand.cdf(values) - 0.5).abs() < 0.45).double().mean() == pytest.approx(0.9, abs=0.02)
    correlations = torch.corrcoef(model.predict(test[:1]).sample((3000,), seed=0)[:, 0].log().T)
    assert correlations[~torch.eye(25, dtype=bool)].mean() == pytest.approx(0.5, abs=0.06)


def test_the_threshold_takes_the_least_dimension_that_meets_it():
    table = factors(150)
    data = stats.zscore(np.log(table.to_numpy()))
    left = np.linalg.svd(data, full_matrices=False)[0]
    errors = [(data[:, 12:] - left[:, :d] @ left[:, :d].T @ data[:, 12:]).std(0).mean() for d in range(1, 6)]
    for size in (2, 4):
        assert train(table, threshold=errors[size - 1] * 1.001, **PLAIN).selected["dimension"] == size
    with (
        pytest.warns(TorchseisWarning, match="mixes badly"),
        pytest.warns(TorchseisWarning, match="above the threshold"),
    ):
        train(table, threshold=1e-6, **PLAIN)


def test_the_default_is_calibrated_where_the_rule_is_stuck():
    table = factors(1200)
    values = torch.tensor(table.to_numpy()[200:, 12:])

    def coverage(model):
        return ((model.predict(table[200:]).cdf(values) - 0.5).abs() < 0.45).double().mean()

    with pytest.warns(TorchseisWarning, match="mixes badly with 9 features"):
        assert coverage(train(table[:200], dimension=9, **PLAIN)) < 0.5
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchseisWarning)
        model = train(table[:200])
    assert coverage(model) == pytest.approx(0.9, abs=0.03)
    assert model.refit(torch.arange(200) >= 40).selected == model.selected


@pytest.mark.parametrize("settings", [{}, {**PLAIN, "components": 2, "threshold": 0.6}])
def test_resuming_after_any_stage_gives_the_same_emulator(settings):
    table, history = kinked(120), []
    first = prepared(table, **settings)
    for stage in first.all_stages():
        run_stages([stage])
        history.append([parameter.clone() for parameter in stage.parameters])
    assert first.selected["components"] > 1
    for done in range(1, len(history) + 1):
        resumed = prepared(table, **settings)
        stages = resumed.all_stages()
        for saved in history[:done]:
            for parameter, value in zip(next(stages).parameters, saved, strict=True):
                parameter.copy_(value)
        run_stages(stages)
        torch.testing.assert_close(resumed.state_dict(), first.state_dict(), rtol=0, atol=0)


def test_repeated_columns_and_no_dependence():
    table = factors(80, 3, 2)
    table = table.assign(x3=table.x0, y2=table.y0)
    draws = train(table).predict(table[:1]).sample((500,), seed=0)[:, 0].log()
    assert 0.2 < draws[:, 0].std() < 1
    torch.testing.assert_close(draws[:, 0], draws[:, 2], atol=1e-3, rtol=0)
    apart = train(table, dependence="none").predict(table[:1]).sample((500,), seed=0)[:, 0].log()
    assert torch.corrcoef(apart.T)[0, 2].abs() < 0.15


def test_unsuitable_tables_are_refused():
    with pytest.raises(InputError, match="at least 14 runs"):
        prepared(factors(13))
    with pytest.raises(InputError, match="dimension is 13, but the inputs vary in only 12"):
        prepared(factors(100), dimension=13)


@pytest.mark.parametrize(
    "setting",
    [
        {"dimension": 0},
        {"components": 1.5},
        {"response_weight": -1},
        {"chain": "x"},
        {"burn_in": 1300},
        {"calibrate": 1},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} is"):
        DRSM(**setting)
