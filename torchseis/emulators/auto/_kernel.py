"""The default emulator's covariance function."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from linear_operator import to_dense
from torch import Tensor

from torchseis.emulators.auto._features import Features
from torchseis.emulators.gp._dense import Covariance, dense
from torchseis.emulators.gp._derived import free_when_unused
from torchseis.emulators.gp._kernels import RadialMatern, matern
from torchseis.emulators.gp._priors import LogScale, parameter, register_standard_prior

_LIMIT = 9
"""No raw parameter counts for more than this many of its prior's standard deviations."""


class LayeredKernel(Kernel):
    """A plane in the encoded inputs, a curve in each coordinate of `Features`, and a surface.

    Every variance is log-normal about a multiple of what the pilot fit found, and every raw parameter is standard
    normal a priori.

    Args:
        features: The map that all EDPs share. The emulator holds its state.
        slope_variances: (inputs,), from the pilot fit.
        residual_variance: Likewise.
        surface: A kernel of the encoded inputs, in place of the Matérn 5/2 kernel of the coordinates.
    """

    slope_variances: Tensor
    residual_variance: Tensor

    def __init__(
        self, features: Features, slope_variances: Tensor, residual_variance: Tensor, surface: Kernel | None
    ) -> None:
        super().__init__()
        self._shared = [features]  # In a list, so that it is no submodule.
        self.built_in = surface is None
        self.surface = _matern_surface(features.coordinates, residual_variance) if surface is None else surface
        self.raw_variances = parameter(0, features.inputs + features.curves + 1)
        self.register_buffer("slope_variances", slope_variances.clone())
        self.register_buffer("residual_variance", residual_variance.clone())
        register_standard_prior(self, "variances")
        free_when_unused(self)

    @property
    def features(self) -> Features:
        return self._shared[0]

    @property
    def variances(self) -> Tensor:
        """That of the coefficient of each input, and of each curve's features."""
        sizes = [self.features.inputs, self.features.curves, 1]
        lines, curves, level = (1.5 * self.raw_variances.clamp(-_LIMIT, _LIMIT)).split(sizes)
        curve = 0.12 * self.residual_variance * (level + curves).exp() / len(curves)
        return self.features.weights(self.slope_variances * lines.exp(), curve)

    @property
    def rates(self) -> Tensor:
        """(coordinates,): the Matérn surface's inverse lengths, or else the typical ones."""
        if self.built_in:
            return self.surface.base_kernel.lengthscale[0].reciprocal()
        count = self.features.coordinates
        return self.slope_variances.new_full((count,), 1 / _typical_length(count))

    def forward(self, z1: Tensor, z2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        sizes = [self.features.coordinates, len(self.variances)]
        coordinates1, linear1 = self.features(z1).split(sizes, -1)
        coordinates2, linear2 = self.features(z2).split(sizes, -1)
        surface = self.surface(*((coordinates1, coordinates2) if self.built_in else (z1, z2)), diag=diag)
        weighted = linear1 * self.variances
        return to_dense(surface) + ((weighted * linear2).sum(-1) if diag else weighted @ linear2.mT)

    def on_features(self) -> Any:
        """The same function of rows of `Features`, at the present hyperparameters."""
        if self.built_in:
            return MaternLayers(self.rates, self.surface.outputscale, self.variances)
        return _OtherLayers(self.features, dense(self.surface), self.variances)


def _typical_length(coordinates: int) -> float:
    return 3 * math.sqrt(coordinates)


def _matern_surface(coordinates: int, residual_variance: Tensor) -> ScaleKernel:
    correlation = RadialMatern(coordinates, LogScale(-_LIMIT, _LIMIT, 0.7, _typical_length(coordinates)))
    scale = LogScale(-_LIMIT, _LIMIT, 1.5, residual_variance / math.e)
    surface = ScaleKernel(correlation, outputscale_constraint=scale).double()
    register_standard_prior(correlation, "lengthscale")
    register_standard_prior(surface, "outputscale")
    return surface


@dataclass(frozen=True)
class MaternLayers:
    """`LayeredKernel` on rows of `Features`.

    Attributes:
        rates: (coordinates,), the surface's inverse lengths.
        surface: The surface's variance.
        weights: The variance of the coefficient of each input's and each curve's feature.
    """

    rates: Tensor
    surface: Tensor
    weights: Tensor

    graph_size = 2
    """Matrices that autograd keeps, over those of a one-input stationary kernel."""

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled coordinates, and the features of the plane and the curves."""
        return x[:, : len(self.rates)] * self.rates, x[:, len(self.rates) :]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
        """With `diag`, `x1` and `x2` are the same points."""
        scaled1, linear1 = self.split(x1)
        if diag:
            return self.surface + linear1.square() @ self.weights
        scaled2, linear2 = self.split(x2)
        return torch.addmm(self.surface * matern(scaled1, scaled2), linear1 * self.weights, linear2.mT)


@dataclass(frozen=True)
class _OtherLayers:
    features: Features
    surface: Covariance
    weights: Tensor

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
        surface = self.surface.forward(self.features.inputs_in(x1), self.features.inputs_in(x2), diag)
        weighted = x1[:, self.features.coordinates :] * self.weights
        linear = x2[:, self.features.coordinates :]
        return surface + ((weighted * linear).sum(-1) if diag else weighted @ linear.mT)
