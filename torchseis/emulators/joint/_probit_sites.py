"""Expectation propagation for a probit regression with one slope that must be positive."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchseis.distributions import inverse_mills_ratio, normal_cdf
from torchseis.emulators._expansion import Sites

_NODES = 40
_FREEDOM = 4


def probit_sites(signs: Tensor, weight: float) -> Sites:
    """The sites that match the mean and variance of each cavity times Φ(sign · h)."""

    def sites(mean: Tensor, variance: Tensor, precision: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
        cavity = variance / (1 - variance * precision).clamp_min(1e-9)
        centre = cavity * (mean / variance - shift)
        spread = (1 + cavity).sqrt()
        score = signs * centre / spread
        hazard = inverse_mills_ratio(score)
        slope = signs * hazard / spread
        curvature = hazard * (score + hazard) / (1 + cavity)
        kept = 1 - cavity * curvature
        return weight * curvature / kept, weight * (slope + curvature * centre) / kept

    return sites


def positive_site(dispersion: float) -> Sites:
    """The site of a prior on one weight: lognormal about 1, but with Student's heavier tail above it.

    A boundary may be far sharper than expected, and the runs then show it. The site's precision is kept positive.
    """

    def sites(mean: Tensor, variance: Tensor, precision: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
        cavity = (1 / variance - precision).clamp_min(0)
        pull = mean / variance - shift
        logs = torch.linspace(-9, 5, 14001).to(mean)
        values = logs.exp()
        squares = (logs / dispersion).square()
        prior = torch.where(logs < 0, squares, (_FREEDOM + 1) * (squares / _FREEDOM).log1p())
        weights = (pull * values - (cavity * values.square() + prior) / 2).softmax(0)
        centre = weights @ values
        spread = weights @ (values - centre).square() + (1e-3 * centre).square()
        added = (1 / spread - cavity).clamp_min(0)
        return added, centre * (cavity + added) - pull

    return sites


def with_lognormal_slope(mean: Tensor, variance: Tensor, shared: Tensor, slope: Tensor, spread: Tensor) -> Tensor:
    """Φ⁻¹(E[Φ(h)]), where h is normal given a lognormal slope.

    Args:
        mean: (points,), of h.
        variance: (points,), of h.
        shared: (points,), the covariance of h and the slope.
        slope: The slope's mean.
        spread: Its variance.
    """
    nodes, weights = (mean.new_tensor(part) for part in _quadrature())
    log_variance = (spread / slope.square()).log1p()
    moves = slope * (log_variance.sqrt() * nodes - log_variance / 2).expm1()
    rest = (1 + (variance - shared.square() / spread).clamp_min(0)).sqrt()
    side = torch.where(mean > 0, -1.0, 1.0)  # Work in the smaller tail, to avoid rounding error.
    tail = normal_cdf((side / rest)[:, None] * (mean[:, None] + (shared / spread)[:, None] * moves)) @ weights
    return side * torch.special.ndtri(tail.clamp(1e-300, 1 - 1e-16))


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return nodes, weights / weights.sum()
