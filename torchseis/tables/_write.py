"""Writing a table that reads back the same, here and in a spreadsheet."""

import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torchseis._files import PathLike, atomic_path
from torchseis.errors import InputError
from torchseis.tables import _limits
from torchseis.tables._binary import UNITS_KEY
from torchseis.tables._columns import as_table
from torchseis.tables._numbers import ESCAPED, parse_number, shown
from torchseis.tables._origin import without_attrs
from torchseis.units import split_unit

_ROWS_PER_CHUNK = 5000
_SHEET_ROWS = 1_048_574
_SHEET_CHARACTERS = 32_767


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table that reads back the same, with `read_table` or in a spreadsheet.

    Floats keep every digit. Text that a spreadsheet would run as a formula stays text.

    Args:
        frame: The table. Units in its `attrs["units"]` go in a row below the header, unless the names already give
            them. The index is written only if it has a name.
        path: The file. It is CSV, unless the name ends in `.tsv`, `.xlsx` or `.parquet`. An earlier file is replaced
            only once the new one is complete.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"write_table takes a DataFrame and then a path, not a {type(frame).__name__} first.")
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".xlsm", ".ods", ".gz", ".zip"):
        raise InputError(f"Cannot write {path}: {suffix} files are not written. Use .csv, .tsv, .xlsx or .parquet.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = as_table(frame.reset_index(named) if named else frame)
    given = frame.attrs.get("units") or {}
    frame = without_attrs(frame)
    units = {name: str(given[name]) for name in frame.columns if given.get(name)}
    extra = {name: unit for name, unit in units.items() if unit != split_unit(name)[1]}
    units_row = [f"[{extra[name]}]" if name in extra else "" for name in frame.columns] if extra else []
    try:
        with atomic_path(path) as scratch:
            if suffix in (".parquet", ".pq"):
                _write_parquet(frame, units, scratch)
            elif suffix == ".xlsx":
                _write_workbook(frame, units_row, scratch, path)
            else:
                _write_text(frame, units_row, scratch, "\t" if suffix in (".tsv", ".tab") else ",")
    except UnicodeEncodeError as error:
        raise InputError(f"Cannot write {path}: {shown(error.object)} is not valid text. Correct it.") from error


def _text(cell: object) -> str:
    return "" if pd.isna(cell) is True else str(cell).replace("\0", "")


def _guarded(text: str, first: bool, formulas: bool = True) -> str:
    """With an apostrophe in front, if a spreadsheet would run it or `read_table` would not take it for a cell."""
    text = text.strip()
    runs = formulas and text.startswith(("=", "+", "-", "@")) and parse_number(text) is None
    return "'" + text if runs or re.match(ESCAPED, text) or (first and text.startswith(("#", "%", "!", "//"))) else text


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[",;|\t\r\n]', text) else text


def _write_text(frame: pd.DataFrame, units_row: list[str], scratch: Path, separator: str) -> None:
    with scratch.open("w", encoding="utf-8", newline="") as file:
        for row in filter(None, ([_guarded(name, j == 0) for j, name in enumerate(frame.columns)], units_row)):
            file.write(separator.join(map(_quoted, row)) + "\n")
        for start in range(0, len(frame) if frame.shape[1] else 0, _ROWS_PER_CHUNK):
            part = frame.iloc[start : start + _ROWS_PER_CHUNK]
            columns = [_spelled(part[name], j == 0) for j, name in enumerate(frame.columns)]
            lines = pc.binary_join_element_wise(*columns, separator).to_pylist()
            # A row of blanks would be skipped on reading.
            file.writelines(line + "\n" if line.strip(separator) else f"NaN{line}\n" for line in lines)


def _spelled(column: pd.Series, first: bool) -> pa.Array:
    if column.dtype.kind != "f":
        return pa.array([_quoted(_guarded(_text(cell), first)) for cell in column.tolist()], pa.string())
    values = pa.array(column.to_numpy(dtype=float, na_value=math.nan), from_pandas=True)
    text = values.cast(pa.string())  # The shortest digits that give the same float.
    if pc.any(pc.equal(values, pc.floor(values))).as_py():
        text = pc.replace_substring_regex(text, r"^(-?[0-9]+)$", r"\1.0")
    return text.fill_null("")


def _write_workbook(frame: pd.DataFrame, units_row: list[str], scratch: Path, path: PathLike) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    if len(frame) > _SHEET_ROWS or frame.size > _limits.MAX_WORKBOOK_CELLS:
        raise InputError(f"Cannot write {path}: {len(frame):,} rows are too many for a workbook. Use .csv or .parquet.")
    book = Workbook()
    sheet = book.active

    def cell(value: Any, first: bool) -> Any:
        if isinstance(value, bool):
            return value
        text = _guarded(_text(value), first, formulas=False)
        if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > _SHEET_CHARACTERS:
            raise InputError(f"Cannot write {path}: a workbook cannot hold {shown(text)}. Use .csv or .parquet.")
        # openpyxl would round a float to 16 digits, and store text that starts with `=` as a formula.
        made = Cell(sheet, value=text)
        made.data_type = "n" if isinstance(value, int | float) and text[-1:].isdigit() else "s"
        return made if text else None

    rows = zip(*(frame[name].tolist() for name in frame.columns), strict=True)
    for row in filter(None, (list(frame.columns), units_row, *rows)):
        cells = [cell(value, j == 0) for j, value in enumerate(row)]
        sheet.append(cells if any(made is not None for made in cells) else ["NaN"])
    book.save(scratch)


def _write_parquet(frame: pd.DataFrame, units: dict[str, str], scratch: Path) -> None:
    import pyarrow.parquet as pq

    columns = {}
    for name in frame.columns:
        try:
            columns[name] = pa.array(frame[name])
        except (pa.ArrowException, OverflowError):  # Text and numbers in one column.
            columns[name] = pa.array([_text(cell) or None for cell in frame[name].tolist()], pa.string())
    with scratch.open("wb") as file:
        pq.write_table(pa.table(columns, metadata={UNITS_KEY: json.dumps(units)}), file)
