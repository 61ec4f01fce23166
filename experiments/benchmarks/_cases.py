"""The simulated cases, split into training and reference runs; and the measuring of time and memory."""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks._limits import UnavailableError
from experiments.benchmarks._scores import PROBABILITIES, correlation_error, fragility_error, w2
from experiments.benchmarks._simulated import CASES, simulated_folder
from torchseis.errors import ExtrapolationWarning

SPLITS = {"bouc_wen": 5, "frame12": 3, "collapse": 5, "spectra": 3}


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
        """Every score that the case defines, for a trained emulator."""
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
            found["fragility_error"] = fragility_error(probability, self.reference, 0.04)
        else:
            draws = demand.sample((2000,), seed=0).numpy().transpose(1, 0, 2)
            found["correlation_error"] = correlation_error(draws, self.reference)
        if self.collapse is None:
            found["w2"] = w2(demand.quantile(PROBABILITIES).numpy(), self.reference)
            found["kl"] = float(reference_scores(demand, torch.tensor(self.reference))["kl"].mean())
        return found


def split(case: str, size: int, index: int) -> Split:
    """Split `index` of a case: rows index · size to (index + 1) · size of its pool."""
    folder = simulated_folder(case)
    train = pd.read_csv(folder / "pool.csv").iloc[index * size : (index + 1) * size]
    if case == "spectra":
        test = pd.read_csv(folder / "test.csv")
        points, reference = test.iloc[:, :-6], test.iloc[:, -6:].to_numpy()[:, None]
    else:
        points = pd.read_csv(folder / "validation.csv")
        reference = np.load(folder / "replications.npy").astype(float)
    outputs = [name for name in train.columns if name not in points.columns and name != "collapsed"]
    return Split(train, list(points.columns), outputs, "collapsed" if case == "collapse" else None, points, reference)


def whole(case: str) -> Split:
    """With all of the pool as its training rows."""
    return split(case, CASES[case].pool, 0)


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result of `work()`, and the seconds that it took by the clock and on the processor."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def peak_gb() -> float:
    """The most memory that this process has held so far."""
    if sys.platform == "win32":
        raise UnavailableError("This measures memory in a way that needs Linux or macOS.")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
