"""Intensity measures and other features of a record, asked for by name."""

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from torchseis.errors import InputError
from torchseis.motions._history import History
from torchseis.motions._record import Array, Record, as_records
from torchseis.motions._spectrum import MAX_PERIODS, check_periods, response_spectrum

_AVERAGED_PERIODS = 100
_NP_EXPONENT = 0.4
_FORMS = (
    "pga, pgv, pgd, cav, arias, arias_mean, arias_median, t_mean, t_median, t_45, d5_75, d5_95, sa_1.0, "
    "sa_1.0_2pct (2% damping), sa_avg_1.0, sa_ratio_1.0, i_np_1.0, and kim_wang for a set of 109"
)


@dataclass(frozen=True)
class _Feature:
    """`value` takes a record's history and its Sa at `periods`; scaling the record by s scales it by s^`power`."""

    unit: str
    power: int
    value: Callable[[History, Array], float]
    periods: tuple[float, ...] = ()
    damping: float = 0.05


_PLAIN = {
    "pga": _Feature("g", 1, lambda h, _: h.pga),
    "pgv": _Feature("m/s", 1, lambda h, _: np.abs(h.velocity).max()),
    "pgd": _Feature("m", 1, lambda h, _: np.abs(h.displacement).max()),
    "cav": _Feature("m/s", 1, lambda h, _: h.cav),
    "arias": _Feature("m/s", 2, lambda h, _: h.arias[-1]),
    "arias_mean": _Feature("m/s", 2, lambda h, _: h.arias.mean()),
    "arias_median": _Feature("m/s", 2, lambda h, _: h.arias_median),
    "t_mean": _Feature("s", 0, lambda h, _: h.time_of(h.arias.mean())),
    "t_median": _Feature("s", 0, lambda h, _: h.time_of(h.arias_median)),
}

# Kim & Wang (2024), Table 1. The paper gives the range of its 98 periods; they are spaced evenly in the logarithm.
_KIM_WANG = (
    *("pga", "pgv", "pgd"),
    *(f"sa_{period:.4g}" for period in np.geomspace(0.01, 10, 98)),
    *("arias", "arias_mean", "arias_median", "t_mean", "t_median", "d5_75", "d5_95", "t_45"),
)


def compute_features(records: Record | Iterable[Record], names: str | Sequence[str] = "kim_wang") -> dict[str, Array]:
    """Each named feature of every record, as arrays of shape (records,). `feature_units` gives their units.

    Names, with periods T in s:

    - `pga`, `pgv`, `pgd`: peaks, integrating from rest with no baseline correction. `cav`: ∫|a| dt.
    - `arias`: Ia = π/(2g) ∫a² dt. `arias_mean`, `arias_median`: over its cumulative history, and `t_mean`, `t_median`:
      when those are reached. `t_45`: when 45% is reached. `d5_95`: from 5% to 95%. Any percentages will do.
    - `sa_T`: pseudo-acceleration. `sa_avg_T`: its geometric mean at 100 evenly spaced periods from 0.2 T to 3 T, or
      `sa_avg_T1_T2` from T1 to T2. `sa_ratio_T` or `sa_ratio_T_T1_T2`: Sa(T) over that mean.
    - `i_np_T`: Sa(T) Np^0.4, where Np is the mean from T to 2 T over Sa(T), or `i_np_T_TN` from T to TN
      (Minas, Chandler & Rossetto 2018, equations 5 and 6).
    - A spectral name takes another damping than 5% as a suffix: `sa_0.5_2pct`.
    - `kim_wang`: the 109 features of Kim & Wang (2024), Table 1.
    """
    suite, plan = as_records(records), _plan(names)
    table = np.empty((len(plan.features), len(suite)))
    for column, record in enumerate(suite):
        history = History(record)
        if history.pga == 0 and plan.undefined_at_rest:
            raise InputError(
                f"Record {record.name or column + 1!r} is zero throughout, so it has no {plan.undefined_at_rest[0]}. "
                "Leave the record out."
            )
        spectra = {damping: response_spectrum(record, periods, damping)[0] for damping, periods in plan.periods.items()}
        for row, (feature, places) in enumerate(zip(plan.features.values(), plan.places, strict=True)):
            table[row, column] = feature.value(history, spectra[feature.damping][places] if places.size else places)
    return dict(zip(plan.features, table, strict=True))


def feature_units(names: str | Sequence[str] = "kim_wang") -> dict[str, str]:
    """The unit of each feature ("" for none), in the order of `compute_features`. An unknown name is refused."""
    return {name: feature.unit for name, feature in _plan(names).features.items()}


