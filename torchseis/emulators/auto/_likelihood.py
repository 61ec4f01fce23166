"""The default emulator's likelihood."""

import math
from collections.abc import Callable
from typing import Self

import torch
from gpytorch.mlls import AddedLossTerm
from gpytorch.priors import NormalPrior
from torch import Tensor

from torchseis.emulators._design import Replicated
from torchseis.emulators.auto._features import Features
from torchseis.emulators.auto._scatter import Scatter
from torchseis.emulators.gp._derived import free_when_unused
from torchseis.emulators.gp._likelihoods import Heteroscedastic
from torchseis.emulators.gp._priors import LogScale, register_raw_prior, unsaved


class ScatterLikelihood(Heteroscedastic):
    """The variance of the warped EDP. At a new point it is what `scatter` gives for the demand there.

    At the runs' distinct points it is `noise` times `relative_noise`, which `scatter` sets between fits of the mean.
    Runs that share a record have their likelihood raised to the power `effective_sample_fraction`, which divides their
    variance. A random effect per record would instead follow each record up to its collapse, and so miss the demand of
    those that have not collapsed.
    """

    relative_noise: Tensor
    effective_sample_fraction: Tensor

    def __init__(self, observed: Replicated, features: Features, variance: Tensor, fraction: Tensor) -> None:
        super().__init__(noise_constraint=_NoiseScale(-math.inf, 10, typical=variance))
        self.noise_covar.double()
        self._observed = observed
        self._shared = [features]  # In a list, so that it is no submodule.
        self.scatter = Scatter(self.coordinates())
        self.register_buffer("relative_noise", torch.ones_like(observed.counts))
        self.register_buffer("effective_sample_fraction", fraction.clone())
        register_raw_prior(self.noise_covar, "noise", unsaved(NormalPrior(0.0, 5.0)))
        free_when_unused(self)

    @property
    def run_noise(self) -> Tensor:
        """(distinct points,): the variance of a run."""
        return self.noise * self.relative_noise

    def coordinates(self) -> Tensor:
        """(runs, coordinates)."""
        features = self._shared[0]
        return features.of_runs(self._observed.points)[:, : features.coordinates][self._observed.index]

    def variance_given(self, z: Tensor, latent: Tensor) -> Tensor:
        if torch.equal(z, self._observed.inputs):
            return (self.run_noise / self.effective_sample_fraction)[self._observed.index]
        coordinates = (z.to(latent) @ self._shared[0].projection).expand(*latent.shape, -1)
        log_noise, _ = self.scatter(self.scatter.features(coordinates.flatten(0, -2), latent.flatten()))
        return log_noise.exp().view_as(latent)

    def tempering(self) -> AddedLossTerm:
        """What raising the likelihood to a power adds to it, besides dividing the variance."""
        return _Term((1 - self.effective_sample_fraction) * (self._observed.counts @ self.run_noise.log()) / 2)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._observed = self._observed.map(fn)
        return super()._apply(fn, recurse)


class _NoiseScale(LogScale):
    """It has a floor, for an EDP that does not scatter."""

    def transform(self, tensor: Tensor) -> Tensor:
        return super().transform(tensor) + self._floor()

    def inverse_transform(self, transformed_tensor: Tensor) -> Tensor:
        return super().inverse_transform(transformed_tensor - self._floor())

    def _floor(self) -> Tensor | float:
        return 1e-6 * self.typical + 1e-9


class _Term(AddedLossTerm):
    def __init__(self, value: Tensor) -> None:
        self._value = value

    def loss(self, *_: Tensor) -> Tensor:
        return self._value
