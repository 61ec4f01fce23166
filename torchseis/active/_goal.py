"""What the runs are for, and how it depends on each of the emulator's latent functions."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis import (
    Averaging,
    Dispersions,
    LimitStates,
    PriorSampler,
    StripesWarning,
    Widening,
    as_priors,
    averaging_for,
    find_edps,
    probit,
    require_one_unit,
    thinned,
    with_dispersions,
)
from torchseis.distributions import Demand, normal_cdf, normal_log_pdf
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn
from torchseis.hazard import Target, matched_hazard, read_target
from torchseis.tables import HazardCurve

MAX_EDPS = 50
_SAMPLES = 4096
_LEVELS = 48
_SITE_LEVELS = 24
_ANCHORS = 400


@dataclass(frozen=True)
class Goal:
    """The whole distribution of some EDPs; with `states`, their fragility; with a `hazard` too, their annual rates.

    Attributes:
        edps: The EDPs' positions.
        states: One family of limit states for each EDP, with any capacity and modelling dispersion.
        hazard: The hazard curve, in the unit of the input at position `im`.
        priors: With `population`, the inputs' distribution, as `Averaging` takes them.
        target: A site's target, which gives other inputs at each level of the IM.
    """

    emulator: Emulator
    edps: list[int]
    states: list[LimitStates]
    hazard: HazardCurve | None
    im: int
    priors: Any
    population: Any
    seed: int
    target: Target | None = None

    @classmethod
    def parse(
        cls,
        emulator: Emulator,
        edp: Any,
        threshold: Any,
        hazard: Any,
        im: Any,
        priors: Any,
        population: Any,
        seed: int,
        target: Any = None,
        capacity_dispersion: Dispersions = None,
        modelling_dispersion: float | None = None,
    ) -> Self:
        schema = emulator.schema
        if isinstance(threshold, Mapping):
            given = {index: values for name, values in threshold.items() for index in find_edps(schema, name)}
            edps = find_edps(schema, list(threshold) if edp is None else edp)
            for index in set(edps) ^ set(given):
                raise InputError(
                    f"The EDP {schema.output_names[index]!r} is among only one of the EDPs and the thresholds. "
                    "Name it in both, or in neither."
                )
        else:
            edps = find_edps(schema, schema.output_names if edp is None else edp)
            given = {} if threshold is None else dict.fromkeys(edps, threshold)
        if len(edps) > MAX_EDPS:
            raise InputError(f"The goal has {len(edps)} EDPs, and at most {MAX_EDPS} count at once. Name some (--edp).")
        states = [LimitStates.parse(emulator, schema.output_names[index], given[index]) for index in edps if given]
        if states and not isinstance(threshold, Mapping) and np.isfinite(states[0].thresholds).any():
            require_one_unit([schema.outputs[index] for index in edps])
        if hazard is not None and not states:
            raise InputError("An annual rate needs a limit state. Give thresholds, or `collapse`, with the hazard.")
        if not states and (capacity_dispersion is not None or modelling_dispersion is not None):
            raise InputError("A capacity or modelling dispersion needs a limit state. Give thresholds with it.")
        states = with_dispersions(emulator, states, capacity_dispersion, 0.0, modelling_dispersion)
        index = schema.input_index(schema.im if im is None else im)
        if hazard is not None:
            hazard = matched_hazard(hazard, schema.inputs[index])
        target = None if target is None else read_target(target)
        given_inputs = [index] * (hazard is not None)
        if target is not None and hazard is not None:
            given_inputs += [i for i, name in enumerate(schema.input_names) if target.gives(name)]
        if not knows_inputs(emulator, priors, population, given_inputs):
            raise InputError(
                "The inputs' distribution is not known, and the training runs need not be a sample of it. Give priors "
                "for every input (--priors), or a table that samples them (--population)."
            )
        return cls(emulator, edps, states, hazard, index, priors, population, seed, target)

    @property
    def description(self) -> str:
        site = " at the site" * (self.target is not None)
        if not self.states:
            return f"the distribution of {_few([self.emulator.schema.output_names[edp] for edp in self.edps])}{site}"
        labels = list(dict.fromkeys(label for family in self.states for label in family.labels))
        return f"the {'fragility' if self.hazard is None else 'annual rate'} of {_few(labels)}{site}"

    @property
    def modelling(self) -> float:
        """The modelling dispersion on the IM."""
        return self.states[0].modelling if self.states else 0.0

    def widened(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels at which the curves at `levels` are read, and the weight of each in each: (those, `levels`)."""
        widening = Widening.of(self.emulator.schema.inputs[self.im], levels, self.modelling)
        return widening.nodes, widening(np.eye(len(widening.nodes)))

    def averaging(self, given: list[int], samples: int) -> Averaging:
        """With nothing `given`, that of the inputs' own distribution, which tells how often each level comes."""
        sources = self.priors, self.population, None, samples, self.seed
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StripesWarning)  # Runs are chosen for the stripes themselves.
            return averaging_for(self.emulator, given, None, *sources, target=self.target if given else None)

    def attainable(self) -> Self:
        """If no run has collapsed, a goal of collapse is replaced by that of passing the largest demands so far."""
        if self.emulator.runs.collapsed.any() or all(np.isfinite(f.thresholds).all() for f in self.states):
            return self
        warn("No run has collapsed yet, so the runs are chosen where the demands should pass the largest so far.")
        states = [replace(f, thresholds=np.nan_to_num(f.thresholds, posinf=f.columns[0].high)) for f in self.states]
        return replace(self, states=states, hazard=None)

    @torch.no_grad()
    def functionals(self) -> list[tuple[Tensor, Tensor] | None]:
        """For each latent function f, points R and a matrix A such that f adds Σ Var[Aᵀ f(R)] to the goal's variance.

        R is drawn from the inputs' distribution in proportion to what each point adds. None if f adds nothing.
        """
        points, weights, demand = self._reference
        found: list[tuple[Tensor, Tensor] | None] = []
        slopes = None if self.hazard is None else self._rate_slopes(demand, weights)
        sizes = self._importance(demand, weights) * weights[:, None] if slopes is None else slopes.norm(dim=-1)
        for index, size in enumerate(sizes.T):
            if not size.sum() > 1e-200:
                found.append(None)
                continue
            rows, kept = (part.to(size.device) for part in thinned(size.cpu(), _ANCHORS, self.seed))
            kept = kept * size.sum()
            matrix = kept.sqrt().diag() if slopes is None else slopes[rows, index] * (kept / size[rows])[:, None]
            found.append((points[rows], matrix))
        return found

    def _importance(self, demand: Demand, weights: Tensor) -> Tensor:
        """(points, latent functions): what a unit of variance in each, at each point, adds to the goal's error."""
        if self.states:
            probability, _, squares = self._sensitivities(demand)
            return squares @ (1 / (weights @ (probability * (1 - probability))).clamp_min(1e-12))
        # The squared 2-Wasserstein distance of each standardised ln EDP, and the Brier score of collapse.
        aleatory = demand.uncertainty.aleatory
        collapse = demand.collapse_probability
        scatter = (1 - collapse[:, None]) * (aleatory.variance * (1 - demand.zero_probability))[:, self.edps]
        parts = [scatter / aleatory.latent.variance[:, self.edps], scatter]
        if demand.collapse_probit is not None:
            rate = weights @ collapse
            square = _smoothed(demand.collapse_probit.mean, demand.collapse_probit.std.square())[2]
            parts.append(square[:, None] / (rate * (1 - rate)).clamp_min(1e-12))
        return torch.cat(parts, -1)

    def nearness(self, demand: Demand) -> Tensor:
        """(points,): the greatest 4P(1 − P) of any limit state, about its centre; or 1 if the goal has none.

        A run far from a limit state informs it only if the emulator's form holds all the way there, which is never
        quite true. So a search multiplies each run's variance reduction by this.
        """
        if not self.states:
            return torch.ones_like(demand.collapse_probability)
        scores = probit(self._sensitivities(demand)[0]) - self._centres
        return (4 * normal_cdf(scores) * normal_cdf(-scores)).amax(-1)

    @cached_property
    def _centres(self) -> Tensor | float:
        """(states,): the probit of P where a rate is most sensitive to it. A steep hazard puts that well below zero."""
        if self.hazard is None:
            return 0.0
        _, weights, demand = self._reference
        scores = probit(self._sensitivities(demand)[0])
        return ((weights.log()[:, None] + normal_log_pdf(scores)).softmax(0) * scores).sum(0)

    @cached_property
    @torch.no_grad()
    def _reference(self) -> tuple[Tensor, Tensor, Demand]:
        points, weights = self._weighted_points()
        return points, weights, self.emulator(points)

    def _weighted_points(self) -> tuple[Tensor, Tensor]:
        """Points and weights: the inputs' distribution, or with a hazard the annual rate of each point."""
        like = self.emulator.runs.inputs
        if self.hazard is None:
            sample = self.averaging([], _SAMPLES).sample(np.empty((1, 0)))
            if self.target is not None or self.modelling:
                evenly = (np.arange(_SITE_LEVELS) + 0.5) / _SITE_LEVELS
                ims = sample.points[:, self.im].numpy()
                drawn = np.quantile(ims, evenly, weights=sample.weights.numpy(), method="inverted_cdf")
                middles, counts = np.unique(drawn, return_counts=True)
                return self._at_levels(middles, counts / _SITE_LEVELS)
            return sample.points.to(like), sample.weights.to(like)
        levels, rates = np.log(self.hazard.levels), np.log(self.hazard.rates)
        edges = np.linspace(levels[0], levels[-1], _LEVELS + 1)
        drops = -np.diff(np.exp(np.interp(edges, levels, rates)), append=0)
        middles = np.exp(np.append((edges[1:] + edges[:-1]) / 2, edges[-1]))
        return self._at_levels(middles, drops)

    def _at_levels(self, levels: np.ndarray, weights: np.ndarray) -> tuple[Tensor, Tensor]:
        levels, spread = self.widened(levels)
        weights = spread @ weights
        sample = self.averaging([self.im], 128).sample(levels[:, None])
        like = self.emulator.runs.inputs
        return sample.points.to(like), (sample.weights * torch.tensor(weights.repeat(sample.sizes))).to(like)

    def _rate_slopes(self, demand: Demand, weights: Tensor) -> Tensor:
        """(points, latent functions, states): the derivatives of each ln λ."""
        probability, slopes, _ = self._sensitivities(demand)
        return slopes * weights[:, None, None] / (weights @ probability).clamp_min(1e-200)

    def _sensitivities(self, demand: Demand) -> tuple[Tensor, Tensor, Tensor]:
        """P (points, states); and E[∂P/∂f] and E[(∂P/∂f)²] for each latent function f, (points, functions, states).

        P = Φ(h) + Φ(−h) Φ(−u), where the threshold's normal score u falls by 1/σ per unit of the mean and by u per
        unit of ln σ. The expectations are over the errors in the mean and in h, so an uncertain point still counts.
        An uncertain capacity widens σ, of which only the demand's own share then follows ln σ.
        """
        known = demand.uncertainty
        count = len(self.edps)
        spread = known.aleatory.latent.variance.sqrt()
        collapse = demand.collapse_probability
        probabilities, slopes, squares = [], [], []
        for place, (edp, family) in enumerate(zip(self.edps, self.states, strict=True)):
            for threshold, dispersion in np.hstack([family.thresholds, family.dispersions]).tolist():
                first = spread.new_zeros(len(spread), 2 * count + (demand.collapse_probit is not None))
                second = torch.zeros_like(first)
                exceeds = torch.zeros_like(collapse)
                if math.isfinite(threshold):
                    score, own = _margin(demand, edp, threshold, dispersion)
                    total = spread[:, edp] / own.sqrt()
                    error_ratio = (known.location[:, edp] / total).square()
                    exceeds, density, square = _smoothed(-score, error_ratio)
                    density = density * (1 - collapse)
                    square = square * (1 - collapse).square()
                    first[:, place], second[:, place] = density / total, square / total.square()
                    density = density * own
                    square = square * own.square()
                    first[:, count + place] = density * score / (1 + error_ratio)
                    second[:, count + place] = (
                        square * (score.square() / (1 + 2 * error_ratio) + error_ratio) / (1 + 2 * error_ratio)
                    )
                elif place and any(np.isinf(earlier.thresholds).any() for earlier in self.states[:place]):
                    continue  # Collapse is one state, however many EDPs name it.
                if demand.collapse_probit is not None:
                    _, density, square = _smoothed(demand.collapse_probit.mean, demand.collapse_probit.std.square())
                    first[:, -1] = density * (1 - exceeds)
                    second[:, -1] = square * (1 - exceeds).square()
                probabilities.append(collapse + (1 - collapse) * exceeds)
                slopes.append(first)
                squares.append(second)
        return torch.stack(probabilities, -1), torch.stack(slopes, -1), torch.stack(squares, -1)


