"""Figures of vulnerability functions and annual loss."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from torchseis.analysis import AnnualLoss, Vulnerability
from torchseis.plots._marks import band_key, caption, shade, short
from torchseis.plots._style import COLOURS, GREY, log_axis, panels

_Part = TypeVar("_Part", float, np.ndarray)
_REPLACED = {"demolition": COLOURS[4], "collapse": COLOURS[1]}
_REPAIRED = (COLOURS[0], COLOURS[2], COLOURS[3], COLOURS[5], GREY)
_MOST_BARS = 14


def vulnerability_figure(result: Vulnerability) -> Figure:
    """Plot the mean loss ratio against the IM.

    Args:
        result: A result of `vulnerability`.

    Returns:
        A `Figure` with the function and its credible band on the left, and its sources of loss on the right.
    """
    figure, (left, right) = panels(2, 5.2, 4.2)
    order = np.argsort(result.levels)
    levels = result.levels[order]
    left.plot(levels, result.mean[order], color=COLOURS[0], marker="o" if len(levels) < 8 else "", markersize=4)
    keys: list[Any] = []
    if result.band is not None:
        left.fill_between(levels, *result.band[:, order], color=COLOURS[0], alpha=0.2, linewidth=0)
        keys.append(band_key(result.credibility))
    if result.failed_range is not None:
        left.plot(levels, result.failed_range[:, order].T, color=COLOURS[0], linestyle=":", linewidth=1.3)
        keys.append(Line2D([], [], color=GREY, linestyle=":", label="failed runs as missing, or as collapses"))
    parts = _largest(result.parts, len(_REPAIRED))
    others = iter(_REPAIRED)
    colours = [_REPLACED.get(name) or next(others) for name in parts]
    values = [part[order] for part in parts.values()]
    labels = [short(name) for name in parts]
    right.stackplot(levels, values, labels=labels, colors=colours, alpha=0.85, linewidth=0)
    right.legend(fontsize=8, loc="upper left", framealpha=0.8, reverse=True)
    top = 1.04 * max(result.mean.max(), 0 if result.band is None else result.band.max(), 1e-6)
    for panel, label in ((left, "Mean loss ratio"), (right, "Mean loss ratio, by source")):
        shade(panel, levels, result.extrapolated[order], result.im)
        panel.set(xlabel=short(result.im.label), ylabel=label, ylim=(0, top))
        if levels[-1] > levels[0]:
            panel.set_xlim(levels[0], levels[-1])
        if levels[0] > 0 and levels[-1] > 20 * levels[0]:
            log_axis(panel, "x")
    caption(figure, result.description, keys, result.extrapolated.any())
    return figure


def loss_figure(result: AnnualLoss) -> Figure:
    """Plot the loss exceedance curve, and the sources of the expected annual loss.

    Args:
        result: A result of `annual_loss`.

    Returns:
        A `Figure` with the curve on the left, and each source's share on the right.
    """
    figure, (left, right) = panels(2, 5.2, 4.2)
    shown = (result.rates > 1e-8 * result.rates.max()) & (result.losses > 0)
    left.plot(result.losses[shown], result.rates[shown], color=COLOURS[0], marker="o" if shown.sum() < 12 else "")
    left.set(xlabel="Loss ratio", ylabel="Annual rate of exceedance")
    for which in "xy" if shown.any() else ():
        log_axis(left, which)
    shares = _largest(result.shares, _MOST_BARS)
    places = np.arange(len(shares))
    colours = [_REPLACED.get(name, COLOURS[0]) for name in shares]
    bars = right.barh(places, list(shares.values()), 0.6, color=colours)
    right.bar_label(bars, [f"{share:.0%}" for share in shares.values()], padding=3, fontsize=8)
    right.set_yticks(places, [short(name) for name in shares], fontsize=9)
    right.set(xlim=(0, 1.15 * max(shares.values())), ylim=(max(len(shares), 4) - 0.5, -0.5))
    right.set_xlabel(f"Share of the expected annual loss, {result.expected:.3g}")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    right.grid(False, axis="y")
    caption(figure, result.vulnerability.description, [], False)
    return figure


def _largest(parts: Mapping[str, _Part], most: int) -> dict[str, _Part]:
    """At most that many sources of repairs, of which the last may be the sum of the smallest; then the replacements."""
    repairs = [name for name in parts if name not in _REPLACED]
    rest = sorted(repairs, key=lambda name: -np.sum(parts[name]))[most - 1 :] if len(repairs) > most else []
    kept = {name: parts[name] for name in repairs if name not in rest}
    if rest:
        kept[f"{len(rest)} others"] = np.sum([parts[name] for name in rest], 0)
    return kept | {name: parts[name] for name in _REPLACED if name in parts}
