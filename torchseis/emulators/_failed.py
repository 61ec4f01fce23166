"""What the runs that failed, and the assumptions made in reading the table, mean for an emulator."""

import warnings
from copy import copy
from typing import TYPE_CHECKING

import torch

from torchseis.data import COUNTED_AS
from torchseis.emulators._registry import create
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import run_stages
from torchseis.emulators.joint._collapse import CollapseModel
from torchseis.errors import InputError, TorchseisWarning, warn

if TYPE_CHECKING:
    from torchseis.emulators._emulator import Emulator

CHOOSE = "To choose, fit again with --failed collapse, censored or missing."


class TableWarning(TorchseisWarning):
    """A result rests on how its training table was read."""


def failed_runs(runs: Runs) -> str:
    """A sentence on the runs that failed, or "" if none did."""
    if not runs.failed:
        return ""
    total = len(runs) + runs.failed * (runs.failed_as == "missing")
    return f"{runs.failed:,} of the {total:,} runs failed, and count {COUNTED_AS[str(runs.failed_as)]}."


def guessed(runs: Runs) -> list[str]:
    """What to say of the failed runs if the user has not chosen how they count; otherwise nothing."""
    return [] if runs.otherwise is None else [f"{failed_runs(runs)} That is a guess."]


def warn_of_table(model: "Emulator", predicting: bool = False) -> None:
    """Repeat what was assumed in reading the table, since whoever uses a checkpoint may not have fitted it."""
    runs = model.runs
    both = ' For the range, give predict failed="missing" and failed="collapse".' * predicting
    unchosen = [f"{text} {CHOOSE}{both}" for text in guessed(runs)]
    cautions = [] if predicting else model.cautions()  # Those are about its curves.
    for text in [*(f"When it was fitted: {assumption}" for assumption in runs.doubts), *unchosen, *cautions]:
        warn(text, TableWarning)


def counting_failed_as(model: "Emulator", failed: str) -> "Emulator":
    """The emulator at one end of the range that its failed runs leave open."""
    if failed not in ("missing", "collapse"):
        raise InputError(f'failed is {failed!r}, but must be "missing" or "collapse".')
    if not model.runs.failed or failed == model.runs.failed_as:
        return model
    if (other := otherwise(model)) is None:
        raise InputError(f"This emulator was fitted with failed={model.runs.failed_as!r}. Fit again to change that.")
    return other


def otherwise(model: "Emulator") -> "Emulator | None":
    """The emulator with its failed runs counted in the opposite way, if the user has not chosen how they count."""
    runs = model.runs.otherwise
    return None if runs is None else model.cached("failed runs", lambda: _refitted(model, runs))


@torch.enable_grad()
def _refitted(model: "Emulator", runs: Runs) -> "Emulator":
    """Both have the same runs without collapse. So where collapse is a part of its own, only that is trained again."""
    runs = runs.to(model.runs.inputs.device)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)
        fresh = create(model).prepare(runs, model.seed, model.dependence_kind)
        if any(each.collapse is not None and type(each.collapse) is not CollapseModel for each in (model, fresh)):
            return fresh.train_stages()
        if fresh.collapse is not None:
            with fresh.seeded():
                run_stages(fresh.collapse.stages(), model.seed)
    twin = copy(model)
    twin._modules = dict(model._modules)
    twin.runs = runs
    twin.collapse = fresh.collapse
    return twin
