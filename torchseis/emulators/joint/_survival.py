"""The outcomes that the collapse model learns from."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchseis.data import Capacities
from torchseis.emulators._incremental import scaling_slopes
from torchseis.emulators._runs import Runs
from torchseis.emulators.joint._severity import Severity

_LEAST_LEVELS = 24
_MOST_LEVELS = 64
_MOST_LEFT = 0.2


@dataclass(frozen=True)
class Survival:
    """Whether the structure collapsed at some encoded points.

    Attributes:
        z: (outcomes, inputs).
        collapsed: (outcomes,) booleans.
        rows: (outcomes,), the training run that each comes from.
        runs: The training runs.
        weight: The weight of each, where an independent run has 1.
    """

    z: Tensor
    collapsed: Tensor
    rows: Tensor
    runs: Runs
    weight: float = 1.0

    @classmethod
    def of(cls, runs: Runs) -> "Survival":
        """The runs as they are, unless they are an incremental dynamic analysis."""
        z = runs.schema.encode(runs.inputs)
        im = runs.schema.im_position
        ida = runs.capacities(z[:, im].cpu().numpy().round(9), runs.collapsed.cpu().numpy())
        completed = None if ida is None else _complete(runs, z, im, ida)
        return completed or cls(z, runs.collapsed, torch.arange(len(z), device=z.device), runs)

    def subset(self, kept: Tensor) -> "Survival":
        return replace(self, z=self.z[kept], collapsed=self.collapsed[kept], rows=self.rows[kept])

    @property
    def im(self) -> int:
        """The position of the IM among the inputs."""
        return self.runs.schema.im_position

    def severity(self) -> Severity:
        """From the demands of the runs that these outcomes come from, and of the others in their groups."""
        runs = self.runs
        known = torch.isin(runs.standing_groups, runs.groups[self.rows])
        edps = [edp for edp, column in enumerate(runs.schema.outputs) if column.zero is None]
        if not edps:  # The size of an EDP that is often zero is used only if there is no other.
            edps = [0]
            known = known & (runs.outputs[runs.fitted, 0] > 0)
        schema = replace(runs.schema, outputs=tuple(runs.schema.outputs[edp] for edp in edps))
        return Severity.of(runs.z[known], runs.y[known][:, edps], schema)


def _complete(runs: Runs, z: Tensor, im: int, ida: Capacities) -> Survival | None:
    """The outcome of every record at the same levels. None if a record's other inputs change other than by scaling.

    An IDA stops each record at its first collapse, so the share of collapsed rows at a level is far below the share
    of records that collapse by then. A record's outcomes at all levels repeat one fact, its capacity, and are weighted
    to carry that information and no more: a probit grid of spacing Δ standard deviations holds 1.8/Δ times as much.
    That standard deviation is the probit's own: of the capacity, given the record's other inputs.
    """
    scaled = scaling_slopes(z, torch.tensor(ida.record, device=z.device), im)
    levels = np.unique(ida.levels)
    capacity = ida.capacity[np.isfinite(ida.capacity)]
    if scaled is None or scaled[1].max() > _MOST_LEFT:
        return None
    last = z[torch.tensor(ida.failed[ida.failed >= 0], device=z.device)]
    spread = _unexplained(capacity, (last - last[:, im, None] * scaled[0]).cpu().numpy()) + 1e-9
    if len(levels) > _LEAST_LEVELS:
        reach = 4 * capacity.std() + 1e-3
        low = max(levels[0], capacity.min() - reach)
        high = min(levels[-1], capacity.max() + reach)
        # A coarser grid than a third of the spread rounds the capacities enough to move the curve.
        levels = np.linspace(low, high, int(np.clip(3 * (high - low) / spread, _LEAST_LEVELS, _MOST_LEVELS)))
    failed, known = ida.outcomes(levels)
    if not failed[known].any():
        return None
    level, record = known.nonzero()
    rows = torch.tensor(np.maximum(ida.stood, ida.failed)[record], device=z.device)
    points = z[rows] + (z.new_tensor(levels[level]) - z[rows, im])[:, None] * scaled[0]
    weight = min(1.0, float(np.diff(levels).mean() / (1.8 * spread)))
    return Survival(points, torch.tensor(failed[known], device=z.device), rows, runs, weight)


def _unexplained(capacity: np.ndarray, inputs: np.ndarray) -> float:
    """The leave-one-out error of a linear regression of the capacities on the inputs, or their spread if less."""
    left, sizes, _ = np.linalg.svd(np.column_stack([np.ones(len(inputs)), inputs]), full_matrices=False)
    basis = left[:, sizes > 1e-6 * sizes[0]]
    if basis.shape[1] == 1 or 4 * basis.shape[1] > len(capacity):
        return float(capacity.std())
    errors = (capacity - basis @ (basis.T @ capacity)) / (1 - np.square(basis).sum(-1)).clip(1e-6)
    return float(min(capacity.std(), np.sqrt(np.square(errors).mean())))
