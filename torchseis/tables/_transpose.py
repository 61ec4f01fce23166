"""A file with a name at the start of each line, and a run in each column."""

from itertools import zip_longest

from torchseis.errors import InputError
from torchseis.tables._layout import SEPARATORS
from torchseis.tables._limits import MAX_COLUMNS, check_size
from torchseis.tables._numbers import looks_numeric
from torchseis.tables._sheet import CELLS, SPACES, WIDE_SPACES, Sheet, split


def transposed(sheet: Sheet) -> Sheet:
    """The sheet whose records are the columns of this one. Comments, and titles of one cell, are left out."""
    records = [record for record in sheet.records if not record.startswith(("# ", "% "))] or sheet.records
    check_size(sheet.source, 0, len(records))
    longest = max(records, key=len)
    widest = max(len(longest.split(None, MAX_COLUMNS)), *(longest.count(mark) + 1 for mark in "\t;,|\0"))
    check_size(sheet.source, len(records), widest)
    separator = sheet.separator or _separator(longest, records[-1])
    rows = [row for record in records if sum(map(bool, row := split(record, separator))) > 1]
    if separator in (SPACES, WIDE_SPACES):
        rows = _with_whole_names(sheet.source, [row for row in rows if looks_numeric(row[-1]) or len(row) > 10])
    check_size(sheet.source, len(rows), max(map(len, rows), default=0))
    columns = [CELLS.join(column) for column in zip_longest(*rows, fillvalue="")]
    return Sheet(sheet.source, columns, list(range(1, len(columns) + 1)), CELLS, transposed=True)


def _separator(longest: str, last: str) -> str:
    """The first that splits both lines into three cells or more."""
    return next((mark for mark in SEPARATORS if min(len(split(longest, mark)), len(split(last, mark))) > 2), ",")


def _with_whole_names(source: str, rows: list[list[str]]) -> list[list[str]]:
    """Spaces cannot show a blank, so every line has as many values. Words before those belong to the name."""
    count = min(map(len, rows), default=1) - 1
    for row in rows:
        if any(map(looks_numeric, row[1:-count])):
            raise InputError(
                f"{source}: the line of {row[0]!r} has more values than another. Write NaN for a blank, or save it "
                "as CSV."
            )
    return [[" ".join(row[:-count]), *row[-count:]] for row in rows]
