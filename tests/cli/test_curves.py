"""The commands fragility, risk and export."""

import csv
import shlex
from xml.etree import ElementTree

import pytest

from tests import laws
from torchseis import read_table
from torchseis.analysis import fragility
from torchseis.cli import main

HOSTILE = {"sa": "=1+1", "shape": "a&b", "drift_1": "<script>", "drift_2": "@x $\\bad{$", "drift_3": "_c"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    laws.collapsing().save("model.ckpt")
    (tmp_path / "hazard.csv").write_text("sa,annual_rate\n0.1,0.03\n1,0.0001\n10,0.0000003\n")
    return lambda line: main(shlex.split(line))


def test_fragility_writes_what_python_gives(run, tmp_path, capsys):
    line = "--edp drift_1 --thresholds 0.01 collapse --levels 1 2 --fixed shape=1.1 --quantiles 0.9 --out new/folder"
    assert run(f"fragility model.ckpt {line} --empirical --lognormal") == 0
    table = read_table(tmp_path / "new/folder/fragility.csv")
    expected = fragility(laws.collapsing(), "sa", "drift_1", [0.01, float("inf")], [1, 2], fixed={"shape": 1.1})
    assert table["probability"].tolist() == pytest.approx(expected.probability.ravel())
    assert table["high"].tolist() == pytest.approx(expected.band[1].ravel())
    assert table["bilevel_0.9"].tolist() == pytest.approx(expected.bilevel[0.9].ravel())
    assert table["sa (g)"].tolist() == [1, 2, 1, 2]
    assert len(list((tmp_path / "new/folder").glob("*.png"))) == 2
    assert "the emulator's own uncertainty" in capsys.readouterr().out


def test_a_median_beyond_the_runs_is_flagged_whatever_the_levels(run, capsys):
    laws.cloud().save("model.ckpt")
    assert run("fragility model.ckpt --edp drift_1 --thresholds 0.01 0.4 --levels 0.5 1 2 8 16 32 --paths 0") == 0
    fits = read_table("fragility_lognormal.csv")
    assert laws.cloud().schema.inputs[0].high < fits["median"][1] < 32
    assert fits["median_extrapolated"].tolist() == [0, 1]
    assert "The median of drift_1 > 0.4 is" in capsys.readouterr().err
    partial = fragility(laws.cloud(), edp="drift_1", thresholds=0.01, levels=[0.4, 0.6, 0.8], paths=0)
    assert partial.summary()["median_extrapolated"].tolist() == [1]


def test_export_has_no_band_to_widen(run, capsys):
    with pytest.raises(SystemExit):
        run("export model.ckpt --to pelicun_demands --records_at_large")
    assert "--records_at_large" in capsys.readouterr().err


def test_risk_prints_the_rate_that_it_writes(run, capsys):
    assert (
        run("risk . --hazard hazard.csv --system --thresholds drift_1=0.01 drift_2=0.02 --years 10 --samples 32") == 0
    )
    (row,) = read_table("annual_rate.csv").to_dict("records")
    assert (row["limit_state"], row["years"]) == ("drift_1 > 0.01 or drift_2 > 0.02", 10)
    assert f"{row['annual_rate']:.4g}" in capsys.readouterr().out


def test_hostile_names_stay_text_in_every_file(run, tmp_path):
    names = list(HOSTILE.values())
    laws.train(laws.table(60).rename(columns=HOSTILE), names[:2], names[2:]).save("model.ckpt")
    common = "model.ckpt --thresholds 0.01 --samples 16"
    for line in (
        f"fragility {common} --fixed 'a&b=1' --im==1+1",
        f"fragility {common} --second_im 'a&b' --edp '@*' --paths 0",
        f"risk {common} --edp '@*'",
        f"export {common} --to nrml_discrete --imt PGA --units ==1+1=g".replace("--units =", "--units="),
        f"export {common} --to pelicun_fragility --imt PGA --units==1+1=g",
    ):
        assert run(line) == 0
    for file in tmp_path.glob("*.csv"):
        with file.open(encoding="utf-8") as text:
            assert not [cell for row in csv.reader(text) for cell in row if cell.startswith(("=", "@", "+"))]
    table = read_table("fragility.csv")
    assert "=1+1" in table.columns
    assert list(dict.fromkeys(table["edp"])) == names[2:]
    tree = ElementTree.parse("nrml_discrete.xml")
    assert all(name in tree.find(".//{*}description").text for name in names)
    assert not tree.findall(".//{*}script")


def test_export_says_how_pelicun_keeps_the_correlation_and_finds_collapses(run, capsys):
    assert run("export model.ckpt --to pelicun_demands --level 3 --names 'drift_*=PID-*-1' --out d.csv") == 0
    printed = capsys.readouterr().out
    assert "'PreserveRawOrder': True" in printed
    assert '{"PID": ' in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fragility missing.ckpt", "no checkpoint"),
        ("fragility . --fixed shape", "Write NAME=VALUE"),
        ("fragility . --fixed shape=1,5", "not a number"),
        ("fragility . --thresholds 0.01,0.02", "with spaces between several"),
        ("fragility . --fixed shape=1 shape=2", "twice"),
        ("fragility . --thresholds 0.01 drift_1=0.02", "Write NAME=VALUE"),
        ("fragility . --edp drift_2 --thresholds drift_1=0.02", "has no thresholds"),
        ("fragility . --second_levels 1", "only with --second_im"),
        ("fragility . --second_im sa", "two different IMs"),
        ("fragility . --priors none.yaml", "none.yaml"),
        ("risk . --years 50", "only with --hazard"),
        ("risk . --hazard hazard.csv --years -1", "years"),
        ("export . --to nrml_discrete --out hazard.csv", "is a .xml file"),
        ("export . --to nrml_discrete --level 1", "only with --to pelicun_demands"),
        ("export . --to pelicun_demands --im sa --names 'drift_*=PID-*-1'", "not its level"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(run, tmp_path, capsys, line, message):
    assert run(line) == 1
    assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("line", "source", "name"),
    [
        ("risk . --edp drift_1 --samples 8 --paths 0 --hazard annual_rate.csv", "hazard.csv", "annual_rate.csv"),
        ("export . --to pelicun_demands --population d.csv --out d.csv", "hazard.csv", "d.csv"),
        ("suggest . --bounds --out kept/../model.ckpt", "model.ckpt", "model.ckpt"),
    ],
)
def test_no_result_replaces_a_file_that_was_read(run, tmp_path, capsys, line, source, name):
    (tmp_path / "kept").mkdir()
    (tmp_path / name).write_bytes(content := (tmp_path / source).read_bytes())
    assert run(line) == 1
    assert "would be overwritten" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == content


@pytest.mark.filterwarnings("always")
def test_a_warning_is_printed_once(run, capsys):
    assert run("sensitivity . --edp drift_1 --thresholds 2 --fixed shape=1") == 1
    assert capsys.readouterr().err.count("If it is in percent, write 0.02.") == 1


def test_a_wildcard_gives_the_ims_unit_for_a_fragility_format(run, tmp_path):
    laws.train(laws.table(60)).save("model.ckpt")
    assert (
        run("export . --to pelicun_fragility --edp drift_1 --imt 'SA(1.0)' --samples 8 --units 's?=g' 'dr*=rad'") == 0
    )
    assert ",g," in (tmp_path / "pelicun_fragility.csv").read_text()
