"""Finding the separator, the header and the units among titles, comments and data."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from torchseis.errors import InputError
from torchseis.tables._limits import MAX_COLUMNS, check_size
from torchseis.tables._numbers import MISSING, looks_numeric
from torchseis.tables._sheet import SPACES, WIDE_SPACES, Sheet, split
from torchseis.units import bracketed, is_unit, units_row

SEPARATORS = ("\t", ";", ",", "|", SPACES, WIDE_SPACES)
_COMMENT = re.compile(r' *"?(?:[#%!]|//)')
_SAMPLE_RECORDS = 200
_SAMPLE_CHARACTERS = 100_000


@dataclass
class Layout:
    separator: str
    header: int | None = None  # The index of its record.
    names: list[str] = field(default_factory=list)  # Blank where a column has none.
    units: list[str] | None = None
    fit: tuple[bool, ...] = ()  # How well this separator explains the file.


def is_comment(record: str) -> bool:
    return _COMMENT.match(record) is not None


def find_layout(sheet: Sheet) -> Layout:
    """The layout of a sheet without blank records, under the separator that best explains its first ones."""
    for record in (sheet.records[0], max(sheet.records, key=len)):
        widest = max(len(record.split(None, MAX_COLUMNS)), *(record.count(mark) + 1 for mark in "\t;,|\0"))
        check_size(sheet.source, 0, widest)
    sample = []
    size = 0
    for record in sheet.records[:_SAMPLE_RECORDS]:
        sample.append(record)
        size += len(record)
        if size > _SAMPLE_CHARACTERS and len(sample) > 10:
            break
    separators = [sheet.separator] if sheet.separator else SEPARATORS
    layout = max((_layout(sheet, sample, separator) for separator in separators), key=lambda layout: layout.fit)
    if layout.header is None:
        raise InputError(
            f"{sheet.place(0)}: {sheet.shown(0)} is not a header that names each column, and "
            "there is none below it. Put one name for each column above the numbers, with the same separator."
        )
    return layout


class _Shape(NamedTuple):
    """The usual row of data."""

    rows: list[int]  # The records of that length.
    width: int
    used: set[int]  # The columns it fills.
    numeric: set[int]  # Those of them that hold numbers.
    first: int  # The first record that is surely data.


class _Candidate(NamedTuple):
    """A record that may be the header."""

    whole: bool  # It names every column, save perhaps an index.
    share: float  # Of the columns, those it names.
    wordy: bool  # It has no number above a column of numbers.
    record: int
    names: list[str]


def _layout(sheet: Sheet, sample: list[str], separator: str) -> Layout:
    shape = _shape(sample, separator)
    best = None
    for i in range(shape.first + 1):
        # Names may be numbers, such as periods, but only when nothing above them could be the header.
        if i == shape.first and best and (best.whole or best.share > 0.5):
            break
        candidate = _candidate(sample, i, separator, shape)
        if candidate and (best is None or _replaces(sheet, best, candidate, shape)):
            best = candidate
    if best is None:
        return Layout(separator, fit=(bool(shape.numeric), False, False, shape.width > 1))
    below = sample[best.record + 1 : best.record + 2]
    units = _units(below[0], separator, best.names, shape) if below else None
    # A list of names has no column of numbers, though splitting at the spaces within the names may find one.
    listing = separator not in (SPACES, WIDE_SPACES) and shape.width > 1 and len(shape.rows) == len(sample)
    listing = listing and all(name.strip().isidentifier() for name in best.names)
    fit = (bool(shape.numeric) or (listing and best.whole), best.whole and best.wordy, best.whole, shape.width > 1)
    return Layout(separator, best.record, best.names, units, fit)


def _shape(sample: list[str], separator: str) -> _Shape:
    rows = [split(record, separator) for record in sample]
    lengths = [_length(row) for row in rows]
    numbers = [{j for j, cell in enumerate(row) if looks_numeric(cell)} for row in rows]
    everything = range(len(rows))
    plain = [i for i in everything if not is_comment(sample[i])]
    data = [i for i in plain if numbers[i]] or [i for i in everything if numbers[i]] or plain or everything
    weights: dict[int, float] = defaultdict(float)
    for i in data:  # A title may hold numbers too, but fewer for its length.
        weights[lengths[i]] += len(numbers[i]) ** 2 / lengths[i] if numbers[i] else lengths[i]
    width = max(weights, key=lambda length: (weights[length], length))
    usual = [i for i in data if lengths[i] == width]
    used = {j for i in usual for j, cell in enumerate(rows[i]) if cell}
    numeric = {j for j, count in Counter(j for i in usual for j in numbers[i]).items() if 2 * count >= len(usual)}
    sure = [i for i in usual if len(numbers[i] & numeric) >= 0.8 * len(numeric)] or usual
    # Above a narrow table, `Damping,0.05` looks like data. It is not, if the first full row of words is yet to come.
    words = next((i for i in plain if not numbers[i] and lengths[i] == width and any(map(_word, rows[i][1:]))), 0)
    if width == 2 and words <= sure[0] + 10:
        sure = [i for i in sure if i > words] or sure
    return _Shape(usual, width, used, numeric, sure[0])


def _word(cell: str) -> bool:
    return not looks_numeric(cell) and cell.lower() not in MISSING


def _candidate(sample: list[str], i: int, separator: str, shape: _Shape) -> _Candidate | None:
    names = _names(sample[i], separator, shape.width, [sample[k] for k in shape.rows if k > i])
    filled = {j for j in shape.used if j < len(names) and names[j]}
    if not filled or (filled == shape.used and all(looks_numeric(names[j]) for j in filled)):
        return None
    index = {min(shape.used)} if len(shape.used) > 1 and len(names) >= shape.width else set()
    whole = filled | index == shape.used and (separator not in (SPACES, WIDE_SPACES) or len(names) == shape.width)
    return _Candidate(
        whole, len(filled) / len(shape.used), all(_word(names[j]) for j in filled & shape.numeric), i, names
    )


def _replaces(sheet: Sheet, old: _Candidate, new: _Candidate, shape: _Shape) -> bool:
    """Whether `new` is the header and `old`, above it, a title; or else `new` is units or a failed run."""
    i = old.record
    j = new.record
    if old.whole and (not new.whole or (old.wordy and (not new.wordy or (j == i + 1 and units_row(new.names))))):
        return False
    if not old.whole or new.wordy != old.wordy:
        return old.whole or new > old
    if is_comment(sheet.records[i]) != is_comment(sheet.records[j]):
        return is_comment(sheet.records[i])
    filled = [name for name in new.names if name]
    if len(set(filled)) < len(filled) or not shape.numeric:
        return False
    apart = sheet.lines[j] > sheet.lines[i] + 1 + sheet.records[i].count("\n")
    prose = any(": " in name or name.endswith(":") or name.count(" ") > 2 for name in old.names)
    # Words in every column of numbers are names, except the one word of a row such as `GM1,collapse`.
    lone = len(shape.numeric) == 1 < len(shape.used)
    return apart or prose or (not lone and 2 * sum(map(is_unit, filled)) < len(filled))


def _units(record: str, separator: str, names: list[str], shape: _Shape) -> list[str] | None:
    start = min(shape.used)
    cells = _names(record, separator, 0, [], join=False)
    found = units_row(cells[start:]) if cells[start:] else None
    # A unit comes above numbers: `1,m` above `2,s` is a run.
    above_numbers = any(j in shape.numeric and cell and not looks_numeric(cell) for j, cell in enumerate(cells))
    if found is None or not (above_numbers or found != cells[start:]):
        return None
    if separator in (SPACES, WIDE_SPACES) and len(found) != len(names):
        # Without separators to count, units can be matched to names only if there is one for each.
        return ["", *found] if len(found) == len(names) - 1 and names[0] in ("", "eval_id") else [""]
    return [""] * start + found


def _length(row: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if row[j]), 0)


def _names(record: str, separator: str, width: int, below: list[str], join: bool = True) -> list[str]:
    """A record read as the header of rows `width` long, without its comment mark."""
    mark = re.match(r"\s*(?:[#%]+ +(?!of )|%(?=eval_id)|#+(?=[^\W\d]))", record)
    names = split(record[mark.end() :] if mark else record, separator)
    if separator == SPACES and join and len(names) > width:
        joined: list[str] = []
        for name in names:  # `Sa (g)` is one name.
            if joined and bracketed(name):
                joined[-1] += " " + name
            else:
                joined.append(name)
        names = joined
    if len(names) == width - 1 and below:
        # Dakota, R and pandas may each leave the column of run numbers out of the header.
        labels = [split(row, separator)[0] for row in below]
        counted = all(label.isdigit() for label in labels)
        if len(set(labels)) == len(labels):
            if counted and mark and mark[0].strip() == "%" and mark[0].endswith(" "):
                return ["eval_id", *names]
            quoted = record.startswith('"') and all(row.startswith('"') for row in below)
            if quoted or (counted and separator == SPACES and record[0] == " " and labels[0] == "0"):
                return ["", *names]
    return names
