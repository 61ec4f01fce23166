"""What the runs that failed, and the assumptions made in reading the table, mean for a result."""

import warnings
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import torch

from torchseis.analysis._options import Array
from torchseis.data import COUNTED_AS
from torchseis.emulators import Emulator
from torchseis.emulators._collapse import CollapseModel
from torchseis.emulators._registry import create
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import run_stages
from torchseis.errors import TorchseisWarning

CHOOSE = "To choose, fit again with --failed collapse, censored or missing."


class TableWarning(TorchseisWarning):
    """A result rests on how its training table was read."""


def failed_runs(runs: Runs) -> str:
    """A sentence on the runs that failed, or "" if none did."""
    if not runs.failed:
        return ""
    total = len(runs) + runs.failed * (runs.failed_as == "missing")
    return f"{runs.failed:,} of the {total:,} runs failed, and count {COUNTED_AS[str(runs.failed_as)]}."


def warn_of_table(model: Emulator) -> None:
    """Repeat what was assumed in reading the table, since whoever uses a checkpoint may not have fitted it."""
    runs = model._runs
    unchosen = [f"{failed_runs(runs)} That is a guess. {CHOOSE}"] * (runs.otherwise is not None)
    for text in [*(f"When it was fitted: {doubt}" for doubt in runs.doubts), *unchosen, *model._cautions()]:
        warnings.warn(text, TableWarning, stacklevel=2)


def otherwise(model: Emulator) -> Emulator | None:
    """The emulator with its failed runs counted in the opposite way, if the user has not chosen how they count."""
    if model._runs.otherwise is None:
        return None
    if "failed runs" not in model._cache:
        with warnings.catch_warnings(), torch.inference_mode(False), torch.enable_grad():
            warnings.simplefilter("ignore", TorchseisWarning)
            model._cache["failed runs"] = _refitted(model, model._runs.otherwise.to(model._runs.inputs.device))
    return model._cache["failed runs"]


def _refitted(model: Emulator, runs: Runs) -> Emulator:
    """Both have the same runs without collapse. So where collapse is a part of its own, only that is trained again."""
    fresh = create(model)._prepare(runs, model._seed, model._dependence_kind)
    fallen = model if model._runs.failed_as == "collapse" else fresh
    if not isinstance(fallen.collapse, CollapseModel):
        return fresh._train()
    if fresh.collapse is not None:
        with fresh._seeded():
            run_stages(fresh.collapse.stages(), model._seed)
    twin = copy(model)
    twin._modules = dict(model._modules)
    twin._data = runs
    twin.collapse = fresh.collapse
    return twin


def ends(model: Emulator, own: Array, other: Array) -> Array:
    """(2, ...): a result with the failed runs as missing, and as collapses."""
    return np.stack([other, own] if model._runs.failed_as == "collapse" else [own, other])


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
        warnings.warn(text, TableWarning, stacklevel=4)


def _number(value: float) -> str:
    return "out of reach" if np.isnan(value) else f"{value:.3g}"
