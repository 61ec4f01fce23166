"""Drawing inputs and demands together, with any further dispersion in the demands."""

from dataclasses import dataclass

import numpy as np
import torch

from torchseis.analysis import (
    Array,
    Averaging,
    Dispersions,
    Sample,
    Widening,
    capacity_by_edp,
    checked_correlation,
    checked_dispersion,
    describe_modelling,
    ends,
    range_text,
)
from torchseis.emulators import Emulator, TableWarning, otherwise
from torchseis.errors import ExtrapolationWarning, InputError, warn

_CHUNK = 2048


@dataclass(frozen=True)
class Realizations:
    """A sample for another program.

    Attributes:
        values: (realizations, inputs + EDPs). The EDPs of a collapse are infinite.
        description: The dispersions that were added, in words.
        range_text: The probability of collapse with the failed runs as missing and as collapses, or "".
    """

    values: Array
    description: str
    range_text: str


@torch.no_grad()
def realize(
    model: Emulator,
    averaging: Averaging,
    given: list[float],
    count: int,
    epistemic: bool,
    capacity_dispersion: Dispersions,
    capacity_correlation: float,
    modelling_dispersion: float | None,
) -> Realizations:
    """At the `given` level of the IM, if there is one. Each point is used in proportion to its weight."""
    capacity = _capacity(model, capacity_dispersion)
    correlation = checked_correlation(capacity_correlation)
    modelling = checked_dispersion(modelling_dispersion, "modelling_dispersion")
    generator = np.random.default_rng(averaging.seed)
    spots = _stratified(count, generator)
    sample = averaging.sample([given])
    points = inputs = _points(sample, spots)
    beyond = bool(sample.extrapolated.any())
    if sample.coverage is not None:
        sample.coverage.warn_of_levels()
    if modelling:
        points, beyond = _shifted_points(model, averaging, given, spots, modelling, generator)
    if beyond:
        warn("The demands are for inputs beyond the training range.", ExtrapolationWarning)
    demands = (model(part) if epistemic else model(part).aleatory for part in points.split(_CHUNK))
    drawn = torch.cat([demand.sample(seed=int(generator.integers(2**62))).cpu() for demand in demands]).numpy()
    sentences = [describe_modelling(modelling)]
    if capacity.any():
        shared, own = generator.standard_normal((count, 1)), generator.standard_normal(drawn.shape)
        drawn = drawn * np.exp(-capacity * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own))
        sentences.append(f"The demands include a capacity dispersion of up to {capacity.max():g}.")
    values = np.column_stack([inputs[:, : len(model.schema.inputs)].numpy(), drawn])
    return Realizations(values, " ".join(filter(None, sentences)), _range_text(model, points, epistemic))


def _capacity(model: Emulator, dispersions: Dispersions) -> Array:
    """(EDPs,)."""
    found = np.zeros(len(model.schema.outputs))
    for edp, values in capacity_by_edp(model, dispersions, range(len(found))).items():
        if len(values) > 1:
            raise InputError(
                "Demands have no thresholds, so give one capacity_dispersion, or one for each EDP by name."
            )
        found[edp] = values[0]
    if found.any():
        warn(
            "capacity_dispersion is added to the demands, so give pelicun's components exact thresholds. If they have "
            "dispersions of their own, as those of FEMA P-58 and Hazus do, it is counted twice: leave it out."
        )
    return found


def _stratified(count: int, generator: np.random.Generator) -> Array:
    """Evenly spread from 0 to 1, in a random order."""
    return generator.permutation((np.arange(count) + generator.random()) / count)


def _points(sample: Sample, spots: Array) -> torch.Tensor:
    """The points at those spots in the cumulative weights."""
    return sample.points[np.searchsorted(sample.weights.cumsum(0).numpy()[:-1], spots)]


def _shifted_points(
    model: Emulator,
    averaging: Averaging,
    given: list[float],
    spots: Array,
    dispersion: float,
    generator: np.random.Generator,
) -> tuple[torch.Tensor, bool]:
    """As `_points`, each at a level of its own, and whether they are extrapolated.

    Levels share their random numbers, so a spot keeps its record.
    """
    if not given:
        raise InputError("modelling_dispersion is on the IM, so it needs a level of that. Give one with --level.")
    widening = Widening.of(model.schema.inputs[averaging.given[0]], np.array(given), dispersion)
    weights = widening(np.eye(len(widening.nodes)))[:, 0]
    nodes = np.searchsorted(weights.cumsum()[:-1], _stratified(len(spots), generator))
    parts = []
    flags = np.zeros(len(weights), bool)
    for node in np.unique(nodes):
        sample = averaging.sample([[widening.nodes[node]]])
        parts.append(_points(sample, spots[nodes == node]))
        flags[node] = bool(sample.extrapolated.any())
    return torch.cat(parts)[np.argsort(np.argsort(nodes, kind="stable"))], bool(widening.flagged(flags)[0])


def _range_text(model: Emulator, points: torch.Tensor, epistemic: bool) -> str:
    if (other := otherwise(model)) is None:
        return ""

    def collapse(emulator: Emulator) -> Array:
        demands = (emulator(part) if epistemic else emulator(part).aleatory for part in points.split(_CHUNK))
        return torch.cat([demand.collapse_probability for demand in demands]).mean()[None].cpu().numpy()

    text = range_text("probability", [(["collapse"], ends(model, collapse(model), collapse(other)))])
    warn(text, TableWarning)
    return text
