"""Annual rates from tables in which no run, or only one to three, collapsed.

Each table has 200 runs. Sa is lognormal (median 0.12 g, dispersion 0.85), and the drift is 0.03 Sa with a dispersion of
0.3. The collapse capacity is lognormal with a dispersion of 0.4. In the last kind of table, a drift beyond a given
limit is a collapse too. The figures are medians over the tables: of the rate over the true rate, and of the factor by
which it errs in either direction.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

import torchseis
from experiments.benchmarks._limits import Checks, at_least, at_most, between, run
from experiments.benchmarks._real_tables import italian_hazard
from torchseis.analysis import annual_rate
from torchseis.cli._print import print_table
from torchseis.errors import TorchseisWarning
from torchseis.tables import HazardCurve, read_hazard

RUNS, DRIFT = 200, 0.02
# For each median collapse capacity in g and each collapse limit on the drift, the limits of FIGURES.
FIGURES = ("rate over the truth", "its 90% point over its 10% point", "error factor", "coverage")
LIMITS = {
    (np.inf, None): (between(0.85, 1.18), at_most(2.3), at_most(1.25), at_least(0.88)),
    (0.9, None): (between(0.72, 1.35), at_most(3.2), at_most(1.5), at_least(0.85)),
    (1.5, None): (between(0.5, 2), at_most(7.6), at_most(2.25), at_least(0.85)),
    (0.9, 0.04): (between(0.68, 1.35), at_most(4.0), at_most(1.6), at_least(0.8, target=0.85)),
}


def tables(capacity: float, limit: float | None, count: int) -> Iterator[pd.DataFrame]:
    """The first seeded tables with one to three collapses, or with none if the capacity is infinite."""
    rng = np.random.default_rng(0)
    while count:
        sa = rng.lognormal(np.log(0.12), 0.85, RUNS)
        drift = 0.03 * sa * rng.lognormal(0, 0.3, RUNS)
        collapsed = (sa > capacity * rng.lognormal(0, 0.4, RUNS)) | (drift >= (limit or np.inf))
        if np.isinf(capacity) or 1 <= collapsed.sum() <= 3:
            count -= 1
            yield pd.DataFrame({"sa": sa, "drift": np.where(collapsed, np.nan, drift), "collapsed": collapsed})


def true_rate(hazard: HazardCurve, *curves: tuple[float, float]) -> float:
    """Of passing any of some independent lognormal curves, under a hazard that is a power law between its points."""
    levels, rates = np.log(hazard.levels[hazard.rates > 0]), np.log(hazard.rates[hazard.rates > 0])
    grid = np.linspace(levels[0], levels[-1], 20_001)
    exceeded = np.exp(np.interp(grid, levels, rates))
    fragility = 1 - np.prod([ndtr((np.log(median) - grid) / dispersion) for median, dispersion in curves], 0)
    return float(-np.trapezoid(fragility, exceeded) + fragility[-1] * exceeded[-1])


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 tables of each kind, not 50")
    parser.add_argument("--model", default="auto")
    args = checks.parse(parser)
    warnings.simplefilter("ignore", TorchseisWarning)
    hazard, rows = read_hazard(italian_hazard()), []
    for (capacity, drift_limit), limits in LIMITS.items():
        no_collapse = np.isinf(capacity)
        truth = true_rate(hazard, (capacity, 0.4), ((DRIFT if no_collapse else drift_limit or np.inf) / 0.03, 0.3))
        options = {"collapse_limit": drift_limit, "units": {"sa": "g"}, "folds": 0}
        ratios, covered = [], []
        for table in tables(capacity, drift_limit, 3 if args.quick else 50):
            model = torchseis.fit(table, ["sa"], ["drift"], args.model, "collapsed", **options)
            found = annual_rate(model, hazard, thresholds=[DRIFT if no_collapse else np.inf])
            assert found.interval is not None
            ratios.append(found.rate[0] / truth)
            covered.append(found.interval[0, 0] <= truth <= found.interval[1, 0])
        factor, coverage = np.exp(np.median(np.abs(np.log(ratios)))), np.mean(covered)
        low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
        kind = f"none; drift > {DRIFT}" if no_collapse else f"1 to 3; capacity {capacity} g"
        kind += f"; limit {drift_limit}" if drift_limit else ""
        rows.append([kind, median, f"{low:.2f} to {high:.2f}", factor, coverage])
        for name, value, limit in zip(FIGURES, (median, high / low, factor, coverage), limits, strict=True):
            checks.add(f"{kind}: {name}", value, limit)
    print_table(["collapses", "rate / truth", "10% to 90%", "error factor", "90% cover"], rows)


if __name__ == "__main__":
    raise SystemExit(run(main))
