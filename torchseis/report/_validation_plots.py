"""Figures of an emulator's held-out predictions."""

import numpy as np
from matplotlib.figure import Figure

from torchseis.emulators import Emulator
from torchseis.report._style import COLOURS, GREY, literal, log_axis, panels

_MOST_EDPS, _MOST_DOTS = 8, 2000


def validation_figures(emulator: Emulator) -> dict[str, Figure]:
    """Predicted against observed, calibration, and scatter against the IM; none if it was not validated."""
    if not emulator._validation:
        return {}
    return {"predicted": _predicted(emulator), "calibration": _calibration(emulator), "scatter": _scatter(emulator)}


def _shown(emulator: Emulator) -> list[int]:
    """The EDPs that get a panel: all of them, or some spread through the list."""
    count = len(emulator.schema.outputs)
    return np.linspace(0, count - 1, min(count, _MOST_EDPS)).round().astype(int).tolist()


def _held_out(emulator: Emulator, field: str, of: str = "model") -> np.ndarray:
    assert emulator._validation is not None
    return emulator._validation["outcomes"][of][field].numpy()


def _grid(emulator: Emulator, title: str) -> tuple[Figure, list]:
    count, total = len(_shown(emulator)), len(emulator.schema.outputs)
    figure, axes = panels(count, *((5.2, 4.2) if count == 1 else (3.3, 3.0)))
    figure.suptitle(title + (f" ({count} of {total} EDPs)" if count < total else ""))
    return figure, axes


def _predicted(emulator: Emulator) -> Figure:
    figure, axes = _grid(emulator, "Held-out prediction against analysis")
    runs = emulator._runs
    observed, mean = runs.outputs[~runs.collapsed].cpu().numpy(), _held_out(emulator, "mean")
    every = slice(None, None, 1 + len(mean) // _MOST_DOTS)
    for edp, panel in zip(_shown(emulator), axes, strict=True):
        column, x = emulator.schema.outputs[edp], observed[every, edp]
        panel.scatter(x, np.exp(mean[every, edp]) if column.log else mean[every, edp], 7, COLOURS[0], alpha=0.5, lw=0)
        panel.plot([x.min(), x.max()], [x.min(), x.max()], color=GREY, lw=1)
        q2 = emulator.metrics["model"]["edps"][column.name]["q2"]
        panel.set(xlabel=literal(f"Observed {column.label}"), ylabel="Predicted")
        panel.text(0.04, 0.96, f"Q² = {q2:.2f}", transform=panel.transAxes, va="top")
        for which in "xy" * column.log:
            log_axis(panel, which)
    return figure


def _calibration(emulator: Emulator) -> Figure:
    figure, (panel,) = panels(1, 5.2, 4.2)
    levels = np.linspace(0, 1, 51)
    panel.plot(levels, levels, color=GREY, lw=1, label="perfect")
    for of, label, colour in (("cloud", "cloud", COLOURS[1]), ("model", emulator.name, COLOURS[0])):
        if of in emulator.metrics:
            needed = np.sort(2 * np.abs(_held_out(emulator, "rank", of) - 0.5), axis=None)
            panel.plot(levels, np.searchsorted(needed, levels, "right") / len(needed), color=colour, label=label)
    panel.set(xlabel="Level of the central interval", ylabel="Share of held-out runs inside", title="Calibration")
    panel.legend(frameon=False)
    return figure


def _scatter(emulator: Emulator) -> Figure:
    figure, axes = _grid(emulator, "Scatter against the intensity measure")
    runs, position = emulator._runs, emulator.schema.input_index(emulator.schema.im)
    source, im = emulator.schema.inputs[position], runs.inputs[~runs.collapsed, position].cpu().numpy()
    observed = runs.outputs[~runs.collapsed].cpu().numpy()
    edges = np.unique(np.quantile(im, np.linspace(0, 1, int(np.clip(len(im) // 25, 2, 12)) + 1)[1:-1]))
    labels = np.searchsorted(edges, im)
    bins = [labels == label for label in np.unique(labels)]
    middles = [np.median(im[rows]) for rows in bins]
    for edp, panel in zip(_shown(emulator), axes, strict=True):
        column = emulator.schema.outputs[edp]
        error = (np.log(observed[:, edp]) if column.log else observed[:, edp]) - _held_out(emulator, "mean")[:, edp]
        seen, said = (
            [np.sqrt(np.mean(v[rows] ** 2)) for rows in bins] for v in (error, _held_out(emulator, "scatter")[:, edp])
        )
        sampling = [value / np.sqrt(2 * rows.sum()) for value, rows in zip(seen, bins, strict=True)]
        panel.errorbar(middles, seen, sampling, fmt="o", ms=4, color=GREY, label="held-out errors")
        panel.plot(middles, said, color=COLOURS[0], label="predicted")
        name = f"ln {column.name}" if column.log else column.label
        panel.set(xlabel=literal(source.label), ylabel=literal(f"σ of {name}"), ylim=(0, 1.25 * max(*seen, *said)))
        if source.log:
            log_axis(panel, "x")
    axes[0].legend(frameon=False, loc="lower right")
    return figure
