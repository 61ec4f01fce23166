"""Finding the separator, the header and the units among titles, comments and data."""

import re
from collections import Counter
from dataclasses import dataclass, field

from torchseis.errors import InputError
from torchseis.tables._limits import MAX_COLUMNS, check_size
from torchseis.tables._numbers import MISSING, looks_numeric
from torchseis.tables._sheet import SPACES, WIDE_SPACES, Sheet, split
from torchseis.tables._units import bracketed, is_unit, units_row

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
    sample, size = [], 0
    for record in sheet.records[:_SAMPLE_RECORDS]:
        if len(record) > MAX_COLUMNS:
            widest = max(len(record.split(None, MAX_COLUMNS)), *(record.count(mark) + 1 for mark in "\t;,|\0"))
            check_size(sheet.source, 0, widest)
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


def _layout(sheet: Sheet, sample: list[str], separator: str) -> Layout:
    rows = [split(record, separator) for record in sample]
    numbers = [{j for j, cell in enumerate(row) if looks_numeric(cell)} for row in rows]
    plain = [i for i, record in enumerate(sample) if not is_comment(record)]
    data = [i for i in plain if numbers[i]] or [i for i in range(len(rows)) if numbers[i]]
    has_numbers = bool(data)
    data = data or plain or list(range(len(rows)))

    # The usual row of data: its length, the columns it fills, and those of them that hold numbers.
    weights: Counter[int] = Counter()
    for i in data:
        weights[_length(rows[i])] += len(numbers[i]) ** 2 / _length(rows[i]) if has_numbers else _length(rows[i])
    width = max(weights, key=lambda length: (weights[length], length))
    usual = [i for i in data if _length(rows[i]) == width]
    used = {j for i in usual for j, cell in enumerate(rows[i]) if cell}
    numeric = {j for j, count in Counter(j for i in usual for j in numbers[i]).items() if 2 * count > len(usual)}
    first = next((i for i in usual if len(numbers[i] & numeric) >= 0.8 * len(numeric)), usual[0])

    best: tuple[tuple[bool, float, bool], int, list[str]] | None = None
    for i in range(first + 1):
        names = _names(sample[i], separator, width, [sample[k] for k in usual if k > i])
        filled = {j for j in used if j < len(names) and names[j]}
        figures = {j for j in filled if looks_numeric(names[j]) or names[j].lower() in MISSING}
        unnamed = used - filled - ({min(used)} if len(used) > 1 and len(names) >= width else set())
        whole = not unnamed and (separator not in (SPACES, WIDE_SPACES) or len(names) == width)
        if not filled or (figures == used and all(looks_numeric(names[j]) for j in used)):
            continue
        # Names may be numbers, such as periods, but only when nothing above them could be the header.
        if i == first and best and (best[0][0] or best[0][1] > 0.5):
            continue
        score = (whole, len(filled) / len(used), not figures & numeric)
        if best is None or _replaces(sheet, best, (score, i, names), len(numeric)):
            best = (score, i, names)
    if best is None:
        return Layout(separator, fit=(has_numbers, False, False, width > 1))
    (whole, _, wordy), header, names = best
    units = None
    if header + 1 < len(rows):
        cells = _names(sample[header + 1], separator, 0, [], join=False) if used else []
        start = min(used)
        if cells[start:] and (has_numbers or any(map(bracketed, cells))) and (found := units_row(cells[start:])):
            # Without separators to count, units can be matched to names only if there is one for each.
            if separator in (SPACES, WIDE_SPACES) and len(found) != len(names):
                found = [""] * (len(found) == len(names) - 1 and names[0] in ("", "eval_id")) + found
                found = found if len(found) == len(names) else [""]
            units = [""] * start + found
    return Layout(separator, header, names, units, (has_numbers, whole and wordy, whole, width > 1))


def _replaces(
    sheet: Sheet,
    earlier: tuple[tuple[bool, float, bool], int, list[str]],
    later: tuple[tuple[bool, float, bool], int, list[str]],
    numeric: int,
) -> bool:
    """Whether the `later` of two rows is the header and the `earlier` a title, rather than units or a failed run."""
    (old, i, old_names), (new, j, names) = earlier, later
    if old[0] and (not new[0] or (old[2] and not new[2]) or (j == i + 1 and any(names) and units_row(names))):
        return False
    if new[0] != old[0] or new[2] != old[2] or (new[1] != old[1] and not new[0]):
        return new > old
    if is_comment(sheet.records[i]) != is_comment(sheet.records[j]):
        return is_comment(sheet.records[i])
    filled = [name for name in names if name]
    if len(set(filled)) < len(filled):
        return False
    apart = sheet.lines[j] > sheet.lines[i] + 1 + sheet.records[i].count("\n")
    prose = any(": " in name or name.endswith(":") or name.count(" ") > 2 for name in old_names)
    return numeric > 0 and (apart or prose or (numeric > 1 and 2 * sum(map(is_unit, filled)) < len(filled)))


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
