import shlex

import pytest

from torchseis import read_table
from torchseis.cli import main
from torchseis.priors import Priors


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_shipped_study_gives_a_table_and_the_next_command(capsys):
    command = ["simulate", "bouc_wen", "--runs", "8", "--workers", "0", "--out", "my runs"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "add it to fit's --inputs" in printed
    follows = shlex.split(printed.splitlines()[-1])
    inputs = ["arias", "t_mid", "d5_95", "f_main"]
    assert follows == ["torchseis", "fit", "my runs/table.csv", "--inputs", *inputs, "--outputs", "max_drift"]
    assert len(read_table(follows[2])) == 8
    assert list(Priors.from_yaml("my runs/priors.yaml").names) == inputs

    assert main(command) == 0
    assert "8 of 8 runs had finished" in capsys.readouterr().out
    assert main([*command, "--seed", "3"]) == 1
    assert "differs in seed" in capsys.readouterr().err


def test_a_printed_study_can_be_edited_and_run(tmp_path, capsys):
    assert main(["simulate", "boore_collapse", "--print_config"]) == 0
    (tmp_path / "weak.yaml").write_text(capsys.readouterr().out.replace("yield_drift: 0.014", "yield_drift: 0.005"))
    assert main(["simulate", "weak.yaml", "--runs", "10", "--workers", "0"]) == 0
    assert capsys.readouterr().out.endswith("accel_3 --collapse collapsed\n")
    assert read_table("runs/weak/table.csv")["collapsed"].any()


def test_the_progress_bar_shows_the_time_left(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    from torchseis.simulation._progress import progress_bar

    counts = {"done": 10, "collapsed": 0, "failed": 0, "planned": 90}
    clock = iter([0, 60])
    monkeypatch.setattr("torchseis.simulation._progress.monotonic", lambda: next(clock))
    with progress_bar(counts, shown=True) as show:
        counts.update(done=38, collapsed=2, planned=60)
        show()
    shown = capsys.readouterr().err
    assert "40/100" in shown and "2 collapsed, 0 failed, 0:02:00 left" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.yaml"], "a shipped study: boore_collapse, bouc_wen"),
        (["bouc_wen", "--runs", "0"], "design.runs is 0"),
        (["bouc_wen", "--workers", "-1"], "workers is -1"),
        (["bouc_wen", "--out", "file"], "Cannot make the folder file"),
        (["file"], "file: The study has the unknown key 'motion'. Did you mean 'motions'?"),
    ],
)
def test_mistakes_get_one_message(tmp_path, capsys, arguments, message):
    (tmp_path / "file").write_text("motion: boore")
    assert main(["simulate", *arguments]) == 1
    assert message in capsys.readouterr().err
