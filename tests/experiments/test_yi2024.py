import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import torchseis
from experiments import yi2024
from torchseis.analysis._scores import reference_scores


def test_the_quick_setting_writes_tables_and_figures(tmp_path):
    yi2024.main(["--quick", "--out", str(tmp_path)])
    results, gaps, risk = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("results", "differences", "risk"))
    for motions in ("boore", "rezaeian", "vlachos"):
        kl = results[results.motions == motions].set_index(["model", "unreplicated"]).kl
        assert kl.index.tolist() == [("er_se", 0.5), ("er_se", 1.0), ("pr_se", 0.5)]
        gap = gaps.set_index(["motions", "difference"]).kl[motions, "er_se at 100% less pr_se at 50%"]
        assert gap == pytest.approx(kl["er_se", 1.0] - kl["pr_se", 0.5])
    assert (results.kl > 0).all() and (results.cc_median[results.motions == "boore"] > 0.9).all()
    assert (risk.emulator - risk.analyses).abs().mean() < 0.15
    assert (tmp_path / "scores.png").stat().st_size > 10_000 < (tmp_path / "risk.png").stat().st_size


def test_its_scores_are_the_packages_where_nothing_is_averaged_out():
    rng, names = np.random.default_rng(0), ["magnitude", "distance"]
    points = pd.DataFrame(rng.uniform(1, 2, (20, 2)), columns=names)
    runs = points.loc[points.index.repeat(8)]
    runs = runs.assign(drift=runs.magnitude.to_numpy() ** 3 * rng.lognormal(0, 0.3, 160))
    model = torchseis.fit(runs.reset_index(drop=True), names, ["drift"], "cloud", folds=0)
    expected = reference_scores(model.predict(points), torch.tensor(runs.drift.to_numpy()).reshape(20, 8, 1))
    for name, value in yi2024.scores(model, points, runs).iloc[0].drop("edp").items():
        assert value == pytest.approx(expected[name].item(), abs=1e-6)


@pytest.mark.parametrize("hazard", yi2024.HAZARDS[1:], ids=lambda hazard: hazard.name)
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
