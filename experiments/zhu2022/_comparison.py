"""spce beside cloud analysis, kcde and probit, on the same training sets."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from experiments._output import with_errors
from experiments._strata import stratified
from experiments.zhu2022._examples import Analyses, Size
from torchseis.analysis import fit_probit
from torchseis.emulators import SPCE
from torchseis.errors import InputError

METHODS = ("spce", "spce as published", "cloud", "kcde", "probit")
CHANCES = (0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005)
RARE = (0.1, 0.02, 0.01, 0.002, 0.001)
_LEVELS = (np.arange(50) + 0.5) / 50
_MOST_TESTS, _FEWEST_EXCEEDANCES, _RUNS_IN_A_BIN = 2000, 10, 40


class Fits:
    """Every method, fitted to some runs of the pool. None of them models collapse, so all but probit leave it out."""

    def __init__(self, data: Analyses, runs: pd.DataFrame, inputs: Sequence[str], max_degree: int) -> None:
        self.edp, self.inputs, self.runs = data.example.edp, list(inputs), runs
        priors = data.study.priors if tuple(inputs) == data.study.inputs else None
        standing = runs.loc[np.isfinite(runs[self.edp]), [*inputs, self.edp]]
        models = (SPCE(max_degree), SPCE(max_degree, selection="cross_validation"), "cloud", "kcde")
        self.models = {
            name: torchseis.fit(standing, inputs, [self.edp], model, priors=priors, folds=0, progress=False)
            for name, model in zip(METHODS, models, strict=False)
        }

    def demands(self, points: pd.DataFrame) -> dict[str, Any]:
        return {name: model.predict(points[self.inputs]).aleatory for name, model in self.models.items()}

    def log_quantiles(self, points: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: each.quantile(_LEVELS)[..., 0].log().numpy() for name, each in self.demands(points).items()}

    def fragilities(self, points: pd.DataFrame, limit: float) -> dict[str, np.ndarray]:
        """Each method's P(EDP > limit) at the points; NaN for probit where it has no fit."""
        found = {name: demand.exceedance(limit)[:, 0].numpy() for name, demand in self.demands(points).items()}
        runs = self.runs[self.inputs].assign(**{self.edp: self.runs[self.edp].clip(upper=100 * limit)})
        try:
            probit = fit_probit(runs, self.inputs, edp=self.edp, threshold=limit).probability(points[self.inputs])
        except InputError:
            probit = np.full(len(points), np.nan)
        return found | {"probit": probit}


def errors(fits: Fits, data: Analyses) -> Iterator[tuple[str, str, float]]:
    """The method, the name and the value of each error at the reference points: their equations 16 and 18."""
    logs = np.log(np.where(np.isfinite(data.reference), data.reference, np.nan))
    quantiles = np.nanquantile(logs, _LEVELS, axis=1, method="hazen").T
    for name, predicted in fits.log_quantiles(data.points).items():
        yield name, "w2", np.nanmean((predicted - quantiles) ** 2) / np.nanvar(logs)
    for limit in data.example.thresholds:
        truth = (data.reference > limit).sum(1) / (~np.isnan(data.reference)).sum(1)
        for name, predicted in fits.fragilities(data.points, limit).items():
            yield name, f"fragility_{limit}", np.mean((predicted - truth) ** 2) / (truth.var() or np.nan)


