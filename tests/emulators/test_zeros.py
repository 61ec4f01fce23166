"""EDPs that are often zero, from the table to the results."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, stats

import torchseis
from torchseis.analysis import annual_rate
from torchseis.cli import main
from torchseis.emulators import Cloud
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables import HazardCurve

EDPS, LEVELS, CORRELATION = ["drift", "residual", "slide"], np.array([0.25, 0.4, 0.7, 1.5]), 0.7
pytestmark = pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")


def above_zero(sa, median=0.4):
    return stats.norm.cdf(np.log(sa / median) / 0.35)


def exceeds(sa, threshold):
    """Of the residual drift, given no collapse."""
    return above_zero(sa) * (stats.lognorm.sf(threshold, 0.5, scale=0.004 * sa**1.5) if threshold else 1)


def runs(sa, seed=0):
    """A lognormal drift, and two EDPs that are zero or lognormal. Their normal scores all correlate equally."""
    rng = np.random.default_rng(seed)
    sa = np.exp(rng.uniform(np.log(0.1), np.log(2.5), sa)) if np.isscalar(sa) else sa
    scores = CORRELATION**0.5 * rng.normal(size=len(sa)) + (1 - CORRELATION) ** 0.5 * rng.normal(size=(3, len(sa)))

    def often_zero(score, onset, median):
        share = stats.norm.sf(score) / above_zero(sa, onset)
        return np.where(share < 1, stats.lognorm.isf(share.clip(0, 1), 0.5, scale=median), 0)

    residual, slide = often_zero(scores[1], 0.4, 0.004 * sa**1.5), often_zero(scores[2], 0.6, 3 * sa**2)
    return pd.DataFrame({"sa": sa, "drift": 0.02 * sa * np.exp(0.3 * scores[0]), "residual": residual, "slide": slide})


def fit(table, edps=("residual",), model="cloud", folds=0, **options):
    return torchseis.fit(table, ["sa"], list(edps), model, folds=folds, **options)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """As it comes back from its checkpoint."""
    path = tmp_path_factory.mktemp("zeros") / "model.ckpt"
    fit(runs(2000), EDPS, folds=3, dependence="constant", units={"sa": "g"}).save(path)
    return torchseis.load(path)


def test_probabilities_quantiles_and_samples_follow_the_true_distribution(model):
    demand = model.predict(LEVELS)
    np.testing.assert_allclose(demand.zero_probability[:, 1], 1 - above_zero(LEVELS), atol=0.04)
    assert not demand.zero_probability[:, 0].any() and (demand.exceedance(-1) == 1).all()
    draws = demand.sample((20_000,), seed=0)
    for threshold in (0, 0.001, 0.005):
        probability = demand.exceedance(threshold)
        np.testing.assert_allclose(probability[:, 1], exceeds(LEVELS, threshold), atol=0.04)
        np.testing.assert_allclose((draws > threshold).double().mean(0), probability, atol=0.012)
        np.testing.assert_allclose(demand.cdf(threshold), 1 - probability, atol=1e-12)
    assert demand.median[0, 1] == 0 == demand.quantile(0.02)[2, 0, 1]
    truth = stats.lognorm.isf(0.05 / above_zero(LEVELS), 0.5, scale=0.004 * LEVELS**1.5)
    np.testing.assert_allclose(demand.quantile(0.95)[1:, 0, 1], truth[1:], rtol=0.1)
    np.testing.assert_allclose(demand.aleatory_std[:, 1], 0.5, atol=0.03)


def test_the_edps_are_zero_and_large_together_as_often_as_they_should_be(model):
    draws, truth = model.predict([0.5]).sample((20_000,), seed=0)[:, 0].numpy(), runs(np.full(50_000, 0.5))[EDPS]
    for row in ([np.inf, 0, 0], [0.012, 0.002, 0.5]):
        reached = (truth > row).any(axis=1).mean()
        assert (draws > row).any(-1).mean() == pytest.approx(reached, abs=0.03)
        curve = torchseis.fragility(model, edp=EDPS, thresholds=dict(zip(EDPS, row, strict=True)), levels=[0.5])
        assert curve.probability.item() == pytest.approx(reached, abs=0.03)
    np.testing.assert_allclose(model.dependence.pooled[[0, 0, 1], [1, 2, 2]], CORRELATION, atol=0.05)


def test_the_log_density_integrates_to_the_chance_of_the_zeros(model):
    demand = model.predict([0.5])
    draws, drifts = demand.sample((100_000,), seed=0)[:, 0], np.geomspace(0.002, 0.05, 60)
    both = demand.log_prob(np.column_stack([drifts, np.zeros((60, 2))])[:, None]).exp()[:, 0].numpy()
    share = (draws[:, 1:] == 0).all(-1).numpy().mean()
    assert integrate.simpson(both * drifts, x=np.log(drifts)) == pytest.approx(share, rel=0.02)
    sizes = np.geomspace(1e-4, 0.02, 60)
    grid = np.stack(np.broadcast_arrays(drifts[:, None], sizes, 0.0), -1)
    one = demand.log_prob(grid[:, :, None]).exp()[..., 0].numpy() * drifts[:, None] * sizes
    share = ((draws[:, 1] > 0) & (draws[:, 2] == 0)).numpy().mean()
    assert integrate.simpson(integrate.simpson(one, x=np.log(sizes)), x=np.log(drifts)) == pytest.approx(
        share, rel=0.02
    )


def test_curves_and_rates_with_their_bands(model):
    curves = torchseis.fragility(model, edp="residual", thresholds=[0, 0.003], levels=LEVELS, credibility=0.99)
    truth = np.array([exceeds(LEVELS, threshold) for threshold in (0, 0.003)])
    assert ((curves.band[0] <= truth) & (truth <= curves.band[1]))[:, 1:3].all()
    assert 0.04 < np.ptp(curves.band[:, 0, 1]) < 0.2  # Only the chance of zero is uncertain at this threshold.
    assert curves.bilevel[0.1][0, 1] < curves.probability[0, 1] - 0.01 < curves.bilevel[0.9][0, 1] - 0.02
    levels = np.geomspace(0.01, 10, 30)
    rate = annual_rate(model, HazardCurve(levels, 1e-4 * levels**-2.5), edp="residual", thresholds=[0], paths=0).rate
    assert rate[0] == pytest.approx(1e-4 * 0.4**-2.5 * np.exp((2.5 * 0.35) ** 2 / 2), rel=0.15)
    assert (torchseis.fragility(model, edp="slide", paths=0).thresholds > 0).all()


def test_the_held_out_scores_are_those_of_a_calibrated_model(model):
    for name, scores in model.metrics["model"]["edps"].items():
        assert scores["coverage"] == pytest.approx(0.9, abs=0.02)
        assert scores["rmse"] == pytest.approx(0.3 if name == "drift" else 0.5, abs=0.03)
    assert stats.kstest(model.validation["outcomes"]["model"]["rank"][:, 2], "uniform").pvalue > 0.01


def test_no_run_is_suggested_where_the_edp_is_sure_to_be_zero(model):
    chosen = torchseis.suggest(model, pd.DataFrame({"sa": np.geomspace(0.1, 2.5, 50)}), 2, edp="slide")
    assert (chosen["sa"] > 0.4).all()


def test_the_commands(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model.ckpt")
    runs(np.repeat([0.4, 0.7, 1, 1.5], 60), 1).to_csv("more.csv", index=False)
    names = ["--names", "residual=RID-1-1", "--units", "residual=rad"]
    assert main(["export", "model.ckpt", "--to", "pelicun_demands", "--level", "0.4", *names]) == 0
    exported = pd.read_csv("pelicun_demands.csv", skiprows=[1])["1-RID-1-1"]
    assert (exported == 0).mean() == pytest.approx(0.5, abs=0.06)
    assert main(["predict", "model.ckpt", "more.csv"]) == 0
    predicted = torchseis.read_table("predictions.csv")
    np.testing.assert_allclose(predicted["residual zero_probability"], 1 - above_zero(predicted["sa"]), atol=0.04)
    assert main(["test", "model.ckpt", "more.csv", "--out", "scores.json"]) == 0
    assert pd.read_json("scores.json", typ="series")["model"]["edps"]["slide"]["kl"] < 0.1


@pytest.mark.parametrize("name", ["auto", "gp", "kcde"])
def test_other_emulators_with_collapse(name, tmp_path):
    table = runs(250)
    table["collapsed"] = table.sa > np.random.default_rng(1).lognormal(np.log(2), 0.4, 250)
    fitted = fit(table, model=name, collapse="collapsed")
    fitted.save(tmp_path / "model.ckpt")
    found, fallen = torchseis.load(tmp_path).predict(LEVELS).exceedance(0.002), stats.lognorm.cdf(LEVELS, 0.4, scale=2)
    np.testing.assert_allclose(found[:, 0], fallen + (1 - fallen) * exceeds(LEVELS, 0.002), atol=0.12)
    assert torch.equal(found, fitted.predict(LEVELS).exceedance(0.002)) and fitted.name == name


@pytest.mark.parametrize(("noise", "options"), [(1e-14, {}), (1e-6, {"zero_below": {"resid*": 1e-5}})])
def test_round_off_counts_as_zero(noise, options):
    table = runs(200)
    jitter = noise * np.random.default_rng(0).uniform(-1, 1, 200)
    noisy = table.assign(residual=table.residual.where(table.residual > 0, jitter))
    found, exact = (model.predict(LEVELS).exceedance(0.001) for model in (fit(noisy, **options), fit(table)))
    torch.testing.assert_close(found, exact)


def test_zeros_that_ignore_the_shaking_are_taken_only_when_told(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = runs(200).sort_values("sa")
    table.assign(drift=table.drift.mask(np.arange(200) % 10 == 5, 0)).to_csv("runs.csv", index=False)
    command = ["fit", "runs.csv", "--inputs", "sa", "--outputs", "drift", "--model", "cloud", "--folds", "0"]
    assert main(command) == 1
    assert "--zero_below 'drift=0'" in capsys.readouterr().err
    assert main([*command, "--zero_below", "drift=0", "--out", "run"]) == 0
    assert torchseis.load("run").predict(table).zero_probability.mean() == pytest.approx(0.1, abs=0.02)


def test_zeros_that_mark_failed_runs_are_told_from_the_true_ones():
    table = runs(300)
    with pytest.warns(TorchseisWarning, match="runs failed.*count as collapses"):
        demand = fit(table.assign(residual=table.residual.mask(table.sa > 1.9, 0))).predict(LEVELS)
    np.testing.assert_allclose(demand.exceedance(0)[:, 0], above_zero(LEVELS), atol=0.1)


def test_the_runs_of_one_record_count_once_in_the_band():
    onsets = 0.4 * np.exp(0.35 * stats.norm.ppf(np.arange(0.5, 30) / 30))
    table = pd.DataFrame([(i, sa, sa / c) for i, c in enumerate(onsets) for sa in np.geomspace(0.1, 2, 40)])
    table = table.set_axis(["record", "sa", "ratio"], axis=1).eval("residual = 0.002 * ratio * (ratio > 1)")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*as independent")
        band = torchseis.fragility(fit(table, group="record"), thresholds=[0], levels=[0.4]).band
    assert np.ptp(band) == pytest.approx(2 * 1.645 * 0.399 / 30**0.5, rel=0.35)


class Mine(Cloud):
    pass


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (0, {"zero_below": -1}, "zero_below is -1 for 'residual'"),
        (0, {"zero_below": {"sa": 0}}, "only for the EDPs"),
        (0, {"model": Mine()}, "Mine takes no EDP that is often zero until it is registered"),
        (0.5, {}, "0 different values above zero.*leave it out"),
        (2, {"zero_below": 0}, "2 different values above zero"),
        (4, {"zero_below": 0}, "'residual' is above zero in 4 of the 50 runs. cloud needs at least 5"),
    ],
)
def test_refusals(size, options, message):
    table = runs(50)
    if size:
        table["residual"] *= table.residual.rank(ascending=False) <= size
    with pytest.raises(InputError, match=message):
        fit(table, **options)


def test_a_linear_edp_with_zeros_stays_linear_and_says_so():
    with pytest.warns(TorchseisWarning, match="leave it out of `linear`"):
        assert fit(runs(100), linear=["residual"]).schema.outputs[0].zero is None
