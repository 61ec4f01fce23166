"""The record and scale factor of each point that the hybrid emulator is asked about."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis.emulators._points import as_points
from torchseis.emulators._runs import Runs
from torchseis.emulators.hybrid._background import Background
from torchseis.emulators.hybrid._intensity import STRAY
from torchseis.emulators.hybrid._motion import Motion
from torchseis.emulators.hybrid._suite import (
    RecordSource,
)
from torchseis.errors import InputError, warn
from torchseis.motions import (
    SCALE,
    checksum,
    find_records,
    optional_column,
    record_names,
    require_unchanged,
    scale_factors,
)
from torchseis.schema import Schema
from torchseis.tables import as_table, listed, where


class KnownRecords:
    """The records of a checkpoint, followed by any others that it has been asked about since it was opened."""

    def __init__(self, background: Background, runs: Runs) -> None:
        self.background = background
        self.motions = list(background.motions)
        self._runs = runs.to(torch.device("cpu"))

    def points(self, points: Any, schema: Schema, records: Any = None) -> Tensor:
        """(points, inputs + 2): the inputs, the record's position in `motions` and its scale factor."""
        known = self.background
        if records is not None and not known.motions:
            raise InputError("This emulator was fitted without records, so it cannot use them. Leave them out.")
        if isinstance(points, Tensor) and points.shape[1:] == (len(schema.inputs) + 2,):  # They have been through here.
            stored = torch.isin(points[:, -2], torch.arange(len(self.motions)).to(points)).all() or not self.motions
            if stored and (points[:, -1] > 0).all():
                return points
        frame = self._frame(points)
        if frame is None and known.motions:
            raise InputError(
                f"The hybrid emulator needs each point's record. Give a table or a dict with {known.record_column!r}, "
                f"{known.scale_column or SCALE!r} and {listed(schema.input_names)}."
            )
        values = as_points(points if isinstance(points, Mapping | pd.Series) or frame is None else frame, schema)
        if frame is None or not known.names:
            positions, scales = np.full(len(values), -1), np.ones(len(values))
        elif not known.motions:
            positions = self._named(frame)
            scales = scale_factors(frame, known.scale_column)
        else:
            positions = self._stored(frame) if records is None else self._read(frame, RecordSource.of(records))
            scales = scale_factors(frame, known.scale_column)
        motions = torch.tensor(np.column_stack([positions, scales])).to(values)
        if len(values) != len(motions) and 1 not in (len(values), len(motions)):
            raise InputError(f"There are {len(values)} points but {len(motions)} records. Give one for each point.")
        count = max(len(values), len(motions))
        points = torch.cat([values.expand(count, -1), motions.expand(count, -1)], -1)
        if frame is not None:
            self._check_im(points, schema, frame)
        return points

    def require_unchanged(self) -> None:
        """Refuse to go on if the folder that the records came from is still there, and one of them now differs."""
        known = self.background
        if known.folder is not None and Path(known.folder).is_dir():
            try:
                present = {record.name: checksum(record) for record in known.source(known.folder).suite}
            except InputError:  # The checkpoint needs nothing from the folder.
                return
            self._refuse(_changed(known.motions, present))

    def require_same(self, motions: Sequence[Motion], used: Tensor | None) -> None:
        """Refuse `motions` that differ from their namesakes, which the runs `used` (runs, 2) were made with."""
        if used is not None and self.background.motions:
            present = {motion.name: motion.checksum for motion in motions}
            run = [self.background.motions[position] for position in used[:, 0].long().unique().tolist()]
            self._refuse(_changed(run, present))

    def _frame(self, points: Any) -> pd.DataFrame | None:
        if isinstance(points, pd.DataFrame | str | os.PathLike):
            return as_table(points)
        if not isinstance(points, Mapping | pd.Series):
            return None
        keys = pd.DataFrame(columns=list(points.keys()))
        wanted = self.background.record_column, self.background.scale_column or SCALE
        found = [name for name in (optional_column(keys, name) for name in wanted) if name is not None]
        cells = [points[name].tolist() if isinstance(points[name], Tensor) else points[name] for name in found]
        try:
            columns = np.broadcast_arrays(*(np.array(cell, dtype=object, ndmin=1) for cell in cells))
            return pd.DataFrame(dict(zip(found, columns, strict=True))) if found else None
        except ValueError as error:
            raise InputError(f"Give {listed(found, ' and ')} one value, or one for every point.") from error

    def _check_im(self, points: Tensor, schema: Schema, frame: pd.DataFrame) -> None:
        """The scale factor decides the shaking, so an IM that disagrees with it would be ignored in silence."""
        known = self.background
        runs = self._runs
        im = schema.input_index(schema.im)
        if not (self.motions and known.agrees and (power := known.exponents[im])):
            return
        seen = runs.points if (others := runs.population_points) is None else torch.cat([runs.points, others])
        unscaled = dict(zip(seen[:, -2].long().tolist(), (seen[:, im] / seen[:, -1] ** power).tolist(), strict=True))
        unscaled = dict(enumerate(known.intensities or ())) | unscaled
        expected, slack = np.full(len(self.motions), np.nan), np.full(len(self.motions), np.log(1.15))
        if known.im_period is not None:
            sa = np.array([motion.sa(known.im_period) for motion in self.motions])
            expected = sa * np.median([value / sa[i] for i, value in unscaled.items()])
            slack = slack * 0 + STRAY
        expected[list(unscaled)], slack[list(unscaled)] = list(unscaled.values()), np.log(1.15)
        values = points.detach().cpu().numpy()
        records = values[:, -2].astype(int)
        given = expected[records] * values[:, -1] ** power
        if len(wrong := np.flatnonzero(np.abs(np.log(values[:, im] / given)) > slack[records])):
            row = int(wrong[0])
            warn(
                f"{where(frame, row) if len(frame) == len(values) else f'Point {row}'}: {schema.im} is "
                f"{values[row, im]:.3g}, but the record scaled by {values[row, -1]:.3g} gives {given[row]:.3g}"
                f"{f', and {len(wrong) - 1} more points disagree' * (len(wrong) > 1)}. The prediction follows the "
                f"scale factor: set {known.scale_column or SCALE!r} to reach the IM."
            )

    def _named(self, frame: pd.DataFrame) -> np.ndarray:
        """With only a cheap model, a record is just a name, and a new one or none will do."""
        if optional_column(frame, self.background.record_column) is None:
            return np.full(len(frame), -1)
        known = {name: position for position, name in enumerate(self.background.names)}
        return np.array(
            [known.setdefault(name, len(known)) for name in record_names(frame, self.background.record_column)]
        )

    def _stored(self, frame: pd.DataFrame) -> np.ndarray:
        known = self.background
        remedy = "Correct the name, or give the folder that holds it with --records."
        positions = find_records(frame, known.record_column, known.names, "the checkpoint", remedy)
        require_unchanged(frame, {i: (m.name, m.checksum) for i, m in enumerate(known.motions)}, list(positions))
        return positions

    def _read(self, frame: pd.DataFrame, source: RecordSource) -> np.ndarray:
        known = self.background
        if source.folder == known.folder and (source.dt, source.unit, source.ignore_lines) == (None, None, ()):
            source = known.source(source.records)
        used, rows = np.unique(source.find(frame, known.record_column), return_inverse=True)
        motions = source.motions(used)
        stored = {motion.name: motion.checksum for motion in known.motions}
        changed = _changed(motions, stored)
        if source.folder is not None and source.folder == known.folder:
            self._refuse(changed)
        elif changed:
            warn(
                f"{listed(changed, most=3)} in {source.label} differs from the record of that name that the emulator "
                "was fitted with. It is taken as a new record. If it should be the same, its file has changed."
            )
        positions = {motion.checksum: position for position, motion in enumerate(self.motions)}
        for motion in motions:
            if positions.setdefault(motion.checksum, len(self.motions)) == len(self.motions):
                self.motions.append(motion)
        return np.array([positions[motion.checksum] for motion in motions])[rows]

    def _refuse(self, changed: list[str]) -> None:
        if changed:
            raise InputError(
                f"The record {listed(changed, most=3)} in {self.background.folder or 'the suite'} has changed "
                "since the emulator was fitted. Restore the file; or run that record's analyses again, and refit."
            )


def _changed(motions: Sequence[Motion], checksums: Mapping[str, str]) -> list[str]:
    """The names of the motions that `checksums` knows, and with another checksum."""
    return [motion.name for motion in motions if checksums.get(motion.name, motion.checksum) != motion.checksum]
