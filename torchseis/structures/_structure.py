"""The interface between a structural model and whatever runs it."""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.motions import G, Record, RecordPair, as_motions
from torchseis.structures._settings import unknown

# A larger peak is a fault in the record or in its unit, and must not be counted as a collapse.
_MAX_GROUND_ACCELERATION = 100 * G
# A residual drift ratio below this is within the error of the analysis, and is given as zero.
LEAST_RESIDUAL = 1e-5


@dataclass(frozen=True)
class Parameter:
    """A property of a structure that a study may vary from run to run.

    Attributes:
        default: Its value in a run that does not set it.
        unit: Its unit, or "" if it has none.
        low: The value must be above this.
        high: The value must be below this.
        closed: Whether the value may also equal `low`.
    """

    default: float
    unit: str = ""
    low: float = 0.0
    high: float = math.inf
    closed: bool = False

    def fault(self, name: str, value: float) -> str:
        """Check a value against the parameter's range.

        Args:
            name: The parameter's name, for the message.
            value: The value to check.

        Returns:
            Why the value cannot be used, or an empty string if it can.
        """
        if self.low < value < self.high or (self.closed and value == self.low):
            return ""
        unit = f" {self.unit}" if self.unit else ""
        return f"{name} is {value:g}; it must lie in {'[' if self.closed else '('}{self.low:g}, {self.high:g}){unit}"


@dataclass(frozen=True)
class Outcome:
    """How one analysis ended.

    Attributes:
        status: "done", "collapsed", or "failed" if the solver crashed, did not converge or could not start.
        edps: The value of every EDP by name, in the units of `Structure.edps`. Empty unless the run is done.
        reason: Why the run collapsed or failed.
    """

    status: Literal["done", "collapsed", "failed"]
    edps: Mapping[str, float] = field(default_factory=dict)
    reason: str = ""


@dataclass(frozen=True)
class Run:
    """One checked analysis: `parameters` holds every parameter of the structure."""

    motion: Record | RecordPair
    parameters: dict[str, float]
    seed: int = 0
    folder: Path | None = None

    @property
    def record(self) -> Record:
        """The motion of a structure that does not take pairs."""
        assert isinstance(self.motion, Record)
        return self.motion


