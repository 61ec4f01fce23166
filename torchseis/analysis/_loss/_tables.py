"""Tables of damage states and of loss functions, with a row for each state or point."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from torchseis.analysis._dispersions import checked_dispersion, with_dispersions
from torchseis.analysis._loss._components import DamageStates, LossFunction
from torchseis.analysis._loss._ratios import damage_states, loss_function
from torchseis.analysis._options import Array, numbers
from torchseis.analysis._states import LimitStates, find_edps
from torchseis.emulators import Emulator
from torchseis.errors import InputError
from torchseis.tables import as_table, listed, numeric_columns, where
from torchseis.units import factor, parse_unit, split_unit

_MOST_POINTS = 100_000
# Each column, and how else it may be headed, in lower case and without spaces or signs.
_HEADINGS = {
    "edp": ("edp", "edpname"),
    "demand": ("demand", "value", "edpvalue"),
    "threshold": ("threshold", "median", "capacity"),
    "loss_ratio": ("lossratio", "meanlossratio", "loss"),
    "dispersion": ("dispersion", "capacitydispersion", "beta", "β"),
    "group": ("group", "component"),
}


@dataclass(frozen=True)
class _Rows:
    """The rows of one component on one EDP."""

    name: str
    edp: int
    demands: Array
    ratios: Array
    dispersions: list[float] | None
    places: list[str]


def read_damage_states(model: Emulator, table: Any) -> Iterator[DamageStates]:
    """From the columns `edp`, `threshold` and `loss_ratio`, and if it has them `dispersion` and `group`."""
    for rows in _components(model, table, "damage_states", "threshold"):
        name = model.schema.output_names[rows.edp]
        try:
            states = LimitStates.parse(model, name, rows.demands)
        except InputError as error:
            raise InputError(f"{rows.places[0]}: {error}") from None
        if rows.dispersions is not None:
            (states,) = with_dispersions(model, [states], rows.dispersions)
        yield damage_states(rows.name, states, rows.ratios, rows.places)


def read_loss_functions(model: Emulator, functions: Any) -> Iterator[LossFunction]:
    """From the columns `edp`, `demand` and `loss_ratio`, and `group` if it has one; or from pairs of lists by EDP."""
    pairs = isinstance(functions, Mapping)
    for rows in _pairs(model, functions) if pairs else _components(model, functions, "loss_functions", "demand"):
        column = model.schema.outputs[rows.edp]
        yield loss_function(rows.name, rows.edp, column, rows.demands, rows.ratios, rows.places)


def _pairs(model: Emulator, functions: Mapping[str, Any]) -> Iterator[_Rows]:
    found = {}
    for name, pair in functions.items():
        what = f"loss_functions[{name!r}]"
        lists = [numbers(each, what, _MOST_POINTS) for each in pair] if np.iterable(pair) else []
        if len(lists) != 2 or len(lists[0]) != len(lists[1]):
            raise InputError(f"{what} is {pair!r:.80}. Give two lists of one length: the demands and the loss ratios.")
        for edp in find_edps(model.schema, name):
            if edp in found:
                raise InputError(f"{what}: {model.schema.output_names[edp]!r} has two loss functions. Keep one.")
            found[edp] = _Rows(model.schema.output_names[edp], edp, lists[0], lists[1], None, [what] * len(lists[0]))
    yield from found.values()


def _components(model: Emulator, table: Any, option: str, against: str) -> Iterator[_Rows]:
    frame = as_table(table)
    columns = _columns(frame, option, against)
    if not 0 < len(frame) <= _MOST_POINTS:
        raise InputError(f"{option} has {len(frame):,} rows. Give from 1 to {_MOST_POINTS:,}.")
    named = any(cell.casefold() == "collapse" for cell in _text(frame[columns[against]]))
    remedy = "Collapse needs no row: give its loss ratio with --collapse_loss." * named
    demands, ratios = numeric_columns(frame, [columns[against], columns["loss_ratio"]], remedy=remedy).T
    dispersions = numeric_columns(frame, [columns["dispersion"]])[:, 0] if "dispersion" in columns else None
    places = _places(frame)
    units = {role: frame.attrs.get("units", {}).get(name) or split_unit(name)[1] for role, name in columns.items()}
    if units["loss_ratio"]:
        ratios = ratios * factor(units["loss_ratio"], "ratio", f"The column {columns['loss_ratio']!r}")
    names = _text(frame[columns["edp"]])
    groups = _groups(_text(frame[columns["group"]]), places) if "group" in columns else [""] * len(frame)
    rows: dict[tuple[str, int], list[int]] = {}
    edps: dict[str, list[int]] = {}
    for row, (group, name) in enumerate(zip(groups, names, strict=True)):
        try:
            edps[name] = edps.get(name) or find_edps(model.schema, name)
        except InputError as error:
            raise InputError(f"{places[row]}: {error if name else 'the EDP is blank. Name it in every row.'}") from None
        for edp in edps[name]:
            rows.setdefault((group, edp), []).append(row)
    for (group, edp), own in rows.items():
        column = model.schema.outputs[edp]
        if len(spelt := {names[row] for row in own}) > 1 and any({"*", "?"} & set(name) for name in spelt):
            raise InputError(
                f"{places[own[-1]]}: {column.name} is named by each of {listed(sorted(spelt))}. Keep one; or, if they "
                "are different components, name those in a column `group`."
            )
        scale = _conversion(
            units[against], column.unit, column.high, f"{places[own[0]]}: the {against} of {column.name}"
        )
        spreads = None
        if dispersions is not None:
            spreads = [checked_dispersion(dispersions[row], f"{places[row]}: the dispersion") for row in own]
        name = f"{group} ({column.name})" if group else column.name
        yield _Rows(name, edp, demands[own] * scale, ratios[own], spreads, [places[row] for row in own])


def _columns(frame: pd.DataFrame, option: str, against: str) -> dict[str, str]:
    """The table's own name for each column that it has."""
    source = frame.attrs.get("source") or option
    needed = ("edp", against, "loss_ratio")
    headings = {name: re.sub(r"[\W_]", "", split_unit(name)[0].casefold()) for name in frame.columns}
    found: dict[str, str] = {}
    for role in (*needed, "group", *["dispersion"] * (against == "threshold")):
        named = [name for name, heading in headings.items() if heading in _HEADINGS[role]]
        if len(named) > 1:
            raise InputError(f"In {source}, {role} could be any of the columns {listed(named)}. Keep one.")
        if role in needed and not named:
            other = "--loss_functions, with `demand`" if against == "threshold" else "--damage_states, with `threshold`"
            raise InputError(
                f"{source} has no column {role!r}: it has {listed(frame.columns)}. Give the columns {listed(needed)}. "
                f"The other kind of table is {other}."
            )
        found |= dict.fromkeys([role], named[0]) if named else {}
    for name, heading in headings.items() if against == "threshold" and "dispersion" not in found else ():
        if re.search("disp|beta|sigma|std|cov", heading):
            raise InputError(
                f"{source} has the column {name!r}. Name it `dispersion` if it holds the capacities' dispersions, or "
                "remove it."
            )
    return found


