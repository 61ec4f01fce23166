"""Checking a hazard curve against an emulator's IM: its name, its unit and its range."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from torchseis._files import PathLike
from torchseis.errors import InputError, warn
from torchseis.hazard._reading import read_curve
from torchseis.schema import Column
from torchseis.tables import HazardCurve
from torchseis.units import (
    USUAL_UNITS,
    G,
    agree,
    component_mismatch,
    differ,
    factor,
    parse_measure,
    parse_unit,
    require_magnitude,
    unit_in_name,
)

# In g. A table of runs is not centred outside this range, nor is a site's level with a return period of 475 years.
_LEAST_TYPICAL = 1e-3
_MOST_TYPICAL = 3.0
_MOST_STATED = 10.0  # A stiff structure may need more, so the limit is higher if the unit is stated.


def matched_hazard(hazard: Any, column: Column, im_unit: str | None = None) -> HazardCurve:
    """As `match_hazard`, with a warning for each assumption and conflict."""
    curve = match_hazard(hazard, column, im_unit)
    for message in (*curve.conflicts, *curve.assumptions):
        warn(message)
    return curve


def match_hazard(hazard: HazardCurve | PathLike, column: Column, im_unit: str | None = None) -> HazardCurve:
    """The part of the curve with positive rates, in the IM's unit, with what had to be assumed and what disagrees.

    `hazard` is a curve or its file. `im_unit` is the unit of an IM that was trained without one.
    """
    if not isinstance(hazard, HazardCurve):
        hazard = read_curve(hazard, wanted=column.name)
    ours = im_unit_of(column, im_unit)
    if hazard.matched_to == column:
        if im_unit is None:
            return hazard
        hazard = replace(hazard, assumptions=tuple(text for text in hazard.assumptions if "--im_unit" not in text))
    require_magnitude(column, "the IM of a hazard curve")
    kept = hazard.rates > 0
    if kept.sum() < 2:
        raise InputError("The hazard curve has fewer than two levels with a rate above zero. Add levels.")
    theirs = hazard.unit if hazard.unit or hazard.source else unit_in_name(hazard.im or "")
    assumptions = list(hazard.assumptions)
    conflicts: list[str] = []
    mismatch, certain = component_mismatch(column.name, hazard.im or "", "The hazard curve") or ("", False)
    if mismatch:
        (conflicts if certain else assumptions).append(mismatch)
    if differ(hazard.im or "", column.name):
        conflicts.append(
            f"The hazard curve is of {hazard.im}, but the emulator's IM is {column.name}. The rate is right only if "
            "they are the same quantity: choose the IM with --im, or another hazard curve."
        )
    elif (hazard.im or hazard.source) and not agree(hazard.im or "", column.name):
        said = f"is of {hazard.im}" if hazard.im else "does not name its IM"
        assumptions.append(
            f"The hazard curve {said}, and is taken to be of the emulator's {column.name}. If they are the same "
            f"quantity, at the same period, confirm that with --hazard_im {column.name!r}."
        )
    measure = parse_measure(hazard.im or "")
    usual = USUAL_UNITS.get(measure.kind) if measure and hazard.site else None
    # A curve that was made in Python, with no unit, is in the IM's own.
    if not (ours and theirs) and (hazard.source or theirs):
        assumptions.append(_unit_assumption(column, ours, theirs, usual))
    theirs = theirs or usual
    scale = factor(theirs, ours, f"The hazard's {hazard.im or 'IM'}") if ours and theirs else 1.0
    curve = replace(hazard, levels=hazard.levels[kept] * scale, rates=hazard.rates[kept], unit=ours or theirs)
    if conflict := _range_conflict(curve, column, stated=bool(ours and theirs)):
        conflicts.append(conflict)
    notes = (*hazard.notes, *[f"Its levels were converted from {theirs} to {ours}."] * (scale != 1))
    return replace(
        curve,
        notes=notes,
        assumptions=tuple(dict.fromkeys(assumptions)),
        conflicts=tuple(conflicts),
        matched_to=column,
    )


def im_unit_of(column: Column, given: str | None) -> str | None:
    """The unit that the IM was trained in, or else the one that is `given` now, or that its name spells."""
    trained = column.unit
    if given is not None and not parse_unit(str(given)):
        raise InputError(f"im_unit is {given!r:.80}. Write the unit as in g, m/s2, cm/s2, %g or cm/s.")
    if given is not None and trained and parse_unit(trained) not in (None, parse_unit(str(given))):
        raise InputError(f"{column.name!r} was trained in {trained}, not in {given}. Leave --im_unit out.")
    return (trained or unit_in_name(column.name)) if given is None else str(given)


def _unit_assumption(column: Column, ours: str | None, theirs: str | None, usual: str | None) -> str:
    training = f"--im_unit (or, to fit, --units '{column.name}=UNIT')"
    if ours:
        return (
            f"The hazard file gives no unit, so its levels are taken to be in {usual or ours}. "
            "Give their unit with --hazard_unit."
        )
    runs = f"{column.name}, which runs from {column.low:.3g} to {column.high:.3g}"
    if theirs:
        return (
            f"The runs give no unit for {runs}, so it is taken to be in {theirs}, as the hazard is. "
            f"Give its unit with {training}."
        )
    return (
        f"Neither the hazard file nor the runs give a unit for {runs}, so they are taken to share one. "
        f"Give them with --hazard_unit and {training}."
    )


def _range_conflict(curve: HazardCurve, column: Column, stated: bool) -> str | None:
    """Why the runs and the curve, which are taken to be in one unit, cannot well be."""
    first, last = curve.levels[[0, -1]]
    remedy = "Check both units (--im_unit, --hazard_unit)."
    if first >= column.high or last <= column.low:
        return (
            f"The runs span {column.name} from {column.low:.3g} to {column.high:.3g}, and the hazard curve from "
            f"{first:.3g} to {last:.3g}: they do not overlap. {remedy}"
        )
    unit = parse_unit(curve.unit or "")
    kinds = {measure.kind for name in (column.name, curve.im or "") if (measure := parse_measure(name))}
    if not (unit.kind == "acceleration" if unit else kinds & {"PGA", "SA", "AvgSA"}):
        return None
    in_g = unit.size / G if unit else 1.0
    centre = math.exp(column.centre) if column.log else column.centre
    design = math.exp(np.interp(math.log(475), -np.log(curve.rates), np.log(curve.levels)))
    most = _MOST_STATED if stated else _MOST_TYPICAL
    runs, site = (_LEAST_TYPICAL <= value * in_g <= most for value in (centre, design))
    typical = f"A typical run has {column.name} of {centre:.3g}"
    if unit and not runs:
        return f"{typical}, which is not plausible in {curve.unit}. {remedy}"
    if unit and not site and curve.rates[0] >= 1 / 475 >= curve.rates[-1]:
        return f"The hazard's level at 475 years is {design:.3g}, which is not plausible in {curve.unit}. {remedy}"
    if not unit and runs != site and max(centre / design, design / centre) > 5:
        return f"{typical}, but the hazard's level at 475 years is {design:.3g}. {remedy}"
    return None
