"""An IDA or stripes with a column, a pair of columns or a row for each record, rewritten with one run a row."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchseis.data._names import INTENSITIES, names_a_record, names_demand, names_records, words
from torchseis.errors import InputError
from torchseis.tables._columns import find_columns, has_columns, listed, where
from torchseis.tables._numbers import parse_number
from torchseis.tables._origin import Place, without_attrs
from torchseis.tables._units import is_unit, split_unit

MAX_CELLS = 1_000_000
_LEVEL = re.compile(r"(?:[^\d.,]|\([^()]*\))*?(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|[.,]\d+) ?([^\d\s]\S*)?")


@dataclass(frozen=True)
class Long:
    """A table with the columns `record`, `im` and `edp`, and a sentence that says how it was kept."""

    frame: pd.DataFrame
    im: str
    edp: str
    kept_as: str


def wide(frame: pd.DataFrame, inputs: list[str], outputs: list[str]) -> Long:
    """From a column for each record beside the IM; or, without an IM column, from a column for each level."""
    if len(inputs) != 1:
        raise InputError(f"A wide table has one input, the IM, and {len(inputs)} are named. Add others with --join.")
    given = find_columns(frame, outputs) if has_columns(frame, outputs) else []
    if not has_columns(frame, inputs) and len(levels := named_levels(frame, given)) > 1:
        return _by_level(frame, levels, inputs[0], _edp_name(outputs, given, []))
    im = find_columns(frame, inputs)[0]
    records = [name for name in given or frame.columns if name != im]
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
    frame = _stacked(frame, [(name, im, name) for name in records], im, edp := _edp_name(outputs, given, records))
    return Long(frame, im, edp, f"a column for each of {len(records)} records")


def pairs(frame: pd.DataFrame, inputs: list[str], outputs: list[str]) -> Long:
    """From an IM column and an EDP column for each record."""
    ims, edps = (find_columns(frame, names) if has_columns(frame, names) else [] for names in (inputs, outputs))
    if not (found := column_pairs(frame, ims, edps, inputs)):
        raise InputError(
            f"The columns ({listed(frame.columns, most=6)}) do not fall into pairs of an IM and an EDP. Name as many "
            "of each, in the same order, as in --inputs 'Sa_*' --outputs 'Drift_*'."
        )
    first, second = (list(side) for side in zip(*found, strict=True))
    im = inputs[0] if len(inputs) == 1 and not ims else _stem(first) or "im"
    edp = _edp_name(outputs, edps, second)
    stem = len(_common_start(second).rstrip("0123456789"))
    records = [(split_unit(name)[0][stem:] or name, level, name) for level, name in found]
    return Long(_stacked(frame, records, im, edp), im, edp, f"a pair of columns for each of {len(found)} records")


def column_pairs(
    frame: pd.DataFrame, ims: list[str], edps: list[str], hint: list[str] | None = None
) -> list[tuple[str, str]]:
    """The named columns in order, or else the table's own two by two. Without a `hint`, by their names alone."""
    if len(ims) == len(edps) > 1:
        return list(zip(ims, edps, strict=True))
    names = list(frame.columns)[frame.shape[1] % 2 :]
    first, second = names[::2], names[1::2]
    if len(first) < 2 or (hint is None and not _named_in_pairs(first, second)):
        return []
    asked = {word for name in hint or () for word in words(name)}
    if set(ims) & set(second) or asked & set(words(second[0])) - set(words(first[0])) or _is_demand(first, second):
        first, second = second, first
    return list(zip(first, second, strict=True))


def _is_demand(first: list[str], second: list[str]) -> bool:
    return names_demand(first[0]) and not names_demand(second[0])


def _named_in_pairs(first: list[str], second: list[str]) -> bool:
    """Whether each side has a word of its own, and one of those is an IM's."""
    shared = [set.intersection(*(set(words(name)) for name in side)) for side in (first, second)]
    return bool(shared[0] - shared[1] and shared[1] - shared[0] and (shared[0] ^ shared[1]) & INTENSITIES)


