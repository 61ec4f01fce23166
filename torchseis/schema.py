"""Names, units, transforms and training ranges of a table's columns.

An emulator works on *encoded* values: the logarithm of a column, or the column itself, centred and scaled to unit
variance. Users only ever see the table's own units.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import torch
from torch import Tensor

from torchseis.errors import InputError

__all__ = ["Column", "Schema"]
ENCODED_ZERO = -1e6
"""Marks the zero of an EDP that is often zero, whose logarithm would be -inf."""


@dataclass(frozen=True)
class Column:
    """One input or EDP.

    Attributes:
        name: The column's name in the table.
        unit: Its unit, or "" if unknown.
        log: Whether it is modelled in logarithms.
        low: Its least training value.
        high: Its greatest training value.
        centre: The mean of the training values, or of their logarithms.
        scale: Their standard deviation.
        limit: For an EDP, the value at which a run counts as collapsed. It is +inf if there is none.
        zero: For an EDP that is often zero, the size up to which it counts as zero. `centre` and `scale` are then
            those of its values above zero.
    """

    name: str
    unit: str
    log: bool
    low: float
    high: float
    centre: float
    scale: float
    limit: float = math.inf
    zero: float | None = None

    @classmethod
    def of_values(cls, name: str, unit: str, log: bool, values: Tensor, limit: float = math.inf) -> "Column":
        transformed = values.log() if log else values
        spread = float(transformed.std(correction=0))
        return cls(
            name, unit, log, float(values.min()), float(values.max()), float(transformed.mean()), spread or 1.0, limit
        )

    @property
    def label(self) -> str:
        """The name with its unit, for an axis or a heading."""
        carries_unit = f"({self.unit})" in self.name or f"[{self.unit}]" in self.name
        return self.name if not self.unit or carries_unit else f"{self.name} ({self.unit})"

    @property
    def constant(self) -> bool:
        """Whether the column took one value in training, apart from rounding."""
        return self.high - self.low <= 1e-12 * max(abs(self.low), abs(self.high))

    def outside(self, values: Tensor) -> Tensor:
        """Find the values that would be an extrapolation.

        Args:
            values: Of any shape, in the column's unit.

        Returns:
            Booleans of that shape, true beyond the training range.
        """
        slack = 1e-9 * max(abs(self.low), abs(self.high))
        return (values < self.low - slack) | (values > self.high + slack)


class Codec:
    """Encodes and decodes arrays whose last axis runs over `columns`."""

    def __init__(self, columns: Sequence[Column], like: Tensor) -> None:
        self.log = torch.tensor([column.log for column in columns], device=like.device)
        self.centre = like.new_tensor([column.centre for column in columns])
        self.scale = like.new_tensor([column.scale for column in columns])
        self.limit = like.new_tensor([column.limit for column in columns])
        zeros = [-1.0 if column.zero is None else column.zero for column in columns]
        self.zero = like.new_tensor(zeros) if max(zeros) >= 0 else None

    def transform(self, values: Tensor) -> Tensor:
        """Logarithms where the column is modelled in them; zero and below map to -inf."""
        values = values if self.zero is None else values.masked_fill((values > 0) & (values <= self.zero), 0)
        logs = torch.where(values <= 0, -torch.inf, torch.where(values <= 0, 1.0, values).log())
        return torch.where(self.log, logs, values)

    def encode(self, values: Tensor) -> Tensor:
        """A value at or above its column's limit is a collapse, and maps to +inf."""
        encoded = torch.where(values >= self.limit, torch.inf, (self.transform(values) - self.centre) / self.scale)
        return (
            encoded if self.zero is None else encoded.masked_fill((values >= 0) & (values <= self.zero), ENCODED_ZERO)
        )

    def decode(self, encoded: Tensor) -> Tensor:
        transformed = encoded * self.scale + self.centre
        values = torch.where(self.log, torch.where(self.log, transformed, 0.0).exp(), transformed)
        values = values if self.zero is None else values.masked_fill(encoded == ENCODED_ZERO, 0)
        return values.clamp_max(self.limit.nextafter(self.limit.new_tensor(-torch.inf)))


