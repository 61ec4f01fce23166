"""A site's target, in the names and units of an emulator's inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchseis.analysis._coverage import TargetCoverage
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._record_features import FEW_PERIODS, measured_features
from torchseis.errors import InputError, warn
from torchseis.hazard import Target, plain_name, read_target, record_weights, same_feature, spectral_feature
from torchseis.motions import feature_units
from torchseis.schema import Column
from torchseis.tables import listed
from torchseis.units import (
    agree,
    component_mismatch,
    differ,
    factor,
    parse_measure,
    parse_unit,
    require_magnitude,
    split_component,
    unit_in_name,
)

_MOST_ROWS = 2500


@dataclass(frozen=True)
class KnownMotions:
    """What is known of a suite whose records can be measured: periods in s, the IM's unit, and if they are pairs."""

    period: float | None
    im_period: float | None = None
    im_unit: str = ""
    paired: bool = False


@dataclass(frozen=True)
class Weighted:
    """Records weighted to the target at one level. The attributes are those of `TargetCoverage` there."""

    weights: Array
    records: int
    effective_records: float
    gap: float
    weighted: Array
    extent: Array


@dataclass(frozen=True)
class Site:
    """The part of a target that an emulator can use.

    Attributes:
        target: Its IM and first features are the emulator's, in its units. Any others are measured on its records.
        inputs: The positions of those first features among the emulator's inputs.
    """

    target: Target
    inputs: list[int]

    @classmethod
    def match(cls, target: Any, columns: Sequence[Column], im: int, motions: KnownMotions | None = None) -> "Site":
        """Refuse a target that does not fit the inputs, and warn of all that has to be assumed."""
        column = columns[im]
        target, assumptions = _with_im(read_target(target), column, motions)
        inputs = _inputs_given(target, columns, im)
        names = [columns[index].name for index in inputs]
        measured = [] if motions is None else measured_features(target, names, motions.period)
        _require_used(target, [*names, *measured], [each.name for each in columns if not each.constant], motions)
        assumptions += _passed_over(target, [*names, *measured])
        for index in (im, *inputs):
            require_magnitude(columns[index], "given by a site target")
        spectral = [name for name in names if spectral_feature(name, 1.0)]
        assumptions += _components(target, [column.name, *spectral], motions is not None and not motions.paired)
        wanted = {columns[index].name: _unit(columns[index]) for index in inputs}
        wanted |= {name: _usual(name) for name in measured}
        im_unit = _unit(column) or (motions.im_unit if motions else "")
        target = _converted(target.for_features(list(wanted)), column.name, im_unit, wanted)
        target = replace(target, assumptions=(*target.assumptions, *assumptions))
        for assumption in target.assumptions:
            warn(assumption)
        return cls(target, inputs)

    def weigh(self, level: float, values: Array, shares: Array, records: Any) -> Weighted:
        """`values` (rows, features) are logarithms at the level, and `records` (rows,) numbers each row's record."""
        rows = np.flatnonzero(shares)
        count = len(np.unique(records))
        rows = rows[np.lexsort(values[rows].T)]
        # Of very many rows an even part will do. Its effective records are then scaled up to the whole.
        part = rows[:: -(-len(rows) // _MOST_ROWS)]
        shares = shares * np.isin(np.arange(len(shares)), part)
        weights, gap = record_weights(values, self.target.at(level), shares)
        mean = weights @ values
        used = values[rows]
        moments = np.array([mean, np.sqrt(weights @ np.square(values - mean))])
        effective = 1 / np.square(np.bincount(records, weights)).sum()
        effective *= len(np.unique(records[rows])) / len(np.unique(records[part]))
        extent = np.array([used.min(0), used.max(0)])
        return Weighted(weights, count, float(effective), gap, moments, extent)

    def coverage(self, levels: Array, weighted: Sequence[Weighted]) -> TargetCoverage:
        return TargetCoverage(
            self.target,
            levels,
            weighted[0].records,
            np.array([each.effective_records for each in weighted]),
            np.array([each.gap for each in weighted]),
            np.stack([each.weighted for each in weighted], 1),
            np.stack([each.extent for each in weighted], 1),
        )


def _with_im(target: Target, column: Column, motions: KnownMotions | None) -> tuple[Target, list[str]]:
    """The target with the IM's period, if either knows it, and what is assumed in taking their IMs for one."""
    theirs = split_component(target.im)[0]
    ours = split_component(column.name)[0]
    feature = spectral_feature(ours)
    measure = parse_measure(ours)
    period = feature.period if feature else None
    if feature is None and motions is not None and measure is not None and measure.kind == "SA":
        near = motions.period and math.isclose(motions.period, motions.im_period or motions.period, rel_tol=0.05)
        period = motions.period if near else motions.im_period
    # The period that a suite shows is only the nearest of those that were tried.
    apart = period and target.period and not math.isclose(period, target.period, rel_tol=0.02 if feature else 0.1)
    if (differ(theirs, ours) or apart) and not (feature and same_feature(theirs, ours)):
        shown = f", at {period:.3g} s" if apart and feature is None else ""
        raise InputError(
            f"The levels of {target.label} are of {target.im}, but the emulator's IM is {column.name}{shown}. Give a "
            "target that is conditional on that IM, or choose another input as the IM with --im."
        )
    sure = agree(theirs, ours) or plain_name(theirs) == plain_name(ours) or (period and target.period)
    assumption = (
        f"The levels of {target.label} are of {target.im}, and are taken to be of the emulator's {column.name}. If "
        "they are the same quantity, at the same period, give them the same name."
    )
    return replace(target, period=target.period or period), [] if sure else [assumption]


def _inputs_given(target: Target, columns: Sequence[Column], im: int) -> list[int]:
    """A target describes one horizontal component, so it gives no feature twice, and none of a pair's other side."""
    found = [im]
    for index, column in enumerate(columns):
        side = split_component(column.name)[1]
        other_side = side in ("h1", "h2") and side != split_component(columns[im].name)[1]
        repeated = any(same_feature(column.name, columns[each].name, target.period) for each in found)
        if target.gives(column.name) and not (column.constant or repeated or other_side):
            found.append(index)
    return found[1:]


def _require_used(target: Target, used: list[str], inputs: list[str], motions: KnownMotions | None) -> None:
    """Every feature must count, but of a spectrum only some part."""
    unused = [name for name in target.features if not any(same_feature(name, each, target.period) for each in used)]
    if lacking := [name for name in unused if name not in target.spectrum]:
        measured = ", nor one that it can measure on its records (give a spectral feature its period)" * bool(motions)
        raise InputError(
            f"{_capital(target.label)} gives {listed(lacking, most=5)}, which is no input of the emulator{measured}. "
            f"Its inputs are {listed(inputs, most=12)}. Give the two the same name; or fit again with that input; or "
            "remove its columns from the target, and the result will not allow for it."
        )
    if target.spectrum and not any(spectral_feature(name, target.period) for name in used):
        raise InputError(
            f"{_capital(target.label)} gives a spectrum ({listed(target.spectrum, most=3)}), but no input of the "
            f"emulator besides the IM follows from one: they are {listed(inputs, most=12)}. Fit again with an input "
            "such as sa_ratio_1.0, or with the records (--records)."
        )


def _passed_over(target: Target, used: list[str]) -> list[str]:
    """A few periods are more likely meant as inputs, one for one, than as a spectrum to take some from."""
    unused = [name for name in target.spectrum if not any(same_feature(name, each) for each in used)]
    derived = any(not any(same_feature(name, each, target.period) for each in target.features) for name in used)
    caution = (
        f"{_capital(target.label)} gives {listed(unused)}, which is no input of the emulator, so the result does not "
        "allow for it. Fit again with that input, or remove it from the target."
    )
    return [caution] if unused and not derived and len(target.spectrum) <= FEW_PERIODS else []


def _components(target: Target, names: list[str], single: bool) -> list[str]:
    """Why the first of the inputs that may be of another component may be so. One that surely is gets refused."""
    if target.component is None:
        return []
    found = [each for name in names if (each := component_mismatch(name, target.component, _capital(target.label)))]
    for message in (message for message, certain in found if certain):
        raise InputError(message)
    remedy = "For single components, compute a target with an IM such as sa_1.0_single."
    if single and target.component != "single component":
        said = f"{_capital(target.label)} is of {target.component}, but the emulator's records are single components"
        if target.component == "RotD100":
            raise InputError(f"{said}, whose Sa is lower. {remedy}")
        return [f"{said}, whose spectra scatter a little more. {remedy}"]
    return [f"{message} {remedy}" if target.component != "single component" else message for message, _ in found[:1]]


def _unit(column: Column) -> str:
    return column.unit or unit_in_name(column.name) or ""


def _usual(name: str) -> str:
    """The unit in which a record's feature is measured."""
    if spectral_feature(name, 1.0):
        return "g" * _is_acceleration(name)
    return feature_units([plain_name(name)])[plain_name(name)]


def _is_acceleration(name: str) -> bool:
    feature = spectral_feature(name, 1.0)
    return feature is not None and feature.own + feature.averaged != 0


def _converted(target: Target, im: str, im_unit: str, wanted: dict[str, str]) -> Target:
    """In the `wanted` units. Where either side gives none for an acceleration, it has that of its IM."""
    their_im = target.units.get(target.im, "")
    scale = _factor(their_im, im_unit, f"The IM of {target.label}")
    ours, theirs = (_acceleration(unit) for unit in (im_unit or their_im, their_im or im_unit))
    factors = []
    units = {im: im_unit or their_im}
    for name, unit in wanted.items():
        given = target.units.get(name) or theirs * _is_acceleration(name)
        units[name] = unit or ours * _is_acceleration(name) or given
        factors.append(_factor(given, units[name], f"{name!r} in {target.label}"))
    return replace(
        target,
        im=im,
        levels=target.levels * scale,
        distributions=tuple(each.shifted(np.log(factors)) for each in target.distributions),
        units={name: unit for name, unit in units.items() if unit},
    )


def _acceleration(unit: str) -> str:
    return unit if (found := parse_unit(unit)) is not None and found.kind == "acceleration" else ""


def _factor(unit: str, wanted: str, what: str) -> float:
    seconds = {unit.lower(), wanted.lower()} <= {"s", "sec", "secs", "second", "seconds"}
    return factor(unit, wanted, what) if unit and wanted and not seconds else 1.0


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
