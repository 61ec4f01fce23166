"""The hybrid emulator on real buildings: its error with few runs, its calibration, and its robustness.

    python -m experiments.benchmarks.hybrid [--quick] [--use develop] [--only random chosen ...]

Defaults are chosen with `--use develop`. The limits are for the `score` buildings. All parts take about an hour.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

import torchseis
from experiments.benchmarks._buildings import Building, buildings
from experiments.benchmarks._limits import Checks, Limit, at_least, at_most, between, run
from torchseis.errors import TorchseisWarning

PARTS = ("random", "chosen", "steel", "shuffled", "period", "sizes")
Check = tuple[str, float, Limit]
BANDS, INTERVALS = between(0.88, 0.95), between(0.85, 0.92)
ERRORS_BY_SIZE = {30: 0.0345, 60: 0.028, 100: 0.025, 200: 0.0195, 300: 0.0165}


class Benchmark:
    def __init__(self, use: str, quick: bool) -> None:
        self.use, self.quick = use, quick
        self.at_random = cache(self._at_random)

    @cached_property
    def concrete(self) -> list[Building]:
        return buildings("rc_ida", self.use)[: 1 if self.quick else None]

    def splits(self, count: int) -> range:
        return range(1 if self.quick else count)

    def _at_random(self, size: int, split: int, period: float | None = 1.0) -> pd.DataFrame:
        """A row of scores for each building, with its period multiplied by `period`, or not given."""
        found = []
        for building in self.concrete:
            rows = building.random_rows(size, split)
            told = replace(building, period=period and building.period and period * building.period)
            found.append(told.scores(told.fit(rows), rows) | {"cloud": building.cloud_error(rows)})
        return pd.DataFrame(found, [building.name for building in self.concrete])

    def over_splits(self, size: int, count: int, period: float | None = 1.0) -> pd.Series:
        scores = pd.concat([self.at_random(size, split, period) for split in self.splits(count)])
        return summary(f"{size} random runs, {count} splits, period × {period}", scores)

    def random(self) -> Iterator[Check]:
        found = self.over_splits(30, 10)
        yield from error_and_coverage("30 random runs", found, 0.036)
        each = pd.concat([self.at_random(30, split, 1.0) for split in self.splits(10)]).groupby(level=0).mean()
        for name in ("bands", "intervals"):
            yield f"30 random runs: {name} of the worst building", each[name].min(), at_least(0.8)

    def chosen(self) -> Iterator[Check]:
        """Ten runs from `plan`, then batches of five from `suggest`."""
        scores: dict[int, list[pd.Series]] = {20: [], 30: []}
        for building in self.concrete:
            for seed in self.splits(5):
                for rows, model in chosen_runs(building, seed):
                    if len(rows) in scores:
                        scores[len(rows)].append(pd.Series(building.scores(model, rows), name=building.name))
        found = {size: summary(f"{size} chosen runs", pd.DataFrame(each)) for size, each in scores.items()}
        yield from error_and_coverage("30 chosen runs", found[30], 0.029)
        yield from error_and_coverage("20 chosen runs", found[20], 0.032)

    def steel(self) -> Iterator[Check]:
        (building,) = buildings("steel_cloud", self.use)
        splits = [building.random_rows(30, split) for split in self.splits(4)]
        scores = pd.DataFrame(
            [building.scores(building.fit(rows), rows) for rows in splits], [building.name] * len(splits)
        )
        found = summary("steel_cloud, 30 runs", scores)
        yield "steel_cloud, quantile error", found["error"], at_most(0.046)
        yield "steel_cloud, error per record", found["per record"], at_most(0.13)
        yield "steel_cloud, intervals", found["intervals"], between(0.86, 0.93)

    def shuffled(self) -> Iterator[Check]:
        """Every record's name is given to another record."""
        scores = []
        for building in self.concrete:
            for split in self.splits(10):
                names = building.table["record"].unique()
                renamed = dict(zip(names, np.random.default_rng(split).permutation(names), strict=True))
                wrong = replace(building, table=building.table.assign(record=building.table["record"].map(renamed)))
                rows = building.random_rows(30, split)
                model = wrong.fit(rows)
                more = {"cloud": building.cloud_error(rows), "fell back": len(model.unexplained)}
                scores.append(pd.Series(wrong.scores(model, rows) | more, name=building.name))
        found = summary("Shuffled names", pd.DataFrame(scores))
        yield "Shuffled names, over cloud analysis", found["error"] / found["cloud"], at_most(1.04)

    def period(self) -> Iterator[Check]:
        own = self.over_splits(30, 5)["error"]
        for label, factor in (("40% too short", 0.6), ("40% too long", 1.4), ("not given", None)):
            yield f"Period {label}, over the right one", self.over_splits(30, 5, factor)["error"] / own, at_most(1.1)

    def sizes(self) -> Iterator[Check]:
        sizes = list(ERRORS_BY_SIZE)[: 2 if self.quick else None]
        errors = [self.over_splits(size, 3)["error"] for size in sizes]
        for size, error in zip(sizes, errors, strict=True):
            yield f"{size} random runs, three splits: error", error, at_most(ERRORS_BY_SIZE[size])
        yield (
            "The greatest ratio of one size's error to the last's",
            max(np.divide(errors[1:], errors[:-1])),
            at_most(1),
        )


def error_and_coverage(title: str, found: pd.Series, largest_error: float) -> Iterator[Check]:
    yield f"{title}: error", found["error"], at_most(largest_error)
    yield f"{title}: bands", found["bands"], BANDS
    yield f"{title}: intervals", found["intervals"], INTERVALS


def chosen_runs(building: Building, seed: int) -> Iterator[tuple[list[int], object]]:
    """The rows that have been run and their emulator, after each batch up to 30 runs."""
    candidates = building.candidates
    rows = list(torchseis.plan(candidates, runs=10, records=building.records, period=building.period, seed=seed).index)
    while True:
        model = building.fit(rows, seed)
        yield rows, model
        if len(rows) == 30:
            return
        rows = rows + list(torchseis.suggest(model, candidates, 5, threshold=building.thresholds, seed=seed).index)


def summary(title: str, scores: pd.DataFrame) -> pd.Series:
    """Print the mean of each building and of all, and return that of all."""
    table = scores.groupby(level=0, sort=False).mean()
    table.loc["mean"], table.loc["standard error"] = scores.mean(), scores.sem()
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)
    return scores.mean()


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one building and one split")
    parser.add_argument("--use", choices=("score", "develop"), default="score")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    args = checks.parse(parser)
    warnings.simplefilter("ignore", TorchseisWarning)
    benchmark = Benchmark(args.use, args.quick)
    for part in args.only:
        with checks.skipping(part):
            for check in getattr(benchmark, part)():
                checks.add(*check)


if __name__ == "__main__":
    raise SystemExit(run(main))
