"""The figures of `zhu2022`."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from experiments._output import COLOURS, log_axes, panels
from experiments.zhu2022._comparison import METHODS
from experiments.zhu2022._examples import Example

_COLOURS = dict(zip(METHODS, COLOURS, strict=False))


def plot_convergence(table: pd.DataFrame, path: Path) -> None:
    """Their figures 2, 3, 6 and 7."""
    figure, axes = panels(3, 4.3, 4)
    for panel, (error, part) in zip(axes, table.groupby("error", sort=False), strict=True):
        for name, rows in part.dropna().groupby("method"):
            panel.plot(rows.groupby("runs").value.mean(), color=_COLOURS[str(name)], label=name)
            panel.plot(rows.runs, rows.value, ".", color=_COLOURS[str(name)], alpha=0.5)
        log_axes(panel, "xy")
        title = "Normalised Wasserstein distance" if error == "w2" else f"Fragility error at {str(error).split('_')[1]}"
        panel.set(title=title, xlabel="Runs", xticks=table.runs.unique())
    axes[1].legend(frameon=False)
    figure.savefig(path)


def plot_curves(example: Example, tails: pd.DataFrame, fragility: pd.DataFrame | None, path: Path) -> None:
    """Their figures 9 to 11: the mean over the repeats, and their range."""

    def lines(panel: Axes, table: pd.DataFrame, x: str) -> None:
        for name, rows in table.dropna().groupby("method"):
            each, colour = rows.groupby(x).probability, _COLOURS[str(name)]
            panel.plot(each.mean(), color=colour, label=name)
            panel.fill_between(each.min().index, each.min(), each.max(), color=colour, alpha=0.12, lw=0)
        panel.plot(table.groupby(x).reference.mean(), "o", ms=3, color="black", label="analyses")

    families = [] if fragility is None else list(fragility.groupby(["im", "threshold"], sort=False))
    figure, (*axes, last) = panels(len(families) + 1, 4.3, 3.6, 3)
    for panel, ((im, limit), rows) in zip(axes, families, strict=True):
        lines(panel, rows, "level")
        panel.set(xlabel=example.ims[str(im)], ylabel=f"P(EDP > {limit})")
    lines(last, tails.assign(demand=tails.groupby("reference").demand.transform("mean")), "demand")
    last.set(xlabel=example.label, ylabel="P(exceeded)", ylim=(tails.reference.min() / 10, 1.2))
    log_axes(last, "xy")
    last.legend(frameon=False)
    figure.savefig(path)
