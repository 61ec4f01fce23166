"""Figures of an emulator's held-out predictions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchseis.analysis import bins, covered, featured, fitted_runs, held_out, share
from torchseis.emulators import Emulator
from torchseis.plots._style import COLOURS, GREY, MOST_DOTS, PANEL, column_axis, panels, wrapped

_MOST_EDPS = 8


def validation_figures(emulator: Emulator) -> dict[str, Figure]:
    """Plot an emulator's cross-validation, for up to eight of its EDPs.

    Args:
        emulator: A trained emulator.

    Returns:
        A dict of three figures, or an empty one if the emulator was not validated. "predicted" has the observed against
        the held-out values, "calibration" the coverage of the intervals, and "scatter" the predicted and observed
        scatter against the IM.
    """
    if not emulator.validation:
        return {}
    edps = featured(emulator, _MOST_EDPS)
    im = emulator.schema.input_index(emulator.schema.im)
    figures = {
        "predicted": predicted_figure(emulator, edps),
        "calibration": calibration_figure(emulator),
        "scatter": scatter_figure(emulator, edps, im),
    }
    if len(edps) < (total := len(emulator.schema.outputs)):
        for name in ("predicted", "scatter"):
            figures[name].suptitle(f"{len(edps)} of {total} EDPs, among them the one with the lowest Q²")
    return figures


def predicted_figure(emulator: Emulator, edps: list[int]) -> Figure:
    """The held-out mean of ln EDP against each run, in a panel for each EDP."""
    figure, axes = panels(len(edps), *PANEL)
    observed = fitted_runs(emulator, 0)[1]
    mean = held_out(emulator, "mean")
    scores = emulator.metrics["model"]["edps"]
    every = slice(None, None, 1 + len(mean) // MOST_DOTS)
    for edp, panel in zip(edps, axes, strict=True):
        column = emulator.schema.outputs[edp]
        y = observed[every, edp]
        y = y if column.zero is None else np.where(y > 0, y, np.nan)
        # Runs scatter evenly about the diagonal at a given prediction, but not predictions at a given run.
        panel.scatter(np.exp(mean[every, edp]) if column.log else mean[every, edp], y, 9, COLOURS[0], alpha=0.5, lw=0)
        panel.plot(*[[np.nanmin(y), np.nanmax(y)]] * 2, color=GREY, lw=1)
        panel.text(0.04, 0.96, f"Q² = {scores[column.name]['q2']:.2f}", transform=panel.transAxes, va="top")
        column_axis(panel, "x", column, "Held-out prediction of ")
        column_axis(panel, "y", column, "Observed ")
    return figure


def calibration_figure(emulator: Emulator) -> Figure:
    """How far the share of held-out values in each central interval is from the interval's level."""
    figure, (panel,) = panels(1, *PANEL)
    levels = np.linspace(0, 1, 41)
    groups = emulator.runs.standing_groups.cpu().numpy()
    shares = [share(covered(emulator, level=level), groups) for level in levels[1:-1]]
    reach = 100 * np.pad([(each.high - each.low) / 2 for each in shares], 1)
    panel.fill_between(100 * levels, -reach, reach, color=GREY, alpha=0.2, lw=0, label="sampling error (95%)")
    panel.axhline(0, color=GREY, lw=1)
    for of, label, style in _compared(emulator):
        gaps = [covered(emulator, of, level).mean() - level for level in levels]
        panel.plot(100 * levels, 100 * np.array(gaps), label=label, **style)
    limit = 1.15 * np.abs(panel.get_ylim()).max()
    panel.set(xlabel="Level of the central interval (%)", ylabel="Held-out coverage − level (points)")
    panel.set(xlim=(0, 100), ylim=(-limit, limit))
    _key(figure, panel)
    return figure


def scatter_figure(emulator: Emulator, edps: list[int], im: int) -> Figure:
    """The root mean square of the held-out errors and of the predicted scatter, in bins of the input `im`."""
    figure, axes = panels(len(edps), *PANEL)
    levels, observed, _ = fitted_runs(emulator, im)
    for edp, panel in zip(edps, axes, strict=True):
        column = emulator.schema.outputs[edp]
        kept = np.flatnonzero((observed[:, edp] > 0) | (column.zero is None))
        parts = [kept[rows] for rows in bins(levels[kept], int(np.clip(len(kept) // 25, 2, 12)))]
        middles = [np.median(levels[rows]) for rows in parts]
        sizes = np.array([len(rows) for rows in parts])
        values = np.log(observed[:, edp].clip(1e-300)) if column.log else observed[:, edp]
        seen = _binned(values - held_out(emulator, "mean")[:, edp], parts)
        panel.errorbar(middles, seen, seen / np.sqrt(2 * sizes), fmt="o", ms=4, color=GREY, label="held-out errors")
        for of, label, style in _compared(emulator):
            panel.plot(middles, _binned(held_out(emulator, "scatter", of)[:, edp], parts), label=label, **style)
        panel.set_ylabel(wrapped(f"σ of ln {column.name}" if column.log else f"σ of {column.label}", 34))
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        column_axis(panel, "x", emulator.schema.inputs[im])
    _key(figure, axes[0])
    return figure


def _binned(values: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    return np.array([np.sqrt(np.mean(values[rows] ** 2)) for rows in parts])


def _compared(emulator: Emulator) -> list[tuple[str, str, dict[str, Any]]]:
    """The emulator and, unless it is that itself, cloud analysis: each one's key in the outcomes, name and line."""
    lines: list[tuple[str, str, dict[str, Any]]] = [("model", emulator.name, {"color": COLOURS[0], "zorder": 3})]
    if "cloud" in emulator.metrics and emulator.name != "cloud":
        lines.append(("cloud", "cloud", {"color": COLOURS[1], "linestyle": "--", "lw": 1.2}))
    return lines


def _key(figure: Figure, panel: Axes) -> None:
    handles = panel.get_legend_handles_labels()[0]
    where = "outside upper center" if len(figure.axes) == 1 else "outside lower center"
    figure.legend(handles=handles, loc=where, ncols=3, fontsize=9, frameon=False, columnspacing=1, handlelength=1.5)  # type: ignore[call-overload]
