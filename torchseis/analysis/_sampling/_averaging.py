"""The distribution of an emulator's inputs given some of them, as a weighted sample."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseis._config import integer
from torchseis.analysis._coverage import TargetCoverage
from torchseis.analysis._options import input_values
from torchseis.analysis._sampling._priors import PriorSampler, as_priors, position
from torchseis.analysis._sampling._site import KnownMotions, Site, Weighted
from torchseis.emulators import Emulator, with_indicators, with_labels
from torchseis.errors import InputError
from torchseis.schema import Column
from torchseis.tables import listed

_MAX_SAMPLES = 1_000_000
_MAX_VALUES = 100_000_000


@dataclass(frozen=True)
class Sample:
    """Weighted points, in one block for each set of given values.

    Attributes:
        points: (points, inputs), in the table's units.
        weights: (points,), summing to 1 within a block.
        sizes: The number of points in each block.
        influence: (points,): an average f̄ errs by about Σ influence · (f − f̄) · η, with η standard normal, because it
            rests on a finite sample.
        groups: (points,): points with the same one share their η: a record's runs, or a batch of Sobol' points.
        extrapolated: (blocks,): whether a quarter of the block's weight has some one input beyond the training range.
        beyond: The inputs of which that is so in some block.
        counted: Whether each group is one analysis that could be run, so that a path is of the fraction that exceed.
        coverage: With a site's target, how well the records cover it in each block.
    """

    points: Tensor
    weights: Tensor
    sizes: list[int]
    influence: Tensor
    groups: Tensor
    extrapolated: Tensor
    beyond: tuple[Column, ...] = ()
    counted: bool = False
    coverage: TargetCoverage | None = None


class Block(NamedTuple):
    """One block of a `Sample`, and with a site's target the weights that the records have there."""

    points: Tensor
    weights: Tensor
    influence: Tensor
    groups: Tensor
    records: Weighted | None = None


