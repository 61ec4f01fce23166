"""Replications and trend bases: the structure that exact methods find in their training inputs."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Replicated:
    """Observations of one quantity, gathered at their distinct points.

    Attributes:
        points: (distinct, inputs).
        index: (runs,), the point of each run.
        counts: (distinct,), the runs at each point.
        values: (runs,), the observations.
        means: (distinct,), their mean at each point.
        squares: (distinct,), their sum of squares about that mean.
    """

    points: Tensor
    index: Tensor
    counts: Tensor
    values: Tensor
    means: Tensor
    squares: Tensor

    @classmethod
    def gather(cls, z: Tensor, values: Tensor) -> "Replicated":
        points, index, counts = z.unique(dim=0, return_inverse=True, return_counts=True)
        zeros = values.new_zeros(len(points))
        means = zeros.index_add(0, index, values) / counts
        squares = zeros.index_add(0, index, (values - means[index]).square())
        return cls(points, index, counts.to(values), values, means, squares)

    def within_loss(self, noise: Tensor) -> Tensor:
        """The runs' negative log likelihood less that of their means, for noise variances (distinct,)."""
        terms = (self.counts - 1) * (2 * math.pi * noise).log() + self.squares / noise + self.counts.log()
        return terms.sum() / 2


class Trend(nn.Module):
    """A basis of a constant and the inputs in `columns`, less any combination of them that never varied."""

    centre: Tensor
    projection: Tensor

    def __init__(self, z: Tensor, columns: list[int]) -> None:
        super().__init__()
        centre, chosen = z.mean(0), z[:, columns] - z[:, columns].mean(0)
        values, vectors = torch.linalg.eigh(chosen.mT @ chosen / len(z))
        kept = values > 1e-10
        projection = z.new_zeros(z.shape[1], int(kept.sum()))
        projection[columns] = vectors[:, kept] / values[kept].sqrt()
        self.register_buffer("centre", centre)
        self.register_buffer("projection", projection)

    @property
    def size(self) -> int:
        return self.projection.shape[1] + 1

    def forward(self, z: Tensor) -> Tensor:
        """(points, inputs) to (points, size). The columns are orthonormal on average over the training points."""
        return nn.functional.pad((z - self.centre) @ self.projection, (1, 0), value=1.0)


def group_rows(groups: Tensor) -> list[Tensor]:
    """The rows of each group, with groups of one size stacked: a list of (groups, size) indices."""
    _, index, counts = groups.unique(return_inverse=True, return_counts=True)
    order = index.argsort(stable=True)
    return [order[counts[index[order]] == size].reshape(-1, size) for size in counts.unique().tolist()]
