"""EDPs that are often zero, such as residual drift or sliding."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from torchseis.data._evidence import Array, Mask, contrast, severity
from torchseis.data._notes import Notes, counted
from torchseis.errors import InputError
from torchseis.tables import find_columns, listed

_ROUND_OFF = 1e-6  # As a share of the large values.


def stated_zeros(frame: pd.DataFrame, outputs: Sequence[str], given: Any) -> dict[str, float]:
    """By EDP, the size up to which it counts as zero, from `zero_below`: one number, or a mapping by column."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        limits = {column: limit for name, limit in given.items() for column in find_columns(frame, name)}
    else:
        limits = dict.fromkeys(outputs, given)
    if others := [name for name in limits if name not in outputs]:
        raise InputError(f"zero_below names {listed(others)}, but is only for the EDPs ({listed(outputs)}).")
    for name, limit in limits.items():
        if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 <= float(limit) < np.inf:
            raise InputError(f"zero_below is {limit!r:.40} for {name!r}, but must be a number, zero or more.")
    return {name: float(limit) for name, limit in limits.items()}


def zeroed(y: Array, outputs: Sequence[str], limits: Mapping[str, float]) -> Array:
    """The demands, with 0 for each that is no larger than its EDP's limit."""
    return np.where(np.abs(y) <= [limits.get(name, -1.0) for name in outputs], 0.0, y)


def often_zero(
    x: Array,
    y: Array,
    outputs: Sequence[str],
    standing: Mask,
    linear: Sequence[str],
    stated: Mapping[str, float],
    notes: Notes,
) -> dict[str, float]:
    """The EDPs in logarithms that have zeros, each with the size up to which it counts as zero.

    Unless that was stated, zeros and round-off count only if they come with weak shaking. Others may be errors.
    """
    x = x[standing]
    sizes = np.abs(y[standing])
    found = {}
    for name, column in zip(outputs, sizes.T, strict=True):
        positive = column[column > 0]
        if name in stated or not len(positive):
            limit = stated.get(name, 0.0)
            genuine = True
        else:
            limit = _ROUND_OFF * float(np.quantile(positive, 0.95))
            limit *= bool(positive.min() <= limit)
            zero = column <= limit
            genuine = zero.sum() > 1 and contrast(severity(x, sizes, ~zero), zero)[1] < -2
        count = int((column <= limit).sum())
        if not genuine or not (count or name in stated):
            continue
        if name in linear:
            if count:
                notes.tell(
                    f"The EDP {name!r} is zero in {counted(count, 'run')}, but with --linear it has no chance of being "
                    "exactly zero. If it is never below zero, leave it out of --linear."
                )
            continue
        found[name] = limit
        if count:
            below = f" or no more than {limit:.3g}" * bool(limit)
            notes.facts.append(
                f"The EDP {name!r} is zero{below} in {count:,} of {counted(len(column), 'run')}. Its probability of "
                "being zero is modelled apart from its size."
            )
    return found