def _conversion(given: str | None, trained: str, largest: float, what: str) -> float:
    """A column with no unit is in the runs' own. Runs with none that stay below 0.5 can only be plain ratios."""
    if not given:
        return 1.0
    unit = parse_unit(given)
    if not trained and unit and unit.kind == "ratio" and largest < 0.5:
        return unit.size
    if not trained:
        raise InputError(
            f"{what} is in {given}, but the training table gave that EDP no unit. Write the values in the runs' own "
            "unit, and take the unit out of the heading; or fit again with --units."
        )
    return factor(given, trained, what)


def _places(frame: pd.DataFrame) -> list[str]:
    """Where each row is. Finding a line takes a millisecond, so a long table's rows are counted instead."""
    source = frame.attrs.get("source") or "the table"
    return [where(frame, row) if len(frame) <= 500 else f"{source}, data row {row + 1}" for row in range(len(frame))]


def _groups(names: list[str], places: list[str]) -> list[str]:
    """Each in its first spelling. A group split by a typing error would have its lighter losses counted twice."""
    if any(names) and "" in names:
        raise InputError(f"{places[names.index('')]}: the group is blank. Name it in every row, or in none.")
    first: dict[str, str] = {}
    return [first.setdefault(" ".join(normalize("NFKC", name).casefold().split()).rstrip(" ."), name) for name in names]


def _text(column: pd.Series) -> list[str]:
    return ["" if pd.isna(cell) is True else str(cell).strip() for cell in column.tolist()]
