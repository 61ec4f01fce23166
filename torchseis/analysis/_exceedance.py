"""The exceedance curve of an EDP under the distribution of the scenario and the structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torchseis.analysis import _options
from torchseis.analysis._curves import band, curves, failed_ranges
from torchseis.analysis._dispersions import Dispersions, with_dispersions
from torchseis.analysis._failed import range_columns, warn_of_range
from torchseis.analysis._fragility import Thresholds, describe
from torchseis.analysis._options import NOTABLE_SHARE, Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.analysis._states import ByState, LimitStates
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning, warn

EXCEEDANCE_SAMPLES = 1 << 15
THRESHOLDS = 40


@dataclass(frozen=True, eq=False, repr=False)
class ExceedanceCurve(ByState):
    """What `exceedance_curve` returns.

    Attributes:
        probability: (thresholds,), that one earthquake makes the EDP exceed each. A collapse exceeds them all.
        epistemic: Whether `probability` includes the emulator's own uncertainty.
        band: (2, thresholds), its central credible band, or None without paths.
        credibility: The probability that the band holds.
        outside: (thresholds,), the share of the probability that comes from inputs beyond the training range.
        description: What was fixed and averaged, and which uncertainty is included, in words.
        failed_range: (2, thresholds), `probability` with the failed runs as missing, and as collapses; or None.
    """

    probability: Array
    epistemic: bool
    band: Array | None
    credibility: float
    outside: Array
    description: str
    failed_range: Array | None = None

    def __repr__(self) -> str:
        return f"ExceedanceCurve({self.limit_states.name!r}, at {len(self.probability)} thresholds)"

    def table(self) -> pd.DataFrame:
        """One row for each threshold."""
        more = {"share_outside_training": self.outside, "epistemic": int(self.epistemic)}
        more |= range_columns("probability", self.failed_range)
        return self.limit_states.table({}, _options.with_band("probability", self.probability, self.band) | more)


def exceedance_curve(
    model: Emulator,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    *,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int = EXCEEDANCE_SAMPLES,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
) -> ExceedanceCurve:
    """P(EDP > c) = E[P(EDP > c | X)] over all the inputs X: Yi & Taflanidis (2024), equation 9.

    With `motions`, inputs that are parameters of that motion model are drawn from its predictive equations, given the
    scenario in `priors` (their equations 4 and 5); `fixed` may then name the scenario's variables too. By default there
    are 40 thresholds over the training range. The other arguments are those of `fragility`.
    """
    model = _options.trained(model)
    averaging = averaging_for(model, [], fixed, priors, population, motions, samples, seed, records_at_large)
    states = [LimitStates.parse(model, edp, thresholds, THRESHOLDS)]
    states = with_dispersions(model, states, capacity_dispersion, capacity_correlation)
    return exceedance_curves(model, states, averaging, credibility, epistemic, paths)[0]


def exceedance_curves(
    model: Emulator,
    families: Sequence[LimitStates],
    averaging: Averaging,
    credibility: float = 0.9,
    epistemic: bool = True,
    paths: int | None = None,
    progress: bool = False,
) -> list[ExceedanceCurve]:
    """As `exceedance_curve`, for several families of limit states in one pass."""
    credibility, epistemic, paths = _options.uncertainty(model, credibility, epistemic, paths)
    sample = averaging.sample(np.empty((1, 0)))
    found = curves(model, families, sample, epistemic=epistemic, paths=paths, seed=averaging.seed, progress=progress)
    ranges = failed_ranges(model, families, sample, found, epistemic, averaging.seed)
    results = [
        ExceedanceCurve(
            probability=curve.mean[:, 0],
            epistemic=epistemic,
            band=None if curve.paths is None else band(curve.paths[..., 0], credibility),
            credibility=credibility,
            outside=(curve.outside / curve.mean.clip(1e-300))[:, 0].clip(0, 1),
            description=describe(averaging, epistemic, families=families),
            failed_range=None if ends is None else ends[..., 0],
            limit_states=states,
        )
        for states, curve, ends in zip(families, found, ranges, strict=True)
    ]
    warn_of_range("probability", [(result.labels, result.failed_range) for result in results])
    shares = [(p, s, label) for r in results for p, s, label in zip(r.probability, r.outside, r.labels, strict=True)]
    if notable := [entry for entry in shares if entry[1] > NOTABLE_SHARE]:
        probability, share, label = max(notable)
        warn(
            f"{share:.0%} of the probability of {label} ({probability:.2g}) comes from inputs beyond the training range"
            + f", and over {NOTABLE_SHARE:.0%} of that of {len(notable) - 1} rarer states" * (len(notable) > 1)
            + ". Add runs there.",
            ExtrapolationWarning,
        )
    return results
