"""The algebra of a `LatentGP`, in chunks of rows, with its factorisations made once.

With Z the inducing points, LLᵀ = k(Z, Z) and t(x) the trend's basis times its prior standard deviations,

    f(x) = m(x) + φ(x)ᵀw + r(x),   φ(x) = [t(x), L⁻¹k(Z, x)],   w ~ N(0, I),

where r is the part of the prior that the inducing points do not determine. The data inform only w, whose
variational posterior is N(mean, precision⁻¹) (Hensman, Fusi & Lawrence 2013).
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchseis.emulators._design import group_rows
from torchseis.emulators._posterior import Posterior
from torchseis.emulators.gp._kriging import cholesky, forward_solve

if TYPE_CHECKING:
    from torchseis.emulators.svgp._latent import LatentGP

CHUNK = 2048
JITTER = 1e-6


class SparsePosterior(Posterior):
    """A `LatentGP` at its present parameters."""

    def __init__(self, process: "LatentGP") -> None:
        self.process = process
        matrix = process.covar(process.inducing, process.inducing)
        self._whitening = _inverse_root(matrix + torch.diag(JITTER * matrix.diagonal()))

    @cached_property
    def mean(self) -> Tensor:
        """The mean of w."""
        return self.root @ (self.root.mT @ self.process.natural[0])

    @cached_property
    def root(self) -> Tensor:
        """R, where RRᵀ is the covariance of w."""
        return _inverse_root(self.process.precision)

    def features(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """φ (points, weights), and the variance of r (points,)."""
        seen = self._seen(z)
        rest = (self.process.covar(z, z, diag=True) - seen.square().sum(-1)).clamp_min(0)
        return torch.cat([self.process.basis(z), seen], -1), rest

    def moments(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and variance, (points,) each."""
        means, variances = [], []
        for features, rest in map(self.features, z.split(CHUNK)):
            means.append(features @ self.mean)
            variances.append(rest + (features @ self.root).square().sum(-1))
        return self.process.mean_module(z) + torch.cat(means), torch.cat(variances)

    def variance(self, z: Tensor) -> Tensor:
        return self.moments(z)[1]

    def covariance(self, z: Tensor, other: Tensor) -> Tensor:
        left, right = (self.features(points)[0] @ self.root for points in (z, other))
        return self.unexplained(z, other) + left @ right.mT

    def unexplained(self, z: Tensor, other: Tensor) -> Tensor:
        """The covariance of r."""
        return self.process.covar(z, other) - self._seen(z) @ self._seen(other).mT

    def against(self, anchors: Tensor, weights: Tensor) -> Callable[[Tensor], Tensor]:
        projected = self.features(anchors)[0].mT @ weights
        on_features = self.root @ (self.root.mT @ projected)
        size = self.process.trend.size
        on_features = torch.cat([on_features[:size], on_features[size:] - projected[size:]])
        covar = self.process.covar
        return lambda z: torch.cat(
            [covar(part, anchors) @ weights + self.features(part)[0] @ on_features for part in z.split(CHUNK)]
        )

    def divergence(self) -> Tensor:
        """The Kullback-Leibler divergence of the posterior of w from its prior."""
        squares = self.root.square().sum() + self.mean.square().sum()
        return (squares - len(self.root)) / 2 - self.root.diagonal().log().sum()

    def improved(self, z: Tensor, slope: Tensor, curvature: Tensor, least: float = 0.0) -> tuple[Tensor, Tensor]:
        """The mean and precision of w after a natural-gradient step of length 1, exact for a Gaussian likelihood.

        `slope` and −`curvature` (runs,) are the expected log likelihood's derivatives in each run's latent mean.
        The mean's step takes every curvature to be at least `least`, so that it cannot overshoot.
        """
        gradient = -self.mean
        precision = torch.eye(len(gradient)).to(z)
        caution = torch.zeros_like(precision)
        for part, first, second in zip(*(values.split(CHUNK) for values in (z, slope, curvature)), strict=True):
            features = self.features(part)[0]
            gradient = gradient + first @ features
            precision.addmm_(features.mT * second, features)
            if least:
                caution.addmm_(features.mT * (least - second).clamp_min(0), features)
        return self.mean + torch.cholesky_solve(gradient[:, None], cholesky(precision + caution))[:, 0], precision

    def held_out(self, z: Tensor, groups: Tensor, slope: Tensor, curvature: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and variance at each run, with its group's terms (see `improved`) taken out.

        With A = φR at the group's runs and T their curvatures, the covariance there grows from AAᵀ to
        C = A(I − AᵀTA)⁻¹Aᵀ = (I − AAᵀT)⁻¹AAᵀ, and the mean falls by C · slope.
        """
        mean, variance = torch.empty_like(slope), torch.empty_like(slope)
        for alike in group_rows(groups):
            for rows in alike.split(max(1, CHUNK // alike.shape[1])):
                features, rest = (value.unflatten(0, rows.shape) for value in self.features(z[rows.flatten()]))
                white = features @ self.root
                weighted = white * curvature[rows][..., None]
                few = rows.shape[1] < len(self.root)  # The smaller of the two matrices is the one inverted.
                taken = white @ weighted.mT if few else white.mT @ weighted
                gain = torch.linalg.solve((1 + 1e-10) * torch.eye(taken.shape[-1]).to(z) - taken, white, left=few)
                pull = white.mT @ slope[rows][..., None]
                mean[rows] = features @ self.mean - (gain @ pull)[..., 0]
                variance[rows] = rest + (gain * white).sum(-1).clamp_min(0)
        return self.process.mean_module(z) + mean, variance

    def _seen(self, z: Tensor) -> Tensor:
        return self.process.covar(z, self.process.inducing) @ self._whitening


def _inverse_root(matrix: Tensor) -> Tensor:
    """The upper triangle U with UUᵀ = matrix⁻¹."""
    return forward_solve(cholesky(matrix), torch.eye(len(matrix)).to(matrix)).mT
