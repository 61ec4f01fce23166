"""One emulator of a softening building, fitted to 200 runs of a generic suite, against direct analysis at two sites.

The motions are Boore's point source, each times a lognormal factor, so that a site's hazard curve and target follow
exactly from a large sample of them. One site has moderate earthquakes nearby on rock, and the other great ones far off
on soil. The direct analysis runs each of a site's motions at several intensities.
"""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import torchseis
from experiments.benchmarks._limits import Checks, at_least, at_most, between, run
from torchseis.analysis import annual_rate
from torchseis.cli._print import print_table
from torchseis.errors import TorchseisWarning
from torchseis.hazard import HazardCurve
from torchseis.motions import Boore, Record, compute_features
from torchseis.structures import ShearBuilding

PERIOD, LIMIT, RUNS = 0.75, 0.05, 200
IM, FEATURES = f"sa_{PERIOD}", [f"sa_ratio_{PERIOD}", "d5_75"]
BUILDING = ShearBuilding(
    3e5, [1.2e8, 1e8, 0.7e8], height=3.5, yield_drift=0.014, hardening=-0.02, p_delta=True, collapse_drift_ratio=LIMIT
)
# The ranges of the magnitude and of the distance in km, and the share of soil.
GENERIC = (5.5, 8.2), (5, 120), 0.5
SITES = {"near, rock": ((6.0, 6.7), (4, 15), 0.0), "far, soil": ((7.5, 8.1), (40, 90), 1.0)}
EVENTS_A_YEAR, FACTOR_DISPERSION = 0.02, 0.6
WEAKEST, STRONGEST, DIRECT_LEVELS = 0.15, 4.0, 8
# For each emulator and site, the limits of FIGURES.
FIGURES = (
    "rate over the direct one",
    "its 90% point over its 10% point",
    "median error",
    "share of bands that hold it",
)
LIMITS = {
    ("auto", "near, rock"): (between(0.85, 1.2), at_most(1.6), at_most(0.2), at_least(0.73)),
    ("auto", "far, soil"): (between(0.9, 1.1), at_most(1.6), at_most(0.14), at_least(0.83)),
    ("hybrid", "near, rock"): (between(0.93, 1.07), at_most(1.4), at_most(0.09), at_least(0.83)),
    ("hybrid", "far, soil"): (between(0.75, 1.2), at_most(1.5), at_most(0.25, target=0.2), at_least(0.5)),
}


def motions(kind: tuple, count: int, rng: np.random.Generator) -> tuple[list[Record], pd.DataFrame]:
    """Unscaled records, and their features."""
    magnitudes, distances, soil = kind
    records = []
    for number in range(count):
        scenario = {"magnitude": [rng.uniform(*magnitudes)], "distance": [np.exp(rng.uniform(*np.log(distances)))]}
        model = Boore(dt=0.01, site="soil" if rng.random() < soil else "rock")
        records.append(replace(model.simulate(scenario, [rng])[0], name=f"motion{number}"))
    return records, pd.DataFrame(compute_features(records, [IM, *FEATURES]))


def analysed(records: list[Record], features: pd.DataFrame, levels: np.ndarray) -> pd.DataFrame:
    """Each record, scaled to its level."""
    scales = levels / features[IM].to_numpy()
    outcomes = BUILDING.analyse([record.scaled(scale) for record, scale in zip(records, scales, strict=True)])
    collapsed = np.array([outcome.status == "collapsed" for outcome in outcomes])
    drift = np.where(collapsed, np.nan, [outcome.edps.get("max_drift_ratio", np.nan) for outcome in outcomes])
    names = [record.name for record in records]
    return features.assign(**{IM: levels}, record=names, scale=scales, drift=drift, collapsed=collapsed)


@dataclass(frozen=True)
class Site:
    """A site's hazard curve and target, and its annual rate of collapse with the relative standard error of that."""

    hazard: HazardCurve
    target: pd.DataFrame
    rate: float
    error: float

    @classmethod
    def of(cls, runs: pd.DataFrame) -> "Site":
        """From `direct_runs`. A motion has the level s with a density that is normal in ln s, about its own Sa."""
        density = stats.norm.pdf(np.log(runs[IM]), np.log(runs["own"]), FACTOR_DISPERSION)
        step = np.log(STRONGEST / WEAKEST) / DIRECT_LEVELS
        each = (runs["collapsed"] * density * step).groupby(runs["record"]).sum()
        own = runs.drop_duplicates("record")
        centres, logs = np.log(own["own"].to_numpy()), np.log(own[FEATURES].to_numpy())
        levels, rows = np.geomspace(WEAKEST, STRONGEST, 15), []
        rates = EVENTS_A_YEAR * stats.norm.sf(np.log(levels)[:, None], centres, FACTOR_DISPERSION).mean(1)
        for level in levels:
            weights = stats.norm.pdf(np.log(level), centres, FACTOR_DISPERSION)
            covariance = np.cov(logs.T, aweights=weights)
            std = np.sqrt(np.diag(covariance))
            rows.append([level, *np.average(logs, 0, weights), *std, covariance[0, 1] / std.prod()])
        names = [
            IM,
            *(f"{kind}_ln_{name}" for kind in ("mean", "std") for name in FEATURES),
            "_".join(["corr", *FEATURES]),
        ]
        # Motions above the strongest level count as collapses.
        rate = EVENTS_A_YEAR * each.mean() + rates[-1]
        return cls(HazardCurve(levels, rates), pd.DataFrame(rows, columns=names), rate, each.sem() / each.mean())


