"""From a table in any layout to one with a run in each row."""

import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from torchseis._files import PathLike
from torchseis.data import _layouts
from torchseis.data._campaign import Campaign, changed_columns, with_campaign
from torchseis.data._derived import derive, filtered
from torchseis.data._inputs import find_categories
from torchseis.data._join import check_scaled, join_all
from torchseis.data._labels import heads, label_codes, row_codes
from torchseis.data._names import names_records
from torchseis.data._notes import Notes
from torchseis.data._options import TableOptions, as_names, checked_options
from torchseis.data._recognition import in_pairs, recognise
from torchseis.errors import InputError, warn
from torchseis.tables import (
    as_table,
    find_columns,
    has_columns,
    numbers_in,
    read_with_titles,
    transposed_frame,
    with_columns,
)

Table: TypeAlias = pd.DataFrame | PathLike


@dataclass(frozen=True)
class Arranged:
    """A table with one run a row, whose cells are yet to be checked.

    Attributes:
        frame: The table.
        inputs: The inputs that were asked for, under their names in `frame`.
        outputs: Likewise the EDPs.
        options: The options, with the layout that was found.
        notes: What was done to it.
        campaign: What its campaign knows, if it is a campaign's.
    """

    frame: pd.DataFrame
    inputs: list[str]
    outputs: list[str]
    options: TableOptions = field(default_factory=TableOptions)
    notes: Notes = field(default_factory=Notes)
    campaign: Campaign | None = None


def by_label(table: Arranged) -> dict[str, Arranged]:
    """The rows of each label, or combination of labels, of the inputs that are categories; without those inputs."""
    frame = table.frame
    inputs = find_columns(table.frame, table.inputs)
    stated = find_columns(frame, as_names(table.options.get("categorical")))
    if not (categories := find_categories(frame, inputs, stated)) or len(categories) == len(inputs):
        return {"": table}
    coded = {name: label_codes(frame[name]) for name in categories}
    sets = row_codes(*(codes for codes, _ in coded.values()))
    parts = {}
    others = [name for name in inputs if name not in categories]
    options = table.options.copy()
    options.pop("categorical", None)
    for rows in (sets == each for each in range(sets.max() + 1)):
        label = ", ".join(f"{name} = {labels[codes[rows][0]]}" for name, (codes, labels) in coded.items())
        parts[label] = replace(table, frame=frame[rows], inputs=others, options=options)
    return dict(sorted(parts.items()))


