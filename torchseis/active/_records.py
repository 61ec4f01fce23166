"""Choosing among scaled records for the hybrid emulator, through BoTorch."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor
from torch.special import log_ndtr

from torchseis.active._acquisition import Term
from torchseis.active._botorch import GPyTorchPosterior, Model
from torchseis.active._goal import Goal
from torchseis.active._model import covariances
from torchseis.active._search import Conditioned, OverPool, best_rows
from torchseis.distributions import normal_cdf, normal_log_pdf
from torchseis.emulators import Hybrid, Outcomes
from torchseis.errors import InputError

_MOST_CANDIDATES = 4000
_MOST_STRIPES = 30
_LEVELS = 10
_SAMPLES = 256
_CHUNK = 1024
_NEARNESS = 0.25


class OutcomeModel(Model):
    """The log demands of a list of analyses, as a BoTorch `Model` of their positions: X is (..., q, 1)."""

    def __init__(self, outcomes: Sequence[Outcomes]) -> None:
        super().__init__()
        self.outcomes = list(outcomes)

    @property
    def num_outputs(self) -> int:
        return len(self.outcomes)

    def posterior(
        self, X: Tensor, output_indices: Any = None, observation_noise: Any = False, posterior_transform: Any = None
    ) -> GPyTorchPosterior:
        normals = [
            MultivariateNormal(each.mean[X[..., 0].long()], to_linear_operator(covariances(each, X)))
            for each in (self.outcomes[index] for index in output_indices or range(self.num_outputs))
        ]
        normal = normals[0] if len(normals) == 1 else MultitaskMultivariateNormal.from_independent_mvns(normals)
        posterior = GPyTorchPosterior(normal)
        return posterior if posterior_transform is None else posterior_transform(posterior)


@torch.no_grad()
def from_records(goal: Goal, pool: Tensor, pending: Tensor, count: int, seed: int) -> Tensor:
    """The positions of the `count` rows of `pool` that most reduce the variance of the goal, best first.

    With limit states, the goal is the fraction of the suite that reaches each at each level; with a hazard too, the
    logarithm of each annual rate; and with neither, the logarithm of each demand. A run gives information about every
    other through the oscillators and the correction, and most about the runs of its own record.
    """
    model = goal.emulator
    assert isinstance(model, Hybrid)
    rows = torch.randperm(len(pool), generator=torch.Generator().manual_seed(seed))[: max(count, _MOST_CANDIDATES)]
    rows = rows.sort().values.to(pool.device)
    points, weights = _suite(goal)
    everything = torch.cat([pending, pool[rows], model.with_motions(points.to(pool))])
    runs, suite = torch.arange(len(everything)).to(pool)[:, None].split([len(everything) - len(points), len(points)])
    limits = _limits(goal)
    capacity = model.targets.capacity
    outcomes = {row: model.outcomes(everything, row) for row in {*limits, *([capacity.row] if capacity else [])}}
    below_capacity = torch.full_like(everything[:, 0], 8.0)
    if capacity is not None:
        below_capacity = _score(outcomes[capacity.row], capacity.limit, capacity.dispersion)
    parts = []
    variance = 0.0
    nearness = torch.zeros_like(below_capacity)
    for row, values in limits.items():
        each = outcomes[row]
        censored = capacity is not None and row == capacity.row
        scores = [(_score(each, value, dispersion), dispersion) for value, dispersion in values]
        share = torch.ones_like(below_capacity) if censored else normal_cdf(below_capacity)
        term = _term(each, suite, weights.to(pool), scores, share, relative=goal.hazard is not None)
        information = (_information(below_capacity) if censored else share)[: len(runs)].clamp(1e-9, 1 - 1e-6)
        parts.append(Conditioned(term, runs, information / (1 - information) / each.variance(runs)))
        variance += term.variance
        for value, dispersion in values:
            width = math.hypot(0.5, dispersion, goal.modelling)
            nearness = nearness.maximum((-0.5 * ((each.mean - value) / width).square()).exp())
    if not variance > 1e-150:
        raise InputError(
            f"The emulator is sure of {goal.description} for every record, so no run can improve it. Check the "
            "thresholds and their unit, or add levels."
        )
    merit = nearness[: len(runs)].clamp_min(1e-12) ** _NEARNESS if goal.states else torch.ones_like(runs[:, 0])
    over = OverPool(OutcomeModel(list(outcomes.values())), parts, merit, variance)
    return rows[best_rows(over, runs, len(pending), count)]


def _suite(goal: Goal) -> tuple[Tensor, Tensor]:
    """Points, and (averages, points) weights: of each level of the IM, of the hazard, or of the inputs as a whole."""
    if goal.hazard is not None or (goal.target is not None and not goal.states):
        points, weights = goal._weighted_points()
        return points, weights[None]
    sample = goal.averaging([], 2048).sample(np.empty((1, 0)))
    if not goal.states:
        return sample.points, sample.weights[None]
    levels = sample.points[:, goal.im].unique().numpy()
    if len(levels) > _MOST_STRIPES:
        spread = np.geomspace if goal.emulator.schema.inputs[goal.im].log else np.linspace
        low, high = np.quantile(levels, [0.01, 0.99])
        levels = spread(low, high, _LEVELS)
    nodes, shares = goal.widened(levels)
    sample = goal.averaging([goal.im], _SAMPLES).sample(nodes[:, None])
    return sample.points, sample.weights.new_tensor(shares.T) @ torch.block_diag(*sample.weights.split(sample.sizes))


def _limits(goal: Goal) -> dict[int, list[tuple[float, float]]]:
    """For each row of the emulator's targets that the goal is about, each limit state's value and dispersion."""
    assert isinstance(goal.emulator, Hybrid)
    targets = goal.emulator.targets
    if not goal.states:
        return {edp: [] for edp in goal.edps}
    limits: dict[int, set[tuple[float, float]]] = {}
    for edp, family in zip(goal.edps, goal.states, strict=True):
        column = family.columns[0]
        for threshold, dispersion in np.hstack([family.thresholds, family.dispersions]).tolist():
            if threshold >= column.limit and targets.capacity is not None:
                limits.setdefault(targets.capacity.row, set()).add((targets.capacity.limit, 0.0))
            elif column.log and threshold > 0:
                limits.setdefault(edp, set()).add((math.log(threshold) - column.centre, dispersion))
            elif not column.log:
                width = threshold * dispersion / column.scale if dispersion else 0.0
                limits.setdefault(edp, set()).add(((threshold - column.centre) / column.scale, width))
    return {row: sorted(values) for row, values in limits.items()}


def _score(outcomes: Outcomes, limit: float, dispersion: float = 0.0) -> Tensor:
    """(points,): Φ⁻¹ of the probability of staying below the limit."""
    variance = outcomes.variance(torch.arange(len(outcomes.mean))[:, None])
    return ((limit - outcomes.mean) / (variance + dispersion**2).sqrt()).clamp(-30, 30)


def _information(score: Tensor) -> Tensor:
    """The share of a normal variable's variance that is removed by seeing it, or only that it is above `score`."""
    density = normal_log_pdf(score)
    return normal_cdf(score) - score * density.exp() + (2 * density - log_ndtr(-score)).exp()


