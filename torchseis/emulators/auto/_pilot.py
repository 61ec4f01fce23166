"""A first, linear fit, which sets the scale of the default emulator's priors."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Pilot:
    """Bayesian linear regression of every EDP.

    Attributes:
        slopes: (inputs, EDPs).
        slope_variances: (inputs, EDPs), their prior variances: tiny for an input that seems to do nothing.
        residuals: (runs, EDPs).
        noise: (EDPs,), the residual variance.
        effective_sample_fraction: (EDPs,), the share of an independent run's information that a run has. It is below 1
            if the errors of a group's runs are correlated.
    """

    slopes: Tensor
    slope_variances: Tensor
    residuals: Tensor
    noise: Tensor
    effective_sample_fraction: Tensor

    @classmethod
    def fit(cls, z: Tensor, y: Tensor, groups: Tensor) -> "Pilot":
        z = z - z.mean(0)
        y = y - y.mean(0)
        slopes, common, noise = _ridge(z, y)
        fraction = effective_sample_fraction(y - z @ slopes, groups)
        common = common.clamp_min(0.1 / z.shape[1])
        columns = zip(y.T @ z, common, noise / fraction, strict=True)
        slopes, variances = torch.stack([_relevance(z.mT @ z, *column) for column in columns], -1)
        # With few runs for each input, which inputs seem to matter is mostly chance.
        power = 1 / (1 + (8 * z.shape[1] / (len(z) * fraction)).square())
        return cls(slopes, common * (variances / common) ** power, y - z @ slopes, noise, fraction)


def _ridge(z: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The slopes, their common prior variance and the residual variance, at the penalty of greatest evidence."""
    left, singular, right = torch.linalg.svd(z, full_matrices=False)
    along = left.mT @ y
    penalties = torch.logspace(-4, 3, 36).to(z)[:, None]
    kept = singular.square() / (singular.square() + penalties)
    squares = (y.square().sum(0) - kept @ along.square()).clamp_min(1e-8)
    cost = (len(z) - 1) * squares.log() + (singular.square() / penalties).log1p().sum(-1, keepdim=True)
    best = cost.argmin(0)
    noise = squares.gather(0, best[None])[0] / (len(z) - 1)
    return right.mT @ ((singular / (singular.square() + penalties[best])).mT * along), noise / penalties[best, 0], noise


def _relevance(gram: Tensor, along: Tensor, common: Tensor, noise: Tensor) -> Tensor:
    """Slopes and a prior variance for each, after a few steps of EM from the common one (Tipping 2001).

    Stopping early drops no input, and gives similar variances to those that the data cannot tell apart.
    """
    variances = common.expand_as(along)
    for _ in range(10):
        covariance = torch.linalg.inv(gram / noise + torch.diag(1 / variances))
        slopes = covariance @ along / noise
        variances = slopes.square() + covariance.diagonal().clamp_min(1e-14)
    return torch.stack([slopes, variances])


def effective_sample_fraction(residuals: Tensor, groups: Tensor) -> Tensor:
    """(EDPs,): one over Kish's design effect, from the residuals' correlation within groups."""
    _, group, sizes = groups.unique(return_inverse=True, return_counts=True)
    totals = residuals.new_zeros(len(sizes), residuals.shape[1]).index_add(0, group, residuals)
    effect = totals.square().sum(0) / residuals.square().sum(0).clamp_min(1e-300)
    return torch.ones_like(effect) if len(sizes) == len(groups) else 1 / effect.clamp(1, max(1, len(groups) / 3))
