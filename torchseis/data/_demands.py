"""The EDPs of each run, and whether it collapsed or failed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchseis.data import _flags
from torchseis.data._evidence import Array, Mask
from torchseis.data._labels import tidy
from torchseis.data._markers import are_signed_peaks, marked
from torchseis.data._notes import Notes, counted
from torchseis.data._options import TableOptions
from torchseis.data._status import cut_short, unconverged
from torchseis.data._zeros import often_zero, stated_zeros, zeroed
from torchseis.errors import InputError
from torchseis.tables import MISSING, collapse_flags, find_column, numbers_in, numeric_columns, parse_number, where

_REMEDY = (
    "If the run collapsed, flag it in a 0/1 column and name that with --collapse. If it did not converge, say how to "
    "count it: --failed collapse, censored or missing."
)


@dataclass(frozen=True)
class Demands:
    """What became of each run.

    Attributes:
        values: (runs, EDPs); +inf throughout a collapsed run. A failed run has what it reached, or else NaN.
        collapsed: (runs,) booleans.
        failed: (runs,) booleans, for the runs that neither finished nor are known to have collapsed.
        collapse: The column that flagged the collapses, if one did.
        zeros: For each EDP that is often zero, the size up to which it counts as zero, and is 0 in `values`.
    """

    values: Array
    collapsed: Mask
    failed: Mask
    collapse: str | None
    zeros: dict[str, float]


def read_demands(
    frame: pd.DataFrame,
    x: Array,
    outputs: Sequence[str],
    *,
    collapse: str | None,
    limits: Mapping[str, float],
    linear: Sequence[str] | None,
    unused: list[str],
    options: TableOptions,
    notes: Notes,
) -> Demands:
    """The demands of the runs whose inputs are `x`.

    EDPs not in `linear` must be positive. If it is None, they are only compared and ranked, so any may be linear.
    `unused` are the columns that have no role, among which a flag may be found.
    """
    stated = stated_zeros(frame, outputs, options.get("zero_below"))
    y = zeroed(numbers_in(frame, outputs), outputs, stated)
    frame, undecided = _flags.without_third_state(frame, collapse, y)
    collapse, collapsed = _flagged(frame, x, y, collapse, options, notes)
    reached = numbers_in(frame, list(limits))
    collapsed = collapsed | (reached >= np.array(list(limits.values()))).any(-1)
    said = _words(frame, outputs, y, "failed" in options)
    if collapse is None and not limits and (collapse := _unused_flag(frame, unused, x, y, notes)):
        collapsed = collapse_flags(frame, collapse)
    if (spelt := (said == "collapse").any(-1) & ~collapsed).any():
        notes.facts.append(f"{counted(int(spelt.sum()), 'run')} collapsed, by the word in place of an EDP.")
        collapsed = collapsed | spelt
    converged = options.get("converged") and find_column(frame, str(options.get("converged")))
    failed = unconverged(frame, converged, unused, x, y, notes)
    failed = (failed | (said == "failed").any(-1) | undecided) & ~collapsed
    for row, index in np.argwhere(said == "failed"):  # A cell such as >0.1 holds what the run reached.
        y[row, index] = _bound(tidy(frame[outputs[index]].iloc[row])) or np.nan

    markers = marked(x, y, outputs, ~collapsed)
    blank = said == "blank"
    markers &= (y != 0) | ~np.isin(outputs, list(stated))
    suspect = markers.any(-1) | (blank.any(-1) if "failed" in options else blank.all(-1) & blank.any(-1))
    suspect &= ~collapsed & ~failed
    if suspect.any() and collapse is None and (collapse := _flags.collapse_column(frame, unused, suspect)):
        notes.tell(f"The runs without demands are flagged in the column {collapse!r}, which is taken as --collapse.")
        collapsed = collapsed | collapse_flags(frame, collapse)
        failed = failed & ~collapsed
        suspect = suspect & ~collapsed
    if suspect.sum() > 1 or failed.any() or "failed" in options:  # One odd cell alone may be a typing error.
        failed = failed | suspect
        _note_markers(y[markers & suspect[:, None]], bool(blank[suspect].any()), notes)
    standing = ~collapsed & ~failed
    numeric_columns(frame, outputs, rows=standing, remedy=_REMEDY)
    for row, index in np.argwhere(markers & standing[:, None] & (y != 0))[:1]:
        if y[row, index] > 0 or linear is None or outputs[index] not in linear:
            raise InputError(
                f"{where(frame, row)}: the EDP {outputs[index]!r} is {y[row, index]:g}, far from its other values, as "
                "in an analysis that diverged. Correct it, mark it with --collapse or --collapse_limit, or say how to "
                "count it: --failed collapse, censored or missing."
            )
    y[markers & failed[:, None]] = np.nan
    for index, name in enumerate(outputs):
        if are_signed_peaks(x[standing], y[standing, index]):
            y[:, index] = _unsigned(name, y[:, index], linear, notes)
            collapsed = collapsed | (y[:, index] >= limits.get(name, np.inf))
    y[collapsed] = np.inf
    standing &= ~collapsed
    zeros = {} if linear is None else often_zero(x, y, outputs, standing, linear, stated, notes)
    y = zeroed(y, outputs, zeros)
    _require_logarithms(frame, outputs, np.where((y == 0) & np.isin(outputs, list(zeros)), 1, y), standing, linear)
    return Demands(y, collapsed, failed & ~collapsed, collapse, zeros)


def _flagged(
    frame: pd.DataFrame, x: Array, y: Array, collapse: str | None, options: TableOptions, notes: Notes
) -> tuple[str | None, Mask]:
    if (survived := options.get("survived")) is None:
        return collapse, np.zeros(len(y), bool) if collapse is None else _flags.collapses(frame, collapse, x, y, notes)
    name = find_column(frame, survived)
    if collapse not in (None, name):
        raise InputError("Give --collapse or --survived, not both.")
    return name, ~_flags.survivals(frame, name, x, y)


def _unused_flag(frame: pd.DataFrame, unused: list[str], x: Array, y: Array, notes: Notes) -> str | None:
    """A collapse flag that was not named, if the demands beside it were plainly cut short."""
    name = _flags.collapse_column(frame, unused, np.zeros(len(y), bool))
    if name is None or not cut_short(x, y, collapse_flags(frame, name)):
        return None
    notes.tell(f"The runs flagged in the column {name!r} stopped short of their peaks, so it is taken as --collapse.")
    return name


def _words(frame: pd.DataFrame, outputs: Sequence[str], y: Array, told: bool) -> np.ndarray:
    """(runs, EDPs): "blank", "failed", "collapse" or "", by what a cell says. `told`: runs are known to have failed."""
    said = np.full(y.shape, "", object) if np.isnan(y).any() else np.broadcast_to(np.array(""), y.shape)
    for index in np.flatnonzero(np.isnan(y).any(0)).tolist():
        rows = np.flatnonzero(np.isnan(y[:, index]))
        said[rows, index] = [_kind(tidy(cell), told) for cell in frame[outputs[index]].iloc[rows].tolist()]
    return said


def _kind(text: str, told: bool) -> str:
    if text.lower().replace(".", "") in MISSING or not text.strip("-"):
        return "blank"
    forms = text, text.strip("*!?.()[] ")
    if any(map(_flags.COLLAPSE.fullmatch, forms)):
        return "collapse"
    word = told and not any(map(str.isdigit, text))  # Text with digits may be a number that is mistyped.
    return "failed" if word or _bound(text) or any(map(_flags.FAILURE.fullmatch, forms)) else ""


def _bound(text: str) -> float | None:
    return parse_number(text.lstrip(">=≥").replace(",", ".")) if text.startswith((">", "≥")) else None


def _note_markers(values: Array, blanks: bool, notes: Notes) -> None:
    distinct = np.unique(values)
    kinds = (
        [f"{value:g}" for value in distinct] if len(distinct) < 4 else [f"as far off as {np.abs(distinct).max():.3g}"]
    )
    if kinds := kinds + ["blank"] * blanks:
        notes.tell(f"A run is taken to have failed where its EDP is {' or '.join(kinds)}.")


def _unsigned(name: str, values: Array, linear: Sequence[str] | None, notes: Notes) -> Array:
    if linear is not None and name in linear:
        notes.doubt(
            f"The EDP {name!r} looks like a peak with its sign. It is modelled as it is (--linear), so a peak in the "
            f"negative direction exceeds no threshold. For its size, give --absolute {name!r} in place of --linear."
        )
        return values
    notes.tell(
        f"The EDP {name!r} looks like a peak with its sign, so its absolute value is taken. To confirm that, give "
        f"--absolute {name!r}."
    )
    return np.abs(values)


def _require_logarithms(
    frame: pd.DataFrame, outputs: Sequence[str], y: Array, standing: Mask, linear: Sequence[str] | None
) -> None:
    logged = np.array([linear is not None and name not in linear for name in outputs], bool)
    for row, index in np.argwhere((y <= 0) & logged & standing[:, None])[:1]:
        raise InputError(
            f"{where(frame, row)}: the EDP {outputs[index]!r} is {y[row, index]:g}, which has no logarithm. If it is a "
            "peak with its sign, give --absolute. If it is a natural logarithm, give --logarithms. If it "
            f"can truly be zero, as sliding can, give --zero_below '{outputs[index]}=0'. If it can be negative, "
            "model it as it is with --linear. Otherwise correct it."
        )
