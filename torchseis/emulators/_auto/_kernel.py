"""The default emulator's covariance function."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from torchseis.emulators._kernels import matern


class LayeredKernel(Kernel):
    """A plane, a curve in each coordinate, a Matérn 5/2 surface in all of them, and an offset for each group of runs.

    It works on the rows of `Features`.

    Args:
        rates: (coordinates,), the surface's inverse lengths.
        surface: The surface's variance.
        weights: The variance of the coefficient of each input's and each curve's feature.
        offset: The variance of a group's offset, if runs are grouped.
    """

    graph_size = 2
    """Matrices that autograd keeps, over those of a one-input stationary kernel."""

    def __init__(self, rates: Tensor, surface: Tensor, weights: Tensor, offset: Tensor | None) -> None:
        super().__init__()
        self.rates, self.surface, self.weights, self.offset = rates, surface, weights, offset

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled coordinates, and the features of the plane and the curves."""
        return x[:, : len(self.rates)] * self.rates, x[:, len(self.rates) : -1]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        """With `diag`, `x1` and `x2` are the same points."""
        (scaled1, linear1), (scaled2, linear2), group = self.split(x1), self.split(x2), x1[:, -1]
        if diag:
            return (
                self.surface
                + linear1.square() @ self.weights
                + (0 if self.offset is None else self.offset * (group >= 0))
            )
        total = torch.addmm(self.surface * matern(scaled1, scaled2), linear1 * self.weights, linear2.mT)
        if self.offset is None or not (group >= 0).any():
            return total
        return total + self.offset * ((group[:, None] == x2[:, -1]) & (group[:, None] >= 0))
