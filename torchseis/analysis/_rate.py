"""The annual rate of reaching a limit state, from a hazard curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from torchseis._config import number
from torchseis._files import PathLike
from torchseis.analysis import _options
from torchseis.analysis._curves import band
from torchseis.analysis._dispersions import Dispersions, with_dispersions
from torchseis.analysis._failed import range_columns, warn_of_range
from torchseis.analysis._fragility import Fragility, Thresholds, fragilities, warn_of_falls
from torchseis.analysis._integral import HazardIntegral
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.analysis._shapes import largest_fall
from torchseis.analysis._states import LimitStates
from torchseis.analysis._vanishing import first_trained, vanishing
from torchseis.emulators import Emulator
from torchseis.hazard import match_hazard, matched_hazard
from torchseis.tables import HazardCurve

RATE_SAMPLES = 512


@dataclass(frozen=True, eq=False, repr=False)
class AnnualRate:
    """The result of `annual_rate`. Its arrays have the shape (thresholds,), unless another is given.

    Attributes:
        rate: The mean annual rate of reaching each limit state.
        interval: Its credible interval, shape (2, thresholds). It takes the hazard as exact. None without posterior
            paths.
        median: The rate's median over the emulator's uncertainty. None without posterior paths.
        years: The time span of `probability`.
        outside: The share of the rate that comes from levels that are flagged as extrapolated.
        beyond: The share from motions above the hazard curve's last level, which are counted at that level.
        below: A rough guess at the share that motions below its first level would add. They are not counted.
        fragility: The curves that were integrated. Its `labels`, `epistemic`, `credibility` and `description` apply
            here too.
        hazard: The hazard curve, in the unit of the emulator's IM.
        contributions: The part of `rate` from each of `fragility.levels` up to the next, and from above the last, shape
            (thresholds, levels).
        failed_range: `rate` with the failed runs counted as missing and as collapses, shape (2, thresholds). None if no
            run failed, or if you chose how they count.
    """

    rate: Array
    interval: Array | None
    median: Array | None
    years: float
    outside: Array
    beyond: Array
    below: Array
    fragility: Fragility
    hazard: HazardCurve
    contributions: Array = field(kw_only=True)
    failed_range: Array | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"AnnualRate({dict(zip(self.fragility.labels, self.rate.tolist(), strict=True))})"

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What disagrees between the hazard curve and the emulator's IM, and what was assumed of them, in sentences."""
        return (*self.hazard.conflicts, *self.hazard.assumptions)

    @property
    def probability(self) -> Array:
        """The probability of reaching each limit state at least once in `years`, 1 − exp(−rate · years)."""
        return -np.expm1(-self.rate * self.years)

    @property
    def probability_interval(self) -> Array | None:
        """The credible interval of `probability`, shape (2, thresholds). None without posterior paths."""
        return None if self.interval is None else -np.expm1(-self.interval * self.years)

    def table(self) -> pd.DataFrame:
        """One row for each limit state.

        The columns are `limit_state`, `edp`, `threshold`, `annual_rate` with its `_low`, `_high` and `_median`,
        `years`, `probability` with its `_low` and `_high`, `share_outside_training`, `share_beyond_hazard`,
        `share_below_hazard` and `epistemic`. A `failed_range` and any `assumptions` add their own.
        """
        columns = _options.with_band("annual_rate", self.rate, self.interval, "annual_rate_")
        columns |= ({} if self.median is None else {"annual_rate_median": self.median}) | {"years": self.years}
        columns |= _options.with_band("probability", self.probability, self.probability_interval, "probability_")
        columns |= {"share_outside_training": self.outside, "share_beyond_hazard": self.beyond}
        columns |= {"share_below_hazard": self.below, "epistemic": int(self.fragility.epistemic)}
        columns |= range_columns("annual_rate", self.failed_range)
        columns |= {"assumptions": " ".join(self.assumptions)} if self.assumptions else {}
        return self.fragility.limit_states.table({}, columns)