def direct_runs(kind: tuple, count: int, seed: list[int], path: Path) -> pd.DataFrame:
    """Each of a site's motions at one random level in each of several equal ranges of ln Sa. A file spares a rerun."""
    if not path.exists():
        rng = np.random.default_rng(seed)
        records, features = motions(kind, count, rng)
        shares = (np.arange(DIRECT_LEVELS)[:, None] + rng.random(count)) / DIRECT_LEVELS
        parts = [analysed(records, features, WEAKEST * (STRONGEST / WEAKEST) ** share) for share in shares]
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.concat([part.assign(own=features[IM]) for part in parts]).to_csv(path, index=False)
    return pd.read_csv(path)


def fitted(name: str, runs: int, seed: list[int]) -> torchseis.emulators.Emulator:
    """To one run of each record of a new generic suite, at levels spread evenly in logarithms."""
    rng = np.random.default_rng(seed)
    records, features = motions(GENERIC, runs, rng)
    table = analysed(records, features, WEAKEST * (STRONGEST / WEAKEST) ** ((np.arange(runs) + 0.5) / runs))
    options = {"collapse": "collapsed", "folds": 0, "progress": False}
    if name == "hybrid":
        known = {"records": records, "period": PERIOD, "collapse_limit": LIMIT, "population": table}
        return torchseis.fit(table, [IM], ["drift"], **known, **options)
    return torchseis.fit(table, [IM, *FEATURES], ["drift"], name, im=IM, **options)


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small suite, and 40 motions for each site")
    parser.add_argument("--auto", type=int, default=30, help="how many suites auto is fitted to")
    parser.add_argument("--hybrid", type=int, default=6, help="and hybrid")
    parser.add_argument("--seed", type=int, default=1, help="of the suites; 0 served for development")
    parser.add_argument("--out", type=Path, default=Path("runs/two_sites"), help="keeps the direct analyses")
    args = checks.parse(parser)
    warnings.simplefilter("ignore", TorchseisWarning)
    count, runs = (40, 40) if args.quick else (2000, RUNS)
    sites = {
        name: Site.of(direct_runs(kind, count, [9, number], args.out / f"site{number}_{count}.csv"))
        for number, (name, kind) in enumerate(SITES.items())
    }
    for name, site in sites.items():
        ratio, duration = np.exp(site.target.iloc[7, 1:3])
        print(f"{name}: SaRatio {ratio:.2f}, D5-75 {duration:.1f} s, collapse rate {site.rate:.3g} ± {site.error:.0%}")
    found = []
    for model_name in ("auto", "hybrid"):
        for repeat in range(1 if args.quick else getattr(args, model_name)):
            model = fitted(model_name, runs, [args.seed, repeat])
            for name, site in sites.items():
                options = {"thresholds": [np.inf], "samples": 256}
                result = annual_rate(model, site.hazard, target=site.target, paths=200, **options)
                ignoring = annual_rate(model, site.hazard, paths=0, **options).rate[0]
                assert result.interval is not None and result.fragility.coverage is not None
                held = result.interval[0, 0] <= site.rate <= result.interval[1, 0]
                effective = np.median(result.fragility.coverage.effective_records)
                found.append([model_name, name, result.rate[0] / site.rate, ignoring / site.rate, held, effective])
    rows = []
    for key, part in pd.DataFrame(found).groupby([0, 1], sort=False):
        ratios, ignoring, held, effective = (part[column] for column in range(2, 6))
        error = (ratios - 1).abs().median()
        low, high = ratios.quantile([0.1, 0.9])
        row = [ratios.median(), f"{low:.2f} to {high:.2f}", error, f"{held.sum()} of {len(held)}"]
        rows.append([*key, *row, ignoring.median(), effective.median()])
        figures = ratios.median(), high / low, error, held.mean()
        for name, value, limit in zip(FIGURES, figures, LIMITS[key], strict=True):
            checks.add(f"{', '.join(key)}: {name}", value, limit)
    headings = ["rate / direct", "10% to 90%", "median error", "90% band holds", "ignoring the site", "records"]
    print_table(["emulator", "site", *headings], rows)


if __name__ == "__main__":
    raise SystemExit(run(main))
