"""Figures of sensitivity indices and of screening."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from torchseis.analysis import Sensitivity
from torchseis.plots._marks import caption, short
from torchseis.plots._style import COLOURS, GREY, panels

_MOST_INPUTS = 20
_MOST_STATES = 8
_MOST_EDPS = 24
_KINDS = {"sobol": "Aggregated Sobol' index", "beta": r"$\beta^k$ index"}
_ORDERS = {"first": ("first order", COLOURS[0], -0.19), "total": ("total", COLOURS[1], 0.19)}


def sensitivity_figure(result: Sensitivity) -> Figure:
    """Plot sensitivity indices with their credible bands, from the most influential input down.

    Args:
        result: A result of `sensitivity`.

    Returns:
        A `Figure` with the Sobol' and βᵏ indices side by side. It shows up to 20 inputs, in a row for each of up to 8
        limit states.
    """
    labels = result.limit_states.captions[:_MOST_STATES]
    shown = np.argsort(-result.estimate["sobol_total"].max(0), kind="stable")[:_MOST_INPUTS]
    figure, axes = panels(2 * len(labels), 4.8, 1.0 + 0.36 * len(shown) + 0.9 / len(labels), most_columns=2)
    rows = np.arange(len(shown))
    for number, panel in enumerate(axes):
        state = number // 2
        kind = list(_KINDS)[number % 2]
        for order, (_, colour, offset) in _ORDERS.items():
            name = f"{kind}_{order}"
            panel.barh(rows + offset, result.estimate[name][state, shown], 0.36, color=colour, alpha=0.75)
            panel.hlines(rows + offset, *result.band[name][:, state, shown], color="black", linewidth=1)
        panel.set_yticks(rows, [short(result.inputs[i]) for i in shown] if kind == "sobol" else [""] * len(shown))
        panel.set(xlabel=_KINDS[kind], xlim=(-0.02, 1.02), ylim=(len(shown) - 0.5, -0.5))
        panel.set_title(short(labels[state]), fontsize=10)
    keys: list[Any] = [Patch(color=colour, alpha=0.75, label=label) for label, colour, _ in _ORDERS.values()]
    keys.append(Line2D([], [], color="black", linewidth=1, label=f"{100 * result.credibility:g}% band"))
    notes = [f"{result.extrapolated.sum()} levels are extrapolated."] * bool(result.extrapolated.any())
    notes += _left_out(len(shown), len(result.inputs), "inputs") + _left_out(len(labels), len(result.labels), "states")
    caption(figure, " ".join([*notes, result.description]), keys, False)
    return figure


def screening_figure(table: pd.DataFrame, significance: float = 0.05) -> Figure:
    """Plot how strongly each EDP depends on each input.

    Args:
        table: A result of `screen`.
        significance: The p-value below which a bar is coloured.

    Returns:
        A `Figure` with up to 20 inputs, in a panel for each of up to 24 EDPs.
    """
    strongest = table.groupby("input", sort=False)["hsic"].max().sort_values(ascending=False, kind="stable")
    shown = strongest.index[:_MOST_INPUTS]
    edps = table["edp"].unique()
    count = min(len(edps), _MOST_EDPS)
    figure, axes = panels(count, 6.0 if count == 1 else 4.0, 1.5 + 0.24 * len(shown), most_columns=3)
    for panel, edp in zip(axes, edps, strict=False):
        rows = table[table["edp"] == edp].set_index("input").loc[shown]
        colours = np.where(rows["p_value"] < significance, COLOURS[0], GREY).tolist()
        bars = panel.barh(np.arange(len(shown)), rows["hsic"], 0.7, color=colours)
        texts = ["p < 0.001" if p < 0.001 else f"p = {p:.2g}" for p in rows["p_value"]]
        panel.bar_label(bars, texts, padding=3, fontsize=7)
        panel.set_yticks(np.arange(len(shown)), [short(name) for name in shown])
        panel.set(xlabel="Normalised HSIC", xlim=(0, 1.3 * max(strongest.iloc[0], 1e-3)), ylim=(len(shown) - 0.5, -0.5))
        panel.set_title(short(edp), fontsize=10)
    keys = [Patch(color=COLOURS[0], label=f"p < {significance:.2g}"), Patch(color=GREY, label="no evidence")]
    notes = _left_out(len(shown), len(strongest), "inputs") + _left_out(count, len(edps), "EDPs")
    caption(figure, " ".join(["Dependence of each EDP on each input, taken alone.", *notes]), keys, False)
    return figure


def _left_out(shown: int, every: int, what: str) -> list[str]:
    return [f"{shown} of {every} {what} are shown."] * (shown < every)
