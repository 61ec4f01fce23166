"""Figures of the training runs, and of the correlations between EDPs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchseis.analysis import Array, fitted_runs
from torchseis.emulators import Emulator
from torchseis.plots._style import COLOURS, GREY, MOST_DOTS, PANEL, column_axis, panels, wrapped

_MOST_NUMBERED = 9


def input_figure(model: Emulator, index: int) -> Figure:
    """The histogram of an input, with the collapsed runs on top."""
    figure, (panel,) = panels(1, 2.3, 1.9)
    column = model.schema.inputs[index]
    runs = model.runs
    values = runs.inputs[:, index].cpu().numpy()
    collapsed = runs.collapsed.cpu().numpy()
    edges = (np.geomspace if _logarithmic(values, column.log) else np.linspace)(values.min(), values.max(), 21)
    panel.hist([values[~collapsed], values[collapsed]], edges.tolist(), stacked=True, color=COLOURS[:2])
    column_axis(panel, "x", column, log=_logarithmic(values, column.log))
    panel.set_ylabel("Runs")
    panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def demand_figure(model: Emulator, im: int, edp: int) -> Figure:
    """An EDP against the IM, with the collapsed runs in a row above, and any zeros in a row below."""
    figure, (panel,) = panels(1, *PANEL)
    runs = model.runs
    (levels, demands, _) = fitted_runs(model, im)
    every = slice(None, None, 1 + len(runs) // MOST_DOTS)
    levels = levels[every]
    values = demands[every, edp]
    zero = (values == 0) & (model.schema.outputs[edp].zero is not None)
    panel.scatter(levels[~zero], values[~zero], 9, COLOURS[0], alpha=0.5, lw=0)
    if zero.any():
        panel.plot(levels[zero], np.full(zero.sum(), 0.03), "|", color=GREY, transform=panel.get_xaxis_transform())
        panel.text(0.99, 0.02, "Zeros", color=GREY, transform=panel.transAxes, fontsize=9, ha="right")
        panel.set_ymargin(0.1)
    if runs.collapsed.any():
        fallen = runs.inputs[runs.collapsed, im].cpu().numpy()[every]
        where = panel.get_xaxis_transform()
        panel.plot(fallen, np.full(len(fallen), 0.97), "|", color=COLOURS[1], alpha=0.6, transform=where)
        panel.text(0, 1.01, "Collapsed runs", color=COLOURS[1], transform=panel.transAxes, fontsize=9, va="bottom")
        panel.set_ymargin(0.1)
    column_axis(panel, "x", model.schema.inputs[im])
    column_axis(panel, "y", model.schema.outputs[edp])
    return figure


def correlation_figure(matrix: Array, names: list[str], title: str) -> Figure:
    """A matrix of correlations, with its numbers if there is room."""
    count = len(names)
    figure, (panel,) = panels(1, *((4.4, 3.6) if count <= 4 else (5.6, 4.9)))
    image = panel.imshow(matrix, "RdBu", vmin=-1, vmax=1)
    labels = [wrapped(name, 18, 1) for name in names]
    size = min(9, 210 / count)
    turned: dict[str, Any] = {"rotation": 90 if count > 4 else 30, "ha": "right", "va": "center"}
    turned["rotation_mode"] = "anchor"
    panel.set_xticks(range(count), labels, fontsize=size, **turned)
    panel.set_yticks(range(count), labels, fontsize=size)
    panel.set_title(wrapped(title, 44), fontsize=10)
    panel.grid(False)
    panel.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(matrix) if count <= _MOST_NUMBERED else ():
        colour = "white" if abs(value) > 0.6 else "black"
        panel.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=8)
    figure.colorbar(image, label="Correlation", shrink=0.8, ticks=[-1, -0.5, 0, 0.5, 1])
    return figure


def _logarithmic(values: Array, log: bool) -> bool:
    return bool(log and values.max() > 10 * values.min())
