"""The emulator bea: Bayesian kriging, whose prediction is a mixture of Student t distributions."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Literal

import torch
from torch import Tensor

from torchseis.distributions import Mixture, Normal, Prediction, StudentT, Uncertainty, outside_transforms
from torchseis.emulators._design import Trend, group_rows
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._posterior import Latents, LinearPosterior
from torchseis.emulators._settings import check_settings
from torchseis.emulators._stage import Stage
from torchseis.emulators.bea._correlations import MOST_INPUTS, correlation
from torchseis.emulators.bea._grid import ELEMENTS, Grid, distances
from torchseis.emulators.bea._surface import Surface
from torchseis.errors import InputError, warn

MAX_RUNS = 1000
"""Fifty eigenproblems of this size take about 20 seconds, and their vectors 400 MB."""

_RANGES = 50
_NUGGETS = (1e-6, 1e3, 37)
_LEAST_FREEDOM = 5
_LARGEST_GROUP = 32
_MOST = {"smoothness": 10, "components": 100}
_FALL = 1e-3  # of ln EDP


class BayesianKriging(Emulator):
    """Bayesian emulation (Minas, Chandler & Rossetto 2018, section 3), for small tables. Its name is `bea`.

    ln EDP = trend(x) + a Gaussian process of variance σ² and range φ + scatter of variance τ² = νσ². The priors are
    flat on the trend, 1/σ² on σ², and uniform on 50 ranges up to twice the greatest distance between runs. Given φ
    and ν the prediction is Student's t, so the whole is a mixture of t distributions, and needs no sampling.

    Args:
        covariance: The correlation function, of the Euclidean distance between standardised (log) inputs.
        smoothness: κ of the Matérn and Cauchy functions. At 0.5 the Matérn is the exponential.
        nugget: "integrate" gives ν/(1 + ν) a uniform prior. "variogram" fixes ν by a least-squares fit to the
            residuals' variogram, as the paper does. A number fixes ν at that value.
        trend: Linear in the (log) inputs, which is the paper's power law, or a constant.
        components: The most t distributions in a prediction. Nodes of the grid that smooth alike are merged into
            one, with their mean and variance. A fixed nugget has 50 nodes, so 50 merges none of them.
    """

    log_prior: Tensor
    weights: Tensor
    cells: Tensor

    def __init__(
        self,
        covariance: Literal[
            "gaussian", "matern", "spherical", "cubic", "exponential", "cauchy", "gneiting", "circular", "pure_nugget"
        ] = "gaussian",
        smoothness: float = 0.5,
        nugget: Literal["integrate", "variogram"] | float = "integrate",
        trend: Literal["linear", "constant"] = "linear",
        components: int = 12,
    ) -> None:
        super().__init__(
            covariance=covariance, smoothness=smoothness, nugget=nugget, trend=trend, components=components
        )
        check_settings(self)
        number = isinstance(nugget, int | float) and not isinstance(nugget, bool)
        if not (1e-8 <= float(nugget) <= 1e8 if number else nugget in ("integrate", "variogram")):
            raise InputError(
                f"BayesianKriging's nugget is {nugget!r}, but must be 'integrate', 'variogram', or the ratio of the "
                "scatter's variance to the process's, from 1e-8 to 1e8."
            )
        for name, most in _MOST.items():
            if self.settings[name] > most:
                raise InputError(f"BayesianKriging's {name} is {self.settings[name]}, but must be at most {most}.")

    def build(self) -> None:
        z = self.runs.z
        kind = self.settings["covariance"]
        nugget = self.settings["nugget"]
        self._refuse_above(len(z), MAX_RUNS, "runs")
        if z.shape[1] > MOST_INPUTS.get(kind, math.inf):
            raise InputError(
                f"The {kind} covariance is valid for at most {MOST_INPUTS[kind]} inputs, and the table has "
                f"{z.shape[1]} that vary. Choose gaussian, matern, exponential or cauchy."
            )
        self.trend = Trend(z, list(range(z.shape[1])) if self.settings["trend"] == "linear" else [])
        size = z.shape[1] + 1 if self.trend.size >= len(z) else self.trend.size
        self.require_rows(size + _LEAST_FREEDOM, "for these inputs")
        self.require_rows(2, "to find a range", distinct=True)
        count = 1 if kind == "pure_nugget" else _RANGES
        nuggets = torch.linspace(math.log(_NUGGETS[0]), math.log(_NUGGETS[1]), _NUGGETS[2], dtype=z.dtype).exp()
        if kind == "pure_nugget" or not isinstance(nugget, str):
            nuggets = z.new_tensor([1.0 if kind == "pure_nugget" else nugget])
        self.register_buffer("ranges", torch.arange(1, count + 1).to(z) * 2 * distances(z, z).max() / count)
        self.register_buffer("nuggets", nuggets)
        edps = self.runs.y.shape[1]
        self.register_buffer("log_prior", z.new_zeros(len(nuggets), edps))
        self.register_buffer("weights", z.new_zeros(count, len(nuggets), edps))
        self.register_buffer("cells", torch.zeros_like(self.weights, dtype=torch.int64))
        self._factored: Grid | None = None

    @property
    def _grid(self) -> Grid:
        """Kept apart from the cache, which training clears: it depends on the runs alone, and it is costly."""
        runs = self.runs
        if self._factored is None or self._factored.z.device != runs.z.device:
            rho = partial(correlation, self.settings["covariance"], kappa=self.settings["smoothness"])
            axes = [self.get_buffer(name) for name in ("ranges", "nuggets")]
            with torch.inference_mode(False):
                self._factored = outside_transforms(lambda: Grid(runs.z, runs.y, self.trend, rho, *axes))
        return self._factored

    def stages(self) -> Iterator[Stage]:
        def integrate() -> Tensor:
            grid = self._grid
            # A uniform share ν/(1 + ν) has this density in ln ν.
            self.log_prior.copy_((grid.nuggets / (1 + grid.nuggets).square()).log().log_softmax(0)[:, None])
            if self.settings["nugget"] == "variogram":
                self.log_prior.fill_(-math.inf).scatter_(0, grid.variogram_nuggets()[None], 0.0)
            joint = (grid.log_likelihood + self.log_prior).flatten(0, 1)
            self.weights.copy_(joint.softmax(0).view_as(self.weights))
            self.cells.copy_(_cells(self.weights, grid.flexibility, self.settings["components"]))
            return (math.log(len(grid.ranges)) - joint.logsumexp(0).mean()) / len(grid.z)

        yield Stage("posterior", [self.log_prior, self.weights, self.cells], integrate, optimizer=None, epochs=1)
        self._report_falling()

    def predict_encoded(self, z: Tensor) -> Prediction:
        grid = self._grid
        parts = []
        shares, sills, scatter = self.cached("cells", self._averages)
        for part in z.split(min(64, 1 + ELEMENTS // self.weights.numel())):
            trend, mean, variance = grid.moments(part)
            first = (mean @ shares).sum(1)
            second = (mean.square() @ shares + variance @ sills).sum(1)
            parts.append((first + trend.mT[..., None], (second - first.square()).clamp_min(0)))
        mean, variance = (torch.cat(each, 1).transpose(0, 1).contiguous() for each in zip(*parts, strict=True))
        return _mixture(mean, variance, *scatter)

    def _averages(self) -> tuple[Tensor, Tensor, tuple[Tensor, ...]]:
        """Each node's share of its cell (EDPs, ranges, nuggets, cells), that times its σ², and `_scatter`."""
        grid = self._grid
        shares = torch.nn.functional.one_hot(self.cells) * self.weights[..., None]
        shares = shares / shares.sum((0, 1)).clamp_min(1e-300)
        shares, sills = (each.permute(2, 0, 1, 3).contiguous() for each in (shares, shares * grid.sill[..., None]))
        return shares, sills, self._scatter(self.weights[:, :, None], grid.sill[:, :, None], grid.freedom)

    def loo_prediction(self) -> Prediction | None:
        """Exact: the posterior of the range and the nugget is also found without each group."""
        grid = self._grid
        parts = []
        order = []
        for stacked in group_rows(self.runs.standing_groups):
            size = stacked.shape[1]
            if size > _LARGEST_GROUP or grid.freedom - size < 3:
                return None
            cost = size * max(self.weights.numel(), size * len(grid.ranges) * len(grid.z))
            for rows in stacked.split(max(1, ELEMENTS // (4 * cost))):
                if (found := grid.held_out(rows)) is None:
                    return None
                likelihood, residual, spread, sill = (x.flatten(2, 3) for x in torch.broadcast_tensors(*found))
                weights = (likelihood + self.log_prior[:, None]).flatten(0, 1).softmax(0).view_as(sill)
                latent = sill * (spread - grid.nuggets[:, None, None]).clamp_min(0)
                scatter = self._scatter(weights, sill, grid.freedom - size)
                mass = scatter[0].clamp_min(1e-300)
                first, second = (self._sum(weights * each) / mass for each in (residual, residual.square() + latent))
                parts.append(
                    (grid.y[rows.flatten(), :, None] - first, (second - first.square()).clamp_min(0), *scatter)
                )
                order.append(rows.flatten())
        back = torch.cat(order).argsort()
        return _mixture(*(torch.cat(each)[back] for each in zip(*parts, strict=True)))

    def _sum(self, values: Tensor) -> Tensor:
        """Sum (ranges, nuggets, points, EDPs) within each cell, to (points, EDPs, cells)."""
        values = values.flatten(0, 1)
        count = int(self.cells.max()) + 1
        index = self.cells.flatten(0, 1)[:, None].expand_as(values)
        return values.new_zeros(count, *values.shape[1:]).scatter_add(0, index, values).permute(1, 2, 0)

    def _scatter(self, weights: Tensor, sill: Tensor, freedom: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each cell's weight and mean of τ², the variance of ln τ, and the degrees of freedom, by point."""
        noise = sill * self._grid.nuggets[:, None, None]
        mass = self._sum(weights)
        apart = noise.log() - (weights * noise.log()).sum((0, 1))
        log_scale = ((weights * apart.square()).sum((0, 1)) + sill.new_tensor(freedom / 2).polygamma(1)) / 4
        by_cell = torch.where(mass > 1e-300, self._sum(weights * noise) / mass, 1.0)
        return mass, by_cell, log_scale, mass.new_full((len(mass), 1, 1), freedom)

    def latents(self, edp: int) -> Latents:
        def split(z: Tensor) -> Uncertainty:
            uncertainty = self.predict_encoded(z).uncertainty
            assert uncertainty is not None
            return uncertainty

        surface = Surface(self._grid, edp, self.weights[..., edp], lambda z: split(z).location[:, edp].square())
        return Latents(surface, LinearPosterior.constant(float(split(self.runs.z[:1]).log_scale[0, edp]) ** 2))

    def _report_falling(self) -> None:
        """Warn if a fitted median falls as the IM rises, with the other inputs at their centres (section 5.4)."""
        index = self.schema.input_index(self.schema.im)
        z = self.runs.z
        if index not in self.schema.varying:
            return
        column = self.schema.inputs[index]
        position = self.schema.varying.index(index)
        points = z.mean(0).repeat(50, 1)
        points[:, position] = torch.linspace(z[:, position].min(), z[:, position].max(), len(points), dtype=z.dtype)
        levels = points[:, position] * column.scale + column.centre
        levels = levels.exp() if column.log else levels
        curves = self.predict_encoded(points).marginal.mean
        found = []
        for edp, curve in zip(self.schema.outputs, curves.mT, strict=True):
            peaks, start = curve.cummax(0)
            fall, end = (peaks - curve).max(0)
            if (fall := fall * (edp.scale if edp.log else 1)) > _FALL:
                amount = f"{-math.expm1(-fall):.1%}" if edp.log else f"{fall * edp.scale:.3g}"
                found.append(f"{edp.name} by {amount} from {levels[start[end]]:.3g} to {levels[end]:.3g}")
        if found:
            warn(
                f"The fitted median falls as {column.name} rises ({'; '.join(found[:4])}{'; ...' * (len(found) > 4)}), "
                "so fragility curves will dip there. Add runs in that range, spread evenly over the IM, or use cloud."
            )

    def hyperparameters(self) -> dict[str, float]:
        """Posterior geometric means."""
        ranges = self.get_buffer("ranges").log() @ self.weights.sum(1)
        nuggets = self.get_buffer("nuggets").log() @ self.weights.sum(0)
        return {
            f"{edp}/{name}": value
            for name, logs in (("range", ranges), ("nugget", nuggets))
            for edp, value in zip(self.schema.output_names, logs.exp().tolist(), strict=True)
        }

    def _forget(self) -> None:
        super()._forget()
        self._factored = None

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_factored": None}


def _cells(weights: Tensor, flexibility: Tensor, count: int) -> Tensor:
    """A cell for each node and EDP: the nodes in order of flexibility, cut into `count` parts of equal weight."""
    flat = weights.flatten(0, 1)
    order = flexibility.flatten().argsort(stable=True)
    if (flat > 0).sum(0).max() <= count:
        return ((flat > 0).cumsum(0) - 1).clamp_min(0).view_as(weights)
    below = flat[order].cumsum(0) - flat[order] / 2
    return (below * count).long().clamp_max(count - 1)[order.argsort()].view_as(weights)


def _mixture(
    mean: Tensor, latent: Tensor, weights: Tensor, noise: Tensor, log_scale: Tensor, freedom: Tensor
) -> Prediction:
    """From each cell's latent mean and variance, weight and scatter: (points or 1, EDPs, cells)."""
    mixture = Mixture(weights.log(), StudentT(mean, latent + noise, freedom))
    epistemic = (weights * (latent + (mean - mixture.mean[..., None]).square())).sum(-1).clamp_min(1e-30)
    scatter = Normal(mixture.mean, (weights * noise).sum(-1).sqrt())
    return Prediction(mixture, Uncertainty(scatter, epistemic.sqrt(), log_scale.sqrt().expand_as(epistemic)))
