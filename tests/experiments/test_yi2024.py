import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import torchseis
from experiments._strata import stratified
from experiments.yi2024 import _replications as yi2024
from experiments.yi2024.__main__ import main
from experiments.yi2024._frame import counted, weighted
from experiments.yi2024._hazards import HAZARDS
from torchseis.analysis._scores import reference_scores


def test_the_quick_setting_finds_the_tail_within_a_factor(tmp_path):
    main(["--quick", "--out", str(tmp_path)])
    out = tmp_path / "replications"
    results, gaps, risk = (pd.read_csv(out / f"{name}.csv") for name in ("results", "differences", "risk_errors"))
    kl = results.set_index(["model", "unreplicated"]).kl
    for form in ("", " as published"):
        gap = gaps.set_index("difference").kl[f"er_se{form} at 100% less pr_se{form} at 50%"]
        assert gap == pytest.approx(kl[f"er_se{form}", 1.0] - kl[f"pr_se{form}", 0.5])
    assert (results.kl > 0).all() and (results.cc_median > 0.9).all()
    assert len(risk) == 4 and risk["probability_at_0.1"].between(0.4, 2.5).all()
    assert risk["probability_at_0.01"].between(0.1, 10).all()  # The reference has only three runs beyond it.
    assert (out / "scores.png").stat().st_size > 10_000 < (out / "risk.png").stat().st_size


@pytest.mark.slow
def test_the_oscillators_median_and_scatter_are_found(tmp_path):
    main(["oscillator", "--quick", "--out", str(tmp_path)])
    results = pd.read_csv(tmp_path / "oscillator" / "results.csv")
    assert len(results) == 6 and (results.median_error < 0.2).all() and (results.scatter_error < 0.15).all()


@pytest.mark.slow
def test_the_frames_study_gives_a_risk_curve_for_each_model_and_design(tmp_path):
    main(["frame", "--quick", "--out", str(tmp_path)])
    found = pd.read_csv(tmp_path / "frame" / "risk_errors.csv")
    assert len(found) == 2 * 6 and found["demand_at_0.1"].between(0.6, 1.6).all()
    assert (found["probability_at_0.1_se"] / found["probability_at_0.1"]).between(0.1, 0.4).all()


def test_the_frames_stratified_reference_has_the_stated_error():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        severity = rng.normal(0, 0.8, 2000)
        chosen = stratified(severity, (0.02, 0.08, 0.3), 40)
        runs = chosen.assign(drift=severity[chosen.row] + rng.normal(0, 0.6, len(chosen)))
        found.append(counted(runs, "drift", stats.norm.isf([0.05]), 2000))
    found = pd.concat(found)
    assert found.analyses.mean() == pytest.approx(0.05, rel=0.1)
    assert found.analyses_se.mean() == pytest.approx(found.analyses.std(), rel=0.3)


def test_a_stratum_keeps_its_weight_if_some_of_its_runs_fail():
    chosen = stratified(np.arange(1000.0), (0.1,), 20)
    runs = pd.DataFrame({"run": chosen.index + 1, "drift": chosen.row})[10:]
    assert counted(weighted(runs, chosen), "drift", np.array([899.5]), 1000).analyses[0] == pytest.approx(0.1)


def test_its_scores_are_the_packages_where_nothing_is_averaged_out():
    rng, names = np.random.default_rng(0), ["magnitude", "distance"]
    points = pd.DataFrame(rng.uniform(1, 2, (20, 2)), columns=names)
    runs = points.loc[points.index.repeat(8)]
    runs = runs.assign(drift=runs.magnitude.to_numpy() ** 3 * rng.lognormal(0, 0.3, 160))
    model = torchseis.fit(runs.reset_index(drop=True), names, ["drift"], "cloud", folds=0)
    expected = reference_scores(model.predict(points), torch.tensor(runs.drift.to_numpy()).reshape(20, 8, 1))
    for name, value in yi2024.scores(model, points, runs).iloc[0].drop("edp").items():
        assert value == pytest.approx(expected[name].item(), abs=1e-6)


@pytest.mark.parametrize("hazard", [HAZARDS["rezaeian"], HAZARDS["vlachos"]], ids=lambda hazard: hazard.name)
def test_motion_parameters_are_drawn_by_their_law_and_lie_in_the_training_box(hazard):
    points = pd.DataFrame({"magnitude": [6.2, 7.8], "distance": [55.0, 12.0]})
    few, many = yi2024.inputs_at(hazard, points, 80), hazard.draw(points, 20_000, seed=5)
    assert few.index.value_counts().tolist() == [80, 80]
    moments = [np.log(each.arias).groupby(level=0).agg(["mean", "std"]).to_numpy() for each in (few, many)]
    assert moments[0] == pytest.approx(moments[1], abs=0.08)
    for name, law in hazard.box().items():
        assert many[name].between(law["low"], law["high"]).mean() > 0.98


def test_risk_errors_of_a_lognormal_law_that_is_a_tenth_too_high():
    levels = np.geomspace(0.5, 6, 200)
    true, high = (stats.lognorm(0.4, scale=median) for median in (1, 1.1))
    found = yi2024.risk_errors(
        pd.DataFrame({"threshold": levels, "analyses": true.sf(levels), "emulator": high.sf(levels)})
    )
    assert found["demand_at_0.01"] == pytest.approx(1.1, rel=1e-3)
    assert found["probability_at_0.01"] == pytest.approx(high.sf(true.isf(0.01)) / 0.01, rel=1e-3)
