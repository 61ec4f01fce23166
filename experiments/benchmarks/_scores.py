"""The benchmarks' scores. docs/benchmarks.md defines each in words.

Demands are in their own units, and NaN is a collapse. Reference runs have the shape (points, runs, EDPs).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

PROBABILITIES = np.linspace(0.005, 0.995, 100)  # at which `w2` compares quantiles
SUITE_PROBABILITIES = (0.16, 0.5, 0.84)


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def w2(quantiles: np.ndarray, reference: np.ndarray) -> float:
    """1000 times the squared 2-Wasserstein distance in ln EDP, over the variance of ln EDP in all the reference runs.

    `quantiles` is (points, PROBABILITIES, EDPs). The result is the mean over points and EDPs.
    """
    shares = []
    for predicted, runs in zip(np.log(quantiles).T, np.log(reference).T, strict=True):
        observed = np.quantile(runs, PROBABILITIES, axis=0, method="hazen")
        shares.append(rms(predicted - observed) ** 2 / runs.var())
    return 1000 * float(np.mean(shares))


def fragility_error(probability: np.ndarray, reference: np.ndarray, threshold: float) -> float:
    """The mean squared error of P(first EDP > threshold), over the variance of the true probability between points."""
    demand = reference[..., 0]
    true = np.mean(np.isnan(demand) | (demand > threshold), axis=1)
    return rms(probability - true) ** 2 / float(true.var())


def correlation_error(draws: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square error of the correlation of ln EDP, over all points and pairs of EDPs."""

    def correlations(demands: np.ndarray) -> np.ndarray:
        logs = np.log(demands)
        standard = (logs - logs.mean(1, keepdims=True)) / logs.std(1, keepdims=True)
        return standard.mT @ standard / logs.shape[1]

    pairs = ~np.eye(reference.shape[-1], dtype=bool)
    return rms((correlations(draws) - correlations(reference))[:, pairs])


def fractions(demand: pd.Series, im: pd.Series, thresholds: Sequence[float]) -> np.ndarray:
    """(thresholds, levels): the share of the runs at each level that exceed."""
    return np.array([(demand.isna() | (demand > threshold)).groupby(im).mean() for threshold in thresholds])


def scored(reference: np.ndarray) -> np.ndarray:
    """Where a fragility curve is judged. Near 0 and 1 every method is right."""
    return (reference > 0.02) & (reference < 0.98)


def fraction_error(probability: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square difference between fragility curves and `fractions`."""
    return rms((probability - reference)[scored(reference)])


def band_coverage(band: np.ndarray, reference: np.ndarray) -> float:
    """The share of the scored points at which a band (2, thresholds, levels) contains the reference."""
    return float(((band[0] <= reference) & (reference <= band[1]))[scored(reference)].mean())


def quantile_error(quantiles: np.ndarray, demands: np.ndarray) -> float:
    """The root mean square error of a suite's quantiles (SUITE_PROBABILITIES, EDPs) of ln EDP, against all its runs."""
    return rms(np.log(quantiles) - np.quantile(np.log(demands), SUITE_PROBABILITIES, axis=0))
