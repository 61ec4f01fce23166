"""The two horizontal components of one recording."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchseis.errors import InputError
from torchseis.motions._record import MAX_SAMPLES, Record, as_records


@dataclass(frozen=True, eq=False)
class RecordPair:
    """The two horizontal components of one recording. They are at right angles, and start at the same instant.

    They are brought to one time step and one length. The one with the longer step is interpolated linearly, and the one
    that ends first is followed by zeros.

    Attributes:
        h1: The first component.
        h2: The second component.
        name: The pair's name in tables and messages.
    """

    h1: Record
    h2: Record
    name: str = ""

    def __post_init__(self) -> None:
        components = as_records([self.h1, self.h2])
        dt = min(self.h1.dt, self.h2.dt)
        size = max(_samples(record, dt) for record in components)
        if size > MAX_SAMPLES:
            raise InputError(
                f"The pair {self.name!r} would have {size:,} samples at its shorter step of {dt:g} s, and the limit is "
                f"{MAX_SAMPLES:,}. Check the steps of both components."
            )
        object.__setattr__(self, "h1", _aligned(self.h1, dt, size))
        object.__setattr__(self, "h2", _aligned(self.h2, dt, size))

    @property
    def dt(self) -> float:
        """The time step of both components, in s."""
        return self.h1.dt

    @property
    def duration(self) -> float:
        """The time of the last sample, in s."""
        return self.h1.duration

    @property
    def peak(self) -> float:
        """The largest absolute acceleration of either component, in m/s²."""
        return max(self.h1.peak, self.h2.peak)

    def scaled(self, factor: float) -> "RecordPair":
        """Scale the amplitude of both components.

        Args:
            factor: What the accelerations are multiplied by.

        Returns:
            A new pair, with the same name.
        """
        return replace(self, h1=self.h1.scaled(factor), h2=self.h2.scaled(factor))

    def rotated(self, angle: float) -> Record:
        """The motion in any horizontal direction.

        Args:
            angle: The direction in degrees from `h1`, towards `h2`.

        Returns:
            The `Record` h1 cos(angle) + h2 sin(angle).
        """
        radians = math.radians(angle)
        acceleration = math.cos(radians) * self.h1.acceleration + math.sin(radians) * self.h2.acceleration
        return Record(acceleration, self.dt, self.name)


def as_motions(motions: Any) -> list[Record | RecordPair]:
    """One record or pair, or several, as a list."""
    found = list(motions) if isinstance(motions, Iterable) and not isinstance(motions, str) else [motions]
    as_records([motion for motion in found if not isinstance(motion, RecordPair)])
    return found


def _samples(record: Record, dt: float) -> int:
    return math.floor(record.duration / dt + 1e-6) + 1


def _aligned(record: Record, dt: float, size: int) -> Record:
    values = record.acceleration
    if record.dt != dt:
        values = np.interp(np.arange(_samples(record, dt)) * dt, np.arange(values.size) * record.dt, values)
    elif values.size == size:
        return record
    return Record(np.pad(values, (0, size - values.size)), dt, record.name)
