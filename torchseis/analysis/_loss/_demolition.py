"""Demolition of a building that did not collapse, but has too much residual drift."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchseis._config import number
from torchseis.analysis._dispersions import checked_dispersion
from torchseis.analysis._states import find_edps
from torchseis.distributions import normal_cdf
from torchseis.errors import InputError, warn
from torchseis.schema import Column, Schema
from torchseis.tables import listed
from torchseis.units import parse_unit

DISPERSION = 0.3
_ESTIMATE_DISPERSION = 0.2
_RESIDUAL = re.compile(r"resid|(?<![a-z])(?:rid|ridr|rdr|res)(?![a-z])", re.IGNORECASE)
_DRIFT = re.compile(r"drift|(?<![a-z])(?:pid|[mp]?idr|m?isdr?|sdr)(?![a-z])", re.IGNORECASE)


def estimated_residual(peak: Tensor, yield_drift: float, scores: Tensor) -> Tensor:
    """FEMA P-58's residual drift (volume 1, section 5.4) with pelicun's scatter, at the normal `scores` of that."""
    median = torch.where(peak < 4 * yield_drift, 0.3 * (peak - yield_drift).clamp_min(0), peak - 3 * yield_drift)
    return torch.minimum(median * (_ESTIMATE_DISPERSION * scores).exp(), peak)


@dataclass(frozen=True)
class Demolition:
    """P(demolition) = Φ(ln(largest residual drift / median) / dispersion).

    Attributes:
        edps: The residual drifts; or, with a `yield_drift`, the peak drifts from which they are estimated.
    """

    median: float
    dispersion: float
    edps: list[int]
    yield_drift: float | None

    @classmethod
    def parse(
        cls, schema: Schema, median: Any, dispersion: Any, residual_drift: Any, peak_drift: Any, yield_drift: Any
    ) -> "Demolition | None":
        """From the arguments of `vulnerability`."""
        given = {"demolition_dispersion": dispersion, "residual_drift": residual_drift}
        given |= {"peak_drift": peak_drift, "yield_drift": yield_drift}
        named = [name for name, value in given.items() if value is not None]
        if median is None and named:
            raise InputError(
                f"{named[0]} applies only with demolition, the residual drift at which half of such buildings are "
                "demolished. Give that, as in --demolition 0.01."
            )
        if median is None:
            return None
        if "residual_drift" in named and {"peak_drift", "yield_drift"} & set(named):
            raise InputError("Residual drift is either an EDP or an estimate. Give residual_drift, or yield_drift.")
        if peak_drift is not None and yield_drift is None:
            raise InputError("To estimate residual drift from peak_drift, give the drift at yield (--yield_drift).")
        median = number(median, "demolition", positive=True)
        if yield_drift is None:
            edps = _residual_drifts(schema) if residual_drift is None else find_edps(schema, residual_drift)
        else:
            yield_drift = number(yield_drift, "yield_drift", positive=True)
            edps = _peak_drifts(schema) if peak_drift is None else find_edps(schema, peak_drift)
        _check_units([schema.outputs[edp] for edp in edps], {"demolition": median, "yield_drift": yield_drift})
        spread = DISPERSION if dispersion is None else checked_dispersion(dispersion, "demolition_dispersion")
        return cls(median, spread, edps, yield_drift)

    def probability(self, drifts: Tensor, scores: Tensor) -> Tensor:
        """(...,), from its EDPs and independent normal scores, both (..., its EDPs)."""
        drifts = drifts.abs()
        residual = drifts if self.yield_drift is None else estimated_residual(drifts, self.yield_drift, scores)
        return normal_cdf((residual.amax(-1) / self.median).log() / max(self.dispersion, 1e-9))

    def describe(self, schema: Schema) -> str:
        names = listed([schema.output_names[edp] for edp in self.edps], most=3)
        source = f"taken from {names}"
        if self.yield_drift is not None:
            source = f"estimated as in FEMA P-58 from {names}, with a yield drift of {self.yield_drift:g}"
        return (
            f"Demolition has a median of {self.median:g} and a dispersion of {self.dispersion:g} in the largest "
            f"residual drift, {source}."
        )


def _residual_drifts(schema: Schema) -> list[int]:
    """The largest over the storeys, if that is an EDP. Drawn beside the storeys' own, it would be passed by them.

    The roof's is an average over the storeys, and serves only if there is no other.
    """
    names = schema.output_names
    if found := _ratios(schema, [i for i, name in enumerate(names) if _RESIDUAL.search(name)]):
        found = [edp for edp in found if "roof" not in names[edp].lower()] or found
        return [edp for edp in found if "max" in names[edp].lower()] or found
    raise InputError(
        f"Demolition needs residual drift, and no EDP is named like one ({listed(names, most=8)}). Name "
        "it with --residual_drift; or give --yield_drift, to estimate it from the peak drifts as FEMA P-58 does."
    )


def _peak_drifts(schema: Schema) -> list[int]:
    """The storeys' drifts; or else the largest of them; or else the roof's."""
    names = schema.output_names
    found = _ratios(schema, [i for i, name in enumerate(names) if _DRIFT.search(name) and not _RESIDUAL.search(name)])
    for word in ("roof", "max"):
        found = [edp for edp in found if word not in names[edp].lower()] or found
    if not found:
        raise InputError(f"No EDP is named like a drift ({listed(names, most=8)}). Name the drifts with --peak_drift.")
    return found


def _ratios(schema: Schema, edps: list[int]) -> list[int]:
    """Those that are drift ratios, where the table has them as lengths too."""
    ratios = [edp for edp in edps if "ratio" in schema.output_names[edp].lower()] or edps
    return [edp for edp in ratios if _kind(schema.outputs[edp]) == "ratio"] or ratios


def _kind(column: Column) -> str:
    unit = parse_unit(column.unit)
    return unit.kind if unit else "ratio"


def _check_units(columns: Sequence[Column], values: dict[str, float | None]) -> None:
    names = listed([column.name for column in columns], most=3)
    largest = max(column.high for column in columns)
    if len({parse_unit(column.unit or "rad") or column.unit for column in columns}) > 1:
        raise InputError(f"The drifts ({names}) differ in unit. Name some with --residual_drift or --peak_drift.")
    if _kind(columns[0]) != "ratio":
        warn(
            f"The drifts ({names}) are in {columns[0].unit}, so demolition is taken in {columns[0].unit} too. It is "
            "usually a drift ratio: check it."
        )
        return
    unit = parse_unit(columns[0].unit)
    percent = unit.size < 1 if unit else largest >= 0.5
    for name, value in values.items():
        if value is None or (value >= 0.05 if percent else value < 0.1):
            continue
        ours, theirs, right = ("percent", "a ratio", value * 100) if percent else ("ratios", "percent", value / 100)
        raise InputError(
            f"{name} is {value:g}, but the drifts ({names}) are given as {ours}, up to {largest:.3g}. If it is given "
            f"as {theirs}, write {right:g}." + " If the drifts are not, fit again with their --units." * (not unit)
        )
