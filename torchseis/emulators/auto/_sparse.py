"""The variational approximation to `Kriging`, for large tables (Titsias 2009)."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchseis.emulators._design import Replicated, leave_groups_out
from torchseis.emulators._expansion import whitening
from torchseis.emulators._posterior import Posterior
from torchseis.emulators.auto._kernel import MaternLayers
from torchseis.emulators.gp._kernels import matern
from torchseis.emulators.gp._kriging import cholesky, forward_solve

_CONSTANT_SPREAD = 10.0
_CHUNK = 8192


class SparseKriging(Posterior):
    """The optimal variational posterior, with the surface summarised by its values at the `inducing` coordinates.

    The plane and the curves are finite already, and stay exact. The cost is linear in the number of points.
    """

    def __init__(self, kernel: MaternLayers, inducing: Tensor, points: Tensor, values: Tensor, noise: Tensor) -> None:
        self.kernel = kernel
        self.points = points
        self.values = values
        self.noise = noise
        self._centres = inducing * kernel.rates
        self._whitening = whitening(self._centres)
        sums = []
        for x, y, variance in self._parts(values):
            basis, missed = self._basis(x)
            sums.append((basis.mT @ (basis / variance[:, None]), basis.mT @ (y / variance), (missed / variance).sum()))
        precision, shift, self._missed = (torch.stack(parts).sum(0) for parts in zip(*sums, strict=True))
        self.root = cholesky(precision + torch.eye(len(precision)).to(precision))
        self._white = forward_solve(self.root, shift[:, None])[:, 0]

    @property
    def coefficients(self) -> Tensor:
        """(1,): the constant."""
        return _CONSTANT_SPREAD * self._weights()[:1]

    def loss(self, restricted: bool = True) -> Tensor:
        """The negative of the collapsed lower bound on the log likelihood. The constant is always integrated out."""
        misfit = (self.values.square() / self.noise).sum() - self._white.square().sum()
        return (misfit + (2 * math.pi * self.noise).log().sum() + self._missed) / 2 + self.root.diagonal().log().sum()

    def mean(self, x: Tensor) -> Tensor:
        weights = self._weights()
        return torch.cat([self._basis(part)[0] @ weights for part in x.split(_CHUNK)])

    def explain(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        """Weights that fit the data and then each of `columns` (n, k), and ΦᵀQΦ (k, k) of those columns."""
        shifts = [self._basis(x)[0].mT @ (y / variance[:, None]) for x, y, variance in self._parts(columns)]
        white = forward_solve(self.root, torch.stack(shifts).sum(0))
        weights = torch.linalg.solve_triangular(self.root.mT, torch.cat([self._white[:, None], white], -1), upper=True)
        return weights, columns.mT @ (columns / self.noise[:, None]) - white.mT @ white

    def fit(self, x: Tensor, weights: Tensor) -> Tensor:
        """(points, 1 + k)."""
        return torch.cat([self._basis(part)[0] @ weights for part in x.split(_CHUNK)])

    def fit_and_variance(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        factor, missed = self._factor(x)
        return factor @ (self.root.mT @ weights), factor.square().sum(-1) + missed

    def variance(self, z: Tensor) -> Tensor:
        factor, missed = self._factor(z)
        return factor.square().sum(-1) + missed

    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        first = self.kernel.split(z)[0]
        second = self.kernel.split(other)[0]
        missed = matern(first, second) - self._surface(first) @ self._surface(second).mT
        return self._factor(z)[0] @ self._factor(other)[0].mT + self.kernel.surface * missed

    def held_out(self, data: Replicated, groups: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and variance at each run, had its group not been observed."""
        factor, missed = (part[data.index] for part in self._factor(self.points))
        spread = (self.noise * data.counts)[data.index, None].sqrt()
        fitted = (data.values - factor @ self._white)[:, None] / spread
        residual, variance = leave_groups_out(factor.div_(spread), fitted, groups)
        return data.values - (residual * spread)[:, 0], variance * spread[:, 0].square() + missed

    def _weights(self) -> Tensor:
        return torch.linalg.solve_triangular(self.root.mT, self._white[:, None], upper=True)[:, 0]

    def _parts(self, values: Tensor) -> Iterator[tuple[Tensor, ...]]:
        """The points, `values` and the noise, a few rows at a time."""
        return zip(*(part.split(_CHUNK) for part in (self.points, values, self.noise)), strict=True)

    def _surface(self, scaled: Tensor) -> Tensor:
        return matern(scaled, self._centres) @ self._whitening

    def _basis(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Features with standard normal weights, and the surface's variance that they miss."""
        scaled, linear = self.kernel.split(x)
        surface = self._surface(scaled)
        basis = torch.cat([linear * self.kernel.weights.sqrt(), surface * self.kernel.surface.sqrt()], -1)
        missed = self.kernel.surface * (1 - surface.square().sum(-1)).clamp_min(0)
        return nn.functional.pad(basis, (1, 0), value=_CONSTANT_SPREAD), missed

    def _factor(self, x: Tensor) -> tuple[Tensor, Tensor]:
        basis, missed = self._basis(x)
        return forward_solve(self.root, basis.mT).mT, missed
