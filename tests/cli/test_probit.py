import numpy as np
import pandas as pd
import pytest

from tests import synthetic
from torchseis.cli import main


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic.frame(200).to_csv("runs.csv", index=False)
    (tmp_path / "stripes.csv").write_text("Sa (g),_old $x^$,new\n1,10,0\n2,30,40\n")


def test_stripes_that_fit_are_written_though_another_is_separated(tmp_path, capsys):
    assert main(["probit", "stripes.csv", "--im", "sa", "--failures", "_old*", "new", "--records", "40"]) == 1
    printed = capsys.readouterr()
    assert "1.414" in printed.out
    assert "'new': the data are separated" in printed.err
    assert pd.read_csv("probit.csv").probability.iloc[[0, -1]].tolist() == pytest.approx([0.25, 0.75])
    assert pd.read_csv("probit_fits.csv")["median"].tolist() == pytest.approx([2**0.5])
    assert (tmp_path / "probit.png").read_bytes().startswith(b"\x89PNG")


def test_thresholds_with_two_ims(capsys):
    options = "--im sa stiffness --edp drift --thresholds 0.01 0.02 --levels 0.5 1 9 --out results"
    assert main(["probit", "runs.csv", *options.split()]) == 0
    assert "geometric means" in capsys.readouterr().out
    curves, fits = pd.read_csv("results/probit.csv"), pd.read_csv("results/probit_fits.csv")
    assert curves.extrapolated.tolist() == [0, 0, 1] * 2
    assert np.all((curves.low <= curves.probability) & (curves.probability <= curves.high))
    assert fits["median"][2] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Say what a failure is"),
        ("--edp drift", "Say what a failure is"),
        ("--failures drift", "needs --records"),
        ("--failures drift --records 5 --thresholds 1", "--thresholds applies only"),
        ("--edp drift --thresholds 0.02 --levels 0", "--levels"),
        ("--edp drift --thresholds nan", "one finite number"),
        ("--edp drift --thresholds 0.02 --confidence 90", "between 0 and 1"),
    ],
)
def test_bad_options(options, message, capsys):
    assert main(["probit", "runs.csv", "--im", "sa", *options.split()]) == 1
    assert message in capsys.readouterr().err
