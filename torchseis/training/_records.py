"""What the hybrid emulator is told beyond the table: the records, the period, a pushover curve or a cheap model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchseis.emulators import (
    Background,
    RecordSource,
    Runs,
    checked_period,
    read_pushover,
    with_intensities,
)
from torchseis.errors import InputError, warn
from torchseis.motions import record_names, scale_factors
from torchseis.tables import as_table, find_column, find_columns, has_columns, listed, where


@dataclass(frozen=True)
class Physics:
    """The arguments of `torchseis.fit` with these names."""

    records: Any = None
    period: float | None = None
    pushover: Any = None
    cheap: Sequence[str] | None = None
    record_column: str | None = None
    scale_column: str | None = None
    record_dt: float | None = None
    record_unit: str | None = None
    ignore_lines: Sequence[str] | None = None

    @cached_property
    def source(self) -> RecordSource | None:
        """The records, as an emulator's `as_points` takes them."""
        words = (self.ignore_lines,) if isinstance(self.ignore_lines, str) else tuple(self.ignore_lines or ())
        return None if self.records is None else RecordSource(self.records, self.record_dt, self.record_unit, words)

    def roles(self, frame: pd.DataFrame, inputs: Sequence[str], roles: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The inputs and the other columns' roles, as `read_runs` takes them."""
        unused = [
            name for name in ("period", "pushover", "record_dt", "record_unit") if getattr(self, name) is not None
        ]
        if self.records is None and unused:
            raise InputError(f"{unused[0]} is for the oscillators, which need the records. Give --records too.")
        if self.records is None and not self.cheap:
            return inputs, roles
        own, cheap = find_columns(frame, inputs), find_columns(frame, self.cheap or ())
        own = [name for name in own if name not in cheap]
        column = self._record_column(frame)
        if column is not None:
            record_names(frame, column)
            scale_factors(frame, self.scale_column)
        im = roles.get("im") or (own[0] if len(own) == 1 else None)
        return [*own, *cheap], roles | {"censored": True, "group": roles.get("group") or column, "im": im}

    def attach(self, runs: Runs, frame: pd.DataFrame, population: Any) -> Runs:
        """The runs with their records. `frame` has a row for each run, in the same order."""
        if self.records is None and not self.cheap:
            return runs
        column, cheap = self._record_column(frame), self._cheap(runs, frame)
        background = Background(
            dt=self.record_dt,
            unit=self.record_unit,
            ignore_lines=list(self.source.ignore_lines) if self.source else [],
            record_column=column or "record",
            scale_column=self.scale_column,
            period=None if self.period is None else checked_period(self.period),
            pushover=None if self.pushover is None else read_pushover(self.pushover),
            cheap=cheap,
        )
        runs = _with_own_im(runs, cheap)
        if column is None:
            return replace(runs, background=background.to_plain())
        frames = [frame] if population is None else [frame, _population(population)]
        background, positions = self._find(background, frames, whole=population is None)
        scales = [scale_factors(each, self.scale_column) for each in frames]
        motions = [torch.tensor(np.column_stack(pair)) for pair in zip(positions, scales, strict=True)]
        runs = replace(runs, motions=motions[0], population_motions=motions[1] if len(motions) > 1 else None)
        if runs.population_motions is None:  # A campaign's own sample does not say which record each row had.
            runs = replace(runs, population=None)
        if runs.schema.group == column:  # One record may be spelt with and without its suffix.
            record = motions[0][:, 0].long()
            least = torch.full((len(background.names),), len(runs)).scatter_reduce(0, record, runs.groups, "amin")
            runs = replace(runs, groups=least[record].unique(return_inverse=True)[1])
        background, cautions = with_intensities(background, runs, self.source, frames)
        for caution in cautions:
            warn(caution)
        if background.im_unit:
            schema = runs.schema
            inputs = tuple(replace(c, unit=background.im_unit) if c.name == schema.im else c for c in schema.inputs)
            note = f"{schema.im!r} is in {background.im_unit}: in that unit it equals a measure of the scaled records."
            runs = replace(runs, schema=replace(schema, inputs=inputs), notes=[*(runs.notes or ()), note])
        return replace(runs, background=background.to_plain(), doubts=[*runs.doubts, *cautions])

    def _record_column(self, frame: pd.DataFrame) -> str | None:
        name = self.record_column or "record"
        if has_columns(frame, [name]):
            return find_column(frame, name)
        return name if self.records is not None or self.record_column else None

    def _cheap(self, runs: Runs, frame: pd.DataFrame) -> list[int]:
        names = find_columns(frame, self.cheap or ())
        for name in names:
            if name not in runs.schema.input_names or not runs.schema.inputs[runs.schema.input_index(name)].log:
                row = int(pd.to_numeric(frame[name], errors="coerce").fillna(0).to_numpy().argmin())
                raise InputError(
                    f"{where(frame, row)}: the cheap model's {name!r} is {frame[name].iloc[row]}. It must be a peak "
                    "demand above zero, and not named in --linear. Where the cheap model collapsed, write its limit."
                )
        return [runs.schema.input_index(name) for name in names]

    def _find(
        self, background: Background, frames: list[pd.DataFrame], whole: bool
    ) -> tuple[Background, list[np.ndarray]]:
        """Keep the records that the tables name, or the `whole` folder. Also each row's position among those."""
        column = background.record_column
        source = self.source
        if source is None:
            cells = [record_names(frame, column) for frame in frames]
            names = sorted({name for each in cells for name in each})
            return replace(background, names=names), [np.searchsorted(names, each) for each in cells]
        found = [source.find(frame, column) for frame in frames]
        kept = np.arange(len(source.names)) if whole else np.unique(np.concatenate(found))
        source.require_distinct(np.unique(np.concatenate(found)))
        names = [source.names[position] for position in kept]
        motions = source.motions(kept)
        background = replace(background, names=names, motions=motions, folder=source.folder)
        return background, [np.searchsorted(kept, each) for each in found]


def with_failed_points(runs: Runs, every: Runs) -> Runs:
    """Note the points of `every` run that `runs` lacks, so that `suggest` does not ask for them again."""
    assert runs.background is not None and every.background is not None
    points = every.points.clone()
    if every.motions is not None:
        position = {name: index for index, name in enumerate(runs.background["names"])}
        points[:, -2] = torch.tensor([position.get(every.background["names"][int(i)], -1) for i in every.motions[:, 0]])
        points = points[points[:, -2] >= 0]
    made = set(map(tuple, runs.points.tolist()))
    return replace(runs, background=runs.background | {"failed": [p for p in points.tolist() if tuple(p) not in made]})


def _population(population: Any) -> pd.DataFrame:
    if isinstance(population, dict):
        return pd.DataFrame(population)
    if isinstance(population, np.ndarray | torch.Tensor | list):
        raise InputError("With records, the population must be a table that names each row's record.")
    return as_table(population)


def _with_own_im(runs: Runs, cheap: list[int]) -> Runs:
    """A cheap model's result follows the demands best, but it is no measure of the shaking."""
    schema = runs.schema
    if schema.input_index(schema.im) not in cheap:
        return runs
    own = [place for place, index in enumerate(schema.varying) if index not in cheap]
    if not own:
        raise InputError(
            f"The only inputs are the cheap model's ({listed(schema.input_names)}). Add an IM to --inputs."
        )
    rises = (runs.z[:, own].mT @ runs.y).sum(-1)
    return replace(runs, schema=replace(schema, im=schema.inputs[schema.varying[own[int(rises.argmax())]]].name))
