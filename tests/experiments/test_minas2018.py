import numpy as np
import pandas as pd
import pytest

from experiments import minas2018


def test_the_quick_experiment_writes_its_table_and_figures(tmp_path):
    minas2018.main(["--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "results.csv")
    bea = table[table.model == "bea"]
    assert set(bea.sampling) == {"random", "stratified"}
    assert table.coverage.between(0.85, 0.995).all()
    bent = bea[bea.reality.isin(["2", "3"])]
    assert bent.curve_error.mean() < bent.cloud_curve_error.mean()
    fell = pd.read_csv(tmp_path / "falling.csv")
    assert set(fell.model) == {"bea", "bea, fixed nugget"} and set(fell.runs) == {34, 51}
    assert fell.difference.tolist() == pytest.approx((fell.stratified - fell.random).tolist())
    assert {path.name for path in tmp_path.glob("*.png")} == {"errors.png", "example.png"}


def test_realities_rise_and_strata_take_turns():
    rng, im = np.random.default_rng(0), np.geomspace(0.3, 2, 68)
    base = minas2018.Analyses(im, 0.01 * im * rng.lognormal(0, 0.2, 68))
    curves = {name: base.curve(name, rng) for name in minas2018.REALITIES}
    assert all(np.diff(curve).min() > -1e-4 for curve in curves.values())
    assert np.var(curves["2"] - curves["1"]) == pytest.approx(0.23 * base.scatter**2)
    counts = np.histogram(im[base.sample(34, "stratified", rng)], 5, (0.3, 2))[0]
    assert counts.tolist() in ([7, 7, 7, 7, 6], [7, 7, 7, 6, 7], [7, 7, 6, 7, 7], [7, 6, 7, 7, 7], [6, 7, 7, 7, 7])


def test_a_fall_counts_even_if_it_is_spread_over_many_small_steps():
    rising = np.linspace(0, 1, 50)
    assert minas2018.falls(np.stack([rising, -0.002 * rising, -0.0005 * rising], 1)).tolist() == [False, True, False]
