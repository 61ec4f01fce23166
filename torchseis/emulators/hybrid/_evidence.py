"""How well each response of each cheap model explains each EDP."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torchseis.emulators.hybrid._targets import Targets

_SCATTER = 0.13
_LEAST_SCATTER = 0.05
_SLOPE = 0.1
_TREND = 0.1
_DEGREES = 5.0
_HEADROOM = 0.5


def capped(values: Tensor, limit: Tensor | float) -> Tensor:
    """Logarithms that level off a little above the collapse limit: beyond it, the size adds no information."""
    return values - softplus(values - limit - _HEADROOM, beta=4)


def offsets(responses: Tensor, targets: Targets, row: int) -> Tensor:
    """(models, responses): the median of ln EDP − ln response, for `responses` (models, responses, runs)."""
    known = targets.known[row]
    ordered = (targets.values[row, known] - responses[..., known]).sort(-1).values
    return (ordered[..., (ordered.shape[-1] - 1) // 2] + ordered[..., ordered.shape[-1] // 2]) / 2


def evidence(responses: Tensor, targets: Targets, row: int, trends: Tensor) -> Tensor:
    """(models, responses): the log marginal likelihood, up to a constant, of

        ln EDP = a + (1 + b) ln response + trends · c + Student-t noise,

    with small Gaussian priors on b and c. A collapsed run counts only by how far the model stays below the limit.

    Args:
        responses: (models, responses, runs), their logarithms.
        targets: The runs.
        row: The row of the targets to explain.
        trends: (runs, terms), what else may explain a little.
    """
    limit = targets.limits[row]
    used = targets.known[row] | targets.censored[row]
    values = targets.values[row, used]
    trends = trends[used] - trends[used].mean(0)
    predicted = capped(responses[..., used] + offsets(responses, targets, row)[..., None], limit)
    residuals = values - predicted
    residuals = torch.where(targets.censored[row, used], residuals.clamp_min(0), residuals)
    noise = (0.3 * (values - values.mean()).clamp(-1.5, 1.5)).exp()
    # The symmetric root keeps each whitened residual with its own run, whatever the order of the runs.
    spectrum, vectors = torch.linalg.eigh(noise.diag() + (1 + _TREND**2 * trends @ trends.mT) / _SCATTER**2)
    whiten = vectors * spectrum.rsqrt() @ vectors.mT
    slope = predicted.clamp_max(limit)
    residuals = residuals @ whiten
    slope = (slope - slope.mean(-1, keepdim=True)) @ whiten * (_SLOPE / _SCATTER)
    spread = 1 + slope.square().sum(-1, keepdim=True)
    squares = (residuals - slope * (residuals * slope).sum(-1, keepdim=True) / (spread + spread.sqrt())).square()
    count = len(values) + 2
    weighted = squares
    for _ in range(3):
        variance = (weighted.sum(-1, keepdim=True) + 2 * _LEAST_SCATTER**2) / count
        weighted = (_DEGREES + 1) * squares / (_DEGREES + squares / variance)
    misfit = (_DEGREES + 1) / 2 * (squares / variance / _DEGREES).log1p().sum(-1)
    return -(spread.log() / 2 + count / 2 * variance.log() + _LEAST_SCATTER**2 / variance)[..., 0] - misfit