def arrange(table: Table, inputs: Any = None, outputs: Any = None, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Rearrange a table so that it has one run a row, as `fit` reads it.

    It applies the layout, the joins, the new columns and the filters. Failed runs and collapses are left as written.

    Args:
        table: A path or a DataFrame. A DataFrame is not changed.
        inputs: For a wide table or one in pairs, the IM's column or columns.
        outputs: For such a table, the records' columns, or a name for the EDP that they hold.
        **options: Any of the `TableOptions`.

    Returns:
        A DataFrame. A wide table or one in pairs gives the columns `record`, the IM and the EDP.

    Example:
        >>> import pandas as pd
        >>> from torchseis.data import arrange
        >>> ida = pd.DataFrame({"Sa": [0.5, 1.0], "GM1": [0.01, 0.02], "GM2": [0.015, 0.04]})
        >>> print(arrange(ida, "Sa", "drift", layout="wide").to_string(index=False))
        record  Sa  drift
           GM1 0.5  0.010
           GM1 1.0  0.020
           GM2 0.5  0.015
           GM2 1.0  0.040
    """
    return arranged(table, inputs, outputs, **options).frame


@np.errstate(over="ignore", invalid="ignore")
def arranged(table: Table, inputs: Any, outputs: Any, **options: Unpack[TableOptions]) -> Arranged:
    """As `arrange`, with what was learnt on the way."""
    options = checked_options(options)
    notes = Notes()
    inputs, outputs = as_names(inputs), as_names(outputs)
    frame = read_kept(table, [*inputs, *outputs], options, notes)
    campaign = None
    frame = _with_blocks_named(frame, notes)
    derived = any(options.get(name) is not None for name in ("join", "largest", "logarithms"))
    if not (stated := "layout" in options):
        plain = derived and not has_columns(frame, [*inputs, *outputs])
        options["layout"] = "long" if plain else recognise(frame, inputs, outputs)
    if options["layout"] in ("wide", "pairs"):
        others = inputs[1:] if options.get("join") is not None and not has_columns(frame, inputs[1:]) else []
        reshape = _layouts.wide if options["layout"] == "wide" else _layouts.pairs
        long = reshape(frame, inputs[: len(inputs) - len(others)], outputs)
        frame = long.frame
        inputs = [long.im, *others]
        outputs = [long.edp]
        reading = (
            f"The table has {long.kept_as}. It is read as {len(frame):,} runs of {long.edp!r} against {long.im!r}."
        )
        if stated:
            notes.facts.append(reading)
        else:
            notes.tell(f"{reading} If each row is one run, give --layout long.")
    elif outputs or inputs:
        frame, campaign = with_campaign(table, frame, notes)
    frame = _with_labels_filled(frame, notes)
    frame, joined = join_all(frame, options.get("join"), as_names(options.get("key")), notes)
    multiplied = [name for pattern in options.get("multiply") or () for name in as_names(pattern)]
    before = frame
    frame = derive(frame, options, notes)
    if campaign is not None and frame is not before:
        campaign = replace(campaign, changed=campaign.changed | changed_columns(frame, before))
    if joined and has_columns(frame, inputs):
        unscaled = [name for name in joined if name not in find_columns(frame, multiplied)]
        check_scaled(frame, unscaled, find_columns(frame, inputs), outputs)
    frame, conditions = filtered(frame, as_names(options.get("where")), notes)
    if conditions and has_columns(frame, outputs) and (chosen := set(conditions) & set(find_columns(frame, outputs))):
        notes.doubt(
            f"--where chooses runs by their own {min(chosen)!r}, so the results describe those runs alone. To count "
            "large demands as collapses, give --collapse_limit instead."
        )
    if conditions and campaign is not None:
        if campaign.population is not None:
            notes.doubt("Results are averaged over the campaign's whole priors, which --where does not narrow.")
        campaign = campaign.of_part()
    return Arranged(frame, inputs, outputs, options, notes, campaign)


def _with_blocks_named(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Each record's rows may come below a line that holds only its name. The first of those is above the header."""
    if frame.shape[1] < 2 or frame.dtypes.iloc[0].kind in "iufb" or any(map(names_records, frame.columns)):
        return frame
    first = frame.columns[0]
    titles = (frame[first].notna() & frame.iloc[:, 1:].isna().all(axis=1)).to_numpy()
    if titles.sum() < 2 or 4 * titles.sum() > len(frame) or not frame[first][titles].is_unique:
        return frame
    if (np.isnan(values := numbers_in(frame, [first])[:, 0]) != titles).any():
        return frame
    names = frame[first].where(titles).ffill().fillna("the first")
    notes.tell(f"The rows are in {names.nunique()} blocks, each below a name, which are taken as the records.")
    return with_columns(frame, {first: values, "record": names.array})[~titles]


def _with_labels_filled(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A record's name may be written only in its first row."""
    for name in filter(names_records, frame.columns):
        if frame[name].isna().any() and (rows := heads(label_codes(frame[name])[0])) is not None:
            frame = with_columns(frame, {name: frame[name].iloc[rows].array})
            notes.facts.append(f"A blank in the column {name!r} is taken to repeat the name above it.")
    return frame


def read_kept(table: Table, names: list[str], options: TableOptions, notes: Notes) -> pd.DataFrame:
    """The table, transposed if it is so asked, or if only then does it have the columns that are named."""
    if "transpose" in options or not names:
        return _read(table, options, bool(options.get("transpose")))
    frame, fault = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = _read(table, options, False)
        except InputError as error:
            fault = error
    if frame is None or (len(frame) <= 2000 and not has_columns(frame, names)):
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if _is_small(table) and has_columns(_read(table, options, True), names):
                frame = None
                fault = None
                caught = []
    for each in caught:
        warn(each.message)
    if fault is not None:
        raise fault
    if frame is None:
        notes.tell("The names run down the table's first column, so it is read with a run in each of the others.")
    return _read(table, options, True) if frame is None else frame


def _is_small(table: Table) -> bool:
    """Whether a second reading costs little, and is possible: a pipe gives its content once."""
    if not isinstance(table, str | os.PathLike):
        return isinstance(table, pd.DataFrame)
    path = os.path.expanduser(table)  # noqa: PTH111 - Path raises for an unknown user.
    return os.path.isfile(path) and os.path.getsize(path) < 20_000_000  # noqa: PTH113, PTH202


def _read(table: Table, options: TableOptions, transpose: bool) -> pd.DataFrame:
    reading: dict[str, Any] = {name: options.get(name) for name in ("sheet", "decimal", "encoding")}
    if not isinstance(table, str | os.PathLike):
        if given := [name for name, value in reading.items() if value is not None]:
            raise InputError(f"{given[0]} applies to a file, and the table is not one. Leave it out.")
        return transposed_frame(as_table(table)) if transpose else as_table(table)
    try:
        return read_with_titles(table, transpose=transpose, repeats=options.get("layout") == "pairs", **reading)[0]
    except InputError as error:
        if "Give each its own name" not in str(error) or "layout" in options or not _is_small(table):
            raise
        frame = read_with_titles(table, transpose=transpose, repeats=True, **reading)[0]
        if not in_pairs(frame):
            raise
        return frame
