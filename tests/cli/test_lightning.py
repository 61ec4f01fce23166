"""`fit`, `validate`, `test`, `predict`, `init` and `demo`, as a user types them."""

import json
import os
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

import torchseis
from tests import synthetic
from torchseis.cli import _commands, main
from torchseis.cli._shortcuts import _SHORT
from torchseis.cli._table_options import FLAGS
from torchseis.cli._usage import SUMMARIES, flags
from torchseis.emulators._registry import PRESETS, create
from torchseis.training import EmulatorTask

COLUMNS = ["--inputs", "sa", "stiffness", "--outputs", "drift"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic.frame(30, repeated=6).to_csv("runs.csv", index=False)


def test_help_imports_nothing_heavy():
    script = "import sys, torchseis.cli._main as m; m._parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "numpy", "pandas", "matplotlib", "rich"} & set(loaded)


@pytest.mark.parametrize("name", PRESETS)
def test_each_shipped_config_fits_the_emulator_of_its_name(name):
    assert main(["init", name]) == 0
    assert main(["fit", "runs.csv", "--config", f"{name}.yaml", *COLUMNS, "--folds", "0"]) == 0
    model = torchseis.load(f"runs/runs-{name}")
    assert (model.name, model.settings) == (name, create(name).settings)
    assert main(["init", name]) == 1


def test_a_run_folder_is_whole_and_repeatable(tmp_path, capsys):
    assert main(["fit", "runs.csv", *COLUMNS, "--model", "gp", "--units", "sa=g", "--seed", "3"]) == 0
    assert "cloud" in capsys.readouterr().out
    run = tmp_path / "runs/runs-gp"
    assert {path.name for path in run.iterdir()} >= {"config.yaml", "model.ckpt", "metrics.json", "tensorboard"}
    assert main(["fit", "--config", str(run / "config.yaml")]) == 0
    python = torchseis.fit("runs.csv", ["sa", "stiffness"], ["drift"], "gp", seed=3)
    assert json.loads((run / "metrics.json").read_text()) == torchseis.load("runs/runs-gp-2").metrics == python.metrics


def test_validate_test_and_predict(tmp_path):
    assert main(["fit", "runs.csv", *COLUMNS, "--model=cloud", "--collapse_limit", "0.06", "--out", "run"]) == 0
    model = torchseis.load("run")
    assert main(["validate", "run", "--folds", "3", "--out", "folds.json"]) == 0
    assert json.loads((tmp_path / "folds.json").read_text())["method"] == "3 folds"

    reference = synthetic.frame(12, seed=5, repeated=12, repeats=40).query("0.12 < sa < 1")
    reference.to_csv("reference.csv", index=False)
    reference[::40].to_csv("points.csv", index=False)
    np.save("replications.npy", reference.drift.to_numpy().reshape(-1, 40))
    assert main(["test", "run", "reference.csv", "--out", "long.json"]) == 0
    assert main(["test", "run", "points.csv", "--replications", "replications.npy", "--out", "array.json"]) == 0
    long, array = (json.loads((tmp_path / name).read_text())["model"]["mean"] for name in ("long.json", "array.json"))
    assert long == pytest.approx(array)
    assert long["cc_median"] > 0.95 and long["kl"] > 0

    assert main(["predict", "run", "points.csv", "--quantiles", "0.5", "--thresholds", "0.01", "0.02"]) == 0
    table, demand = torchseis.read_table("predictions.csv"), model.predict("points.csv")
    np.testing.assert_array_equal(table["drift q50"], demand.median[:, 0])
    np.testing.assert_array_equal(table["P(drift > 0.02)"], demand.exceedance(0.02)[:, 0])
    np.testing.assert_array_equal(table["collapse_probability"], demand.collapse_probability)


def test_names_stay_text(capsys):
    names = ["null", "1e3", "[red]a: b", "$x^$"]
    synthetic.frame(30).set_axis(names, axis=1).to_csv("2024", index=False)
    assert (
        main(
            [
                "fit",
                "2024",
                "--inputs",
                *names[:2],
                "--outputs",
                *names[2:],
                "--im",
                "null",
                "--model",
                "cloud",
                "--out",
                "007",
            ]
        )
        == 0
    )
    assert "[red]a: b" in capsys.readouterr().out
    schema = torchseis.load("007").schema
    assert [*schema.input_names, *schema.output_names, schema.im] == [*names, "null"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit missing.csv --inputs sa --outputs drift", "missing.csv"),
        ("fit runs.csv --inputs pga --outputs drift", "no column 'pga'"),
        ("fit runs.csv --outputs drift", "--inputs"),
        ("fit --inputs sa --outputs drift", "No table"),
        ("fit runs.csv --inputs sa --outputs drift --model kriging", "no emulator 'kriging'"),
        ("fit runs.csv --inputs sa --outputs drift --units g", "COLUMN=UNIT"),
        ("fit runs.csv --inputs sa --outputs drift --trainer.precision bf16-true", "float64"),
        (
            "fit runs.csv --inputs sa --outputs drift --model torchseis.emulators.Auto --model.emulator.steps 0",
            "steps",
        ),
        ("fit runs.csv --colour red", "--colour"),
        ("fit runs.csv --input sa stiffness --outputs drift", "Did you mean --inputs?"),
        ("fit --inputs sa --outputs drift runs.csv", "Put the file before the options"),
        ("validate runs.csv", "looks like a table"),
        ("predict", "No "),
    ],
)
def test_a_mistake_gets_one_message(arguments, message, capsys, tmp_path):
    assert main(arguments.split()) == 1
    error = capsys.readouterr().err
    assert error.startswith("torchseis: error: ") and message in error
    assert [path.name for path in tmp_path.iterdir()] == ["runs.csv"]


