"""Curves, rates, exports and the report of a hybrid emulator, over its suite."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import ndtr

import torchseis
from tests import shaken
from tests.shaken import LEVELS, LIMIT, everything, fit, fractions, quiet, some
from torchseis.active import make_candidates
from torchseis.analysis import annual_rate, exceedance_curve, sensitivity
from torchseis.cli import main
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables import HazardCurve

THRESHOLDS = [0.008, 0.015, 0.022]


def by_hand(model, levels, threshold, records=None):
    points = make_candidates(records or shaken.records(), "sa", levels, period=shaken.PERIOD)
    return pd.Series(quiet(model.predict, points).exceedance(threshold)[:, 0].numpy()).groupby(points["sa"]).mean()


def test_a_curve_is_the_mean_over_the_suite_scaled_to_each_level(model):
    levels = [0.2, 0.3, 0.65, 1.1]
    curves = torchseis.fragility(model, thresholds=[0.015, np.inf], levels=levels)
    np.testing.assert_allclose(curves.probability, [by_hand(model, levels, c) for c in (0.015, np.inf)], atol=1e-6)
    assert "44 records of the suite" in curves.description


def test_the_band_holds_what_running_the_whole_suite_gives(model):
    curves, truth = (
        torchseis.fragility(model, thresholds=THRESHOLDS, levels=LEVELS),
        fractions(everything(), THRESHOLDS),
    )
    assert np.abs(curves.probability - truth).max() < 0.15
    assert ((curves.band[0] <= truth + 1e-9) & (truth - 1e-9 <= curves.band[1])).mean() >= 0.8
    np.testing.assert_allclose(curves._paths.mean(0), curves.probability, atol=0.012)


def test_once_every_run_is_made_only_records_at_large_leave_a_band():
    table = everything()[everything()["sa"].isin([0.3, 0.8])]
    model, truth = fit(table, collapse_limit=LIMIT, population=table), fractions(table, [0.008, 0.02, LIMIT])
    options = {"thresholds": [0.008, 0.02, np.inf], "levels": [0.3, 0.8], "paths": 2000}
    curves = torchseis.fragility(model, **options)
    np.testing.assert_allclose([curves.probability, *curves.band], [truth] * 3, atol=1e-3)
    wide, middling = torchseis.fragility(model, records_at_large=True, **options), (truth > 0.15) & (truth < 0.85)
    binomial = 2 * 1.645 * np.sqrt(truth * (1 - truth) / 44)
    assert middling.any()
    np.testing.assert_allclose(np.diff(wide.band, axis=0)[0][middling], binomial[middling], rtol=0.12)


def test_without_a_population_the_suite_is_the_folder_if_its_im_can_be_computed():
    model = fit(some(12), population=None)
    curves = torchseis.fragility(model, thresholds=[0.015], levels=[0.6])
    np.testing.assert_allclose(curves.probability[0], by_hand(model, [0.6], 0.015), atol=1e-4)
    pair = everything()["record"].map(lambda name: 1 + 0.2 * np.sin(int(name[2:4])))
    table = everything().assign(sa=everything()["sa"] * pair)
    model = fit(some(12, table=table), population=None)
    with pytest.warns(TorchseisWarning, match=r"only the \d+ records of the training runs.*`population`"):
        assert "records at large" in torchseis.fragility(model, thresholds=[0.015], levels=[0.6]).description
    assert "44 records" in torchseis.fragility(model, thresholds=[0.015], levels=[0.6], population=table).description


def test_stripes_with_their_own_records_keep_them(model):
    table = everything()
    own = table[(table["sa"] == 0.3) & (table["record"] < "gm20") | (table["sa"] == 1.2) & (table["record"] >= "gm20")]
    found = torchseis.fragility(model, thresholds=[0.015], levels=[0.3, 0.6, 1.2], population=own).probability[0]
    low, high = (
        by_hand(model, [0.3, 0.6, 1.2], 0.015, part) for part in (shaken.records()[:20], shaken.records()[20:])
    )
    np.testing.assert_allclose(found, [low[0.3], (low[0.6] + high[0.6]) / 2, high[1.2]], atol=1e-6)


def test_an_ida_that_stops_at_collapse_keeps_its_severe_records(model):
    stopped = everything()[everything().groupby("record")["max_drift_ratio"].shift(fill_value=0) < 0.02]
    curve = torchseis.fragility(model, thresholds=[np.inf], levels=[1.2], population=stopped)
    assert (stopped["sa"] == 1.2).sum() < 40
    assert curve.probability.item() == pytest.approx(by_hand(model, [1.2], np.inf).item(), abs=1e-6)


def test_the_annual_rate_is_that_of_running_the_suite_at_every_level(model):
    levels = np.geomspace(0.1, 3, 60)
    hazard = HazardCurve(levels, 1e-4 * levels**-2.5)
    truth = fractions(shaken.analyse(make_candidates(shaken.records(), "sa", levels, period=shaken.PERIOD)), [0.015])[0]
    exact = -np.diff(hazard.rates) @ (truth[1:] + truth[:-1]) / 2 + hazard.rates[-1] * truth[-1]
    found = quiet(annual_rate, model, hazard, thresholds=[0.015])
    assert (
        found.rate[0] == pytest.approx(exact, rel=0.25) and found.interval[0, 0] < found.rate[0] < found.interval[1, 0]
    )


def test_what_a_suite_cannot_give_is_said(model):
    with pytest.warns(TorchseisWarning, match="describes no earthquake"):
        found = exceedance_curve(model, thresholds=[0.015])
    assert found.probability.item() == pytest.approx(float(model.predict(everything()).exceedance(0.015).mean()))
    with pytest.raises(InputError, match="without --records"):
        sensitivity(model, thresholds=[0.015])


def test_export_and_the_report_work_from_the_checkpoint(model, tmp_path):
    model.save(tmp_path / "model.ckpt")
    names = ["--names", "max_drift_ratio=PID-1-1", "--units", "max_drift_ratio=rad"]
    assert main(["export", str(tmp_path), "--to", "pelicun_demands", "--level", "0.65", *names]) == 0
    drifts = pd.read_csv(tmp_path / "pelicun_demands.csv", skiprows=[1]).iloc[:, 1]
    assert (drifts > 0.015).mean() == pytest.approx(by_hand(model, [0.65], 0.015).item(), abs=0.05)
    assert main(["report", str(tmp_path), "--thresholds", "0.015", "--levels", *map(str, LEVELS)]) == 0
    page = (tmp_path / "report.html").read_text()
    for picture in ("backbones of the calibrated", "Predicted IDA curves of", "Predicted against observed"):
        assert re.search(f'alt="[^"]*{picture}', page)
    assert re.search(r'class="good"><span class="badge">pass</span><strong>Number of runs', page)
    assert torch.equal(torchseis.load(tmp_path).predict(some(5, 3)).median, model.predict(some(5, 3)).median)


@pytest.mark.parametrize("untidy", ["a missing row", "a few extra runs below"])
def test_an_untidy_ida_still_counts_every_record(model, untidy):
    stopped = everything()[everything().groupby("record")["max_drift_ratio"].shift(fill_value=0) < 0.015]
    extra = stopped[:20:5].assign(sa=0.05, scale=lambda rows: rows["scale"] * 0.05 / stopped["sa"][:20:5])
    table = stopped[1:] if untidy == "a missing row" else pd.concat([stopped, extra])
    curve = torchseis.fragility(model, thresholds=[0.02], levels=[1.2], population=table)
    assert curve.probability.item() == pytest.approx(by_hand(model, [1.2], 0.02).item(), abs=1e-6)


def test_a_records_property_with_rounding_noise_does_not_split_it():
    table = everything().assign(ratio=lambda rows: 1 + rows["record"].str[2:4].astype(int) / 50 + 1e-5 * rows["sa"])
    stopped = table[table.groupby("record")["max_drift_ratio"].shift(fill_value=0) < 0.015]
    model = fit(some(12, table=table), inputs=["sa", "ratio"], population=stopped)
    expected = quiet(model.predict, table.query("sa == 1.2")).exceedance(0.02).mean()
    assert quiet(torchseis.fragility, model, thresholds=[0.02], levels=[1.2]).probability.item() == pytest.approx(
        float(expected), abs=1e-3
    )


@pytest.mark.parametrize("population", [True, False])
def test_a_study_whose_stripes_have_their_own_records_gives_its_own_fractions(population):
    table, severity = everything(), everything().query("sa == 0.5").set_index("record")["max_drift_ratio"].rank()
    stripe = table["record"].map(lambda name: [1.2, 0.8, 0.5][int(severity[name] - 1) // 15])
    own = table[table["sa"] == stripe]
    rounded = own.assign(scale=own["scale"].round(3), sa=own["sa"] * own["scale"].round(3) / own["scale"])
    model = fit(rounded, population=rounded if population else None)
    curve = quiet(torchseis.fragility, model, thresholds=[0.012], levels=[0.5])
    assert fractions(own, [0.012])[0, 0] > fractions(table, [0.012])[0, 2] + 0.3
    assert curve.probability.item() == pytest.approx(fractions(own, [0.012])[0, 0], abs=0.04)


def test_a_cheap_model_moves_with_the_level_and_with_a_fixed_input():
    rng = np.random.default_rng(0)
    pool = pd.DataFrame(
        {"record": np.arange(3000), "sa": rng.lognormal(-0.8, 0.6, 3000), "fy": rng.lognormal(0, 0.3, 3000)}
    )
    pool["cheap"] = 0.03 * pool["sa"] / pool["fy"] * rng.lognormal(0, 0.2, 3000)
    pool["drift"] = 1.2 * pool["cheap"] * rng.lognormal(0, 0.05, 3000)
    model = torchseis.fit(pool[:40], ["sa", "fy"], ["drift"], cheap=["cheap"], population=pool, im="sa", progress=False)
    levels = np.array([0.3, 0.45, 0.7])
    for fixed, fy, scatter in (({}, 1.0, np.sqrt(0.1325)), ({"fy": 1.4}, 1.4, np.sqrt(0.0425))):
        curve = torchseis.fragility(model, thresholds=[0.015], levels=levels, fixed=fixed)
        np.testing.assert_allclose(curve.probability[0], ndtr(np.log(0.036 * levels / fy / 0.015) / scatter), atol=0.05)
    with pytest.raises(InputError, match="cannot be drawn from priors"):
        torchseis.fragility(model, priors={"fy": {"distribution": "uniform", "low": 1, "high": 2}})


def test_stored_priors_serve_as_those_passed_in_do():
    priors = {"sa": {"distribution": "lognormal", "median": 0.3, "log_std": 0.3}}
    model = fit(some(12), priors=priors)
    stored, passed = (
        quiet(exceedance_curve, model, thresholds=[0.01], samples=512, **more) for more in ({}, {"priors": priors})
    )
    assert stored.probability == passed.probability < 0.25