def knows_inputs(emulator: Emulator, priors: Any, population: Any, given: list[int]) -> bool:
    """Whether the inputs that are not `given` have a distribution that is not taken from the training runs."""
    runs, schema = emulator.runs, emulator.schema
    if population is not None or runs.population is not None:
        return True
    stated = PriorSampler(schema, as_priors(runs.priors if priors is None else priors))
    return not stated.missing([index for index in schema.varying if index not in given])


def _margin(demand: Demand, edp: int, threshold: float, dispersion: float) -> tuple[Tensor, Tensor]:
    """(points,) each: the normal score of the margin from an EDP to its capacity, and the EDP's share of its variance.

    The capacity's dispersion is carried to the EDP's scores by their slope below the threshold.
    """
    score, lower = (
        demand.uncertainty.aleatory.to_normal(demand.encode(value, "The threshold")[1])[:, edp]
        for value in (threshold, threshold * math.exp(-dispersion))
    )
    share = 1 / (1 + (score - lower).nan_to_num(0, 0, 0).square())
    return score * share.sqrt(), share


def _smoothed(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """E Φ(t), E φ(t) and E φ(t)² for a normal t."""
    once = (1 + variance).sqrt()
    twice = (1 + 2 * variance).sqrt()
    density = normal_log_pdf(mean / once).exp() / once
    square = (2 * normal_log_pdf(mean / twice)).exp() / twice
    return normal_cdf(mean / once), density, square


def _few(names: list[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
