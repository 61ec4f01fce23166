"""Reading a table of runs."""

import os
import re
from collections import Counter
from collections.abc import Collection

import pandas as pd
import pyarrow as pa

from torchseis._files import PathLike, read_bytes
from torchseis.errors import InputError
from torchseis.tables import _limits
from torchseis.tables._binary import parquet_frame, workbook_sheet
from torchseis.tables._layout import find_layout
from torchseis.tables._numbers import ESCAPED, convert, shown
from torchseis.tables._origin import remember_lines
from torchseis.tables._rows import check_counts, drop_blanks, filled, keep_data
from torchseis.tables._sheet import CELLS, Sheet, split_all, text_sheet
from torchseis.tables._source import decode
from torchseis.tables._suffixes import as_fractions, without_suffix
from torchseis.tables._transpose import transposed
from torchseis.units import split_unit


def read_table(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    r"""Read a table from CSV, TSV, whitespace-separated text, xlsx or Parquet, whatever the file's suffix.

    The separator, the decimal mark, titles above the header and a row of units below it are recognised.

    Args:
        path: The file.
        encoding: The name of the encoding, for text that is not in UTF-8, UTF-16 or Windows-1252.
        decimal: `"."` or `","`, for a file in which `1,234` could be read either way.
        sheet: The name of the sheet, for a workbook that has tables on several.

    Returns:
        A DataFrame. Columns of numbers are numeric, with NaN for blanks, and the others stay text. `attrs["source"]` is
        the path. `attrs["units"]` maps a column to its unit, from the row of units or from a name such as `Sa (g)`.

    Example:
        >>> import pathlib, torchseis
        >>> _ = pathlib.Path("runs.csv").write_text("Sa (g);drift\n0,5;0,011\n1,0;0,024\n")
        >>> table = torchseis.read_table("runs.csv")
        >>> table["drift"].tolist(), table.attrs["units"]
        ([0.011, 0.024], {'Sa (g)': 'g'})
    """
    return read_with_titles(path, encoding=encoding, decimal=decimal, sheet=sheet)[0]


def read_with_titles(
    path: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    text: Collection[str] = (),
    transpose: bool = False,
    repeats: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The table and the lines above its header. The columns named in `text` (in lower case) are never numbers.

    With `transpose`, each line of the file is a column. With `repeats`, columns that share a name are numbered.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Use '.' or ','.")
    source = os.fspath(path)
    limit = _limits.MAX_BYTES
    data = read_bytes(source, limit, f"{limit:,} bytes, which is the limit. Keep only the columns that you need.")
    if data.startswith(b"PK\x03\x04"):
        return _from_sheet(workbook_sheet(source, data, sheet), decimal, text, transpose, repeats)
    if sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so it has no sheet {shown(sheet)}. Leave that option out.")
    if data.startswith((b"PAR1\x15", b"PAR1\x00")) or data[:4] == data[-4:] == b"PAR1":
        frame, units = parquet_frame(source, data)
        frame.columns = _distinct([str(name).strip() for name in frame.columns], source)
        if frame.empty:
            raise InputError(f"{source} holds no rows. Check that it is the right file.")
        remember_lines(_described(frame, source, units), range(1, len(frame) + 1), "row")
        return (transposed_frame(frame) if transpose else frame), []
    records = text_sheet(source, decode(source, data, encoding))
    del data
    return _from_sheet(records, decimal, text, transpose, repeats)


def transposed_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with a run in each column, whose names are in its index or else in its first column."""
    cells = frame.reset_index() if frame.index.dtype.kind not in "iu" else frame
    _limits.check_size("the table", cells.shape[1], len(cells) + 1)
    rows = [list(cells.columns), *cells.to_numpy(object).tolist()]
    records = [CELLS.join("" if pd.isna(cell) is True else str(cell) for cell in row) for row in rows]
    sheet = Sheet(frame.attrs.get("source") or "the table", records, list(range(len(records))), CELLS)
    return _from_sheet(sheet, None, (), True, False)[0]


def _from_sheet(
    sheet: Sheet, decimal: str | None, text: Collection[str], transpose: bool, repeats: bool
) -> tuple[pd.DataFrame, list[str]]:
    drop_blanks(sheet)
    if transpose and sheet.records:
        sheet = transposed(sheet)
        drop_blanks(sheet)
    if not sheet.records:
        raise InputError(f"{sheet.source} is empty. Check that it is the right file, and that it was saved.")
    layout = find_layout(sheet)
    assert layout.header is not None
    sheet.separator = layout.separator
    titles = sheet.records[: layout.header]
    header = sheet.shown(layout.header)
    place = sheet.place(layout.header)
    keep_data(sheet, layout)
    if not sheet.records:
        raise InputError(f"{place}: there are no rows below the header {header}. Check that the file is whole.")
    _limits.check_size(sheet.source, len(sheet.records), len(layout.names))

    cells, counts = split_all(sheet, sheet.records, len(layout.names))
    check_counts(sheet, layout, cells, counts)
    sheet.records = []
    names = [re.sub(ESCAPED, r"\1", " ".join(map(str.strip, name.split("\n")))) for name in layout.names]
    names += [""] * (len(cells) - len(names))
    kept = [j for j, name in enumerate(names) if name or filled(cells[j]).any()]
    if kept and names[kept[0]] in ("", "Unnamed: 0"):
        names[kept[0]] = "index" if "index" not in names else ""
        if len(kept) > 1 and _counts_rows(cells[kept[0]]):
            del kept[0]
    labels = [names[j] or f"column {j + 1}" for j in kept]
    labels = _distinct(_numbered(labels) if repeats else labels, place)
    columns = dict(zip(labels, (cells[j] for j in kept), strict=True))
    bare = {name: without_suffix(column) for name, column in columns.items()}
    series = convert({name: cells for name, (cells, _) in bare.items()}, layout.separator, decimal, sheet.place)
    below = dict(enumerate(layout.units or []))
    units = {name: below.get(j, "") for name, j in zip(labels, kept, strict=True)}
    for name, (_, suffix) in bare.items():
        if suffix != "%":
            units[name] = units[name] or suffix
        elif not re.search(r"(?i)(?<!\d)%|per ?cent|pct", f"{name} {units[name]}"):
            series[name] = as_fractions(series[name])
    series |= {name: column.to_pandas() for name, column in columns.items() if name.lower() in text}
    frame = _described(pd.DataFrame(series), sheet.source, units)
    remember_lines(frame, sheet.lines, sheet.word)
    return frame, titles


def _counts_rows(column: pa.ChunkedArray) -> bool:
    return any(column.to_pylist() == list(map(str, range(start, start + len(column)))) for start in (0, 1))


def _numbered(names: list[str]) -> list[str]:
    """`Sa (g)`, `Sa (g)` become `Sa 1 (g)`, `Sa 2 (g)`."""
    total = Counter(names)
    seen = Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        bare, unit = split_unit(name)
        numbered.append(name if total[name] == 1 else f"{bare} {seen[name]}" + (f" ({unit})" if unit else ""))
    return numbered


def _distinct(names: list[str], place: str) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are named {shown(name)}. Give each its own name.")
    return names


def _described(frame: pd.DataFrame, source: str, units: dict[str, str]) -> pd.DataFrame:
    found = {name: units.get(name) or split_unit(name)[1] for name in frame.columns}
    frame.attrs = {"source": source, "units": {name: unit for name, unit in found.items() if unit}}
    return frame