def ranked_probability_score(log_quantiles: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score (CRPS) of each run, from quantiles (runs, 50) at evenly spaced levels."""
    gaps = log_quantiles - logs[:, None]
    return 2 * (((gaps > 0) - _LEVELS) * gaps).mean(1)


def held_out(fits: Fits, data: Analyses) -> Iterator[pd.DataFrame]:
    """Scores that need no replications, for runs of the pool that were not fitted: CRPS, and Brier's score."""
    tests = data.pool.drop(fits.runs.index).tail(_MOST_TESTS)
    standing = tests[np.isfinite(tests[fits.edp])]
    logs = np.log(standing[fits.edp].to_numpy())
    crps = {name: ranked_probability_score(each, logs) for name, each in fits.log_quantiles(standing).items()}
    yield pd.DataFrame(crps).assign(score="crps", run=standing.index)
    for limit in data.example.thresholds:
        chances = pd.DataFrame(fits.fragilities(tests, limit))
        squares = chances.sub((tests[fits.edp] > limit).to_numpy(), axis=0) ** 2
        yield squares.assign(score=f"brier_{limit}", run=tests.index)


def thinned(pool: pd.DataFrame, inputs: Sequence[str], edp: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Inputs and weights that stand for the pool: 1000 each of its most severe hundredth, the next 9%, and the rest."""
    design, logs = np.column_stack([np.log(pool[list(inputs)]), np.ones(len(pool))]), np.log(pool[edp].to_numpy())
    slopes = np.linalg.lstsq(design[np.isfinite(logs)], logs[np.isfinite(logs)], rcond=None)[0]
    chosen = stratified(design @ slopes, (0.01, 0.1), 1000)
    return pool[list(inputs)].iloc[chosen.row], chosen.weight.to_numpy()


def ccdf(fits: Fits, pool: pd.DataFrame) -> pd.DataFrame:
    """Each method's probability of the demands that the runs it did not see exceed with `CHANCES`.

    A chance is left out if those runs would exceed its demand under ten times.
    """
    pool = pool.drop(fits.runs.index)
    chances = np.array([chance for chance in CHANCES if chance * len(pool) >= _FEWEST_EXCEEDANCES])
    demands = np.quantile(pool[fits.edp], 1 - chances, method="lower")
    table = pd.DataFrame({"demand": demands, "reference": chances})[np.isfinite(demands)]
    points, weights = thinned(pool, fits.inputs, fits.edp)
    for name, demand in fits.demands(points).items():
        table[name] = demand.exceedance(table.demand.to_numpy()[:, None, None])[..., 0].numpy() @ weights
    return table.melt(["demand", "reference"], var_name="method", value_name="probability")


def curves(runs: pd.DataFrame, data: Analyses, size: Size) -> Iterator[pd.DataFrame]:
    """Curves against each IM, beside the share of the pool's other runs that fail in each bin that has runs enough."""
    pool = data.pool
    unseen = ~pool.index.isin(runs.index)
    for im in data.example.ims:
        bins = pd.cut(pool[im], np.geomspace(pool[im].quantile(0.3), pool[im].quantile(0.998), size.bins + 1))
        bins = bins.where(bins.map(bins.value_counts()).astype(float) * unseen.mean() >= _RUNS_IN_A_BIN)
        points = pool[[im]].groupby(bins, observed=True).mean().reset_index(drop=True)
        if points.empty:
            continue
        fits = Fits(data, runs, [im], size.max_degree)
        for limit in data.example.thresholds:
            counted = (1.0 * (pool[fits.edp] > limit)).where(unseen).groupby(bins, observed=True).mean().to_numpy()
            about = {"im": im, "threshold": limit, "level": points[im], "reference": counted}
            table = pd.DataFrame(about | fits.fragilities(points, limit))
            yield table.melt(list(about), var_name="method", value_name="probability")


def compare(data: Analyses, size: Size) -> dict[str, pd.DataFrame]:
    """The training sets of one size overlap only if the pool is too small for them all."""
    parts: dict[str, list[pd.DataFrame]] = {"convergence": [], "held_out": [], "ccdf": [], "fragility": []}
    for repeat in range(size.repeats):
        for count in size.runs:
            start = repeat * min(count, len(data.pool) // size.repeats)
            runs = data.pool.iloc[(start + np.arange(count)) % len(data.pool)]
            fits = Fits(data, runs, data.study.inputs, size.max_degree)
            found = {"held_out": list(held_out(fits, data)), "ccdf": [ccdf(fits, data.pool)]}
            if size.points:
                found["convergence"] = [pd.DataFrame(errors(fits, data), columns=["method", "error", "value"])]
            if count == size.example:
                found["fragility"] = list(curves(runs, data, size))
            for name, tables in found.items():
                parts[name] += [table.assign(runs=count, repeat=repeat) for table in tables]
        print(f"Repeat {repeat + 1} of {size.repeats} is done.", flush=True)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items() if tables}


def summarise(tables: dict[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Means over the repeats; for probit, over those in which it has a fit."""

    def by_method(table: pd.DataFrame, keys: list[str], values: pd.Series) -> pd.DataFrame:
        wide = table.assign(value=values).pivot_table("value", [*keys, "repeat"], "method")
        return with_errors(wide.reset_index(), keys, [name for name in METHODS if name in wide])

    if (table := tables.get("convergence")) is not None:
        yield "Errors × 1000", by_method(table, ["error", "runs"], 1000 * table.value)
    by_run = tables["held_out"].groupby(["score", "runs", "run"])[list(METHODS)].mean()
    scale = by_run.cloud.groupby(["score", "runs"]).transform("mean")
    change = 100 * by_run.sub(by_run.cloud, axis=0).div(scale, axis=0)
    yield (
        "Held-out scores above cloud's, in %, with standard errors over the test runs",
        with_errors(change.reset_index(), ["score", "runs"], [name for name in METHODS if name != "cloud"]),
    )
    rare = tables["ccdf"][tables["ccdf"].reference.isin(RARE)]
    yield (
        "P(EDP > δ) over that of the runs that were not fitted",
        by_method(rare, ["runs", "reference"], rare.probability / rare.reference),
    )
    if (table := tables.get("fragility")) is not None:
        gaps = 100 * (table.probability - table.reference).abs()
        yield "The curves' mean gap to the reference, in %", by_method(table, ["im", "threshold"], gaps)
