"""What the default emulator promises, on known distributions."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import torchseis
from tests import synthetic
from tests.synthetic import INPUTS
from torchseis.analysis import exceedance_curve
from torchseis.analysis._paths import Paths
from torchseis.distributions._warped import Warp
from torchseis.emulators import Auto
from torchseis.emulators._registry import create
from torchseis.emulators.auto._scatter import HeldOut, Scatter
from torchseis.errors import ExtrapolationWarning, TorchseisWarning
from torchseis.training._table import read_runs

SLOPES = [0.7, 0.5, 0.4, 0.1]
NEW = pd.DataFrame({"sa": [0.15, 0.6, 2.5], "stiffness": [1.3, 1.0, 0.8]})


def trained(table, model="auto", **roles):
    return (
        create(model)
        .prepare(read_runs(table, list(table.columns.drop(["drift", *roles.values()])), ["drift"], **roles))
        .train_stages()
    )


def log_linear(rng, rows, slopes):
    x = 0.5 * rng.normal(size=(rows, len(slopes)))
    return pd.DataFrame(np.exp(x)).add_prefix("x").assign(drift=np.exp(x @ slopes + 0.3 * rng.normal(size=rows)))


@pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
def test_with_30_log_linear_runs_it_scores_as_cloud_does():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(12):
        train, test = log_linear(rng, 30, [1, -0.5, 0.3]), log_linear(rng, 300, [1, -0.5, 0.3])
        cloud, auto = (trained(train, name).predict(test).log_prob(test.drift).mean() for name in ("cloud", "auto"))
        gaps.append(cloud - auto)
    assert np.mean(gaps) < 0.05


def test_useless_inputs_are_ignored():
    junk = pd.DataFrame(np.random.default_rng(1).uniform(1, 2, (300, 8))).add_prefix("junk")
    model = trained(synthetic.frame(300).drop(columns="accel").join(junk))
    medians = model.predict(junk[:50].assign(sa=1.0, stiffness=1.0)).median.log()
    assert medians.std() < 0.02
    assert medians.mean() == pytest.approx(synthetic.log_median(1, 1), abs=0.06)


def test_skewed_scatter_is_recovered():
    rng = np.random.default_rng(0)
    sa = np.exp(rng.uniform(-2, 1, 700))
    model = trained(pd.DataFrame({"sa": sa, "drift": sa * np.exp(0.2 * rng.gumbel(size=700))}))
    levels = [0.02, 0.5, 0.98]
    np.testing.assert_allclose(
        model.predict([0.6]).quantile(levels).flatten().log(), np.log(0.6) + 0.2 * stats.gumbel_r.ppf(levels), atol=0.07
    )


def test_a_kink_in_the_response_gives_the_mean_and_scatter_together():
    """ln drift is twice as steep in the record's true intensity past yield, so the scatter doubles there too."""
    rng = np.random.default_rng(0)
    sa = np.exp(rng.uniform(-2, 2, 300))
    intensity = np.log(sa) + 0.2 * rng.normal(size=300)
    demand = trained(pd.DataFrame({"sa": sa, "drift": np.exp(intensity + np.maximum(intensity, 0))})).predict(
        np.exp([-1.2, 1.2])
    )
    np.testing.assert_allclose(demand.median.flatten().log(), [-1.2, 2.4], atol=0.1)
    np.testing.assert_allclose(demand.aleatory_std.flatten(), [0.2, 0.4], rtol=0.2)


def test_it_follows_its_trend_outside_the_data():
    model = trained(log_linear(np.random.default_rng(0), 150, [1.0]))
    with pytest.warns(ExtrapolationWarning):
        demand = model.predict(np.exp([-4.0, 0.0, 4.0]))
    np.testing.assert_allclose(demand.median.flatten().log(), [-4, 0, 4], atol=0.9)
    assert demand.epistemic_std[[0, 2]].min() > 3 * demand.epistemic_std[1]


@pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
def test_more_correlated_inputs_than_runs():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 1)) + 0.08 * rng.normal(size=(400, 130)).cumsum(1)
    truth = x[:, 60:70].mean(1)
    table = pd.DataFrame(np.exp(x)).add_prefix("x").assign(drift=np.exp(truth + 0.2 * rng.normal(size=400)))
    demand = trained(table[:100]).predict(table[100:])
    assert np.std(demand.median[:, 0].log().numpy() - truth[100:]) < 0.12
    assert 0.83 < ((demand.cdf(table[100:][["drift"]].to_numpy()) - 0.5).abs() < 0.45).double().mean() < 0.97


def test_a_nearly_deterministic_response_is_followed_closely():
    x = np.random.default_rng(0).uniform(0, 1, (300, 2))
    table = pd.DataFrame(np.exp(x), columns=["a", "b"]).assign(drift=np.exp(np.sin(6 * x[:, 0] * x[:, 1]) + x[:, 0]))
    test = table[150:].query("1.1 < a < 2.5 and 1.1 < b < 2.5")
    assert np.abs(np.log(trained(table[:150]).predict(test).median[:, 0].numpy() / test.drift)).mean() < 0.01


def test_the_start_on_the_variational_bound_hides_no_detail(monkeypatch):
    """Its inducing points are too few for this surface, so the exact passes must find it."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (400, 2))
    truth = 0.4 * np.sin(12 * x[:, 0] * x[:, 1]) + x[:, 0]
    table = pd.DataFrame(np.exp(x), columns=["a", "b"]).assign(drift=np.exp(truth + 0.1 * rng.normal(size=400)))
    monkeypatch.setattr("torchseis.emulators.auto._training._ROUGH_INDUCING", 4)
    errors = []
    for least in (100, 1000):
        monkeypatch.setattr("torchseis.emulators.auto._training._ROUGH_FROM", least)
        errors.append(np.std(trained(table[:200])(torch.tensor(np.exp(x))).median[:, 0].log().numpy() - truth))
    assert errors[0] != errors[1] and errors[0] < 1.05 * errors[1] < 0.07


def test_a_records_own_offset_counts_as_scatter():
    rng = np.random.default_rng(0)
    sa, record = np.tile(np.geomspace(0.1, 1, 6), 40), np.arange(40).repeat(6)
    offsets = 0.4 * stats.zscore(rng.normal(size=40))
    table = pd.DataFrame(
        {"sa": sa, "record": record, "drift": sa * np.exp(offsets[record] + 0.1 * rng.normal(size=240))}
    )
    demand = trained(table, group="record").predict([0.3])
    assert demand.aleatory_std.item() == pytest.approx(np.hypot(0.4, 0.1), rel=0.15)
    assert demand.epistemic_std.item() == pytest.approx(0.4 / np.sqrt(40), rel=0.3)


def test_past_its_exact_size_it_goes_variational_and_says_so(tmp_path):
    table = synthetic.frame(300, repeated=20)
    with pytest.warns(TorchseisWarning, match="variational instead, with 60 inducing points"):
        sparse = torchseis.fit(table, INPUTS, ["drift"], Auto(exact_points=100, inducing_points=60))
    exact = torchseis.fit(table, INPUTS, ["drift"])
    torch.testing.assert_close(
        sparse.predict(NEW).quantile([0.1, 0.9]), exact.predict(NEW).quantile([0.1, 0.9]), rtol=0.01, atol=0
    )
    torch.testing.assert_close(sparse.predict(NEW).epistemic_std, exact.predict(NEW).epistemic_std, rtol=0.1, atol=0)
    assert sparse.metrics["model"]["mean"] == pytest.approx(exact.metrics["model"]["mean"], abs=0.01)
    z = sparse.runs.z[:5]
    torch.testing.assert_close(
        sparse.latents(0).location.covariance(z, z), exact.latents(0).location.covariance(z, z), rtol=0.15, atol=2e-5
    )


def test_the_warps_error_is_that_of_a_further_trend():
    """Against a dense Gaussian process with the modes in its covariance, and a very wide prior on its constant."""
    model = trained(synthetic.frame(80).drop(columns="accel"))
    bend = model._fitted(0).with_warp
    process, new = bend.process, model.features(model.schema.encode(torch.tensor(NEW.to_numpy())))
    x = torch.cat([process.points, new])
    modes, plain = bend._trends(process.mean(x)), process.kernel.forward(x, x) + 1e4

    def posterior(prior):
        weights = torch.linalg.solve(prior[:80, :80] + process.noise.diag(), prior[:80, 80:])
        return prior[80:, 80:] - prior[80:, :80] @ weights

    added = posterior(plain + modes @ modes.mT) - posterior(plain)
    torch.testing.assert_close(bend.shifts(new)[1] @ bend.shifts(new)[1].mT, added, rtol=1e-3, atol=1e-7)


def test_the_warps_modes_are_the_changes_that_its_prior_makes():
    """Against warps whose log slopes are moved a little by draws from that prior, between two demands."""
    table = synthetic.frame(200).drop(columns="accel")
    model = trained(table.assign(drift=table.drift * np.maximum(table.drift / 0.02, 1) ** 1.5))
    response, warp, y = model.responses[0], model._warp, torch.tensor([[1.0], [2.5]], dtype=torch.float64)
    steps = 1e-5 * response.warping.slope_modes(9).T
    moved = Warp(warp.start.expand(9), warp.step.expand(9), warp.slopes * steps.exp(), warp.level.expand(9))
    exact = ((moved(y)[0] - warp(y)[0]) / 1e-5).diff(dim=0).norm()
    assert warp(y)[0].diff(dim=0) < 0.8 * y.diff(dim=0)  # The two scales differ here.
    found = model._fitted(0).with_warp._trends(warp(y)[0][:, 0]).diff(dim=0).norm() / response.warping.error_scale
    assert float(found) == pytest.approx(float(exact), rel=0.02)


def steepened(s):
    return s + 0.2 * np.logaddexp(0, 3 * (s - 1.5))


def yielding(seed):
    """ln drift is `steepened(s)`, with s standard normal."""
    x = np.random.default_rng(seed).normal(size=(250, 5))
    return pd.DataFrame(np.exp(x[:, :4])).add_prefix("x").assign(drift=np.exp(steepened(x @ [*SLOPES, 0.3])))


@pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
def test_the_band_holds_a_demand_rarer_than_one_run():
    priors, held = {f"x{i}": {"distribution": "lognormal", "log_mean": 0, "log_std": 1} for i in range(4)}, []
    for seed in range(24):
        model = trained(yielding(seed))
        low, high = exceedance_curve(model, None, np.exp([steepened(3)]), priors=priors, samples=4096, paths=100).band
        held.append(low <= stats.norm.sf(3) <= high)
    assert np.mean(held) >= 0.75  # A true 90% band is below this once in 130 such trials.


def test_beyond_the_runs_the_prediction_takes_most_of_the_skew_that_its_paths_add():
    model, generator = trained(yielding(0)), torch.Generator().manual_seed(0)
    point = (2.5 * torch.tensor([SLOPES], dtype=torch.float64)).exp()
    paths, demand = Paths(model, [0], point, 200_000).demand(point), model(point)
    scatter, predicted, mixed = (
        stats.skew(law.marginal.latent.sample(torch.Size([count]), generator).flatten())
        for law, count in ((demand.aleatory, 200_000), (demand, 200_000), (paths, 1))
    )
    assert mixed > scatter + 0.1 and abs(predicted - mixed) < (mixed - scatter) / 2


def test_the_scatter_is_found_from_a_start_that_is_far_too_small():
    """That is the start when the inputs tell records apart, so that the process fits each record's own error."""
    x = torch.randn(600, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    known, demand = torch.full_like(x[:, 0], 0.01), x[:, 0]
    held = HeldOut(demand, x[:, 1] * (0.09 + known).sqrt(), known, torch.arange(600), 1.0)
    scatter = Scatter(x[:, :1])
    update = scatter.updater(x[:, :1], x.new_ones(1), held, x.new_tensor(0.001))
    for _ in range(25):
        update()
    assert (scatter(scatter.features(x[:, :1], demand))[0] / 2).exp().median() == pytest.approx(0.3, rel=0.1)
