"""Fragility curves: the probability of reaching a limit state, given the intensity measure (IM)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from torchseis.analysis import _options, _shapes
from torchseis.analysis._coverage import TargetCoverage
from torchseis.analysis._curves import band, curves, failed_ranges
from torchseis.analysis._dispersions import Dispersions, describe_dispersions, with_dispersions
from torchseis.analysis._failed import range_columns, warn_of_range
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.analysis._states import ByState, LimitStates
from torchseis.analysis._widening import Widening, widened_curves
from torchseis.analysis._work import check_curves
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.schema import Column

NOTABLE_FALL = 0.01
Thresholds = ArrayLike | Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False, repr=False)
class Fragility(ByState):
    """The result of `fragility`. Curves have the shape (thresholds, levels), each in the order that was given.

    Attributes:
        im: The intensity measure (IM), with its `name`, `unit`, and training range from `low` to `high`.
        levels: The values of the IM, shape (levels,).
        probability: The mean curves. A collapse exceeds every threshold.
        epistemic: Whether `probability` and `quantiles` include the emulator's own uncertainty.
        band: The lower and upper ends of the mean curves' credible band, shape (2, thresholds, levels). None without
            posterior paths.
        credibility: The probability that the band contains the true value at a level.
        quantiles: A mapping from γ to curves. Each set of values of the other inputs has its own curve, and these are
            the γ quantiles of those curves.
        bilevel: The same, with the emulator's uncertainty also taken at a quantile. Empty without posterior paths.
        extrapolated: True at the levels where the inputs lie beyond the training range, shape (levels,).
        median: θ of the lognormal curve Φ(ln(IM/θ)/β) that is nearest by least squares, in the IM's unit, shape
            (thresholds,). NaN for a curve that does not rise.
        dispersion: β of that lognormal curve, shape (thresholds,).
        misfit: The largest difference in probability between it and the mean curve, shape (thresholds,).
        fall: The most that each curve drops as the IM rises, shape (thresholds,).
        empirical: The fraction of the training runs that reach each limit state, in stripes or bins of the IM. Its
            columns are `state` (a row of `probability`), `level`, `runs`, `fraction`, and the `low` and `high` ends of
            a 90% confidence interval.
        description: What was fixed and averaged, and which uncertainty is included, in words.
        comparable: Whether the curves are averaged over the training runs, so that `empirical` should agree with them.
        failed_range: The mean curves with the failed runs counted as missing and as collapses, shape (2, thresholds,
            levels). None if no run failed, or if you chose how they count.
        coverage: How well the records cover the site's target at each level. None without a target.
        limit_states: The limit states. The properties `labels` and `thresholds` give them in words and as numbers.
    """

    im: Column
    levels: Array
    probability: Array
    epistemic: bool
    band: Array | None
    credibility: float
    quantiles: dict[float, Array]
    bilevel: dict[float, Array]
    extrapolated: NDArray[np.bool_]
    median: Array
    dispersion: Array
    misfit: Array
    fall: Array
    empirical: pd.DataFrame
    description: str
    _paths: Array | None = field(kw_only=True)
    comparable: bool = field(kw_only=True)
    failed_range: Array | None = field(default=None, kw_only=True)
    coverage: TargetCoverage | None = field(default=None, kw_only=True)
    _beyond: tuple[Column, ...] = field(default=(), kw_only=True)  # The inputs that leave the training range.
    _outside: Array = field(kw_only=True)  # The share of each probability that is extrapolated.

    @property
    def failed_medians(self) -> Array | None:
        """The lognormal medians of the curves in `failed_range`, shape (2, thresholds), or None."""
        if self.failed_range is None:
            return None
        return np.array([[_shapes.fit_lognormal(self.levels, row)[0] for row in end] for end in self.failed_range])

    @property
    def median_extrapolated(self) -> NDArray[np.bool_]:
        """(thresholds,), true where the median lies beyond the runs or the levels, and so rests on part of a curve."""
        known = self.levels[~self.extrapolated]
        low = max(self.im.low, known.min(initial=np.inf))
        high = min(self.im.high, known.max(initial=-np.inf))
        return (self.median < low) | (self.median > high)

    def __repr__(self) -> str:
        return f"Fragility({self.labels}, at {len(self.levels)} levels of {self.im.name!r})"

    def table(self) -> pd.DataFrame:
        """One row for each limit state and level.

        The columns are `limit_state`, `edp`, `threshold`, the IM, `probability`, the band's `low` and `high`,
        `quantile_γ` and `bilevel_γ` for each γ, `extrapolated` and `epistemic`. A `failed_range` and a `coverage` add
        their own.
        """
        columns = _options.with_band("probability", self.probability, self.band)
        columns |= {f"quantile_{level:g}": curve for level, curve in self.quantiles.items()}
        columns |= {f"bilevel_{level:g}": curve for level, curve in self.bilevel.items()}
        columns |= range_columns("probability", self.failed_range)
        columns |= {"extrapolated": self.extrapolated.astype(int), "epistemic": int(self.epistemic)}
        columns |= {} if self.coverage is None else self.coverage.columns()
        return self.limit_states.table({self.im: self.levels}, columns)

    def summary(self) -> pd.DataFrame:
        """One row for each limit state, with its lognormal `median` and `dispersion`, its `misfit` and its `fall`.

        `median_extrapolated` is 1 where the median lies beyond the runs or the levels. Beyond the runs, it also warns.
        """
        columns = {name: getattr(self, name) for name in ("median", "dispersion", "misfit", "fall")}
        columns |= range_columns("median", self.failed_medians)
        for state in np.flatnonzero((self.median < self.im.low) | (self.median > self.im.high)):
            warn(
                f"The median of {self.labels[state]} is {self.median[state]:.3g}, but the runs span {self.im.name} "
                f"only from {self.im.low:.3g} to {self.im.high:.3g}. It is extrapolated from part of the curve. Add "
                "runs near it before you quote it.",
                ExtrapolationWarning,
            )
        return self.limit_states.table({}, columns | {"median_extrapolated": self.median_extrapolated.astype(int)})


def fragility(
    model: Emulator,
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    levels: ArrayLike | None = None,
    *,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    quantiles: Sequence[float] = (0.1, 0.9),
    bilevel: Sequence[float] | None = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int = 1024,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
) -> Fragility:
    """Fragility curves: the probability that an EDP exceeds each threshold, at each level of the IM.

    The mean curve is Ψ̄(a) = E[P(EDP > threshold | IM = a, X) | IM = a], where X are the other inputs. A collapse
    exceeds every threshold. Quantile and bi-level curves are equations 20 and 22 of Gauchy, Feau & Garnier (2023). The
    inner quantile of their Algorithm 1 is taken in closed form, since Ψ rises with the emulator's estimate of the mean.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp: The name of an EDP, which can be left out if there is only one. Several names give a system, which fails
            when any of them exceeds its threshold. `*` and `?` are wildcards.
        thresholds: One for each limit state, in the EDP's unit; or a mapping from each EDP to its own. "collapse" or
            `inf` means collapse. By default, the 50th, 75th and 90th percentiles of the EDP in the runs, and collapse
            if any run collapsed.
        levels: Values of the IM, in its unit. By default, 40 over the training range.
        capacity_dispersion: Makes each threshold the median of a lognormal capacity with this dispersion. Give one
            number, one for each threshold, or a mapping by EDP. It leaves collapse as it is. By default, thresholds are
            exact.
        capacity_correlation: The correlation between the capacities of a system's EDPs, from 0 to 1.
        modelling_dispersion: βm, a dispersion on the IM. Each curve becomes E[Ψ̄(a exp(−βm Z))] for a standard normal
            Z, that of collapse too. Both dispersions change the curve, and are not part of its band.
        fixed: Values at which to hold other inputs, by name. The rest are averaged over, given the IM and these.
        priors: The distribution of the other inputs, as a `Priors`, its mapping, or a YAML file. By default, the priors
            stored with the emulator.
        population: A DataFrame or file with a sample of the inputs, for those that have no priors. By default, the
            stored population, or else the training runs.
        motions: A motion model or its name. Inputs that are its parameters are drawn from its predictive equations,
            given the scenario in the priors.
        quantiles: The probabilities γ of the quantile curves, which show the spread due to the other inputs.
        bilevel: For each γ, the quantile of the emulator's uncertainty in the bi-level curve. By default, γ again.
        credibility: The probability that the band contains the true value, between 0 and 1.
        epistemic: Whether the mean and quantile curves include the emulator's own uncertainty, if it estimates that.
        samples: The most points of the other inputs that are averaged at each level.
        paths: The number of posterior paths (plausible versions of the emulator) that give the band. By default 400, or
            none if the emulator does not estimate its own uncertainty. 0 leaves out the band.
        seed: Seeds the samples and the posterior paths.
        records_at_large: For a hybrid emulator, whose band is otherwise for what running its whole suite would give.
            True treats the suite as a random sample of records, which widens the band.
        target: A site's target, as a `torchseis.hazard.Target`, or a table or file that `read_target` reads. The inputs
            that it gives are drawn from it at each level. A hybrid emulator's records are weighted to match it.

    Returns:
        A `Fragility`. Its `probability` has the shape (thresholds, levels), `table()` gives the curves as a DataFrame,
        and `summary()` gives their lognormal medians and dispersions.

    Warns:
        ExtrapolationWarning: If some levels lie beyond the training range.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> curves = torchseis.fragility(model, im="sa", edp="drift", thresholds=[0.01, 0.02])
        >>> curves.median.round(1)  # in g
        array([0.5, 1. ])
        >>> curves.table().to_csv("fragility.csv", index=False)
    """
    model = _options.trained(model)
    index = model.schema.input_index(model.schema.im if im is None else im)
    averaging = averaging_for(
        model, [index], fixed, priors, population, motions, samples, seed, records_at_large, target
    )
    states = [LimitStates.parse(model, edp, thresholds)]
    states = with_dispersions(model, states, capacity_dispersion, capacity_correlation, modelling_dispersion)
    results = fragilities(model, states, averaging, levels, quantiles, bilevel, credibility, epistemic, paths)
    warn_of(results)
    return results[0]


def fragilities(
    model: Emulator,
    families: Sequence[LimitStates],
    averaging: Averaging,
    levels: Any = None,
    quantiles: Any = (),
    bilevel: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    paths: int | None = None,
    progress: bool = False,
) -> list[Fragility]:
    """As `fragility`, for several families of limit states in one pass, and without warnings."""
    column = model.schema.inputs[averaging.given[0]]
    levels = _options.grid(column, levels, 40)
    credibility, epistemic, paths = _options.uncertainty(model, credibility, epistemic, paths)
    outer = _options.probabilities(quantiles, "quantiles", least=0)
    inner = outer if bilevel is None else _options.probabilities(bilevel, "bilevel", least=0)
    if len(inner) != len(outer):
        raise InputError(f"bilevel has {len(inner)} values and quantiles {len(outer)}. Give one for each quantile.")
    if bilevel is not None and not paths:
        model.latents(0)
        raise InputError("Bi-level curves need the emulator's uncertainty, which paths=0 leaves out. Give more paths.")
    widening = Widening.of(column, levels, families[0].modelling)
    check_curves(families, averaging, len(widening.nodes), paths)
    sample = averaging.sample(widening.nodes[:, None])
    pairs = list(zip(outer, inner, strict=True))
    found = curves(
        model,
        families,
        sample,
        epistemic=epistemic,
        paths=paths,
        quantiles=pairs,
        seed=averaging.seed,
        progress=progress,
    )
    results = []
    ranges = failed_ranges(model, families, sample, found, epistemic, averaging.seed)
    flags = sample.extrapolated.numpy()
    coverage = widening.coverage(sample.coverage)
    for states, curve, failed_range in zip(families, found, ranges, strict=True):
        outside = widening.share(curve.mean, flags)
        if states.modelling:
            curve, failed_range, outside = widened_curves(states, column, widening, curve, failed_range, flags)
        median, dispersion, misfit = np.array([_shapes.fit_lognormal(levels, row) for row in curve.mean]).T
        results.append(
            Fragility(
                im=column,
                levels=levels,
                probability=curve.mean,
                epistemic=epistemic,
                band=None if curve.paths is None else band(curve.paths, credibility),
                credibility=credibility,
                quantiles=dict(zip(outer, curve.quantiles, strict=True)),
                bilevel=dict(zip(outer, curve.bilevel, strict=False)),
                extrapolated=widening.flagged(flags),
                median=median,
                dispersion=dispersion,
                misfit=misfit,
                fall=_shapes.largest_fall(levels, curve.mean),
                empirical=_shapes.binned(model.runs, averaging.given[0], states),
                description=describe(averaging, epistemic, coverage, families),
                limit_states=states,
                _paths=curve.paths,
                comparable=averaging.from_runs,
                failed_range=failed_range,
                coverage=coverage,
                _beyond=sample.beyond,
                _outside=outside,
            )
        )
    return results


def describe(
    averaging: Averaging, epistemic: bool, coverage: TargetCoverage | None = None, families: Sequence[LimitStates] = ()
) -> str:
    included = "and the emulator's own uncertainty" if epistemic else "but not the emulator's own uncertainty"
    counted = "" if coverage is None else f" {coverage.description}"
    further = describe_dispersions(families)
    return f"{averaging.description}{counted} Includes record-to-record scatter {included}. {further}".strip()


def warn_of_extrapolation(flags: NDArray[np.bool_], beyond: Sequence[Column], modelling: float) -> None:
    """Of the levels that are flagged, since the inputs `beyond` leave the training range."""
    if flags.any():
        inputs = " or ".join(f"{c.name} (trained from {c.low:.4g} to {c.high:.4g})" for c in beyond[:4])
        moved = ", once the modelling dispersion is added" * bool(modelling)
        warn(
            f"At {flags.sum()} of {len(flags)} levels, {inputs} lies beyond the training range{moved}. "
            "Those levels are flagged as extrapolated.",
            ExtrapolationWarning,
        )


def warn_of(results: Sequence[Fragility]) -> None:
    """Warn of extrapolation and of curves that fall. The results share their levels."""
    first = results[0]
    warn_of_extrapolation(first.extrapolated, first._beyond, first.limit_states.modelling)
    if first.coverage is not None:
        first.coverage.warn_of_levels(np.concatenate([result.probability for result in results]))
    warn_of_falls(results)
    warn_of_range(f"median {first.im.name}", [(result.labels, result.failed_medians) for result in results])


def warn_of_falls(results: Sequence[Fragility]) -> None:
    falls = [(fall, label) for result in results for fall, label in zip(result.fall, result.labels, strict=True)]
    if notable := sorted(pair for pair in falls if pair[0] > NOTABLE_FALL):
        more = f", and {len(notable) - 1} more by less" if len(notable) > 1 else ""
        warn(
            f"The curve of {notable[-1][1]} falls by {notable[-1][0]:.3f} as {results[0].im.name} rises{more}. "
            "Add runs there, or check the IM. It is given as it is, and made monotone only for export."
        )
