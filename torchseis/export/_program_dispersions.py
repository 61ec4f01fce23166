"""Uncertain capacities and modelling dispersion inside an exported program, as sums over fixed nodes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis import capacity_by_edp, checked_dispersion
from torchseis.distributions import normal_cdf
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn
from torchseis.tables import listed

_STEP = 0.15  # In ln IM. The trapezoidal rule is then exact to 0.001 for a curve whose dispersion is 0.1 or more.
_REACH = 4.5
_NOTABLE_CORRELATION = 0.3


@dataclass(frozen=True)
class Dispersions:
    """Standard deviations of logarithms.

    Attributes:
        capacity: One for each EDP.
        modelling: That on the IM.
        im: A 1 for the IM, and a 0 for each other input.
    """

    capacity: list[float]
    modelling: float
    im: list[float]

    @classmethod
    def parse(cls, model: Emulator, capacity: Any, modelling: Any) -> "Dispersions":
        schema = model.schema
        edps = range(len(schema.outputs))
        given = capacity_by_edp(model, capacity, edps)
        if any(len(values) > 1 for values in given.values()):
            raise InputError("A torch program takes any thresholds, so give one capacity_dispersion for each EDP.")
        im = schema.input_index(schema.im)
        modelling = checked_dispersion(modelling, "modelling_dispersion")
        scaled = [schema.outputs[edp] for edp in given] + [schema.inputs[im]] * bool(modelling)
        for column in (column for column in scaled if column.low < 0):
            raise InputError(f"{column.name} is as low as {column.low:g}, so it cannot have a lognormal dispersion.")
        if modelling:
            _warn_of_related_inputs(model)
        capacities = [float(given[edp][0]) if edp in given else 0.0 for edp in edps]
        return cls(capacities, modelling, [float(index == im) for index in range(len(schema.inputs))])

    def scalings(self, like: Tensor) -> Iterator[tuple[Tensor | None, float]]:
        """Factors on the inputs, or None for the inputs as they are, each with its weight."""
        step = min(1.0, _STEP / max(self.modelling, _STEP))
        reach = math.floor(_REACH / step) if self.modelling else 0
        scores = step * np.arange(-reach, reach + 1)
        weights = np.exp(-(scores**2) / 2)
        for score, weight in zip(scores.tolist(), (weights / weights.sum()).tolist(), strict=True):
            yield (like.new_tensor(self.im) * score * self.modelling).exp() if score else None, weight

    def with_capacities(self, exact: Tensor, thresholds: Tensor, demands: Callable[[Tensor], Tensor]) -> Tensor:
        """In place of `exact` (thresholds, points, EDPs): the mean over the `demands` of P(capacity < demand)."""
        if not any(self.capacity):
            return exact
        scores = torch.linspace(-6, 6, 81, dtype=exact.dtype)[:, None, None]
        dispersions = exact.new_tensor(self.capacity)
        margins = demands(scores).clamp_min(1e-300).log() - thresholds.log()[:, None, None]
        weights = (-scores.square() / 2).softmax(0)
        widened = (weights * normal_cdf(margins / dispersions.clamp_min(1e-9))).sum(1)
        return torch.where((dispersions > 0) & (thresholds[:, None] > 0), widened, exact)


def _warn_of_related_inputs(model: Emulator) -> None:
    schema = model.schema
    correlations = schema.encode(model.runs.inputs).mT.corrcoef().reshape(len(schema.varying), -1)[schema.im_position]
    pairs = zip(schema.varying, correlations.abs().tolist(), strict=True)
    related = {schema.input_names[index] for index, size in pairs if size > _NOTABLE_CORRELATION} - {schema.im}
    if related:
        warn(
            f"The program applies modelling_dispersion to {schema.im} with the other inputs held, though "
            f"{listed(sorted(related))} changes with it in the runs. Its curves will differ from those of fragility."
        )
