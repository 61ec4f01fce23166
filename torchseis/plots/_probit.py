"""The plot of classical fragility fits."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from torchseis.analysis import Array, ProbitFit
from torchseis.plots._style import COLOURS, GREY, literal, log_axis, panels
from torchseis.units import unit_suffix

_MOST_STRIPES = 40
_BINS = 15


def probit_figure(
    fits: ProbitFit | Sequence[ProbitFit],
    levels: Sequence[float] | Array | None = None,
    confidence: float = 0.9,
    units: Mapping[str, str] | None = None,
) -> Figure:
    """Plot classical fragility fits with their confidence bands, along the first IM.

    If that is the only IM, dots show the fractions of the runs that failed.

    Args:
        fits: One result of `fit_probit` or `fit_stripes`, or several.
        levels: Values of the IM that the axis must reach, besides those of the table.
        confidence: The confidence level of the bands, between 0 and 1.
        units: Units by column, for the labels.

    Returns:
        A `Figure` with all the curves in one panel.
    """
    fits = [fits] if isinstance(fits, ProbitFit) else fits
    units = units or {}
    reach = np.concatenate([*(fit.im_values[:, 0] for fit in fits), [] if levels is None else levels])
    curves = [fit.curve(np.geomspace(reach.min(), reach.max(), 300), confidence) for fit in fits]
    title = f"Maximum likelihood, with {confidence:.0%} confidence bands"
    if held := [f"{name} = {value:.4g}" for name, value in zip(fits[0].ims[1:], fits[0].centre[1:], strict=True)]:
        title += f", at {', '.join(held)}"
    figure, (panel,) = panels(width=7.5, height=4.6)
    for index, (fit, curve, colour) in enumerate(zip(fits, curves, cycle(COLOURS), strict=False)):
        style = ("-", "--", ":")[index // len(COLOURS) % 3]
        edp = fit.label.rpartition(" > ")[0]
        label = literal(fit.label + unit_suffix(edp, units.get(edp, "")))
        panel.plot(curve["level"], curve["probability"], style, color=colour, label=label)
        panel.fill_between(curve["level"], curve["low"], curve["high"], color=colour, alpha=0.15, linewidth=0)
        if len(fit.ims) == 1:
            panel.plot(*_fractions(fit), "o", color=colour, markersize=4, fillstyle="full" if style == "-" else "none")
    log_axis(panel, "x")
    (left, right) = panel.get_xlim()
    values = fits[0].im_values[:, 0]
    beyond = curves[0]["extrapolated"]
    for end, span in ((0, (left, values.min())), (-1, (values.max(), right))):
        if beyond.iloc[end]:
            panel.axvspan(*span, color=GREY, alpha=0.15, linewidth=0)
    im = fits[0].ims[0]
    axis = f"{im} ({units[im]})" if unit_suffix(im, units.get(im, "")) else im
    panel.set(xlabel=literal(axis), ylabel="Probability of failure", xlim=(left, right), ylim=(-0.02, 1.02))
    panel.set_title(literal(title), fontsize="medium", wrap=True)
    panel.legend(fontsize="small", frameon=False, loc="upper left", ncols=1 + len(fits) // 15)
    return figure


def _fractions(fit: ProbitFit) -> tuple[pd.Series, pd.Series]:
    """The IM and the share that failed, for each stripe, or else for bins of ln IM with five runs or more."""
    if fit.capacities is not None:
        levels, failed, records = fit.capacities.counts()
        return pd.Series(levels), pd.Series(failed / records)
    logs = np.log(fit.im_values[:, 0])
    stripes = len(np.unique(logs)) <= _MOST_STRIPES or fit.trials.max() > 1
    runs = pd.DataFrame({"log": logs * fit.trials, "failures": fit.failures, "trials": fit.trials})
    sums = runs.groupby(logs if stripes else pd.cut(logs, _BINS, labels=False)).sum()
    sums = sums[sums["trials"] >= (1 if stripes else 5)]
    return np.exp(sums["log"] / sums["trials"]), sums["failures"] / sums["trials"]
