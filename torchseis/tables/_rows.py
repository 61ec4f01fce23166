"""Which records are rows of data, and whether each has its cells under the right names."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from torchseis.errors import InputError, warn
from torchseis.tables._layout import Layout, is_comment
from torchseis.tables._numbers import looks_numeric
from torchseis.tables._sheet import CELLS, SPACES, WIDE_SPACES, Sheet, split

_BLANK = re.compile(r'[\s,;|"\0]*+|(?=[+:#\s,;|\0]*+[-=_]{3})[-=_+:#\s,;|\0]*+')  # Nothing, or a ruled line.
SUMMARY = re.compile(
    r"(?i)(?:(?:grand )?totals?|sum|count|(?:geo(?:metric)?[ .]*|log ?)?mean|average|avg\.?|median"
    r"|m(?:in|ax)(?:imum|\.)?|(?:log ?)?(?:std?\.?(?: ?dev\.?)?|standard deviation)|dispersion|sigma|beta"
    r"|[σβ]|c\.?o\.?v\.?|s_?ct"
    r"|p(?:16|50|84)|(?:16|50|84) ?(?:%|th)|\d\d? ?(?:%|th)? ?(?:percent|fract|quant)ile)(?: ?\(.{1,20}\))?:?"
)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces", WIDE_SPACES: "spaces"}


def drop_blanks(sheet: Sheet) -> None:
    sheet.keep([not _BLANK.fullmatch(record) for record in sheet.records])


def keep_data(sheet: Sheet, layout: Layout) -> None:
    """Leave out titles, the header and its repeats in joined files, comments, and the notes and totals at the foot.

    Whatever might have been a run gets a warning.
    """
    assert layout.header is not None
    heading = [record.strip() for record in sheet.records[layout.header : layout.header + 1 + bool(layout.units)]]
    sheet.keep([i > layout.header and record.strip() not in heading for i, record in enumerate(sheet.records)])
    sample = [split(record, layout.separator) for record in sheet.records[:50] if not is_comment(record)]
    start = next(j for j, name in enumerate(layout.names) if name)
    start = start if layout.separator == CELLS else 0
    numbered = 2 * sum(any(map(looks_numeric, row[start : start + 1])) for row in sample) > len(sample)
    comments = _comments(sheet, layout, numbered)
    footer = _footer(sheet, layout, numbered, comments)
    if doubtful := sorted([*footer, *(i for i, like_a_run in comments.items() if like_a_run)]):
        more = f", with {len(doubtful) - 1} more of its kind" if len(doubtful) > 1 else ""
        warn(
            f"{sheet.place(doubtful[0])}: {sheet.shown(doubtful[0])} is taken for a comment, a note or a total and "
            f"left out{more}. If it is a run, write it as the others are; if not, delete it."
        )
    sheet.keep([i not in comments and i not in footer for i in range(len(sheet.records))])


def _comments(sheet: Sheet, layout: Layout, numbered: bool) -> dict[int, bool]:
    """The records that are comments, and whether each looks like a run. `numbered`: rows begin with a number."""
    width = len(layout.names)
    found = {}
    for i, record in enumerate(sheet.records):
        if is_comment(record):
            row = split(record, layout.separator)
            first = next((cell for cell in row if cell), "")
            figures = sum(map(looks_numeric, row))
            label = figures and not numbered and re.match(r"#\d", first) and len(row) >= width  # Such as `#12`.
            if not label and not _SPREADSHEET_ERROR.fullmatch(first):
                found[i] = 2 * figures >= width - 1 or bool(figures and len(row) == width)
    return found


def _footer(sheet: Sheet, layout: Layout, numbered: bool, comments: dict[int, bool]) -> set[int]:
    width = len(layout.names)
    found: set[int] = set()
    labels: dict[str, int] = {}
    for i in reversed(range(len(sheet.records))):
        if i in comments:
            continue
        cells = split(sheet.records[i], layout.separator)
        row = [cell for cell in cells if cell] or [""]
        if any(map(looks_numeric, row)):
            extra = bool(SUMMARY.fullmatch(row[0]))
            if extra and row[0] in labels:  # It comes twice, so it labels runs.
                return found - {labels[row[0]]}
            labels[row[0]] = i
        elif len(cells) != width and layout.separator != CELLS:
            extra = True
        else:
            # A label among blanks is a run without results, unless its words or its place show it to be a note.
            apart = i > 0 and sheet.lines[i] > sheet.lines[i - 1] + 1 + sheet.records[i - 1].count("\n")
            extra = len(row) == 1 < width and " " in row[0] and (apart or numbered or row[0].count(" ") > 2)
        if not extra:
            return found
        found.add(i)
    return set()  # Rows called min, median and max, with no others, are the table.


def check_counts(sheet: Sheet, layout: Layout, cells: list[pa.ChunkedArray], counts: NDArray[np.int64]) -> None:
    """A row with a cell too many or too few would put its numbers under the wrong names."""
    if layout.separator == CELLS:
        return
    width = len(layout.names)
    named = max(j for j, name in enumerate(layout.names) if name) + 1
    spaced = layout.separator in (SPACES, WIDE_SPACES)
    short = counts < named
    wrong = short & spaced
    for column in cells[named:]:
        wrong |= filled(column) & (counts > width)
    if not (wrong.any() or short.any()):
        return
    i = int((wrong if wrong.any() else short).argmax())
    fault = (
        f"{sheet.place(i)}: {sheet.shown(i)} has {counts[i]} cells separated by {_NAMES[layout.separator]}, "
        f"but the header has {named} names."
    )
    if not wrong.any():
        warn(f"{fault} Its last cells are taken to be blank ({short.sum()} such rows). Check that the file is whole.")
    elif layout.separator == ",":
        raise InputError(f"{fault} Name every column, use decimal points, and put quotes round text that has a comma.")
    elif spaced:
        raise InputError(f"{fault} Write NaN for a blank and no spaces within a name or a cell, or save it as CSV.")
    else:
        raise InputError(f"{fault} Name every column, and put quotes round text that holds the separator.")


def filled(column: pa.ChunkedArray) -> NDArray[np.bool_]:
    return pc.not_equal(column, "").to_numpy()
