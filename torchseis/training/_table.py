"""From a user's table to checked training runs and their schema."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis._files import PathLike
from torchseis.emulators._incremental import equal_but_for, scaled_records
from torchseis.emulators._points import as_points
from torchseis.emulators._runs import Runs
from torchseis.errors import InputError, TorchseisWarning
from torchseis.priors import Priors
from torchseis.schema import Column, Schema
from torchseis.tables._capacities import Capacities, group_codes
from torchseis.tables._columns import collapse_flags, find_column, find_columns, listed, numeric_columns, where

MAX_INPUTS, MAX_OUTPUTS, _LEAST_RUNS = 1000, 500, 3
Limits = float | Mapping[str, float] | None
StatedPriors = Priors | Mapping[str, Any] | PathLike | None


def read_runs(
    frame: pd.DataFrame,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    collapse: str | None = None,
    collapse_limit: Limits = None,
    group: str | None = None,
    im: str | None = None,
    linear: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    censored: bool = False,
) -> Runs:
    """The arguments are those of `torchseis.fit`.

    `censored` says that the emulator takes a collapse for a demand beyond a limit, and so needs no collapsed run.
    """
    inputs, outputs, linear = (find_columns(frame, names) for names in (inputs, outputs, linear))
    collapse, group, im = (None if name is None else find_column(frame, name) for name in (collapse, group, im))
    _check_roles(inputs, outputs, collapse, im)
    given = collapse_limit if isinstance(collapse_limit, Mapping) else {}
    limits = {column: limit for name, limit in given.items() for column in find_columns(frame, name)}
    if collapse_limit is not None and not isinstance(collapse_limit, Mapping):
        limits = dict.fromkeys(outputs, collapse_limit)
    limits = {name: _limit(name, limit) for name, limit in limits.items()}
    unit = dict(frame.attrs.get("units", {})) | {
        column: str(text) for name, text in (units or {}).items() for column in find_columns(frame, name)
    }

    x = torch.tensor(numeric_columns(frame, inputs))
    y = read_outputs(frame, outputs, [name not in linear for name in outputs], collapse, limits)
    standing = y[y.isfinite().all(-1)]
    if collapse_limit is not None and not isinstance(collapse_limit, Mapping):
        _check_shared_limit(frame, outputs, unit, collapse_limit)
    if limits and collapse is None and len(standing) == len(y) and not censored:
        _warn("No run reached the collapse limit, so collapse is not modelled: the demand's own tail stands for it.")
        limits = {}
    if len(standing) < _LEAST_RUNS:
        more = ", or fit the collapse fragility alone with `torchseis probit`" if len(standing) < len(y) else ""
        raise InputError(
            f"The table has {len(standing)} runs{' without collapse' * bool(more)}, and a distribution of demands "
            f"needs at least {_LEAST_RUNS}. Add runs{more}."
        )
    sources = tuple(
        Column._describe(name, unit.get(name, ""), name not in linear and bool((x[:, i] > 0).all()), x[:, i])
        for i, name in enumerate(inputs)
    )
    edps = tuple(
        Column._describe(name, unit.get(name, ""), name not in linear, standing[:, i], limits.get(name, np.inf))
        for i, name in enumerate(outputs)
    )
    _check_spread(frame, sources, edps, x, y, im)
    runs = Runs(Schema(sources, edps, im or inputs[0], collapse, limits, group), x, y, _groups(frame, group))
    if runs.models_collapse and not runs.collapsed.any() and not censored:
        _warn(
            "No run collapsed, so the collapse probability is one small number everywhere: it cannot rise with the IM."
        )
    runs = runs if im else replace(runs, schema=replace(runs.schema, im=_strongest_input(runs)))
    return runs if group else _with_records_found(runs)


def read_outputs(
    frame: pd.DataFrame, names: Sequence[str], log: Sequence[bool], collapse: str | None, limits: Mapping[str, float]
) -> Tensor:
    """(runs, EDPs), with +inf throughout each run that is flagged as a collapse or reaches a limit."""
    collapsed = np.zeros(len(frame), bool) if collapse is None else collapse_flags(frame, collapse)
    unchecked = numeric_columns(frame, list(limits), rows=np.zeros(len(frame), bool))
    collapsed = collapsed | (unchecked >= np.array(list(limits.values()))).any(-1)
    remedy = "If the run collapsed, flag it in a 0/1 column and name that with --collapse."
    values = numeric_columns(frame, names, rows=~collapsed, remedy=remedy)
    values[collapsed] = np.inf
    for row, index in np.argwhere((values <= 0) & np.array(log))[:1]:
        raise InputError(
            f"{where(frame, row)}: the EDP {names[index]!r} is {values[row, index]:g}, which has no logarithm. Correct "
            f"it; or, if it can be zero or negative or is a logarithm already, model it as it is with --linear."
        )
    return torch.tensor(values)


def with_population(runs: Runs, priors: StatedPriors, population: Any) -> Runs:
    """The runs, with what is known of the distribution that their inputs are to be averaged over."""
    if priors is not None and not isinstance(priors, Priors):
        priors = Priors(priors) if isinstance(priors, Mapping) else Priors.from_yaml(priors)
    if priors is not None and not set(priors.names) & set(runs.schema.input_names):
        raise InputError(
            f"The priors ({listed(priors.names)}) name none of the inputs ({listed(runs.schema.input_names)})."
        )
    points = None if population is None else as_points(population, runs.schema).detach()
    return replace(runs, priors=None if priors is None else priors.to_dict(), population=points)


def _limit(name: str, limit: Any) -> float:
    if isinstance(limit, bool | str) or not np.isfinite(limit):
        raise InputError(f"The collapse limit of {name!r} is {limit!r}, but must be a finite number.")
    return float(limit)


def _check_shared_limit(frame: pd.DataFrame, edps: list[str], units: Mapping[str, str], limit: float) -> None:
    """One number cannot be the limit of both drifts and accelerations."""
    mostly_above = (numeric_columns(frame, edps, rows=np.zeros(len(frame), bool)) >= limit).mean(0) > 0.5
    if len({units[name] for name in edps if units.get(name)}) > 1 or 0 < mostly_above.sum() < len(edps):
        raise InputError(
            f"The collapse limit {limit:g} would apply to every EDP ({listed(edps)}), but they differ in unit or "
            f"size. Name those that it is for, as in --collapse_limit '{edps[int(mostly_above.argmin())]}={limit:g}'."
        )


def _check_roles(inputs: list[str], outputs: list[str], collapse: str | None, im: str | None) -> None:
    for option, names, most in (("inputs", inputs, MAX_INPUTS), ("outputs", outputs, MAX_OUTPUTS)):
        if not 0 < len(names) <= most:
            raise InputError(f"{len(names)} columns are named as {option}. Name from 1 to {most} with --{option}.")
    if both := [name for name in [*outputs, collapse] if name in inputs] + [collapse] * (collapse in outputs):
        raise InputError(f"{listed(both)} cannot be more than one of an input, an EDP and the collapse flag.")
    if im is not None and im not in inputs:
        raise InputError(f"The intensity measure {im!r} is not one of the inputs ({listed(inputs)}). Add it to them.")


def _check_spread(
    frame: pd.DataFrame, inputs: Sequence[Column], edps: Sequence[Column], x: Tensor, y: Tensor, im: str | None
) -> None:
    """Refuse or report columns that never vary, and values that look like a diverged analysis or a slip."""
    if flat := [column.name for column in edps if column.constant]:
        raise InputError(f"The EDP {listed(flat)} has one value in every run. Leave it out of the outputs.")
    constant = [column.name for column in inputs if column.constant]
    if len(constant) == len(inputs) or im in constant:
        raise InputError(f"The input {listed(constant)} has one value in every run. Name an input that varies.")
    if constant:
        _warn(f"The input {listed(constant)} has one value in every run, so the emulator knows nothing of its effect.")
    for column in (*inputs, *edps):
        if not np.isfinite(column.scale):
            raise InputError(
                f"Column {column.name!r} has values as large as {max(column.high, -column.low):g}. Rescale it."
            )
    for column, values in zip(inputs, x.T, strict=True):
        if column.low <= 0 and len(values) >= 20 and int((values <= 0).sum()) <= max(1, len(values) // 100):
            _warn(
                f"{where(frame, int(values.argmin()))}: the input {column.name!r} is {column.low:g}, though it is "
                "positive nearly everywhere, so it is not modelled in logarithms. Correct the value if it is a slip."
            )
    for column, values in zip(edps, y.T, strict=True):
        sizes = values.abs().nan_to_num(posinf=0)
        if column.log and sizes.max() > 1e6 * values[values.isfinite()].median():
            raise InputError(
                f"{where(frame, int(sizes.argmax()))}: the EDP {column.name!r} is {float(sizes.max()):g}, over a "
                "million times its median, as in a diverged analysis. Mark it with --collapse or --collapse_limit."
            )


def _groups(frame: pd.DataFrame, group: str | None) -> Tensor:
    if group is None:
        return torch.arange(len(frame))
    codes = group_codes(frame, group)
    if (count := codes.max() + 1) < 3:
        raise InputError(f"The group column {group!r} has {count} distinct values. Validation needs 3 or more.")
    return torch.tensor(codes, dtype=torch.int64)


def _with_records_found(runs: Runs) -> Runs:
    """Group the rows that differ only in the IM, if that is how the table is made: each is one record, scaled."""
    z, im = runs.schema._encode(runs.inputs), runs.schema._im_position
    if (record := scaled_records(z, im)) is not None:
        _warn(
            f"The rows fall into {int(record.max()) + 1} sets that differ only in {runs.schema.im!r}, as the records "
            "of an incremental dynamic analysis do, so each set is treated as one record. To choose otherwise, name "
            "--group."
        )
        return replace(runs, groups=record)
    if runs.collapsed.any():  # Too few records for that, or none with inputs of its own, may still end as an IDA's do.
        find = partial(Capacities.find, z[:, im].numpy().round(9), runs.collapsed.numpy())
        if ida := find(None) or find(equal_but_for(z, im).numpy()):
            _warn(
                f"The rows look like an incremental dynamic analysis of {len(ida.failed)} records, each scaled in "
                f"{runs.schema.im!r} until it collapses. If so, name the record's column with --group. Without it, "
                "scores and bands are too hopeful, and the probability of collapse can be too low."
            )
    return runs


def _strongest_input(runs: Runs) -> str:
    """The input that correlates most strongly with the EDPs."""
    z = runs.z - runs.z.mean(0)
    strength = ((z.mT @ runs.y).square().sum(-1) / z.square().sum(0).clamp_min(1e-12)).round(decimals=6)
    return runs.schema.inputs[runs.schema._varying[int(strength.argmax())]].name


def _warn(message: str) -> None:
    warnings.warn(message, TorchseisWarning, stacklevel=2)
