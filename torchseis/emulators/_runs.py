"""The analyses that an emulator learns from, as tensors in the table's own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis.data import Capacities
from torchseis.schema import ENCODED_ZERO, Codec, Schema


@dataclass(frozen=True)
class Runs:
    """An emulator's training analyses as tensors, which `Emulator.runs` gives.

    Attributes:
        schema: The columns.
        inputs: (runs, inputs), in the table's units. A fit may sort the table's rows.
        outputs: (runs, EDPs), in the table's units. Every EDP of a collapsed run is +inf.
        groups: (runs,), a number for each run's record. Validation keeps the runs of one record together.
        priors: The inputs' stated distribution, as `torchseis.priors.Priors` reads it.
        population: (points, inputs), a sample of the inputs' distribution, where the runs are not one.
        notes: What was done in reading the table. None in a checkpoint of format 1 or 2.
        doubts: What was assumed in reading it, and would change the results if it were wrong.
        failed: How many runs failed.
        failed_as: How they count: "collapse", "censored" or "missing".
        otherwise: If the user did not choose that: the runs with the failed ones counted in the opposite way.
        background: What the hybrid emulator knows beyond the table, as `hybrid.Background` reads it.
        motions: (runs, 2), the position of each run's record among those of `background`, and its scale factor.
        population_motions: (points, 2), the same for the population.
        refining: (runs,), those of an IDA that only close in on a record's collapse; or None if there are none.
    """

    schema: Schema
    inputs: Tensor
    outputs: Tensor
    groups: Tensor
    priors: dict[str, Any] | None = None
    population: Tensor | None = None
    notes: list[str] | None = None
    doubts: list[str] = field(default_factory=list)
    failed: int = 0
    failed_as: str | None = None
    otherwise: "Runs | None" = None
    background: dict[str, Any] | None = None
    motions: Tensor | None = None
    population_motions: Tensor | None = None
    refining: Tensor | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def points(self) -> Tensor:
        """The runs as an emulator's `forward` takes them: their inputs, and then their `motions` if they have any."""
        return self.inputs if self.motions is None else torch.cat([self.inputs, self.motions], -1)

    @property
    def population_points(self) -> Tensor | None:
        """The population as `points` are, if it names its records."""
        if self.population is None or self.population_motions is None:
            return None
        return torch.cat([self.population, self.population_motions], -1)

    @cached_property
    def collapsed(self) -> Tensor:
        """(runs,): whether each run collapsed."""
        return self.outputs.isposinf().any(-1)

    @cached_property
    def fitted(self) -> Tensor:
        """(runs,): the runs that the demands are fitted to. They neither collapsed nor are `refining`."""
        return ~self.collapsed if self.refining is None else ~(self.collapsed | self.refining)

    @property
    def models_collapse(self) -> bool:
        """Whether the emulator has a probability of collapse: a run collapsed, or a flag or a limit was given."""
        return self.schema.collapse is not None or bool(self.schema.collapse_limits) or bool(self.collapsed.any())

    @cached_property
    def grouped(self) -> bool:
        """Whether any two runs share a group."""
        return len(self.groups.unique()) < len(self)

    @cached_property
    def z(self) -> Tensor:
        """(fitted runs, varying inputs): the encoded inputs of the runs that neither collapsed nor are `refining`."""
        return self.schema.encode(self.inputs[self.fitted])

    @cached_property
    def y(self) -> Tensor:
        """(fitted runs, EDPs): the encoded EDPs of the runs in `z`. A zero becomes the EDP's least other value."""
        y = Codec(self.schema.outputs, self.outputs).encode(self.outputs[self.fitted])
        zero = y == ENCODED_ZERO
        return torch.where(zero, y.masked_fill(zero, torch.inf).amin(0).nan_to_num(posinf=0), y) if zero.any() else y

    @cached_property
    def standing_groups(self) -> Tensor:
        """(fitted runs,): the `groups` of the runs in `z`."""
        return self.groups[self.fitted]

    def capacities(self, levels: np.ndarray, reached: np.ndarray) -> Capacities | None:
        """Where each record first `reached` a state, if the runs are an IDA in the input with these (runs,) levels."""
        if self.grouped or self.notes is not None:
            return Capacities.find(levels, reached, self.groups.cpu().numpy()) if self.grouped else None
        # Formats 1 and 2 kept the table's order, and no records that only the order showed.
        return Capacities.find(levels, reached, np.cumsum(np.diff(levels, prepend=-np.inf) <= 0))

    def subset(self, rows: Tensor) -> "Runs":
        """Some of the runs, encoded as before."""
        kept = replace(self, inputs=self.inputs[rows], outputs=self.outputs[rows], groups=self.groups[rows])
        kept = replace(kept, refining=None if self.refining is None else self.refining[rows])
        return replace(kept, otherwise=None, motions=None if self.motions is None else self.motions[rows])

    def without_collapse(self) -> "Runs":
        """The `fitted` runs, for a model of the demands alone."""
        return replace(self.subset(self.fitted), schema=replace(self.schema, collapse=None, collapse_limits={}))

    def folds(self, count: int, seed: int) -> Tensor:
        """(runs,): a seeded fold for each run, from 0 up to at most `count`, that keeps every group whole."""
        _, group = self.groups.unique(return_inverse=True)
        order = torch.randperm(int(group.max()) + 1, generator=torch.Generator().manual_seed(seed))
        return order.to(group.device)[group] % count

    def to(self, device: torch.device) -> "Runs":
        moved: dict[str, Any] = {k: v.to(device) for k, v in self.to_plain().items() if isinstance(v, Tensor)}
        return replace(self, **moved)

    def to_plain(self) -> dict[str, Any]:
        plain = {each.name: getattr(self, each.name) for each in fields(self)} | {"schema": self.schema.to_plain()}
        return plain | {"otherwise": self.otherwise and self.otherwise.to(torch.device("cpu")).to_plain()}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Runs":
        otherwise = plain.get("otherwise") and cls.from_plain(plain["otherwise"])
        return cls(**{**plain, "schema": Schema.from_plain(plain["schema"]), "otherwise": otherwise})
