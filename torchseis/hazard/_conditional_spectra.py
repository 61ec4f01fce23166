"""Reading a site target from the conditional spectra that OpenQuake exports."""

import numpy as np
import pandas as pd

from torchseis.errors import InputError
from torchseis.hazard._correlations import conditional_correlation
from torchseis.hazard._mixture import Array, NormalMixture, covariance_of
from torchseis.hazard._names import PGA_PERIOD
from torchseis.hazard._rows import check_size, positive_column
from torchseis.hazard._target import Target
from torchseis.tables import find_column, has_columns, listed, shown, where

_MOST_STD = 3.0
_MOST_CONDITIONING_STD = 0.1
_NOTES = (
    "OpenQuake gives no correlation between periods, so that of Baker & Jayaram (2008) is used.",
    "Its spectra are taken to be in g, and of RotD50 or the geometric mean, as those of most ground-motion models are.",
)


def is_conditional_spectra(frame: pd.DataFrame) -> bool:
    return has_columns(frame, ["poe", "period", "mea", "std"]) or has_columns(frame, ["sa_period", "val0", "std0"])


def from_conditional_spectra(frame: pd.DataFrame) -> Target:
    """The file does not name its IM. It is Sa at the period where the spectra have no scatter."""
    source = frame.attrs.get("source")
    name = source or "The target"
    if not has_columns(frame, ["poe"]):
        raise InputError(
            f"{name} has the layout of an early version of OpenQuake's calculator, whose values are not all in g. "
            "Compute the spectra again with a version that writes poe, stat, period, mea and std."
        )
    periods, medians, stds = _spectra(_mean_rows(frame, name), name)
    given = int(stds.max(0).argmin())
    if stds[:, given].max() > _MOST_CONDITIONING_STD or len(periods) < 2:
        raise InputError(
            f"{name} needs its conditioning period, where std is 0, and at least one other. The least std is "
            f"{stds[:, given].max():.2g}, at {periods[given]:g} s. Put imt_ref among the job's intensity measure types."
        )
    order = np.argsort(medians[:, given])
    others = np.arange(len(periods)) != given
    levels = medians[order, given]
    for level in levels[1:][np.diff(levels) == 0]:
        raise InputError(f"{name} has the level {level:g} g for more than one poe. Keep one of them.")
    names = [f"sa_{period!r}" if period else "pga" for period in periods.tolist()]
    features = tuple(np.array(names)[others].tolist())
    im = f"{names[given]}_rotd50"
    periods = periods.clip(PGA_PERIOD)
    covariances = covariance_of(stds[order][:, others], conditional_correlation(periods[others], periods[given]))
    means = np.log(medians[order][:, others])
    return Target(
        im,
        levels,
        features,
        tuple(NormalMixture(np.ones(1), m[None], c[None]) for m, c in zip(means, covariances, strict=True)),
        period=float(periods[given]),
        component="RotD50",
        units=dict.fromkeys([im, *features], "g"),
        source=source,
        notes=_NOTES,
    )


def _mean_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows of the mean over the logic tree, or of the only statistic."""
    if not has_columns(frame, ["stat"]):
        return frame
    column = find_column(frame, "stat")
    statistics = frame[column].astype("string").fillna("").str.strip().str.lower()
    for row in np.flatnonzero(~statistics.str.fullmatch(r"mean|(quantile|rlz)[-_ ]?[\d.]+").to_numpy(bool))[:1]:
        raise InputError(
            f"{where(frame, row)}: {column!r} is {shown(statistics.iloc[row])}. Write mean, or remove the row."
        )
    if statistics.nunique() > 1 and not (statistics == "mean").any():
        raise InputError(f"{name} has the statistics {listed(statistics.unique())}, but no mean. Keep the rows of one.")
    return frame[statistics == "mean"] if statistics.nunique() > 1 else frame


def _spectra(frame: pd.DataFrame, name: str) -> tuple[Array, Array, Array]:
    """The periods, and the medians and standard deviations (probabilities of exceedance, periods)."""
    columns = {key: find_column(frame, key) for key in ("poe", "period", "mea", "std")}
    poe, period, median, std = (positive_column(frame, c, key in ("period", "std")) for key, c in columns.items())
    for row in np.flatnonzero(std > _MOST_STD)[:1]:
        raise InputError(f"{where(frame, row)}: std is {std[row]:g}. Give the standard deviation of ln Sa.")
    if (period == 0).any() and (close := (period > 0) & (period <= PGA_PERIOD)).any():
        # PGA equals Sa at the shortest periods, so only the one with less scatter is kept.
        kept = ~close if std[period == 0].max() <= std[close].min() else period > 0
        frame = frame[kept]
        poe = poe[kept]
        period = period[kept]
        median = median[kept]
        std = std[kept]
    poes, rows = np.unique(poe, return_inverse=True)
    periods, places = np.unique(period, return_inverse=True)
    check_size(name, len(poes), len(periods))
    for row in np.flatnonzero(pd.Series(rows * len(periods) + places).duplicated())[:1]:
        raise InputError(
            f"{where(frame, row)}: poe {poe[row]:g} has the period {period[row]:g} s twice. Keep one site's spectra."
        )
    table = np.full((2, len(poes), len(periods)), np.nan)
    table[:, rows, places] = median, std
    for row, place in np.argwhere(np.isnan(table[0]))[:1]:
        raise InputError(f"{name} has no row for poe {poes[row]:g} at {periods[place]:g} s. Check that it is whole.")
    return periods, table[0], table[1]
