"""The Gaussian process and the distributions given no collapse, against brute force."""

import numpy as np
import pytest
import torch
from scipy import stats

from torchseis.distributions._bounded import Surviving, Truncated
from torchseis.distributions._location_scale import Normal
from torchseis.emulators.hybrid._correction import Correction, Design, Sites, fit_sites
from torchseis.emulators.hybrid._outcomes import Outcomes
from torchseis.emulators.hybrid._targets import Capacity, Targets

NONE = torch.zeros(1, dtype=torch.float64)


@pytest.fixture
def prior():
    """Nine points of three records, and their covariance written out."""
    rng = np.random.default_rng(0)
    features, scatter, place = 0.3 * rng.normal(size=(9, 4)), rng.uniform(0.1, 0.3, 9), rng.normal(size=(9, 2))
    record = np.arange(9) % 3
    correlation = np.exp(-np.abs(place[:, None] - place).sum(-1)) * (record[:, None] == record)
    parts = rng.normal(0, 0.2, 9)[None], features[None], scatter[None], record, place
    return Design(*map(torch.tensor, parts)), features @ features.T + correlation * np.outer(scatter, scatter)


def test_the_posterior_is_the_conditional_normal(prior):
    design, covariance = prior
    values = torch.linspace(-0.3, 0.4, 5, dtype=torch.float64)[None]
    correction = Correction(design.subset(torch.arange(5)), Sites(values, 0 * values), NONE)
    gain = covariance[5:, :5] @ np.linalg.inv(covariance[:5, :5])
    new = design.subset(torch.arange(5, 9))
    np.testing.assert_allclose(
        correction(new).mean[0], new.mean[0] + gain @ (values - design.mean[:, :5])[0].numpy(), atol=1e-6
    )
    rows = torch.arange(4)[:, None]
    found = Outcomes(correction, new, NONE[0] + 2).covariance(rows, rows)
    np.testing.assert_allclose(found, 4 * (covariance[5:, 5:] - gain @ covariance[:5, 5:]), atol=1e-6)


def test_censored_runs_move_the_posterior_as_rejection_sampling_does(prior):
    design, covariance = prior
    censored = torch.tensor([[False, False, True, True, True]])
    values = torch.tensor([[0.1, -0.2, 0.2, 0.2, 0.2]], dtype=torch.float64)
    targets = Targets(values, ~censored, censored, NONE, torch.tensor([True]), Capacity(0, [0], 0.2))
    runs = design.subset(torch.arange(5))
    found = Correction(runs, fit_sites(runs, targets, NONE), NONE)(design.subset(torch.arange(5, 9)))
    gain = covariance[2:, :2] @ np.linalg.inv(covariance[:2, :2])
    mean = design.mean[0, 2:].numpy() + gain @ (values - runs.mean)[0, :2].numpy()
    draws = np.random.default_rng(1).multivariate_normal(
        mean, covariance[2:, 2:] - gain @ covariance[:2, 2:], 2_000_000
    )
    kept = draws[(draws[:, :3] > 0.2).all(1), 3:]
    assert len(kept) > 10_000 and np.abs(kept.mean(0) - mean[3:]).max() > 0.1
    np.testing.assert_allclose(found.mean[0], kept.mean(0), atol=0.015)
    np.testing.assert_allclose(found.variance[0].sqrt(), kept.std(0), rtol=0.03)


def test_the_truncated_normal_is_scipys():
    mean, scale = torch.tensor([[-3.0, 0], [0.2, 0], [2.0, 0]]).double(), torch.tensor(0.4).double()
    law = Truncated(Normal(mean, scale), torch.tensor([0.5, np.inf]).double())
    exact = stats.truncnorm(-np.inf, (np.array([0.5, np.inf]) - mean.numpy()) / 0.4, mean.numpy(), 0.4)
    value = torch.tensor(0.3).double()
    pairs = [(law.mean, exact.mean()), (law.variance, exact.var()), (law.log_prob(value), exact.logpdf(0.3))]
    pairs += [(law.cdf(value), exact.cdf(0.3)), (law.sf(value), exact.sf(0.3))]
    pairs += [(law.from_normal(value * 0 + score), exact.ppf(stats.norm.cdf(score))) for score in (-3, 0, 3)]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)
    assert not law.sf(value + 1)[:, 0].any()


def test_a_demand_below_a_random_capacity_has_the_sampled_moments():
    demand, capacity = np.random.default_rng(0).normal([0.3, 0.4], [0.2, 0.1], (1_000_000, 2)).T
    law = Surviving(Normal(torch.tensor([[0.3]]), torch.tensor(0.2)), torch.tensor([0.4]), torch.tensor([0.1]))
    kept = demand[demand < capacity]
    assert (float(law.mean), float(law.variance)) == pytest.approx((kept.mean(), kept.var()), rel=0.005)
