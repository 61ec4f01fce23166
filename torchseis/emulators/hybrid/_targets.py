"""What the runs say of each EDP's logarithm, when a collapse is a demand beyond a limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchseis.emulators._runs import Runs
from torchseis.schema import Column

DISPERSION = 0.1  # Of a capacity that is estimated.
_FIRST_MARGIN = 0.3  # How far above the largest demand a limit is put until it has been estimated.


@dataclass(frozen=True)
class Capacity:
    """A run collapses when one row of the targets passes a limit, which may vary from run to run.

    Attributes:
        row: That row: an EDP's, or a further one that holds the largest of several EDPs.
        edps: The EDPs that it is made of.
        limit: The limit's logarithm.
        dispersion: Its standard deviation from run to run; zero for a limit that the user gave.
        error: The standard error of `limit`; zero likewise.
        seen: Whether the limit was given or shown by a collapse, and is not just a guess.
    """

    row: int
    edps: list[int]
    limit: float
    dispersion: float = 0.0
    error: float = 0.0
    seen: bool = True


@dataclass(frozen=True)
class Targets:
    """Tensors (rows, runs), with a row for each EDP and perhaps one more for `capacity`.

    Attributes:
        values: ln EDP less the row's `centre`. Where censored, the limit.
        known: Where the value was observed.
        censored: Where it is only known to lie above the limit. A run that is neither says nothing of that row.
        centre: (rows,), the mean logarithm of the runs that did not collapse.
        logged: (rows,), false for an EDP that is modelled as it is. Its values are then standardised.
        capacity: What makes a run collapse, if an EDP does.
    """

    values: Tensor
    known: Tensor
    censored: Tensor
    centre: Tensor
    logged: Tensor
    capacity: Capacity | None

    @classmethod
    def of(cls, runs: Runs, governing: list[int], estimate: Sequence[float] = ()) -> "Targets":
        """`governing` are the EDPs whose size decides collapse, if any. `estimate` is their limit and its error."""
        columns = runs.schema.outputs
        no_collapse = ~runs.collapsed
        logged = torch.tensor([column.log for column in columns], device=no_collapse.device)
        values = runs.outputs.new_zeros(len(columns), len(runs))
        values[:, no_collapse] = (runs.y * runs.y.new_tensor([c.scale if c.log else 1.0 for c in columns])).mT
        centre = values.new_tensor([column.centre * column.log for column in columns])
        further = bool(governing) and has_further_row(runs)
        if further:
            limits = values.new_tensor([math.log(columns[edp].limit) for edp in governing]).nan_to_num(posinf=0.0)
            largest = (values[governing] + (centre[governing] - limits)[:, None]).amax(0)
            centre = torch.cat([centre, largest[no_collapse].mean()[None]])
            values = torch.cat([values, (largest - centre[-1])[None] * no_collapse])
            logged = torch.cat([logged, logged[governing[:1]]])
        known = no_collapse.expand_as(values)
        censored = torch.zeros_like(values, dtype=torch.bool)
        capacity = None
        if governing:
            row = len(columns) if further else governing[0]
            given = math.log(columns[governing[0]].limit)
            given = (0.0 if further and math.isfinite(given) else given) - float(centre[row])
            capacity = Capacity(row, governing, given)
            if estimate or math.isinf(given):
                limit, error = estimate or (float(values[row, no_collapse].max()) + _FIRST_MARGIN, 0.0)
                capacity = Capacity(row, governing, limit, DISPERSION, error, bool(runs.collapsed.any()))
            censored[row] = runs.collapsed
            values[row, runs.collapsed] = capacity.limit
        return cls(values, known, censored, centre, logged, capacity)

    @property
    def limits(self) -> Tensor:
        """(rows,): the limit of the row that has one, and elsewhere a value far above any demand."""
        limits = torch.full_like(self.centre, 30.0)
        if self.capacity is not None:
            limits[self.capacity.row] = self.capacity.limit
        return limits

    def edp_limits(self, columns: Sequence[Column]) -> Tensor:
        """(EDPs,): the value of each at which it alone makes a run collapse; infinite for most."""
        limits = torch.full_like(self.centre[: len(columns)], torch.inf)
        if (capacity := self.capacity) is not None:
            for edp in capacity.edps:
                own = math.log(columns[edp].limit) if capacity.row != edp and math.isfinite(columns[edp].limit) else 0
                limits[edp] = capacity.limit + (self.centre[capacity.row] + own - self.centre[edp])
        return limits

    def subset(self, runs: Tensor) -> "Targets":
        return replace(self, values=self.values[:, runs], known=self.known[:, runs], censored=self.censored[:, runs])

    def twice(self) -> "Targets":
        """Every row, and then every row again."""
        return self._mapped(lambda value: torch.cat([value, value]))

    def cpu(self) -> "Targets":
        return self._mapped(Tensor.cpu)

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> "Targets":
        values, known, censored, centre, logged = map(
            change, (self.values, self.known, self.censored, self.centre, self.logged)
        )
        return Targets(values, known, censored, centre, logged, self.capacity)


def has_further_row(runs: Runs) -> bool:
    """Whether several EDPs may decide collapse."""
    return runs.models_collapse and len(runs.schema.outputs) > 1 and len(runs.schema.collapse_limits) != 1