def named_levels(frame: pd.DataFrame, among: list[str]) -> dict[str, tuple[float, str]]:
    """The level and unit in each name such as `0.2`, `0.2g` or `Sa=0.2`. Storeys, which count 1, 2, 3, are none."""
    found = {}
    for name in among or frame.columns:
        bare, unit = split_unit(name)
        if (match := _LEVEL.fullmatch(bare[:100])) and (not match[2] or is_unit(match[2])):
            found[name] = parse_number(match[1].replace(",", ".")) or 0.0, match[2] or unit or ""
    levels = [level for level, _ in found.values()]
    counts = bool(levels) and levels == list(range(int(min(levels[0], 1)), int(min(levels[0], 1)) + len(levels)))
    return {} if counts or len(set(levels)) < len(levels) or 2 * len(found) <= len(among or frame.columns) else found


def _by_level(frame: pd.DataFrame, levels: dict[str, tuple[float, str]], im: str, edp: str) -> Long:
    others = [name for name in frame.columns if name not in levels]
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


def _stacked(frame: pd.DataFrame, records: list[tuple[str, str, str]], im: str, edp: str) -> pd.DataFrame:
    """From each record's name, IM column and EDP column."""
    _size(frame, len(records))
    labels, ims, edps = (list(side) for side in zip(*records, strict=True))
    cells, units = without_attrs(frame), frame.attrs.get("units", {})
    long = pd.DataFrame({"record": np.repeat(labels, len(frame))})
    stated: dict[str, str] = {}
    for name, parts in ((im, ims), (edp, edps)):
        long[name] = cells[parts].to_numpy(object).T.ravel()
        if len(found := {units[part] for part in parts if units.get(part)}) > 1:
            raise InputError(f"The columns {listed(parts, most=4)} are in different units. Convert them to one.")
        stated |= {name: found.pop()} if found else {}
    long = _finished(frame, long, np.tile(np.arange(len(frame)), len(records)), np.repeat(edps, len(frame)), im, edp)
    long.attrs["units"] = stated
    return long


def _size(frame: pd.DataFrame, columns: int) -> int:
    if len(frame) * columns > MAX_CELLS:
        raise InputError(f"A wide table may hold {MAX_CELLS:,} runs, and this has more. Write it with one run a row.")
    return len(frame) * columns


def _finished(
    frame: pd.DataFrame, long: pd.DataFrame, rows: np.ndarray, names: object, im: str, edp: str
) -> pd.DataFrame:
    """Without the blank cells, which are runs that were never made, and with the place of each cell as its label."""
    if len({"record", im, edp}) < 3:
        raise InputError(f"The IM and the EDP need names of their own, not {im!r} and {edp!r}. Give others.")
    lines = [where(frame, row) for row in range(len(frame))] if len(frame) <= 1000 else None
    places = [
        Place(f"{lines[row] if lines else f'row {row}'}, under {str(name)!r}")
        for row, name in zip(rows, np.asarray(names), strict=True)
    ]
    long = long.set_axis(pd.Index(places, dtype=object))
    long = long[long[edp].notna()].infer_objects()
    long.attrs = {"source": frame.attrs.get("source"), "units": dict(frame.attrs.get("units", {}))}
    return long


def _common_start(names: list[str]) -> str:
    first, last = min(names), max(names)
    return first[: next((i for i, letter in enumerate(first) if letter != last[i]), len(first))]


def _stem(names: list[str]) -> str:
    """What the names share at their start, or else at their end."""
    bare = [split_unit(name)[0] for name in names]
    start, end = _common_start(bare), _common_start([name[::-1] for name in bare])[::-1]
    stems = [re.sub(r"[\s_.:-]*\d*$", "", start), re.sub(r"^\d*[\s_.:-]*", "", end)]
    stems = [re.sub(r"(?i)[\s_.:-]*(?<![a-z])(gm|rec|record|rsn|eq)$", "", stem) for stem in stems]
    return next((stem for stem in stems if len(stem) > 1 and not names_a_record(stem)), "")


def _edp_name(outputs: list[str], given: list[str], columns: list[str]) -> str:
    """The name that was asked for, if it is no column's; else what the columns' names share."""
    if len(outputs) == 1 and not given and not set(outputs[0]) & set("*?"):
        return outputs[0]
    return (_stem(columns) if columns else "") or "demand"
