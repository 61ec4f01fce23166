"""The hybrid emulator with the user's own cheap model: the SAC three-storey frame and its equivalent oscillator.

    python -m experiments.benchmarks.hybrid_cheap [--quick] [--out runs/benchmarks]

Both models are run under the 100 FEMA P695 components at four levels, which takes a quarter of an hour once; the runs
are kept in `--out`. The emulators see no records. The error is the root mean square gap between their fragility curves
and the fractions of all 400 runs of the frame, where those lie between 0.02 and 0.98.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from experiments.benchmarks._data import OUT
from experiments.benchmarks._limits import Checks, at_most, run
from experiments.benchmarks._scores import fraction_error, fractions
from torchseis.errors import TorchseisWarning
from torchseis.simulation import simulate

LEVELS, THRESHOLDS, IM, EDP = [0.5, 1.0, 1.6, 2.5], [0.015, 0.025, 0.04, 0.06], "sa_1.0", "max_drift_ratio"
LIMIT = 0.1
# The emulator, its runs, whether they are chosen, and the most that its error may be.
TRIALS = [
    ("hybrid", 30, False, 0.059),
    ("hybrid", 30, True, 0.040),
    ("auto", 30, False, 0.083),
    ("cloud", 30, False, 0.096),
    ("auto", 120, False, 0.049),
    ("cloud", 120, False, 0.078),
]


def analyses(out: Path, quick: bool) -> pd.DataFrame:
    """A row for each record and level, with the frame's drift and the oscillator's, `cheap_drift`."""
    motions = {"records": "fema_p695", "scale_to": IM, "levels": LEVELS}
    study = {"motions": motions, "outputs": [EDP]} | ({"design": {"runs": 24}} if quick else {})
    frame, cheap = (
        simulate(study | {"structure": structure}, out / f"{structure['model']}{'_quick' * quick}", workers=0)
        for structure in ({"model": "sac3"}, {"model": "equivalent_oscillator", "frame": "sac3"})
    )
    cheap = cheap.assign(cheap_drift=cheap[EDP].fillna(LIMIT))[["record", IM, "cheap_drift"]]
    return frame[["record", IM, EDP, "collapsed"]].merge(cheap)


def fitted(table: pd.DataFrame, rows: Any, model: str) -> Any:
    options = {"cheap": ["cheap_drift"], "population": table} if model == "hybrid" else {}
    runs = table.loc[rows]
    return torchseis.fit(runs, [IM], [EDP], model, "collapsed", collapse_limit=LIMIT, progress=False, **options)


def error(table: pd.DataFrame, size: int, split: int, model: str, chosen: bool) -> float:
    """With `chosen`, the runs are ten from `plan` and batches of five from `suggest`, both led by the cheap model."""
    rows = list(np.random.default_rng(split).permutation(len(table))[:size])
    if chosen:
        rows = list(torchseis.plan(table, 10, cheap=["cheap_drift"], seed=split).index)
    while len(rows) < size:
        rows += list(torchseis.suggest(fitted(table, rows, model), table, 5, threshold=THRESHOLDS, seed=split).index)
    curves = torchseis.fragility(fitted(table, rows, model), thresholds=THRESHOLDS, levels=LEVELS, paths=0)
    return fraction_error(curves.probability, fractions(table[EDP], table[IM], THRESHOLDS))


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="24 runs of the frame and one split")
    parser.add_argument("--out", type=Path, default=OUT, help="where the runs are kept")
    args = checks.parse(parser)
    table, splits = analyses(args.out, args.quick), range(1 if args.quick else 20)
    sizes = {30: 12, 120: 20} if args.quick else {30: 30, 120: 120}
    warnings.simplefilter("ignore", TorchseisWarning)
    found = {}
    for model, size, chosen, most in TRIALS:
        errors = np.array([error(table, sizes[size], split, model, chosen) for split in splits])
        found[model, size, chosen] = errors.mean()
        name = f"{model}, {sizes[size]} {'chosen' if chosen else 'random'} runs"
        print(f"{name}: {errors.mean():.4f} ± {errors.std() / len(errors) ** 0.5:.4f}", flush=True)
        checks.add(name, errors.mean(), at_most(most))
    best = min(found["auto", 120, False], found["cloud", 120, False])
    for kind, limit in (("random", at_most(1.3, target=1)), ("chosen", at_most(0.9))):
        name = f"{sizes[30]} {kind} runs with the cheap model, over {sizes[120]} without it"
        checks.add(name, found["hybrid", 30, kind == "chosen"] / best, limit)


if __name__ == "__main__":
    raise SystemExit(run(main))
