"""`torchseis inspect`, whose advice is followed, and the flags that say how a table is kept."""

import shlex

import numpy as np
import pandas as pd
import pytest
import yaml

import torchseis
from tests.kept import cloud, curve, fitted, ida
from torchseis.cli import main

pytestmark = pytest.mark.filterwarnings("always::torchseis.errors.TorchseisWarning")
IDA, FULL = ida(), ida(8, stop=False).drop(columns="collapsed")


@pytest.fixture
def advice(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def inspect(*arguments):
        assert main(["inspect", *arguments]) == 0
        assert (tmp_path / "inspect.png").stat().st_size > 10_000
        return shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]

    return inspect


@pytest.mark.parametrize(
    ("write", "tidy", "roles"),
    [
        (lambda: IDA.sort_values("sa").to_csv("t.csv", index=False), IDA, {"collapse": "collapsed"}),
        (lambda: FULL.pivot(index="sa", columns="record", values="drift").to_csv("t.csv"), FULL, {}),
        (lambda: FULL.T.to_csv("t.csv", header=False), FULL, {}),
    ],
    ids=["long", "wide", "transposed"],
)
def test_the_next_command_gives_the_curve_of_the_tidy_table(advice, write, tidy, roles):
    write()
    assert main([*advice("t.csv", "--write", "read.csv"), "--model", "cloud", "--folds", "0", "--out", "run"]) == 0
    expected = curve(fitted(tidy, **roles), 0.02)
    assert curve(torchseis.load("run"), 0.02) == pytest.approx(expected)
    outputs = torchseis.load("run").schema.output_names
    assert curve(fitted("read.csv", outputs=outputs, **roles), 0.02) == pytest.approx(expected)


def test_an_emulator_is_tested_on_a_wide_table(tmp_path, capsys):
    fitted(cloud()).save(tmp_path / "model.ckpt")
    FULL.pivot(index="sa", columns="record", values="drift").to_csv(tmp_path / "wide.csv")
    FULL.to_csv(tmp_path / "long.csv", index=False)
    assert main(["test", str(tmp_path), str(tmp_path / "long.csv")]) == 0
    expected = capsys.readouterr().out
    assert main(["test", str(tmp_path), str(tmp_path / "wide.csv"), "--layout", "wide"]) == 0
    assert capsys.readouterr().out == expected


def test_stripes_and_collapse_intensities_go_to_probit(advice):
    pd.DataFrame({"Sa": [1, 2], "collapses": [10, 30], "records": 40}).to_csv("stripes.csv", index=False)
    pd.DataFrame({"record": list("abcd"), "Sa": [0.5, 1, 2, 4]}).to_csv("list.csv", index=False)
    for name in ("stripes.csv", "list.csv"):
        assert main(advice(name)) == 0
        assert pd.read_csv("probit_fits.csv")["median"].item() == pytest.approx(2**0.5)


def test_records_and_a_hazard_curve(advice, tmp_path, capsys):
    (tmp_path / "records").mkdir()
    times = np.arange(400) * 0.01
    pd.DataFrame({"time": times, "acceleration": 3 * np.sin(5 * np.pi * times)}).to_csv("records/a.csv", index=False)
    (tmp_path / "records/b.csv").write_text("damaged\n")
    assert main(["inspect", "records/a.csv"]) == 1 and "unit" in capsys.readouterr().err
    assert main(advice("records", "--unit", "m/s2")) == 0
    assert torchseis.read_table("features.csv").pga.item() == pytest.approx(3 / 9.80665)
    (tmp_path / "site.csv").write_text("Sa (g),return_period\n0.2,100\n0.5,475\n1.0,2475\n")
    assert advice("site.csv") == ["risk", "RUN", "--hazard", "site.csv"]
    assert main(["inspect", "site.csv", "--site", "1", "--inputs", "sa"]) == 1


def test_flags_are_config_keys_and_spare_the_joined_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = cloud(60).assign(record=range(60))
    kept = table.assign(d1=-100 * table.drift, d2=50 * table.drift, case=["a", "a", "b"] * 20)
    kept.drop(columns=["sa", "drift"]).to_csv("runs.csv", index=False)
    table[["record", "sa"]].to_csv("records.csv", index=False)
    flags = shlex.split("--join records.csv --multiply 'd?=0.01' --largest drift=d1,d2 --where case=a --where 'sa>0.2'")
    columns = ["runs.csv", "--inputs", "sa", "--outputs", "drift", *flags]
    assert main(["fit", *columns, "--model", "cloud", "--folds", "0", "--out", "run"]) == 0
    config = yaml.safe_load((tmp_path / "run/config.yaml").read_text())["data"]
    assert (config["where"], config["largest"]) == (["case=a", "sa>0.2"], {"drift": ["d1", "d2"]})
    assert main(["fit", "--config", "run/config.yaml", "--out", "again"]) == 0
    expected = curve(fitted(table[(kept.case == "a") & (table.sa > 0.2)]), 0.02)
    assert curve(torchseis.load("again"), 0.02) == pytest.approx(expected)
    assert main(["test", "run", "runs.csv", *flags]) == main(["screen", *columns]) == 0
    assert main(["compare", *columns, "--models", "cloud", "--out", "records.csv"]) == 1
    assert "would be overwritten" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_a_billion_folds_are_refused(command, capsys):
    assert main([command, "runs.csv", "--inputs", "sa", "--outputs", "drift", "--folds", "1000000000"]) == 1
    assert "at most 1,000" in capsys.readouterr().err
