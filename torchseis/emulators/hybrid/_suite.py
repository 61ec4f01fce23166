"""Finding the records that a table names, in a folder or in a checkpoint."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchseis.emulators.hybrid._motion import Motion
from torchseis.errors import InputError
from torchseis.motions import checksum, find_records, record_names, require_unchanged

if TYPE_CHECKING:
    from torchseis.motions import Record, Suite


@dataclass(frozen=True)
class RecordSource:
    """Records that are read when they are needed.

    Attributes:
        records: A folder, the name of a built-in suite, or `Record` objects with names.
        dt: The time step in s, for files that do not state it.
        unit: The unit, for files that do not state it.
        ignore_lines: Header lines that hold any of these words are ignored.
    """

    records: Any
    dt: float | None = None
    unit: str | None = None
    ignore_lines: tuple[str, ...] = ()

    @classmethod
    def of(cls, records: Any) -> "RecordSource":
        return records if isinstance(records, cls) else cls(records)

    @property
    def folder(self) -> str | None:
        """The absolute path, if the records are a folder's."""
        named = isinstance(self.records, str | os.PathLike) and Path(self.records).is_dir()
        return str(Path(self.records).resolve()) if named else None

    @property
    def label(self) -> str:
        return str(self.records) if isinstance(self.records, str | os.PathLike) else "the records given"

    @cached_property
    def _reading(self) -> "Suite | None":
        """A folder's files. One that cannot be read matters only if a table names it, or the whole folder is wanted."""
        if self.folder is None:
            return None
        files = sorted((entry for entry in os.scandir(self.folder) if entry.is_file()), key=lambda file: file.name)
        state = tuple((file.name, file.stat().st_size, file.stat().st_ctime_ns) for file in files)
        return _read_folder(self.folder, self.dt, self.unit, self.ignore_lines, state)

    @property
    def plain(self) -> bool:
        """Whether there are horizontal records and nothing else, so that all of them may be taken as a suite."""
        return self._reading is None or not (self._reading.left_out or any(r.vertical for r in self._reading.readings))

    @cached_property
    def suite(self) -> "Sequence[Record]":
        from torchseis.motions import Record, read_suite

        if self._reading is not None:
            return self._reading.records
        if isinstance(self.records, str | os.PathLike):
            return read_suite(self.records, self.dt, self.unit, ignore_lines=self.ignore_lines, flags=RECORD_FLAGS)
        suite = list(self.records) if isinstance(self.records, Iterable) else [self.records]
        if not suite or not all(isinstance(record, Record) and record.name for record in suite):
            raise InputError("records must be a folder, or a list of Record objects that each have a name.")
        return suite

    @cached_property
    def names(self) -> list[str]:
        return [record.name for record in self.suite]

    def motions(self, positions: Iterable[int]) -> list[Motion]:
        return [_motion(self.suite[position]) for position in positions]

    def find(self, frame: pd.DataFrame, column: str) -> NDArray[np.intp]:
        """The position in `suite` of each row's record."""
        cells = set(record_names(frame, column)) - {*self.names, *(PurePath(name).stem for name in self.names)}
        for name, reason in self._reading.left_out.items() if self._reading else ():
            if cells & {name, PurePath(name).stem}:
                raise InputError(reason)
        positions = find_records(frame, column, self.names, self.label)
        require_unchanged(frame, {int(i): (self.names[i], checksum(self.suite[i])) for i in set(positions)}, positions)
        return positions

    def require_distinct(self, positions: Iterable[int]) -> None:
        """Refuse one record under two names, which would count twice in every curve."""
        seen: dict[str, str] = {}
        for record in (self.suite[position] for position in positions):
            if (other := seen.setdefault(checksum(record), record.name)) != record.name:
                raise InputError(
                    f"{other!r} and {record.name!r} in {self.label} hold the same record. Use one name for it; or, if "
                    "one file was overwritten, restore it."
                )


@lru_cache(maxsize=1)
def _read_folder(folder: str, dt: float | None, unit: str | None, ignore: tuple[str, ...], state: Any) -> "Suite":
    """A loop of fits reads its folder once, unless a file's size or time (`state`) changes."""
    from torchseis.motions import inspect_suite

    return inspect_suite(Path(folder), dt, unit, ignore_lines=ignore, skip_unreadable=True, flags=RECORD_FLAGS)


def _motion(record: "Record") -> Motion:
    key = record.name, checksum(record)
    if key not in _MOTIONS:
        if len(_MOTIONS) >= 2000:
            _MOTIONS.clear()
        _MOTIONS[key] = Motion.of(record)
    return _MOTIONS[key]


RECORD_FLAGS = ("--record_dt", "--record_unit")
_MOTIONS: dict[tuple[str, str], Motion] = {}
