"""How every benchmark is judged.

Each figure has a limit, just beyond its present value. A figure outside its limit has got worse, and the command fails.
A figure that does not yet reach its target has that target as well. It is printed as missed, which is no failure.
When a figure improves, tighten its limit, and give the new figure in docs/benchmarks.md or docs/speed.md.
"""

import argparse
import importlib.util
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from torchseis.cli._print import print_table

OK, MISSED, WORSE, SKIPPED, NOT_JUDGED = "ok", "target missed, no worse", "WORSE", "skipped", "not judged"
RESULTS_VARIABLE = "TORCHSEIS_BENCHMARK_RESULTS"  # names a file, through which `__main__` gets a benchmark's results
# These options choose what is run, and where. Any other changes the figures, so that their limits do not apply.
_HARMLESS_OPTIONS = {"only", "models", "cases", "kcde", "out", "cache", "workers"}


class UnavailableError(Exception):
    """A benchmark cannot be run here. The message says what it needs."""


def needs_peer(package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise UnavailableError(
            f'This compares with {package}. Install it, from the checkout:\n  pip install -e ".[peers]"'
        )


@dataclass(frozen=True)
class Limit:
    least: float
    most: float
    target: "Limit | None" = None

    def holds(self, value: float) -> bool:
        """False for NaN."""
        return bool(self.least <= value <= self.most)

    def verdict(self, value: float) -> str:
        if not self.holds(value):
            return WORSE
        return OK if self.target is None or self.target.holds(value) else MISSED

    def __str__(self) -> str:
        if self.least == -math.inf:
            text = f"at most {self.most:.4g}"
        elif self.most == math.inf:
            text = f"at least {self.least:.4g}"
        else:
            text = f"{self.least:.4g} to {self.most:.4g}"
        return text if self.target is None else f"{text} (target: {self.target})"


def at_most(most: float, target: float | None = None) -> Limit:
    return Limit(-math.inf, most, None if target is None else at_most(target))


def at_least(least: float, target: float | None = None) -> Limit:
    return Limit(least, math.inf, None if target is None else at_least(target))


def between(least: float, most: float, target: tuple[float, float] | None = None) -> Limit:
    return Limit(least, most, None if target is None else between(*target))


class Result(NamedTuple):
    """A figure with its limit; or a part that was skipped, with the reason as its `note`."""

    name: str
    value: float | None
    note: str
    verdict: str


class Checks:
    """The figures of one benchmark."""

    def __init__(self) -> None:
        self.results: list[Result] = []
        self.judged = True

    def parse(self, parser: argparse.ArgumentParser) -> argparse.Namespace:
        """The options. The limits apply only to the default sizes and settings."""
        options = parser.parse_args()
        changed = {name for name, value in vars(options).items() if value != parser.get_default(name)}
        self.judged = changed <= _HARMLESS_OPTIONS
        return options

    def add(self, name: str, value: float, limit: Limit) -> None:
        self.results.append(Result(name, float(value), str(limit), limit.verdict(value) if self.judged else NOT_JUDGED))

    @contextmanager
    def skipping(self, name: str) -> Iterator[None]:
        """List the part `name` as skipped if it cannot be run here, and go on with the rest."""
        try:
            yield
        except UnavailableError as error:
            self.results.append(Result(name, None, str(error), SKIPPED))


def show(results: list[Result]) -> None:
    """A table of the figures, and then the parts that were skipped, by reason."""
    if figures := [result for result in results if result.verdict != SKIPPED]:
        print()
        print_table(["figure", "value", "limit", "verdict"], figures)
    skipped = [result for result in results if result.verdict == SKIPPED]
    for reason in dict.fromkeys(result.note for result in skipped):
        print(f"\nSKIPPED: {'; '.join(result.name for result in skipped if result.note == reason)}.\n{reason}")


def exit_status(results: list[Result]) -> int:
    """1 if a figure got worse, 3 if everything was skipped, and otherwise 0."""
    verdicts = {result.verdict for result in results}
    return 1 if WORSE in verdicts else 3 if verdicts == {SKIPPED} else 0


def run(main: Callable[[Checks], None]) -> int:
    """Run a benchmark on one thread, print its figures beside their limits, and return the exit status."""
    os.environ["OMP_NUM_THREADS"] = "1"  # for child processes, and libraries that are not yet loaded
    results_file = os.environ.pop(RESULTS_VARIABLE, None)
    checks = Checks()
    with threadpool_limits(1), checks.skipping(Path(sys.argv[0]).stem):
        main(checks)
    show(checks.results)
    if results_file:
        Path(results_file).write_text(json.dumps(checks.results), encoding="utf-8")
    return exit_status(checks.results)
