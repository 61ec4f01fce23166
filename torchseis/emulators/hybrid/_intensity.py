"""How the inputs of a table follow from its scaled records, and whether the IM agrees with them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from torchseis.emulators._runs import Runs
from torchseis.emulators.hybrid._background import Background
from torchseis.emulators.hybrid._motion import PERIODS, Array, Motion
from torchseis.emulators.hybrid._suite import RecordSource
from torchseis.errors import InputError
from torchseis.schema import Column
from torchseis.tables import where
from torchseis.units import G, acceleration_size, split_component

if TYPE_CHECKING:
    from torchseis.motions import Record

NEAR = 0.35
EXACT = 0.05
STRAY = np.log(4)
_LEAST_RECORDS = 5
_SCENARIO = r"(?i)\W*(mag|mw|m$|dist|r_?(rup|jb|epi|hyp)|r$|scale|sf$|return)"  # No record measures these.
_POWERS = {"pga": 1, "pgv": 1, "pgd": 1, "cav": 1, "arias": 2}
_USUAL_UNITS = {"g": G, "m/s2": 1.0, "cm/s2": 0.01, "in/s2": 0.0254, "ft/s2": 0.3048, "mm/s2": 0.001, "%g": G / 100}


@dataclass(frozen=True)
class Match:
    """The measure of the scaled records that a column follows most closely.

    Attributes:
        feature: Its name, as `compute_features` takes it.
        power: Scaling a record by s multiplies it by s^power.
        period: Its period, if it is one Sa.
        offset: The median of ln(column / measure).
        residuals: (rows,), that logarithm less `offset`.
    """

    feature: str
    power: float
    period: float | None
    offset: float
    residuals: Array

    @property
    def scatter(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


class Measures:
    """Common intensity measures of the records of a table.

    Args:
        records: The records that the table names, whole, and `motions`, the same as the emulator keeps them.
        positions: (rows,), each row's record among those.
        scales: (rows,), its scale factor.
    """

    def __init__(self, records: "Sequence[Record]", motions: Sequence[Motion], positions: Any, scales: Array) -> None:
        from torchseis.motions import compute_features

        self.records = records
        self.positions = positions.astype(int)
        self.scales = scales
        self.powers: dict[str, float] = dict(_POWERS)
        spectra = np.log([motion.spectrum for motion in motions])
        self.logs = {f"sa_{period:.5g}": column for period, column in zip(PERIODS, spectra.T, strict=True)}
        for period in PERIODS[(PERIODS >= 0.1) & (PERIODS <= 3.3)][::2]:
            evenly = np.log(np.linspace(0.2, 3, 30) * period)
            means = [np.interp(evenly, np.log(PERIODS), spectrum).mean() for spectrum in spectra]
            self.logs[f"sa_avg_{period:.5g}"] = np.array(means)
        self.logs |= {name: np.log(values) for name, values in compute_features(records, list(_POWERS)).items()}

    def add(self, name: str) -> None:
        """Try the feature that a user has registered under this name too, if there is one."""
        from torchseis.motions import compute_features, feature_powers, is_registered

        if not is_registered(name) or split_component(name)[1] or (power := feature_powers(name)[name]) is None:
            return
        if ((values := compute_features(self.records, name)[name]) > 0).all():
            self.logs[name] = np.log(values)
            self.powers[name] = power

    def match(self, values: Array, periods: Sequence[float] = ()) -> Match:
        """The best match to positive `values` (rows,). `periods` are tried too, and those near the best Sa."""
        from torchseis.motions import compute_features

        best = min((self._match(name, logs, values) for name, logs in self.logs.items()), key=lambda m: m.scatter)
        nearby = np.unique(np.round(best.period * np.linspace(0.96, 1.04, 17), 2)).tolist() if best.period else []
        names = list({f"sa_{period:.5g}" for period in (*periods, *nearby) if period > 0})
        exact = compute_features(self.records, sorted(names)) if names and best.scatter < 0.1 else {}
        return min([best, *(self._match(n, np.log(v), values) for n, v in exact.items())], key=lambda m: m.scatter)

    def _match(self, feature: str, logs: Array, values: Array) -> Match:
        power = self.powers.get(feature, 1)
        ratios = np.log(values) - logs[self.positions] - power * np.log(self.scales)
        period = float(feature[3:]) if re.fullmatch(r"sa_[\d.]+", feature) else None
        return Match(feature, power, period, float(np.median(ratios)), ratios - np.median(ratios))


def exponent(values: Array, positions: Array, scales: Array) -> float | None:
    """p, if the rows of one record show that scaling it by s multiplies the positive `values` by s^p."""
    codes = np.unique(positions, return_inverse=True)[1]
    x, y = (v - (np.bincount(codes, v) / np.bincount(codes))[codes] for v in (np.log(scales), np.log(values)))
    if x @ x < 1e-3:
        return None
    slope = float(x @ y / (x @ x))
    return round(slope, 1) if np.abs(y - round(slope, 1) * x).max() < 0.02 else None


def wrong_size(column: Column, match: Match) -> float | None:
    """How many times the records' own an IM that is an acceleration is, if no unit of it could explain that."""
    size = acceleration_size(column.unit)
    if size is None and not re.match(r"(?i)\W*(p?sa|pga)(?![a-z])", column.name):
        return None
    if not re.fullmatch(r"sa_(avg_)?[\d.]+|pga", match.feature) or (size is None and column.unit):
        return None
    ratios = np.exp(match.offset) * np.array(list(_USUAL_UNITS.values()) if size is None else [size]) / G
    return None if np.abs(np.log(ratios)).min() < np.log(1.6) else float(ratios[0])


