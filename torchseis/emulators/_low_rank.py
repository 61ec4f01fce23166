"""Quicker predictions of exact kriging, for an exported program.

Of the variance k(x, x) − ‖L⁻¹k(x)‖² + ..., the solve costs n² at each point. But L⁻¹k(x) stays close to a few
directions U, so ‖UᵀL⁻¹k(x)‖² takes its place, for n × rank. That can only raise the variance. The mean stays exact.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchseis.emulators._emulator import Emulator
from torchseis.emulators.auto._fitted import Fitted
from torchseis.emulators.auto._kernel import MaternLayers
from torchseis.emulators.gp._kriging import Kriging, forward_solve

RANKS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_LEAST_POINTS = 200
_TILE = 1 << 17
"""The entries of a kernel matrix that are worked on at once, so that they stay in the processor's cache."""
_LN2 = math.log(2)


class LowRank:
    """Replaces a `Kriging` in predictions. `x` is a sample of the points that it will be asked about."""

    def __init__(self, kriging: Kriging, x: Tensor) -> None:
        self._kriging = kriging
        seen = forward_solve(kriging.root, kriging.cross(x).mT)
        seen = seen / (kriging.kernel.forward(x, x, diag=True) - seen.square().sum(0) + kriging.noise.mean()).sqrt()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            directions = torch.svd_lowrank(seen, min(RANKS[-1], len(seen)), niter=1)[0]
        columns = torch.cat([kriging.white_basis, directions], 1)
        self._columns = torch.linalg.solve_triangular(kriging.root.mT, columns, upper=True)
        self._own_weights = torch.cat([kriging.coefficients, kriging.weights])[:, None]
        self.rank = RANKS[0]

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        fitted, variance = self.fit_and_variance(x, self._own_weights)
        return fitted[:, 0], variance

    def fit_and_variance(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """`weights` (trend + n, k) are those of the trend's basis and then of the points. The first fits the data."""
        kriging = self._kriging
        size = len(self._kriging.coefficients)
        count = weights.shape[1]
        products = _products(kriging, x, torch.cat([weights[size:], self._columns[:, : size + self.rank]], 1))
        basis = kriging.basis(x)
        fitted = basis @ weights[:size] + products[:, :count]
        if kriging.known is not None:
            fitted = torch.cat([fitted[:, :1] + kriging.known(x)[:, None], fitted[:, 1:]], 1)
        trend = forward_solve(kriging.trend_root, (basis - products[:, count : count + size]).mT)
        removed = products[:, count + size :].square().sum(-1)
        return fitted, (kriging.kernel.forward(x, x, diag=True) - removed + trend.square().sum(0)).clamp_min(1e-14)


def with_low_ranks(emulator: Emulator, z: Tensor) -> list[LowRank]:
    """Put a `LowRank` in the place of each large exact process of the emulator, which can then only predict.

    `z` is a sample of the encoded points that it will be asked about.
    """
    emulator.predict_encoded(z[:2])  # It derives its processes on first use.
    places: list[tuple[Any, Tensor, Callable[[LowRank], None]]] = []
    for cache in (part._cache for part in emulator.modules() if isinstance(part, Emulator)):
        for key, value in cache.items():
            if isinstance(value, Fitted):
                places.append(
                    (value.with_warp.process, value._features(z), partial(setattr, value.with_warp, "process"))
                )
            else:
                places.append((value, z, partial(cache.__setitem__, key)))
    found = []
    for process, x, put in places:
        if isinstance(process, Kriging) and len(process.points) >= _LEAST_POINTS:
            found.append(LowRank(process, x))
            put(found[-1])
    return found


def _products(kriging: Kriging, x: Tensor, columns: Tensor) -> Tensor:
    """k(x, points) @ columns."""
    kernel = kriging.kernel
    rows = max(64, _TILE // len(columns))
    if not isinstance(kernel, MaternLayers):
        return torch.cat([kernel.forward(part, kriging.points) @ columns for part in x.split(rows)])
    # With t = √5 r / ln 2, Matérn 5/2 is (t² + 3t/ln 2 + 3/ln² 2) / 2ᵗ times a constant. That takes the fewest passes.
    (scaled, linear) = kernel.split(x)
    (centres, centre_linear) = kernel.split(kriging.points)
    left = torch.cat([scaled, scaled.square().sum(-1, keepdim=True), torch.ones_like(scaled[:, :1])], 1)
    right = torch.cat([-2 * centres, torch.ones_like(centres[:, :1]), centres.square().sum(-1, keepdim=True)], 1)
    right = (right * (5 / _LN2**2)).mT.contiguous()
    on_surface = columns * (kernel.surface * _LN2**2 / 3)
    surfaces = []
    for part in left.split(rows):
        squared = (part @ right).abs()
        t = squared.sqrt()
        surfaces.append(((torch.add(squared, t, alpha=3 / _LN2) + 3 / _LN2**2) / t.exp2()) @ on_surface)
    return torch.addmm(torch.cat(surfaces), linear, (centre_linear * kernel.weights).mT @ columns)
