"""What the papers' experiments share: the command line and the figures. It uses nothing of torchseis."""

import argparse
import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe & Ito's
GREY = "#777777"


def command(name: str, description: str | None) -> argparse.ArgumentParser:
    """A parser with the flags that every experiment has."""
    parser = argparse.ArgumentParser(f"python -m experiments.{name}", description=description)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--quick", action="store_true", help="a few seconds, too small to conclude anything")
    parser.add_argument("--out", type=Path, default=Path("runs", name), help="analyses found there are not repeated")
    return parser


def panels(count: int, width: float, height: float, columns: int = 4) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, each of the given size in inches."""
    rows, columns = math.ceil(count / columns), min(count, columns)
    figure = Figure(figsize=(width * columns, height * rows), dpi=130, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1, axisbelow=True) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
    return figure, axes


def log_axes(panel: Axes, which: str) -> None:
    """Make the "x", the "y" or both ("xy") axes logarithmic, with plain numbers. Call it after drawing."""
    for name in which:
        panel.set(**{f"{name}scale": "log"})
        axis = getattr(panel, f"{name}axis")
        low, high = axis.get_view_interval()
        steps = (1, 1.5, 2, 3, 5, 7) if high < 6 * low else (1, 2, 5) if high < 40 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
