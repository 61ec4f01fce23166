"""Turning the points that a user asks about into a checked tensor."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis.errors import InputError
from torchseis.schema import Schema
from torchseis.tables._columns import as_table, find_column, numeric_columns, where


def as_points(points: Any, schema: Schema) -> Tensor:
    """(points, inputs) in float64, from a table, a mapping by name or an array. Tensors keep their gradients."""
    names, frame = schema.input_names, None
    if isinstance(points, pd.DataFrame | str | os.PathLike):
        frame = as_table(points)
        values = torch.tensor(numeric_columns(frame, table_columns(frame, schema)))
    elif isinstance(points, Mapping | pd.Series):
        values = _from_mapping(points, schema)
    else:
        values = _numbers(points, "The points")
        if values.ndim < 2 and len(names) in (1, values.numel()):
            values = values.reshape(-1, len(names))
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise InputError(
            f"The points have shape {tuple(values.shape)}. Give one or more rows with the {len(names)} inputs in "
            f"this order: {', '.join(names)}; or a DataFrame or dict by name."
        )
    logged = torch.tensor([column.log for column in schema.inputs], device=values.device)
    wrong = ~values.isfinite() | (logged & (values <= 0))
    if wrong.any():
        row, column = wrong.nonzero()[0].tolist()
        need = "finite and above zero, since it is modelled in logarithms" if logged[column] else "finite"
        place = f"Point {row}" if frame is None else where(frame, row)
        raise InputError(f"{place}: input {names[column]!r} is {float(values[row, column]):g}. It must be {need}.")
    return values


def table_columns(frame: pd.DataFrame, schema: Schema, outputs: bool = False) -> list[str]:
    """The frame's names for the schema's inputs or EDPs, refusing any that it gives in another unit."""
    columns = schema.outputs if outputs else schema.inputs
    found = [find_column(frame, column.name) for column in columns]
    for column, name in zip(columns, found, strict=True):
        unit = frame.attrs.get("units", {}).get(name)
        if unit and column.unit and unit != column.unit:
            raise InputError(
                f"Column {name!r} is in {unit}, but the emulator was trained with it in {column.unit}. Convert it."
            )
    return found


def _from_mapping(points: Any, schema: Schema) -> Tensor:
    keys = pd.DataFrame(columns=list(points.keys()))
    columns = [_numbers(points[key], f"Input {key!r}") for key in table_columns(keys, schema)]
    if any(column.ndim > 1 for column in columns) or len({column.numel() for column in columns} - {1}) > 1:
        shapes = ", ".join(f"{name} {tuple(c.shape)}" for name, c in zip(schema.input_names, columns, strict=True))
        raise InputError(f"The inputs have shapes {shapes}. Give each one number, or one for every point.")
    return torch.stack(torch.broadcast_tensors(*map(torch.atleast_1d, columns)), -1)


def _numbers(values: Any, what: str) -> Tensor:
    if isinstance(values, Tensor):
        return values.double()
    try:
        return torch.from_numpy(np.array(values, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numeric: {error}.") from error
