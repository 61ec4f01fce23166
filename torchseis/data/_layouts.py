"""An IDA or stripes with a column, a pair of columns or a row for each record, rewritten with one run a row."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchseis.data._campaign import FAILED_MARK
from torchseis.data._headings import column_pairs, common_start, edp_name, named_levels, record_columns, stem
from torchseis.data._names import names_demand, names_records, words
from torchseis.errors import InputError
from torchseis.tables import Place, find_columns, has_columns, listed, where, without_attrs
from torchseis.units import split_unit

MAX_CELLS = 1_000_000
_DAMAGED = re.compile(r"(?i)nan|n/?a|-?inf(?:inity)?|#.*|column \d+")


@dataclass(frozen=True)
class Long:
    """A table with the columns `record`, `im` and `edp`, and a sentence that says how it was laid out."""

    frame: pd.DataFrame
    im: str
    edp: str
    kept_as: str


def wide(frame: pd.DataFrame, inputs: list[str], outputs: list[str]) -> Long:
    """From a column for each record beside the IM; or, without an IM column, from a column for each level."""
    ims, given = (find_columns(frame, names) if has_columns(frame, names) else [] for names in (inputs, outputs))
    if len(ims) > 1 and len(given) == 1:  # Each record's IM, at which it reaches some demands.
        im = stem(ims) or "im"
        long = _stacked(frame, [(name, name, given[0]) for name in ims], im, given[0], im)
        return Long(long, im, given[0], f"a column of intensities for each of {len(ims)} records")
    if len(ims or inputs) != 1:
        raise InputError(
            f"A wide table has one input, the IM, and {len(ims or inputs)} are named. Add others with --join."
        )
    if not ims and len(frame) > 1 and len(levels := named_levels(frame, given)) > 1:
        return _by_level(frame, levels, inputs[0], edp_name(outputs, given, []))
    im = find_columns(frame, inputs)[0]
    records = record_columns(frame, [name for name in given or frame.columns if name != im])
    if len(records) < 2:
        raise InputError(
            f"A wide table has a column for each record, and only {listed(records) or 'the IM'} is named. Name them "
            "all, as in --outputs 'GM*', or give a new name for the EDP, as in --outputs drift."
        )
    if len({frozenset(filter(names_demand, words(name))) for name in records}) > 1:
        raise InputError(
            f"The columns {listed(records, most=4)} seem to hold different EDPs, and a wide table has one. Name the "
            "columns of one EDP with --outputs."
        )
    edp = edp_name(outputs, given, records)
    others = [name for name in given or frame.columns if name not in (im, *records)]
    kept_as = f"a column for each of {len(records)} records" + f", and {listed(others, most=4)} besides" * bool(others)
    return Long(_stacked(frame, [(name, im, name) for name in records], im, edp, edp), im, edp, kept_as)


def pairs(frame: pd.DataFrame, inputs: list[str], outputs: list[str]) -> Long:
    """From an IM column and an EDP column for each record."""
    ims, edps = (find_columns(frame, names) if has_columns(frame, names) else [] for names in (inputs, outputs))
    if not (found := column_pairs(frame, ims, edps, inputs)):
        raise InputError(
            f"The columns ({listed(frame.columns, most=6)}) do not fall into pairs of an IM and an EDP. Name as many "
            "of each, in the same order, as in --inputs 'Sa_*' --outputs 'Drift_*'."
        )
    first, second = (list(side) for side in zip(*found, strict=True))
    im = inputs[0] if len(inputs) == 1 and not ims else stem(first) or "im"
    edp = edp_name(outputs, edps, second)
    shared = len(common_start(second).rstrip("0123456789"))
    records = [(split_unit(name)[0][shared:] or name, level, name) for level, name in found]
    return Long(_stacked(frame, records, im, edp, edp), im, edp, f"a pair of columns for each of {len(found)} records")


def _by_level(frame: pd.DataFrame, levels: dict[str, tuple[float, str]], im: str, edp: str) -> Long:
    others = [name for name in frame.columns if name not in levels]
    places = [frame.columns.get_loc(name) for name in levels]
    for name in others:  # A level whose name is damaged would pass for a property of the records.
        near = min(places) - 1 <= frame.columns.get_loc(name) <= max(places) + 1 and name != frame.columns[0]
        inside = min(places) < frame.columns.get_loc(name) < max(places)
        if len(others) < frame.shape[1] / 2 and (inside or (near and _DAMAGED.fullmatch(name))):
            raise InputError(
                f"The column {name!r} is among the columns of levels, but its name gives no level. Correct its name, "
                "or remove it."
            )
    label = next((name for name in others if names_records(name) or frame[name].dtype.kind not in "iuf"), None)
    rows, columns = np.divmod(np.arange(_size(frame, len(levels))), len(levels))
    names = list(levels)
    long = without_attrs(frame)[[name for name in others if name not in (label, im, edp, "record")]].iloc[rows]
    long = long.assign(record=rows + 1 if label is None else frame[label].to_numpy()[rows])
    long[im] = np.array([level for level, _ in levels.values()])[columns]
    long[edp] = frame[names].to_numpy(object)[rows, columns]
    long = _finished(frame, long, rows, [names[j] for j in columns], im, edp)
    long.attrs["units"] |= {im: unit} if (unit := levels[names[0]][1]) else {}
    return Long(long, im, edp, f"a row for each of {len(frame)} records, and a column for each level")


def _stacked(frame: pd.DataFrame, records: list[tuple[str, str, str]], im: str, edp: str, own: str) -> pd.DataFrame:
    """From each record's name, IM column and EDP column. `own` is the one of the two that may have blanks."""
    _size(frame, len(records))
    labels, ims, edps = (list(side) for side in zip(*records, strict=True))
    cells = without_attrs(frame)
    units = frame.attrs.get("units", {})
    long = pd.DataFrame({"record": np.repeat(labels, len(frame))})
    stated: dict[str, str] = {}
    for name, parts in ((im, ims), (edp, edps)):
        long[name] = cells[parts].to_numpy(object).T.ravel()
        if len(found := {units[part] for part in parts if units.get(part)}) > 1:
            raise InputError(f"The columns {listed(parts, most=4)} are in different units. Convert them to one.")
        stated |= {name: found.pop()} if found else {}
    long = _finished(
        frame,
        long,
        np.tile(np.arange(len(frame)), len(records)),
        np.repeat(edps if own == edp else ims, len(frame)),
        im,
        edp,
    )
    long = long[long[own].notna()].infer_objects()
    long.attrs["units"] = stated
    return long


