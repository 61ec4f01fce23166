"""A normal demand, given that it stayed below a capacity."""

import torch
from torch import Tensor

from torchseis.distributions._location_scale import Normal
from torchseis.distributions._marginal import Forwarding, Marginal, inverse_mills_ratio, normal_cdf, normal_log_pdf

_DEEPEST = -8.0
_FARTHEST = 37.0


class Truncated(Marginal):
    """A normal variable, given that it is below `limit` (EDPs,). An infinite limit leaves it as it is.

    A mean over eight standard deviations above the limit is taken as just that far: it stays below once in 10¹⁵ times.
    """

    def __init__(self, latent: Marginal, limit: Tensor) -> None:
        self._latent = latent
        self.limit = limit
        self.scale = latent.variance.sqrt()
        self.location = torch.minimum(latent.mean, limit.nan_to_num(posinf=1e6) - _DEEPEST * self.scale)
        self.top = ((limit.nan_to_num(posinf=1e6) - self.location) / self.scale).clamp_max(_FARTHEST)
        self.below = normal_cdf(self.top)

    @property
    def latent(self) -> Marginal:
        return self._latent

    def with_latent(self, latent: Marginal) -> "Truncated":
        return Truncated(latent, self.limit)

    def select(self, edps: list[int]) -> "Truncated":
        return Truncated(self._latent.select(edps), self.limit[edps])

    @property
    def mean(self) -> Tensor:
        return self.location - self.scale * inverse_mills_ratio(self.top)

    @property
    def variance(self) -> Tensor:
        hazard = inverse_mills_ratio(self.top)
        return self.scale.square() * (1 - hazard * (hazard + self.top))

    def log_prob(self, value: Tensor) -> Tensor:
        density = normal_log_pdf((value - self.location) / self.scale) - (self.scale * self.below).log()
        return density.masked_fill(value > self.limit, -torch.inf)

    def cdf(self, value: Tensor) -> Tensor:
        return normal_cdf(self._score(value)) / self.below

    def sf(self, value: Tensor) -> Tensor:
        score = self._score(value)
        between = torch.where(score > 0, normal_cdf(-score) - normal_cdf(-self.top), self.below - normal_cdf(score))
        return between / self.below

    def from_normal(self, score: Tensor) -> Tensor:
        lower = normal_cdf(score) * self.below
        upper = normal_cdf(-self.top) + normal_cdf(-score) * self.below
        inner = torch.special.ndtri(torch.minimum(lower, upper).clamp_min(1e-300))
        return self.location + self.scale * torch.where(lower < upper, inner, -inner)

    def _score(self, value: Tensor) -> Tensor:
        return torch.minimum((value - self.location) / self.scale, self.top)


class Surviving(Forwarding):
    """A normal variable, given that it is below a normal capacity with mean `limit` and standard deviation `spread`.

    Both are (EDPs,). The result is nearly normal, and is taken as the normal distribution with its exact mean and
    variance.
    """

    def __init__(self, latent: Marginal, limit: Tensor, spread: Tensor) -> None:
        self._latent = latent
        self.limit = limit
        self.spread = spread
        total = (latent.variance + spread.square()).sqrt()
        top = ((limit.nan_to_num(posinf=1e6) - latent.mean) / total).clamp(-_FARTHEST, _FARTHEST)
        pull = latent.variance / total
        hazard = inverse_mills_ratio(top)
        variance = latent.variance - pull.square() * hazard * (hazard + top)
        self.normal = Normal(latent.mean - pull * hazard, variance.sqrt())

    @property
    def latent(self) -> Marginal:
        return self._latent

    def with_latent(self, latent: Marginal) -> "Surviving":
        return Surviving(latent, self.limit, self.spread)

    def select(self, edps: list[int]) -> "Surviving":
        return Surviving(self._latent.select(edps), self.limit[edps], self.spread[edps])

    @property
    def mean(self) -> Tensor:
        return self.normal.mean

    @property
    def variance(self) -> Tensor:
        return self.normal.variance

    def _call(self, method: str, value: Tensor) -> Tensor:
        return getattr(self.normal, method)(value)