def test_the_demo(tmp_path, capsys):
    assert main(["demo", "--runs", "80"]) == 0
    printed, report = capsys.readouterr().out, tmp_path / "runs/demo/report.html"
    assert "tensorboard --logdir runs/demo" in printed and printed.endswith(f"{report.resolve().as_uri()}\n")
    assert "0.04" in report.read_text(encoding="utf-8")
    curves = torchseis.read_table("runs/demo/fragility.csv")
    assert curves.probability.min() < 0.01 and curves.probability.max() > 0.95
    assert (tmp_path / "runs/demo/fragility.png").stat().st_size > 10_000


@pytest.mark.parametrize("command", [*SUMMARIES, *(each.name for each in pkgutil.iter_modules(_commands.__path__))])
def test_every_command_prints_its_help(command, capsys):
    """argparse reads a % in an option's help as a format, and only when the help is asked for."""
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert text.startswith(f"usage: torchseis {command}") and "%%" not in text and "option_strings" not in text


def test_help_is_short_and_has_every_short_option(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "runs.csv", "--inputs", "sa", "--help"])
    text, table = capsys.readouterr().out, [f"--{name}" for name in FLAGS]
    assert len(text.splitlines()) < 60 and all(flag in text for flag in table)
    assert {flag for command in SUMMARIES for flag in flags(command)} == {*_SHORT, "--model", "--out", *table}


@pytest.mark.filterwarnings("always::torchseis.errors.TorchseisWarning")
def test_a_second_use_of_a_folder_loses_nothing_and_hides_nothing(tmp_path, capsys):
    fit = ["fit", "runs.csv", *COLUMNS, "--model", "cloud", "--folds", "0", "--out", "run"]
    assert main(fit) == 0
    kept = {name: (tmp_path / name).read_bytes() for name in ("runs.csv", "run/model.ckpt")}
    for line in ("validate run", "test run runs.csv", "predict run runs.csv"):
        for name in list(kept)[line.startswith("validate") :]:
            assert main([*line.split(), "--out", name]) == 1
            assert "would be overwritten" in capsys.readouterr().err
            assert (tmp_path / name).read_bytes() == kept[name]
    assert main(["predict", "run", "runs.csv", "--thresholds", "2"]) == 0
    assert "If it is in percent, write 0.02." in capsys.readouterr().err

    for name in ("fragility.png", "report.html", "notes.csv"):
        (tmp_path / "run" / name).touch()
    frame = synthetic.frame(60)
    frame.assign(drift=frame.drift.clip(upper=frame.drift.quantile(0.8))).to_csv("runs.csv", index=False)
    assert main(fit) == 0
    printed = capsys.readouterr().err
    assert "from before this fit: fragility.png, report.html." in printed
    assert "12 runs have drift at exactly" in printed


