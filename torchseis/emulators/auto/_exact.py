"""Exact kriging of further columns beside the data."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchseis.emulators.gp._kriging import Kriging, forward_solve


class ExactKriging(Kriging):
    """`Kriging`, with the methods of `SparseKriging` that fit several columns at once."""

    def explain(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        """Weights that fit the data and then each of `columns` (n, k), and ΦᵀQΦ (k, k) of those columns."""
        white = forward_solve(self.root, torch.cat([self.values[:, None], columns], -1))
        trend = torch.cholesky_solve(self.white_basis.mT @ white, self.trend_root)
        residual = white - self.white_basis @ trend
        return torch.cat([trend, self._back_solve(residual)]), residual[:, 1:].mT @ residual[:, 1:]

    def fit(self, x: Tensor, weights: Tensor) -> Tensor:
        """(points, 1 + k)."""
        return torch.cat([self._fit(part, self.cross(part), weights) for part in self._chunks(x)])

    def fit_and_variance(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        fits = []
        variances = []
        for part in self._chunks(x):
            cross = self.cross(part)
            fits.append(self._fit(part, cross, weights))
            variances.append(self._variance(part, cross))
        return torch.cat(fits), torch.cat(variances)

    def _fit(self, x: Tensor, cross: Tensor, weights: Tensor) -> Tensor:
        trend = len(self.coefficients)
        fitted = self.basis(x) @ weights[:trend] + cross @ weights[trend:]
        return fitted if self.known is None else fitted + pad(self.known(x)[:, None], (0, weights.shape[1] - 1))
