"""Statistics of the runs and of their held-out predictions, which the verdict and the plots share."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from torchseis.analysis._cautions import increments
from torchseis.analysis._options import Array
from torchseis.analysis._scores import INTERVAL
from torchseis.emulators import Emulator

Mask = NDArray[np.bool_]
_MOST_POINTS = 200
_DRAWS = 20_000


@dataclass(frozen=True)
class Share:
    """A fraction of the runs, and the interval that its sampling error gives it."""

    value: float
    low: float
    high: float

    def miss(self, expected: float) -> float:
        """How far `expected` lies outside the interval."""
        return max(self.low - expected, expected - self.high, 0.0)


def share(hits: Mask, groups: NDArray[np.int64], alpha: float = 0.05) -> Share:
    """The mean of `hits` (runs, EDPs), with Clopper & Pearson's 1 − `alpha` interval at an effective sample size.

    The EDPs of a run and the runs of a group are not independent, so the size is p(1 − p) over the variance that the
    groups' totals show. It lies between the number of groups and the number of entries.
    """
    mean = float(hits.mean())
    index = np.unique(groups, return_inverse=True)[1]
    totals = np.bincount(index, (hits - mean).reshape(len(hits), -1).sum(-1)) / hits.size
    variance = float(totals @ totals)
    size = np.clip(mean * (1 - mean) / variance, len(totals), hits.size) if variance > 0 else len(totals)
    low = betaincinv(size * mean, size * (1 - mean) + 1, alpha / 2) if mean > 0 else 0.0
    high = betaincinv(size * mean + 1, size * (1 - mean), 1 - alpha / 2) if mean < 1 else 1.0
    return Share(mean, float(low), float(high))


def held_out(model: Emulator, field: str, of: str = "model") -> Array:
    """(runs without collapse, EDPs): the held-out "mean", "scatter" or "rank" of the emulator, or of "cloud"."""
    assert model.validation is not None
    return model.validation["outcomes"][of][field].numpy()


def covered(model: Emulator, of: str = "model", level: float = INTERVAL) -> Mask:
    """(runs without collapse, EDPs): whether each lies in its held-out central interval."""
    return np.abs(held_out(model, "rank", of) - 0.5) <= level / 2


def fitted_runs(model: Emulator, im: int) -> tuple[Array, Array, NDArray[np.int64]]:
    """The IM, the EDPs and the group of each run that the demands were fitted to."""
    runs = model.runs.to(torch.device("cpu"))
    return runs.inputs[runs.fitted, im].numpy(), runs.outputs[runs.fitted].numpy(), runs.standing_groups.numpy()


def incremental(model: Emulator) -> bool:
    """Whether the table is an IDA whose rows at a level are no sample of its records."""
    return increments(model, model.schema.input_index(model.schema.im)) is not None


def bins(values: Array, count: int) -> list[Mask]:
    """Up to `count` parts of about equal size, in rising order, that keep equal values together."""
    distinct, sizes = np.unique(values, return_counts=True)
    middles = (sizes.cumsum() - sizes / 2) / len(values)
    labels = (count * middles).astype(int)[np.searchsorted(distinct, values)]
    return [labels == label for label in np.unique(labels)]


def featured(model: Emulator, most: int, among: list[int] | None = None) -> list[int]:
    """The EDPs that get a panel: all of them, or else the one with the lowest Q² and some spread through the list."""
    edps = list(range(len(model.schema.outputs))) if among is None else among
    if len(edps) <= most:
        return edps
    places = np.linspace(0, len(edps) - 1, most).round().astype(int)
    if model.validation:
        scores = model.metrics["model"]["edps"]
        names = model.schema.output_names
        worst = np.argmin([scores[names[edp]]["q2"] for edp in edps])
        places[np.abs(places - worst).argmin()] = worst
    return [edps[place] for place in places]


@torch.no_grad()
def predicted_correlation(model: Emulator, rows: Mask | None = None) -> Array:
    """(EDPs, EDPs): the correlation of the EDPs' normal scores given the inputs, averaged over some of the runs."""
    runs = model.runs
    count = len(model.schema.outputs)
    points = runs.points[runs.fitted][slice(None) if rows is None else torch.from_numpy(rows)]
    most = max(1, min(_MOST_POINTS, 10_000_000 // count**2))
    points = points[torch.randperm(len(points), generator=torch.Generator().manual_seed(0))[:most]]
    demand = model(points)
    if demand.prediction.joint is not None:
        draws = demand.joint.sample(torch.Size([_DRAWS // len(points)]), torch.Generator().manual_seed(0))
        return _correlation(demand.marginal.to_normal(draws).flatten(0, 1).cpu().numpy())
    if demand.copula_correlation is None:
        return np.eye(count)
    return demand.copula_correlation(slice(None)).reshape(-1, count, count).mean(0).cpu().numpy()


def observed_correlation(model: Emulator) -> Array:
    """(EDPs, EDPs): the same, of the held-out runs."""
    return _correlation(ndtri(held_out(model, "rank")))


def _correlation(scores: Array) -> Array:
    centred = scores.clip(-5, 5) - scores.clip(-5, 5).mean(0)
    unit = centred / np.linalg.norm(centred, axis=0).clip(1e-12)
    return unit.T @ unit
