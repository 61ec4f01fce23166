"""What every stochastic ground-motion model offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from torchseis.errors import InputError
from torchseis.motions._record import MAX_SAMPLES, Array, Record

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True)
class Variable:
    """A variable of a motion model.

    Attributes:
        unit: Its unit, or "" if it has none.
        low: The least value that can be simulated.
        high: The greatest value that can be simulated.
        default: The value that is used if none is given. None if it has no default.
    """

    unit: str
    low: float
    high: float
    default: float | None = None


@dataclass(frozen=True)
class MotionModel(ABC):
    """The base of the stochastic models of ground acceleration.

    A model's arguments are settings that all its motions share. What differs between motions is given to `simulate`.

    Attributes:
        parameters: The `Variable` of each parameter of the random process, by name.
        scenario: The same for the inputs of the parameters' predictive equations, such as the magnitude. Empty for a
            model that has no such equations.
    """

    parameters: ClassVar[Mapping[str, Variable]]
    scenario: ClassVar[Mapping[str, Variable]] = {}

    def simulate(self, values: Mapping[str, ArrayLike], generators: Generators) -> list[Record]:
        """Simulate one record for each random generator.

        Record i depends only on its own values and on `generators[i]`, to the last bit.

        Args:
            values: One number, or one for each record, for parameters and scenario variables by name. Other names are
                ignored. Missing parameters come from `draw_parameters`, with the same generators.
            generators: One NumPy generator for each record, such as `np.random.default_rng(0).spawn(100)`.

        Returns:
            A list of `Record`, in m/s² and without names.
        """
        if isinstance(generators, np.random.Generator):
            raise InputError("simulate needs one generator per record, such as np.random.default_rng(0).spawn(100).")
        columns = self.draw_parameters(values, generators)
        return [
            self._synthesise(generator, **{name: float(column[i]) for name, column in columns.items()})
            for i, generator in enumerate(generators)
        ]

    def draw_parameters(
        self, values: Mapping[str, ArrayLike], generators: Generators | np.random.Generator
    ) -> dict[str, Array]:
        """Fill in the parameters that are not given.

        A model with predictive equations draws them given the scenario and the parameters in `values`, so a study can
        fix the scenario, the parameters, or a mix (Yi & Taflanidis 2024, 5.2). Other models use their defaults.

        Args:
            values: One number, or one for each record, for parameters and scenario variables by name.
            generators: One NumPy generator for each record, so that no record depends on the others. Or a single one
                for all, which is faster for large samples. The arrays in `values` then give the number of records.

        Returns:
            A dict with every parameter, the given ones included, as arrays of shape (records,).
        """
        size = self._size(values, generators)
        drawn = [name for name in self.parameters if name not in values] if self.scenario else []
        columns = {
            name: self._column(name, variable, values, size)
            for name, variable in self.parameters.items()
            if name not in drawn
        }
        if drawn:
            scenario = {name: self._column(name, variable, values, size) for name, variable in self.scenario.items()}
            columns |= self._predict(scenario, columns, generators)
        return {name: columns[name] for name in self.parameters}

    @abstractmethod
    def _synthesise(self, generator: np.random.Generator, *args: Any, **parameters: Any) -> Record:
        """One record, from one value of each parameter."""

    def _predict(
        self, scenario: dict[str, Array], given: dict[str, Array], generators: Generators | np.random.Generator
    ) -> dict[str, Array]:
        """Draw the parameters that are not given. A model with a `scenario` implements this."""
        raise NotImplementedError

    def _size(self, values: Mapping[str, ArrayLike], generators: Generators | np.random.Generator) -> int:
        if not isinstance(generators, np.random.Generator):
            return len(generators)
        sizes = [np.size(values[name]) for name in (*self.parameters, *self.scenario) if name in values]
        return next((size for size in sizes if size != 1), 1)

    def _column(self, name: str, variable: Variable, values: Mapping[str, ArrayLike], size: int) -> Array:
        model = type(self).__name__
        unit = f" {variable.unit}".rstrip()
        if name not in values and variable.default is None:
            raise InputError(
                f"The {model} model needs {name!r}. Give it, from {variable.low:g} to {variable.high:g}{unit}."
            )
        try:
            given = np.asarray(values.get(name, variable.default), dtype=np.float64)
            column = np.broadcast_to(given, (size,)).copy()
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The {model} model needs {name!r} as one number, or as {size}: one per record."
            ) from error
        inside = (column >= variable.low) & (column <= variable.high)
        if not inside.all():
            raise InputError(
                f"The {model} model cannot use {name} = {column[inside.argmin()]:g}. "
                f"Keep it from {variable.low:g} to {variable.high:g}{unit}."
            )
        return column

    def _check_setting(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            model = type(self).__name__
            raise InputError(f"The {model} model cannot use {name} = {value!r}. Give a number, {low:g} to {high:g}.")


def sample_count(duration: float, dt: float) -> int:
    """The samples that cover `duration`, refused before they are allocated if they are too many."""
    count = math.ceil(duration / dt) + 1
    if count > MAX_SAMPLES:
        raise InputError(
            f"A motion of {duration:.0f} s at a step of {dt:g} s passes the limit of {MAX_SAMPLES:,} samples. "
            "Ask for a shorter motion or a longer step."
        )
    return count
