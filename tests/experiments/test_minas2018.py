import numpy as np
import pandas as pd
import pytest

from experiments.minas2018.__main__ import main
from experiments.minas2018._capacity_spectrum import performance_points
from experiments.minas2018._comparison import falls, scores
from experiments.minas2018._frames import PreCode, SpecialCode
from experiments.minas2018._realities import REALITIES, Realities
from torchseis.motions import Record
from torchseis.structures import ShearBuilding
from torchseis.structures._pushover import Pushover

IM = np.geomspace(0.3, 2, 68)


def test_the_quick_experiment_writes_its_tables_and_figures(tmp_path):
    main(["--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "results.csv")
    assert table.coverage.between(0.85, 0.995).all()
    gains = table[table.model == "bea"].groupby("reality")[["gain_on_fresh_runs", "gain_on_own_runs"]].mean()
    assert gains.gain_on_fresh_runs["2"] > 50 and abs(gains.gain_on_fresh_runs["1"]) < 3
    assert (gains.gain_on_own_runs > gains.gain_on_fresh_runs).all()
    fell = pd.read_csv(tmp_path / "falling.csv")
    assert set(fell.model) == {"bea", "bea as published"} and set(fell.runs) == {20, 30}
    assert {path.name for path in tmp_path.glob("*.png")} == {"analyses.png", "gains.png", "example.png"}


def test_realities_rise_and_strata_take_turns():
    rng = np.random.default_rng(0)
    base = Realities(IM, 0.01 * IM * rng.lognormal(0, 0.2, 68))
    curves = {name: base.curve(name, rng) for name in REALITIES}
    assert all(np.diff(curve).min() > -1e-4 for curve in curves.values())
    assert np.var(curves["2, imposed"] - curves["1"]) == pytest.approx(0.23 * base.scatter**2)
    counts = np.histogram(IM[base.sample(34, "stratified", rng)], 5, (0.3, 2))[0]
    assert sorted(counts) == [6, 7, 7, 7, 7]


@pytest.mark.parametrize("bend", [0, 1])
def test_the_second_reality_bends_as_the_analyses_do(bend):
    rng, truth = np.random.default_rng(0), np.log(IM + bend * IM**4)
    base = Realities(IM, np.exp(truth + rng.normal(0, 0.1, 68)))
    assert base.scatter == pytest.approx(0.1, rel=0.2)
    assert np.std(base.curve("2", rng) - truth) < 0.05


def test_the_score_on_fresh_runs_is_the_mean_of_the_papers_over_new_tables():
    rng, curves = np.random.default_rng(0), np.log(0.01 * (IM + IM**2))[:, None]
    base = Realities(IM, np.exp(curves[:, 0]))
    demand = base.predict("cloud", curves + rng.normal(0, 0.3, (68, 1)), np.arange(68))
    new = curves + rng.normal(0, 0.3, (68, 4000))
    found = scores(demand, curves, new[:, :1], 0.3).iloc[0]
    errors = ((demand.median.numpy() - np.exp(new)) ** 2).mean(0)  # Their equation 9.
    assert found.own == pytest.approx(errors[0]) and found.fresh == pytest.approx(errors.mean(), rel=0.03)


def test_a_fall_counts_even_if_it_is_spread_over_many_small_steps():
    rising = np.linspace(0, 1, 50)
    assert falls(np.stack([rising, -0.002 * rising, -0.0005 * rising], 1)).tolist() == [False, True, False]


def test_the_capacity_spectrum_is_exact_for_an_elastic_perfectly_plastic_storey():
    drift = np.linspace(0, 0.3, 601)
    curve = Pushover(1.2 * drift[:, None], 4e6 * np.minimum(drift, 0.02), np.array([3.0]), 1.2, 1e5, True)
    shaking = np.random.default_rng(0).normal(0, 1, 500)
    records = [Record(scale * shaking, 0.02) for scale in (0.1, 3, 100)]
    exact = [each.edps["max_drift"] for each in ShearBuilding(1e5, 4e6, yield_drift=0.02).analyse(records)]
    found = performance_points(curve, records)
    assert found.max_drift_ratio[:2].tolist() == pytest.approx([1.2 * peak / 3 for peak in exact[:2]], rel=1e-3)
    assert found.yielded.tolist() == [False, True, True]
    assert exact[2] > 0.3 and np.isnan(found.max_drift_ratio[2])


def test_the_frames_have_the_published_periods():
    pytest.importorskip("openseespy")
    assert [frame().periods()[0] for frame in (PreCode, SpecialCode)] == pytest.approx([0.9, 0.5], rel=0.01)
