"""The one place where a table becomes checked runs."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from torchseis.data._arrange import Arranged
from torchseis.data._campaign import FAILED_MARK
from torchseis.data._checked import CheckedRuns
from torchseis.data._demands import Demands, read_demands
from torchseis.data._duplicates import at_origin, copies
from torchseis.data._ends import with_absent, with_raised_ends
from torchseis.data._evidence import Array, are_strongest, severity, strongest_input, transformed
from torchseis.data._inputs import find_categories, indicator_names, read_inputs
from torchseis.data._labels import row_codes
from torchseis.data._markers import are_signed_peaks, at_cap
from torchseis.data._names import STOREYS, names_intensity, words
from torchseis.data._notes import Notes, counted
from torchseis.data._options import as_names
from torchseis.data._records import Evidence, find_records
from torchseis.data._roles import Limits, Roles
from torchseis.errors import InputError, warn
from torchseis.tables import find_columns, listed, numbers_in, where, with_columns

COUNTED_AS = {"collapse": "as collapses", "censored": "as censored", "missing": "as missing"}


@np.errstate(over="ignore", invalid="ignore")  # A diverged run may hold 1e308.
def check_runs(
    table: Arranged,
    *,
    collapse: str | None = None,
    collapse_limit: Limits = None,
    group: str | None = None,
    im: str | None = None,
    linear: Sequence[str] | None = (),
    units: Mapping[str, str] | None = None,
    fill: bool = True,
) -> CheckedRuns:
    """The runs of an arranged table. The arguments not listed are those of `torchseis.fit`.

    Args:
        table: As `arranged` gives it.
        linear: The EDPs that may be zero or negative. None allows any, for a method that takes no logarithms.
        fill: Whether to add the failed runs that the table shows to be absent.
    """
    frame, options = table.frame, table.options
    notes = deepcopy(table.notes)
    if options.get("layout") == "capacities":
        raise InputError("A list of collapse intensities holds no demands. Fit its curve with `torchseis probit`.")
    group = "record" if group is None and options.get("layout") in ("wide", "pairs") else group
    roles = Roles.find(table, collapse, collapse_limit, group, im)
    frame = _without_unknown_inputs(frame, roles, notes)
    frame = _with_unsigned_ims(frame, roles, notes)
    categories = find_categories(frame, roles.inputs, find_columns(frame, as_names(options.get("categorical"))))
    inputs = indicator_names(roles.inputs, categories)
    x = read_inputs(frame, roles.inputs, categories)
    for row, index in np.argwhere(np.abs(x) > 1e150)[:1]:
        raise InputError(
            f"{where(frame, row)}: the input {inputs[index]!r} is {x[row, index]:g}. Correct or rescale it."
        )
    usable = _possible_ims(inputs, roles, categories)
    flags = numbers_in(frame, [roles.collapse] if roles.collapse and not roles.outputs else roles.outputs)
    named = np.array([bool(roles.outputs) and names_intensity(name) for name in inputs])
    if (origin := at_origin(x[:, usable], flags, named[usable])).any():
        notes.facts.append(
            f"{counted(int(origin.sum()), 'row')} at the origin, with no shaking and no demand: left out."
        )
        frame = frame[~origin]
        x = x[~origin]
    demands = read_demands(
        frame,
        x,
        roles.outputs,
        collapse=roles.collapse,
        limits=roles.limits,
        linear=None if linear is None else find_columns(frame, linear),
        unused=roles.unused,
        options=options,
        notes=notes,
    )
    stated = {column: str(unit) for name, unit in (units or {}).items() for column in find_columns(frame, name)}
    runs = CheckedRuns(
        frame=frame,
        inputs=inputs,
        outputs=roles.outputs,
        x=x,
        y=demands.values,
        collapsed=demands.collapsed,
        failed=demands.failed,
        record=np.arange(len(x)),
        im=roles.im or _default_im(inputs, x, demands, usable, notes),
        categories=categories,
        collapse=demands.collapse,
        limits=roles.limits,
        group=None,
        units=dict(frame.attrs.get("units", {})) | stated,
        treatment=options.get("failed") or "missing",
        chosen="failed" in options,
        notes=notes,
        campaign=table.campaign,
        zeros=demands.zeros,
    )
    roles.check_shared_limit(frame, runs.units, collapse_limit)
    runs = _without_copies(runs, roles)
    if not roles.independent and len(runs):
        record, group = find_records(runs.frame, _evidence(runs), roles.group, roles.unused, notes)
        runs = with_raised_ends(replace(runs, record=record, group=group), ~runs.standing)
    _doubt_storeys(runs, roles.unused)
    return _with_treatment(runs, with_absent(runs, options, fill))


def _without_unknown_inputs(frame: pd.DataFrame, roles: Roles, notes: Notes) -> pd.DataFrame:
    """A campaign's run can fail before its motion is measured, and a user can add an input to its table."""
    if not roles.outputs or frame[roles.outputs[0]].dtype.kind in "iuf":
        return frame
    unknown = frame[roles.inputs].isin([FAILED_MARK]).any(axis=1) | frame[roles.inputs].isna().any(axis=1)
    unknown = (unknown & frame[roles.outputs[0]].isin([FAILED_MARK])).to_numpy()
    if unknown.any():
        notes.doubt(
            f"{counted(int(unknown.sum()), 'run')} failed at inputs that are not known, and are left out. If they had "
            "the strongest motions, the curves are too low."
        )
    return frame[~unknown]


