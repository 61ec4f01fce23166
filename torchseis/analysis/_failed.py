"""Results with the failed runs counted as missing and as collapses, given until the user chooses one of the two."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchseis.analysis._options import Array
from torchseis.emulators import Emulator, TableWarning
from torchseis.errors import warn


def ends(model: Emulator, own: Array, other: Array) -> Array:
    """(2, ...): a result with the failed runs as missing, and as collapses."""
    return np.stack([other, own] if model.runs.failed_as == "collapse" else [own, other])


def range_columns(name: str, values: Array | None) -> dict[str, Any]:
    """The columns of a result's table for its `ends`."""
    return {} if values is None else {f"{name}_failed_missing": values[0], f"{name}_failed_collapse": values[1]}


def range_text(quantity: str, ranges: Sequence[tuple[Sequence[str], Array | None]]) -> str:
    """In words, from the labels of each result's limit states and their (2, states) `ends`. "" if there are none."""
    rows = [
        (label, pair[0], pair[1])
        for labels, values in ranges
        if values is not None
        for label, pair in zip(labels, values.T, strict=True)
    ]
    shown = rows if len(rows) <= 6 else [rows[round(place)] for place in np.linspace(0, len(rows) - 1, 6)]
    parts = [f"{_number(missing)} and {_number(collapse)} for {label}" for label, missing, collapse in shown]
    return f"With the failed runs as missing and as collapses, the {quantity} is {'; '.join(parts)}." if parts else ""


def warn_of_range(quantity: str, ranges: Sequence[tuple[Sequence[str], Array | None]]) -> None:
    if text := range_text(quantity, ranges):
        warn(text, TableWarning)


def warn_of_widest(quantity: str, ranges: Sequence[Array | None]) -> None:
    """For results with too many values to list."""
    if gaps := [np.abs(values[1] - values[0]).max() for values in ranges if values is not None]:
        text = f"With the failed runs as missing and as collapses, {quantity} differs by up to {max(gaps):.2g}."
        warn(f"{text} The result's table has both.", TableWarning)


def _number(value: float) -> str:
    return "out of reach" if np.isnan(value) else f"{value:.3g}"
