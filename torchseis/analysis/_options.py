"""Checks of the arguments that fragility, risk and export share."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchseis._config import integer
from torchseis.emulators import Emulator, effective_sample_fraction
from torchseis.errors import InputError, warn
from torchseis.schema import Column

Array = NDArray[np.float64]
NOTABLE_SHARE = 0.2
_NOTABLE_NARROWING = 1.25


def trained(model: Any) -> Emulator:
    if not isinstance(model, Emulator):
        raise InputError(f"The model is {model!r:.80}. Give the emulator that torchseis.fit or torchseis.load returns.")
    model.refresh()
    return model


def numbers(values: Any, what: str, most: int, least: int = 1) -> Array:
    """One number or a flat list of them, none NaN."""
    try:
        array = np.atleast_1d(np.array(values, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers; got {values!r:.80}.") from None
    if array.ndim != 1 or not least <= len(array) <= most:
        wanted = "one number" if most == 1 else f"a flat list of {least} to {most} numbers"
        raise InputError(f"{what} must be {wanted}; got shape {array.shape}.")
    if np.isnan(array).any():
        raise InputError(f"{what} must be numbers; got {values!r:.80}.")
    return array


def input_values(values: Any, column: Column, what: str, most: int) -> Array:
    """Values that the input can take."""
    array = numbers(values, what, most)
    for value in array[~(np.abs(array) < 1e100) | (column.log & (array <= 0))]:
        need = "finite and above zero, since it is modelled in logarithms" if column.log else "finite"
        raise InputError(f"{what}: {column.name} cannot be {value:g}. It must be {need}.")
    return array


def probabilities(values: Any, what: str, most: int = 20, least: int = 1) -> list[float]:
    array = numbers(values, what, most, least)
    for value in array[(array <= 0) | (array >= 1)]:
        raise InputError(f"{what} must lie strictly between 0 and 1 (0.9, not 90); got {value:g}.")
    return array.tolist()


def grid(column: Column, levels: Any, count: int, most: int = 2000) -> Array:
    """The given levels of an input, or else `count` of them over its training range."""
    if levels is not None:
        return input_values(levels, column, "levels", most)
    if column.constant:
        raise InputError(f"{column.name} has one value in every run, so it cannot be the IM. Name another with --im.")
    return (np.geomspace if column.log else np.linspace)(column.low, column.high, count)


def uncertainty(model: Emulator, credibility: float, epistemic: bool, paths: int | None) -> tuple[float, bool, int]:
    """The three options as they apply. An emulator with no estimate of its uncertainty has no paths by default."""
    known = knows_uncertainty(model)
    paths = 400 * known if paths is None else integer(paths, "paths", 0, 20_000)
    if 0 < paths < 20:
        raise InputError(f"paths is {paths}, too few for a band. Give 20 or more, or 0 for no band.")
    if paths and not known:
        model.latents(0)  # Its refusal names the emulators that estimate theirs.
    if paths:
        _warn_of_shared_records(model)
    return probabilities(credibility, "credibility", 1)[0], bool(epistemic) and known, paths


@torch.no_grad()
def _warn_of_shared_records(model: Emulator) -> None:
    """Not every emulator allows for runs of one record erring together. Kish's design effect says what that costs."""
    runs = model.runs
    if model.models_shared_records or len(runs.standing_groups.unique()) == len(runs.z):
        return
    residuals = runs.y - model.predict_encoded(runs.z).marginal.mean
    if (
        narrowing := float(effective_sample_fraction(residuals, runs.standing_groups).median().rsqrt())
    ) > _NOTABLE_NARROWING:
        warn(
            f"{model.name} takes the runs of one {runs.schema.group or 'record'} as independent, but they are "
            f"correlated, so its bands may be {narrowing:.1f} times too narrow. Fit auto, which allows for that."
        )


def knows_uncertainty(model: Emulator) -> bool:
    return model(model.runs.points[:1]).prediction.uncertainty is not None


def with_band(name: str, values: Array, band: Array | None, prefix: str = "") -> dict[str, Any]:
    """The columns of a result and of its band."""
    return {name: values} | ({} if band is None else {f"{prefix}low": band[0], f"{prefix}high": band[1]})
