"""Inputs drawn from stated priors, and through a motion model's predictive equations."""

import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import torch

from torchseis import _config
from torchseis.analysis._options import Array
from torchseis.data import indicators, shared_categories
from torchseis.errors import InputError
from torchseis.priors import Priors
from torchseis.schema import Schema
from torchseis.tables import listed


def as_priors(priors: Any) -> Priors | None:
    """From a `Priors`, its mapping, or a YAML file with a `priors` key."""
    if priors is None or isinstance(priors, Priors):
        return priors
    return Priors.from_yaml(priors) if isinstance(priors, str | os.PathLike) else Priors(priors)


def position(schema: Schema, name: str) -> int | None:
    try:
        return schema.input_index(name)
    except InputError:
        return None


def sobol(count: int, size: int, seed: int) -> torch.Tensor:
    """(count, size) scrambled Sobol' points, strictly inside the unit cube."""
    engine = torch.quasirandom.SobolEngine(size, scramble=True, seed=seed)
    return engine.draw(count, dtype=torch.float64).clamp(2**-31, 1 - 2**-31)


class PriorSampler:
    """x ~ p(scenario, structure) · p(motion parameters | scenario), as in Yi & Taflanidis (2024), equations 4 and 5.

    Attributes:
        names: The prior of each input that has one, by the input's position. A category's is that of its 0/1 inputs.
        predicted: Likewise, the parameter of each input that the predictive equations draw.
        fixed: Values of priors or scenario variables that are not inputs.
    """

    def __init__(self, schema: Schema, priors: Priors | None, motions: Any = None) -> None:
        self.schema = schema
        self.priors = priors or Priors({})
        self.motions = _motion_model(motions)
        self.names = self._inputs_among(self.priors.names)
        self._add_categories()
        parameters = self._inputs_among(list(self.motions.parameters)) if self.motions else {}
        self.predicted = {index: name for index, name in parameters.items() if index not in self.names}
        self.fixed: dict[str, float] = {}
        self._unit: dict[tuple[int, int], Array] = {}
        if self.motions and not self.predicted:
            raise InputError(
                f"The motion model has nothing to draw: each of its parameters ({listed(self.motions.parameters)}) "
                "has a prior or is no input of the emulator. Leave out --motions."
            )
        if priors is not None and not self.names and not self.predicted:
            raise InputError(
                f"The priors ({listed(priors.names)}) name none of the inputs ({listed(schema.input_names)}). "
                "Rename them; or, if they are a scenario, name the motion model with --motions."
            )
        for index, name in self.names.items():
            stated = self.priors.units.get(name)
            trained = schema.inputs[index].unit
            if stated and trained and stated != trained:
                raise InputError(f"priors.{name} is in {stated}, but the emulator takes it in {trained}. Convert it.")

    def _add_categories(self) -> None:
        schema = self.schema
        shares = self.priors.shares
        for name in self.priors.names:
            if schema.category(name) and name not in shares:
                raise InputError(
                    f"{name!r} is a category, so its prior gives the shares of its labels, as in "
                    "{distribution: categorical, shares: {C: 0.7, D: 0.3}}."
                )
            if name in shares and name in self.names.values():
                raise InputError(
                    f"The prior of {name!r} is of labels, but it was fitted as a number. Fit it with --categorical."
                )
        for category, prior in shared_categories(shares, schema.categories).items():
            self.names |= dict.fromkeys(schema.indicators[category], prior)

    def input_values(self, index: int, drawn: Any) -> Array:
        """An input's values from the draws of its prior, which for a category are labels."""
        category = self.schema.source_column(index)
        values = np.asarray(drawn)
        if values.dtype.kind in "iuf":
            return values
        labels, places = np.unique(values, return_inverse=True)
        known = self.schema.categories[category]
        name = self.schema.inputs[index].name
        return np.array([indicators(category, known, label)[name] for label in labels])[places]

    def missing(self, inputs: Sequence[int]) -> list[int]:
        """Those of the inputs that have neither a prior nor a predictive equation."""
        return [index for index in inputs if index not in self.names and index not in self.predicted]

    def misspelt(self) -> str | None:
        """A prior need not be of an input, but one nearly named like an input without a prior may be misspelt."""
        lawless = [self.schema.inputs[index].name for index in self.missing(self.schema.varying)]
        used = [*self.names.values(), *(self.motions.scenario if self.motions else ())]
        for name in self.priors.names:
            for near in get_close_matches(name, lawless, 1, 0.8) if name not in used else ():
                return f"The priors name {name!r}, which is no input, and leave out {near!r}. If that is it, rename it."
        return None

    def fix(self, name: str, value: Any) -> bool:
        """Hold a variable that lies behind the inputs, if there is one of that name."""
        known = name in self.priors.names or (self.motions is not None and name in self.motions.scenario)
        if known:
            self.fixed[name] = _config.number(value, f"fixed {name!r}")
        return known

    def draw(self, count: int, known: Mapping[int, float], seed: int) -> dict[int, Array]:
        """`count` quasi-random values of each input that has a distribution, given the `known` inputs."""
        held = {self.schema.inputs[index].name: value for index, value in known.items()} | self.fixed
        held |= {name: known[index] for index, name in (self.names | self.predicted).items() if index in known}
        values: dict[str, Any] = {}
        if self.priors.names:
            if (count, seed) not in self._unit:
                self._unit[count, seed] = sobol(count, len(self.priors.names), seed).numpy()
            given = {name: self._within(name, held[name]) for name in self.priors.names if name in held}
            values = dict(self.priors.from_unit(self._unit[count, seed], given).items())
        values = {name: np.full(count, value) for name, value in (values | held).items()}
        if self.motions is not None:
            values |= self.motions.draw_parameters(values, np.random.default_rng(seed))
        drawn = {index: self.input_values(index, values[name]) for index, name in (self.names | self.predicted).items()}
        for index, column in drawn.items():
            self.require_valid(index, column)
        return drawn

    def require_valid(self, index: int, values: Array) -> None:
        """Refuse draws that the input cannot take."""
        if self.schema.inputs[index].log and values.min() <= 0:
            raise InputError(
                f"The prior of {self.schema.inputs[index].name!r} gives values as low as {values.min():g}, but the "
                "input is modelled in logarithms. Give the prior a `low` above zero, or make it lognormal."
            )

    def _within(self, name: str, value: float) -> float:
        """Beyond the end of its prior, a given input says of the others what it would say at that end."""
        if not any(name in group and len(group) > 1 for group in self.priors.groups):
            return value
        return float(np.clip(value, *self.priors.subset([name]).from_normal([[-6.0], [6.0]])[name]))

    def _inputs_among(self, names: Sequence[str]) -> dict[int, str]:
        found = {index: name for name in names if (index := position(self.schema, name)) is not None}
        return found | {self.schema.input_names.index(name): name for name in names if name in self.schema.input_names}


def _motion_model(motions: Any) -> Any:
    if motions is None:
        return None
    from torchseis.motions import MODELS, MotionModel

    predictive = [name for name, kind in MODELS.items() if kind.scenario]
    if isinstance(motions, str) and motions in predictive:
        return MODELS[motions]()
    if isinstance(motions, MotionModel) and motions.scenario:
        return motions
    raise InputError(f"motions is {motions!r:.80}. Name a model with predictive equations: {', '.join(predictive)}.")
