"""A second estimate of the EDPs' means, from one Gaussian process that they all share."""

from typing import Any

import torch
from torch import Tensor, nn

from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.gp._kernels import matern

_RATE = 0.15  # The root sum of squares of the inverse lengths.
_PLANE = 0.02  # The variance of the plane, over that of the surface.
_ROUNDS = 2
_FOLDS = 4
_MOST_SHARE = 0.5
_ALL = slice(None)


class SharedMean(nn.Module):
    """The principal components of the EDPs' scatter, each a Gaussian process with the same kernel and its own variance.

    One record moves all the EDPs together, so their differences scatter little, and show which combinations of the
    inputs matter. The kernel's distance is the mean square of the components' gradients, found in turn with the fit.

    Attributes:
        share: How far each EDP's own mean moves towards this one. The held-out runs choose it.
        held_out: (runs, EDPs), the mean at each run without it, under a distance that was found without it too.
    """

    z: Tensor
    rates: Tensor
    weights: Tensor
    held_out: Tensor
    share: Tensor

    def __init__(self, runs: Runs) -> None:
        super().__init__()
        inputs = runs.z.shape[1]
        self.register_buffer("z", runs.z, persistent=False)
        self.register_buffer("rates", runs.z.new_zeros(inputs, inputs))
        self.register_buffer("weights", torch.zeros_like(runs.y))
        self.register_buffer("held_out", torch.zeros_like(runs.y))
        self.register_buffer("share", runs.y.new_zeros(()))

    @staticmethod
    def suits(runs: Runs) -> bool:
        """It needs EDPs to compare, inputs to combine, and independent runs, whose cube is its cost."""
        count, inputs = runs.z.shape
        return runs.y.shape[1] >= 3 and 5 <= inputs <= 20 and 200 <= count <= 1000 and not runs.grouped

    def blended(self, columns: Tensor, edps: list[int], z: Tensor | None = None) -> Tensor:
        """`columns` (k, points, EDPs) with their first, the mean, moved: at `z`, or else at each run without it."""
        mean = self.held_out[:, edps] if z is None else self._covariance(z) @ self.weights[:, edps]
        return torch.cat([columns[0].lerp(mean, self.share)[None], columns[1:]])

    def stage(self, y: Tensor, own: Tensor, noise: Tensor) -> Stage:
        """From the warped EDPs, their own held-out means and their noise variances, all (runs, EDPs)."""

        def fit() -> Tensor:
            root = (-noise.log().mean(-1, keepdim=True) / 2).exp()
            root /= root.mean()
            sizes, axes = torch.linalg.eigh(torch.cov(((y - own) * root).mT))
            # An EDP that is there twice gives an axis with no scatter and no mean. One with no scatter alone must stay.
            axes = axes[:, (sizes > 1e-6 * sizes[-1]) | ((y @ axes).square().mean(0) > 1e-6)]
            components = y @ axes
            # The distance has so many terms that it would flatter the errors of the runs that it was found from.
            folds = torch.arange(len(y), device=y.device) % _FOLDS
            for held in folds == folds.unique()[:, None]:
                self._find_rates(components, root, ~held)
                self.held_out[held] = (y - self._solve(components, root)[1] @ axes.mT)[held]
            self._find_rates(components, root, _ALL)
            self.weights.copy_(self._solve(components, root)[0] @ axes.mT)
            gap = self.held_out - own
            share = (gap * (y - own) / noise).sum() / (gap.square() / noise).sum()
            self.share.copy_(share.nan_to_num(0).clamp(0, _MOST_SHARE))
            return ((y - own - self.share * gap).square() / noise).mean() / 2

        return Stage("shared mean", [self.rates, self.weights, self.held_out, self.share], fit, None, epochs=1)

    def _find_rates(self, y: Tensor, root: Tensor, rows: Tensor | slice) -> None:
        self.rates.copy_(_RATE * torch.eye(len(self.rates)).to(y) / len(self.rates) ** 0.5)
        for _ in range(_ROUNDS):
            self.rates.copy_(self._rates_from(self._solve(y[rows], root[rows], rows)[0], rows))

    def _covariance(self, z: Tensor, rows: Tensor | slice = _ALL) -> Tensor:
        return matern(z @ self.rates, self.z[rows] @ self.rates) + _PLANE * (1 + z @ self.z[rows].mT / z.shape[1])

    def _solve(self, y: Tensor, root: Tensor, rows: Tensor | slice = _ALL) -> tuple[Tensor, Tensor]:
        """The kriging weights and held-out errors of each column, at the variance of greatest evidence.

        `root` (runs, 1) is in inverse proportion to each run's scatter.
        """
        values, vectors = torch.linalg.eigh(self._covariance(self.z[rows], rows) * root * root.mT)
        along = vectors.mT @ (y * root)
        variances = torch.logspace(-2, 4, 50).to(y)
        kept = 1 / (1 + values.clamp_min(0)[:, None] * variances)
        best = (len(y) * (kept.mT @ along.square()).log() - kept.log().sum(0)[:, None]).argmin(0)
        residuals = vectors @ (along * kept[:, best])
        return root * residuals * variances[best], residuals / root / (vectors.square() @ kept[:, best])

    def _rates_from(self, weights: Tensor, rows: Tensor | slice) -> Tensor:
        """A root of the mean outer product of the surfaces' gradients, in which every component counts alike."""
        x = self.z[rows] @ self.rates
        distance = 5**0.5 * torch.cdist(x, x)
        slopes = (1 + distance) * (-distance).exp()
        total = torch.zeros_like(self.rates)
        for column in weights.mT:
            gradients = ((slopes @ column)[:, None] * x - slopes @ (column[:, None] * x)) @ self.rates.mT
            square = torch.cov(gradients.mT)
            total += square / square.trace().clamp_min(1e-300)
        values, vectors = torch.linalg.eigh(total)
        return _RATE * vectors * (values.clamp_min(1e-9) / values.sum().clamp_min(1e-9)).sqrt()

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *args: Any) -> None:
        """An earlier checkpoint has none, and predicts as it did with a share of 0."""
        for name, value in self.state_dict().items():
            state.setdefault(prefix + name, torch.zeros_like(value))
        super()._load_from_state_dict(state, prefix, *args)
