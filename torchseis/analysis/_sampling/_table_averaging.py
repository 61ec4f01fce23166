"""Averages over inputs that come from priors, a site's target, a population or the training runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis._cautions import chosen_levels, lost_collapses
from torchseis.analysis._sampling._averaging import Averaging, Block, site_of, stored_priors, thinned
from torchseis.analysis._sampling._local import LocalShift
from torchseis.analysis._sampling._priors import PriorSampler, as_priors
from torchseis.analysis._sampling._site import Weighted
from torchseis.emulators import Emulator, Increments, Runs, as_points, failed_runs, warn_of_table
from torchseis.errors import InputError, warn
from torchseis.schema import Codec

_POOL = 1 << 14
_BATCHES = 8


class TableAveraging(Averaging):
    """Averages for an emulator that knows a point by its inputs alone.

    The first that exists serves: `priors` passed in, a `population` passed in, stored priors, a stored population, the
    training rows. Priors that name only some inputs are taken as independent of the rest, with a warning if the table
    says otherwise; the rest come from the population, or from the rows if the checkpoint stores neither priors nor a
    population. Stored priors that name only some inputs give way to a stored population, which has their dependence.

    A site's `target` comes before them all. Inputs that still come from a table follow its features along a regression.
    """

    def __init__(
        self,
        model: Emulator,
        given: Sequence[int],
        fixed: Mapping[str, float] | None = None,
        priors: Any = None,
        population: Any = None,
        motions: Any = None,
        samples: int = 1024,
        seed: int = 0,
        target: Any = None,
    ) -> None:
        runs = model.runs.to(torch.device("cpu"))
        schema = model.schema
        table = runs.population if population is None else as_points(population, schema).detach().cpu()
        source = "the training runs" if table is None else "the population"
        stated = as_priors(priors)
        if stated is None:
            stated = stored_priors(model, population, motions)
        if target is not None and motions is not None:
            raise InputError("A target and a motion model both describe the site's motions. Give only one of them.")
        site = site_of(model, given, target)
        super().__init__(model, given, fixed, PriorSampler(schema, stated, motions), site, samples, seed)
        self.runs = runs
        if self.from_table and table is None and runs.priors is not None:
            raise InputError(
                f"The priors do not cover {self._names(self.from_table)}, and the training runs of an emulator with "
                "stored priors need not be a sample. Fix those inputs (--fixed), give priors for them (--priors, or "
                "--motions for a motion model's parameters), or give a table that samples them (--population)."
            )
        self.groups = runs.groups if table is None else torch.arange(len(table))
        self.table = runs.inputs if table is None else table
        self._check_independence(source)
        im = self.given[0] if self.given else schema.input_index(schema.im)
        unsampled = chosen_levels(model, im) if table is None and im in self.from_table else None
        misspelt = None if priors is None else self.stated.misspelt()
        for caution in filter(None, [lost_collapses(model, im), unsampled, misspelt]):
            warn(caution)
        warn_of_table(model)
        self.conditions = [i for i in schema.varying if i in self.given or i in self.fixed]
        increments = self._increments(runs) if table is None else None
        self.increments = increments if self.from_table else None
        if self.increments is not None:
            self.table, self.groups = self.table[self.increments.rows], self.groups[self.increments.rows]
            self.conditions.remove(self.increments.im)
            source = f"the {len(self.table)} runs at one level of an IDA, scaled to every level"
        self.from_runs = table is None and not (self.drawn or self.fixed or self.targeted) and self.increments is None
        self.description = f"{self._describe(source)} {failed_runs(runs)}".strip()
        if self.drawn and set(self.given) & set(self.stated.predicted):
            # An IM that the predictive equations draw says something of the scenario, so all are drawn together.
            if self.from_table:
                raise InputError(f"The priors and motions do not cover {self._names(self.from_table)}. Add priors.")
            self.table = self._filled(_POOL, self.fixed)
            self.groups, self.conditions = torch.arange(_POOL), self.given
            self.from_table = self.drawn
            self.drawn = []
        if self.from_table:
            encoded = Codec(schema.inputs, self.table).encode(self.table)
            free = encoded[:, [*self.from_table, *self.targeted]]
            self.local = LocalShift(encoded[:, self.conditions], free, self.groups)
            self.slopes = self._slopes(encoded) if self.targeted else None

    @property
    def size(self) -> int:
        if self.drawn or self.targeted:
            return self.samples
        return min(self.samples, len(self.table)) if self.from_table else 1

    def _block(self, known: dict[int, float]) -> Block:
        random = bool(self.drawn or self.targeted)
        records = self._training_records(known)
        if not self.from_table:
            points = self._filled(self.samples if random else 1, known)
            weights = points.new_full((len(points),), 1 / len(points))
            batches = torch.arange(len(points)) * _BATCHES // len(points)
            return Block(points, weights, weights * random, batches, records)
        centre = self._filled(1, known, draw=False)
        codec = Codec(self.schema.inputs, centre)
        z = codec.encode(centre)[0]
        scaling = torch.zeros_like(z) if self.increments is None else self.increments.scaling(z)
        moved, weights, influence = self.local.at((z - scaling)[self.conditions])
        moved = moved + scaling[[*self.from_table, *self.targeted]]
        mean = weights @ moved
        rows, kept = thinned(weights, self.samples, self.seed)
        influence = influence[rows] * kept / weights[rows]
        moved = moved[rows]
        moved = moved + (mean - kept @ moved) * self.local.moves
        # Each row meets several draws from the priors, where it is those that are scarce.
        repeats = max(1, self.samples // len(self.table)) if random else 1
        points = self._filled(len(self.table) * repeats if len(self.table) <= self.samples else len(rows), known)
        if len(self.table) <= self.samples:
            points = points.unflatten(0, (repeats, -1))[:, rows].flatten(0, 1)
        columns = [self.schema.inputs[i] for i in self.from_table]
        moved, theirs = moved.repeat(repeats, 1).split([len(self.from_table), len(self.targeted)], -1)
        if self.slopes is not None:
            moved = moved + (codec.encode(points)[:, self.targeted] - theirs) @ self.slopes
        points[:, self.from_table] = Codec(columns, centre).decode(moved)
        weights, influence = (part.repeat(repeats) / repeats for part in (kept, influence))
        return Block(points, weights, influence, self.groups[rows].repeat(repeats), records)

    def _filled(self, count: int, known: Mapping[int, float], draw: bool = True) -> Tensor:
        points = super()._filled(count, known, draw)
        if self.site is not None and draw:
            logs = torch.tensor(self.site.target.at(known[self.given[0]]).sample(count, self.seed))
            if self.drawn or self.from_table:  # Two quasi-random sequences in step would not be independent.
                logs = logs[torch.randperm(count, generator=torch.Generator().manual_seed(self.seed))]
            points[:, self.targeted] = logs.exp()
        return points

    def _training_records(self, known: Mapping[int, float]) -> Weighted | None:
        """The training records, each scaled to the level, as they would have to be weighted to match the target."""
        if self.site is None:
            return None
        logs = self.runs.inputs.clamp_min(1e-30).log().numpy()
        level = known[self.given[0]]
        values = logs[:, self.targeted] + self.site.target.powers * (np.log(level) - logs[:, self.given[:1]])
        _, records, sizes = self.runs.groups.unique(return_inverse=True, return_counts=True)
        return self.site.weigh(level, values, 1 / sizes[records].numpy(), records.numpy())

    def _slopes(self, encoded: Tensor) -> Tensor:
        """(targeted, from the table): how the table's inputs go with the target's, other things being equal."""
        x = encoded[:, [*self.targeted, *self.conditions]]
        x = x - x.mean(0)
        ridge = 1e-3 * len(x) * torch.eye(x.shape[1], dtype=x.dtype)
        slopes = torch.linalg.solve(x.mT @ x + ridge, x.mT @ encoded[:, self.from_table])
        return slopes[: len(self.targeted)] * self.local.moves[: len(self.from_table)]

    def _increments(self, runs: Runs) -> Increments | None:
        z = Codec(self.schema.inputs, self.table).encode(self.table)
        found = next(filter(None, (Increments.find(z, self.groups, index) for index in self.given)), None)
        for index in self.given if found is None and self.from_table else ():
            if runs.capacities(z[:, index].numpy(), runs.collapsed.numpy()):
                warn(
                    f"The training table is an IDA whose records cannot be matched at one {self._names([index])}. At "
                    f"high levels {self._names(self.from_table)} then come from the mild records alone, and the "
                    "probabilities are too low. Give a table with one row for each record (--population)."
                )
        return found

    def _check_independence(self, source: str) -> None:
        unstated = self.stated.missing(self.schema.varying)
        if not self.drawn or not unstated:
            return
        z = Codec(self.schema.inputs, self.table).encode(self.table)
        z = (z - z.mean(0)) / z.std(0, correction=0).clamp_min(1e-9)
        correlation = z[:, self.drawn].mT @ z[:, unstated] / len(z)
        first, second = divmod(int(correlation.abs().argmax()), len(unstated))
        if abs(value := float(correlation[first, second])) > max(0.2, 4 / len(self.groups.unique()) ** 0.5):
            stated, other = self._names([self.drawn[first]]), self._names([unstated[second]])
            warn(
                f"{stated} is drawn from its prior regardless of {other}, which has none, but the two correlate at "
                f"{value:.2f} in {source}. If that is real, give both priors and a correlation, or give --population."
            )

    def _describe(self, source: str) -> str:
        stated = "the priors" + " and the predictive equations" * bool(self.stated.predicted)
        site = "" if self.site is None else self.site.target.label
        origins = (self.targeted, site), (self.drawn, stated), (self.from_table, source)
        parts = [f"{self._names(inputs)} from {origin}" for inputs, origin in origins if inputs]
        condition = f", given {self._names(self.given)}" if self.given and (site or self.increments is None) else ""
        return " ".join(self.describe_fixed() + [f"Averaged over {' and '.join(parts)}{condition}."] * bool(parts))
