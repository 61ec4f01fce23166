"""Figures of exceedance curves and annual rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchseis.analysis import NOTABLE_SHARE, AnnualRate, Array, ExceedanceCurve, LimitStates
from torchseis.plots._marks import band_key, caption, shade, short
from torchseis.plots._style import COLOURS, GREY, log_axis, panels


def exceedance_figure(results: ExceedanceCurve | Sequence[ExceedanceCurve]) -> Figure:
    """Plot the probability of exceedance in one earthquake against the threshold.

    Args:
        results: One result of `exceedance_curve`, or several.

    Returns:
        A `Figure` with a panel for each result. It is shaded where over 20% of the probability is extrapolated.
    """
    results = [results] if isinstance(results, ExceedanceCurve) else list(results)
    figure, axes = panels(len(results), *((7.0, 4.8) if len(results) == 1 else (4.4, 3.3)))
    drawn = [
        _against_threshold(panel, result.limit_states, result.probability, result.band, result.outside)
        for panel, result in zip(axes, results, strict=True)
    ]
    for panel in axes:
        panel.set_ylabel("Probability of exceedance")
    first = results[0]
    caption(figure, first.description, [] if first.band is None else [band_key(first.credibility)], any(drawn))
    return figure


def rate_figure(results: AnnualRate | Sequence[AnnualRate]) -> Figure:
    """Plot the annual rate of each limit state, and the levels of the IM that it comes from.

    Args:
        results: One result of `annual_rate`, or several.

    Returns:
        A `Figure` with two panels for each result. The second shows the share of each rate from below each level.
    """
    results = [results] if isinstance(results, AnnualRate) else list(results)
    figure, axes = panels(2 * len(results), *((5.2, 4.2) if len(results) == 1 else (4.4, 3.3)))
    shaded = False
    for left, right, result in zip(axes[::2], axes[1::2], results, strict=True):
        curves = result.fragility
        shaded |= _against_threshold(left, curves.limit_states, result.rate, result.interval, result.outside)
        left.set_ylabel("Annual rate of exceedance")
        shares = result.contributions.cumsum(-1) / result.rate.clip(1e-300)[:, None]
        captions = curves.limit_states.captions
        for index, state in enumerate(np.unique(np.linspace(0, len(shares) - 1, len(COLOURS)).round().astype(int))):
            right.plot(curves.levels, [0, *shares[state, :-1]], color=COLOURS[index], label=short(captions[state]))
        shade(right, curves.levels, curves.extrapolated, curves.im)
        right.set(xlabel=short(curves.im.label), ylabel="Share of the rate from lower levels", ylim=(-0.01, 1.01))
        right.set_xlim(curves.levels[0], curves.levels[-1])
        log_axis(right, "x")
        right.legend(fontsize=8, loc="upper left", framealpha=0.8)
    first = results[0].fragility
    keys = [] if first.band is None else [band_key(first.credibility)]
    caption(figure, first.description, keys, shaded or first.extrapolated.any())
    return figure


def _against_threshold(panel: Axes, states: LimitStates, values: Array, band: Array | None, outside: Array) -> bool:
    """A curve over many thresholds, or else a point for each state. Returns whether any of it is shaded."""
    floor = max(values.max() * 1e-8, values.min() / 30, 1e-300)
    values = values.clip(floor)
    band = None if band is None else band.clip(floor)
    finite = np.isfinite(states.thresholds).all(-1)
    curve = states.values.ndim == 1 and finite.sum() > 6
    order = np.flatnonzero(finite)[np.argsort(states.values[finite])] if curve else np.arange(len(values))
    x = states.values[order] if curve else order.astype(float)
    flagged = outside[order] > NOTABLE_SHARE
    if curve:
        panel.plot(x, values[order], color=COLOURS[0])
        if band is not None:
            panel.fill_between(x, *band[:, order], color=COLOURS[0], alpha=0.2, linewidth=0)
        if not finite.all():
            line = panel.axhline(values[~finite][0], color=GREY, linestyle="--", label="collapse")
            panel.legend(handles=[line], fontsize=8)
        label = states.columns[0].label if len(states.columns) == 1 else f"{states.name} {states.unit}"
        panel.set(xlabel=short(label), xlim=(x[0], x[-1]))
        shade(panel, x, flagged)
        if x[0] > 0:
            log_axis(panel, "x")
    else:
        panel.plot(x, values, "o", color=COLOURS[0])
        if band is not None:
            panel.vlines(x, *band, color=COLOURS[0], alpha=0.3, linewidth=8)
        style: dict[str, Any] = {"fontsize": 8, "rotation": 20, "ha": "right"}
        panel.set_xticks(x, [short(label) for label in states.captions], **style)
        padded = np.concatenate([[-0.5], x, [len(x) - 0.5]])
        shade(panel, padded, np.pad(flagged, 1, "edge"))
        panel.set_xlim(padded[0], padded[-1])
    log_axis(panel, "y")
    return bool(flagged.any())
