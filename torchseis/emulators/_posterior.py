"""An emulator's uncertainty about a latent function, jointly over points.

Sample paths and the value of a further analysis both follow from the posterior covariance alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor


class Posterior(ABC):
    """The normal error of an estimated function of the encoded inputs, jointly over points.

    Subclass it, or use `LinearPosterior`, to give the `Latents` of your own emulator.
    """

    @abstractmethod
    def variance(self, z: Tensor) -> Tensor:
        """The variance of the error.

        Args:
            z: (points, varying inputs), encoded.

        Returns:
            (points,).
        """

    @abstractmethod
    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        """The covariance of the errors at two sets of points.

        Args:
            z: (points, varying inputs), encoded.
            other: (others, varying inputs), encoded.

        Returns:
            (points, others).
        """

    def against(self, anchors: Tensor, weights: Tensor) -> Callable[[Tensor], Tensor]:
        """Prepare the covariance with some fixed weighted sums. Override it to do the shared work only once.

        Args:
            anchors: (anchors, varying inputs), encoded.
            weights: (anchors, sums).

        Returns:
            The function from `z` to `covariance(z, anchors) @ weights`, which is (points, sums).
        """
        return lambda z: self.covariance(z, anchors) @ weights


class LinearPosterior(Posterior):
    """An error `features(z) @ ξ`, where ξ holds k independent standard normal variables.

    Args:
        features: Maps encoded points (points, varying inputs) to (points, k).
    """

    def __init__(self, features: Callable[[Tensor], Tensor]) -> None:
        self.features = features

    @classmethod
    def constant(cls, variance: float) -> "LinearPosterior":
        """One error that every point shares, such as that of a constant scatter.

        Args:
            variance: Its variance.

        Returns:
            The posterior.
        """
        return cls(lambda z: z.new_full((len(z), 1), variance**0.5))

    def variance(self, z: Tensor) -> Tensor:
        return self.features(z).square().sum(-1)

    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        return self.features(z) @ self.features(other).mT

    def against(self, anchors: Tensor, weights: Tensor) -> Callable[[Tensor], Tensor]:
        coefficients = self.features(anchors).mT @ weights
        return lambda z: self.features(z) @ coefficients


class SumPosterior(Posterior):
    """The error of Σ aₖ fₖ, for independent errors in the fₖ. `terms` holds the pairs (aₖ, posterior of fₖ)."""

    def __init__(self, terms: Sequence[tuple[float, Posterior]]) -> None:
        self.terms = terms

    def variance(self, z: Tensor) -> Tensor:
        return torch.stack([factor**2 * term.variance(z) for factor, term in self.terms]).sum(0)

    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        return torch.stack([factor**2 * term.covariance(z, other) for factor, term in self.terms]).sum(0)

    def against(self, anchors: Tensor, weights: Tensor) -> Callable[[Tensor], Tensor]:
        parts = [term.against(anchors, factor**2 * weights) for factor, term in self.terms]
        return lambda z: sum((part(z) for part in parts[1:]), parts[0](z))


class MappedPosterior(Posterior):
    """The posterior of a function of `features(z)`."""

    def __init__(self, inner: Posterior, features: Callable[[Tensor], Tensor]) -> None:
        self.inner = inner
        self.features = features

    def variance(self, z: Tensor) -> Tensor:
        return self.inner.variance(self.features(z))

    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        x = self.features(z)
        return self.inner.covariance(x, x if other is z else self.features(other))

    def against(self, anchors: Tensor, weights: Tensor) -> Callable[[Tensor], Tensor]:
        inner = self.inner.against(self.features(anchors), weights)
        return lambda z: inner(self.features(z))


class Latents(NamedTuple):
    """The emulator's own uncertainty about one EDP, on the scale of `Marginal.latent`.

    Attributes:
        location: The error of the mean. Its variance is the square of `Uncertainty.location`.
        log_scale: The error of the logarithm of the standard deviation. Its variance is the square of
            `Uncertainty.log_scale`.
    """

    location: Posterior
    log_scale: Posterior


class Errors(NamedTuple):
    """`Latents`, in parts that are independent of each other.

    Attributes:
        apart: The errors that the mean and the log standard deviation each have alone.
        shared: Maps points to (2, points, k): what each of k standard normals adds to the two. None if nothing does.
    """

    apart: Latents
    shared: Callable[[Tensor], Tensor] | None = None

    @property
    def marginal(self) -> Latents:
        if (shared := self.shared) is None:
            return self.apart
        added = LinearPosterior(lambda z: shared(z)[0]), LinearPosterior(lambda z: shared(z)[1])
        return Latents(*(SumPosterior([(1, own), (1, more)]) for own, more in zip(self.apart, added, strict=True)))