def scale_records(records: Record | Iterable[Record], feature: str, target: ArrayLike) -> list[Record]:
    """Each record, scaled in amplitude so that `feature` equals `target`: one value, or one per record."""
    suite, power = as_records(records), _parse(feature).power
    if power == 0:
        raise InputError(f"Scaling a record does not change {feature}. Scale to an amplitude, such as pga or sa_1.0.")
    try:
        targets = np.broadcast_to(np.asarray(target, dtype=np.float64), (len(suite),))
    except (TypeError, ValueError) as error:
        raise InputError(f"Give the target {feature} as one number, or as {len(suite)}: one per record.") from error
    scaled = []
    for record, present, wanted in zip(suite, compute_features(suite, feature)[feature], targets, strict=True):
        if not (present > 0 and 0 < wanted < np.inf):
            raise InputError(
                f"Record {record.name!r} cannot be scaled from {feature} = {present:g} to {wanted:g}. "
                "Both must be positive."
            )
        scaled.append(record.scaled((wanted / present) ** (1 / power)))
    return scaled


@dataclass(frozen=True)
class _Plan:
    """Features, arranged so that a record needs one spectrum for each damping."""

    features: dict[str, _Feature]

    @cached_property
    def periods(self) -> dict[float, Array]:
        found: dict[float, set[float]] = {}
        for feature in self.features.values():
            found.setdefault(feature.damping, set()).update(feature.periods)
        return {damping: np.array(sorted(periods)) for damping, periods in found.items() if periods}

    @cached_property
    def places(self) -> list[np.ndarray]:
        return [np.searchsorted(self.periods.get(f.damping, []), f.periods) for f in self.features.values()]

    @cached_property
    def undefined_at_rest(self) -> list[str]:
        return [name for name, feature in self.features.items() if feature.power == 0 or len(feature.periods) > 1]


def _plan(names: str | Sequence[str]) -> _Plan:
    return _cached_plan((names,) if isinstance(names, str) else tuple(map(str, names)))


@lru_cache(maxsize=16)
def _cached_plan(names: tuple[str, ...]) -> _Plan:
    if len(names) > MAX_PERIODS:
        raise InputError(f"{len(names):,} features were asked for. Ask for at most {MAX_PERIODS:,} at a time.")
    expanded = [each for name in names for each in (_KIM_WANG if name.lower() == "kim_wang" else [name])]
    return _Plan({name: _parse(name) for name in expanded})


def _parse(name: str) -> _Feature:
    key, number = name.lower(), r"(?:\d+(?:\.\d*)?|\.\d+)"
    if key in _PLAIN:
        return _PLAIN[key]
    if (found := re.fullmatch(rf"t_({number})", key)) and 0 < (share := float(found[1]) / 100) <= 1:
        return _Feature("s", 0, lambda h, _: h.time_of(share * h.arias[-1]))
    if (found := re.fullmatch(rf"d({number})_({number})", key)) and float(found[1]) < float(found[2]) <= 100:
        first, last = float(found[1]) / 100, float(found[2]) / 100
        return _Feature("s", 0, lambda h, _: h.time_of(last * h.arias[-1]) - h.time_of(first * h.arias[-1]))
    if found := re.fullmatch(rf"(sa|sa_avg|sa_ratio|i_np)((?:_{number})+?)(?:_({number})pct)?", key):
        try:
            return _spectral(found[1], [float(part) for part in found[2].split("_")[1:]], float(found[3] or 5) / 100)
        except InputError as error:
            raise InputError(f"The feature {name!r} cannot be computed. {error}") from None
    close = difflib.get_close_matches(key, [*_PLAIN, "d5_75", "d5_95", "t_45", "kim_wang"], n=1)
    hint = f" Did you mean {close[0]!r}?" if close and close[0] != key else ""
    raise InputError(f"There is no feature {name!r}.{hint} Names have these forms: {_FORMS}.")


def _spectral(kind: str, numbers: list[float], damping: float) -> _Feature:
    if damping >= 1:
        raise InputError("Give a damping below 100pct.")
    period = float(check_periods(numbers)[0])
    match kind, numbers:
        case "sa", [_]:
            return _Feature("g", 1, lambda _, sa: sa[0], (period,), damping)
        case "sa_avg" | "sa_ratio", [_]:
            band = _band(0.2 * period, 3 * period)
        case "i_np", [_]:
            band = _band(period, 2 * period)
        case ("sa_avg" | "i_np", [low, high]) | ("sa_ratio", [_, low, high]):
            band = _band(low, high)
        case _:
            raise InputError(
                "The forms are sa_T, sa_avg_T, sa_avg_T1_T2, sa_ratio_T, sa_ratio_T_T1_T2, i_np_T, i_np_T_TN."
            )
    if kind == "sa_avg":
        return _Feature("g", 1, lambda _, sa: _geometric_mean(sa), band, damping)
    if kind == "sa_ratio":
        return _Feature("", 0, lambda _, sa: sa[0] / _geometric_mean(sa[1:]), (period, *band), damping)
    return _Feature("g", 1, lambda _, sa: sa[0] * (_geometric_mean(sa) / sa[0]) ** _NP_EXPONENT, band, damping)


def _band(low: float, high: float) -> tuple[float, ...]:
    if not low < high:
        raise InputError(f"Its periods run from {low:g} s to {high:g} s. Give the shorter one first.")
    return tuple(check_periods(np.linspace(low, high, _AVERAGED_PERIODS)).tolist())


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))
