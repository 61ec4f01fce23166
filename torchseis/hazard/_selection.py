"""Choosing and scaling records so that their means and dispersions are a site target's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from torchseis import _config
from torchseis._files import PathLike
from torchseis.errors import InputError, warn
from torchseis.hazard._mixture import Array
from torchseis.hazard._selection_features import Measured, component_cautions, measured_features
from torchseis.hazard._selection_pool import Pool, checked_suite, within_limits
from torchseis.hazard._selection_search import best_subset
from torchseis.hazard._target import Target
from torchseis.hazard._target_table import read_target
from torchseis.motions import SCALE, Record, RecordPair

_MOST_RECORDS = 1000
_MOST_LEVELS = 200
_MEDIAN_TOLERANCE = math.log(1.1)
_DISPERSION_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Selection:
    """The records that `select_records` chose, and how well they match.

    Attributes:
        im: The IM's name, as `compute_features` takes it.
        table: A row for each record at each level, with `record`, `scale`, the IM, and the scaled record's features.
        match: A row for each feature at each level, with the IM, `feature`, `target_median`, `median`,
            `target_dispersion`, `dispersion` and `matched`. A feature is matched if its median is within 10% of the
            target's, and its dispersion within 0.1.
        units: The units of the IM and the features, by name.
        cautions: The warnings that `select_records` gave, in sentences.
    """

    im: str
    table: pd.DataFrame
    match: pd.DataFrame
    units: Mapping[str, str]
    cautions: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """One row for each level, with its range of scale factors and the largest errors of any feature.

        The columns are the IM, `records`, `least_scale`, `largest_scale`, `median_error` (in the logarithm of the
        median), `dispersion_error` and `matched`.
        """
        errors = pd.DataFrame(dict(zip(("median_error", "dispersion_error"), _errors(self.match), strict=True))).abs()
        scales = self.table.groupby(self.im)[SCALE].agg(records="size", least_scale="min", largest_scale="max")
        matched = self.match.groupby(self.im)["matched"].all()
        return scales.join([errors.groupby(self.match[self.im]).max(), matched]).reset_index()


def select_records(
    records: PathLike | Sequence[Record] | Sequence[RecordPair],
    target: Target | pd.DataFrame | PathLike,
    count: int = 20,
    levels: float | Sequence[float] | None = None,
    *,
    max_scale: float = 5.0,
    min_scale: float = 0.0,
    features: Sequence[str] | None = None,
    period: float | None = None,
    seed: int = 0,
) -> Selection:
    """Choose and scale records so that they match a site's target, at each level of the IM.

    Each record is scaled so that its IM equals the level. The search then lowers Σ(m − μ)² + 2 Σ(s − σ)² over the
    target's features. Here m and s are the mean and standard deviation of a feature's natural logarithm in the chosen
    records, and μ and σ are the target's. There is a warning where the records cannot match the target.

    Args:
        records: A folder or a built-in suite, whose horizontal components are read; or the result of `read_suite` or
            `read_pairs`.
        target: A `Target`, or a table or file that `read_target` reads.
        count: The number of records at each level, from 2 to 1000. A record may be chosen at several levels.
        levels: Values of the IM, in the target's unit. By default, the target's own.
        max_scale: The largest scale factor that is allowed.
        min_scale: The smallest scale factor that is allowed.
        features: The features to match. By default, all of the target's. Sa, average Sa and SaRatio can be derived from
            its spectrum.
        period: The structure's period in s, for a target whose names have none, such as `sa` and `sa_ratio`.
        seed: Seeds the search.

    Returns:
        A `Selection`. Its `table` lists the records with their scale factors, in the units of `compute_features`.

    Raises:
        InputError: If fewer than `count` records reach a level within the limits on the scale factor.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from torchseis import hazard, motions
        >>> scenarios = {"magnitude": np.linspace(5.5, 7.5, 20), "distance": 10}
        >>> simulated = motions.Boore(dt=0.02).simulate(scenarios, np.random.default_rng(0).spawn(20))
        >>> records = [motions.Record(each.acceleration, each.dt, f"GM{i}") for i, each in enumerate(simulated)]
        >>> site = pd.DataFrame({"sa_1.0": [0.2], "mean_ln_d5_75": np.log(4), "std_ln_d5_75": 0.4})
        >>> selection = hazard.select_records(records, site, count=5)
        >>> selection.table[["record", "scale"]].to_csv("selection.csv", index=False)
        >>> selection.summary()[["records", "matched"]]
           records  matched
        0        5     True
    """
    count, seed = _config.integer(count, "count", 2, _MOST_RECORDS), _config.integer(seed, "seed", 0, 2**62)
    limits = _limits(min_scale, max_scale)
    target = _completed(read_target(target), period, features)
    wanted = target.levels if levels is None else _levels(levels)
    suite = checked_suite(records, count)
    paired = isinstance(suite[0], RecordPair)
    cautions = [*target.assumptions, *component_cautions(target, paired)]
    im, *others = measured_features(target, target.period, paired)
    pool = Pool(suite, im.name, [each.name for each in others])
    if outside := [level for level in wanted if not 0.999 * target.levels[0] <= level <= 1.001 * target.levels[-1]]:
        cautions.append(
            f"The level {outside[0]:g} is outside those of {target.label}, {target.levels[0]:g} to "
            f"{target.levels[-1]:g}. It takes the spectral shape and duration of the nearest."
        )
    tables, matches, allowed = [], [], {}
    for own_level in wanted:
        level = own_level * im.factor
        distribution = target.at(own_level).shifted(np.log([each.factor for each in others]))
        scales = pool.scales(level)
        usable = within_limits(scales, limits, count, f"{im.name} = {level:g}")
        logs = pool.logs(usable, scales)
        chosen = best_subset(logs, distribution, count, seed)
        tables.append(pool.rows(usable[chosen], scales, level, logs[chosen]))
        matches.append(_match(im, level, others, distribution.mean, distribution.std, logs[chosen]))
        allowed[level] = len(usable)
    match = pd.concat(matches, ignore_index=True)
    cautions += _mismatch(match, im.name, allowed, len(suite))
    for caution in cautions:
        warn(caution)
    units = {each.name: each.unit for each in (im, *others)}
    return Selection(im.name, pd.concat(tables, ignore_index=True), match, units, tuple(cautions))


def _limits(least: float, most: float) -> tuple[float, float]:
    least = _config.number(least, "min_scale")
    most = most if most == math.inf else _config.number(most, "max_scale")
    if not 0 <= least < most:
        raise InputError(f"The scale factors are limited to {least:g} to {most:g}. Give 0 ≤ min_scale < max_scale.")
    return least, most


def _levels(levels: Any) -> Array:
    given = np.ravel(np.array(levels, dtype=object)).tolist()
    if not 1 <= len(given) <= _MOST_LEVELS:
        raise InputError(f"There are {len(given)} levels. Give 1 to {_MOST_LEVELS}.")
    return np.unique([_config.number(level, "A level", positive=True) for level in given])


def _completed(target: Target, period: float | None, features: Sequence[str] | None) -> Target:
    if period is not None:
        period = _config.number(period, "period", positive=True)
        if target.period is not None and not math.isclose(period, target.period, rel_tol=0.02):
            raise InputError(
                f"The period is {period:g} s, but {target.label} is at {target.period:g} s. Leave out --period, or "
                "use a target for that period."
            )
        target = replace(target, period=target.period or period)
    return target.for_features([features] if isinstance(features, str) else features) if features else target


def _match(
    im: Measured, level: float, others: Sequence[Measured], mean: Array, std: Array, logs: Array
) -> pd.DataFrame:
    match = pd.DataFrame({im.name: level, "feature": [each.name for each in others]})
    match["target_median"] = np.exp(mean)
    match["median"] = np.exp(logs.mean(0))
    match["target_dispersion"] = std
    match["dispersion"] = logs.std(0, ddof=1)
    median, dispersion = _errors(match)
    return match.assign(matched=(median.abs() <= _MEDIAN_TOLERANCE) & (dispersion.abs() <= _DISPERSION_TOLERANCE))


def _errors(match: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return (match["median"] / match["target_median"]).map(math.log), match["dispersion"] - match["target_dispersion"]


def _mismatch(match: pd.DataFrame, im: str, allowed: Mapping[float, int], total: int) -> list[str]:
    if match["matched"].all():
        return []
    median, dispersion = _errors(match)
    worst = match.iloc[np.maximum(median.abs() / _MEDIAN_TOLERANCE, dispersion.abs() / _DISPERSION_TOLERANCE).argmax()]
    levels = ", ".join(f"{level:g}" for level in match.loc[~match["matched"], im].unique())
    more = f"Only {allowed[worst[im]]} of the {total} records are within the limits on scaling there. Widen those, add"
    remedy = more if allowed[worst[im]] < 0.8 * total else "Add"
    return [
        f"The records do not match the target at {im} = {levels}. The worst is {worst['feature']} at {worst[im]:g}: "
        f"its median is {worst['median']:.3g} and its dispersion {worst['dispersion']:.2f}, against the target's "
        f"{worst['target_median']:.3g} and {worst['target_dispersion']:.2f}. "
        f"{remedy} records that are more like the site's, or match only the "
        "features that matter to the structure (--features)."
    ]
