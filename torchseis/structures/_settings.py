"""Checking the settings of a structure as they come from a study file."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

import numpy as np

from torchseis.errors import InputError


def unknown(kind: str, name: Any, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    remedy = f"Did you mean {close[0]!r}? " if close else ""
    return InputError(f"{name!r} is not a {kind}. {remedy}{f'Choose from: {listed}.' if names else 'It has none.'}")


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False) -> float:
    """A number above `low` (or on it, if `closed`) and below `high`. Text is read too: YAML takes 3e8 for text."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not (low < result < high or (closed and result == low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise InputError(f"The structure's {name} is {reprlib.repr(value)}. Give a number in {interval}.")
    return result


def whole(name: str, value: Any, low: int, high: int) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, bool) or not np.isscalar(value) or value not in range(low, high + 1):
        raise InputError(f"The structure's {name} is {reprlib.repr(value)}. Give a whole number from {low} to {high}.")
    return int(value)  # type: ignore[arg-type]


def flag(name: str, value: Any) -> bool:
    """True or false, and nothing that merely converts to one."""
    if not isinstance(value, bool):
        raise InputError(f"The structure's {name} is {reprlib.repr(value)}. Give true or false.")
    return value


def is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def per_storey(name: str, value: Any, storeys: int, *, closed: bool = False) -> list[float]:
    """One positive number per storey, from a list or from one number for all."""
    if not is_list(value):
        return [number(name, value, closed=closed)] * storeys
    if len(value) != storeys:
        raise InputError(
            f"The structure's {name} has {len(value)} values for {storeys} storeys. Give one number, or one per storey."
        )
    return [number(f"{name} of storey {i + 1}", item, closed=closed) for i, item in enumerate(value)]
