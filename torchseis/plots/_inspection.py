"""Figures of a table, of records and of a hazard curve, as they were read."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from torchseis.data import CheckedRuns
from torchseis.motions import G, Record, as_records, response_spectrum
from torchseis.plots._style import COLOURS, GREY, MOST_DOTS, literal, log_axis, panels, wrapped
from torchseis.tables import HazardCurve

_MOST_EDPS = 6
_MOST_CURVES = 200
_MOST_SPECTRA = 60


def runs_figure(runs: CheckedRuns) -> Figure:
    """Some EDPs against the IM, with a line through each record, and the runs that collapsed or failed above."""
    edps = np.linspace(0, len(runs.outputs) - 1, min(len(runs.outputs), _MOST_EDPS)).round().astype(int)
    figure, axes = panels(max(len(edps), 1), *((7.0, 4.8) if len(edps) < 2 else (4.4, 3.4)), most_columns=3)
    for panel, edp in zip(axes, edps, strict=False):
        _draw_demands(panel, runs, int(edp))
    for panel in axes:
        marks = [("collapsed", runs.collapsed, 0.98, COLOURS[1]), ("failed", runs.failed, 0.94, COLOURS[6])]
        marks += [("did not collapse", runs.standing, 0.04, COLOURS[0])] * (not runs.outputs)
        for label, rows, height, colour in marks:
            if len(levels := _thinned(runs.levels[rows])):
                heights = np.full(len(levels), height)
                text = f"{label} ({rows.sum():,})"
                panel.plot(levels, heights, "|", color=colour, transform=panel.get_xaxis_transform(), label=text)
        panel.set_xlabel(_label(runs.im, runs.units))
        if runs.levels.min() > 0:
            log_axis(panel, "x")
    if not runs.outputs:
        axes[0].set_yticks([])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _draw_demands(panel: Axes, runs: CheckedRuns, edp: int) -> None:
    finished = runs.take(runs.standing)
    points = np.column_stack([finished.levels, finished.y[:, edp]])
    dots = _thinned(points)
    panel.scatter(dots[:, 0], dots[:, 1], s=9, c=COLOURS[0], alpha=0.6, lw=0, label=f"finished ({len(points):,})")
    if runs.records < len(runs):
        chosen = [points[finished.record == record] for record in _thinned(np.unique(finished.record), _MOST_CURVES)]
        lines = [each[each[:, 0].argsort()] for each in chosen]
        label = f"records ({runs.records:,})"
        panel.add_collection(LineCollection(lines, colors=GREY, linewidths=0.6, alpha=0.6, label=label, zorder=0))
    panel.set_ylabel(_label(runs.outputs[edp], runs.units))
    panel.set_ymargin(0.12)
    if len(points) and points[:, 1].min() > 0:
        log_axis(panel, "y")


def _thinned(values: np.ndarray, most: int = MOST_DOTS) -> np.ndarray:
    return values[:: 1 + len(values) // (most + 1)]


def _label(name: str, units: Mapping[str, str]) -> str:
    unit = units.get(name, "")
    return wrapped(name if not unit or f"({unit})" in name or f"[{unit}]" in name else f"{name} ({unit})", 45)


def counts_figure(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], across: str, up: str) -> Figure:
    """Counts against the IM, by label."""
    figure, (panel,) = panels(1, 7.0, 4.8)
    for index, (label, (levels, counts)) in enumerate(list(curves.items())[:14]):
        order = levels.argsort()
        style = ("o-", "s--")[index // len(COLOURS)]
        colour = COLOURS[index % len(COLOURS)]
        panel.plot(levels[order], counts[order], style, color=colour, markersize=3, label=wrapped(label, 40, 1))
    panel.set(xlabel=wrapped(across, 70), ylabel=up)
    panel.legend(fontsize=8, frameon=False)
    return figure


def records_figure(records: Record | Sequence[Record]) -> Figure:
    """Plot some records, to check that they were read correctly.

    Args:
        records: One `Record` or several, such as those of `read_suite`.

    Returns:
        A `Figure` with the acceleration history that has the highest peak, and the 5% damped spectra of up to 60 of the
        records.
    """
    records = as_records(records)
    figure, (history, spectra) = panels(2, 5.6, 4.2)
    strongest = max(records, key=lambda record: np.abs(record.acceleration).max())
    times = strongest.dt * np.arange(len(strongest.acceleration))
    history.plot(times, strongest.acceleration / G, color=COLOURS[0], linewidth=0.6)
    history.set(xlabel="Time (s)", ylabel="Acceleration (g)")
    history.set_title(wrapped(f"The highest peak: {strongest.name}", 55), fontsize=10)
    periods = np.geomspace(0.02, 5, 50)
    shown = [records[i] for i in _thinned(np.arange(len(records)), _MOST_SPECTRA)]
    values = response_spectrum(shown, periods).clip(1e-12)
    spectra.plot(periods, values.T, color=GREY, linewidth=0.6, alpha=0.7)
    spectra.plot(periods, np.median(values, 0), color=COLOURS[1], linewidth=2, label="median")
    spectra.set(xlabel="Period (s)", ylabel="Sa (g)")
    spectra.set_title(f"Spectra of {len(shown)} of {len(records):,} records, 5% damping", fontsize=10)
    spectra.legend(frameon=False)
    for which in "xy":
        log_axis(spectra, which)
    return figure


def hazard_figure(curve: HazardCurve) -> Figure:
    """Plot a hazard curve on logarithmic axes, with the return periods of 475 and 2,475 years marked.

    Args:
        curve: A `HazardCurve`, such as that of `read_hazard`.

    Returns:
        A `Figure` with one panel.
    """
    figure, (panel,) = panels(1, 7.0, 4.8)
    panel.plot(curve.levels, curve.rates, "o-", color=COLOURS[0], markersize=3)
    for years in (475, 2475):
        if curve.rates[-1] < 1 / years < curve.rates[0]:
            panel.axhline(1 / years, color=GREY, linestyle="--", linewidth=0.8)
            panel.text(
                0.01, 1 / years, f"{years} years", transform=panel.get_yaxis_transform(), va="bottom", fontsize=8
            )
    name = curve.im or "IM"
    panel.set(xlabel=_label(name, {name: curve.unit or "unit not stated"}), ylabel="Annual rate of exceedance")
    panel.set_title(literal(f"Site {curve.site}"[:80] if curve.site else ""), fontsize=10)
    for which in "xy":
        log_axis(panel, which)
    return figure
