"""Figures of a site's target, and of how records cover it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchseis.analysis import LEAST_RECORDS, TargetCoverage
from torchseis.hazard import Target
from torchseis.plots._style import COLOURS, GREY, PANEL, log_axis, panels, wrapped

_MOST_PANELS = 5
_MOST_SPECTRA = 7


def target_figure(target: Target) -> Figure:
    """Plot a site's target, as medians with one standard deviation on each side.

    Args:
        target: A result of `read_target` or `compute_target`.

    Returns:
        A `Figure` with its spectra at up to seven levels, and up to five other features against the IM.
    """
    others = [index for index, name in enumerate(target.features) if name not in target.spectrum][:_MOST_PANELS]
    count = len(others) + bool(target.spectrum)
    figure, axes = panels(count, *((6.4, 4.4) if count == 1 else (4.8, 3.8)), most_columns=3)
    if target.spectrum:
        _spectra(axes[0], target)
    for panel, index in zip(axes[bool(target.spectrum) :], others, strict=True):
        _feature(panel, target, index, target.levels, "o-")
        _label(panel, target, _name(target, target.features[index]))
    figure.supxlabel("Lines are medians. Shading spans one standard deviation on each side.", fontsize=9)
    return figure


def coverage_figure(coverage: TargetCoverage) -> Figure:
    """Plot how well the weighted records match a site's target, against the IM.

    Args:
        coverage: The `coverage` of a result that was computed with a `target`.

    Returns:
        A `Figure` with a panel for each of up to five features, and one for the effective number of records.
    """
    target = coverage.target
    order = np.argsort(coverage.levels)
    levels = coverage.levels[order]
    shown = target.featured(_MOST_PANELS)
    figure, axes = panels(len(shown) + 1, *PANEL, most_columns=3)
    line = "-" if len(levels) > 1 else "o"
    for panel, index in zip(axes, shown, strict=False):
        (mean, std) = coverage.weighted[:, order, index]
        extent = np.exp(coverage.extent[:, order, index])
        panel.plot(levels, extent.T, f":{line.strip('-')}", color=GREY, label=["range of the records", None])
        _feature(panel, target, index, levels, line)
        panel.plot(levels, np.exp(mean), f"--{line.strip('-')}", color=COLOURS[1], label="weighted records")
        panel.plot(levels, np.exp([mean - std, mean + std]).T, "--", color=COLOURS[1], linewidth=0.7)
        _label(panel, target, _name(target, target.features[index]))
    last = axes[-1]
    effective = coverage.effective_records[order]
    lacking = ~coverage.covered[order]
    last.plot(levels, effective, line, color=COLOURS[2])
    last.axhline(LEAST_RECORDS, color=GREY, linewidth=0.8)
    if lacking.any():
        last.plot(levels[lacking], effective[lacking], "x", color="black", label="not covered")
    last.set_ylim(0, 1.05 * max(coverage.records, LEAST_RECORDS))
    _label(last, target, f"Effective records, of {coverage.records:,}", log=False)
    for panel in axes:
        limits = panel.get_xlim()
        for ends in ((limits[0], target.levels[0]), (target.levels[-1], limits[1])):
            if ends[0] < ends[1] and coverage.beyond_target.any():
                panel.axvspan(*ends, color=GREY, alpha=0.12, linewidth=0, label="beyond the target's levels")
        panel.set_xlim(limits)
    keys = {label: key for panel in axes for key, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _spectra(panel: Axes, target: Target) -> None:
    ordinates = target.ordinates
    periods = np.array(list(target.ordinates.values()))
    places = [[*target.features, target.im].index(name) for name in ordinates]
    chosen = np.unique(np.linspace(0, len(target.levels) - 1, _MOST_SPECTRA).round().astype(int))
    for index, colour in zip(chosen, colormaps["viridis"](np.linspace(0, 0.85, len(chosen))), strict=True):
        level = target.levels[index]
        site = target.distributions[index]
        mean = np.append(site.mean, np.log(level))[places]
        std = np.append(site.std, 0)[places]
        panel.plot(periods, np.exp(mean), color=colour, label=f"{level:.3g}")
        if index in chosen[[0, -1]]:
            panel.fill_between(periods, np.exp(mean - std), np.exp(mean + std), color=colour, alpha=0.15, linewidth=0)
    unit = target.units.get(next(iter(target.spectrum)))
    panel.set(xlabel="Period (s)", ylabel=wrapped(f"Sa ({unit})" if unit else "Sa", 40))
    panel.legend(title=wrapped(_name(target, target.im), 24), fontsize=8, title_fontsize=8, reverse=True)
    log_axis(panel, "x")
    log_axis(panel, "y")


def _feature(panel: Axes, target: Target, index: int, levels: np.ndarray, style: str) -> None:
    mean, std = np.array([(site.mean[index], site.std[index]) for site in map(target.at, levels)]).T
    panel.plot(levels, np.exp(mean), style, color=COLOURS[0], markersize=4, label="site: median ± 1 standard deviation")
    shade = panel.fill_between if len(levels) > 1 else panel.vlines
    shade(levels, np.exp(mean - std), np.exp(mean + std), color=COLOURS[0], alpha=0.2, linewidth=8 * (len(levels) == 1))


def _name(target: Target, name: str) -> str:
    unit = target.units.get(name)
    return name if not unit or f"({unit})" in name or f"[{unit}]" in name else f"{name} ({unit})"


def _label(panel: Axes, target: Target, up: str, log: bool = True) -> None:
    panel.set(xlabel=wrapped(_name(target, target.im), 40), ylabel=wrapped(up, 34))
    for which in "xy" if log else "x":
        log_axis(panel, which)
