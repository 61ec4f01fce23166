"""What every plot shares. Figures are made without pyplot, so no global state or window is involved."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from torchseis._files import PathLike, atomic_path

# Okabe & Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"


def literal(text: str) -> str:
    """A user's text as matplotlib must get it: `$` starts mathematics, and a legend hides a leading `_`."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def panels(count: int = 1, width: float = 6.4, height: float = 4.2, most_columns: int = 4) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, each of the given size in inches."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def log_axis(panel: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers. Call it after drawing."""
    axis = getattr(panel, f"{which}axis")
    panel.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    axis.set_major_locator(
        LogLocator(subs=(1,) if decades > 2.2 else (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 5, 7))
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format of the path's suffix."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
