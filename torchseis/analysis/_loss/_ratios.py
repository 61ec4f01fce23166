"""Checking loss ratios, and making components of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchseis.analysis._cautions import far_above, in_percent
from torchseis.analysis._loss._components import DamageStates, LossFunction
from torchseis.analysis._options import Array, numbers
from torchseis.analysis._states import MAX_STATES, LimitStates
from torchseis.errors import InputError, warn
from torchseis.schema import Column


def check_ratios(ratios: Array, labels: Sequence[str], places: Sequence[str]) -> None:
    """For ratios in order from the lightest damage. Each has a label, such as "drift > 0.02", and came from a place."""
    for index in np.flatnonzero((ratios < 0) | (ratios > 1))[-1:]:
        percent = ratios.min() >= 0 and ratios.max() <= 100
        hundredths = ", ".join(f"{value / 100:g}" for value in ratios[:6]) + ", …" * (len(ratios) > 6)
        raise InputError(
            f"{places[index]}: the loss ratio of {labels[index]} is {ratios[index]:g}, but must lie from 0 to 1, as a "
            "fraction of the cost of replacing the building. "
            + (f"If the ratios are in percent, write {hundredths}." if percent else "Divide each cost by that one.")
        )
    for index in (np.flatnonzero(np.diff(ratios) < 0) + 1).tolist():
        raise InputError(
            f"{places[index]}: the loss ratio falls from {ratios[index - 1]:g} at {labels[index - 1]} to "
            f"{ratios[index]:g} at {labels[index]}. Give the whole loss at each, not what it adds, and check the order."
        )


def damage_states(name: str, states: LimitStates, ratios: Any, places: Sequence[str] | str) -> DamageStates:
    """`ratios` has one value for each state, in the order given, which is kept. A zero for no damage may come first."""
    count = len(states.thresholds)
    places = [places] * count if isinstance(places, str) else places
    ratios = numbers(ratios, places[0], MAX_STATES + 1)
    ratios = ratios[1:] if len(ratios) == count + 1 and ratios[0] == 0 else ratios
    if len(ratios) != count:
        raise InputError(
            f"{places[0]} has {len(ratios)} values, and {states.name} has {count} limit states "
            f"({'; '.join(states.labels[:6])}). Give one loss ratio for each."
        )
    order = states.sequence(f"{places[0]}: ")
    check_ratios(ratios[order], [states.labels[index] for index in order], [places[index] for index in order])
    return DamageStates(name, states, ratios)


def loss_function(
    name: str, edp: int, column: Column, demands: Array, ratios: Array, places: Sequence[str]
) -> LossFunction:
    """From points in any order, each of which came from a place."""
    order = np.argsort(demands, kind="stable")
    demands = demands[order]
    ratios = ratios[order]
    places = [places[index] for index in order]
    for index in np.flatnonzero(~((demands >= 0) & (demands < 1e100))):
        raise InputError(f"{places[index]}: the demand is {demands[index]:g}. Give finite values, from zero upwards.")
    for index in np.flatnonzero(np.diff(demands) == 0) + 1:
        raise InputError(
            f"{places[index]}: {column.name} has two loss ratios at {demands[index]:g}. Keep one; or, if they are of "
            "different components, name those in a column `group`."
        )
    check_ratios(ratios, [f"{column.name} = {value:g}" for value in demands], places)
    if demands[0] == 0 and ratios[0] > 0:
        raise InputError(f"{places[0]}: the loss ratio is {ratios[0]:g} where {column.name} is 0. Write 0 there.")
    if not ratios.any():
        raise InputError(f"{places[0]}: every loss ratio of {column.name} is 0. Give its losses, or leave it out.")
    if column.low < 0:
        raise InputError(
            f"{places[0]}: {column.name} is as low as {column.low:.3g} in the runs, but a loss function needs a value "
            "of zero or more. Fit again with --absolute; or, if it holds logarithms, to the values themselves."
        )
    if demands[0] > 0:
        demands, ratios = np.append(0, demands), np.append(0, ratios)
    _check_range(column, demands, ratios)
    return LossFunction(name, edp, column, demands, ratios)


def _check_range(column: Column, demands: Array, ratios: Array) -> None:
    """A function that no run reaches, or whose top nearly every run passes, is most often in another unit."""
    rising = slice(np.flatnonzero(ratios > 0)[0] - 1, ratios.argmax() + 1)
    tenth, half = np.interp(np.array([0.1, 0.5]) * ratios.max(), ratios[rising], demands[rising])
    typical = np.exp(column.centre - column.scale) if column.log else column.centre - column.scale
    if far_above(column, tenth) or demands[rising][-1] < typical:
        warn(
            f"The loss function of {column.label} is half way up at {half:.3g}, but the training runs span "
            f"{column.low:.3g} to {column.high:.3g}. Check its unit.{in_percent(column, half)}"
        )