class Averaging(ABC):
    """Where the inputs come from that are neither `given` (positions, such as the IM's) nor `fixed`.

    Attributes:
        drawn: The inputs that come from priors, and `from_table`, those that come from a table or a suite.
        site: The site's target, if there is one. It is conditional on the first of the given inputs.
        description: A sentence that says what was done.
        from_runs: Whether the result describes the same runs as the training table, so that the two can be compared.
    """

    description: str
    from_runs = False

    def __init__(
        self,
        model: Emulator,
        given: Sequence[int],
        fixed: Mapping[str, float] | None,
        stated: PriorSampler,
        site: Site | None,
        samples: int,
        seed: int,
    ) -> None:
        self.schema = model.schema
        self.given = list(given)
        self.samples = integer(samples, "samples", 1, _MAX_SAMPLES)
        self.seed = integer(seed, "seed", 0, 2**62)
        if not isinstance(fixed or {}, Mapping):
            raise InputError(f"fixed is {fixed!r:.80}. Give a mapping from input names to values.")
        self.stated = stated
        self.site = site
        self.fixed = self._fixed(fixed or {})
        self.targeted = [] if site is None else site.inputs
        if held := [index for index in self.targeted if index in self.given or index in self.fixed]:
            raise InputError(
                f"{self._names(held)} is given a value, but the target gives it too. Leave one of them out."
            )
        open_inputs = [i for i in self.schema.varying if i not in (*self.given, *self.fixed, *self.targeted)]
        self.from_table = stated.missing(open_inputs)
        self.drawn = [i for i in open_inputs if i not in self.from_table]

    @property
    @abstractmethod
    def size(self) -> int:
        """The most points in one block of a sample."""

    @abstractmethod
    def _block(self, known: dict[int, float]) -> Block:
        """The points at which the `known` inputs have these values."""

    def sample(self, values: Any) -> Sample:
        """One block for each row of `values` (blocks, given inputs). Blocks share their random numbers."""
        if len(values) * self.size * len(self.schema.inputs) > _MAX_VALUES:
            raise InputError(
                f"{len(values):,} levels, {self.size:,} samples and {len(self.schema.inputs)} inputs make over "
                f"{_MAX_VALUES:,} values. Ask for fewer levels or samples."
            )
        blocks = [self._block(self.fixed | dict(zip(self.given, row, strict=True))) for row in np.asarray(values)]
        outside = torch.stack([block.weights @ self.schema.outside(block.points).double() for block in blocks]) > 0.25
        weighted = [block.records for block in blocks if block.records is not None]
        coverage = None
        if self.site is not None:
            coverage = self.site.coverage(np.asarray(values, dtype=np.float64)[:, 0], weighted)
        return Sample(
            points=torch.cat([block.points for block in blocks]),
            weights=torch.cat([block.weights for block in blocks]),
            sizes=[len(block.points) for block in blocks],
            influence=torch.cat([block.influence for block in blocks]),
            groups=torch.cat([block.groups for block in blocks]),
            extrapolated=outside.any(-1),
            beyond=tuple(column for column, out in zip(self.schema.inputs, outside.any(0), strict=True) if out),
            coverage=coverage,
        )

    def _filled(self, count: int, known: Mapping[int, float], draw: bool = True) -> Tensor:
        """`count` points with the known values, draws from the priors, and elsewhere a training value."""
        points = torch.tensor([column.low for column in self.schema.inputs], dtype=torch.float64).repeat(count, 1)
        drawn = self.stated.draw(count, known, self.seed) if draw and self.drawn else {}
        for index, values in (drawn | dict(known)).items():
            points[:, index] = torch.tensor(values, dtype=torch.float64)
        return points

    def _fixed(self, fixed: Mapping[str, float]) -> dict[int, float]:
        found: dict[int, float] = {}
        for name, value in with_indicators(self.schema, fixed).items():
            if position(self.schema, name) is None and self.stated.fix(name, value):
                continue
            index = self.schema.input_index(name)
            if index in self.given or index in found:
                reason = "is the IM, whose values are the levels" if index in self.given else "is given twice"
                raise InputError(f"fixed has {name!r}, which {reason}. Remove it.")
            found[index] = float(input_values(value, self.schema.inputs[index], f"fixed {name!r}", 1)[0])
        return found

    def describe_fixed(self) -> list[str]:
        """A sentence that says what is held, if anything is."""
        held = {self.schema.inputs[i].name: value for i, value in self.fixed.items()} | self.stated.fixed
        shown = {
            name: value if isinstance(value, str) else f"{value:g}"
            for name, value in with_labels(self.schema, held).items()
        }
        return [f"Fixed: {', '.join(f'{name} = {value}' for name, value in shown.items())}."] * bool(held)

    def _names(self, inputs: Sequence[int]) -> str:
        names = dict.fromkeys(self.schema.source_column(i) for i in inputs)
        return listed(names) if len(names) < 9 else f"{len(names)} inputs"


def site_of(model: Emulator, given: Sequence[int], target: Any, motions: KnownMotions | None = None) -> Site | None:
    """The target, if there is one, as it applies to the emulator at levels of the first `given` input."""
    if target is not None and not given:
        raise InputError(
            "A site target holds at given levels of the IM, and this result has none. Give a hazard curve (--hazard) "
            "or a level (--level), or leave out the target."
        )
    return None if target is None else Site.match(target, model.schema.inputs, given[0], motions)


def stored_priors(model: Emulator, population: Any, motions: Any = None) -> Any:
    """The checkpoint's priors. They give way to a population passed in, or to a stored one if they leave inputs out."""
    runs, schema = model.runs, model.schema
    if population is not None or runs.priors is None:
        return None
    stated = as_priors(runs.priors)
    partial = runs.population is not None and motions is None and PriorSampler(schema, stated).missing(schema.varying)
    return None if partial else stated


def thinned(weights: Tensor, count: int, seed: int) -> tuple[Tensor, Tensor]:
    """At most `count` rows and their weights, by priority sampling (Duffield, Lund & Thorup 2007)."""
    rows = (weights > 1e-7 * weights.max()).nonzero()[:, 0]
    kept = weights[rows]
    if len(rows) > count:
        uniform = 1 - torch.rand(len(weights), dtype=weights.dtype, generator=torch.Generator().manual_seed(seed))
        priorities, rows = (weights / uniform).topk(count + 1)
        rows, kept = rows[:-1], weights[rows[:-1]].clamp_min(priorities[-1])
    return rows, kept / kept.sum()
