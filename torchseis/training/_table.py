"""From checked runs to an emulator's training runs and their schema."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from torchseis._files import PathLike
from torchseis.data import CheckedRuns, TableOptions, arranged, check_runs, refining_runs, shared_categories
from torchseis.emulators import Runs, as_points
from torchseis.errors import InputError, warn
from torchseis.priors import Priors
from torchseis.schema import Column, Schema
from torchseis.tables import find_columns, listed, where

MAX_INPUTS = 1000
MAX_OUTPUTS = 500
_LEAST_RUNS = 3
StatedPriors = Priors | Mapping[str, Any] | PathLike | None


def read_runs(
    frame: pd.DataFrame, inputs: Sequence[str], outputs: Sequence[str], *, censored: bool = False, **roles: Any
) -> Runs:
    """The runs in the table's own order. The arguments are those of `torchseis.fit`, and of `as_runs`."""
    options: Any = {name: roles.pop(name) for name in TableOptions.__annotations__ if name in roles}
    checked = check_runs(arranged(frame, inputs, outputs, **options), fill=not censored, **roles)
    return as_runs(checked.treated(), linear_columns(checked, roles.get("linear", ())), censored)


def linear_columns(checked: CheckedRuns, linear: Sequence[str]) -> list[str]:
    """The columns that are not modelled in logarithms: those named, and any input that is ever zero or below."""
    signed = [name for name, values in zip(checked.inputs, checked.x.T, strict=True) if (values <= 0).any()]
    return [*find_columns(checked.frame, linear), *signed]


def as_runs(checked: CheckedRuns, linear: Sequence[str], censored: bool = False) -> Runs:
    """From runs whose failures have been treated.

    `censored` says that the emulator takes a collapse for a demand beyond a limit, and so needs no collapsed run.
    """
    for option, names, most in (("inputs", checked.inputs, MAX_INPUTS), ("outputs", checked.outputs, MAX_OUTPUTS)):
        if not 0 < len(names) <= most:
            raise InputError(f"{len(names)} columns are named as {option}. Name from 1 to {most} with --{option}.")
    x = torch.tensor(checked.x)
    y = torch.tensor(checked.y)
    limits = checked.limits
    no_collapse = y[y.isfinite().all(-1)]
    if limits and checked.collapse is None and len(no_collapse) == len(y) and not censored:
        warn(
            "No run reached the collapse limit, so collapse is not modelled: the upper tail of the demand's "
            "distribution is used in its place."
        )
        limits = {}
    if len(no_collapse) < _LEAST_RUNS:
        more = ", or fit the collapse fragility alone with `torchseis probit`" if len(no_collapse) < len(y) else ""
        raise InputError(
            f"The table has {len(no_collapse)} runs{' without collapse' * bool(more)}, and a distribution of demands "
            f"needs at least {_LEAST_RUNS}. Add runs{more}."
        )
    sources = tuple(
        Column.of_values(name, checked.units.get(name, ""), name not in linear, x[:, i])
        for i, name in enumerate(checked.inputs)
    )
    edps = tuple(
        _edp(checked, name, name not in linear, no_collapse[:, i], limits.get(name, np.inf), censored)
        for i, name in enumerate(checked.outputs)
    )
    _check_spread(checked, sources, edps)
    if checked.group is not None and checked.records < 3:
        raise InputError(
            f"The group column {checked.group!r} has {checked.records} distinct values. Validation needs 3 or more."
        )
    schema = Schema(sources, edps, checked.im, checked.collapse, limits, checked.group, checked.categories)
    groups = torch.tensor(np.unique(checked.record, return_inverse=True)[1])
    runs = Runs(schema, x, y, groups, notes=checked.notes.facts, doubts=checked.notes.doubts)
    runs = runs if censored else _with_refining(runs)  # An emulator that knows each record is not misled by them.
    if runs.models_collapse and not runs.collapsed.any() and not censored:
        warn(
            "No run collapsed, so the runs show only that collapse needs stronger shaking than theirs. Its probability "
            "there is a rough guess."
        )
    return runs


