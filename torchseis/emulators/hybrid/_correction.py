"""A Gaussian process for what the cheap models miss, in which a collapse is a censored value."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchseis.distributions import inverse_mills_ratio, normal_log_pdf
from torchseis.emulators.hybrid._targets import Targets

_UNSEEN = 1e8
_JITTER = 1e-7
_SWEEPS = 6


@dataclass(frozen=True)
class Design:
    """The prior of each row of the targets at some points: mean + features · ξ + scatter · r, with ξ standard normal.

    The residual r has unit variance. Two runs of one record share it, the more so the nearer they are.

    Attributes:
        mean: (rows, points).
        features: (rows, points, k).
        scatter: (rows, points).
        record: (points,), a number for each point's record.
        place: (points, d), whose distance decides the correlation exp(−distance) of a record's residuals.
    """

    mean: Tensor
    features: Tensor
    scatter: Tensor
    record: Tensor
    place: Tensor

    @classmethod
    def joined(cls, parts: list["Design"]) -> "Design":
        axes = {"mean": 1, "features": 1, "scatter": 1, "record": 0, "place": 0}
        return cls(**{name: torch.cat([getattr(part, name) for part in parts], axis) for name, axis in axes.items()})

    def subset(self, points: Tensor) -> "Design":
        by_row = {name: getattr(self, name)[:, points] for name in ("mean", "features", "scatter")}
        return Design(**by_row, record=self.record[points], place=self.place[points])

    def rows(self, rows: Tensor) -> "Design":
        return replace(self, mean=self.mean[rows], features=self.features[rows], scatter=self.scatter[rows])

    def correlation(self, other: "Design") -> Tensor:
        """(points, other's points), of the residuals."""
        distance = torch.cdist(self.place, other.place, p=1)
        return (-distance).exp() * (self.record[:, None] == other.record)


@dataclass(frozen=True)
class Sites:
    """Gaussian observations (rows, runs) that replace the runs: exact where known, and vague where censored."""

    values: Tensor
    variance: Tensor


@dataclass(frozen=True)
class Latent:
    """The posterior of each row at some points.

    Attributes:
        mean: (rows, points).
        errors: (rows, points, k), what each of k standard normals adds to the mean.
        scatter: (rows, points), the standard deviation of the residual, given the runs of the same record.
    """

    mean: Tensor
    errors: Tensor
    scatter: Tensor

    @cached_property
    def variance(self) -> Tensor:
        return self.errors.square().sum(-1) + self.scatter.square()

    def widened(self, factor: Tensor) -> "Latent":
        """With both standard deviations multiplied by `factor`: one number, or one for each row."""
        return Latent(self.mean, self.errors * factor.reshape(-1, 1, 1), self.scatter * factor.reshape(-1, 1))


def covariance(design: Design, nugget: Tensor) -> Tensor:
    """(rows, runs, runs), of the residuals. `nugget` (rows,) is the share of their variance that no two runs share."""
    identity = torch.eye(len(design.record)).to(design.mean)
    correlation = design.correlation(design).lerp(identity, nugget[:, None, None] + _JITTER)
    return correlation * design.scatter[..., None] * design.scatter[:, None]


def fit_sites(design: Design, targets: Targets, nugget: Tensor) -> Sites:
    """By expectation propagation (Rasmussen & Williams 2006, section 3.6), for the row that is censored."""
    values = targets.values.clone()
    variance = _UNSEEN * (~targets.known).to(targets.values)
    if targets.capacity is None or not targets.censored.any():
        return Sites(values, variance)
    limit = targets.capacity.limit
    blur = targets.capacity.dispersion**2
    for row in targets.censored.any(-1).nonzero()[:, 0].tolist():
        part = design.rows(torch.tensor([row]))
        censored = targets.censored[row]
        prior = (covariance(part, nugget[row, None]) + part.features @ part.features.mT)[0]
        # The known runs are conditioned on once, so that the sweeps work on the censored runs alone.
        known = targets.known[row]
        root = torch.linalg.cholesky(prior[known][:, known])
        across = torch.linalg.solve_triangular(root, prior[known][:, censored], upper=False)
        white = torch.linalg.solve_triangular(root, (values[row] - part.mean[0])[known, None], upper=False)
        mean = part.mean[0, censored] + (across.mT @ white)[:, 0]
        prior = prior[censored][:, censored] - across.mT @ across
        value = mean.clamp_min(limit)
        vague = prior.diagonal() + blur
        for _ in range(_SWEEPS):
            inverse = torch.cholesky_inverse(torch.linalg.cholesky(prior + vague.diag()))
            centre = value - inverse @ (value - mean) / inverse.diagonal()
            cavity = (1 / inverse.diagonal() - vague).clamp_min(1e-10)
            spread = (cavity + blur).sqrt()
            score = (centre - limit) / spread
            hazard = inverse_mills_ratio(score)
            curvature = (hazard * (score + hazard)).clamp(1e-5, 1 - 1e-6)
            value = centre + spread * hazard / curvature
            vague = spread.square() / curvature - cavity
        values[row, censored], variance[row, censored] = value, vague
    return Sites(values, variance)


def log_likelihood(design: Design, sites: Sites, nugget: Tensor) -> Tensor:
    """(rows,): the log marginal likelihood, up to a constant."""
    total = covariance(design, nugget) + design.features @ design.features.mT + sites.variance.diag_embed()
    root = torch.linalg.cholesky(total)
    white = torch.linalg.solve_triangular(root, (sites.values - design.mean)[..., None], upper=False)
    return -white.square().sum((1, 2)) / 2 - root.diagonal(dim1=1, dim2=2).log().sum(-1)


class Correction:
    """The posterior, given the runs' `design` and `sites`."""

    def __init__(self, design: Design, sites: Sites, nugget: Tensor) -> None:
        self.design = design
        self.nugget = nugget
        self.root = torch.linalg.cholesky(covariance(design, nugget) + sites.variance.diag_embed())
        self.features = self._whitened(design.features)
        self.values = self._whitened((sites.values - design.mean)[..., None])
        precision = self.features.mT @ self.features + torch.eye(design.features.shape[-1]).to(self.root)
        spectrum, vectors = torch.linalg.eigh(precision)
        # The symmetric root lines up the standard normals of different rows, so that their errors can be correlated.
        self.error_root = vectors * spectrum.rsqrt()[:, None] @ vectors.mT
        self.weights = self.error_root @ self.error_root @ self.features.mT @ self.values

    def __call__(self, design: Design) -> Latent:
        shared = self.shared(design)
        features = design.features - shared.mT @ self.features
        mean = design.mean + (features @ self.weights + shared.mT @ self.values)[..., 0]
        variance = (design.scatter.square() - shared.square().sum(1)).clamp_min(_JITTER * design.scatter.square())
        return Latent(mean, features @ self.error_root, variance.sqrt())

    def shared(self, design: Design) -> Tensor:
        """(rows, runs, points): the whitened covariance between the runs' residuals and those at the points."""
        correlation = self.design.correlation(design) * (1 - self.nugget[:, None, None] - _JITTER)
        return self._whitened(correlation * self.design.scatter[..., None] * design.scatter[:, None])

    def _whitened(self, values: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.root, values, upper=False)


def log_score(latent: Latent, targets: Targets) -> Tensor:
    """(rows,): the sum of the log predictive probabilities of the runs."""
    score = (targets.values - latent.mean) / latent.variance.sqrt()
    density = normal_log_pdf(score) - latent.variance.log() / 2
    return (density * targets.known + torch.special.log_ndtr(-score) * targets.censored).sum(-1)