def annual_rate(
    model: Emulator,
    hazard: HazardCurve | PathLike,
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    *,
    years: float = 50,
    im_unit: str | None = None,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int = RATE_SAMPLES,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
) -> AnnualRate:
    """The mean annual rate of reaching each limit state at a site, and its probability in a span of years.

    The rate is λ = ∫ Ψ̄(a) |dH(a)| + Ψ̄(aₙ) H(aₙ), for the fragility curve Ψ̄ and a hazard curve H that ends at aₙ. H
    is a power law between its points. Below the training range, Ψ̄ falls at least as fast as a lognormal curve of twice
    its own dispersion.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        hazard: A `HazardCurve`, or a file that `read_hazard` reads. Its levels are converted to the IM's unit where
            both units are known. Whatever has to be assumed gives a warning, and is kept in `assumptions`.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp: The name of an EDP, which can be left out if there is only one. Several names give a system, which fails
            when any of them exceeds its threshold. `*` and `?` are wildcards.
        thresholds: One for each limit state, in the EDP's unit; or a mapping from each EDP to its own. "collapse" or
            `inf` means collapse. By default, the 50th, 75th and 90th percentiles of the EDP in the runs, and collapse
            if any run collapsed.
        years: The time span of the result's `probability`, for Poisson arrivals.
        im_unit: The IM's unit, such as "g", if the training table gave none.
        capacity_dispersion, capacity_correlation, modelling_dispersion: Further uncertainty, as in `fragility`.
        fixed, priors, population, motions, target: What is known of the other inputs, as in `fragility`.
        credibility, epistemic, paths, records_at_large: How the emulator's uncertainty is reported, as in `fragility`.
        samples: The most points of the other inputs that are averaged at each level.
        seed: Seeds the samples and the posterior paths.

    Returns:
        An `AnnualRate`, with the `rate` per year, its credible `interval` and the `probability` of each limit state.

    Warns:
        TorchseisWarning: If over 20% of a rate comes from beyond the training range or the hazard curve.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> hazard = torchseis.hazard.HazardCurve([0.02, 0.1, 0.5, 2, 4], [0.1, 0.01, 5e-4, 1e-5, 8e-7], "sa", unit="g")
        >>> risk = torchseis.analysis.annual_rate(model, hazard, edp="drift", thresholds=[0.01], years=50)
        >>> print(f"{risk.rate[0]:.0e} a year, {risk.probability[0]:.0%} in 50 years")
        6e-04 a year, 3% in 50 years
    """
    model = _options.trained(model)
    index = model.schema.input_index(model.schema.im if im is None else im)
    curve = match_hazard(hazard, model.schema.inputs[index], im_unit)
    averaging = averaging_for(
        model, [index], fixed, priors, population, motions, samples, seed, records_at_large, target
    )
    states = [LimitStates.parse(model, edp, thresholds)]
    states = with_dispersions(model, states, capacity_dispersion, capacity_correlation, modelling_dispersion)
    return annual_rates(model, states, averaging, curve, years, credibility, epistemic, paths)[0]


def annual_rates(
    model: Emulator,
    families: Sequence[LimitStates],
    averaging: Averaging,
    hazard: HazardCurve | PathLike,
    years: float = 50,
    credibility: float = 0.9,
    epistemic: bool = True,
    paths: int | None = None,
    progress: bool = False,
) -> list[AnnualRate]:
    """As `annual_rate`, for several families of limit states in one pass."""
    column = model.schema.inputs[averaging.given[0]]
    years = number(years, "years", positive=True)
    integral = HazardIntegral(matched_hazard(hazard, column), column)
    found = fragilities(model, families, averaging, integral.levels, (), None, credibility, epistemic, paths, progress)
    results = [_integrated(_vanishing(curves), integral, years) for curves in found]
    warn_of_range("annual rate", [(result.fragility.labels, result.failed_range) for result in results])
    names = [f"rate of {label}" for curves in found for label in curves.labels]
    integral.warn(
        names,
        np.concatenate([result.rate for result in results]),
        np.concatenate([result.rate if result.interval is None else result.interval[1] for result in results]),
        np.hstack([[result.outside, result.beyond, result.below] for result in results]),
    )
    if (coverage := found[0].coverage) is not None:
        coverage.warn(np.concatenate([result.contributions for result in results]), [f"the {name}" for name in names])
    warn_of_falls([result.fragility for result in results])
    return results


def _integrated(curves: Fragility, integral: HazardIntegral, years: float) -> AnnualRate:
    parts = integral.parts(curves.probability)
    drawn = None if curves._paths is None else integral(curves._paths)
    outside, beyond, below = integral.shares(curves.probability, curves._outside)
    return AnnualRate(
        rate=parts.sum(-1),
        interval=None if drawn is None else band(drawn, curves.credibility),
        median=None if drawn is None else np.median(drawn, 0),
        years=years,
        outside=outside,
        beyond=beyond,
        below=below,
        fragility=curves,
        hazard=integral.hazard,
        contributions=parts,
        failed_range=None if curves.failed_range is None else integral(curves.failed_range),
    )


def _vanishing(curves: Fragility) -> Fragility:
    """Weak motions are frequent, so the emulator's uncertainty about them must not set the rate."""
    if curves.limit_states.modelling or not first_trained(curves.im, curves.levels):  # Widening has done this.
        return curves
    cap = vanishing(curves.im, curves.levels, curves.probability)

    def capped(values: Any) -> Any:
        return None if values is None else curves.limit_states.ordered(cap(values))

    mean, paths = capped(curves.probability), capped(curves._paths)
    return replace(
        curves,
        probability=mean,
        band=None if paths is None else band(paths, curves.credibility),
        fall=largest_fall(curves.levels, mean),
        failed_range=capped(curves.failed_range),
        _paths=paths,
    )
