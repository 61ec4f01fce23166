"""The hybrid emulator with the user's own cheap model: the SAC three-storey frame and its equivalent oscillator.

    python -m experiments.benchmarks.hybrid_cheap [--quick] [--out runs/benchmarks]

Both models are run under the 100 FEMA P695 components at four levels, which takes a quarter of an hour once; the runs
are kept in `--out`. The emulators see no records. The error is the root mean square gap between their fragility curves
and the fractions of all 400 runs of the frame, where those lie between 0.02 and 0.98.
"""

import argparse
import warnings
from pathlib import Path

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


def error(table: pd.DataFrame, size: int, split: int, model: str) -> float:
    runs = table.iloc[np.random.default_rng(split).permutation(len(table))[:size]]
    options = {"cheap": ["cheap_drift"], "population": table} if model == "hybrid" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)
        fitted = torchseis.fit(runs, [IM], [EDP], model, "collapsed", collapse_limit=LIMIT, progress=False, **options)
        curves = torchseis.fragility(fitted, thresholds=THRESHOLDS, levels=LEVELS, paths=0)
    return fraction_error(curves.probability, fractions(table[EDP], table[IM], THRESHOLDS))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="24 runs of the frame and one split")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="where the runs are kept")
    args = parser.parse_args()
    table, splits = analyses(args.out, args.quick), range(1 if args.quick else 20)
    few, many = (12, 20) if args.quick else (30, 120)
    found = {}
    for model, size in (("hybrid", few), ("auto", few), ("cloud", few), ("auto", many), ("cloud", many)):
        errors = np.array([error(table, size, split, model) for split in splits])
        found[model, size] = errors.mean()
        print(f"{model}, {size} runs: {errors.mean():.4f} ± {errors.std() / len(errors) ** 0.5:.4f}", flush=True)
    met = found["hybrid", few] <= min(found["auto", many], found["cloud", many])
    print(f"{few} runs with the cheap model do as well as {many} without it: {'met' if met else 'MISSED'}")
    return int(not (met or args.quick))


if __name__ == "__main__":
    raise SystemExit(main())
