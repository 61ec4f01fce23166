"""A mixture of multivariate normal distributions at each point: the joint distribution of all encoded EDPs."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchseis.distributions._joint import Joint, times
from torchseis.distributions._location_scale import Normal
from torchseis.distributions._marginal import normal_cdf, normal_log_pdf, standard_normal
from torchseis.distributions._mixture import Mixture


@dataclass(frozen=True)
class GaussianMixture:
    """Σₖ wₖ N(mₖ, Cₖ).

    Attributes:
        log_weights: (points, k), normalised.
        means: (points, k, EDPs).
        covariances: (points, k, EDPs, EDPs), or (1, k, EDPs, EDPs) if the points share them.
    """

    log_weights: Tensor
    means: Tensor
    covariances: Tensor

    @property
    def mean(self) -> Tensor:
        """(points, EDPs)."""
        return (self.log_weights.exp()[..., None] * self.means).sum(1)

    @property
    def variances(self) -> Tensor:
        """(points, k, EDPs), of each component."""
        return self.covariances.diagonal(dim1=-2, dim2=-1).expand_as(self.means).clone()

    @property
    def average_covariance(self) -> Tensor:
        """(EDPs, EDPs): the covariance of the whole mixture, averaged over the points."""
        weights = self.log_weights.exp() / len(self.means)
        apart = self.means - self.mean[:, None]
        within = torch.einsum("pk,pkij->ij", weights, self.covariances)
        return within + torch.einsum("pk,pki,pkj->ij", weights, apart, apart)

    def stretched(self, matrix: Tensor) -> "GaussianMixture":
        """The distribution of mean + matrix (Y − mean)."""
        mean = self.mean[:, None]
        return GaussianMixture(
            self.log_weights, mean + (self.means - mean) @ matrix.mT, matrix @ self.covariances @ matrix.mT
        )

    def log_prob(self, value: Tensor) -> Tensor:
        roots = torch.linalg.cholesky(self.covariances)
        inverses = torch.linalg.solve_triangular(roots, torch.eye(roots.shape[-1]).to(roots), upper=False)
        terms = [
            normal_log_pdf(times(inverse, value - mean)).sum(-1) + inverse.diagonal(dim1=-2, dim2=-1).log().sum(-1)
            for inverse, mean in zip(inverses.unbind(1), self.means.unbind(1), strict=True)
        ]
        return (self.log_weights + torch.stack(terms, -1)).logsumexp(-1)

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        roots = torch.linalg.cholesky(self.covariances)
        first = self.means[:, 0]
        white = standard_normal(shape + first.shape, first, generator)
        level = normal_cdf(standard_normal((*shape, len(first), 1), first, generator))
        draws = first + times(roots[:, 0], white)
        below = self.log_weights.exp().cumsum(-1)
        for k in range(1, self.means.shape[1]):
            draws = torch.where(level > below[:, k - 1, None], self.means[:, k] + times(roots[:, k], white), draws)
        return draws

    def rsample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        """Each EDP in turn is a quantile of its conditional distribution, which is again a mixture (Rosenblatt)."""
        roots = torch.linalg.cholesky(self.covariances)
        first = self.means[:, 0]
        scores = standard_normal(shape + first.shape, first, generator)
        log_weights = self.log_weights.expand(*shape, -1, -1)
        means = self.means.expand(*shape, -1, -1, -1)
        draws = []
        for edp, score in enumerate(scores.unbind(-1)):
            components = Normal(means[..., edp], roots[..., edp, edp])
            draws.append(Mixture(log_weights, components).from_normal(score))
            log_weights = log_weights + components.log_prob(draws[-1][..., None])
            means = means + roots[..., edp] * components.to_normal(draws[-1][..., None])[..., None]
        return torch.stack(draws, -1)


class ChunkedJoint:
    """The joint distribution `build(index)` of each of `count` chunks of `size` points, asked for one at a time."""

    def __init__(self, build: Callable[[int], Joint], count: int, size: int) -> None:
        self.build = build
        self.count = count
        self.size = size

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.cat([self.build(i).log_prob(part) for i, part in enumerate(value.split(self.size, -2))], -1)

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        return torch.cat([self.build(i).sample(shape, generator) for i in range(self.count)], -2)

    def rsample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        return torch.cat([self.build(i).rsample(shape, generator) for i in range(self.count)], -2)
