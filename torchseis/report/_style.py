"""What every plot shares. Figures are made without pyplot, so no global state or window is involved."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from torchseis._files import PathLike, atomic_path
from torchseis.schema import Column

# Okabe & Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
PANEL, MOST_DOTS = (4.2, 3.3), 2000


def literal(text: str) -> str:
    """A user's text as matplotlib must get it: `$` starts mathematics, and a legend hides a leading `_`."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """As `literal`, in at most `lines` lines. What is too long loses its middle, since names differ at their ends."""
    room = width if lines == 1 else width * lines - width // 3
    text = text if len(text) <= room else f"{text[: room // 2]}…{text[-((room - 1) // 2) :]}"
    return literal(textwrap.fill(text, width))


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
    room = panel.bbox.size["xy".index(which)] / panel.figure.dpi  # In inches.
    if decades < 0.5:
        axis.set_major_locator(MaxNLocator(4 if room < 2.5 else 6))
    else:
        density = decades * max(1, 2.5 / room)
        subs = (1,) if density > 3.5 else (1, 3) if density > 2.2 else (1, 2, 5) if density > 0.9 else (1, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=subs, numticks=12 if len(subs) > 1 else max(4, int(2 * room))))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def column_axis(panel: Axes, which: str, column: Column, prefix: str = "", log: bool | None = None) -> None:
    """Name the "x" or "y" axis after a column, with its unit and by default its scale. Call it after drawing."""
    room = panel.bbox.size["xy".index(which)] / panel.figure.dpi
    axis = getattr(panel, f"{which}axis")
    axis.set_label_text(wrapped(prefix + column.label, int(13 * room)))
    if column.log if log is None else log:
        log_axis(panel, which)
    else:
        axis.set_major_locator(MaxNLocator(max(3, int(1.7 * room)), steps=[1, 2, 5, 10]))


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format of the path's suffix."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
