"""Runs chosen by `suggest` against random runs, with the default emulator; and the time to choose a batch.

Each repeat has 2,000 candidates, starts from the first 50, and adds five batches of 20. On bouc_wen, repeat s has rows
2000s to 2000(s + 1). The smaller pools of collapse and frame12 are shuffled with the seed s instead.

For the whole distribution there is a second peer, a space-filling design. It adds 100 runs, each the farthest from
those before it in the ranks of the inputs.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import norm

from experiments.benchmarks import _scores
from experiments.benchmarks._cases import Split, timed, whole
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_most, run
from torchseis.active import suggest
from torchseis.analysis import annual_rate
from torchseis.emulators import Emulator
from torchseis.emulators._registry import create
from torchseis.errors import TorchseisWarning
from torchseis.tables import HazardCurve
from torchseis.training._table import read_runs

CANDIDATES, SIZES, THRESHOLD = 2000, range(50, 151, 20), 0.04
# One earthquake a year from the pool's own distribution, so the true rate is the share of the pool that exceeds.
_LEVELS = np.geomspace(3e-4, 5, 40)
HAZARD = HazardCurve(_LEVELS, norm.sf(np.log(_LEVELS), -4.61, 1.45))


def fragility_error(case: Split, model: Emulator, threshold: float = THRESHOLD) -> float:
    probability = model.predict(case.points).exceedance(threshold)[:, 0].numpy()
    return _scores.fragility_error(probability, case.reference, threshold)


def wasserstein(case: Split, model: Emulator) -> float:
    return _scores.w2(model.predict(case.points).quantile(_scores.PROBABILITIES).numpy(), case.reference)


def rate_error(case: Split, model: Emulator) -> float:
    found = annual_rate(model, HAZARD, "arias", None, THRESHOLD, population=case.train[:4000], samples=64, paths=0)
    return abs(float(np.log(found.rate[0] / (case.train.max_drift > THRESHOLD).mean())))


@dataclass(frozen=True)
class Trial:
    case: str
    goal: dict[str, Any]
    measure: str
    error: Callable[[Split, Emulator], float]


TRIALS = {
    "fragility": Trial("bouc_wen", {"threshold": THRESHOLD}, "fragility error at 0.04 m", fragility_error),
    "collapse": Trial(
        "collapse", {"threshold": "collapse"}, "fragility error of collapse", partial(fragility_error, threshold=np.inf)
    ),
    "collapse_fragility": Trial("collapse", {"threshold": THRESHOLD}, "fragility error at 0.04 m", fragility_error),
    "distribution": Trial("frame12", {}, "W2", wasserstein),
    "rate": Trial(
        "bouc_wen", {"threshold": THRESHOLD, "hazard": HAZARD, "im": "arias"}, "|ln(rate / true rate)|", rate_error
    ),
}
# The most that the error may be with 150 chosen runs, and with 150, 300 and 600 random ones.
ERRORS = {
    "fragility": (0.024, 0.056, 0.035, 0.0255),
    "collapse": (0.020, 0.067, 0.0325, 0.022),
    "collapse_fragility": (0.013, 0.028, 0.018, 0.011),
    "distribution": (17.0, 17.5, 9.5),
    "rate": (0.097, 0.215, 0.14, 0.092),
}
# The error with 150 chosen runs, over that with so many random ones.
RATIOS = {
    "fragility": {150: at_most(0.5), 600: at_most(1)},
    "collapse": {150: at_most(0.35)},
    "collapse_fragility": {150: at_most(0.57)},
    "distribution": {150: at_most(1, target=0.8)},
    "rate": {150: at_most(0.52)},
}
# The same for 150 random runs, on the cases that torchseis simulates.
SIMULATED_RATIOS = dict.fromkeys(TRIALS, at_most(1)) | {"distribution": at_most(1.15, target=0.8)}


def train(case: Split, table: pd.DataFrame) -> Emulator:
    """What `torchseis.fit` gives, without its validation."""
    return create("auto").prepare(read_runs(table, case.inputs, case.outputs, collapse=case.collapse)).train_stages()


def space_filling(inputs: pd.DataFrame) -> list[int]:
    """The positions of the first runs, and of those added to them."""
    ranks = inputs.rank().to_numpy()
    rows = list(range(SIZES[0]))
    while len(rows) < SIZES[-1]:
        rows.append(int(cdist(ranks, ranks[rows]).min(1).argmax()))
    return rows


def repeat(trial: Trial, case: Split, index: int, random_sizes: Sequence[int]) -> dict[tuple[str, int], float]:
    pool = case.train[CANDIDATES * index : CANDIDATES * (index + 1)]
    if trial.case != "bouc_wen":
        pool = case.train.sample(CANDIDATES, random_state=index)
    errors = {("random", size): trial.error(case, train(case, pool[:size])) for size in random_sizes}
    rows, inputs = pool.index[: SIZES[0]], pool[case.inputs]
    if not trial.goal:
        errors["space-filling", SIZES[-1]] = trial.error(case, train(case, pool.iloc[space_filling(inputs)]))
    for size in SIZES:
        model = train(case, pool.loc[rows])
        errors["chosen", size] = trial.error(case, model)
        if size < SIZES[-1]:
            rows = rows.append(suggest(model, inputs, SIZES.step, **trial.goal).index)
    return errors


def compare(checks: Checks, name: str, repeats: range, quick: bool) -> None:
    trial = TRIALS[name]
    case, sizes = whole(trial.case), [150] if quick else [90, 150, 300] + [600] * (trial.case != "frame12")
    errors = pd.DataFrame([repeat(trial, case, index, sizes) for index in repeats])
    errors.columns = pd.MultiIndex.from_tuples(errors.columns, names=["design", "runs"])
    print(f"\n{name}, on {trial.case}: {trial.measure}, mean of {len(repeats)} repeats")
    print(errors.mean().unstack().to_string(float_format="{:.4g}".format, na_rep=""))
    for design, size in errors:
        if design != "chosen" and size >= SIZES[-1]:
            gap = errors["chosen", SIZES[-1]] - errors[design, size]
            print(f"150 chosen - {size} {design}: {gap.mean():+.3g} ± {gap.sem():.2g}; lower in {(gap < 0).sum()}")
    means = errors.mean()
    if not is_frozen(trial.case):
        ratio = means["chosen", 150] / means["random", 150]
        checks.add(f"{name}: 150 chosen over 150 random", ratio, SIMULATED_RATIOS[name])
        return
    designs = [("chosen", 150)] + [("random", size) for size in sizes if size >= 150]
    for (design, size), most in zip(designs, ERRORS[name], strict=not quick):
        checks.add(f"{name}: error of {size} {design} runs", means[design, size], at_most(most))
    for size, limit in RATIOS[name].items():
        if size in sizes:
            checks.add(f"{name}: 150 chosen over {size} random", means["chosen", 150] / means["random", size], limit)


def speed(checks: Checks) -> None:
    print("\n20 runs from 2,000 candidates, with 500 in hand")
    for name, trial in TRIALS.items():
        case = whole(trial.case)
        model, candidates = train(case, case.train[:500]), case.train[case.inputs][500 : 500 + CANDIDATES]
        _, wall, cpu = timed(partial(suggest, model, candidates, 20, **trial.goal))
        print(f"{name}, on {trial.case} ({len(case.outputs)} EDPs): {wall:.2f} s, {cpu:.2f} s of CPU", flush=True)
        checks.add(f"{name}: seconds to choose", cpu, at_most(1.5 if len(case.outputs) == 1 else 5))


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two repeats of the fragility goal")
    parser.add_argument("--only", nargs="+", choices=[*TRIALS, "speed"])
    parser.add_argument("--repeats", type=int, choices=range(2, 11), default=10)
    parser.add_argument("--first", type=int, default=0, help="the first repeat's seed, if not 0; not for bouc_wen")
    args = checks.parse(parser)
    if args.first and any(TRIALS[name].case == "bouc_wen" for name in args.only or TRIALS if name != "speed"):
        parser.error("bouc_wen's pool has only the first ten repeats. With --first, name other goals in --only.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)
        names, repeats = (["fragility"], 2) if args.quick else ([*TRIALS, "speed"], args.repeats)
        for name in args.only or names:
            if name == "speed":
                speed(checks)
            else:
                compare(checks, name, range(args.first, args.first + repeats), args.quick)


if __name__ == "__main__":
    raise SystemExit(run(main))
