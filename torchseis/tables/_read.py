"""Reading a table of runs."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torchseis._files import PathLike
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables._binary import parquet_frame, workbook_sheet
from torchseis.tables._layout import Layout, find_layout, is_comment
from torchseis.tables._limits import check_size
from torchseis.tables._numbers import ESCAPED, convert, looks_numeric, shown
from torchseis.tables._origin import remember_lines
from torchseis.tables._sheet import CELLS, SPACES, WIDE_SPACES, Sheet, split, split_all, text_sheet
from torchseis.tables._source import decode, read_bytes
from torchseis.tables._units import split_unit

_BLANK = re.compile(r'[\s,;|"\0]*+|(?=.*?[-=_]{3})[-=_+:#\s,;|\0]*+')  # Nothing, or a ruled line.
_SUMMARY = re.compile(
    r"(grand )?totals?|sum|mean|average|avg|median|std(ev|\.? ?dev\.?)?|standard deviation|m(in|ax)(imum)?|count",
    re.IGNORECASE,
)
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces", WIDE_SPACES: "spaces"}


def read_table(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a table from CSV, TSV, whitespace-separated text, xlsx or Parquet, whatever the file's suffix.

    The separator, the decimal mark, titles above the header and a row of units below it are recognised. Columns of
    numbers are numeric, with NaN for blanks; the others stay text. `attrs["source"]` is the path, and `attrs["units"]`
    maps a column to its unit, from the units row or from a name such as `Sa (g)`.

    Args:
        path: The file.
        encoding: For text that is not in UTF-8, UTF-16 or Windows-1252.
        decimal: `"."` or `","`, for a file in which `1,234` could be read either way.
        sheet: The sheet's name, for a workbook that has tables on several.
    """
    return read_with_titles(path, encoding=encoding, decimal=decimal, sheet=sheet)[0]


