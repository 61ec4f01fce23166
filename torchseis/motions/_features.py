"""Intensity measures and other features of records and pairs, asked for by name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from torchseis.errors import InputError
from torchseis.motions._feature_names import REGISTERED, Feature, expand, parse
from torchseis.motions._history import History
from torchseis.motions._pair import RecordPair, as_motions
from torchseis.motions._record import Array, Record
from torchseis.motions._rotated import ANGLES, rotated_peak, rotated_spectrum
from torchseis.motions._spectrum import MAX_PERIODS, response_spectrum
from torchseis.units import split_component

_PERCENTILES = {"rotd50": 50, "rotd100": 100}


def compute_features(
    records: Record | RecordPair | Iterable[Record | RecordPair], names: str | Sequence[str] = "kim_wang"
) -> dict[str, Array]:
    """Compute intensity measures and other features of records or pairs, by name.

    These are the names, with periods T in s:

    - `pga` (g), `pgv` (m/s) and `pgd` (m) are peaks, integrated from rest with no baseline correction. `cav` (m/s) is
      ∫|a| dt.
    - `arias` (m/s) is Ia = π/(2g) ∫a² dt. `arias_mean` and `arias_median` are taken over its cumulative history, and
      `t_mean` and `t_median` (s) are when those are reached.
    - `t_45` (s) is when 45% of Ia is reached, and `d5_95` (s) is the time from 5% to 95%. Any percentages will do.
    - `sa_T` (g) is the pseudo-spectral acceleration, and `sd_T` (m) the spectral displacement.
    - `sa_avg_T` (g) is the geometric mean of Sa at 100 evenly spaced periods from 0.2 T to 3 T, and `sa_avg_T1_T2` that
      from T1 to T2. `sa_ratio_T` and `sa_ratio_T_T1_T2` are Sa(T) over that mean.
    - `i_np_T` (g) is Sa(T) Np^0.4, where Np is the mean from T to 2 T over Sa(T). `i_np_T_TN` takes the mean from T to
      TN (Minas, Chandler & Rossetto 2018, equations 5 and 6).
    - `kim_wang` is the set of 109 features of Kim & Wang (2024), Table 1.
    - Any name that `register_feature` has added.

    Damping is 5%, unless a spectral name ends in another, as in `sa_0.5_2pct`. For a pair, each name ends in how the
    components are combined: `_rotd50` or `_rotd100` (the median or the largest over all directions), `_geomean` (the
    geometric mean of the two), or `_h1` or `_h2` (one alone).

    Args:
        records: One record or pair, or several.
        names: One name or several.

    Returns:
        A dict from each feature's name to its values, shape (records,). `feature_units` gives their units.

    Example:
        >>> import numpy as np
        >>> from torchseis import motions
        >>> record = motions.Record(0.3 * 9.80665 * np.sin(2 * np.pi * np.arange(0, 20, 0.01)), dt=0.01, name="sine")
        >>> features = motions.compute_features([record, record.scaled(2)], ["pga", "d5_95"])
        >>> features["pga"].round(2), features["d5_95"].round()
        (array([0.3, 0.6]), array([18., 18.]))
    """
    suite = as_motions(records)
    plan = _plan(names)
    table = np.empty((len(plan.features), len(suite)))
    for column, motion in enumerate(suite):
        label = repr(motion.name or column + 1)
        plan.require_fit(motion, label)
        table[:, column] = plan.of_pair(motion, label) if isinstance(motion, RecordPair) else plan.of(motion, label)
    return dict(zip(plan.features, table, strict=True))


def feature_units(names: str | Sequence[str] = "kim_wang") -> dict[str, str]:
    """The units in which `compute_features` gives some features.

    Args:
        names: One name or several, as in `compute_features`. An unknown name is refused.

    Returns:
        A dict from each feature's name to its unit, or "" if it has none, in the order of `compute_features`.
    """
    return {name: feature.unit for name, feature in _plan(names).features.items()}


def feature_powers(names: str | Sequence[str] = "kim_wang") -> dict[str, float | None]:
    """For each feature, the p such that scaling a record by s multiplies it by s^p; None if there is no such rule."""
    return {name: feature.power for name, feature in _plan(names).features.items()}


def require_component(names: str | Sequence[str], motion: Record | RecordPair) -> None:
    """Refuse the features of a pair for a single record, and the other way round, without computing any."""
    _plan(names).require_fit(motion, repr(motion.name))


@dataclass(frozen=True)
class _Plan:
    """Features, arranged so that a record needs one spectrum for each damping."""

    features: dict[str, Feature]

    def require_fit(self, motion: Record | RecordPair, label: str) -> None:
        paired = isinstance(motion, RecordPair)
        for component in self._components:
            if paired == (component is not None):
                continue
            name = next(iter(self._components[component].features))
            if paired:
                raise InputError(
                    f"Record {label} is a pair, so the feature {name!r} must say how its components are combined. "
                    f"Write {split_component(name)[0]}_rotd50, or end it in _rotd100, _geomean, _h1 or _h2."
                )
            raise InputError(
                f"The feature {name!r} needs two horizontal components, but record {label} has one. Read the records "
                "as pairs: --pairs, `pairs: true` in a study's motions, or read_pairs."
            )

    def of(self, record: Record, label: str) -> list[float]:
        """The features of one component."""
        self._require_motion(record, label)
        spectra = {damping: response_spectrum(record, each, damping)[0] for damping, each in self._periods.items()}
        history = History(record)
        return [feature.value(history, sa) for feature, sa in self._with_spectra(spectra).values()]

    def of_pair(self, pair: RecordPair, label: str) -> list[float]:
        found: dict[str, float] = {}
        for component, plan in self._components.items():
            if component in _PERCENTILES:
                found |= plan._rotated(pair, _PERCENTILES[component], label)
                continue
            sides = ("h1", "h2") if component == "geomean" else (str(component),)
            values = np.array([plan.of(getattr(pair, side), f"{label} ({side})") for side in sides])
            if len(sides) == 2 and (values < 0).any():
                name = list(plan.features)[int(values.min(0).argmin())]
                raise InputError(f"Record {label} has no {name}, since a component's is negative. Use _h1 and _h2.")
            found.update(zip(plan.features, values.prod(0) ** (1 / len(sides)), strict=True))
        return [found[name] for name in self.features]

    def _rotated(self, pair: RecordPair, percentile: float, label: str) -> dict[str, float]:
        """A spectral feature is of the rotated spectrum. Any other is a percentile of its values in all directions."""
        self._require_motion(pair, label)
        spectra = {
            damping: rotated_spectrum(pair, each, damping, percentile)[0] for damping, each in self._periods.items()
        }
        h1, h2 = History(pair.h1), History(pair.h2)
        found = {}
        for name, (feature, sa) in self._with_spectra(spectra).items():
            if feature.periods:
                found[name] = feature.value(h1, sa)
            elif feature.series is not None:
                found[name] = rotated_peak(feature.series(h1), feature.series(h2), percentile)
        if others := {name: feature for name, feature in self.features.items() if name not in found}:
            plan = _Plan(others)
            values = [plan.of(pair.rotated(angle), f"{label} (at {angle:g}°)") for angle in ANGLES]
            found.update(zip(others, np.percentile(values, percentile, axis=0), strict=True))
        return found

    def _require_motion(self, motion: Record | RecordPair, label: str) -> None:
        if self._undefined_at_rest and motion.peak == 0:
            raise InputError(
                f"Record {label} is zero throughout, so it has no {self._undefined_at_rest[0]}. Leave the record out."
            )

    def _with_spectra(self, spectra: dict[float, Array]) -> dict[str, tuple[Feature, Array]]:
        """Each feature, with Sa at its own periods."""
        return {
            name: (feature, spectra[feature.damping][places] if places.size else places)
            for (name, feature), places in zip(self.features.items(), self._places, strict=True)
        }

    @cached_property
    def _components(self) -> "dict[str | None, _Plan]":
        groups: dict[str | None, dict[str, Feature]] = {}
        for name, feature in self.features.items():
            groups.setdefault(feature.component, {})[name] = feature
        return {component: _Plan(features) for component, features in groups.items()}

    @cached_property
    def _periods(self) -> dict[float, Array]:
        found: dict[float, set[float]] = {}
        for feature in self.features.values():
            found.setdefault(feature.damping, set()).update(feature.periods)
        return {damping: np.array(sorted(periods)) for damping, periods in found.items() if periods}

    @cached_property
    def _places(self) -> list[np.ndarray]:
        return [np.searchsorted(self._periods.get(f.damping, []), f.periods) for f in self.features.values()]

    @cached_property
    def _undefined_at_rest(self) -> list[str]:
        return [name for name, feature in self.features.items() if feature.power == 0 or len(feature.periods) > 1]


def _plan(names: str | Sequence[str]) -> _Plan:
    wanted = (names,) if isinstance(names, str) else tuple(map(str, names))
    return _cached_plan(wanted, tuple(REGISTERED.values()))


@lru_cache(maxsize=16)
def _cached_plan(names: tuple[str, ...], _registered: tuple[Feature, ...]) -> _Plan:
    """`_registered` is part of the key, since a name may be registered anew."""
    if len(names) > MAX_PERIODS:
        raise InputError(f"{len(names):,} features were asked for. Ask for at most {MAX_PERIODS:,} at a time.")
    return _Plan({each: parse(each) for name in names for each in expand(name)})
