"""The distribution of all encoded EDPs together."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from torchseis.distributions._marginal import Marginal, standard_normal

Correlation = Callable[[slice], Tensor]
"""Gives the (points, EDPs, EDPs) correlations of a slice of the points, or one (EDPs, EDPs) matrix for them all."""


class Joint(Protocol):
    def log_prob(self, value: Tensor) -> Tensor:
        """(..., points, EDPs) to (..., points)."""

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        """(*shape, points, EDPs)."""

    def rsample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        """As `sample`, as a smooth function of fixed random numbers. Picking a mixture's component is not one."""


class GaussianCopula:
    """Marginals whose normal scores are jointly normal. Without a correlation the EDPs are independent."""

    def __init__(self, marginal: Marginal, correlation: Correlation | None) -> None:
        self.marginal = marginal
        self.correlation = correlation

    def log_prob(self, value: Tensor) -> Tensor:
        independent = self.marginal.log_prob(value).sum(-1)
        if self.correlation is None:
            return independent

        def log_density(root: Tensor, scores: Tensor) -> Tensor:
            identity = torch.eye(root.shape[-1], dtype=root.dtype, device=root.device)
            white = times(torch.linalg.solve_triangular(root, identity, upper=False), scores)
            return (scores.square() - white.square()) / 2 - root.diagonal(dim1=-2, dim2=-1).log()

        return independent + _by_points(log_density, self.correlation, self.marginal.to_normal(value)).sum(-1)

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        if self.correlation is None:
            return self.marginal.sample(shape, generator)
        return self.rsample(shape, generator)

    def rsample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        mean = self.marginal.latent.mean
        white = standard_normal(shape + mean.shape, mean, generator)
        scores = white if self.correlation is None else _by_points(times, self.correlation, white)
        return self.marginal.from_normal(scores)


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each point's matrix times its vectors (..., points, EDPs). One matrix serves every point."""
    if matrices.shape[:-2].numel() == 1:
        return vectors @ matrices.reshape(matrices.shape[-2:]).mT
    return torch.einsum("pij,...pj->...pi", matrices, vectors)


def _by_points(apply: Callable[[Tensor, Tensor], Tensor], correlation: Correlation, values: Tensor) -> Tensor:
    """`apply(Cholesky factors, values)` a few points at a time, since a matrix per point takes much memory."""
    size = max(1, (1 << 21) // values.shape[-1] ** 2)
    parts = [slice(start, start + size) for start in range(0, values.shape[-2], size)]
    return torch.cat([apply(torch.linalg.cholesky(correlation(part)), values[..., part, :]) for part in parts], -2)
