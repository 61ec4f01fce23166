"""svgp on all 20,000 rows of bouc_wen, beside cloud analysis; and the time of one pass as the rows grow."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from experiments.benchmarks._cases import Split, peak_gb, split, timed
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_most, run
from torchseis.emulators import VariationalGP
from torchseis.emulators._stage import run_stages
from torchseis.training._table import read_runs


def epoch_seconds(case: Split, rows: int) -> float:
    """The processor time of one pass in minibatches. Beyond the pool's own rows, they repeat."""
    table = case.train.iloc[np.arange(rows) % len(case.train)]
    stages = VariationalGP(epochs=1).prepare(read_runs(table, case.inputs, case.outputs, group="none")).stages()
    run_stages([next(stages)])
    return timed(partial(run_stages, [next(stages)]))[2]


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2,000 rows and three passes")
    quick = checks.parse(parser).quick
    case, found = split("bouc_wen", 2000 if quick else 20_000, 0), {}
    for name, emulator in (("cloud", "cloud"), ("svgp", VariationalGP(epochs=3 if quick else None))):
        model, wall, cpu = timed(partial(case.fit, emulator))
        found[name] = case.scores(model) | {"held_out_coverage": model.metrics["model"]["mean"]["coverage"]}
        found[name] |= {"seconds": wall, "cpu_seconds": cpu, "process_peak_gb": peak_gb()}
    print(f"bouc_wen, {len(case.train):,} rows, validation included:\n{pd.DataFrame(found).T.round(3).to_string()}")
    print("\n  rows  CPU s per pass  µs per row")
    ours, per_row = found["svgp"], []
    for rows in (2048, 4096) if quick else (5120, 20_480, 81_920):
        per_row.append(min(epoch_seconds(case, rows) for _ in range(3)) / rows)  # One timing varies by a third.
        print(f"{rows:6d}  {per_row[-1] * rows:14.2f}  {1e6 * per_row[-1]:10.1f}")
    if is_frozen("bouc_wen"):
        checks.add("W2", ours["w2"], at_most(1.0))
    else:
        checks.add("W2 over cloud's", ours["w2"] / found["cloud"]["w2"], at_most(0.26))
    checks.add("Seconds, validation included", ours["cpu_seconds"], at_most(60))
    checks.add("GB", ours["process_peak_gb"], at_most(0.85))
    checks.add("µs a row of a pass", 1e6 * max(per_row), at_most(80))
    checks.add("Time a row with the most rows, over that with the fewest", per_row[-1] / per_row[0], at_most(1.5))


if __name__ == "__main__":
    raise SystemExit(run(main))
