"""Marginals with closed-form quantiles: a normal variable, warped, shifted and scaled."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchseis.distributions._marginal import Marginal, normal_cdf, normal_log_pdf


class Normal(Marginal):
    """The normal distribution. For an EDP that is modelled in logarithms, it makes the EDP lognormal.

    Args:
        location: (points, EDPs), the mean of the encoded EDP.
        scale: Its standard deviation, which broadcasts against `location`.
    """

    def __init__(self, location: Tensor, scale: Tensor) -> None:
        self.location, self.scale = torch.broadcast_tensors(location, scale)

    @property
    def mean(self) -> Tensor:
        return self.location

    @property
    def variance(self) -> Tensor:
        return self.scale.square()

    def select(self, edps: list[int]) -> "Normal":
        return Normal(self.location[..., edps], self.scale[..., edps])

    def to_normal(self, value: Tensor) -> Tensor:
        return (value - self.location) / self.scale

    def from_normal(self, score: Tensor) -> Tensor:
        return self.location + self.scale * score

    def log_prob(self, value: Tensor) -> Tensor:
        return normal_log_pdf(self.to_normal(value)) - self.scale.log()

    def cdf(self, value: Tensor) -> Tensor:
        return normal_cdf(self.to_normal(value))

    def sf(self, value: Tensor) -> Tensor:
        return normal_cdf(-self.to_normal(value))


class Skewed(Normal):
    """The sinh-arcsinh distribution of Jones & Pewsey (2009), with mean `location` and standard deviation `scale`.

    Y is linear in W = sinh(tail · asinh Z + skew). `skew` 0 and `tail` 1 give the normal distribution; a `tail` above 1
    makes both tails heavier. `tail` is (EDPs,).
    """

    def __init__(self, location: Tensor, scale: Tensor, skew: Tensor, tail: Tensor) -> None:
        super().__init__(location, scale)
        self.skew = skew
        self.tail = tail

    def select(self, edps: list[int]) -> "Skewed":
        skew = self.skew.expand_as(self.location)
        tail = self.tail.expand(self.location.shape[-1])
        return Skewed(self.location[..., edps], self.scale[..., edps], skew[..., edps], tail[edps])

    @cached_property
    @torch.enable_grad()
    def _moments(self) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation of W, from E cosh(k · asinh Z) by the trapezoidal rule in asinh Z."""
        nodes = self.tail.new_tensor(np.linspace(-3.5, 3.5, 71))
        weights = normal_log_pdf(nodes.sinh()).exp() * nodes.cosh() * 0.1
        once, twice = ((k * self.tail[..., None] * nodes).cosh() @ weights for k in (1, 2))
        mean = self.skew.sinh() * once
        return mean, (((2 * self.skew).cosh() * twice - 1) / 2 - mean.square()).sqrt()

    def _warped(self, value: Tensor) -> Tensor:
        mean, spread = self._moments
        return mean + spread * super().to_normal(value)

    def to_normal(self, value: Tensor) -> Tensor:
        return ((self._warped(value).asinh() - self.skew) / self.tail).sinh()

    def from_normal(self, score: Tensor) -> Tensor:
        mean, spread = self._moments
        return super().from_normal(((self.tail * score.asinh() + self.skew).sinh() - mean) / spread)

    def log_prob(self, value: Tensor) -> Tensor:
        score = self.to_normal(value)
        stretch = 0.5 * (score.square().log1p() - self._warped(value).square().log1p())
        return normal_log_pdf(score) + stretch + (self._moments[1] / (self.scale * self.tail)).log()


class Perturbed(Marginal):
    """Another marginal, moved by `shift` and stretched about its mean by `factor`."""

    def __init__(self, base: Marginal, shift: Tensor, factor: Tensor) -> None:
        self.base = base
        self.shift = shift
        self.factor = factor

    @cached_property
    @torch.enable_grad()
    def mean(self) -> Tensor:
        return torch.broadcast_tensors(self.base.mean + self.shift, self.factor)[0]

    @property
    def variance(self) -> Tensor:
        return (self.base.variance * self.factor.square()).expand_as(self.mean)

    def select(self, edps: list[int]) -> "Perturbed":
        shift, factor = (each.expand_as(self.mean)[..., edps] for each in (self.shift, self.factor))
        return Perturbed(self.base.select(edps), shift, factor)

    def _back(self, value: Tensor) -> Tensor:
        return self.base.mean + (value - self.mean) / self.factor

    def to_normal(self, value: Tensor) -> Tensor:
        return self.base.to_normal(self._back(value))

    def from_normal(self, score: Tensor) -> Tensor:
        return self.mean + (self.base.from_normal(score) - self.base.mean) * self.factor

    def log_prob(self, value: Tensor) -> Tensor:
        return self.base.log_prob(self._back(value)) - self.factor.log()

    def cdf(self, value: Tensor) -> Tensor:
        return self.base.cdf(self._back(value))

    def sf(self, value: Tensor) -> Tensor:
        return self.base.sf(self._back(value))
