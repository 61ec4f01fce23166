"""bea beside cloud analysis, on many tables drawn from each pseudo-reality (their section 5)."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from experiments._output import with_errors
from experiments.minas2018._realities import REALITIES, Realities
from torchseis.emulators import BayesianKriging

SHARES, SAMPLINGS = (1.0, 0.75, 0.5), ("stratified", "random")
FORMS = {"bea": BayesianKriging(), "bea as published": BayesianKriging(nugget="variogram")}
COVARIANCES = ("matern", "spherical", "cubic", "exponential", "cauchy", "gneiting", "circular", "pure_nugget")
# Each is the percentage by which a score is below cloud's.
GAINS = {
    "gain_on_own_runs": "own",
    "gain_on_fresh_runs": "fresh",
    "gain_in_logs_on_own_runs": "own_logs",
    "gain_in_logs_on_fresh_runs": "fresh_logs",
    "gain_in_length": "length",
}
SCORES = [*GAINS, "coverage"]


def scores(demand: Any, curves: np.ndarray, logs: np.ndarray, scatter: float) -> pd.DataFrame:
    """A row for each table. Fresh runs are at the same IMs, and their scores are exact expectations.

    The squared errors and the intervals' length are of the drift itself (their equations 8 and 9). The few strongest
    records then count most, so the squared errors of its logarithm are given too.
    """
    mean = demand.aleatory.median.log().numpy()
    low, high = demand.quantile([0.025, 0.975]).log().numpy().swapaxes(0, 1)
    expected = np.exp(curves + scatter**2 / 2)
    found = {
        "own": ((np.exp(mean) - np.exp(logs)) ** 2).mean(0),
        "fresh": ((np.exp(mean) - expected) ** 2 + expected**2 * np.expm1(scatter**2)).mean(0),
        "own_logs": ((mean - logs) ** 2).mean(0),
        "fresh_logs": ((mean - curves) ** 2).mean(0) + scatter**2,
        "length": (np.exp(high) - np.exp(low)).mean(0),
        "coverage": (ndtr((high - curves) / scatter) - ndtr((low - curves) / scatter)).mean(0),
    }
    return pd.DataFrame(found)


def compare(
    base: Realities, models: dict[str, Any], designs: int, tables: int, realities: tuple[str, ...] = REALITIES
) -> pd.DataFrame:
    """The percentage by which each model's mean squared error is below cloud's, with stratified sampling.

    Each design has its own tables, and standard errors are over the designs.
    """
    rng, parts = np.random.default_rng(0), []
    for _, share in itertools.product(range(designs), SHARES):
        names, curves, logs = base.tables(list(realities), tables, rng)
        rows = base.sample(round(share * len(base.im)), "stratified", rng)
        found = {
            name: scores(base.predict(model, logs, rows), curves, logs, base.scatter).groupby(names).mean()
            for name, model in (models | {"cloud": "cloud"}).items()
        }
        for name in models:
            gains = 100 * (1 - found[name] / found["cloud"])
            part = found[name].assign(**{gain: gains[score] for gain, score in GAINS.items()})
            parts.append(part.rename_axis("reality").reset_index().assign(model=name, share=share, runs=len(rows)))
    return with_errors(pd.concat(parts), ["model", "reality", "share", "runs"], SCORES)


def by_covariance(base: Realities, designs: int, tables: int) -> pd.DataFrame:
    """Their section 5.5."""
    models = {kind: BayesianKriging(covariance=kind) for kind in ("gaussian", *COVARIANCES)}
    return compare(base, models, designs, tables, ("3",)).rename(columns={"model": "covariance"})


def falls(curves: np.ndarray) -> np.ndarray:
    """Whether each column of log medians, in order of IM, falls by over 0.1% anywhere."""
    return (np.maximum.accumulate(curves) - curves).max(0) > 1e-3


def falling(base: Realities, designs: int, tables: int) -> pd.DataFrame:
    """The percentage of medians that fall (their section 5.4), with standard errors over the designs."""
    rng, parts = np.random.default_rng(2), []
    for design in range(designs):
        logs = base.tables(["1", "2", "3"], tables, rng)[2]
        for share, sampling in itertools.product(SHARES[1:], SAMPLINGS):
            rows = base.sample(round(share * len(base.im)), sampling, rng)
            for name, model in FORMS.items():
                fell = falls(base.predict(model, logs, rows).aleatory.median.log().numpy())
                parts.append((name, len(rows), design, sampling, 100 * fell.mean()))
    found = pd.DataFrame(parts, columns=["model", "runs", "design", "sampling", "percent"])
    each = found.pivot_table("percent", ["model", "runs", "design"], "sampling")
    each["difference"] = each.stratified - each.random
    return with_errors(each.reset_index(), ["model", "runs"], list(each))
