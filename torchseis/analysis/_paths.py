"""Whole functions drawn from an emulator's posterior, for any emulator that estimates its own uncertainty."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchseis.distributions import Demand, paired_normals, symmetric_root
from torchseis.emulators import Emulator, Posterior

_CANDIDATES = 1000
_RANK = 400
_TOLERANCE = 1e-7


class Paths:
    """`count` draws of the errors in the mean, the log scatter and the collapse probit, as functions of the inputs.

    Each error is e(z) = C(z, A) C(A, A)^(−1/2) ξ, with C its posterior covariance, ξ standard normal, and anchors A
    chosen among `points` by pivoted Cholesky (a Nyström basis). A path's value at a point never depends on the other
    points that it is evaluated with. Draws come in opposite pairs, so their mean is zero. The errors of different EDPs
    correlate as the EDPs do, since they were learnt from the same runs.

    Args:
        model: A trained emulator. One without an estimate of its own uncertainty is refused.
        edps: The positions of the EDPs wanted.
        points: (points, inputs) in the table's units: those where the paths will be used, or a sample of them.
        count: The number of paths.
        seed: Seeds the draws.
    """

    def __init__(self, model: Emulator, edps: Sequence[int], points: Tensor, count: int, seed: int = 0) -> None:
        self.model = model
        self.edps = list(edps)
        self.count = count
        self.columns = [model.schema.outputs[edp] for edp in self.edps]
        errors = [model.independent_errors(edp) for edp in self.edps]
        latents = [each.apart for each in errors]
        self._shared = [each.shared for each in errors if each.shared]
        generator = torch.Generator().manual_seed(seed)
        with torch.no_grad():
            points = points.to(model.runs.inputs)
            points = points[_candidates(model.schema.encode(points), generator)]
            z = model.schema.encode(points)
            correlation = _correlation(model, self.edps, points[-64:], generator)
            self._location = _Draws([latent.location for latent in latents], z, correlation, count, generator)
            self._log_scale = _Draws([latent.log_scale for latent in latents], z, correlation**2, count, generator)
            collapse = [] if model.collapse is None else [model.collapse.posterior]
            self._collapse = _Draws(collapse, z, z.new_ones(1, 1), count, generator) if collapse else None
            self._onset = None
            if any(column.zero is not None for column in self.columns):
                onsets = [model.onset_error(edp) for edp in self.edps]  # type: ignore[operator]
                self._onset = _Draws(onsets, z, correlation, count, generator)
            if self._shared:
                self._normals = _correlated(count, self._shared[0](z[:1]).shape[-1], correlation, generator)

    def shifts(self, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The errors in the mean and in the log scatter, (count, points, EDPs), and the variance that the first has."""
        (location, explained) = self._location(z)
        (log_scale, _) = self._log_scale(z)
        if not self._shared:
            return location, log_scale, explained
        features = torch.stack([shared(z) for shared in self._shared], -1)
        added = torch.einsum("cke,lpke->lcpe", self._normals, features)
        return location + added[0], log_scale + added[1], explained + features[0].square().sum(1)

    def demand(self, points: Tensor, predicted: Demand | None = None) -> Demand:
        """The scatter alone under each path: batch (count, points), and only the EDPs wanted, in their order.

        What the basis leaves of a rough posterior varies from point to point as scatter does, so it joins the scatter:
        the average over paths then has the prediction's mean and variance, though heavier tails where σ is uncertain.
        `predicted` is `model(points)`, if it is at hand.
        """
        points = points.to(self.model.runs.inputs)
        demand = (self.model.demand(points, self.edps) if predicted is None else predicted).select(self.columns)
        z = self.model.schema.encode(points)
        known = demand.uncertainty
        location, log_scale, explained = self.shifts(z)
        rest = (known.location.square() - explained).clamp_min(0) / known.aleatory.latent.variance
        log_scale = ((2 * log_scale).exp() + rest).log() / 2
        collapse = z.new_zeros(())
        if self._collapse is not None and demand.collapse_probit is not None:
            shift, explained = (part[..., 0] for part in self._collapse(z))
            mean = demand.collapse_probit.mean
            rest = (demand.collapse_probit.std.square() - explained).clamp_min(0)
            collapse = (mean + shift) / (1 + rest).sqrt() - mean
        varied = demand.perturbed(location, log_scale, collapse)
        return varied if self._onset is None else varied.above_zero_by(self._onset(z)[0])

    def quantile(self, predicted: Demand, score: float) -> Demand:
        """The scatter alone, with each mean and the collapse probit `score` standard deviations higher."""
        return predicted.select(self.columns).shifted(score)


