import pandas as pd

from experiments import gauchy2023


def test_the_quick_setting_writes_tables_and_figures(tmp_path):
    gauchy2023.main(["--quick", "--out", str(tmp_path)])
    results, indices = pd.read_csv(tmp_path / "results.csv"), pd.read_csv(tmp_path / "indices.csv")
    assert results.model.tolist() == 2 * ["gp", "gp_ramp"] and (results.q2 > 0.5).all()
    assert (results.bilevel_width > results.quantile_width).all() and (results.coverage_error < 0.25).all()
    assert len(indices) == 2 * 4 * 6 and (indices.groupby(["model", "index"]).estimate.max() > 0.1).all()
    for name in ("coverage", "curves", "screening", "indices_gp", "indices_gp_ramp"):
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
