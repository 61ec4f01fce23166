"""Text in no agency's format: columns of samples, or samples that run along the lines, under any header."""

import math
import re

import numpy as np

from torchseis.errors import InputError
from torchseis.motions._formats._component import Component, Doubt
from torchseis.motions._formats._header import Header
from torchseis.motions._formats._rows import Rows, read_rows
from torchseis.motions._formats._samples import (
    MAX_FILE_STEP,
    as_columns,
    check_count,
    counted,
    first_numbers,
    header_lines,
    time_step,
)
from torchseis.motions._formats._steps import CLOCKS, is_usual_step, seconds
from torchseis.motions._formats._text import MAX_HEADER_WIDTH, Text, check_components
from torchseis.units import plain

# A spreadsheet's error, or two cells of which one is a decimal number and the other is no plain label.
_DAMAGED_ROW = re.compile(
    r"#[A-Z][A-Z/0]+[!?A]|[-+]?\d*\.\d\S*[,;\t][^,;\t]*|(?!# )[^,;\t:=]*[\d/!?][^,;\t:=]*[,;\t][-+]?\d*\.[-+\deE]+"
)
_TIME = re.compile(
    r"\W*(?:t|times?|tiempo|tempo|temps|zeit|zaman|sec(?:ond)?s?|m?s)(?![a-z]| ?(?:step|in[ct]|hist|ser))"
)
_TIME_WORD = re.compile(r"time ?(?:$|[(\[])")  # After the first column, T may be transverse.
_TIME_UNIT = re.compile(
    rf"(?:^|\b(?:t|time)\b[ ,:=/]*+(?:units?[ :=]*+)?(?:in )?|[(\[] ?)({'|'.join(CLOCKS)})(?![a-z/\d^-])"
)
_DIRECTION = re.compile(
    r"a?[xyz]|[nseultv]|n-?s|e-?w|u-?d|up|f[np]|h\d|[beh][ngl][enz12]|\d{1,3}|[ns]\d+[ew]"
    r"|north|east|(?:long|trans?|vert|hor|ch)\w* ?\d?"
)
_FIRST_COLUMN = re.compile(rf"acc|(?:{_DIRECTION.pattern}) ?(?:$|[(\[])")
_BRACKETS = re.compile(r"[(\[][^)\]]{0,40}[)\]]")
_SEPARATORS = [rf"{mark}(?![^(\[]{{0,40}}[)\]])" for mark in (r"[,;\t|]", r" {2,}+", r" ++(?![(\[])", r" ++")]
_MIN_COUNT = 10
_LAYOUTS = (
    "Give one column (acceleration), or two (time and acceleration), or name each column, as in 'time, acc NS (g), "
    "acc EW (g)'. If one record runs along the lines, put a line 'NPTS= …, DT= …' above them."
)


def plain_text(text: Text) -> list[Component]:
    start = first_numbers(text)
    lines = header_lines(text, start)
    header = Header(text, lines)
    rows = read_rows(text, start, touching=bool(header.count or header.loose_counts))
    _check_start(text, start, rows)
    line = int(rows.lines[0])
    first = rows.row(0)
    step = None
    # A first line of "count" or "count step" is a header, as are two such lines, and what follows must bear it out.
    if len(rows) > 2 and len(first) <= 2 and first[0] >= _MIN_COUNT and first[0].is_integer():
        count = int(first[0])
        second = rows.row(1)
        if len(first) == len(second) == 1 and 0 < second[0] <= MAX_FILE_STEP and rows.values.size == count + 2:
            return [header.component("plain text", counted(text, int(rows.lines[1]), count), second[0])]
        gap = second[0] - first[0]
        times_go_on = len(first) == len(second) == 2 and gap > 0 and (gap <= 1 or gap == rows.row(2)[0] - second[0])
        if not times_go_on and (len(first) == 2 or count == len(rows) - 1):
            rows = rows.after(1)
            step = first[1] if len(first) == 2 else None
            if len(second) != 2 or rows.values.size == count:
                return [header.component("plain text", counted(text, line, count), step)]
            check_count(text, len(rows), count)
    width = int(rows.sizes[0])
    total = rows.values.size
    labels = _labels(text, start, width)
    if width > 2 and total in (header.count, *header.loose_counts) and not _is_time(labels, 0):
        return [header.component("plain text", counted(text, start, total))]
    if header.count is not None and abs(len(rows) - header.count) > 1 and total != header.count:
        check_count(text, len(rows) if width <= 2 or labels else total, header.count)
    components = _columns(text, lines, rows, labels)
    if _starts_with_step(text, rows):
        components[0].doubts.append(Doubt("time step", text.quote(line - 1), (first[0],), firm=False))
    spacing = components[0].dt
    if step is not None and spacing and not math.isclose(step, spacing, rel_tol=0.01):
        raise InputError(
            f"{text.path} states a step of {step:g} s, but its times are {spacing:g} s apart. Correct one."
        )
    return components


def _check_start(text: Text, start: int, rows: Rows) -> None:
    if not rows:
        raise InputError(f"{text.path} holds no samples: no line has only numbers. Check that it is a whole record.")
    above = next((line.strip() for line in reversed(text.lines[:start]) if line.strip()), "")[:MAX_HEADER_WIDTH]
    if _DAMAGED_ROW.fullmatch(above):
        raise InputError(
            f"{text.path}: {above[:60]!r}, above line {start + 1}, looks like a damaged row. "
            "Correct it, or start it with '# ' if it belongs to the header."
        )


