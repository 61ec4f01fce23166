"""spce beside cloud analysis on `bouc_wen`, and the time of a whole fit.

Only the first split of 1000 runs is validated and timed.

With 1000 runs, the drift that one in a thousand of the pool's 20,000 runs exceeds should get about that probability,
as a mean over the splits. Twenty runs exceed it, so the truth is itself uncertain by 22%.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from experiments.benchmarks._cases import SPLITS, Split, split, timed
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_most, between, run

RARE = 0.001
LIMITS = {
    1000: {"w2": at_most(3.15), "fragility_error": at_most(0.027), "tail": between(0.8, 1.35, target=(0.8, 1.25))},
    4000: {"w2": at_most(1.6), "fragility_error": at_most(0.0205)},
}
# On the case that torchseis simulates, the most that W2 may be as a share of cloud analysis's.
SIMULATED_SHARES = {1000: 0.66, 4000: 0.36}


def tail(model: Any, pool: Split) -> float:
    """The probability of the pool's `RARE` drift, over that. The mildest 90% of the inputs are thinned to a tenth."""
    drift = pool.train[pool.outputs[0]].to_numpy()
    points = pool.train[pool.inputs].to_numpy()
    design = np.c_[np.log(points), np.ones(len(points))]
    mild, severe = np.split(np.argsort(design @ np.linalg.lstsq(design, np.log(drift))[0]), [len(drift) * 9 // 10])
    threshold = np.quantile(drift, 1 - RARE)
    parts = [model(torch.tensor(points[rows])).exceedance(threshold).mean() for rows in (mild[5::10], severe)]
    return float(0.9 * parts[0] + 0.1 * parts[1]) / RARE


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two splits of 1000 runs")
    parser.add_argument("--kcde", action="store_true", help="score kcde too")
    args = checks.parse(parser)
    names = ["cloud", "spce"] + ["kcde"] * args.kcde
    pool = split("bouc_wen", 20_000, 0)
    for size in [1000] if args.quick else LIMITS:
        rows = []
        for index in range(2 if args.quick else SPLITS["bouc_wen"]):
            case, validated = split("bouc_wen", size, index), (size, index) == (1000, 0)
            for name in names:
                model, _, cpu = timed(partial(case.fit, name, folds=None if validated else 0))
                rows.append({"emulator": name, **case.scores(model), "tail": tail(model, pool), "cpu_s": cpu})
                if validated and name == "spce":
                    checks.add("Seconds for a validated fit of 1000 runs", cpu, at_most(6))
        scores = pd.DataFrame(rows).groupby("emulator")
        means = scores.mean()
        print(f"{size} runs, means over the splits:\n{means.round(3)}")
        print("spce's W2 by split:", *scores.get_group("spce").w2.round(2))
        if not is_frozen("bouc_wen"):
            checks.add(
                f"{size} runs: w2 over cloud's", means.w2["spce"] / means.w2["cloud"], at_most(SIMULATED_SHARES[size])
            )
            continue
        for score, limit in LIMITS[size].items():
            checks.add(f"{size} runs: {score}", means[score]["spce"], limit)


if __name__ == "__main__":
    raise SystemExit(run(main))
