"""Modelling dispersion on the IM: any curve P becomes E[P(IM · exp(−βZ))], for a standard normal Z."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from torchseis.analysis._coverage import TargetCoverage
from torchseis.analysis._curves import Curves
from torchseis.analysis._options import Array
from torchseis.analysis._states import LimitStates
from torchseis.analysis._vanishing import vanishing
from torchseis.errors import InputError
from torchseis.schema import Column

_REACH = 4.5
_LARGEST_STEP = 0.1


@dataclass(frozen=True)
class Widening:
    """Where to evaluate a curve, and how to average it, to have the widened curve at some levels.

    Attributes:
        levels: Those at which the widened curve is wanted.
        nodes: Those at which the curve is needed. Without dispersion, they are the levels themselves.
        weights: (nodes, levels), or None without dispersion.
    """

    levels: Array
    nodes: Array
    weights: Array | None

    @classmethod
    def of(cls, column: Column, levels: Array, dispersion: float) -> "Widening":
        """The trapezoidal rule in ln IM, on nodes that all the levels share."""
        if not dispersion:
            return cls(levels, levels, None)
        if min(column.low, levels.min()) <= 0:
            raise InputError(
                f"modelling_dispersion scales the IM, but {column.name} is as low as {min(column.low, levels.min()):g}"
                ". Choose an IM that is above zero (--im); if it holds logarithms, fit the values themselves."
            )
        step = min(dispersion, _LARGEST_STEP)
        reach = np.ceil(_REACH * dispersion / step)
        logs = step * np.unique(np.round(np.log(levels) / step)[:, None] + np.arange(-reach, reach + 1))
        return cls(levels, np.exp(logs), softmax(-(((logs[:, None] - np.log(levels)) / dispersion) ** 2) / 2, axis=0))

    def __call__(self, values: Array) -> Array:
        """From (..., nodes) to (..., levels)."""
        return values if self.weights is None else values @ self.weights

    def flagged(self, extrapolated: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The levels at which over a quarter of the average comes from extrapolated nodes."""
        return self(extrapolated.astype(float)) > 0.25

    def coverage(self, found: TargetCoverage | None) -> TargetCoverage | None:
        """How the records cover a site's target at the levels: as at the nearest nodes."""
        if found is None or self.weights is None:
            return found
        near = self.weights.argmax(0)
        rows = {"effective_records": found.effective_records[near], "gap": found.gap[near]}
        return replace(
            found, levels=self.levels, weighted=found.weighted[:, near], extent=found.extent[:, near], **rows
        )

    def share(self, curves: Array, extrapolated: NDArray[np.bool_]) -> Array:
        """(..., levels): the part of each widened curve that comes from extrapolated nodes."""
        if self.weights is None:
            return np.broadcast_to(extrapolated.astype(float), curves.shape)
        return self(curves * extrapolated) / self(curves).clip(1e-300)


def widened_curves(
    states: LimitStates,
    column: Column,
    widening: Widening,
    curve: Curves,
    failed_range: Array | None,
    flags: NDArray[np.bool_],
) -> tuple[Curves, Array | None, Array]:
    """From the widening's nodes to its levels, with the share of each mean that comes from the flagged nodes."""
    capped = vanishing(column, widening.nodes, curve.mean)

    def widened(values: Any) -> Any:
        return None if values is None else states.ordered(widening(capped(values)))

    changed = {name: widened(getattr(curve, name)) for name in ("mean", "paths", "quantiles", "bilevel")}
    return replace(curve, **changed), widened(failed_range), widening.share(capped(curve.mean), flags)