def _correlated(count: int, size: int, correlation: Tensor, generator: torch.Generator) -> Tensor:
    """(count, size, EDPs) paired normals, with that correlation along the last axis."""
    return paired_normals(count, (size, len(correlation)), correlation, generator) @ symmetric_root(correlation)


class _Draws:
    """Draws from several posteriors on shared anchors. The symmetric root lines their bases up with each other."""

    def __init__(
        self, posteriors: Sequence[Posterior], z: Tensor, correlation: Tensor, count: int, generator: torch.Generator
    ) -> None:
        total = z.new_zeros(len(z), len(z))
        for posterior in posteriors:
            covariance = posterior.covariance(z, z)
            total += covariance / covariance.diagonal().mean().clamp_min(1e-300)
        anchors = z[_pivots(total)]
        normals = _correlated(count, len(anchors), correlation, generator)
        self.features = []
        self.normals = []
        for index, posterior in enumerate(posteriors):
            values, vectors = torch.linalg.eigh(posterior.covariance(anchors, anchors))
            kept = values > 1e-11 * values[-1].clamp_min(1e-200)
            self.features.append(posterior.against(anchors, vectors[:, kept] * values[kept].rsqrt()))
            self.normals.append(normals[..., index] @ vectors[:, kept])

    def __call__(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """The draws (count, points, posteriors), and the variance that they have (points, posteriors)."""
        features = [basis(z) for basis in self.features]
        draws = [normals @ basis.mT for normals, basis in zip(self.normals, features, strict=True)]
        return torch.stack(draws, -1), torch.stack([basis.square().sum(-1) for basis in features], -1)


def _candidates(z: Tensor, generator: torch.Generator) -> Tensor:
    """Some of the rows: the most remote, where errors are largest, and then others at random."""
    if len(z) <= _CANDIDATES:
        return torch.arange(len(z), device=z.device)
    order = (z - z.mean(0)).square().sum(-1).argsort(descending=True, stable=True)
    remote, others = order[: _CANDIDATES // 8], order[_CANDIDATES // 8 :]
    return torch.cat([remote, others[torch.randperm(len(others), generator=generator)[: _CANDIDATES - len(remote)]]])


def _pivots(covariance: Tensor) -> list[int]:
    """Each pivot is the point whose variance those before it explain least, relative to what it was."""
    left = covariance.diagonal().clone()
    scale = left + left.median().clamp_min(1e-300)
    factor = covariance.new_zeros(min(_RANK, len(left)), len(left))
    pivots: list[int] = []
    for rank in range(len(factor)):
        pivot = int((left / scale).argmax())
        if left[pivot] <= _TOLERANCE * scale[pivot]:
            break
        factor[rank] = (covariance[pivot] - factor[:rank, pivot] @ factor[:rank]) / left[pivot].sqrt()
        left -= factor[rank].square()
        pivots.append(pivot)
    return pivots or [0]


def _correlation(model: Emulator, edps: list[int], points: Tensor, generator: torch.Generator) -> Tensor:
    """(EDPs, EDPs): the correlation of the EDPs' normal scores, averaged over the points."""
    if len(edps) == 1:
        return points.new_ones(1, 1)
    demand = model(points)
    drawn = demand.joint.sample(torch.Size([max(64, 8192 // len(points))]), generator)
    scores = demand.marginal.to_normal(drawn)[..., edps].flatten(0, 1)
    return torch.corrcoef(scores.mT).nan_to_num().fill_diagonal_(1)  # An EDP may be zero in every draw.
