"""Choosing the hybrid emulator's oscillators, given its runs."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.hybrid._background import Background
from torchseis.emulators.hybrid._calibration import Calibration, log_responses
from torchseis.emulators.hybrid._design import Points
from torchseis.emulators.hybrid._evidence import evidence
from torchseis.emulators.hybrid._motion import PERIODS, Motion
from torchseis.emulators.hybrid._oscillators import Oscillators
from torchseis.emulators.hybrid._prior import Prior, sobol_normals
from torchseis.emulators.hybrid._targets import Targets
from torchseis.errors import warn
from torchseis.tables import listed
from torchseis.units import acceleration_size

MOST_RUNS = 300  # The most that calibrate the oscillators and the sizes of the correction's terms.
_BANDS = (0.0, 0.08, 0.2, 0.5, 1.2, 3.0)  # Over the first period.
_GIVEN, _FOUND = (0.92, 0.24), (1.0, 0.3)  # The prior median period over the one given or found, and its dispersion.


@lru_cache(maxsize=2000)
def spectral_shape(motion: Motion, period: float) -> np.ndarray:
    """(bands,): the mean ln Sa in each band of period, less ln Sa at the first period."""
    edges = np.clip(np.array(_BANDS) * period, PERIODS[0], None)
    return np.log(motion.sa(np.geomspace(edges[:-1], edges[1:], 12)) / motion.sa(period)).mean(0)


def trends(points: Points) -> Tensor:
    """(runs, terms): what may explain a little of an EDP while the cheap models are compared."""
    return torch.cat(
        [points.im[:, None], points.spectrum, 2 * points.inputs / max(1, points.inputs.shape[1]) ** 0.5], -1
    )


def calibrating_runs(runs: Runs, seed: int) -> Tensor:
    """The positions of at most `MOST_RUNS` runs, with some that did not collapse."""
    order = torch.randperm(len(runs), generator=torch.Generator().manual_seed(seed))
    first = order[~runs.collapsed.cpu()[order]][:10]
    return torch.cat([first, order[~torch.isin(order, first)]])[:MOST_RUNS].sort().values


class Training:
    """The steps that lead from the runs to a posterior over oscillators. All tensors are on the CPU.

    Attributes:
        rows: The runs that are used.
        calibration: The oscillators drawn and their responses, or None without records.
    """

    def __init__(self, runs: Runs, background: Background, storeys: int, refinement: int, seed: int) -> None:
        self.runs = runs.to(torch.device("cpu"))
        self.background = background
        self.rows = calibrating_runs(runs, seed)
        self.prior = Prior(storeys, 1.0, _FOUND[1], 1.0, 1.2, runs.models_collapse, background.pushover, refinement)
        self.calibration: Calibration | None = None
        if background.motions:
            assert self.runs.motions is not None
            record, scale = self.runs.motions[self.rows].T
            motions = [background.motions[position] for position in record.long().tolist()]
            self.calibration = Calibration(motions, scale, scale.log()[:, None], seed)

    def period(self) -> float:
        """The first period: the one given, or else the one that the runs point to."""
        if self.calibration is None or self.background.period is not None:
            return self.background.period or 1.0
        limited = [edp for edp, column in enumerate(self.runs.schema.outputs) if np.isfinite(column.limit)]
        targets = Targets.of(self.runs, limited).subset(self.rows)
        return self.calibration.search_period(targets, self.prior, self.background.im_period)

    def governing(self, period: float) -> list[int]:
        """The EDPs whose size decides collapse: those with a limit, or else those that behave as drifts."""
        columns = self.runs.schema.outputs
        if limited := [edp for edp, column in enumerate(columns) if np.isfinite(column.limit)]:
            return limited
        if not self.runs.models_collapse:
            return []
        logged = [edp for edp, column in enumerate(columns) if column.log]
        drifts = [
            e for e in logged if not (acceleration_size(columns[e].unit) or re.search("(?i)acc|pfa", columns[e].name))
        ]
        if self.calibration is not None and len(drifts) > 1:
            targets = Targets.of(self.runs, []).subset(self.rows)
            bank = self._prior(period, targets).oscillators(sobol_normals(128, self.calibration.seed))
            responses = log_responses(bank, self.calibration.motions, self.calibration.scales)
            fits = [evidence(responses, targets, edp, self.calibration.trends).logsumexp(0) for edp in drifts]
            count = 1 + bank.storeys
            drifts = [
                e for e, fit in zip(drifts, fits, strict=True) if fit[:count].max() > fit[count:].max() - 2
            ] or drifts
        if not drifts:
            warn(
                f"No EDP is a drift, so a collapse is taken as {listed([columns[e].name for e in logged])} passing a "
                "limit, which may be far from true. Add a drift or a displacement to the outputs."
            )
        return drifts or logged

    def stages(self, period: float, targets: Targets, points: Points, trials: int) -> Iterator[Stage]:
        """Draw `trials` oscillators in four rounds."""
        assert self.calibration is not None
        self.calibration.trends = trends(points)[self.rows].cpu()
        self.prior = self._prior(period, targets.subset(self.rows))
        counts = [trials - 3 * (trials // 5), *[trials // 5] * 3]
        yield from self.calibration.stages(self.prior, targets.subset(self.rows), counts)

    def oscillators(self, positions: Tensor) -> Oscillators:
        """Those at these positions among all that were drawn."""
        assert self.calibration is not None
        return self.prior.oscillators(self.calibration.normals[positions])

    def _prior(self, period: float, targets: Targets) -> Prior:
        assert self.calibration is not None
        factor, dispersion = _FOUND if self.background.period is None else _GIVEN
        limited = targets.capacity is not None and targets.capacity.seen
        return replace(
            self.prior,
            period=factor * period,
            period_dispersion=dispersion,
            strength=float(self.calibration.strength(np.array([period]), targets)[0]),
            strength_dispersion=0.8 if limited else 1.2,
        )
