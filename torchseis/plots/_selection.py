"""Selected records against their target."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from torchseis.hazard import Selection, spectral_feature
from torchseis.plots._style import COLOURS, GREY, literal, log_axis, panels

_MOST_LEVELS = 6
_MOST_OTHERS = 4
_LEAST_PERIODS = 3


def selection_figure(selection: Selection) -> Figure:
    """Plot selected records against their target.

    Args:
        selection: A result of `select_records`.

    Returns:
        A `Figure` with a row for each of up to six levels, evenly spread. A row has the spectra, if the target has a
        spectrum, and the distributions of up to four other features, those that match worst.
    """
    im, match = selection.im, selection.match
    levels = match[im].unique()
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_LEVELS).round().astype(int))]
    periods = {name: sa.period for name in selection.units if (sa := spectral_feature(name)) and not sa.averaged}
    periods = dict(sorted(periods.items(), key=lambda item: item[1])) if len(periods) >= _LEAST_PERIODS else {}
    errors = (match["median"] / match["target_median"]).map(np.log).abs().groupby(match["feature"], sort=False).max()
    worst = errors.drop(list(periods), errors="ignore").nlargest(_MOST_OTHERS)
    others = [name for name in selection.units if name in worst]
    columns = bool(periods) + len(others)
    figure, axes = panels(len(levels) * columns, 4.6, 3.2, columns if columns > 1 else 3)
    for row, level in enumerate(levels):
        own = axes[row * columns : (row + 1) * columns]
        moments = match[match[im] == level].set_index("feature")
        records = selection.table[selection.table[im] == level]
        if periods:
            _spectra(own[0], records, moments, periods, level)
        for panel, name in zip(own[bool(periods) :], others, strict=True):
            _distribution(panel, records[name], moments.loc[[name]], selection.units[name])
        verdict = "" if moments["matched"].all() else " (not matched)"
        own[0].set_title(literal(f"{im} = {level:.3g} {selection.units[im]}{verdict}"), loc="left")
    for panel in axes[: min(columns, 1 + bool(periods))]:
        panel.legend(fontsize="small", frameon=False)
    return figure


def _spectra(
    panel: Axes, records: pd.DataFrame, moments: pd.DataFrame, periods: dict[str, float], level: float
) -> None:
    x, moments = list(periods.values()), moments.reindex(list(periods))  # The IM's own row is empty.
    panel.plot(x, records[list(periods)].to_numpy().T, color=GREY, alpha=0.3, linewidth=0.6)
    for prefix, label, colour in (("target_", "Target", COLOURS[1]), ("", "Records", COLOURS[0])):
        median = moments[f"{prefix}median"].fillna(level)
        factor = np.exp(moments[f"{prefix}dispersion"].fillna(0))
        panel.plot(x, median, color=colour, linewidth=2, label=f"{label}: median, and ±1σ")
        panel.plot(x, np.column_stack([median / factor, median * factor]), color=colour, linestyle="--", linewidth=1.2)
    panel.set(xlabel="Period (s)", ylabel="Sa (g)")
    log_axis(panel, "x")
    log_axis(panel, "y")


def _distribution(panel: Axes, values: pd.Series, moments: pd.DataFrame, unit: str) -> None:
    scores = np.linspace(-3, 3, 61)
    target = moments["target_median"].item() * np.exp(moments["target_dispersion"].item() * scores)
    panel.plot(target, ndtr(scores), color=COLOURS[1], linewidth=2, label="Target, as lognormal")
    panel.ecdf(values.to_numpy(), color=COLOURS[0], label="Records")
    panel.set(xlabel=literal(f"{values.name} ({unit})" if unit else str(values.name)), ylabel="Fraction below")
    log_axis(panel, "x")
