"""The outcomes that the collapse model learns from."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchseis.emulators._incremental import Increments
from torchseis.emulators._runs import Runs

_MOST_LEVELS, _MOST_UNKNOWN = 24, 0.05


@dataclass(frozen=True)
class Survival:
    """Whether the structure collapsed at some encoded points.

    Attributes:
        z: (outcomes, inputs).
        collapsed: (outcomes,) booleans.
        rows: (outcomes,), a training run that each stands for.
        im: The position of the IM among the inputs.
        weight: What each is worth, as a share of an independent run.
    """

    z: Tensor
    collapsed: Tensor
    rows: Tensor
    im: int
    weight: float = 1.0

    @classmethod
    def of(cls, runs: Runs) -> "Survival":
        """The runs as they are, unless they are an incremental dynamic analysis."""
        schema, z = runs.schema, runs.schema._encode(runs.inputs)
        found = Increments.find(z, runs.groups, schema._im_position)
        completed = _complete(z, runs.collapsed, found) if found and runs.collapsed.any() else None
        return completed or cls(z, runs.collapsed, torch.arange(len(z), device=z.device), schema._im_position)

    def subset(self, kept: Tensor) -> "Survival":
        return Survival(self.z[kept], self.collapsed[kept], self.rows[kept], self.im, self.weight)


def _complete(z: Tensor, collapsed: Tensor, ida: Increments) -> Survival | None:
    """Every record at the same levels.

    An IDA stops each record at its first collapse, so the share of collapsed rows at a level is far below the share
    of records that collapse by then. A record's capacity lies between its last standing run and its first collapse.
    Its outcomes at all levels repeat that one fact, and are weighted to carry its information and no more: a probit
    grid of spacing Δ standard deviations holds 1.8/Δ times as much.
    """
    im, records = z[:, ida.im], int(ida.record.max()) + 1

    def extreme(values: Tensor, kind: str, start: float) -> Tensor:
        return values.new_full((records,), start).scatter_reduce(0, ida.record, values, kind)

    first = extreme(im.masked_fill(~collapsed, torch.inf), "amin", torch.inf)
    last = extreme(im.masked_fill(im >= first[ida.record], -torch.inf), "amax", -torch.inf)
    capacity = torch.where(last.isfinite(), (first + last) / 2, first - 1e-5)
    levels = im.round(decimals=6).unique()
    if len(levels) > _MOST_LEVELS:
        levels = torch.linspace(float(im.min()), float(im.max()), _MOST_LEVELS).to(z)
    # A record that never collapsed says nothing above its last run; levels with many such would be biased.
    unknown = capacity.isinf() & (levels[:, None] > last + 1e-5)
    level, record = (~unknown & (unknown.to(z).mean(1, keepdim=True) <= _MOST_UNKNOWN)).nonzero().T
    outcomes = levels[level] >= capacity[record]
    if not outcomes.any():
        return None
    rows = extreme(torch.arange(len(z), device=z.device), "amin", len(z))[record]
    spread = float(capacity[capacity.isfinite()].std(correction=0)) or 1e-9
    weight = min(1.0, float(levels.diff().mean()) / (1.8 * spread))
    return Survival(z[rows] + (levels[level] - im[rows])[:, None] * ida.slopes, outcomes, rows, ida.im, weight)