def _starts_with_step(text: Text, rows: Rows) -> bool:
    """Whether a column starts with a usual step, written with fewer digits than the samples below it."""
    first, *others = (text.lines[line - 1].strip(" \t,;") for line in rows.lines[:10])
    if rows.sizes[0] > 1 or not is_usual_step(rows.values[0]) or text.ignores(first):
        return False
    return len(others) > 1 and sorted(map(len, others))[len(others) // 4] > len(first) + 1


def _labels(text: Text, start: int, width: int) -> dict[int, list[str]]:
    """The cells of the last one or two lines of the header, names and then units, if they have one for each column."""
    labels: dict[int, list[str]] = {}
    for index in [index for index in reversed(range(start)) if re.search(r"\w", text.lines[index])][:2]:
        line = text.lines[index][:MAX_HEADER_WIDTH].lstrip("#%! ").rstrip(",;\t| ")
        splits = (re.split(separator, line) for separator in _SEPARATORS)
        cells = next((cells for cells in splits if len(cells) == width), None)
        units_below = all(len(cell) < 12 for row in labels.values() for cell in row)
        if width < 2 or cells is None or re.search(r"[:=]|\d[.,]\d", line) or not units_below:
            break
        labels = {index: [cell.strip() for cell in cells]} | labels
        if _TIME.match(plain(cells[0])) and not seconds(plain(cells[0]).strip("()[] ")):
            break
    # Above two columns, any title with a comma has a cell for each.
    named = _is_time(labels, 0) or any(_FIRST_COLUMN.match(plain(cells[0])) for cells in labels.values())
    return labels if named or width > 2 else {}


def _is_time(labels: dict[int, list[str]], column: int, pattern: re.Pattern[str] = _TIME) -> bool:
    return any(pattern.match(plain(cells[column])) for cells in labels.values())


def _name(labels: dict[int, list[str]], column: int) -> str:
    return " ".join(_BRACKETS.sub(" ", next(iter(labels.values()))[column]).split()) if labels else ""


def _columns(text: Text, lines: list[tuple[int, str]], rows: Rows, labels: dict[int, list[str]]) -> list[Component]:
    """Each column of accelerations is a component. Its own labels are read together with the lines above them."""
    width = int(rows.sizes[0])
    check_components(text.path, width - 1)
    table = as_columns(text, rows, width if width <= 2 or labels else 2, _LAYOUTS)
    time = next((column for column in range(width) if _is_time(labels, column, _TIME_WORD)), 0)
    if time and not _is_time(labels, 0):
        order = [time, *range(time), *range(time + 1, width)]
        table = table[:, order]
        labels = {index: [cells[column] for column in order] for index, cells in labels.items()}
    names = [_name(labels, column) for column in range(width)]
    directions = [_DIRECTION.fullmatch(name.lower()) is not None for name in names]
    own = [Header(text, [(index, cells[column]) for index, cells in labels.items()]) for column in range(width)]
    motion = (own[0].holds == "acceleration" or all(directions)) and not (table[1:, 0] > table[:-1, 0]).all()
    timed = width > 1 and (_is_time(labels, 0) or not motion)
    above = [(index, line) for index, line in lines if index not in labels]
    # Text that is above the times and does not name them is part of a title.
    untimed = [(index, cells[0]) for index, cells in labels.items() if timed and not _is_time(labels, 0)]
    shared = Header(text, [*above, *untimed])
    step = time_step(text, table[:, 0] * _clock(above, labels), rows) if timed else None
    columns = list(range(timed, width))
    # A spreadsheet may number its rows.
    columns = [column for column in columns if width < 3 or (np.diff(table[:, column]) != 1).any()] or columns
    if len(columns) > 1:
        holds = [own[column].holds or _initial(names[column], names) for column in columns]
        general = shared.holds == "acceleration" and not any(holds)
        for column, quantity in zip(columns, holds, strict=True):
            if not quantity and not general and not all(directions[timed:]):
                raise InputError(
                    f"{text.path}, {text.quote(min(labels))} does not say whether the column {names[column]!r} holds "
                    "accelerations. Name it as in 'acc NS (g)', or delete it."
                )
        wanted = [column for column, quantity in zip(columns, holds, strict=True) if quantity in (None, "acceleration")]
        columns = wanted or columns[:1]
    components = []
    for column in columns:
        header = shared.extended((index, cells[column]) for index, cells in labels.items())
        label = names[column] if len(columns) > 1 or directions[column] or own[column].holds else ""
        components.append(header.component("plain text", table[:, column], step, label))
        if timed:  # The times settle the step.
            components[-1].doubts = [doubt for doubt in components[-1].doubts if doubt.topic != "time step"]
    return components


def _initial(name: str, names: list[str]) -> str | None:
    """The quantity of a column among `a`, `v` and `d`."""
    initials = {"a": "acceleration", "v": "velocity", "d": "displacement", "u": "displacement"}
    return initials.get(name.lower()) if "a" in map(str.lower, names) else None


def _clock(above: list[tuple[int, str]], labels: dict[int, list[str]]) -> float:
    """The unit of the first column, in s."""
    lines = [cells[0] for cells in labels.values()]
    lines = (
        lines
        or [
            line[:MAX_HEADER_WIDTH]
            for _, line in above
            if _TIME.match(plain(line[:9])) and not re.search(r"\d", line[:12])
        ][-1:]
    )
    found = next(filter(None, (_TIME_UNIT.search(plain(line)) for line in lines)), None)
    return (found and seconds(found[1])) or 1.0
