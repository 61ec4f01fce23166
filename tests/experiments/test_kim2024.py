import pandas as pd

from experiments import kim2024


def test_the_quick_experiment_writes_its_table_and_figures(tmp_path):
    kim2024.main(["--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "results.csv").set_index("model")
    assert table.relative_mse_of_logs["drsm"] < 0.5
    assert 0.8 < table.coverage_90["drsm"] < 0.97
    assert table.coverage_90["drsm, paper's rule"] < table.coverage_90["drsm"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"errors.png", "shear3_simulated.png"}