@dataclass(frozen=True)
class Schema:
    """What an emulator knows of its table's columns.

    Attributes:
        inputs: The inputs, in the order that arrays of points follow.
        outputs: The EDPs, in the order of every result's last axis.
        im: The name of the input that is the intensity measure.
        collapse: The name of the collapse flag, if any.
        collapse_limits: For each EDP named, the value at which a run counts as collapsed.
        group: The name of the column whose rows validation keeps together, if any.
        categories: The labels of each category. Every label but the first has a 0/1 input, such as `soil=D`.
    """

    inputs: tuple[Column, ...]
    outputs: tuple[Column, ...]
    im: str
    collapse: str | None
    collapse_limits: Mapping[str, float]
    group: str | None
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def input_names(self) -> list[str]:
        """The names of the inputs, in order."""
        return [column.name for column in self.inputs]

    @property
    def output_names(self) -> list[str]:
        """The names of the EDPs, in order."""
        return [column.name for column in self.outputs]

    def input_index(self, name: str) -> int:
        """Find an input by name.

        Args:
            name: In any letter case, with or without its unit.

        Returns:
            Its position in `inputs`.

        Raises:
            InputError: There is no such input.
        """
        return _position(self.inputs, name, "input")

    def output_index(self, name: str | None) -> int:
        """Find an EDP by name.

        Args:
            name: In any letter case, with or without its unit. None will do if there is only one EDP.

        Returns:
            Its position in `outputs`, and so on the last axis of a prediction.

        Raises:
            InputError: There is no such EDP.
        """
        if name is None and len(self.outputs) == 1:
            return 0
        if name is None:
            raise InputError(f"The emulator has several EDPs. Name one of: {', '.join(self.output_names)}.")
        return _position(self.outputs, name, "EDP")

    @property
    def indicators(self) -> dict[str, list[int]]:
        """The positions of each category's 0/1 inputs."""
        names = self.input_names
        return {
            name: [names.index(f"{name}={each}") for each in labels[1:]] for name, labels in self.categories.items()
        }

    def source_column(self, index: int) -> str:
        """The table's column that an input comes from: its category, or else itself."""
        return next((name for name, places in self.indicators.items() if index in places), self.inputs[index].name)

    def category(self, name: str) -> str | None:
        """The category of that name, in any letter case, if there is one."""
        return next((each for each in self.categories if each.casefold() == str(name).strip().casefold()), None)

    @property
    def varying(self) -> list[int]:
        """The positions of the inputs that an emulator sees: a constant one carries no information."""
        return [index for index, column in enumerate(self.inputs) if not column.constant]

    @property
    def has_zeros(self) -> bool:
        """Whether any EDP is often zero."""
        return any(column.zero is not None for column in self.outputs)

    @property
    def im_position(self) -> int:
        """The position of the IM among the varying inputs."""
        return self.varying.index(self.input_index(self.im))

    def encode(self, points: Tensor) -> Tensor:
        """(..., inputs) in the table's units to (..., varying inputs), encoded."""
        return Codec(self.inputs, points).encode(points)[..., self.varying]

    def outside(self, points: Tensor) -> Tensor:
        """(..., inputs): which values lie beyond the training range."""
        return torch.stack([column.outside(points[..., i]) for i, column in enumerate(self.inputs)], -1)

    def to_plain(self) -> dict[str, Any]:
        plain = asdict(self)
        return plain | {"inputs": list(plain["inputs"]), "outputs": list(plain["outputs"])}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Schema":
        columns = {key: tuple(Column(**column) for column in plain[key]) for key in ("inputs", "outputs")}
        return cls(**{**plain, **columns})


def _position(columns: Sequence[Column], name: str, kind: str) -> int:
    def spellings(column: Column) -> set[str]:
        bare = column.name.replace(f"({column.unit})", "").replace(f"[{column.unit}]", "")
        return {text.strip().casefold() for text in (column.name, column.label, bare)}

    names = [column.name for column in columns]
    if name in names:
        return names.index(name)
    matches = [index for index, column in enumerate(columns) if str(name).strip().casefold() in spellings(column)]
    if len(matches) != 1:
        raise InputError(f"The emulator has no {kind} {name!r}. Choose one of: {', '.join(names)}.")
    return matches[0]
