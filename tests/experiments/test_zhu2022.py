import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from experiments._strata import stratified
from experiments.zhu2022.__main__ import main
from experiments.zhu2022._comparison import METHODS, ranked_probability_score, thinned
from experiments.zhu2022._examples import BUILDING
from experiments.zhu2022._readings import readings
from torchseis.tables import read_table


def test_the_quick_setting_finds_the_tail_within_a_factor(tmp_path):
    main(["--quick", "--out", str(tmp_path)])
    out = tmp_path / "building"
    errors = pd.read_csv(out / "convergence.csv")
    assert set(errors.method) == set(METHODS)
    assert errors[errors.error == "w2"].value.between(0, 0.5).all()
    ccdf = pd.read_csv(out / "ccdf.csv").query("method != 'kcde'")
    assert ccdf.reference.min() == 0.02 and (ccdf.probability / ccdf.reference).between(0.5, 2).all()
    scores = pd.read_csv(out / "held_out.csv").query("score == 'crps'")
    assert scores.run.min() >= scores.runs.max()  # The first runs of the pool were fitted.
    unseen = read_table(tmp_path / "analyses" / "zhu_building-0" / "table.csv").max_drift[100:]
    assert [(unseen > 1.00001 * each).mean() for each in ccdf.demand] == pytest.approx(ccdf.reference.tolist())
    assert set(pd.read_csv(out / "fragility.csv").im) == set(BUILDING.ims)
    assert {"convergence.png", "curves.png"} <= {path.name for path in out.iterdir()}


def test_the_thinned_pool_keeps_the_probability_of_rare_demands():
    rng = np.random.default_rng(0)
    pool = pd.DataFrame(rng.lognormal(0, 1, (100_000, 2)), columns=["a", "b"])
    pool["drift"] = pool.a * pool.b**0.5 * rng.lognormal(0, 0.3, len(pool))
    points, weights = thinned(pool, ["a", "b"], "drift")
    assert len(points) == 3000
    for level in (0, 2.5, 3.6):
        few, every = (ndtr((np.log(each.a * each.b**0.5) - level) / 0.3) for each in (points, pool))
        assert few @ weights == pytest.approx(every.mean(), rel=0.01)


def test_a_small_sample_is_kept_whole():
    chosen = stratified(np.arange(20.0), (0.01, 0.1), 1000)
    assert sorted(chosen.row) == list(range(20)) and chosen.weight.tolist() == pytest.approx([0.05] * 20)


def test_the_ranked_probability_score_of_a_normal_distribution():
    z, quantiles = np.array([-1.5, 0.0, 0.7]), ndtri((np.arange(50) + 0.5) / 50)
    exact = z * (2 * ndtr(z) - 1) + 2 * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - 1 / np.sqrt(np.pi)
    assert ranked_probability_score(np.tile(quantiles, (3, 1)), z) == pytest.approx(exact, rel=0.01)


def test_the_printed_gamma_is_that_of_the_readings_yield_drift():
    drift = readings(0, 1)["gamma_as_printed"]["structure"]["yield_drift"]
    assert 1 / (2 * drift**5) == pytest.approx(1 / 0.02**5, rel=1e-3)


@pytest.mark.slow
def test_the_frame_is_scored_without_replications(tmp_path):
    pytest.importorskip("openseespy")
    sizes = ["--pool", "45", "--runs", "30", "--repeats", "1", "--points", "0"]
    main(["frame", *sizes, "--workers", "0", "--out", str(tmp_path)])
    scores = pd.read_csv(tmp_path / "frame" / "held_out.csv").query("score == 'crps'")
    assert len(scores) == 15 and 0.05 < scores.cloud.mean() < 0.35
