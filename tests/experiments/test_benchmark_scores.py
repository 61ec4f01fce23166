"""The benchmarks' scores, against known answers and against the code that comes with the frozen cases."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from experiments.benchmarks import _scores
from experiments.benchmarks._buildings import buildings


def test_w2_of_a_shifted_lognormal():
    """A shift of d in ln EDP is a distance of d, and the variance is that of a run: 0.25."""
    runs = np.exp(0.5 * norm.ppf((np.arange(4000) + 0.5) / 4000))[None, :, None]
    quantiles = np.exp(0.1 + 0.5 * norm.ppf(_scores.PROBABILITIES))[None, :, None]
    assert _scores.w2(quantiles, runs) == pytest.approx(1000 * 0.1**2 / 0.25, rel=1e-3)


def test_a_collapse_exceeds_every_threshold():
    runs = np.array([[1, 1, 1, 3], [1, 3, np.nan, np.nan]])[..., None]  # 0.25 and 0.75 exceed 2
    assert _scores.fragility_error(np.array([0.25, 0.5]), runs, 2) == pytest.approx(0.5)
    found = _scores.fractions(pd.Series(runs.ravel()), pd.Series([1] * 4 + [2] * 4), [2, np.inf])
    assert found.tolist() == [[0.25, 0.75], [0, 0.5]]


def test_the_scores_equal_those_of_the_frozen_cases(shared):
    theirs = runpy.run_path(str(shared / "benchmarks/score.py"))
    rng = np.random.default_rng(0)
    runs = np.load(shared / "benchmarks/frame12/replications.npy").astype(float)[:20]
    draws = runs[:, :100] * rng.lognormal(0, 0.2, (20, 100, 6))
    quantiles = np.sort(draws, axis=1)
    assert pytest.approx(theirs["LEVELS"]) == _scores.PROBABILITIES
    assert _scores.w2(quantiles, runs) == pytest.approx(1000 * theirs["wasserstein"](quantiles, runs))
    assert _scores.correlation_error(draws, runs) == pytest.approx(theirs["correlation_error"](draws, runs))
    assert _scores.quantile_error(draws[0, :3], runs[0]) == pytest.approx(theirs["cloud_error"](draws[0, :3], runs[0]))

    runs = np.load(shared / "benchmarks/collapse/replications.npy").astype(float)
    guess = rng.random(len(runs))
    for ours, threshold in ((0.04, 0.04), (np.inf, 1e300)):
        expected = theirs["fragility_error"](guess, runs[..., 0], threshold)
        assert _scores.fragility_error(guess, runs, ours) == pytest.approx(expected)

    for building in buildings("rc_ida", "score") + buildings("rc_ida", "develop"):
        curves = rng.random(building.fractions.shape)
        expected = theirs["stripe_error"](curves, building.table, building.limit)
        assert _scores.fraction_error(curves, building.fractions) == pytest.approx(expected)
        assert np.array_equal(building.random_rows(30, 2), theirs["rows"](building.table, 30, 2))