def shown_unit(match: Match) -> str:
    """The unit of a column that equals a measure of the records in it, or "" if it does not."""
    from torchseis.motions import feature_units

    own = feature_units(match.feature)[match.feature]
    units = {unit: G / size for unit, size in _USUAL_UNITS.items()} if own == "g" else {own: 1.0}
    equal = [unit for unit, size in units.items() if abs(match.offset - np.log(size)) < 0.01]
    return equal[0] if equal and match.scatter < 0.01 else ""


def with_intensities(
    background: Background, runs: Runs, source: RecordSource | None, frames: Sequence[pd.DataFrame]
) -> tuple[Background, list[str]]:
    """The background with how the inputs scale, and what is wrong with the IM. `frames` are the two tables."""
    from torchseis.motions import compute_features, feature_powers, is_registered

    assert runs.motions is not None
    schema = runs.schema
    im = runs.schema.input_index(runs.schema.im)
    points = runs.points if (others := runs.population_points) is None else torch.cat([runs.points, others])
    inputs = points[:, :-2].numpy()
    positions, scales = points[:, -2:].numpy().T
    logged = [index for index in schema.varying if schema.inputs[index].log and index not in background.cheap]
    if source is None:  # The names show the levels of a record, with or without scale factors.
        scales = inputs[:, im] if im in logged and (scales == 1).all() else scales
        found = {index: exponent(inputs[:, index], positions, scales) for index in logged}
        return replace(background, exponents=[found.get(index) or 0.0 for index in range(len(schema.inputs))]), []
    used, rows = np.unique(positions.astype(int), return_inverse=True)
    whole = {record.name: record for record in source.suite}
    measures = Measures([whole[background.names[i]] for i in used], [background.motions[i] for i in used], rows, scales)
    exponents = [0.0] * len(schema.inputs)
    matches = {}
    for index in logged:
        values = inputs[:, index]
        measures.add(schema.inputs[index].name)
        matches[index] = match = measures.match(values, [background.period] if background.period else [])
        within = exponent(values, positions, scales)
        follows = match.scatter < min(NEAR, 0.7 * np.log(values).std())
        exponents[index] = float(match.power * follows) if within is None else within
    if is_registered(schema.im) and feature_powers(schema.im)[schema.im] is None:
        raise InputError(
            f"The IM {schema.im!r} is registered with power=None, but the hybrid emulator scales records to a level by "
            "that power. Choose another IM with --im, or fit without --records."
        )
    if im not in matches:
        return replace(background, exponents=exponents), []
    column = schema.inputs[im]
    match = matches[im]
    exponents[im] = exponents[im] or float(np.ptp(scales) > 0 and exponent(inputs[:, im], positions, scales) is None)
    background = replace(background, exponents=exponents, im_period=match.period if match.scatter < NEAR else None)
    background = replace(background, agrees=match.scatter < NEAR)
    cautions = _im_cautions(column, match, frames, source.label)
    unit = shown_unit(match) if not column.unit and len(used) >= _LEAST_RECORDS else ""
    if source.unit is not None and unit != "g" and unit in _USUAL_UNITS and abs(match.offset) > 0.01:
        cautions.append(
            f"With the records in {source.unit}, the IM {column.name!r} is in {unit}. If it is in g, --record_unit is "
            f"wrong. If it is in {unit}, say so with --units."
        )
    else:
        background = replace(background, im_unit=unit)
    if match.scatter < EXACT and len(used) >= _LEAST_RECORDS and runs.population is None and source.plain:
        values = compute_features([whole[name] for name in background.names], match.feature)[match.feature]
        background = replace(background, intensities=(values * np.exp(match.offset)).tolist())
    return background, cautions


def _im_cautions(column: Column, match: Match, frames: Sequence[pd.DataFrame], label: str) -> list[str]:
    if re.match(_SCENARIO, column.name):
        return []
    if match.scatter >= NEAR and np.median(np.abs(match.residuals)) > NEAR / 2:
        return [
            f"The IM {column.name!r} is far from what the scaled records give: it scatters by {match.scatter:.2f} "
            f"about the nearest of their Sa, average Sa, PGA, PGV, PGD, CAV and Arias intensity. Check that each row "
            f"names its own record and scale factor, and that the records in {label} are the ones that were run."
        ]
    if (ratio := wrong_size(column, match)) is not None:
        return [
            f"The IM {column.name!r} is {ratio:.3g} times the scaled records' own{' in g' * (not column.unit)}. Check "
            "its unit, the records' unit, and the scale factors."
        ]
    row = int(np.abs(match.residuals).argmax())
    if abs(match.residuals[row]) < (STRAY if np.median(np.abs(match.residuals)) > EXACT / 2 else np.log(1.3)):
        return []
    place = (
        where(frames[0], row)
        if row < len(frames[0])
        else f"In the population, {where(frames[1], row - len(frames[0]))}"
    )
    return [
        f"{place}: the IM {column.name!r} is {np.exp(match.residuals[row]):.3g} times what the row's scaled record "
        "gives, unlike most rows. Check its record and scale factor, and whether the record's file has changed."
    ]
