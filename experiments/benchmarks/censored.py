"""`auto` beside cloud analysis with censored collapses, on the buildings of `rc_ida`, with Sa as the only input."""

import argparse
import warnings

import numpy as np
import pandas as pd

import torchseis
from experiments.benchmarks._buildings import Building, buildings
from experiments.benchmarks._limits import Checks, at_most, between, run
from experiments.benchmarks._scores import band_coverage, fraction_error
from torchseis.cli._print import print_table
from torchseis.errors import TorchseisWarning

# For so many runs, the most that auto's error may be, and the most as a share of cloud analysis's.
LIMITS = {30: (0.083, 0.96), 100: (0.053, 0.89)}


def errors(building: Building, size: int, split: int) -> dict[str, float]:
    table, limit = building.table, building.limit
    runs, levels = table.iloc[building.random_rows(size, split)], np.unique(table["sa"])
    options = {"collapse_limit": limit, "folds": 0, "progress": False}
    auto, cloud = (
        torchseis.fit(runs, ["sa"], ["max_drift"], name, "collapsed", **options) for name in ("auto", "censored_cloud")
    )
    curves = torchseis.fragility(auto, thresholds=building.thresholds, levels=levels)
    peer = cloud.predict({"sa": levels}).exceedance(np.reshape(building.thresholds, (-1, 1, 1)))[..., 0].numpy()
    return {
        "auto": fraction_error(curves.probability, building.fractions),
        "cloud": fraction_error(peer, building.fractions),
        "bands": band_coverage(curves.band, building.fractions),
    }


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one split of each building, not ten")
    parser.add_argument("--use", choices=["score", "develop"], default="score", help="which buildings")
    args = checks.parse(parser)
    warnings.simplefilter("ignore", TorchseisWarning)
    cases = [(each, split) for each in buildings("rc_ida", args.use) for split in range(1 if args.quick else 10)]
    rows = []
    for size, (most, share) in LIMITS.items():
        found = pd.DataFrame([errors(building, size, split) for building, split in cases])
        mean, gap = found.mean(), found.auto - found.cloud
        rows.append([size, mean.auto, mean.cloud, f"{gap.mean():+.4f} ± {gap.sem():.4f}", mean.bands])
        checks.add(f"{size} runs: error", mean.auto, at_most(most))
        checks.add(f"{size} runs: error over cloud analysis's", mean.auto / mean.cloud, at_most(share))
        checks.add(f"{size} runs: coverage of the bands", mean.bands, between(0.88, 0.95))
    print_table(["runs", "auto", "censored cloud", "the gap", "90% bands hold"], rows)


if __name__ == "__main__":
    raise SystemExit(run(main))
