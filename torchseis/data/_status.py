"""Columns in which a solver or an engineer says how each run ended."""

import re

import numpy as np
import pandas as pd

from torchseis.data._evidence import Array, Mask, about_trend, contrast, severity
from torchseis.data._flags import COLLAPSE, FAILURE, meaning
from torchseis.data._labels import label_codes
from torchseis.data._names import words
from torchseis.data._notes import Notes, counted
from torchseis.errors import InputError
from torchseis.tables import flag_values, shown, where

_SUCCESS = re.compile(r"(?i)ok|done|converged|success\w*|complete\w*|finished|pass\w*|non?[ -]?collapse|stable")
_FILLERS = {"is", "has", "flag", "analysis", "run", "solver", "code"}
_CONVERGENCE = re.compile(r"(?:no|non|not|un)?conv(?:erged?|ergence)?(?:status)?|diverged|success(?:ful)?")
_CODES = re.compile(r"exit|return|err(?:or)?|completed?|finished")
# These may instead say whether a demand passed a check.
_CHECKS = re.compile(r"status|ok|result|outcome|fail(?:ed|ure)?")
_REMARKS = re.compile(r"remarks?|notes?|comments?|message")


def unconverged(frame: pd.DataFrame, name: str | None, unused: list[str], x: Array, y: Array, notes: Notes) -> Mask:
    """The rows that failed, by the named column or else by one whose name and cells clearly say so."""
    if name is not None:
        values = _success(frame[name])
        for row in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(
                f"{where(frame, row)}: the column {name!r} holds {shown(frame[name].iloc[row])}. Write 1 for a run "
                "that converged and 0 for one that failed (or true/false, yes/no, ok/failed)."
            )
        return _oriented(name, values == 0, x, y, notes)
    for name in unused:
        if (failed := _failures(frame[name], name, x, y, notes)) is not None and 0 < failed.sum() < len(failed):
            notes.facts.append(f"The column {name!r} says which runs failed.")
            return failed
    return np.zeros(len(frame), bool)


def _failures(column: pd.Series, name: str, x: Array, y: Array, notes: Notes) -> Mask | None:
    term = "".join(word for word in words(name) if word not in _FILLERS)
    if _REMARKS.fullmatch(term):
        codes, labels = label_codes(column)
        said = [bool(FAILURE.fullmatch(text)) and bool(re.search("(?i)conv|diverg", text)) for text in labels]
        return np.array([*said, False])[codes]
    if not any(pattern.fullmatch(term) for pattern in (_CONVERGENCE, _CODES, _CHECKS)):
        return None
    if np.isnan(values := _success(column)).any():
        return None
    flags = np.isin(flag_values(column), (0, 1)).all() and not label_codes(column)[1][0].lower().startswith("coll")
    negative = meaning(name) == "collapse" or term.startswith(("exit", "return", "err"))
    failed = values == (flags and negative)
    if _CONVERGENCE.fullmatch(term):
        return _oriented(name, failed, x, y, notes)
    if term == "status" and column.dtype.kind not in "iufb":
        return failed
    failed = ~failed if flags and term in ("status", "ok") and failed.mean() > 0.5 else failed
    return failed if (_CODES.fullmatch(term) and failed.mean() < 0.5) or cut_short(x, y, failed) else None


def cut_short(x: Array, y: Array, rows: Mask) -> bool:
    """Whether every demand of these runs is clearly below those of others as strongly shaken."""
    sizes = np.abs(y)
    usable = (np.isfinite(sizes) & (sizes > 0)).all(-1)
    if not y.shape[1] or (usable & ~rows).sum() < x.shape[1] + 5 or not (usable & rows).any():
        return False
    x = x[usable]
    sizes = sizes[usable]
    rows = rows[usable]
    expected = severity(x, sizes, ~rows)
    if contrast(expected, rows)[0] < 0.5:  # Those that pass a check have small demands too.
        return False
    # A demand that levels off, as a floor's acceleration does, falls below its trend but not below these.
    alike = rows | (expected >= min(np.quantile(expected[rows], 0.25), np.sort(expected[~rows])[-5]))
    sides = [contrast(about_trend(x, column, ~rows), rows) for column in sizes.T]
    sides += [contrast(column[alike], rows[alike]) for column in sizes.T]
    return all(share < 0.35 and distance < -2 for share, distance in sides)


def _oriented(name: str, failed: Mask, x: Array, y: Array, notes: Notes) -> Mask:
    """The others, if these are most of the runs and the weakest: many solvers return 0 for success."""
    if failed.mean() <= 0.5 or not y.shape[1]:
        return failed
    share, distance = contrast(severity(x, y, failed & np.isfinite(y).all(-1)), failed)
    if share > 0.3 or distance > -3:
        return failed
    notes.doubt(
        f"By the column {name!r}, most runs would have failed, and those under the weakest shaking. So it is read the "
        f"other way round, with {counted(int((~failed).sum()), 'run')} failed. To confirm that, name it `converged` "
        "and write 1 for a run that converged."
    )
    return ~failed


def _success(column: pd.Series) -> Array:
    """1 for a run that converged, 0 for one that did not, and NaN for a cell that does not say."""
    codes, labels = label_codes(column)
    said = [
        1 if _SUCCESS.fullmatch(t) else 0 if FAILURE.fullmatch(t) or COLLAPSE.fullmatch(t) else np.nan for t in labels
    ]
    values = np.array([*said, np.nan])[codes]
    values = np.where(np.isnan(values), flag_values(column), values)
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        return values
    if (values != values.round()).any() or len(np.unique(values)) > 6:
        return np.full(len(values), np.nan)
    # A solver's return code, as OpenSees's 0 and -3; or +1 and -1.
    signs = (values == 1).any() and (values < 0).any() and not (values == 0).any()
    return (values == signs).astype(float) if (values == signs).any() else np.full(len(values), np.nan)
