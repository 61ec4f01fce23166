"""Reading a site target from a table of means, standard deviations and correlations."""

import os
import re
from itertools import combinations

import numpy as np
import pandas as pd

from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.hazard._conditional_spectra import from_conditional_spectra, is_conditional_spectra
from torchseis.hazard._correlations import conditional_correlation
from torchseis.hazard._mixture import Array, NormalMixture, covariance_of
from torchseis.hazard._names import (
    plain_name,
    sa_period,
    same_feature,
    scaling_power,
    spectral_feature,
)
from torchseis.hazard._rows import MAX_FEATURES, check_size, positive_column, rows_by_level
from torchseis.hazard._target import Target
from torchseis.tables import as_table, listed, numbers_in, numeric_columns, where
from torchseis.units import component_of, factor, parse_measure, parse_unit, unit_in_name

_STATISTIC = re.compile(r"(mean[_ ]ln|std[_ ]ln|corr)[_ ](.+)", re.IGNORECASE | re.DOTALL)
_NOT_AN_IM = r"weight|index|level|stripe|id|site|scenario|poe|rp|tr|eps(ilon)?|m|r|.*(return|rate|prob|year).*"
_LAYOUT = "A target has a column of the IM, then mean_ln_NAME and std_ln_NAME for each feature, and corr_NAME_NAME."
_MOST_STD = 3.0
_MOST_MEAN = 30.0


def read_target(target: Target | pd.DataFrame | PathLike) -> Target:
    """Read a site's target from a table, or from OpenQuake's conditional spectra.

    The table has a column of the IM. For each other feature it has `mean_ln_NAME` and `std_ln_NAME`, the mean and
    standard deviation of the natural logarithm. For each pair of features it has `corr_NAME_NAME`. Rows that share a
    level are scenarios, and need a column `weight`.

    Args:
        target: A DataFrame, or a file in any form that `read_table` reads. A `Target` is returned as it is.

    Returns:
        A `Target`. Give it as `target` to `fragility`, `annual_rate` or `select_records`.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from torchseis.hazard import read_target
        >>> site = pd.DataFrame({"sa_1.0": [0.2, 0.8], "mean_ln_d5_75": np.log([4, 9]), "std_ln_d5_75": 0.45})
        >>> np.exp(read_target(site).at(0.4).mean).round(1)  # the median duration at 0.4 g, in s
        array([6.])
    """
    if isinstance(target, Target):
        return target
    if not isinstance(target, pd.DataFrame | str | os.PathLike):
        raise InputError(f"The target is {target!r:.80}. Give the path of its table, a DataFrame or a Target.")
    frame = as_table(target)
    if frame.empty:
        raise InputError(f"{_name(frame)} has no rows. {_LAYOUT}")
    return from_conditional_spectra(frame) if is_conditional_spectra(frame) else _from_moments(frame)


def is_target(frame: pd.DataFrame) -> bool:
    """Whether a table is laid out as a target, whole or not."""
    return is_conditional_spectra(frame) or any(re.match(r"(?i)\s*mean[_ ]ln[_ ]", name) for name in frame.columns)


def _from_moments(frame: pd.DataFrame) -> Target:
    means, stds, pairs = _statistics(frame)
    features = list(means)
    check_size(_name(frame), len(frame), len(features))
    im, weight = _other_columns(frame)
    levels = positive_column(frame, im)
    mean, std = numeric_columns(frame, list(means.values())), numeric_columns(frame, list(stds.values()))
    _require(frame, list(means.values()), mean, np.abs(mean) < _MOST_MEAN, "Give the mean of the natural logarithm.")
    advice = f"The standard deviation of a natural logarithm lies from 0 to {_MOST_STD:g}, and is usually below 1."
    _require(frame, list(stds.values()), std, (std >= 0) & (std <= _MOST_STD), advice)
    units = _units(frame, im, means, mean)
    period, itself = _conditioning(frame, im, features, mean - np.log(levels)[:, None], std)
    correlation, assumptions = _correlations(frame, features, pairs, std, period if sa_period(im) or itself else None)
    kept = [index for index in range(len(features)) if index not in itself]
    if not kept:
        raise InputError(f"{_name(frame)} has no feature but the IM itself. {_LAYOUT}")
    covariance = covariance_of(std, correlation)[:, kept][:, :, kept]
    grouped = rows_by_level(frame, levels, weight, mean)
    components = {found for name in (im, *filter(spectral_feature, features)) if (found := component_of(name))}
    if len(components) > 1:
        mixed = " and ".join(sorted(components))
        raise InputError(f"{_name(frame)} mixes {mixed}. Give all its features for one definition of the component.")
    names = tuple(features[index] for index in kept)
    return Target(
        im,
        np.array(list(grouped)),
        names,
        tuple(NormalMixture(weights, mean[rows][:, kept], covariance[rows]) for rows, weights in grouped.values()),
        period=period,
        component=components.pop() if components else None,
        units={name: unit for name, unit in units.items() if name in (im, *names)},
        source=frame.attrs.get("source"),
        assumptions=assumptions,
    )