def _with_refining(runs: Runs) -> Runs:
    levels = runs.inputs[:, runs.schema.input_index(runs.schema.im)].numpy()
    refining = refining_runs(levels, runs.collapsed.numpy(), runs.groups.numpy())
    if not refining.any():
        return runs
    note = (
        f"{refining.sum():,} runs close in on a record's collapse in small steps. They locate its collapse, but their "
        "demands are not typical of their levels, so the demands are fitted to the other runs."
    )
    return replace(runs, refining=torch.tensor(refining), notes=[*(runs.notes or ()), note])


def _edp(checked: CheckedRuns, name: str, log: bool, values: torch.Tensor, limit: float, censored: bool) -> Column:
    """An EDP that is often zero is encoded by its values above zero."""
    unit = checked.units.get(name, "")
    positive = values[values > 0]
    if name not in checked.zeros:
        return Column.of_values(name, unit, log, values, limit)
    if censored:
        raise InputError(
            f"The EDP {name!r} is often zero, which the hybrid emulator does not take. Leave it out of the outputs; "
            "or fit auto without records or a cheap model, which takes it."
        )
    if len(positive.unique()) < _LEAST_RUNS:
        raise InputError(
            f"The EDP {name!r} has {len(positive.unique())} different values above zero, and its distribution needs at "
            f"least {_LEAST_RUNS}. Add stronger runs, or leave it out of the outputs. For the probability that it is "
            "above zero alone, use `torchseis probit` with the threshold 0."
        )
    return replace(Column.of_values(name, unit, log, positive, limit), low=0.0, zero=checked.zeros[name])


def with_population(runs: Runs, priors: StatedPriors, population: Any) -> Runs:
    """The runs, with what is known of the distribution that their inputs are to be averaged over."""
    if priors is not None and not isinstance(priors, Priors):
        priors = Priors(priors) if isinstance(priors, Mapping) else Priors.from_yaml(priors)
    labelled = priors is not None and shared_categories(priors.shares, runs.schema.categories)
    if priors is not None and not labelled and not set(priors.names) & set(runs.schema.input_names):
        raise InputError(
            f"The priors ({listed(priors.names)}) name none of the inputs ({listed(runs.schema.input_names)})."
        )
    points = None if population is None else as_points(population, runs.schema).detach()
    return replace(runs, priors=None if priors is None else priors.to_dict(), population=points)


def _check_spread(checked: CheckedRuns, inputs: Sequence[Column], edps: Sequence[Column]) -> None:
    """Refuse or report columns that never vary, and values that look like a diverged analysis or a slip."""
    if flat := [column.name for column in edps if column.constant]:
        raise InputError(f"The EDP {listed(flat)} has one value in every run. Leave it out of the outputs.")
    constant = [column.name for column in inputs if column.constant]
    if len(constant) == len(inputs) or checked.im in constant:
        raise InputError(f"The input {listed(constant)} has one value in every run. Name an input that varies.")
    if constant := constant + [name for name, labels in checked.categories.items() if len(labels) == 1]:
        warn(f"The input {listed(constant)} has one value in every run, so the emulator knows nothing of its effect.")
    for column in (*inputs, *edps):
        if not np.isfinite(column.scale):
            raise InputError(
                f"Column {column.name!r} has values as large as {max(column.high, -column.low):g}. Rescale it."
            )
    for column, values in zip(inputs, checked.x.T, strict=True):
        rare = len(values) >= 20 and (values <= 0).sum() <= max(1, len(values) // 100)
        if column.low <= 0 and rare and column.name in checked.frame.columns:
            warn(
                f"{where(checked.frame, int(values.argmin()))}: the input {column.name!r} is {column.low:g}, though "
                "it is positive nearly everywhere, so it is not modelled in logarithms. Correct the value if it is a "
                "mistake."
            )
    for column, values in zip(edps, checked.y.T, strict=True):
        sizes = np.nan_to_num(np.abs(values), posinf=0)
        if column.log and sizes.max() > 1e6 * np.median(sizes[sizes > 0]):
            raise InputError(
                f"{where(checked.frame, int(sizes.argmax()))}: the EDP {column.name!r} is {sizes.max():g}, over a "
                "million times its median, as in a diverged analysis. Mark it with --collapse or --collapse_limit."
            )
