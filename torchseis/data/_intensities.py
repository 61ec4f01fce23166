"""A list of the intensity at which each record caused collapse, or reached another limit state."""

import numpy as np
import pandas as pd

from torchseis.data._capacities import Capacities
from torchseis.data._flags import collapse_column
from torchseis.data._labels import tidy
from torchseis.data._markers import at_cap, sentinels
from torchseis.data._notes import counted
from torchseis.errors import InputError, warn
from torchseis.tables import collapse_flags, numbers_in, parse_number, where

_WIDTH = 1e-5


def listed_capacities(frame: pd.DataFrame, name: str) -> Capacities:
    """Each is taken as a narrow interval. A cell such as `>2.5` is a record that had not failed by that level."""
    values = numbers_in(frame, [name])[:, 0]
    beyond = np.zeros(len(frame), bool)
    for row in np.flatnonzero(np.isnan(values)):
        text = tidy(frame[name].iloc[row])
        beyond[row] = text.startswith((">", "≥"))
        values[row] = parse_number(text.lstrip(">=≥").replace(",", ".")) or np.nan if beyond[row] else np.nan
    for row in np.flatnonzero(~((values > 1e-100) & (values < 1e100)))[:1]:
        raise InputError(
            f"{where(frame, row)}: the intensity {name!r} is {tidy(frame[name].iloc[row]) or 'blank':.60}. Give a "
            "number above zero. For a record that never caused collapse, give its highest level, as in >2.5."
        )
    for row in np.flatnonzero(sentinels(values) & (values > np.median(values)))[:1]:
        raise InputError(
            f"{where(frame, row)}: the intensity {name!r} is {values[row]:g}, far above the others. For a record that "
            "never caused collapse, give its highest level, as in >2.5."
        )
    beyond = beyond if beyond.any() else _not_failed(frame, name, values)
    if len(np.unique(values[~beyond])) < 2:
        raise InputError(f"The column {name!r} needs two or more different intensities. Add records.")
    rows = np.arange(len(values))
    levels = np.append(values * np.where(beyond, 1, 1 - _WIDTH), values[~beyond] * (1 + _WIDTH))
    failed = np.where(beyond, -1, len(values) + np.cumsum(~beyond) - 1)
    return Capacities(levels, np.append(rows, rows[~beyond]), rows, failed)


def _not_failed(frame: pd.DataFrame, name: str, values: np.ndarray) -> np.ndarray:
    """The records that are listed at the highest level that was run, though they did not fail there."""
    flag = collapse_column(frame, list(frame.columns), np.zeros(len(frame), bool))
    survived = at_cap(values) if flag is None else ~collapse_flags(frame, flag)
    # Those flagged as not collapsed may still have reached a lower limit state, which another column lists.
    if not survived.any() or values[survived].min() < np.median(values) or survived.all():
        return np.zeros(len(values), bool)
    why = f"all have {name!r} at its greatest, {values.max():g}" if flag is None else f"have 0 in the column {flag!r}"
    warn(
        f"{counted(int(survived.sum()), 'record')} {why}, so they are taken not to have collapsed at that intensity. "
        f"To confirm that, write it as in >{values.max():g}."
    )
    return survived