def _name(frame: pd.DataFrame) -> str:
    return str(frame.attrs.get("source") or "The target")


def _statistics(frame: pd.DataFrame) -> tuple[dict[str, str], dict[str, str], dict[tuple[int, int], str]]:
    """The columns of the means and of the standard deviations, by feature, and of the correlations, by pair."""
    found: dict[str, dict[str, str]] = {"m": {}, "s": {}, "c": {}}
    for column in frame.columns:
        if match := _STATISTIC.fullmatch(column.strip()):
            unit = frame.attrs.get("units", {}).get(column)
            name = match[2].removesuffix(f"({unit})").removesuffix(f"[{unit}]").strip()
            if found[match[1][0].lower()].setdefault(name, column) != column:
                raise InputError(f"{_name(frame)} has the column {column!r} twice, but for its spelling. Keep one.")
    means = found["m"]
    spreads = {name.casefold(): column for name, column in found["s"].items()}
    if not means:
        raise InputError(f"{_name(frame)} has no column mean_ln_NAME, only {listed(frame.columns, most=8)}. {_LAYOUT}")
    if len(means) > MAX_FEATURES:
        raise InputError(f"{_name(frame)} has {len(means):,} features, and the limit is {MAX_FEATURES}. Keep fewer.")
    for name in sorted({name.casefold() for name in means} ^ set(spreads)):
        raise InputError(f"{_name(frame)} has only one of the columns mean_ln_{name} and std_ln_{name}. Give both.")
    places: dict[str, tuple[int, int]] = {}
    pairs: dict[tuple[int, int], str] = {}
    for (i, first), (j, second) in combinations(enumerate(means), 2):
        if same_feature(first, second):
            raise InputError(f"{_name(frame)} has both {first!r} and {second!r}, which are one feature. Keep one.")
        places |= dict.fromkeys([_joined(f"{first}_{second}"), _joined(f"{second}_{first}")], (i, j))
    for name, column in found["c"].items():
        if _joined(name) not in places:
            raise InputError(
                f"The column {column!r} of {_name(frame)} does not name two of its features, {listed(means, most=8)}. "
                "Correct its name, or remove it."
            )
        if (other := pairs.setdefault(places[_joined(name)], column)) != column:
            raise InputError(f"{_name(frame)} has both {other!r} and {column!r}, which are one correlation. Keep one.")
    return means, {name: spreads[name.casefold()] for name in means}, pairs


def _joined(names: str) -> str:
    return names.casefold().replace(" ", "_")


def _other_columns(frame: pd.DataFrame) -> tuple[str, str | None]:
    """The columns of the IM and of the weights."""
    others = [column for column in frame.columns if not _STATISTIC.fullmatch(column.strip())]
    weight = next((column for column in others if plain_name(column) == "weight"), None)
    others = [column for column in others if not re.fullmatch(_NOT_AN_IM, plain_name(column))]
    candidates = [each for each in others if scaling_power(each)] or [c for c in others if not parse_measure(c)]
    candidates = [column for column in candidates if frame[column].dtype.kind in "iuf"] or candidates
    if not candidates:
        raise InputError(f"{_name(frame)} has no column of the IM. Add one, such as sa_1.0, with each row's level.")
    if len(candidates) > 1:
        raise InputError(f"The IM of {_name(frame)} could be {listed(candidates, ' or ', 8)}. Keep one of them.")
    return candidates[0], weight


def _require(frame: pd.DataFrame, columns: list[str], values: Array, valid: np.ndarray, advice: str) -> None:
    for row, index in np.argwhere(~valid)[:1]:
        raise InputError(f"{where(frame, row)}: {columns[index]!r} is {values[row, index]:g}. {advice}")