def read_with_titles(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    text: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """The table and the lines above its header. The columns named in `text` (in lower case) are never numbers."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Use '.' or ','.")
    source = os.fspath(path)
    data = read_bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return _from_sheet(workbook_sheet(source, data, sheet), decimal, text)
    if sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so it has no sheet {shown(sheet)}. Leave that option out.")
    if data.startswith((b"PAR1\x15", b"PAR1\x00")) or data[:4] == data[-4:] == b"PAR1":
        frame, units = parquet_frame(source, data)
        frame.columns = _distinct([str(name).strip() for name in frame.columns], source)
        if frame.empty:
            raise InputError(f"{source} holds no rows. Check that it is the right file.")
        remember_lines(_described(frame, source, units), range(1, len(frame) + 1), "row")
        return frame, []
    records = text_sheet(source, decode(source, data, encoding))
    del data
    return _from_sheet(records, decimal, text)


def _from_sheet(sheet: Sheet, decimal: str | None, text: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    _keep(sheet, [not _BLANK.fullmatch(record) for record in sheet.records])
    if not sheet.records:
        raise InputError(f"{sheet.source} is empty. Check that it is the right file, and that it was saved.")
    layout = find_layout(sheet)
    assert layout.header is not None
    sheet.separator = layout.separator
    titles, header, place = sheet.records[: layout.header], sheet.records[layout.header], sheet.place(layout.header)
    heading = {record.strip() for record in sheet.records[layout.header :][: 1 + bool(layout.units)]}
    # Files that were joined repeat their header.
    _keep(sheet, [i > layout.header and record.strip() not in heading for i, record in enumerate(sheet.records)])
    _drop_notes(sheet, layout)
    if not sheet.records:
        raise InputError(f"{place}: there are no rows below the header {shown(header)}. Check that the file is whole.")
    check_size(sheet.source, len(sheet.records), len(layout.names))

    cells, counts = split_all(sheet, sheet.records, len(layout.names))
    _check_counts(sheet, layout, cells, counts)
    sheet.records = []
    names = [re.sub(ESCAPED, r"\1", re.sub(r"\s*\n\s*", " ", name)) for name in layout.names]
    names += [""] * (len(cells) - len(names))
    kept = [j for j, name in enumerate(names) if name or _filled(cells[j]).any()]
    if kept and names[kept[0]] in ("", "Unnamed: 0"):
        names[kept[0]] = "index" if "index" not in names else ""
        if len(kept) > 1 and _counts_rows(cells[kept[0]]):
            del kept[0]
    labels = _distinct([names[j] or f"column {j + 1}" for j in kept], place)
    columns = dict(zip(labels, (cells[j] for j in kept), strict=True))
    series = convert(columns, layout.separator, decimal, sheet.place)
    series |= {name: column.to_pandas() for name, column in columns.items() if name.lower() in text}
    units = dict(enumerate(layout.units or []))
    frame = _described(
        pd.DataFrame(series), sheet.source, {n: units.get(j, "") for n, j in zip(labels, kept, strict=True)}
    )
    remember_lines(frame, sheet.lines, sheet.word)
    return frame, titles


def _keep(sheet: Sheet, keep: list[bool]) -> None:
    sheet.records = [record for record, kept in zip(sheet.records, keep, strict=True) if kept]
    sheet.lines = [line for line, kept in zip(sheet.lines, keep, strict=True) if kept]


def _drop_notes(sheet: Sheet, layout: Layout) -> None:
    """Leave out comments, and the notes and totals below the table; with a warning for any that might be a run."""
    width = len(layout.names)
    start = next(j for j, name in enumerate(layout.names) if name)
    marked = [i for i, record in enumerate(sheet.records) if is_comment(record)]
    sample = [split(record, layout.separator) for record in sheet.records[:50] if not is_comment(record)]
    numbered = 2 * sum(looks_numeric(row[0]) for row in sample) > len(sample)
    keep, doubtful = [True] * len(sheet.records), []
    for i in marked:
        row = split(sheet.records[i], layout.separator)
        first = next((cell for cell in row if cell), "")
        figures = sum(map(looks_numeric, row))
        # `#N/A` and `####` are cells that a spreadsheet could not fill, and `#12` may be a label.
        if re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{3,}", first) or (len(row) >= width > 1 and figures and not numbered):
            continue
        keep[i] = False
        if 2 * figures >= width - 1 and (figures or width == 1):
            doubtful.append(i)
    for i in reversed(range(1, len(keep))):
        if keep[i]:
            row = [cell for cell in split(sheet.records[i], layout.separator)[: max(width, start + 1)] if cell]
            figures = sum(map(looks_numeric, row))
            wordy = len(row) == 1 or (layout.separator == SPACES and len(sheet.records[i].split()) != width)
            note = width > 1 and wordy and not figures and row and not row[0].startswith(("'", "NaN"))
            if not (note or (figures and _SUMMARY.fullmatch(row[0].rstrip(":")))):
                break
            keep[i] = False
            doubtful.append(i)
    if doubtful:
        i = min(doubtful)
        more = f", with {len(doubtful) - 1} more of its kind" if len(doubtful) > 1 else ""
        _warn(
            f"{sheet.place(i)}: {shown(sheet.records[i].replace(CELLS, ' '))} is taken for a comment, a note or a total "
            f"and left out{more}. If it is a run, write it as the others are; if not, delete it."
        )
    _keep(sheet, keep)


def _check_counts(sheet: Sheet, layout: Layout, cells: list[pa.ChunkedArray], counts: np.ndarray) -> None:
    """A row with a cell too many or too few would put its numbers under the wrong names."""
    if layout.separator == CELLS:
        return
    width = len(layout.names)
    named = max(j for j, name in enumerate(layout.names) if name) + 1
    wrong = np.zeros(len(counts), dtype=bool)
    for column in cells[named:]:
        wrong |= _filled(column) & (counts > width)
    if layout.separator in (SPACES, WIDE_SPACES):
        wrong |= counts < width
    short = counts < named
    if not (wrong.any() or short.any()):
        return
    i = int((wrong if wrong.any() else short).argmax())
    fault = (
        f"{sheet.place(i)}: {shown(sheet.records[i])} has {counts[i]} cells separated by {_NAMES[layout.separator]}, "
        f"but the header has {named} names."
    )
    if not wrong.any():
        _warn(f"{fault} Its last cells are taken to be blank ({short.sum()} such rows). Check that the file is whole.")
    elif layout.separator == ",":
        raise InputError(f"{fault} Name every column, use decimal points, and put quotes round text that has a comma.")
    elif layout.separator in (SPACES, WIDE_SPACES):
        raise InputError(f"{fault} Write NaN for a blank and no spaces within a name or a cell, or save it as CSV.")
    else:
        raise InputError(f"{fault} Name every column, and put quotes round text that holds the separator.")


def _warn(message: str) -> None:
    warnings.warn(message, TorchseisWarning, stacklevel=6)


def _filled(column: pa.ChunkedArray) -> np.ndarray:
    return pc.not_equal(column, "").to_numpy()


def _counts_rows(column: pa.ChunkedArray) -> bool:
    return any(column.to_pylist() == list(map(str, range(start, start + len(column)))) for start in (0, 1))


def _distinct(names: list[str], place: str) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are named {shown(name)}. Give each its own name.")
    return names


def _described(frame: pd.DataFrame, source: str, units: dict[str, str]) -> pd.DataFrame:
    found = {name: units.get(name) or split_unit(name)[1] for name in frame.columns}
    frame.attrs = {"source": source, "units": {name: unit for name, unit in found.items() if unit}}
    return frame
