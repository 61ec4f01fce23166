"""Remembering the line of the file that each row came from.

pandas carries `attrs` through filtering, sorting and `reset_index` alike, so a row's label alone does not say where it
came from. Each line number is therefore kept with a fingerprint of its row, and is quoted only if that still matches.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


class _Digits(str):
    """Sixteen hexadecimal digits a row. A string, because pandas copies, compares and serialises `attrs`."""

    def __repr__(self) -> str:
        return "<line numbers>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Digits":
        return self


class Place(str):
    """The label of a row that came from elsewhere in a file, or from another file. It says where."""


def without_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """The same cells, for a loop over the columns: pandas would copy every column's unit for each one that is taken."""
    return pd.DataFrame(frame, copy=False)


def remember_lines(frame: pd.DataFrame, lines: Sequence[int], word: str) -> None:
    """Note that the rows of a fresh `frame` come from `lines`; `word` is what the file's kind calls a line."""
    # The fewest leading columns that tell the rows apart, so that dropping or editing the others loses nothing.
    count = 1
    while not (prints := _fingerprints(frame.iloc[:, :count])).is_unique and count < frame.shape[1]:
        count *= 4
    pairs = np.column_stack([np.asarray(lines, dtype=np.uint64), prints.to_numpy()]).astype(">u4")
    frame.attrs["_lines"] = _Digits(json.dumps([word, list(frame.columns[:count])]) + "\n" + pairs.tobytes().hex())


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A copy with these columns added or replaced, whose rows keep the lines that they came from."""
    changed = frame.copy(deep=False)
    for name, values in columns.items():
        changed[name] = values
    head, _, digits = frame.attrs.get("_lines", "").partition("\n")
    if not head or not frame.index.equals(pd.RangeIndex(len(digits) // 16)):
        return changed
    word, leading = json.loads(head)
    if set(leading) & set(columns) and set(leading) <= set(frame.columns):
        lines, prints = np.frombuffer(bytes.fromhex(digits), ">u4").reshape(-1, 2).T
        if (_fingerprints(frame[leading]).to_numpy() & 0xFFFFFFFF == prints).all():
            remember_lines(changed, lines.tolist(), word)
    return changed


def renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """A copy with other names for some columns, whose rows keep the lines that they came from."""
    changed = frame.rename(columns=names)
    changed.attrs["units"] = {names.get(name, name): unit for name, unit in frame.attrs.get("units", {}).items()}
    if "_lines" in frame.attrs:
        head, _, digits = frame.attrs["_lines"].partition("\n")
        word, leading = json.loads(head)
        changed.attrs["_lines"] = _Digits(
            json.dumps([word, [names.get(name, name) for name in leading]]) + "\n" + digits
        )
    return changed


def _fingerprints(frame: pd.DataFrame) -> pd.Series:
    frame = without_attrs(frame)
    # A Parquet file may hold lists, which have no hash.
    if (frame.dtypes == np.dtype(object)).any():
        frame = frame.apply(lambda column: column.map(str) if column.dtype == object else column)
    return pd.util.hash_pandas_object(frame, index=False, categorize=False)


def where(frame: pd.DataFrame, position: int) -> str:
    """The row at `position` as the user knows it: `runs.csv, line 12`, or else `row 10` by its label."""
    label = frame.index[position]
    source = frame.attrs.get("source")
    if isinstance(label, Place):
        return label
    if source and "_lines" in frame.attrs and isinstance(label, int | np.integer) and label >= 0:
        head, _, digits = frame.attrs["_lines"].partition("\n")
        word, columns = json.loads(head)
        entry = digits[16 * int(label) : 16 * int(label) + 16]
        if entry and all(name in frame.columns for name in columns):
            fingerprint = int(_fingerprints(frame.iloc[[position]][columns]).iloc[0])
            if fingerprint & 0xFFFFFFFF == int(entry[8:], 16):
                return f"{source}, {word} {int(entry[:8], 16)}"
    return f"{source}, row labelled {label}" if source else f"row {label}"