def _with_unsigned_ims(frame: pd.DataFrame, roles: Roles, notes: Notes) -> pd.DataFrame:
    """A peak ground acceleration may keep its sign too."""
    for name in filter(names_intensity, roles.inputs if roles.outputs else ()):
        values = numbers_in(frame, [name, roles.outputs[0]])
        known = values[np.isfinite(values).all(-1)]
        if (
            np.isfinite(values[:, 0]).all()
            and (known[:, 0] > 0).any()
            and are_signed_peaks(np.abs(known[:, 1:]), known[:, 0])
        ):
            frame = with_columns(frame, {name: np.abs(values[:, 0])})
            notes.tell(
                f"The input {name!r} looks like a peak with its sign, so its absolute value is taken. To confirm that, "
                f"give --absolute {name!r}."
            )
    return frame


def _doubt_storeys(runs: CheckedRuns, unused: list[str]) -> None:
    """A row for each storey of a run would pass for runs of their own."""
    for name in unused:
        if set(words(name)) - {"no", "id", "number"} in ({word} for word in STOREYS - {"level", "column"}):
            point = row_codes(runs.x, runs.record if runs.group else 0 * runs.record)
            storeys = runs.frame[name]
            if len(runs) and storeys.groupby(point).nunique().median() > 1:
                runs.notes.doubt(
                    f"Each run seems to have a row for each {name!r}, and all are fitted as one EDP. Choose one, as in "
                    f"--where '{name}={storeys.iloc[0]}', or add {name!r} to the inputs. For the largest of them, give "
                    "each a column of its own and use --largest."
                )


def _possible_ims(inputs: list[str], roles: Roles, categories: Mapping[str, Any]) -> np.ndarray:
    usable = np.isin(inputs, roles.inputs)
    if roles.im in categories or not usable.any():
        raise InputError(
            f"The intensity measure must hold numbers, and {listed([roles.im] if roles.im else categories)} holds "
            "labels. Name an input that does, or remove the text from its cells."
        )
    if len(set(inputs)) < len(inputs):
        raise InputError(f"An input is named as the label of a category is, among {listed(inputs)}. Rename it.")
    return usable


def _default_im(inputs: list[str], x: Array, demands: Demands, usable: np.ndarray, notes: Notes) -> str:
    """The input that raises the demands most, first among those that are named as IMs are."""
    varying = usable & (x != x[:1]).any(0)
    y = np.where(demands.failed[:, None], np.nan, demands.values)
    named = varying & np.array([names_intensity(name) for name in inputs])
    for among in (named, varying if varying.any() else usable):
        index, rises = strongest_input(x, y, demands.collapsed, among)
        if rises:
            break
    if not rises and varying.sum() > 1 and y.shape[1]:
        notes.facts.append(f"No input raises the demands. {inputs[index]!r}, which they follow best, serves as the IM.")
    return inputs[index]


def _without_copies(runs: CheckedRuns, roles: Roles) -> CheckedRuns:
    others = [*roles.unused, *filter(None, [roles.group])]
    found = copies(runs.frame, runs.x, runs.y, runs.standing, others, roles.group)
    if roles.independent or not found.any():
        return runs
    runs.notes.facts.append(f"Copies of other rows are left out: {counted(int(found.sum()), 'row')}.")
    runs.notes.told.append(runs.notes.facts[-1])
    warn(
        f"{where(runs.frame, int(found.argmax()))} repeats an earlier row. {runs.notes.facts[-1]} If they are runs of "
        "their own, give --group none."
    )
    return runs.take(~found)


def _evidence(runs: CheckedRuns) -> Evidence:
    demand = np.full(len(runs), np.nan)
    if runs.outputs and runs.standing.any():
        values = transformed(runs.y[runs.standing])
        values = values / np.abs(values).max(0).clip(1e-300)
        demand[runs.standing] = ((values - values.mean(0)) / values.std(0).clip(1e-12)).mean(-1)
    ended = ~runs.standing
    if runs.standing.all():  # The records of an IDA may end at one exact demand.
        ended = next((capped for capped in map(at_cap, runs.y.T) if capped.any()), ended)
    return Evidence(runs.x, runs.inputs.index(runs.im), runs.im, demand, ended)


def _with_treatment(read: CheckedRuns, runs: CheckedRuns) -> CheckedRuns:
    """Unless the user chose, failed runs are collapses if they had the strongest shaking, and else are missing."""
    if not runs.failed.any():
        return runs
    if runs.failed.all():
        raise InputError(
            f"{where(runs.frame, 0)}: this run has no demands, and nor has any other. Check --outputs. If they "
            "collapsed, flag them in a 0/1 column and name that with --collapse."
        )
    count = f"{runs.failed.sum():,} of {len(runs):,} runs failed"
    if runs.chosen:
        runs.notes.facts.append(f"{count}, and count {COUNTED_AS[runs.treatment]}.")
        return runs
    known = ~runs.collapsed
    strongest = read.failed.sum() < runs.failed.sum() or are_strongest(
        severity(runs.x, runs.y, runs.standing)[known], runs.failed[known]
    )
    runs = replace(runs, treatment="collapse" if strongest else "missing")
    warn(
        f"{count}. They are {'' if strongest else 'not '}those with the strongest shaking, so they count "
        f"{COUNTED_AS[runs.treatment]}, and results show the range from missing to collapse. To choose, give --failed "
        "collapse, censored or missing (in a config, the key `failed`)."
    )
    return runs
