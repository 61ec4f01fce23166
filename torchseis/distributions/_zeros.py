"""Marginals of EDPs that are often zero, and of EDPs that separate models predict."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchseis.distributions._marginal import Forwarding, Marginal, normal_cdf
from torchseis.schema import ENCODED_ZERO


class OftenZero(Marginal):
    """One EDP, which follows `positive` with the probability Φ(`score`), and is otherwise zero.

    Zero is encoded as `ENCODED_ZERO`, where `log_prob` is the logarithm of its probability. The mean, the variance and
    the latent distribution are those of `positive`.

    Args:
        positive: Its distribution when it is not zero.
        score: (points, 1).
        error: (points, 1), the standard deviation of the emulator's estimate of `score`.
    """

    def __init__(self, positive: Marginal, score: Tensor, error: Tensor) -> None:
        self.positive = positive
        self.score = score
        self.error = error

    @property
    def mean(self) -> Tensor:
        return self.positive.mean

    @property
    def variance(self) -> Tensor:
        return self.positive.variance

    @property
    def latent(self) -> Marginal:
        return self.positive.latent

    def with_latent(self, latent: Marginal) -> "OftenZero":
        return OftenZero(self.positive.with_latent(latent), self.score, self.error)

    def log_prob(self, value: Tensor) -> Tensor:
        zero = value == ENCODED_ZERO
        density = self.positive.log_prob(value.masked_fill(zero, 0)) + torch.special.log_ndtr(self.score)
        return torch.where(zero, torch.special.log_ndtr(-self.score), density)

    def cdf(self, value: Tensor) -> Tensor:
        zero = value == ENCODED_ZERO
        below = torch.where(zero, 0.0, self.positive.cdf(value.masked_fill(zero, 0)))
        return normal_cdf(-self.score) + normal_cdf(self.score) * below

    def sf(self, value: Tensor) -> Tensor:
        zero = value == ENCODED_ZERO
        return normal_cdf(self.score) * torch.where(zero, 1.0, self.positive.sf(value.masked_fill(zero, 0)))

    def from_normal(self, score: Tensor) -> Tensor:
        share = normal_cdf(self.score).clamp_min(1e-300)
        above = normal_cdf(-score) / share
        below = torch.where(score < 0, (normal_cdf(score) - normal_cdf(-self.score)) / share, 1 - above)
        inner = torch.special.ndtri(torch.minimum(above, below).clamp(1e-300, 0.5))
        values = self.positive.from_normal(torch.where(below < above, inner, -inner).clamp_min(-8))
        return values.masked_fill(score <= -self.score, ENCODED_ZERO)


class Joined(Forwarding):
    """Several marginals side by side. `places` says which EDPs each one holds."""

    def __init__(self, parts: Sequence[Marginal], places: Sequence[list[int]]) -> None:
        self.parts = parts
        self.places = places
        flat = [edp for edps in places for edp in edps]
        self._order = sorted(range(len(flat)), key=flat.__getitem__)

    def gathered(self, values: Sequence[Tensor]) -> Tensor:
        """One (..., its EDPs) array for each part, as one (..., EDPs)."""
        shape = torch.broadcast_shapes(*(each.shape[:-1] for each in values))
        whole = [each.expand(*shape, len(edps)) for each, edps in zip(values, self.places, strict=True)]
        return torch.cat(whole, -1)[..., self._order]

    @property
    def mean(self) -> Tensor:
        return self.gathered([part.mean for part in self.parts])

    @property
    def variance(self) -> Tensor:
        return self.gathered([part.variance for part in self.parts])

    @property
    def latent(self) -> "Joined":
        return Joined([part.latent for part in self.parts], self.places)

    def with_latent(self, latent: Marginal) -> "Joined":
        pairs = zip(self.parts, self.places, strict=True)
        return Joined([part.with_latent(latent.select(edps)) for part, edps in pairs], self.places)

    def select(self, edps: list[int]) -> "Joined":
        parts, places = [], []
        for part, own in zip(self.parts, self.places, strict=True):
            if kept := [index for index, edp in enumerate(own) if edp in edps]:
                parts.append(part if len(kept) == len(own) else part.select(kept))
                places.append([edps.index(own[index]) for index in kept])
        return Joined(parts, places)

    def _call(self, method: str, value: Tensor) -> Tensor:
        value = value.expand(torch.broadcast_shapes(value.shape, (1, len(self._order))))
        pairs = zip(self.parts, self.places, strict=True)
        return self.gathered([getattr(part, method)(value[..., edps]) for part, edps in pairs])


class WithZeros(Joined):
    """Marginals of which some may be `OftenZero`."""

    def with_latent(self, latent: Marginal) -> "WithZeros":
        return WithZeros(super().with_latent(latent).parts, self.places)

    def select(self, edps: list[int]) -> "WithZeros":
        chosen = super().select(edps)
        return WithZeros(chosen.parts, chosen.places)

    @property
    def zero_probability(self) -> Tensor:
        """(points, EDPs)."""
        return self._each(lambda part: normal_cdf(-part.score))

    @property
    def error(self) -> Tensor:
        """(points, EDPs): the standard deviation of the estimated probit of being above zero."""
        return self._each(lambda part: part.error)

    def shifted(self, shift: Tensor) -> "WithZeros":
        """With the probits of being above zero higher by `shift` (..., points, EDPs)."""
        parts = [
            OftenZero(part.positive, part.score + shift[..., edps], part.error) if isinstance(part, OftenZero) else part
            for part, edps in zip(self.parts, self.places, strict=True)
        ]
        return WithZeros(parts, self.places)

    def _each(self, value: Callable[[OftenZero], Tensor]) -> Tensor:
        return self.gathered(
            [value(part) if isinstance(part, OftenZero) else torch.zeros_like(part.latent.mean) for part in self.parts]
        )


def above_zero(marginal: Marginal) -> Marginal:
    """Each EDP's distribution, given that it is not zero."""
    if not isinstance(marginal, WithZeros):
        return marginal
    return Joined([part.positive if isinstance(part, OftenZero) else part for part in marginal.parts], marginal.places)
