"""One component of ground acceleration, sampled at a constant step."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchseis.errors import InputError
from torchseis.units import G as G

Array = NDArray[np.float64]

MAX_SAMPLES = 2_000_000
MAX_ACCELERATION = 1e6  # m/s²; far above any shaking, far below overflow
MIN_STEP = 1e-6
MAX_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Record:
    """One component of a ground motion. Make one from an array, or read one with `read_record`.

    Attributes:
        acceleration: The ground's acceleration in m/s² at the times 0, `dt`, 2 `dt` and so on, shape (samples,). It is
            taken as linear in between.
        dt: The time step, in s.
        name: The record's name in tables and messages.
    """

    acceleration: Array
    dt: float
    name: str = ""

    def __post_init__(self) -> None:
        try:
            values = np.array(self.acceleration, dtype=np.float64)
            dt = float(self.dt)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._label} needs an array of accelerations and a time step: {error}.") from error
        if values.ndim != 1 or not 2 <= values.size <= MAX_SAMPLES:
            raise InputError(
                f"{self._label} has accelerations of shape {values.shape}. "
                f"Give one component, with 2 to {MAX_SAMPLES:,} samples."
            )
        if not MIN_STEP <= dt <= MAX_STEP:
            raise InputError(
                f"{self._label} has a time step of {dt:g}. Give it in s, from {MIN_STEP:g} to {MAX_STEP:g}."
            )
        usable = np.abs(values) <= MAX_ACCELERATION
        if not usable.all():
            first = int(usable.argmin())
            raise InputError(
                f"{self._label} has {values[first]:g} m/s² at sample {first + 1}. "
                f"Accelerations must be finite and within ±{MAX_ACCELERATION:g} m/s²."
            )
        object.__setattr__(self, "acceleration", values)
        object.__setattr__(self, "dt", dt)

    def __repr__(self) -> str:
        return f"Record(name={self.name!r}, samples={self.acceleration.size}, dt={self.dt:g})"

    @property
    def duration(self) -> float:
        """The time of the last sample, in s."""
        return (self.acceleration.size - 1) * self.dt

    @property
    def peak(self) -> float:
        """The largest absolute acceleration, in m/s²."""
        return float(max(self.acceleration.max(), -self.acceleration.min()))

    def scaled(self, factor: float) -> "Record":
        """Scale the amplitude.

        Args:
            factor: What the accelerations are multiplied by.

        Returns:
            A new record, with the same name.
        """
        if not math.isfinite(factor):
            raise InputError(f"{self._label} cannot be scaled by {factor}. Give a finite factor.")
        return replace(self, acceleration=self.acceleration * factor)

    @property
    def _label(self) -> str:
        return f"Record {self.name!r}" if self.name else "The record"


def as_records(records: Any) -> list[Record]:
    """One record or several, as a list."""
    found = list(records) if isinstance(records, Iterable) and not isinstance(records, str) else [records]
    for record in found:
        if isinstance(getattr(record, "h1", None), Record):
            raise InputError(f"Expected single components, but {record.name!r} is a pair. Give its h1 or its h2.")
        if not isinstance(record, Record):
            raise InputError(
                f"Expected records, but got a {type(record).__name__}. "
                "Use read_record(path) for a file, or Record(acceleration, dt) for an array in m/s²."
            )
    return found
