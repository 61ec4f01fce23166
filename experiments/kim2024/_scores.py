"""Predictions for held-out runs, and their scores (Kim & Wang 2024, equation 14 and figures 9 and 15)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from experiments.kim2024._cases import Case
from torchseis.errors import ExtrapolationWarning

_RESAMPLES = 500


@dataclass(frozen=True)
class HeldOut:
    """For the test runs that did not collapse: (runs, EDPs) arrays, 90% intervals, and draws of the EDPs together."""

    true: np.ndarray
    mean: np.ndarray
    bounds: np.ndarray
    draws: np.ndarray
    chosen: pd.Series


def held_out(case: Case, model: Any) -> HeldOut:
    table, edps = case.table[case.table.collapsed == 0], case.example.edps
    parts, chosen = [], []
    group = "record" if "record" in table and table.record.duplicated().any() else None
    columns = [*case.inputs, *edps, *([group] if group else [])]
    for seed, split in enumerate(case.splits):
        train, test = (table.loc[rows.intersection(table.index), columns] for rows in split)
        fitted = torchseis.fit(train, case.inputs, edps, model, group=group, folds=0, progress=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)  # Of 117 inputs, one is often outside its range.
            demand = fitted.predict(test[case.inputs])
        draws, bounds = demand.sample((400,), seed=seed).numpy(), demand.quantile([0.05, 0.95]).numpy()
        parts.append((test[edps].to_numpy(), draws.mean(0), bounds, draws[:20].reshape(-1, len(edps))))
        chosen.append({"training_runs": len(train), **getattr(fitted, "selected", {})})
    return HeldOut(*(np.concatenate(each) for each in zip(*parts, strict=True)), pd.DataFrame(chosen).mean())


def relative_errors(true: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """For each EDP, their equation 14."""
    return ((mean - true) ** 2).mean(0) / true.var(0)


def scores(found: HeldOut) -> dict[str, float]:
    """Means over the EDPs. Standard errors come from resampling the test runs."""
    resamples = np.random.default_rng(0).integers(len(found.true), size=(_RESAMPLES, len(found.true)))
    result = {}
    for name, scale in (("relative_mse", np.asarray), ("relative_mse_of_logs", np.log)):
        true, mean = scale(found.true), scale(found.mean)
        result[name] = relative_errors(true, mean).mean()
        result[f"{name}_se"] = np.std([relative_errors(true[rows], mean[rows]).mean() for rows in resamples])
    gaps = (np.corrcoef(found.draws.T) - np.corrcoef(found.true.T))[np.triu_indices(found.true.shape[1], 1)]
    inside = (found.bounds[:, 0] <= found.true) & (found.true <= found.bounds[:, 1])
    return result | {"coverage_90": inside.mean(), "correlation_error": np.sqrt(np.mean(gaps**2))}
