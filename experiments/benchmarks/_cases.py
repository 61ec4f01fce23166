"""The frozen benchmark cases, which lie beside the checkout with their own scoring code."""

import importlib.util
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from torchseis.errors import ExtrapolationWarning

SHARED = Path(os.environ.get("TORCHSEIS_SHARED", Path(__file__).parents[3] / "shared"))
SPLITS = {"bouc_wen": 5, "frame12": 3, "collapse": 5, "spectra": 3}


@cache
def score() -> ModuleType:
    """The benchmarks' `score.py`."""
    path = SHARED / "benchmarks" / "score.py"
    spec = importlib.util.spec_from_file_location("score", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise SystemExit(f"The benchmark data are not in {SHARED}. Set TORCHSEIS_SHARED to their folder.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@dataclass(frozen=True)
class Split:
    """Training rows, and reference runs (points, runs, EDPs) at `points`; NaN is a collapse."""

    train: pd.DataFrame
    inputs: list[str]
    outputs: list[str]
    collapse: str | None
    points: pd.DataFrame
    reference: np.ndarray

    def fit(self, model: Any, **options: Any) -> Any:
        import torchseis

        return torchseis.fit(self.train, self.inputs, self.outputs, model, self.collapse, progress=False, **options)

    def scores(self, model: Any) -> dict[str, float]:
        """Every score that the case defines, for a trained emulator. W2 is multiplied by 1000."""
        import torch

        from torchseis.analysis._scores import reference_scores

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            demand = model.predict(self.points)
        low, high = demand.quantile([0.05, 0.95]).numpy().transpose(1, 0, 2)[:, :, None]
        inside = (self.reference >= low) & (self.reference <= high)
        found = {"coverage": float(inside.sum() / np.isfinite(self.reference).sum())}
        if self.reference.shape[1] == 1:
            error = (demand.median.numpy() - self.reference[:, 0]) ** 2
            return found | {"relative_mse": float(np.mean(error.mean(0) / self.reference[:, 0].var(0)))}
        if len(self.outputs) == 1:
            probability = demand.exceedance(0.04)[:, 0].numpy()
            found["fragility_error"] = score().fragility_error(probability, self.reference[..., 0], 0.04)
        else:
            draws = demand.sample((2000,), seed=0).numpy().transpose(1, 0, 2)
            found["correlation_error"] = score().correlation_error(draws, self.reference)
        if self.collapse is None:
            found["w2"] = 1000 * score().wasserstein(demand.quantile(score().LEVELS).numpy(), self.reference)
            found["kl"] = float(reference_scores(demand, torch.tensor(self.reference))["kl"].mean())
        return found


def split(case: str, size: int, index: int) -> Split:
    """Split `index` of a case: rows index · size to (index + 1) · size of its pool."""
    folder, scoring = SHARED / "benchmarks" / case, score()
    if case == "spectra":
        train = pd.read_csv(folder / "pool.csv").iloc[index * size : (index + 1) * size]
        test = pd.read_csv(folder / "test.csv")
        points, reference = test.iloc[:, :-6], test.iloc[:, -6:].to_numpy()[:, None]
    else:
        train, points, reference = scoring.load(folder, size, index)
    outputs = [name for name in train.columns if name not in points.columns and name != "collapsed"]
    return Split(train, list(points.columns), outputs, "collapsed" if case == "collapse" else None, points, reference)


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result of `work()`, and the seconds that it took by the clock and on the processor."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - wall, time.process_time() - cpu
