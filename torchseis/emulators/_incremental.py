"""Tables from incremental dynamic analysis (IDA), whose rows at a level are not a random sample of the records.

Each record is scaled up until the structure collapses, with extra runs just below that level. The rows at a high level
are therefore the mild records, and those between the regular levels the severe ones, though every record belongs to
every level.

`torchseis.data` finds which rows are one record, and where each record failed. This module finds the rows that are a
fair sample of the records' other inputs.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

_LEAST_RECORDS = 10
_LEAST_LEVELS = 3
_LEAST_SHARE = 0.8


def equal_but_for(z: Tensor, im: int) -> Tensor:
    """(runs,): a number from 0 for each set of the encoded rows `z` that differ only in the input at `im`."""
    return z.index_fill(1, torch.tensor([im], device=z.device), 0).unique(dim=0, return_inverse=True)[1]


@dataclass(frozen=True)
class Increments:
    """The records of an IDA, each at the one level that they (nearly) all were run at.

    Attributes:
        rows: Those runs.
        im: The position of the input that was scaled.
        level: Its encoded value in those runs.
        slopes: (inputs,), how each encoded input of a record changes with it: zero for one that scaling leaves alone.
        stopped: The share of the records that have no run at the highest level.
    """

    rows: Tensor
    im: int
    level: float
    slopes: Tensor
    stopped: float

    @classmethod
    def find(cls, z: Tensor, groups: Tensor, im: int) -> "Increments | None":
        """From encoded inputs (runs, inputs). Without groups, a record is known by its other inputs being equal.

        None if the table is no IDA in this input, or if every record has as many runs, so that its rows are a sample.
        """
        named = len(groups.unique()) < len(groups)
        _, record, runs = (groups if named else equal_but_for(z, im)).unique(return_inverse=True, return_counts=True)
        if not _LEAST_RECORDS <= len(runs) <= len(z) / _LEAST_LEVELS or runs.min() == runs.max():
            return None
        levels, level = z[:, im].round(decimals=6).unique(return_inverse=True)
        present = torch.bincount(torch.stack([level, record]).unique(dim=1)[0])
        rows = (level == present.argmax()).nonzero()[:, 0]
        if len(levels) < _LEAST_LEVELS or present.max() < _LEAST_SHARE * len(runs):
            return None
        # Classes, such as of soil, also repeat from level to level, but many times at each.
        if not named and len(rows) >= 1.2 * len(runs):
            return None
        scaled = scaling_slopes(z, record, im)
        if scaled is None:
            return None
        return cls(rows, im, float(levels[present.argmax()]), scaled[0], 1 - float(present[-1]) / len(runs))

    def scaling(self, z: Tensor) -> Tensor:
        """(inputs,): what scaling the records to the IM of the encoded point `z` adds to their inputs."""
        return (z[self.im] - self.level) * self.slopes


def scaling_slopes(z: Tensor, record: Tensor, im: int) -> tuple[Tensor, Tensor] | None:
    """How each encoded input changes with the IM within a record, and the variance that this leaves; (inputs,) each.

    None if the IM does not change within records.
    """
    _, record, runs = record.unique(return_inverse=True, return_counts=True)
    within = z - (z.new_zeros(len(runs), z.shape[1]).index_add_(0, record, z) / runs[:, None])[record]
    spread = within[:, im].square().sum()
    if spread < 1e-6:
        return None
    slopes = within[:, im] @ within / spread
    left = (within - within[:, im, None] * slopes).square().mean(0)
    return slopes * (slopes.abs() > 4 * (left / spread).sqrt() + 1e-9), left