def _term(
    each: Outcomes, suite: Tensor, weights: Tensor, scores: list[tuple[Tensor, float]], share: Tensor, relative: bool
) -> Term:
    """The goal as linear functions of one row's outcomes in the `suite`.

    `scores` has those of each limit state, with its capacity's dispersion. `share` is each outcome's probability of no
    collapse.
    """
    rows = suite[:, 0].long()
    if not scores:
        errors = each.errors[rows] * (weights[0] * share[rows]).sqrt()[:, None]
        root = torch.linalg.qr(errors, mode="r")[1].mT
        return Term(0, each, lambda z: each.errors[z[:, 0].long()] @ root, float(root.square().sum()))

    def slopes() -> Iterator[Tensor]:
        for score, dispersion in scores:
            spread = (each.variance(suite) + dispersion**2).sqrt()
            slope = weights * (normal_log_pdf(score[rows]).exp() * share[rows] / spread)
            yield slope / (weights @ normal_cdf(-score[rows])).clamp_min(1e-200)[:, None] if relative else slope

    matrix = torch.cat(list(slopes())).mT

    def cross(z: Tensor) -> Tensor:
        return torch.cat([each.covariance(part, suite) @ matrix for part in z.split(_CHUNK)])

    return Term(0, each, cross, float((cross(suite) * matrix).sum()))
