"""A site target: the distribution of a record's other features at each level of the intensity measure (IM)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from torchseis.errors import InputError
from torchseis.hazard._correlations import spectral_correlation
from torchseis.hazard._mixture import Array, NormalMixture, correlation_of
from torchseis.hazard._names import (
    interpolation,
    sa_period,
    same_feature,
    scaling_power,
    spectral_feature,
)
from torchseis.tables import listed
from torchseis.units import parse_measure

_LEAST_PERIODS = 3
_WIDEST_GAP = 2.6
_TYPICAL_DISPERSION = 0.65  # Of ln Sa in a ground-motion model.


@dataclass(frozen=True, eq=False, repr=False)
class Target:
    """The distribution of a record's other features at a site, at each level of the IM.

    `read_target` and `compute_target` return one.

    Attributes:
        im: The IM's name.
        levels: Its values, rising, shape (levels,).
        features: The names of the other features.
        distributions: For each level, the joint distribution of the features' natural logarithms.
        period: The period of the IM in s, if it has one and that is known.
        component: "RotD50", "RotD100", "geometric mean" or "single component", if one of the names says so.
        units: The units of the IM and the features, by name, where they are known.
        source: The file that the target came from, if any.
        notes: How it was read or computed, in sentences.
        assumptions: What had to be assumed, and would change results if it were wrong, in sentences.
    """

    im: str
    levels: Array
    features: tuple[str, ...]
    distributions: tuple[NormalMixture, ...]
    _: KW_ONLY
    period: float | None = None
    component: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    source: str | None = None
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Target({listed(self.features, most=4)}, at {len(self.levels)} levels of {self.im!r})"

    @property
    def label(self) -> str:
        """How messages refer to it, such as "the target site.csv"."""
        return f"the target {self.source}" if self.source else "the target"

    @cached_property
    def spectrum(self) -> dict[str, float]:
        """The period of each feature that is Sa, by name, rising. Empty with under three periods, the IM's included."""
        found = {name: period for name in self.features if (period := sa_period(name))}
        enough = len(found) + self._im_is_sa >= _LEAST_PERIODS
        return dict(sorted(found.items(), key=lambda item: item[1])) if enough else {}

    @cached_property
    def ordinates(self) -> dict[str, float]:
        """The `spectrum`, with the IM in its place if that is Sa."""
        found = self.spectrum | ({self.im: self.period} if self._im_is_sa and self.period else {})
        return dict(sorted(found.items(), key=lambda item: item[1]))

    @cached_property
    def powers(self) -> Array:
        """(features,): p, where scaling a record to s times the IM multiplies the feature by s^p.

        For a name that is not familiar, it is the whole number nearest the slope of the target's own means.
        """
        means = np.array([each.mean for each in self.distributions])
        logs = np.log(self.levels) - np.log(self.levels).mean()
        slopes = (logs @ means / max(logs @ logs, 1e-12)).round().clip(0, 2)
        known = [scaling_power(name) for name in self.features]
        own = scaling_power(self.im) or 1
        return np.array([slope if power is None else power / own for slope, power in zip(slopes, known, strict=True)])

    def at(self, level: float) -> NormalMixture:
        """The distribution of the features at any level of the IM.

        Between the target's levels, its mean and covariance are linear in ln IM. Beyond them, the motions of the
        nearest level are scaled, so that their spectral shape and duration stay as they are.

        Args:
            level: A value of the IM, above zero, in the target's unit.

        Returns:
            The distribution of the natural logarithms of `features`, in that order.
        """
        if not 0 < level < np.inf:
            raise InputError(f"A target has no distribution where {self.im} is {level:g}. Give levels above zero.")
        inside = float(np.clip(level, self.levels[0], self.levels[-1]))
        place = float(np.interp(np.log(inside), np.log(self.levels), np.arange(len(self.levels))))
        below, above = (self.distributions[int(index)] for index in (np.floor(place), np.ceil(place)))
        return below.towards(above, place % 1).shifted(self.powers * np.log(level / inside))

    def gives(self, name: str) -> bool:
        """Whether the name is of a feature of the target, or of one that follows from a spectrum and it has one."""
        return self._position(name) is not None or bool(self.spectrum and spectral_feature(name, self.period))

    def featured(self, most: int) -> list[int]:
        """The positions of a few features to show: those outside the spectrum, then some spread over it."""
        names = [name for name in self.features if name not in self.spectrum][:most]
        room = min(most - len(names), len(self.spectrum))
        spectrum = list(self.spectrum)
        names += [spectrum[int((place + 0.5) * len(spectrum) / room)] for place in range(room)]
        return sorted(self.features.index(name) for name in names)

    def for_features(self, names: Sequence[str]) -> "Target":
        """The target of just these features. Sa, average Sa and SaRatio can follow from the target's spectrum."""
        ordinates = self.ordinates
        known = np.array(list(ordinates.values()))
        every = [*self.features, self.im]
        matrix = np.zeros((len(names), len(every)))
        units = {self.im: self.units.get(self.im)}
        terms = {}
        assumptions = list(self.assumptions)
        for row, name in enumerate(names):
            if (position := self._position(name)) is not None:
                matrix[row, position] = 1
                units[name] = self.units.get(self.features[position])
                continue
            periods, coefficients = terms[row] = self._terms(name, known, assumptions)
            matrix[row, [every.index(each) for each in ordinates]] = coefficients @ interpolation(periods, known)
            units[name] = self.units.get(next(iter(self.spectrum))) if scaling_power(name) else None
        rough = _between_periods(terms, known, len(names)) if terms else 0.0
        distributions = tuple(
            each.transformed(matrix[:, :-1]).shifted(matrix[:, -1] * np.log(level), rough)
            for level, each in zip(self.levels, self.distributions, strict=True)
        )
        return replace(
            self,
            features=tuple(names),
            distributions=distributions,
            units={name: unit for name, unit in units.items() if unit},
            assumptions=tuple(dict.fromkeys(assumptions)),
        )

    def table(self) -> pd.DataFrame:
        """The table that `read_target` reads: a row for each level, or for each scenario at each level."""
        counts = [len(each.weights) for each in self.distributions]
        means = np.concatenate([each.means for each in self.distributions])
        covariances = np.concatenate([each.covariances for each in self.distributions])
        columns = {self.im: self.levels.repeat(counts)}
        if max(counts) > 1:
            columns["weight"] = np.concatenate([each.weights for each in self.distributions])
        for index, name in enumerate(self.features):
            columns[f"mean_ln_{name}"] = means[:, index]
            columns[f"std_ln_{name}"] = np.sqrt(covariances[:, index, index].clip(0))
        correlations = correlation_of(covariances)
        for (i, first), (j, second) in combinations(enumerate(self.features), 2):
            columns[f"corr_{first}_{second}"] = correlations[:, i, j]
        frame = pd.DataFrame(columns)
        frame.attrs["units"] = {name if name == self.im else f"mean_ln_{name}": u for name, u in self.units.items()}
        return frame

    @property
    def _im_is_sa(self) -> bool:
        measure = parse_measure(self.im)
        if self.period is None or spectral_feature(self.im, self.period):
            return self.period is not None and sa_period(self.im) is not None
        return measure is None or measure.kind == "SA"

    def _position(self, name: str) -> int | None:
        return next((i for i, own in enumerate(self.features) if same_feature(own, name, self.period)), None)

    def _terms(self, name: str, known: Array, assumptions: list[str]) -> tuple[Array, Array]:
        """The periods and coefficients of a feature that the spectrum at the `known` periods must give."""
        feature = spectral_feature(name, self.period)
        if feature is None or not self.spectrum:
            raise InputError(f"There is no {name!r} in {self.label}, which has {listed(self.features, most=8)}.")
        periods, coefficients = feature.terms
        low, high = periods.min(), periods.max()
        if low < 0.98 * known[0] or high > 1.02 * known[-1]:
            raise InputError(
                f"{name!r} needs Sa {f'at {low:g}' if low == high else f'from {low:g} to {high:g}'} s, but the "
                f"spectrum of {self.label} runs from {known[0]:g} to {known[-1]:g} s. Add those periods to it."
            )
        if spectral_feature(name) is None:
            assumptions.append(
                f"{name!r} does not give its periods, and is taken as {name}_{self.period:g}, which averages Sa from "
                f"{feature.band[0]:g} to {feature.band[1]:g} s. Put its periods in its name."
            )
        # Below 0.1 s spectra are smooth, and few periods are usual.
        gaps = (known[1:] > _WIDEST_GAP * known[:-1].clip(0.05)) & (known[1:] > 1.02 * low) & (known[:-1] < 0.98 * high)
        for index in np.flatnonzero(gaps)[:1]:
            assumptions.append(
                f"The spectrum of {self.label} has no period between {known[index]:g} and {known[index + 1]:g} s, so "
                "it is taken as a straight line there, in logarithms. Add periods."
            )
        return periods, coefficients


def _between_periods(terms: Mapping[int, tuple[Array, Array]], known: Array, count: int) -> Array:
    """(count, count): the covariance that interpolation misses, since a record's spectrum is jagged between periods."""
    periods = np.unique(np.concatenate([each for each, _ in terms.values()]))
    matrix = np.zeros((count, len(periods)))
    for row, (own, coefficients) in terms.items():
        np.add.at(matrix[row], np.searchsorted(periods, own), coefficients)
    errors = np.hstack([matrix, -matrix @ interpolation(periods, known)])
    values, vectors = np.linalg.eigh(errors @ spectral_correlation(np.append(periods, known)) @ errors.T)
    return _TYPICAL_DISPERSION**2 * (vectors * values.clip(0)) @ vectors.T
