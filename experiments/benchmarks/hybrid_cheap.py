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
from experiments.benchmarks._buildings import fraction_error, fractions
from torchseis.errors import TorchseisWarning
from torchseis.simulation import simulate

LEVELS, THRESHOLDS, IM, EDP = [0.5, 1.0, 1.6, 2.5], [0.015, 0.025, 0.04, 0.06], "sa_1.0", "max_drift_ratio"
LIMIT = 0.1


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="24 runs of the frame and one split")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="where the runs are kept")
    args = parser.parse_args()
    table, splits = analyses(args.out, args.quick), range(1 if args.quick else 20)
    few, many = (12, 20) if args.quick else (30, 120)
    cases = [("hybrid", few, False), ("hybrid", few, True)]
    cases += [(model, size, False) for size in (few, many) for model in ("auto", "cloud")]
    warnings.simplefilter("ignore", TorchseisWarning)
    found = {}
    for model, size, chosen in cases:
        errors = np.array([error(table, size, split, model, chosen) for split in splits])
        found[model, size, chosen] = errors.mean()
        spread = errors.std() / len(errors) ** 0.5
        print(
            f"{model}, {size} {'chosen' if chosen else 'random'} runs: {errors.mean():.4f} ± {spread:.4f}", flush=True
        )
    best = min(found["auto", many, False], found["cloud", many, False])
    met = {kind: found["hybrid", few, kind == "chosen"] <= best for kind in ("random", "chosen")}
    for kind, each in met.items():
        print(f"{few} {kind} runs with the cheap model do as well as {many} without it: {'met' if each else 'MISSED'}")
    return int(not (all(met.values()) or args.quick))


if __name__ == "__main__":
    raise SystemExit(main())
