"""The distribution of some inputs given the others, from a sample of them all."""

import math

import torch
from torch import Tensor

_SHARES = (math.inf, 1.0, 0.6, 0.35, 0.2, 0.1, 0.05, 0.025)
_LEAST_NEIGHBOURS = 20
_MOST_ROWS = 2000
_DISCRETE = 5


class LocalShift:
    """Each row is turned into a draw at the given values g: its other inputs become xᵢ + (g − gᵢ) B(g).

    B(g) is the slope of a regression of x on g in which row i has the weight exp(−2 |gᵢ − g|² / h²), and it keeps that
    weight in the sample (Hyndman, Bashtannyk & Grunwald 1996). The bandwidth h reaches a share of the rows, which is
    chosen by leaving groups out. Every input moves by the same linear rule, so relations between them are kept; only an
    input with a few distinct values is weighted and never moved.

    Args:
        given: (rows, given inputs), encoded.
        free: (rows, other inputs), encoded.
        groups: (rows,), equal for rows that are not independent of each other.
    """

    def __init__(self, given: Tensor, free: Tensor, groups: Tensor) -> None:
        self.given = given
        self.free = free
        self.groups = groups
        self.moves = free.new_tensor([len(column.unique()) > min(_DISCRETE, len(free) // 4) for column in free.T])
        self.share = self._cross_validated() if given.shape[1] else math.inf

    def at(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The moved rows (rows, other inputs), their weights, and their weights in the regression's own estimate."""
        offsets = (self.given - values)[None]
        weights = _weights(offsets, torch.ones(offsets.shape[:2], dtype=torch.bool), self.share)
        gain, influence = _regression(offsets, weights)
        return self.free - offsets[0] @ (gain[0] @ self.free) * self.moves, weights[0], influence[0]

    def _cross_validated(self) -> float:
        """The widest share whose log score, of a local mean and variance, is within a standard error of the best."""
        rows = torch.randperm(len(self.given), generator=torch.Generator().manual_seed(0))[:_MOST_ROWS]
        given = self.given[rows]
        free = self.free[rows]
        groups = self.groups[rows]
        count, size = given.shape
        shares = [share for share in _SHARES if share * count >= max(_LEAST_NEIGHBOURS, 4 * size)]
        held = min(count, 400, int(3e8 / (count * size * (size + free.shape[1]))))
        if len(shares) < 2 or held < 20 or len(groups.unique()) < 3:
            return math.inf
        losses = free.new_empty(len(shares), held)
        for part in torch.arange(held).split(max(1, 500_000 // (count * size))):
            offsets = given - given[part, None]
            others = groups != groups[part, None]
            for index, share in enumerate(shares):
                weights = _weights(offsets, others, share)
                gain, influence = _regression(offsets, weights)
                mean = weights @ free
                slope = gain @ free * self.moves
                centre = weights[:, None] @ offsets
                explained = (slope * (((offsets - centre) * weights[..., None]).mT @ free)).sum(1)
                variance = (weights @ free.square() - mean.square() - explained).clamp_min(0) + 1e-4
                variance = variance * (1 + influence.square().sum(-1, keepdim=True))
                error = free[part] - mean + (centre @ slope)[:, 0]
                # Student's t with five degrees of freedom, so that no outlier decides.
                losses[index, part] = (variance.log() / 2 + 3 * (error.square() / (3 * variance)).log1p()).sum(-1)
        excess = losses - losses[losses.mean(-1).argmin()]
        return shares[int((excess.mean(-1) <= excess.std(-1) / held**0.5).int().argmax())]


def _weights(offsets: Tensor, usable: Tensor, share: float) -> Tensor:
    """(queries, rows), summing to 1. Between stripes, the bandwidth reaches the second nearest one."""
    if share == math.inf:
        return usable.to(offsets) / usable.sum(-1, keepdim=True)
    distance = offsets.norm(dim=-1).masked_fill(~usable, torch.inf)
    neighbours = max(1, int(share * int(usable.sum(-1).min())))
    width = distance.kthvalue(neighbours, -1, keepdim=True).values
    second = distance.masked_fill(distance <= distance.amin(-1, keepdim=True) + 1e-9, torch.inf).amin(-1, keepdim=True)
    width = torch.maximum(width, 0.7 * second.nan_to_num(posinf=0)).clamp_min(1e-9)
    return (-2 * (distance / width).square()).softmax(-1)


def _regression(offsets: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """What gives the slope (queries, given, rows) and the value at zero offset (queries, rows) from the responses."""
    size = offsets.shape[-1]
    centre = weights[:, None] @ offsets
    weighted = ((offsets - centre) * weights[..., None]).mT
    spread = weighted @ (offsets - centre)
    # A ridge for given inputs that are many, or nearly collinear.
    ridge = (1e-6 + 0.02 * (size - 1) * weights.square().sum(-1)) * spread.diagonal(dim1=-2, dim2=-1).sum(-1)
    identity = torch.eye(size, dtype=offsets.dtype)
    gain = torch.linalg.inv(spread + (ridge / max(size, 1) + 1e-12)[:, None, None] * identity) @ weighted
    return gain, weights - (centre @ gain)[:, 0]
