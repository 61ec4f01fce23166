"""`Demand` against the closed forms of a correlated lognormal distribution with collapse."""

import numpy as np
import pytest
import torch
from scipy import stats

from torchseis.distributions import Demand
from torchseis.distributions._prediction import Prediction, Probit
from torchseis.errors import InputError
from torchseis.schema import Column

MEAN, NOISE = np.array([[0.0, 1], [-1, 0.5], [2, 0]]), np.array([[1, 0.25], [0.5, 1], [0.1, 2]])
SCALE, CENTRE = np.array([0.5, 2.0]), np.array([-4.0, 3.0])
COLLAPSE = stats.norm.cdf(np.array([-2.0, 0, 1]) / np.sqrt(1.25))
# The first EDP is modelled in logarithms and the second is not.
LOCATION, SPREAD = CENTRE + SCALE * MEAN, SCALE * np.sqrt(NOISE + 0.04)


@pytest.fixture
def demand():
    columns = [Column("drift", "m", True, 0, 1, -4.0, 0.5), Column("offset", "", False, 0, 1, 3.0, 2.0)]
    mean, noise, pooled = (
        torch.tensor(MEAN),
        torch.tensor(NOISE),
        torch.tensor([[1, 0.6], [0.6, 1]], dtype=torch.float64),
    )
    prediction = Prediction.gaussian(mean, torch.full_like(mean, 0.04), noise, torch.full_like(mean, 0.01))
    collapse = Probit(mean.new_tensor([-2.0, 0, 1]), mean.new_full((3,), 0.5))
    return Demand(columns, prediction, torch.zeros(3, dtype=torch.bool), lambda _: pooled, collapse)


def test_a_collapse_exceeds_every_threshold(demand):
    standing = stats.norm.sf([np.log(0.02), -1.0], LOCATION, SPREAD)
    np.testing.assert_allclose(demand.exceedance([0.02, -1.0]), COLLAPSE[:, None] + (1 - COLLAPSE[:, None]) * standing)
    np.testing.assert_allclose(demand.exceedance(np.inf), np.c_[COLLAPSE, COLLAPSE])
    np.testing.assert_allclose(demand.exceedance(0)[:, 0], 1)
    np.testing.assert_allclose(demand.cdf([0.02, -1.0]), 1 - demand.exceedance([0.02, -1.0]), atol=1e-15)


def test_quantiles_are_given_no_collapse(demand):
    expected = stats.norm.ppf(0.84, LOCATION, SPREAD)
    np.testing.assert_allclose(demand.quantile([0.84])[:, 0], np.c_[np.exp(expected[:, 0]), expected[:, 1]])


def test_joint_density_is_in_the_tables_units(demand):
    covariance = np.outer(SPREAD[1], SPREAD[1]) * [[1, 0.6], [0.6, 1]]
    standing = stats.multivariate_normal(LOCATION[1], covariance).logpdf([np.log(0.02), 1.0]) - np.log(0.02)
    found = demand.log_prob([[np.inf, np.inf], [0.02, 1.0], [-1.0, 0.0]])
    np.testing.assert_allclose(found, [np.log(COLLAPSE[0]), np.log(0.5) + standing, -np.inf])


def test_samples_collapse_whole_and_correlate(demand):
    draws = demand.sample((20_000,), seed=0)
    assert torch.equal(draws[..., 0].isinf(), draws[..., 1].isinf())
    np.testing.assert_allclose(draws[..., 0].isposinf().double().mean(0), COLLAPSE, atol=0.012)
    standing = draws[draws[:, 0, 0].isfinite(), 0]
    assert np.corrcoef(standing[:, 0].log(), standing[:, 1])[0, 1] == pytest.approx(0.6, abs=0.02)


def test_aleatory_and_epistemic_stay_apart(demand):
    np.testing.assert_allclose(demand.aleatory_std, SCALE * np.sqrt(NOISE))
    np.testing.assert_allclose(demand.epistemic_std, np.broadcast_to(0.2 * SCALE, (3, 2)))
    np.testing.assert_allclose(
        demand.aleatory.quantile(0.9)[:, 0, 1], stats.norm.ppf(0.9, LOCATION, demand.aleatory_std)[:, 1]
    )
    np.testing.assert_allclose(demand.collapse_interval(0.9)[1], stats.norm.cdf(stats.norm.ppf([0.05, 0.95], 0, 0.5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.quantile([95]), "strictly between 0 and 1"),
        (lambda d: d.exceedance([1, 2, 3]), r"shape \(3,\), which does not fit"),
        (lambda d: d.exceedance(np.nan), "must not be NaN"),
        (lambda d: d.exceedance("high"), "must be numeric"),
        (lambda d: d.sample((10**9,)), "at most 500,000,000"),
    ],
)
def test_bad_arguments_are_refused(demand, call, message):
    with pytest.raises(InputError, match=message):
        call(demand)
