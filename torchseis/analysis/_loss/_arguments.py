"""Checking the arguments of a loss model, and settling what collapse costs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchseis.analysis._loss._components import Component, DamageStates
from torchseis.analysis._loss._ratios import damage_states
from torchseis.analysis._options import numbers
from torchseis.analysis._states import LimitStates, find_edps
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn

LossRatios = ArrayLike | Mapping[str, ArrayLike] | None
_NOTABLE_TOTAL = 1.25


def edps_with_ratios(model: Emulator, edp: Any, thresholds: Any, ratios: LossRatios, system: bool) -> Any:
    """`edp` as `LossModel.parse` takes it, where several EDPs share their damage states only if `system` says so."""
    if system and (ratios is None or isinstance(ratios, Mapping)):
        raise InputError("--system needs one list of --loss_ratios, for damage states that any of the EDPs can reach.")
    if ratios is None or isinstance(ratios, Mapping):
        return edp
    if edp is None:
        edp = list(thresholds) if isinstance(thresholds, Mapping) else model.schema.output_names
    if not system and len(edps := find_edps(model.schema, edp)) > 1:
        raise InputError(
            f"There are {len(edps)} EDPs and one list of loss ratios. Name one with --edp; or add --system, so that "
            "the worst of them sets the damage state; or give each its own part of the loss, as in --loss_ratios "
            f"'{model.schema.output_names[edps[0]]}=0.02,0.1'."
        )
    return edp


def states_with_ratios(model: Emulator, edp: Any, thresholds: Any, ratios: LossRatios) -> list[DamageStates]:
    """One list of ratios is for one set of states, as `fragility` takes them. A mapping gives each EDP its own."""
    if ratios is None and (thresholds is not None or edp is not None):
        raise InputError("edp and thresholds need loss_ratios: one for each threshold, as in --loss_ratios 0.1 0.4 1.")
    if ratios is None:
        return []
    if thresholds is None:
        raise InputError("loss_ratios needs the thresholds of its damage states, as in --thresholds 0.01 0.02 0.04.")
    if not isinstance(ratios, Mapping):
        states = LimitStates.parse(model, edp, thresholds)
        return [damage_states(states.name, states, ratios, "loss_ratios")]
    given = {index: own for name, own in ratios.items() for index in find_edps(model.schema, name)}
    named = list(ratios) if edp is None and not isinstance(thresholds, Mapping) else edp
    families = LimitStates.families(model, named, thresholds)
    for index in set(given) ^ {family.edps[0] for family in families}:
        raise InputError(
            f"The EDP {model.schema.output_names[index]!r} has only one of thresholds and loss_ratios. Give it both, "
            "or neither."
        )
    return [damage_states(f.name, f, given[f.edps[0]], f"loss_ratios of {f.name!r}") for f in families]


def _ends_in_collapse(component: Component) -> bool:
    return isinstance(component, DamageStates) and bool(np.isposinf(component.states.thresholds[-1]).all())


def repairs(components: list[Component]) -> list[Component]:
    """Without the state of collapse, and with names that differ."""
    found: dict[str, Component] = {}
    for each in components:
        if isinstance(each, DamageStates) and _ends_in_collapse(each):
            each = each.subset(np.arange(len(each.ratios) - 1))
        if each.name in found:
            raise InputError(
                f"{each.name!r} is given losses twice. Keep one; or, if they are of different components, name those "
                "in the table's column `group`."
            )
        if len(each.ratios):
            found[each.name] = (
                replace(each, name=f"{each.name} (EDP)") if each.name in ("collapse", "demolition") else each
            )
    if (total := sum(each.ratios[-1] for each in found.values())) > _NOTABLE_TOTAL:
        warn(
            f"The greatest loss ratios of the {len(found)} components add up to {total:.3g}. Each must be a fraction "
            "of the cost of the whole building, not of its own storey. Repairs are stopped at 1."
        )
    return list(found.values())


def loss_at_collapse(components: list[Component], given: Any) -> float:
    """Where collapse is one of the damage states, it takes every component to its last state."""
    if not any(map(_ends_in_collapse, components)):
        return 1.0 if given is None else replacement(given, "collapse_loss")
    if given is not None:
        raise InputError("Collapse is among the thresholds, and has its loss ratio there. Leave out collapse_loss.")
    return min(1.0, float(sum(each.ratios[-1] for each in components)))


def replacement(value: Any, what: str) -> float:
    ratio = float(numbers(value, what, 1)[0])
    if not 0 <= ratio <= 2:
        raise InputError(
            f"{what} is {ratio:g}. Give it as a fraction of the cost of replacing the building, from 0 to 2, such as "
            "1.1 with the removal of debris." + f" If it is in percent, write {ratio / 100:g}." * (2 < ratio <= 200)
        )
    return ratio


def checked_cov(value: Any) -> float:
    cov = 0.0 if value is None else float(numbers(value, "loss_cov", 1)[0])
    if not 0 <= cov <= 3:
        raise InputError(f"loss_cov is {cov:g}. Give a coefficient of variation from 0 to 3, such as 0.4, not 40.")
    return cov