@pytest.mark.filterwarnings("always::torchseis.errors.TorchseisWarning")
def test_a_runs_config_serves_every_command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("os.environ", dict(os.environ))  # seed_everything writes there.
    fit = ["fit", "runs.csv", *COLUMNS, "--model", "gp", "--model.emulator.steps", "3", "--seed_everything", "7"]
    assert main([*fit, "--folds", "2", "--out", "run"]) == 0
    model, config = torchseis.load("run"), ["--config", "run/config.yaml"]
    assert (model.settings, model.seed) == (create("gp").settings | {"steps": 3}, 7)
    assert main(["validate", *config, "--out", "again.json"]) == 0
    assert json.loads((tmp_path / "again.json").read_text()) == model.metrics
    assert main(["test", *config]) == 0
    assert "these scores are optimistic" in capsys.readouterr().err

    other = synthetic.frame(12, seed=5)
    other.to_csv("other.csv", index=False)
    other[["sa", "stiffness"]].to_csv("points.csv", index=False)
    assert main(["test", *config, "other.csv", "--ckpt_path", "run/checkpoints/last.ckpt"]) == 0
    assert "gp: 12 runs" in capsys.readouterr().out
    assert main(["predict", "points.csv", *config]) == 0
    np.testing.assert_allclose(torchseis.read_table("predictions.csv")["drift q50"], model.predict(other).median[:, 0])


@pytest.mark.filterwarnings("always::torchseis.errors.TorchseisWarning")
def test_a_fit_that_is_cut_short_exports_no_model(tmp_path, capsys):
    fit = ["fit", "runs.csv", *COLUMNS, "--model", "er_se", "--model.emulator.steps=2", "--folds", "0", "--out", "run"]
    assert main([*fit, "--trainer.fast_dev_run", "true"]) == 0
    assert not (tmp_path / "run").exists()
    early = {"class_path": "EarlyStopping", "init_args": {"monitor": "train_loss", "stopping_threshold": 1e9}}
    for name, option in [("max_steps", "max_steps=1"), ("EarlyStopping", f"callbacks={json.dumps([early])}")]:
        assert main([*fit, f"--trainer.{option}"]) == 0
        assert f"{name} stopped training" in capsys.readouterr().err
        assert [path.name for path in (tmp_path / "run").glob("*.ckpt")] == ["unfinished.ckpt"]
    assert main(["predict", "run/unfinished.ckpt", "runs.csv"]) == 0
    assert "cut short" in capsys.readouterr().err
    assert main(fit) == 0
    assert [path.name for path in (tmp_path / "run").glob("*.ckpt")] == ["model.ckpt"]


def test_an_emulator_stopped_before_it_can_predict_is_not_exported(capsys):
    fit = ["fit", "runs.csv", *COLUMNS, "accel", "--model", "spce", "--out", "run"]
    assert main([*fit, "--trainer.max_steps", "1"]) == 1
    assert "no emulator was exported" in capsys.readouterr().err
    assert main(["predict", "run/checkpoints/last.ckpt", "runs.csv"]) == 1
    assert "too early in training for spce to predict" in capsys.readouterr().err


def test_a_logger_a_checkpoint_callback_and_an_optimizer(tmp_path):
    fit = ["fit", "runs.csv", *COLUMNS, "--model", "svgp", "--model.emulator.epochs", "1", "--out", "run"]
    fit += ["--trainer.logger", "CSVLogger", "--trainer.logger.save_dir", "logs"]
    fit += ["--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks.dirpath", "saved"]
    assert main([*fit, "--optimizer", "SGD", "--optimizer.lr", "0"]) == 0
    assert "val_loss" in (tmp_path / "logs/lightning_logs/version_0/metrics.csv").read_text()
    (saved,) = (tmp_path / "saved").iterdir()
    model = EmulatorTask.load_from_checkpoint(saved).emulator
    assert model.metrics == torchseis.load("run").metrics
    assert model.hyperparameters() == create(model).prepare(model.runs).hyperparameters()
    assert main(["validate", "--config", "run/config.yaml"]) == 0
