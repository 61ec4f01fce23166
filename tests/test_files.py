"""A command that writes several files replaces them all, or none."""

import os
import shlex
from pathlib import Path

import pytest

from tests import laws, mishaps, synthetic
from torchseis._files import all_or_none, atomic_path, discard
from torchseis.cli import main
from torchseis.errors import InputError


def contents(folder):
    """All but what a fit writes as it goes."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if not {"tensorboard", "checkpoints"} & set(path.parts)}


def write(path, text):
    with atomic_path(path) as scratch:
        scratch.write_text(text)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failure", [mishaps.full_disk, KeyboardInterrupt])
def test_a_failure_at_the_last_move_puts_every_file_back(tmp_path, monkeypatch, links, failure):
    for name in ("a", "b", "stale"):
        write(tmp_path / name, "old")
    before, replace = contents(tmp_path), Path.replace

    def failing(source, target):
        if target.name == "b" and source.read_text() == "new":
            raise failure()
        return replace(source, target)

    def no_links(*args, **options):
        raise OSError

    def write_all():
        with all_or_none():
            discard(tmp_path / "stale")
            for name in ("a", "added", "b"):
                write(tmp_path / name, "new")

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    with monkeypatch.context() as patch, pytest.raises((InputError, KeyboardInterrupt)):
        patch.setattr(Path, "replace", failing)
        write_all()
    assert contents(tmp_path) == before
    write_all()
    assert contents(tmp_path) == {tmp_path / name: b"new" for name in ("a", "added", "b")}


@pytest.mark.parametrize(
    ("line", "blocked", "first"),
    [
        ("fragility model.ckpt --edp drift_1 --levels 1 2 --paths 0 --out out", "fragility.png", "fragility.csv"),
        ("risk model.ckpt --edp drift_1 --samples 32 --paths 0 --out out", "exceedance.png", "exceedance.csv"),
        ("suggest model.ckpt --bounds --runs 1 --out out/next.csv", "next_population.csv", "next.csv"),
        ("fit runs.csv --inputs sa --outputs drift --model cloud --out out", "config.yaml", "model.ckpt"),
    ],
)
def test_one_file_that_cannot_be_written_leaves_the_others(tmp_path, monkeypatch, capsys, line, blocked, first):
    monkeypatch.chdir(tmp_path)
    laws.collapsing().save("model.ckpt")
    synthetic.frame(40).to_csv("runs.csv", index=False)
    Path("out", blocked).mkdir(parents=True)
    Path("out", first).write_text("earlier")
    assert main(shlex.split(line)) == 1
    assert f"Cannot write {Path('out', blocked)}" in capsys.readouterr().err
    assert contents("out") == {Path("out", first): b"earlier"}