def _size(frame: pd.DataFrame, columns: int) -> int:
    if len(frame) * columns > MAX_CELLS:
        raise InputError(f"A wide table may hold {MAX_CELLS:,} runs, and this has more. Write it with one run a row.")
    return len(frame) * columns


def _finished(
    frame: pd.DataFrame, long: pd.DataFrame, rows: np.ndarray, names: object, im: str, edp: str
) -> pd.DataFrame:
    """With the place of each cell as its label, and without the blank cells unless they are runs that failed."""
    if len({"record", im, edp}) < 3:
        raise InputError(f"The IM and the EDP need names of their own, not {im!r} and {edp!r}. Give others.")
    lines = [where(frame, row) for row in range(len(frame))] if len(frame) <= 1000 else None
    places = [
        Place(f"{lines[row] if lines else f'row {row}'}, under {str(name)!r}")
        for row, name in zip(rows, np.asarray(names), strict=True)
    ]
    long = long.set_axis(pd.Index(places, dtype=object))
    if _has_gaps(long[edp].isna().to_numpy(), long["record"].to_numpy(), long[im]):
        long[edp] = long[edp].fillna(FAILED_MARK)
    long = long[long[edp].notna()].infer_objects()
    long.attrs = {"source": frame.attrs.get("source"), "units": dict(frame.attrs.get("units", {}))}
    return long


def _has_gaps(blank: np.ndarray, record: np.ndarray, levels: pd.Series) -> bool:
    """Whether records that were all run at the same levels have a blank below a demand, as stripes with failures do.

    Otherwise a blank lies above a record's end, or at a level that only other records were run at.
    """
    cells = pd.DataFrame({"blank": blank, "record": record, "level": pd.to_numeric(levels, errors="coerce").to_numpy()})
    if cells["level"].isna().any() or blank.all():
        return False
    within = cells["level"] <= cells["level"].mask(cells["blank"]).groupby(cells["record"]).transform("max")
    return bool(0 < blank[within].mean() < 0.25 and blank[cells["level"] == cells["level"].min()].mean() < 0.25)