def _units(frame: pd.DataFrame, im: str, means: dict[str, str], mean: Array) -> dict[str, str]:
    """The known units. Spectral accelerations all take the IM's, and their `mean` is converted to it in place."""
    stated = frame.attrs.get("units", {})
    units = {name: stated.get(column) or unit_in_name(name) for name, column in ({im: im} | means).items()}
    spectral = [name for name in means if scaling_power(name) and spectral_feature(name, 1.0)]
    kinds = {name: unit for name in (im, *spectral) if (unit := parse_unit(units[name] or "")) is not None}
    shared = next((units[name] for name, unit in kinds.items() if unit.kind == "acceleration"), None)
    for name in spectral if shared else ():
        mean[:, list(means).index(name)] += np.log(factor(units[name] or str(shared), str(shared), repr(means[name])))
        units[name] = shared
    return {name: unit for name, unit in units.items() if unit}


def _conditioning(
    frame: pd.DataFrame, im: str, features: list[str], offsets: Array, std: Array
) -> tuple[float | None, list[int]]:
    """The IM's period, and the feature that is the IM itself, if any. `offsets` are the means less ln IM."""
    fixed = np.maximum(np.abs(offsets), std).max(0) < 0.05
    if (own := spectral_feature(im)) is None:
        found = [index for index in np.flatnonzero(fixed).tolist() if sa_period(features[index])]
        itself = sorted(found, key=lambda index: std[:, index].max())[:1]
        return (sa_period(features[itself[0]]) if itself else None), itself
    itself = [index for index, name in enumerate(features) if same_feature(name, im)]
    if itself and not fixed[itself[0]]:
        raise InputError(
            f"In {_name(frame)}, {features[itself[0]]!r} is the IM itself, so its mean must be the logarithm of the "
            "level and its standard deviation 0. Check that the spectra are conditional on this IM."
        )
    return own.period, itself


def _correlations(
    frame: pd.DataFrame, features: list[str], pairs: dict[tuple[int, int], str], std: Array, period: float | None
) -> tuple[Array, tuple[str, ...]]:
    """(rows, features, features), and what was assumed. `period` is the IM's, if that is one Sa."""
    matrices = np.tile(np.eye(len(features)), (len(frame), 1, 1))
    missing = [pair for pair in combinations(range(len(features)), 2) if pair not in pairs]
    missing = [(i, j) for i, j in missing if std[:, i].any() and std[:, j].any()]
    periods = np.array([sa_period(name) or np.nan for name in features])
    published = conditional_correlation(np.nan_to_num(periods, nan=1.0), period or 1.0)
    spectral = [pair for pair in missing if period and np.isfinite(periods[list(pair)]).all()]
    for i, j in spectral:
        matrices[:, i, j] = matrices[:, j, i] = published[i, j]
    first, second = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    varying = (std[:, first] > 0) & (std[:, second] > 0)
    values = numbers_in(frame, list(pairs.values()))
    for index in np.flatnonzero((varying & ~np.isfinite(values)).any(0))[:1]:  # Its refusal names the cell.
        numeric_columns(frame, [list(pairs.values())[index]], rows=varying[:, index])
    values = np.where(varying, values, 0)
    advice = "A correlation lies from -1 to 1; with any other value the covariance is not positive."
    _require(frame, list(pairs.values()), values, np.abs(values) <= 1 + 1e-9, advice)
    matrices[:, first, second] = matrices[:, second, first] = values
    unknown = [f"corr_{features[i]}_{features[j]}" for i, j in sorted(set(missing) - set(spectral))]
    _require_positive(frame, matrices, features, bool(missing))
    absent = f"{_name(frame)} has no column {listed(unknown, most=3)}, so those features are taken as uncorrelated."
    return matrices, (f"{absent} Add their correlation, or 0 to confirm it.",) * bool(unknown)


def _require_positive(frame: pd.DataFrame, matrices: Array, features: list[str], incomplete: bool) -> None:
    values, vectors = np.linalg.eigh(matrices)
    # Rounding to two decimals can take an eigenvalue this far below zero.
    for row in np.flatnonzero(values[:, 0] < -0.006 * len(features) ** 0.5)[:1]:
        involved = [features[index] for index in sorted(np.argsort(-np.abs(vectors[row, :, 0]))[:3])]
        raise InputError(
            f"{where(frame, row)}: the covariance is not positive definite (its correlations have the eigenvalue "
            f"{values[row, 0]:.2g}), so no records could have it. Check the correlations among {listed(involved)}"
            f"{', and add those that are missing' * incomplete}."
        )
