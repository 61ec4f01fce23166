"""Whether the credible bands hold what they claim, over repeated fits to fresh runs.

    python -m experiments.benchmarks.bands [--model auto] [--quick]

1. The 90% band round a fragility curve should hold the true curve at 85% to 95% of the points where that lies between
   0.02 and 0.98: for a law whose curve is known exactly, and for the built-in building.
2. The exceedance curve from 1000 runs of the building should hold that of 100,000 direct analyses within its band, down
   to a probability of 0.001. Every 1000 of those analyses is fitted in turn, and 85% of the points should be held.
   The direct curve is itself uncertain by 10% at 0.001, so a sharper one is shown beside it.

The direct analyses are kept in the output folder, and a later run uses them again.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

import torchseis
from experiments.benchmarks._limits import Checks, at_least, between, run
from experiments.benchmarks._scores import band_coverage, scored
from torchseis.analysis import exceedance_curve
from torchseis.errors import TorchseisWarning
from torchseis.priors import Priors
from torchseis.simulation import Campaign, Study, simulate

Array = NDArray[np.float64]
PROBABILITIES = np.array([0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
# For each probability, the least share of fits whose band holds the direct curve, and the sharper one. Then the most
# by which the mean of the fits may differ from each, as a share of it.
LEAST_HELD = {"direct": [0.87] * 5 + [0.76, 0.81, 0.76, 0.82], "sharper": [0.87] * 5 + [0.89, 0.86, 0.90, 0.91]}
LARGEST_BIAS = {"direct": [0.04] * 5 + [0.13, 0.13, 0.22, 0.21], "sharper": [0.04] * 5 + [0.07, 0.08, 0.07, 0.05]}
LAW = Priors(
    {
        "sa": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.8},
        "shape": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.35},
        "strength": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.2},
        "correlations": [["sa", "shape", 0.5]],
    }
)


def law(points: pd.DataFrame) -> tuple[Array, Array]:
    """The mean and standard deviation of ln drift: both bend where the structure yields."""
    severity = np.log(points["sa"] / points["strength"]).to_numpy()
    yielded = np.logaddexp(0, 3 * severity) / 3
    mean = np.log(0.01 * points["sa"].to_numpy()) + yielded * (0.2 + 0.6 * np.log(points["shape"].to_numpy()))
    return mean, 0.2 + 0.2 * ndtr(2 * severity)


def law_runs(count: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    points = LAW.sample(count, rng)
    mean, scatter = law(points)
    return points.assign(drift=np.exp(mean + scatter * rng.standard_normal(count)))


def law_curves(thresholds: Array, levels: Array) -> Array:
    laws = [law(LAW.sample(100_000, given={"sa": level})) for level in levels]
    return np.array([[ndtr((mean - np.log(limit)) / scatter).mean() for mean, scatter in laws] for limit in thresholds])


def direct_curves(im: Array, demands: Array, thresholds: Array, levels: Array) -> Array:
    """Local quadratic probit regression of the direct analyses, over a factor of e either side of each level."""

    def at(threshold: float, level: float) -> float:
        x = np.log(im / level)
        near = np.abs(x) < 1
        signed = np.vander(x[near], 3) * np.where(demands[near] > threshold, 1, -1)[:, None]
        weights = 1 - x[near] ** 2
        return float(ndtr(minimize(lambda c: -weights @ log_ndtr(signed @ c) / weights.sum(), np.zeros(3)).x[-1]))

    return np.array([[at(threshold, level) for level in levels] for threshold in thresholds])


def coverage(
    checks: Checks, name: str, fits: list[Any], thresholds: Array, levels: Array, truth: Array, **options: Any
) -> None:
    held, widths = [], []
    for seed, model in enumerate(fits):
        band = torchseis.fragility(model, thresholds=thresholds, levels=levels, seed=seed, **options).band
        held.append(band_coverage(band, truth))
        widths.append((band[1] - band[0])[scored(truth)].mean())
    print(
        f"{name}: the band holds {np.mean(held):.1%} ± {np.std(held, ddof=1) / len(held) ** 0.5:.1%} of "
        f"{scored(truth).sum()} points over {len(fits)} fits, with a mean width of {np.mean(widths):.3f}",
        flush=True,
    )
    checks.add(f"{name}: coverage", np.mean(held), between(0.89, 0.95))


def sharper_curve(direct: pd.DataFrame, model: Any, thresholds: Array, out: Path, workers: int | None) -> Array:
    """A stratified estimate, from analyses of the severest 5% of ten times as many inputs and `direct` for the rest.

    The model only draws the line between the two strata, so its errors leave no bias.
    """
    study = Study.from_yaml("bouc_wen", runs=1, seed=2)
    points, edp = study.priors.sample(10 * len(direct), np.random.default_rng(2)), study.outputs[0]
    severity = [model.predict(table).median[:, 0].numpy() for table in (points, direct)]
    line = np.quantile(severity[0], 0.95)
    with Campaign(study, out, workers=workers) as campaign:
        if not campaign.round:
            campaign.plan(points[severity[0] > line])
        severe = campaign.run()[edp].to_numpy()[1:]  # The first run is the study's own design.
    mild = direct[edp].to_numpy()[severity[1] <= line]
    return (severe[:, None] > thresholds).sum(0) / len(points) + (mild[:, None] > thresholds).sum(0) / len(direct)


def exceedance(
    checks: Checks, fits: list[Any], demands: Array, priors: Priors, sharpen: Callable[[Array], Array]
) -> None:
    direct = PROBABILITIES[len(demands) * PROBABILITIES >= 20]
    thresholds = np.quantile(demands, 1 - direct)
    sharper = sharpen(thresholds)
    found = [exceedance_curve(model, None, thresholds, priors=priors, seed=seed) for seed, model in enumerate(fits)]
    means, (low, high) = np.array([c.probability for c in found]), np.stack([np.asarray(c.band) for c in found], 1)
    held = (low <= direct) & (direct <= high)
    table = {"threshold": thresholds, "direct": direct, "its error": np.sqrt(direct * (1 - direct) / len(demands))}
    table |= {
        "first fit": means[0],
        "low": low[0],
        "high": high[0],
        "mean of fits": means.mean(0),
        "held": held.mean(0),
        "sharper": sharper,
        "sharper held": ((low <= sharper) & (sharper <= high)).mean(0),
    }
    print(pd.DataFrame(table).to_string(index=False, float_format="{:.3g}".format))
    checks.add("Exceedance: points held", held.mean(), at_least(0.87))
    checks.add("Exceedance: fits that hold every point", held.all(-1).mean(), at_least(0.54))
    for name, curve, shares in (("direct", direct, table["held"]), ("sharper", sharper, table["sharper held"])):
        for i, probability in enumerate(direct):
            label, bias = f"The {name} curve at {probability}", LARGEST_BIAS[name][i]
            checks.add(f"{label}: fits that hold it", shares[i], at_least(LEAST_HELD[name][i]))
            checks.add(f"{label}: the fits' mean over it", means[:, i].mean() / curve[i], between(1 - bias, 1 + bias))


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--quick", action="store_true", help="small sizes, which show only that the script runs")
    parser.add_argument("--fits", type=int, help="for each case (default: 40 for fragility, 100 for exceedance)")
    parser.add_argument("--workers", type=int, help="processes for the direct analyses")
    parser.add_argument("--out", type=Path, default=Path("runs/bands"))
    args = checks.parse(parser)
    analyses, runs, fits = (2000, 100, 4) if args.quick else (100_000, 500, 40)
    fits, started = max(4, args.fits or fits), time.process_time()
    warnings.simplefilter("ignore", TorchseisWarning)

    def fitted(table: Callable[[int], pd.DataFrame], count: int, inputs: list[str], edp: str) -> list[Any]:
        options: dict[str, Any] = {"im": inputs[0], "folds": 0, "progress": False}
        return [torchseis.fit(table(seed), inputs, [edp], args.model, **options) for seed in range(count)]

    models = fitted(lambda seed: law_runs(runs, seed), fits, list(LAW.names), "drift")
    thresholds, levels = np.array([0.005, 0.01, 0.03]), np.geomspace(0.25, 4, 20)
    truth = law_curves(thresholds, levels)
    coverage(checks, "Known law, over priors", models, thresholds, levels, truth, priors=LAW)
    coverage(checks, "Known law, over the runs", models, thresholds, levels, truth)

    study = Study.from_yaml("bouc_wen", runs=analyses)
    direct = simulate(study, args.out / f"direct_{analyses}", workers=args.workers)
    inputs, edp = list(study.inputs), study.outputs[0]
    im, demands = direct[inputs[0]].to_numpy(), direct[edp].fillna(np.inf).to_numpy()

    def slices(size: int, count: int) -> list[Any]:
        count = min(count, len(direct) // size)
        return fitted(lambda seed: direct[size * seed : size * (seed + 1)], count, inputs, edp)

    models = slices(runs, fits)
    thresholds, levels = np.array([0.01, 0.02, 0.04]), np.geomspace(*np.quantile(im, [0.02, 0.98]), 20)
    truth = direct_curves(im, demands, thresholds, levels)
    coverage(checks, "Building, over priors", models, thresholds, levels, truth, priors=study.priors)
    coverage(checks, "Building, over the runs", models, thresholds, levels, truth)
    ranking = torchseis.fit(direct, inputs, [edp], "cloud", folds=0, progress=False)
    sharpen = partial(sharper_curve, direct, ranking, out=args.out / f"severe_{analyses}", workers=args.workers)
    exceedance(checks, slices(2 * runs, fits if args.fits or args.quick else 100), demands, study.priors, sharpen)
    print(f"{args.model}; {runs} runs a fragility fit, {2 * runs} an exceedance fit, {len(direct):,} direct analyses.")
    print(f"{time.process_time() - started:.0f} s of CPU in this process.")


if __name__ == "__main__":
    raise SystemExit(run(main))
