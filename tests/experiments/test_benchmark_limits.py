"""How the benchmarks are judged."""

import argparse
import sys

import pytest

from experiments.benchmarks.__main__ import results_of, summarise
from experiments.benchmarks._limits import (
    MISSED,
    NOT_JUDGED,
    OK,
    SKIPPED,
    WORSE,
    Checks,
    Result,
    UnavailableError,
    at_least,
    at_most,
    between,
    run,
)


@pytest.fixture(autouse=True)
def _restore_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.mark.parametrize(
    ("limit", "verdicts"),
    [
        (at_most(2), [OK, OK, WORSE]),
        (at_most(2, target=1), [OK, MISSED, WORSE]),
        (at_least(2, target=3), [WORSE, MISSED, OK]),
        (between(2, 3, target=(2, 2.5)), [WORSE, OK, MISSED]),
    ],
)
def test_a_known_miss_is_told_from_a_figure_that_got_worse(limit, verdicts):
    assert [limit.verdict(value) for value in (1, 2, 3, float("nan"))] == [*verdicts, WORSE]


@pytest.mark.parametrize(("value", "status", "word"), [(1, 0, OK), (2, 0, MISSED), (3, 1, WORSE)])
def test_only_a_figure_that_got_worse_fails(value, status, word, capsys):
    assert run(lambda checks: checks.add("error", value, at_most(2, target=1))) == status
    assert word in capsys.readouterr().out


def _without_data(checks):
    raise UnavailableError("Clone the data.")


def test_a_benchmark_without_its_data_does_not_pass(capsys):
    assert run(_without_data) == 3
    assert "Clone the data." in capsys.readouterr().out


def test_a_part_without_its_data_does_not_hide_the_rest():
    def main(checks):
        with checks.skipping("real"):
            _without_data(checks)
        checks.add("error", 3, at_most(2))

    assert run(main) == 1


@pytest.mark.parametrize(
    ("arguments", "verdict"),
    [([], WORSE), (["--only", "a"], WORSE), (["--quick"], NOT_JUDGED), (["--seed", "2"], NOT_JUDGED)],
)
def test_limits_apply_only_to_the_default_settings(arguments, verdict, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["benchmark", *arguments])
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only")
    parser.add_argument("--seed", type=int, default=1)
    checks = Checks()
    checks.parse(parser)
    checks.add("error", 3, at_most(2))
    assert checks.results[0].verdict == verdict


def test_the_summary_lists_misses_skips_and_failures(capsys, pytestconfig, monkeypatch):
    monkeypatch.chdir(pytestconfig.rootpath)
    program = "from experiments.benchmarks._limits import *; run(lambda checks: checks.add('w2', 2, at_most(2, 1)))"
    found = {"a": results_of([sys.executable, "-c", program]), "b": [Result("b", None, "Clone it.", SKIPPED)]}
    assert summarise(found) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in (f"a: 1 {MISSED}", "a: w2", "b: 1 skipped", "Clone it."))
    assert summarise(found | {"c": [Result("w2", 3, "at most 2", WORSE)]}) == 1
    assert summarise(found | {"c": results_of([sys.executable, "-c", "raise SystemExit(0)"])}) == 1
    assert "c: FAILED" in capsys.readouterr().out
