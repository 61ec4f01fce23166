"""Predictions as a table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchseis.analysis._cautions import far_above, remote
from torchseis.analysis._failed import range_columns
from torchseis.distributions import Demand
from torchseis.errors import warn


def with_failed_range(table: pd.DataFrame, missing: pd.DataFrame, collapse: pd.DataFrame) -> pd.DataFrame:
    """The predictions, with the probabilities that follow if failed runs count as missing and as collapses."""
    columns: dict[str, Any] = {}
    for name in collapse.attrs["probabilities"]:
        columns |= range_columns(name, np.stack([missing.get(name, 0 * collapse[name]), collapse[name]]))
    return table.assign(**columns)


def prediction_table(demands: Sequence[Demand], levels: Sequence[float], thresholds: Sequence[float]) -> pd.DataFrame:
    """One row per point: each EDP's quantiles, scatter and exceedance probabilities, collapse and extrapolation.

    Its `attrs` hold the columns' `units`, and the names of those that are `probabilities` of exceedance or collapse.
    """
    parts = []
    units = {}
    probabilities: list[str] = []
    edps = demands[0].columns
    for value in thresholds:  # Each serves every EDP, so it is a slip only if it suits none.
        if math.isfinite(value) and all(value < column.low or far_above(column, value) for column in edps):
            warn(remote(edps[0], value))
    for demand in demands:
        quantiles = demand.quantile(levels)
        columns = {}
        exceedances = {threshold: demand.exceedance(threshold) for threshold in thresholds}
        for edp, column in enumerate(demand.columns):
            for index, level in enumerate(levels):
                name = f"{column.name} q{100 * level:.10g}"
                columns[name], units[name] = quantiles[:, index, edp], column.unit
            columns[f"{column.name} aleatory_std"] = demand.aleatory_std[:, edp]
            if column.zero is not None:
                columns[f"{column.name} zero_probability"] = demand.zero_probability[:, edp]
            if demand.prediction.uncertainty is not None:
                columns[f"{column.name} epistemic_std"] = demand.epistemic_std[:, edp]
            exceeded = {f"P({column.name} > {limit:.10g})": p[:, edp] for limit, p in exceedances.items()}
            columns |= exceeded
            probabilities += exceeded
        if demand.collapse_probit is not None:
            columns["collapse_probability"] = demand.collapse_probability
            probabilities.append("collapse_probability")
        columns["extrapolated"] = demand.extrapolated.int()
        parts.append(pd.DataFrame({name: values.cpu().numpy() for name, values in columns.items()}))
    table = pd.concat(parts, ignore_index=True)
    table.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    table.attrs["probabilities"] = list(dict.fromkeys(probabilities))
    return table
