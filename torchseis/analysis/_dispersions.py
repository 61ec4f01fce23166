"""The options that widen a curve: uncertain capacities, on the EDP, and modelling dispersion, on the IM."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchseis.analysis._options import Array, numbers
from torchseis.analysis._states import MAX_STATES, LimitStates, find_edps
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn

Dispersions = ArrayLike | Mapping[str, ArrayLike] | None
_LARGEST = 1.5


def with_dispersions(
    model: Emulator,
    families: Sequence[LimitStates],
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
) -> list[LimitStates]:
    """The same limit states, with those options of `fragility`."""
    given = capacity_by_edp(model, capacity_dispersion, [edp for family in families for edp in family.edps])
    correlation = checked_correlation(capacity_correlation)
    modelling = checked_dispersion(modelling_dispersion, "modelling_dispersion")
    found = [
        replace(family, dispersions=_table(family, given), correlation=correlation, modelling=modelling)
        for family in families
    ]
    if any(values.any() for values in given.values()) and not any(family.uncertain for family in found):
        warn(
            "capacity_dispersion changes nothing, since collapse has no threshold on an EDP. To widen the collapse "
            "curve, give --modelling_dispersion."
        )
    return found


def capacity_by_edp(model: Emulator, dispersions: Dispersions, edps: Sequence[int]) -> dict[int, Array]:
    """The dispersions that are given for each of the `edps`."""
    if dispersions is None:
        return {}
    if not isinstance(dispersions, Mapping):
        return dict.fromkeys(edps, checked_dispersions(dispersions, "capacity_dispersion"))
    given: dict[int, Array] = {}
    for name, values in dispersions.items():
        if not (named := [edp for edp in find_edps(model.schema, name) if edp in edps]):
            raise InputError(f"capacity_dispersion names {name!r}, which has no thresholds here. Leave it out.")
        given |= dict.fromkeys(named, checked_dispersions(values, f"capacity_dispersion of {name!r}"))
    return given


def checked_dispersions(values: Any, what: str, most: int = MAX_STATES) -> Array:
    """Standard deviations of logarithms."""
    array = numbers(values, what, most)
    for value in array[(array < 0) | (array > _LARGEST)]:
        percent = f" If it is in percent, write {value / 100:g}." if 5 <= value <= 100 * _LARGEST else ""
        raise InputError(
            f"{what} is {value:g}. It is the standard deviation of a logarithm, from 0 to {_LARGEST}, such as 0.3."
            + percent
        )
    return array


def checked_dispersion(value: Any, what: str) -> float:
    """One dispersion. None means zero."""
    return 0.0 if value is None else float(checked_dispersions(value, what, 1)[0])


def checked_correlation(value: Any) -> float:
    correlation = float(numbers(value, "capacity_correlation", 1)[0])
    if not 0 <= correlation <= 1:
        raise InputError(
            f"capacity_correlation is {correlation:g}. Give a number from 0, for capacities that are independent, "
            "to 1, for capacities that rise and fall together."
        )
    return correlation


def describe_dispersions(families: Sequence[LimitStates]) -> str:
    """A sentence for each dispersion that these limit states have."""
    sentences = []
    values = [family.dispersions[np.isfinite(family.thresholds)] for family in families if family.uncertain]
    if values:
        low = min(map(min, values))
        high = max(map(max, values))
        size = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        several = len({edp for family in families for edp in family.edps}) > 1
        between = f" and a correlation of {families[0].correlation:g} between EDPs" * several
        sentences.append(f"Each threshold is the median of a capacity with a dispersion of {size}{between}.")
    if families and families[0].modelling:
        sentences.append(describe_modelling(families[0].modelling))
    return " ".join(sentences)


def describe_modelling(dispersion: float) -> str:
    return f"A modelling dispersion of {dispersion:g} is added on the IM." if dispersion else ""


def _table(states: LimitStates, given: Mapping[int, Array]) -> Array:
    """(states, EDPs), with zeros for collapse."""
    table = np.zeros_like(states.thresholds)
    for place, (edp, column) in enumerate(zip(states.edps, states.columns, strict=True)):
        values = given.get(edp, np.zeros(1))
        thresholds = states.thresholds[:, place]
        finite = np.isfinite(thresholds)
        if len(values) not in (1, finite.sum(), len(finite)):
            raise InputError(
                f"capacity_dispersion has {len(values)} values, and {column.name} has {finite.sum()} thresholds. "
                "Give one value for all, or one for each."
            )
        table[finite, place] = values[finite] if len(values) == len(finite) else values
        if values.any() and (thresholds < 0).any():
            raise InputError(
                f"The threshold {thresholds.min():g} of {column.name} is below zero, so it cannot be the median of a "
                "lognormal capacity. Leave out capacity_dispersion; or, if the EDP holds logarithms, fit the emulator "
                "to the values themselves."
            )
    return table
