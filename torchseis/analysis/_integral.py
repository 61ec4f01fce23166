"""Integrating curves over a hazard curve, and what to say of the parts that come from beyond the data."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from torchseis.analysis._options import NOTABLE_SHARE, Array
from torchseis.errors import ExtrapolationWarning, TorchseisWarning, warn
from torchseis.hazard import HazardCurve
from torchseis.schema import Column

_STEPS = 32


class HazardIntegral:
    """∫ f(a) |dH(a)| + f(aₙ) H(aₙ), for curves f from 0 to 1 and a hazard curve H, a power law between its points.

    Attributes:
        levels: Where the curves are needed: closest together in the training range, and with its ends among them.
    """

    def __init__(self, hazard: HazardCurve, column: Column) -> None:
        self.hazard = hazard
        self.column = column
        first, last = hazard.levels[[0, -1]]
        ends = np.unique(np.clip([first, column.low, column.high, last], first, last))
        stretches = [
            np.geomspace(low, high, 40 if column.low <= low and high <= column.high else 16)
            for low, high in pairwise(ends)
        ]
        self.levels = np.unique(np.concatenate(stretches))
        fine = np.linspace(np.log(self.levels[:-1]), np.log(self.levels[1:]), _STEPS + 1, axis=-1)
        self._drops = -np.diff(np.exp(np.interp(fine, np.log(hazard.levels), np.log(hazard.rates))))

    def __call__(self, curves: Array) -> Array:
        """From (..., levels) to (...)."""
        rows = curves.reshape(-1, len(self.levels))
        totals = [self.parts(part).sum(-1) for part in np.array_split(rows, 1 + len(rows) // 256)]
        return np.concatenate(totals).reshape(curves.shape[:-1])

    def parts(self, curves: Array) -> Array:
        """What each step between levels adds, and motions beyond the last. Probits are linear in ln IM over a step."""
        scores = ndtri(curves.clip(1e-300, 1 - 1e-16))
        between = scores[:, :-1, None] + np.diff(scores)[..., None] * (np.arange(_STEPS) + 0.5) / _STEPS
        return np.column_stack([(ndtr(between) * self._drops).sum(-1), curves[:, -1] * self.hazard.rates[-1]])

    def shares(self, curves: Array, extrapolated: Array) -> Array:
        """(3, curves): the shares from beyond the training range and from above the hazard curve, and what is missing.

        `extrapolated` is the share of each curve's values that is extrapolated. What is missing below the hazard curve
        is a guess: its first slope, and a curve that stays level, for one unit of ln IM.
        """
        levels = self.hazard.levels
        rates = self.hazard.rates
        parts = self.parts(curves)
        flagged = np.column_stack([np.maximum(extrapolated[:, :-1], extrapolated[:, 1:]), extrapolated[:, -1]])
        slope = np.log(rates[0] / rates[1]) / np.log(levels[1] / levels[0])
        missed = curves[:, 0] * rates[0] * min(slope, 1)
        return np.array([(parts * flagged).sum(-1), parts[:, -1], missed]) / parts.sum(-1).clip(1e-300)

    def warn(self, names: Sequence[str], means: Array, highs: Array, shares: Array) -> None:
        """For integrals with such `names` as "rate of collapse", the upper ends of their intervals, and `shares`."""
        for index in np.flatnonzero(means > 1.001 * highs)[:1]:
            warn(
                f"The mean {names[index]} lies above its credible interval: it comes from the small chance that the "
                "emulator is badly wrong at frequent, weak motions. Add runs at low levels of the IM."
            )
        first, last = self.hazard.levels[[0, -1]]
        trained = f"{self.column.name} {self.column.low:.4g} to {self.column.high:.4g}"
        faults = [
            (f"comes from beyond the training range ({trained}). Add runs there", ExtrapolationWarning),
            (f"comes from above the hazard curve's end ({last:.4g}). Extend the curve", TorchseisWarning),
            (f"may be missing, from below the hazard curve's start ({first:.4g}). Extend it", TorchseisWarning),
        ]
        for values, (fault, kind) in zip(shares, faults, strict=True):
            if count := int((values > NOTABLE_SHARE).sum()):
                worst = f"{values.max():.0%} of the {names[int(values.argmax())]}"
                more = f" The share is over {NOTABLE_SHARE:.0%} for {count - 1} more of the limit states." * (count > 1)
                warn(f"{worst} {fault}.{more}", kind)
