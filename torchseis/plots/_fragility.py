"""Figures of fragility curves and surfaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import ndtr

from torchseis.analysis import Array, Fragility, FragilitySurface
from torchseis.errors import InputError
from torchseis.plots._marks import band_key, caption, shade, short
from torchseis.plots._style import COLOURS, GREY, log_axis, panels


def fragility_figure(
    results: Fragility | Sequence[Fragility], empirical: bool = False, lognormal: bool = False
) -> Figure:
    """Plot fragility curves with their credible bands. Extrapolated levels are shaded.

    Args:
        results: One result of `fragility`, or several, which get a panel each.
        empirical: Whether to add the fractions of the training runs that reached each state, with 90% intervals.
        lognormal: Whether to add the lognormal fits, as dashed lines.

    Returns:
        A matplotlib `Figure`, which you can change and save.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> curves = torchseis.fragility(model, thresholds=[0.01, 0.02])
        >>> torchseis.plots.fragility_figure(curves, empirical=True).savefig("fragility.png")
    """
    results = [results] if isinstance(results, Fragility) else list(results)
    figure, axes = panels(len(results), *((7.0, 4.8) if len(results) == 1 else (4.4, 3.3)))
    for panel, result in zip(axes, results, strict=True):
        order = np.argsort(result.levels)
        levels = result.levels[order]
        for state, label in enumerate(result.limit_states.captions):
            colour = COLOURS[state % len(COLOURS)]
            line: dict[str, Any] = {"color": colour, "marker": "o" if len(levels) < 8 else "", "markersize": 4}
            panel.plot(levels, result.probability[state, order], label=short(label), **line)
            if result.band is not None:
                panel.fill_between(levels, *result.band[:, state, order], color=colour, alpha=0.2, linewidth=0)
            if result.failed_range is not None:
                panel.plot(levels, result.failed_range[:, state, order].T, color=colour, linestyle=":", linewidth=1.3)
            if lognormal and np.isfinite(result.median[state]):
                fitted = ndtr(np.log(levels / result.median[state]) / result.dispersion[state])
                panel.plot(levels, fitted, color=colour, linestyle="--", linewidth=1)
            if empirical:
                _draw_runs(panel, result, state, colour)
        _finish(panel, result)
        if len(result.labels) <= 12:
            panel.legend(fontsize=8, loc="best", framealpha=0.8)
    first = results[0]
    keys: list[Any] = [] if first.band is None else [band_key(first.credibility)]
    keys += [Line2D([], [], color=GREY, linestyle="--", label="lognormal fit")] * lognormal
    failed = Line2D([], [], color=GREY, linestyle=":", label="failed runs as missing, or as collapses")
    keys += [failed] * (first.failed_range is not None)
    runs = "training runs, with 90% intervals" + ("" if first.comparable else " (their own inputs)")
    runs += ", with no further dispersion" * bool(first.limit_states.uncertain or first.limit_states.modelling)
    keys += [Line2D([], [], color=GREY, marker="o", linestyle="", markersize=4, label=runs)] * empirical
    caption(figure, first.description, keys, first.extrapolated.any())
    return figure


def family_figure(result: Fragility) -> Figure:
    """Plot the mean, quantile and bi-level fragility curves.

    Args:
        result: A result of `fragility`.

    Returns:
        A `Figure` with a panel for each limit state, up to 24.
    """
    labels = result.limit_states.captions[:24]
    figure, axes = panels(len(labels), *((7.0, 4.8) if len(labels) == 1 else (4.4, 3.5)))
    order = np.argsort(result.levels)
    families: list[tuple[str, dict[float, Array], dict[str, Any]]] = [
        ("mean", {0.0: result.probability}, {"color": COLOURS[0]}),
        ("quantiles over the inputs", result.quantiles, {"color": COLOURS[1], "linestyle": "--"}),
        ("bi-level: with the emulator's uncertainty", result.bilevel, {"color": COLOURS[2], "linestyle": ":"}),
    ]
    for state, (panel, label) in enumerate(zip(axes, labels, strict=True)):
        for _, family, style in families:
            for curve in family.values():
                panel.plot(result.levels[order], curve[state, order], **style)
        panel.set_title(short(label), fontsize=10)
        _finish(panel, result)
    families[1] = (f"{', '.join(f'{100 * q:g}%' for q in result.quantiles)} {families[1][0]}", *families[1][1:])
    keys = [Line2D([], [], label=name, **style) for name, family, style in families if family]
    caption(figure, result.description, keys, result.extrapolated.any())
    return figure


def surface_figure(result: FragilitySurface) -> Figure:
    """Plot contours of the probability over two IMs. Extrapolated regions are hatched.

    Args:
        result: A result of `fragility_surface`, with two or more levels of each IM.

    Returns:
        A `Figure` with a panel for each limit state, up to 24.
    """
    labels = result.limit_states.captions[:24]
    figure, axes = panels(len(labels), *((7.0, 5.0) if len(labels) == 1 else (4.6, 3.8)))
    (x, rows), (y, columns) = (np.unique(levels, return_index=True) for levels in result.levels)
    if min(len(x), len(y)) < 2:
        raise InputError("A surface needs two or more levels of each IM to be drawn. Give more.")
    outside = result.extrapolated[np.ix_(rows, columns)].T
    for panel, label, probability in zip(axes, labels, result.probability, strict=False):
        filled = panel.contourf(x, y, probability[np.ix_(rows, columns)].T, np.linspace(0, 1, 11), cmap="viridis")
        if outside.any():
            panel.contourf(x, y, outside, [0.5, 1.5], colors="white", alpha=0.55, hatches=["//"])
        panel.set(xlabel=short(result.ims[0].label), ylabel=short(result.ims[1].label))
        panel.set_title(short(label), fontsize=10)
        for which, levels in (("x", x), ("y", y)):
            if _spans_decades(levels):
                log_axis(panel, which)
    figure.colorbar(filled, ax=axes, label="Probability of exceedance")
    hatched = Patch(facecolor="white", edgecolor=GREY, hatch="//", label="extrapolated")
    caption(figure, result.description, [hatched] * bool(outside.any()), False)
    return figure


def _finish(panel: Axes, result: Fragility) -> None:
    order = np.argsort(result.levels)
    levels = result.levels[order]
    shade(panel, levels, result.extrapolated[order], result.im)
    panel.set(xlabel=short(result.im.label), ylabel="Probability of exceedance", ylim=(-0.01, 1.01))
    if levels[-1] > levels[0]:
        panel.set_xlim(levels[0], levels[-1])
    if _spans_decades(levels):
        log_axis(panel, "x")


def _spans_decades(levels: Array) -> bool:
    """Whether the rising levels would crowd one end of a linear axis."""
    return bool(levels[0] > 0 and levels[-1] > 20 * levels[0] and np.median(levels) < 0.25 * levels[-1])


def _draw_runs(panel: Axes, result: Fragility, state: int, colour: str) -> None:
    bins = result.empirical[result.empirical["state"] == state]
    bins = bins[bins["level"].between(result.levels.min(), result.levels.max())]
    marks: dict[str, Any] = {"markersize": 3.5, "elinewidth": 0.7, "clip_on": False}
    reach = [bins["fraction"] - bins["low"], bins["high"] - bins["fraction"]]
    panel.errorbar(bins["level"], bins["fraction"], reach, fmt="o", color=colour, **marks)
