"""How well an emulator's records cover a site's target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchseis.analysis._options import NOTABLE_SHARE, Array
from torchseis.errors import ExtrapolationWarning, warn
from torchseis.hazard import Target

LEAST_RECORDS = 10
LARGEST_GAP = 0.25
_UNDECIDED = 0.01
_ROUNDING = 1.02


@dataclass(frozen=True, eq=False, repr=False)
class TargetCoverage:
    """How well the records can be weighted to match a site's target, at each level of the IM.

    It is the `coverage` of a result that was computed with a `target`. For the hybrid emulator the records are its
    suite, and the result is the average with these weights. For any other they are the training records, and the
    weights show how many of them resemble the site's motions.

    Attributes:
        target: The target for the features that were matched, in the emulator's units.
        levels: The values of the IM, shape (levels,).
        records: The number of records.
        effective_records: 1/Σw² for the records' weights w, shape (levels,). An average of that many records with equal
            weights would be as precise.
        gap: The distance of the weighted mean from the target's mean, in the target's standard deviations, shape
            (levels,).
        weighted: The weighted mean and standard deviation of the features' logarithms, shape (2, levels, features).
        extent: The least and the greatest logarithm among the records, shape (2, levels, features).
    """

    target: Target
    levels: Array
    records: int
    effective_records: Array
    gap: Array
    weighted: Array
    extent: Array

    def __repr__(self) -> str:
        return f"TargetCoverage({self._counts(np.ones(len(self.levels), bool))})"

    @property
    def covered(self) -> NDArray[np.bool_]:
        """True at each level that has at least 10 effective records and a gap of at most 0.25."""
        return (self.effective_records >= LEAST_RECORDS - 1e-6) & (self.gap <= LARGEST_GAP)

    @property
    def beyond_target(self) -> NDArray[np.bool_]:
        """True at each level outside the target's range. Such a level uses the target's nearest end."""
        return (self.levels * _ROUNDING < self.target.levels[0]) | (self.levels > self.target.levels[-1] * _ROUNDING)

    @property
    def description(self) -> str:
        """How many records effectively count, in a sentence."""
        return f"For this site, {self._counts(np.ones(len(self.levels), bool))} effectively count."

    def table(self) -> pd.DataFrame:
        """One row for each level, with the IM, `effective_records`, `target_covered` and `beyond_target`."""
        return pd.DataFrame({self.target.im: self.levels, **self.columns()})

    def columns(self) -> dict[str, NDArray[np.generic]]:
        """What a result's table says of each level."""
        flags = {"target_covered": self.covered.astype(int), "beyond_target": self.beyond_target.astype(int)}
        return {"effective_records": self.effective_records, **flags}

    def shares(self, parts: Array) -> tuple[Array, Array]:
        """The shares of a sum over the levels that come from levels that are not covered, and from beyond the target.

        `parts` (..., levels) is what the step from each level to the next adds, and last what lies beyond them all.
        """
        steps = (np.append((flag[:-1] * 1.0 + flag[1:]) / 2, flag[-1]) for flag in (~self.covered, self.beyond_target))
        return (shares := [parts @ step / parts.sum(-1).clip(1e-300) for step in steps])[0], shares[1]

    def warn(self, parts: Array, what: str | Sequence[str]) -> None:
        """Warn if over 20% of such a sum comes from either. `what` names the sum, or each of several."""
        parts = np.atleast_2d(parts)
        names = [what] * len(parts) if isinstance(what, str) else what
        for shares, fault in zip(self.shares(parts), (self._uncovered(~self.covered), self._beyond()), strict=True):
            if shares.max() > NOTABLE_SHARE:
                _warn(f"{shares.max():.0%} of {names[int(shares.argmax())]} comes from levels {fault}")

    def faults(self, probability: Array | None = None) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The levels that are not covered, and those beyond the target.

        A level beyond it is passed over if every curve of `probability` (curves, levels) is within 0.01 of 0 or 1.
        """
        undecided = True if probability is None else (np.abs(probability - 0.5) < 0.5 - _UNDECIDED).any(0)
        return ~self.covered & (undecided | ~self.beyond_target), self.beyond_target & undecided

    def cautions(self, probability: Array | None = None) -> list[str]:
        """The `faults`, in sentences."""
        uncovered, beyond = self.faults(probability)
        found = zip((uncovered, beyond), (self._uncovered(uncovered), self._beyond()), strict=True)
        return [f"{self._which(levels)} {fault}" for levels, fault in found if levels.any()]

    def warn_of_levels(self, probability: Array | None = None) -> None:
        """Warn of the levels that are not covered, and of those beyond the target.

        Args:
            probability: Curves of shape (curves, levels). A level beyond the target gives no warning if every curve is
                within 0.01 of 0 or 1 there.
        """
        for caution in self.cautions(probability):
            _warn(caution)

    def _which(self, chosen: NDArray[np.bool_]) -> str:
        if len(self.levels) == 1:
            return f"{self.target.im} = {self.levels[0]:.3g} is a level"
        return f"The result has {chosen.sum()} of its {len(self.levels)} levels"

    def _counts(self, chosen: NDArray[np.bool_]) -> str:
        low, high = (f"{end(self.effective_records[chosen]):,.0f}" for end in (np.min, np.max))
        return f"{low if low == high else f'{low} to {high}'} of the {self.records:,} records"

    def _uncovered(self, chosen: NDArray[np.bool_]) -> str:
        if not chosen.any():
            return ""
        worst = int(np.flatnonzero(chosen)[self.effective_records[chosen].argmin()])
        site = self.target.at(self.levels[worst])
        (low, high) = self.extent[:, worst]
        index = int((np.maximum(low - site.mean, site.mean - high) / site.std.clip(0.03)).argmax())
        return (
            f"where the records do not cover {self.target.label}: {self._counts(chosen)} effectively count there. At "
            f"{self.target.im} = {self.levels[worst]:.3g}, the site's {self.target.features[index]} has the median "
            f"{np.exp(site.mean[index]):.3g}, and the records range from {np.exp(low[index]):.3g} to "
            f"{np.exp(high[index]):.3g}. Add records like the site's, which `torchseis select` finds."
        )

    def _beyond(self) -> str:
        low, high = self.target.levels[[0, -1]]
        return (
            f"beyond {self.target.label}, which covers {self.target.im} from {low:.3g} to {high:.3g}. They take the "
            "spectral shape and duration of its nearest level. Add levels to the target, and check its unit."
        )


def _warn(message: str) -> None:
    warn(message, ExtrapolationWarning)
