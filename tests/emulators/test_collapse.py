"""The collapse model, with any emulator."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import torchseis
from tests import synthetic
from tests.synthetic import INPUTS
from torchseis.errors import TorchseisWarning

GRID = {"sa": [0.15, 0.6, 1.0, 1.5, 2.8], "stiffness": 1.0}


def fit(table, collapsed, model="cloud"):
    table = table.assign(collapsed=collapsed, drift=table.drift.mask(collapsed))
    return torchseis.fit(table, INPUTS, ["drift"], model, "collapsed")


def test_a_known_fragility_is_recovered_inside_its_interval():
    table = synthetic.frame(800)
    capacity = 1.2 * table.stiffness * np.exp(0.4 * np.random.default_rng(1).normal(size=800))
    model = fit(table, table.sa > capacity)
    demand, truth = model.predict(GRID), stats.norm.cdf(np.log(np.array(GRID["sa"]) / 1.2) / 0.4)
    np.testing.assert_allclose(demand.collapse_probability, truth, atol=0.06)
    low, high = demand.collapse_interval(0.99).numpy().T
    assert ((low < truth) & (truth < high) & (high - low < 0.3)).all()
    assert model.metrics["collapse"]["brier"] < model.metrics["collapse"]["brier_of_rate"] / 2


def test_the_posterior_agrees_with_importance_sampling():
    table = synthetic.frame(25)
    model = fit(table, table.sa * np.exp(0.6 * np.random.default_rng(0).normal(size=25)) > 1).collapse
    features, surface = model._features(model.z), model.surface
    draws = torch.randn(60_000, features.shape[1], generator=torch.Generator().manual_seed(0)).double()
    latent = (draws * surface.variances[surface.block].sqrt()) @ features.T
    weights = torch.special.log_ndtr(model.signs * latent).sum(-1).softmax(0)
    torch.testing.assert_close(model(model.z).probability, weights @ torch.special.ndtr(latent), atol=0.02, rtol=0)


def test_with_no_collapse_the_probability_is_small_and_flat():
    table = synthetic.frame(100)
    with pytest.warns(TorchseisWarning, match="No run collapsed"):
        probability = fit(table, table.sa > 9).predict(GRID).collapse_probability
    assert 0 < probability.max() == probability.min() < 1 / 100


def test_one_collapse_raises_the_probability_near_it():
    table = synthetic.frame(100)
    probability = fit(table, table.sa == table.sa.max()).predict(GRID).collapse_probability
    assert probability[0] < 0.005 < 0.03 < probability[-1] < 0.5


def test_nearly_all_collapsed():
    table = synthetic.frame(100)
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchseisWarning)
        model = fit(table, table.sa.rank() > 4, "auto")
    demand = model.predict({"sa": [table.sa.min(), 1.0], "stiffness": 1.0})
    assert demand.collapse_probability[0] < 0.7 and demand.collapse_probability[1] > 0.99
    assert 0.5 < demand.median[0, 0] / np.exp(synthetic.log_median(table.sa.min(), 1.0)) < 2
    assert (demand.exceedance(1.0)[:, 0] >= demand.collapse_probability).all()


def test_a_sharp_boundary_leaves_no_floor_at_low_intensity():
    table = synthetic.frame(200)
    assert fit(table, table.drift > 0.06).predict(GRID).collapse_probability[0] < 1e-4


def steps(capacity, step):
    return step * np.arange(1, int(capacity / step) + 2)


def hunt_and_fill(capacity, _):
    hunt = 0.1 * 1.6 ** np.arange(np.ceil(np.log(capacity / 0.1) / np.log(1.6)) + 1)
    return np.sort(np.r_[hunt, 1.03 * capacity, np.linspace(0.2, 0.97, 15 - len(hunt)) * capacity])


@pytest.mark.parametrize(
    ("levels", "group"),
    [
        (lambda c, _: steps(c, 0.1), "record"),
        (lambda c, _: steps(c, 0.1), None),
        (steps, "record"),
        (hunt_and_fill, "record"),
    ],
    ids=["even steps", "unnamed records", "scale factors", "hunt and fill"],
)
def test_an_ida_that_stops_at_collapse_gives_the_share_of_records(levels, group):
    rng = np.random.default_rng(0)
    capacities = np.exp(0.4 * stats.norm.ppf(rng.permutation(np.arange(0.5, 60) / 60)))
    parts = [
        pd.DataFrame({"record": i, "sa": levels(c, rng.uniform(0.05, 0.2)), "c": c}) for i, c in enumerate(capacities)
    ]
    table = pd.concat(parts, ignore_index=True).eval("collapsed = sa >= c").eval("drift = 0.05 * sa / c")
    demand = torchseis.fit(table, ["sa"], ["drift"], "cloud", "collapsed", group=group).predict([0.6, 1.0, 1.5, 2.0])
    np.testing.assert_allclose(demand.collapse_probability, stats.norm.cdf(np.log([0.6, 1, 1.5, 2]) / 0.4), atol=0.04)
    # Sixty capacities fix the probit at the median to ±1/√60.
    assert np.ptp(demand.collapse_interval(0.9)[1].numpy()) == pytest.approx(2 * 1.645 * 0.399 / 60**0.5, rel=0.35)


def test_a_real_incremental_dynamic_analysis(shared):
    table = torchseis.read_table(shared / "data/rc8_ida/derived_ida.csv")
    roles = {"collapse_limit": {"SDRmax": 0.1}, "group": "record"}
    model = torchseis.fit(table, ["Sa", "SaRatio", "Ds575"], ["SDRmax-Story1", "PFAmax"], **roles)
    assert model.metrics["collapsed"] == 49
    assert model.metrics["collapse"]["log_score"] < model.metrics["collapse"]["log_score_of_rate"]
    assert model.metrics["model"]["mean"]["log_score"] < model.metrics["cloud"]["mean"]["log_score"]
    assert 0.85 < model.metrics["model"]["mean"]["coverage"] < 0.95