class Structure(ABC):
    """The base of the structural models. A model can be pickled, and is defined by JSON-like settings alone.

    Attributes:
        parameters: The `Parameter` of each property that may vary from run to run, by name.
        edps: The unit of each EDP, by name, in the order of the table's columns.
        batch_size: How many runs a campaign gives to one call of `analyse`, at most.
        takes_pairs: Whether it can be shaken by two horizontal components at once.
    """

    parameters: Mapping[str, Parameter]
    edps: Mapping[str, str]
    batch_size: int = 1
    takes_pairs: bool = False

    def analyse(
        self,
        records: Sequence[Record | RecordPair],
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        seeds: Sequence[int] | None = None,
        folders: Sequence[PathLike] | None = None,
        threads: int = 1,
    ) -> list[Outcome]:
        """Run one response history analysis for each record. No outcome depends on the other runs, or on `threads`.

        Args:
            records: The ground motions, as single components or, if the structure `takes_pairs`, as pairs.
            parameters: One value, or one for each record, for any of the structure's `parameters` by name. The others
                keep their defaults. A value out of range fails its own run only.
            seeds: One for each record, for a model of your own that draws random numbers. By default, zeros.
            folders: One for each record, in which an external program runs. By default, temporary ones.
            threads: How many threads a shear building may use.

        Returns:
            One `Outcome` for each record, in the same order. A run that fails raises no error.
        """
        records = as_motions(records)
        if not self.takes_pairs and any(isinstance(record, RecordPair) for record in records):
            raise InputError("This structure moves in one plane, so it takes one component. Give each pair's h1 or h2.")
        count = len(records)
        for name, given in (("seeds", seeds), ("folders", folders)):
            if given is not None and len(given) != count:
                raise InputError(f"There are {len(given)} {name} for {count} records. Give one per record.")
        if not isinstance(threads, int) or not 1 <= threads <= 1024:
            raise InputError(f"threads is {threads!r}. Give a whole number from 1 to 1024.")
        columns = {name: self._column(name, values, count) for name, values in (parameters or {}).items()}
        defaults = self._defaults()
        faults, runs = [], []
        for i, record in enumerate(records):
            varied = {name: column[i] for name, column in columns.items()}
            found = [_record_fault(record), *(self.parameters[name].fault(name, x) for name, x in varied.items())]
            faults.append("; ".join(filter(None, found)))
            if not faults[-1]:
                folder = None if folders is None else Path(folders[i])
                runs.append(Run(record, defaults | varied, 0 if seeds is None else int(seeds[i]), folder))
        outcomes = iter(self._analyse(runs, threads) if runs else ())
        return [Outcome("failed", reason=fault) if fault else next(outcomes) for fault in faults]

    def fingerprint(self) -> str:
        """A SHA-256 of all that defines the model, the contents of the user's files included, but not their place."""
        text = json.dumps([type(self).__name__, self._definition()], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @abstractmethod
    def _analyse(self, runs: Sequence[Run], threads: int) -> list[Outcome]:
        """One outcome per run. A fault in one run is that run's outcome, not an exception."""

    @abstractmethod
    def _definition(self) -> Any:
        """The JSON-like data behind the fingerprint."""

    def _defaults(self) -> dict[str, float]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def _values(self, parameters: Mapping[str, float] | None) -> dict[str, float]:
        """Every parameter of one realisation, checked."""
        varied = {name: self._column(name, value, 1)[0] for name, value in (parameters or {}).items()}
        for name, value in varied.items():
            if fault := self.parameters[name].fault(name, value):
                raise InputError(f"The parameter {fault}.")
        return self._defaults() | varied

    def _column(self, name: str, values: ArrayLike, count: int) -> list[float]:
        if name not in self.parameters:
            raise unknown("parameter of this structure", name, self.parameters)
        try:
            return np.broadcast_to(np.asarray(values, dtype=float), (count,)).tolist()
        except (TypeError, ValueError):
            raise InputError(
                f"The parameter {name} needs one number, or one for each of the {count} records."
            ) from None


def _record_fault(record: Record | RecordPair) -> str:
    if not (peak := record.peak) <= _MAX_GROUND_ACCELERATION:
        return f"the record's peak is {peak / G:g} g, and the limit is 100 g; check its unit and scale"
    return ""


def building_edps(storeys: int, residual: bool = False) -> dict[str, str]:
    """The built-in structures' EDPs and their units, in the order of `building_values`, then `residual_values`."""
    edps = {"max_drift": "m", "max_drift_ratio": "", "max_accel": "g"}
    for name, unit in (("drift", "m"), ("drift_ratio", ""), ("disp", "m"), ("accel", "g")):
        edps |= {f"{name}_{storey + 1}": unit for storey in range(storeys)}
    if residual:
        edps |= {"max_residual_drift": "m", "max_residual_drift_ratio": ""}
        for name, unit in (("residual_drift", "m"), ("residual_drift_ratio", "")):
            edps |= {f"{name}_{storey + 1}": unit for storey in range(storeys)}
    return edps


def building_values(drift: np.ndarray, disp: np.ndarray, accel: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The EDPs (..., EDPs) from peak drifts, relative displacements and absolute accelerations (..., storeys) in SI."""
    ratio = drift / heights
    in_g = accel / G
    largest = [values.max(axis=-1, keepdims=True) for values in (drift, ratio, in_g)]
    return np.concatenate([*largest, drift, ratio, disp, in_g], axis=-1)


def residual_values(rest: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The residual EDPs (..., EDPs) from the signed drifts at rest (..., storeys), in m."""
    drift = np.where(np.abs(rest) < LEAST_RESIDUAL * heights, 0.0, np.abs(rest))
    ratio = drift / heights
    return np.concatenate([drift.max(axis=-1, keepdims=True), ratio.max(axis=-1, keepdims=True), drift, ratio], axis=-1)


def rayleigh(ratio: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """The a₀ and a₁ of C = a₀M + a₁K that give the damping `ratio` at two circular frequencies."""
    return 2 * ratio * first * second / (first + second), 2 * ratio / (first + second)
