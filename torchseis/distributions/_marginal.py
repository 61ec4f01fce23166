"""The distribution of each encoded EDP at each point, taken alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from torchseis.distributions._transforms import count_true, in_transform

_TINY = 1e-300


def normal_cdf(z: Tensor) -> Tensor:
    """Φ(z), keeping its relative accuracy far into the lower tail, which `torch.special.ndtr` does not."""
    return 0.5 * torch.special.erfc(-z / math.sqrt(2))


def normal_log_pdf(z: Tensor) -> Tensor:
    return -0.5 * (z.square() + math.log(2 * math.pi))


def inverse_mills_ratio(z: Tensor) -> Tensor:
    """φ(z)/Φ(z), which stays finite far into the lower tail."""
    return (normal_log_pdf(z) - torch.special.log_ndtr(z)).exp()


class Marginal(ABC):
    """The distribution of each encoded EDP at each point, taken alone. Its batch shape is (points, EDPs).

    Subclass it to give your own emulator another shape of scatter. Define `mean`, `variance`, `log_prob`, `cdf` and
    `sf`, and the other methods follow from those.

    Every method works element by element, and broadcasts its argument against the batch. Arguments are finite. Put
    `torch.enable_grad()` on any cached property, since `sample` may be the first to ask for it, without gradients.
    """

    @property
    @abstractmethod
    def mean(self) -> Tensor:
        """The mean, (points, EDPs)."""

    @property
    @abstractmethod
    def variance(self) -> Tensor:
        """The variance, (points, EDPs)."""

    @abstractmethod
    def log_prob(self, value: Tensor) -> Tensor:
        """The log density.

        Args:
            value: (..., points, EDPs), encoded.

        Returns:
            (..., points, EDPs).
        """

    @abstractmethod
    def cdf(self, value: Tensor) -> Tensor:
        """P(Y ≤ value).

        Args:
            value: (..., points, EDPs), encoded.

        Returns:
            (..., points, EDPs).
        """

    @abstractmethod
    def sf(self, value: Tensor) -> Tensor:
        """P(Y > value), computed so that it stays accurate where it is small.

        Args:
            value: (..., points, EDPs), encoded.

        Returns:
            (..., points, EDPs).
        """

    @property
    def latent(self) -> "Marginal":
        """The distribution on the scale where the emulator's own errors are normal: itself, unless it is warped."""
        return self

    def with_latent(self, latent: "Marginal") -> "Marginal":
        """Replace `latent`, and keep any warp or truncation.

        Args:
            latent: Another distribution on that scale.

        Returns:
            The distribution of the encoded EDPs that it gives.
        """
        return latent

    def select(self, edps: list[int]) -> "Marginal":
        """Keep some of the EDPs.

        Args:
            edps: Their positions on the last axis.

        Returns:
            Their distributions, in that order.
        """
        return _Selected(self, edps)

    def to_normal(self, value: Tensor) -> Tensor:
        """The normal score, Φ⁻¹(F(value)).

        Args:
            value: (..., points, EDPs), encoded.

        Returns:
            (..., points, EDPs).
        """
        below, above = self.cdf(value), self.sf(value)
        lower = below < above
        score = torch.special.ndtri(torch.where(lower, below, above).clamp_min(_TINY))
        return torch.where(lower, score, -score)

    def from_normal(self, score: Tensor) -> Tensor:
        """The quantile at the probability Φ(score). Unless overridden, it is found by Newton's method.

        Args:
            score: (..., points, EDPs), standard normal values.

        Returns:
            (..., points, EDPs), encoded.
        """
        with torch.no_grad():
            mean = self.mean
            spread = self.variance.sqrt()
            # Cantelli's inequality bounds any quantile by the first two moments.
            odds = (normal_cdf(score) / normal_cdf(-score)).sqrt()
            low, high = mean - 1.01 * spread / odds, mean + 1.01 * spread * odds
            value = torch.maximum(torch.minimum(mean + spread * score, high), low)
            last = high - low
            for _ in range(200):
                reached = self.to_normal(value)
                gap = reached - score
                done = (gap.abs() < 1e-11) | (high - low < 1e-13 * spread)
                if not count_true(~done):
                    break
                low, high = torch.where(gap < 0, value, low), torch.where(gap > 0, value, high)
                step = -gap * (normal_log_pdf(reached) - self.log_prob(value)).exp()
                useful = (value + step > low) & (value + step < high) & (step.abs() < 0.75 * last)
                step = torch.where(useful, step, (low + high) / 2 - value)
                value = torch.where(done, value, value + step)
                last = step.abs()
        if not self._differentiated(score):
            return value
        # The implicit function theorem gives derivatives without those of the iteration: one order for each pass.
        value = value.detach()
        slope = (self.log_prob(value) - normal_log_pdf(self.to_normal(value))).exp().detach().clamp_min(_TINY)
        for _ in range(2):
            gap = self.to_normal(value) - score
            value = value - (gap - gap.detach()) / slope
        return value

    def _differentiated(self, score: Tensor) -> bool:
        """Whether a quantile at `score` may be asked for its derivatives."""
        return in_transform() or (torch.is_grad_enabled() and (self.mean.requires_grad or score.requires_grad))

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        """Independent draws.

        Args:
            shape: The shape of the draws at each point.
            generator: A generator on the CPU, or None for torch's global one.

        Returns:
            (*shape, points, EDPs), encoded.
        """
        return self.from_normal(standard_normal(shape + self.latent.mean.shape, self.latent.mean, generator))


class Forwarding(Marginal):
    """A marginal whose functions are those of others, which `_call` reaches by name."""

    @abstractmethod
    def _call(self, method: str, value: Tensor) -> Tensor: ...

    def log_prob(self, value: Tensor) -> Tensor:
        return self._call("log_prob", value)

    def cdf(self, value: Tensor) -> Tensor:
        return self._call("cdf", value)

    def sf(self, value: Tensor) -> Tensor:
        return self._call("sf", value)

    def to_normal(self, value: Tensor) -> Tensor:
        return self._call("to_normal", value)

    def from_normal(self, score: Tensor) -> Tensor:
        return self._call("from_normal", score)


class _Selected(Forwarding):
    """Any marginal, evaluated for every EDP and then cut down."""

    def __init__(self, whole: Marginal, edps: list[int]) -> None:
        self.whole = whole
        self.edps = edps

    @property
    def mean(self) -> Tensor:
        return self.whole.mean[..., self.edps]

    @property
    def variance(self) -> Tensor:
        return self.whole.variance[..., self.edps]

    def _call(self, method: str, value: Tensor) -> Tensor:
        filled = value.new_zeros(torch.broadcast_shapes((*value.shape[:-1], 1), self.whole.mean.shape))
        filled[..., self.edps] = value
        return getattr(self.whole, method)(filled)[..., self.edps]


def standard_normal(shape: torch.Size | tuple[int, ...], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Draws made on the CPU, so that a seed means the same on every device."""
    return torch.randn(shape, dtype=like.dtype, generator=generator).to(like.device)


def paired_normals(count: int, shape: Sequence[int], like: Tensor, generator: torch.Generator) -> Tensor:
    """(count, *shape) standard normals, of which the second half is minus the first."""
    half = standard_normal(((count + 1) // 2, *shape), like, generator)
    return torch.cat([half, -half])[:count]


def symmetric_root(correlation: Tensor) -> Tensor:
    """Independent standard normals times this have that correlation."""
    values, vectors = torch.linalg.eigh(correlation)
    return vectors * values.clamp_min(0).sqrt() @ vectors.mT
