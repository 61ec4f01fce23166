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
    """The result of `exceedance_curve`.

    Attributes:
        probability: The probability that the EDP exceeds each threshold in one earthquake, shape (thresholds,). A
            collapse exceeds them all.
        epistemic: Whether `probability` includes the emulator's own uncertainty.
        band: The lower and upper ends of its credible band, shape (2, thresholds). None without posterior paths.
        credibility: The probability that the band contains the true value.
        outside: The share of each probability that comes from inputs beyond the training range, shape (thresholds,).
        description: What was fixed and averaged, and which uncertainty is included, in words.
        failed_range: `probability` with the failed runs counted as missing and as collapses, shape (2, thresholds).
            None if no run failed, or if you chose how they count.
        limit_states: The limit states. The properties `labels` and `thresholds` give them in words and as numbers.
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
        """One row for each threshold.

        The columns are `limit_state`, `edp`, `threshold`, `probability`, the band's `low` and `high`,
        `share_outside_training` and `epistemic`. A `failed_range` adds two more.
        """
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
    """The probability that an EDP exceeds each threshold in one earthquake, averaged over all the inputs.

    It is P(EDP > c) = E[P(EDP > c | X)] for the inputs X, which is equation 9 of Yi & Taflanidis (2024). Without priors
    or a population, the average is over the training runs. That is meaningful only if they are a random sample of the
    earthquakes and structures, so stripes and incremental dynamic analyses give a warning.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        edp: The name of an EDP, which can be left out if there is only one. Several names give a system, which fails
            when any of them exceeds its threshold. `*` and `?` are wildcards.
        thresholds: In the EDP's unit, or a mapping from each EDP to its own. By default, 40 over the range of the runs.
        capacity_dispersion, capacity_correlation: Uncertain capacities, as in `fragility`.
        fixed: Values at which to hold inputs, by name. With `motions`, it may name the scenario's variables too.
        priors, population: The distribution of the inputs, the IM included, as in `fragility`.
        motions: A motion model or its name. Inputs that are its parameters are drawn from its predictive equations,
            given the scenario in `priors` (equations 4 and 5 of the paper).
        credibility, epistemic, paths, records_at_large: How the emulator's uncertainty is reported, as in `fragility`.
        samples: The most points that are averaged. Raise it for probabilities below 0.001.
        seed: Seeds the samples and the posterior paths.

    Returns:
        An `ExceedanceCurve`, with the probability and its credible band at each threshold.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> priors = {"sa": {"distribution": "lognormal", "median": 0.5, "cov": 0.5}}
        >>> curve = torchseis.analysis.exceedance_curve(model, "drift", [0.01, 0.02], priors=priors, samples=1024)
        >>> curve.probability.round(1)
        array([0.5, 0.1])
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
