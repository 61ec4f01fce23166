import pandas as pd

from experiments import zhu2022


def test_quick(tmp_path):
    assert zhu2022.main(["--quick", "--out", str(tmp_path)]) == 0
    errors = pd.read_csv(tmp_path / "convergence.csv")
    assert set(errors.method) == {"spce", "cloud", "kcde", "probit"}
    assert errors[errors.error == "w2"].value.between(0, 0.5).all()
    ccdf = pd.read_csv(tmp_path / "ccdf.csv")
    assert (ccdf.spce - ccdf.reference).abs().max() < 0.1
    assert set(pd.read_csv(tmp_path / "fragility.csv").im) == set(zhu2022.IMS)
    assert {"convergence.png", "curves.png"} <= {path.name for path in tmp_path.iterdir()}
