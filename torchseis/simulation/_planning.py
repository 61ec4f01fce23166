"""Turning a design, or points chosen elsewhere, into runs. A run's plan depends on seeds alone."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, cycle, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchseis import _config
from torchseis.errors import InputError, warn
from torchseis.motions import MotionModel, Record, RecordPair
from torchseis.priors import Priors
from torchseis.simulation._design import Design
from torchseis.simulation._job import Job, Stream, Task, generator
from torchseis.simulation._selection import Selected

_CHUNK = 1000
# Seeds keep to 15 digits, so that they survive a spreadsheet and a float.
_SEED_BITS = 49


class Plan(NamedTuple):
    """A run before it has a number. `record` is a name in the suite."""

    seed: int
    values: dict[str, float]
    record: str | None = None


@dataclass(frozen=True)
class Planner:
    job: Job
    suite: Mapping[str, Record | RecordPair]
    priors: Priors
    inputs: Sequence[str]
    seed: int
    levels: Sequence[float] = ()
    selection: Sequence[Selected] = ()

    def __post_init__(self) -> None:
        if self.job.model is not None:  # asks for the variables that are missing
            middle = self.priors.from_normal(np.zeros((1, len(self.priors.names))))
            self.job.model.draw_parameters({name: middle[name].to_numpy() for name in middle}, [generator(0)])

    @staticmethod
    def drawn(model: MotionModel | None, known: Collection[str]) -> list[str]:
        """The parameters that are left to the model's predictive equations."""
        return [name for name in model.parameters if name not in known] if model and model.scenario else []

    def task(self, run: int, plan: Plan) -> Task:
        return Task(run, plan.seed, plan.values, None if plan.record is None else self.suite[plan.record])

    def design(self, design: Design) -> Iterator[Plan]:
        """The runs of a design, in order."""
        random = [i for i, name in enumerate(self.priors.names) if name not in self.priors.fixed]
        unit = np.full((design.pool or design.points, len(self.priors.names)), 0.5)
        unit[:, random] = design.unit_points(len(random), generator(self.seed, Stream.DESIGN))
        plans = self._points(unit, (Stream.DESIGN,))
        if self.selection:
            plans = self._as_selected(plans, (Stream.DESIGN,))
        elif self.levels:
            plans = self._in_stripes(plans)
        if design.im is not None:
            chosen = design.stratify(np.array([self._value(plan, design.im) for plan in plans])).tolist()
            wanted = set(chosen)
            kept = {i: plan for i, plan in enumerate(self._points(unit, (Stream.DESIGN,))) if i in wanted}
            plans = (kept[i] for i in chosen)
        for plan in islice(plans, design.replicated):
            yield from self._replicate(plan, design.replications)
        yield from plans

    def candidates(self, n: int, seed: int) -> pd.DataFrame:
        key = (Stream.CANDIDATES, seed)
        rows, faults = [], []
        count = n if self.selection else -(-n // max(1, len(self.levels)))
        if (
            (self.selection or self.levels)
            and self.suite
            and set(self.priors.names) <= {*self.priors.fixed, self.job.scale_to}
        ):
            count = min(count, len(self.selection or self.suite))
        plans = self._points(generator(self.seed, *key).random((count, len(self.priors.names))), key)
        if self.selection:
            plans = self._as_selected(plans, key)
        elif self.levels:
            plans = (self._at_level(plan, level) for plan in plans for level in self.levels)
        for plan in islice(plans, n):
            try:
                features = self.job.shake(self.task(0, plan))[1] if self.job.features else {}
                rows.append({"seed": plan.seed, "record": plan.record, **plan.values, **features})
            except InputError as error:
                faults.append(str(error))
        if not rows:
            raise InputError(f"No candidate's motion could be made. {faults[0]}")
        if faults:
            message = f"{len(faults)} of {n} candidates were left out. The first: {faults[0]}"
            warn(message)
        return pd.DataFrame(rows)

    def at(self, points: pd.DataFrame, first: int, columns: Collection[str]) -> list[Plan]:
        """Runs at given points, to be numbered from `first`. What the points leave open is drawn, given the rest."""
        for name in _config.names(list(points.columns), "The points' header"):
            _config.choice(name, "A column of the points", columns)
        # A measured input is met only by the very motion that it was measured on.
        motion = ["record"] if self.suite else ["seed", *self._motion_variables()]
        motion += [name for name in ("scale", self.job.scale_to) if name in self.priors.names and "scale" not in points]
        measured = [name for name in self._measured_inputs() if name in points and name != "scale"]
        if measured and (lacking := [name for name in motion if name not in points]):
            raise InputError(
                f"A motion cannot be made to have a given {measured[0]}. Choose rows of study.candidates(n), and keep "
                f"their column {lacking[0]!r}."
            )
        seeds = list(islice(_seeds(self.seed, (Stream.SEEDS,), first), len(points)))
        if "seed" in points:
            seeds = [_config.integer(seed, "A seed of the points", 0, 2**53) for seed in points["seed"].tolist()]
        names = list(self.suite)
        records = [names[generator(seed, Stream.RECORDS).integers(len(names))] if names else None for seed in seeds]
        if "record" in points:
            records = [_config.choice(str(name), "A record of the points", self.suite) for name in points["record"]]
        settable = [name for name in points if name in self._settable() or name == "scale"]
        if self.job.scale_to in settable and "scale" in settable:
            settable.remove("scale")
        given = {
            name: [_config.number(x, f"{name} in row {i + 1} of the points") for i, x in enumerate(points[name])]
            for name in settable
        }
        plans = self._complete(seeds, given, records)
        for plan in plans if self.job.scale_to and "scale" in given else ():
            del plan.values[str(self.job.scale_to)]
        return plans

    def check_replicable(self) -> None:
        if measured := self._measured_inputs():
            raise InputError(
                f"The input {measured[0]!r} is measured on each motion, so no two runs can share it. Remove "
                "design.replications, or scale the motions to it with motions.scale_to."
            )
        drawn = self.drawn(self.job.model, self.priors.names)
        seen = [name for name in drawn if name in self.inputs]
        unseen = [name for name in self._motion_variables() if name not in (*drawn, *self.inputs)]
        if unseen and 0 < len(seen) < len(drawn):
            raise InputError(f"Replications that hold {seen[0]} must also hold {unseen[0]}. Add it to inputs.")

    def _in_stripes(self, plans: Iterable[Plan]) -> Iterator[Plan]:
        """The levels in turn. Each starts elsewhere in the shuffled suite, and goes through it before any repeats."""
        names = list(islice(self._records(self.seed, Stream.DESIGN), len(self.suite)))
        count = len(self.levels)
        for index, plan in enumerate(plans):
            turn, stripe = divmod(index, count)
            record = names[(turn + stripe * len(names) // count) % len(names)] if names else None
            yield self._at_level(plan, self.levels[stripe])._replace(record=record)

    def _as_selected(self, plans: Iterable[Plan], key: tuple[int, ...]) -> Iterator[Plan]:
        """The selection's rows, shuffled, again and again. The levels come in turn, so a short design has each."""
        turns: Counter[float] = Counter()
        order = {}
        for index in generator(self.seed, *key, Stream.RECORDS).permutation(len(self.selection)):
            row = self.selection[index]
            turns[row.value] += 1
            order[row] = turns[row.value]
        for plan, row in zip(plans, cycle(sorted(order, key=order.__getitem__)), strict=False):
            yield Plan(plan.seed, plan.values | {self.job.scale_to or "scale": row.value}, row.record)

    def _at_level(self, plan: Plan, level: float) -> Plan:
        return plan._replace(values=plan.values | {str(self.job.scale_to): level})

    def _settable(self) -> list[str]:
        return [*self.priors.names, *self.drawn(self.job.model, self.priors.names)]

    def _motion_variables(self) -> list[str]:
        model = self.job.model
        variables = {**model.scenario, **model.parameters} if model else {}
        return [name for name in self._settable() if name in variables and name not in self.priors.fixed]

    def _measured_inputs(self) -> list[str]:
        return [name for name in self.inputs if name not in self._settable()]

    def _points(self, unit: np.ndarray, key: tuple[int, ...]) -> Iterator[Plan]:
        seeds = _seeds(self.seed, (*key, Stream.SEEDS))
        records = self._records(self.seed, *key)
        for start in range(0, len(unit), _CHUNK):
            values = self.priors.from_unit(unit[start : start + _CHUNK])
            size = len(values)
            yield from self._plans(list(islice(seeds, size)), values.to_dict("list"), islice(records, size))

    def _records(self, seed: int, *key: int) -> Iterator[str | None]:
        """The suite, shuffled again and again: no record is used a second time before all have been used once."""
        names: Sequence[str | None] = list(self.suite) or [None] * _CHUNK
        rng = generator(seed, *key, Stream.RECORDS)
        return (names[i] for _ in count() for i in rng.permutation(len(names)))

    def _replicate(self, plan: Plan, times: int) -> list[Plan]:
        """`plan` and its repeats, which share the emulator's inputs and draw everything else again."""
        held = {name: [plan.values[name]] * (times - 1) for name in self.inputs}
        shuffled = self._records(plan.seed)
        records = [name for name in islice(shuffled, len(self.suite) or 1) if name != plan.record]
        records += islice(shuffled, times)
        seeds = list(islice(_seeds(plan.seed, (Stream.SEEDS,)), times - 1))
        return [plan, *self._complete(seeds, held, records[: times - 1])]

    def _complete(self, seeds: list[int], given: dict[str, Any], records: Iterable[str | None]) -> list[Plan]:
        width = len(self.priors.names)
        normals = np.array([generator(seed, Stream.PRIORS).standard_normal(width) for seed in seeds])
        known = {name: values for name, values in given.items() if name in self.priors.names}
        return self._plans(seeds, self.priors.from_normal(normals, known).to_dict("list") | given, records)

    def _plans(self, seeds: list[int], columns: dict[Any, Any], records: Iterable[str | None]) -> list[Plan]:
        if self.job.model and (missing := self.drawn(self.job.model, columns)):
            drawn = self.job.model.draw_parameters(columns, [generator(seed, Stream.PARAMETERS) for seed in seeds])
            columns = columns | {name: drawn[name].tolist() for name in missing}
        unscaled = {"scale": 1.0} if self.suite and not self.job.scale_to else {}
        return [
            Plan(seed, unscaled | {name: column[i] for name, column in columns.items()}, record)
            for i, (seed, record) in enumerate(zip(seeds, records, strict=True))
        ]

    def _value(self, plan: Plan, name: str) -> float:
        if name in plan.values:
            return plan.values[name]
        try:
            return self.job.shake(self.task(0, plan))[1][name]
        except InputError:
            return math.nan


def _seeds(seed: int, key: tuple[int, ...], first: int = 0) -> Iterator[int]:
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    bits.advance(first)
    while True:
        yield int(bits.random_raw()) >> (64 - _SEED_BITS)
