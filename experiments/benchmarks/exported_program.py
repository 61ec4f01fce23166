"""Exceedance at a million points: the exported program of `auto` beside BoTorch's SingleTaskGP in chunks.

Both are fitted to 1000 runs of bouc_wen, and run on one thread. Times are the processor's.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.stats import norm

from experiments.benchmarks._cases import split, timed
from experiments.benchmarks._limits import Checks, at_least, at_most, run
from experiments.benchmarks.speed import cube, fit_peer, many_points, single_task_gp
from torchseis.export import write_torch_program

THRESHOLD = 0.04


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="250 runs and 20,000 points")
    quick = checks.parse(parser).quick
    warnings.simplefilter("ignore")
    data = split("bouc_wen", 250 if quick else 1000, 0)
    table = many_points(data, 20_000 if quick else 1_000_000)
    points = torch.tensor(table[data.inputs].to_numpy())
    with tempfile.TemporaryDirectory() as folder:
        model, (peer,) = data.fit("auto"), fit_peer(single_task_gp, data)
        writing = timed(partial(write_torch_program, model, Path(folder, "emulator.pt2")))[2]
        program = torch.export.load(Path(folder, "emulator.pt2")).module()
        found, _, ours = timed(partial(program, points, points.new_tensor([[THRESHOLD]]), points.new_tensor([0.5])))
        theirs = timed(lambda: norm.sf(np.log(THRESHOLD), *peer(cube(data, table))))[2]
        error = float((found["exceedance"][::20, 0] - model(points[::20]).exceedance(THRESHOLD)).abs().max())
    print(f"{len(points):,} points: {ours:.1f} s, against BoTorch's {theirs:.1f} s; {theirs / ours:.1f} times faster.")
    print(f"Largest error in a probability, at every twentieth point: {error:.5f}. Exporting took {writing:.0f} s.")
    checks.add("BoTorch's time over ours", theirs / ours, at_least(10))
    checks.add("Largest error in a probability", error, at_most(1e-4))


if __name__ == "__main__":
    raise SystemExit(run(main))
