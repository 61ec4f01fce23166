"""What `learn` records of each round: a row of `rounds.csv`, TensorBoard's scalars, and where it sampled."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.ticker import MaxNLocator
from torch.utils.tensorboard import SummaryWriter

from torchseis._files import all_or_none
from torchseis.active._goal import Goal
from torchseis.errors import InputError
from torchseis.plots import COLOURS, GREY, literal, log_axis, panels, save_figure
from torchseis.schema import Column
from torchseis.tables import numeric_columns, read_table, write_table
from torchseis.training import quiet_writers

_COLUMNS = ["round", "runs", "collapsed", "failed", "band_width"]


def log_round(
    folder: Path, row: dict[str, Any], goal: Goal, table: pd.DataFrame, pool: pd.DataFrame, tolerance: float | None
) -> None:
    """A round that is logged again, after a kill, replaces what it had written.

    The rows are also kept in a hidden folder, since `rounds.csv` misses those of the rounds in which it was open.
    """
    path, kept = folder / "rounds.csv", folder / ".history" / "rounds.csv"
    history = pd.DataFrame([row], columns=_COLUMNS)
    if (source := kept if kept.is_file() else path).is_file():
        earlier = pd.DataFrame(numeric_columns(read_table(source), _COLUMNS), columns=_COLUMNS).astype(history.dtypes)
        history = pd.concat([earlier[earlier["round"] < row["round"]], history], ignore_index=True)
    with all_or_none():
        write_table(history, kept)
        write_table(history, path)
        save_figure(sampling_figure(goal, table, pool, history, tolerance), folder / "sampling.png")
    scalars = {f"learn/{name}": row[name] for name in _COLUMNS[1:]}
    scores = goal.emulator.metrics.get("model", {}).get("mean", {})
    try:
        with quiet_writers(), SummaryWriter(str(folder / "tensorboard"), purge_step=row["round"]) as board:
            for name, value in (scalars | {f"validation/{name}": value for name, value in scores.items()}).items():
                board.add_scalar(name, value, row["round"])
            board.add_image("learn/sampling", imread(folder / "sampling.png")[..., :3], row["round"], dataformats="HWC")
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror or error}. The runs so far are safe.") from error


def sampling_figure(
    goal: Goal, table: pd.DataFrame, pool: pd.DataFrame, history: pd.DataFrame, tolerance: float | None
) -> Figure:
    """The runs among the candidates, their demands, and the band's width so far."""
    schema = goal.emulator.schema
    last = int(history["round"].iloc[-1])
    im = schema.inputs[goal.im]
    edp = schema.outputs[goal.edps[0]]
    other = _second_input(goal)
    figure, (where, demand, band) = panels(3, 4.6, 3.9)
    rounds = table["round"]
    collapsed = table[edp.name].isna()
    groups = [
        ("initial design", rounds == 0, GREY),
        ("earlier rounds", (rounds > 0) & (rounds < last), COLOURS[0]),
        (f"round {last}", (rounds > 0) & (rounds == last), COLOURS[1]),
    ]
    if other is not None:
        where.scatter(pool[im.name][:4000], pool[other.name][:4000], 4, "#D9D9D9", label="candidates")
    thresholds = [value for family in goal.states[:1] for value in family.thresholds[:, 0] if np.isfinite(value)]
    top = 1.4 * max(edp.high, *thresholds, 0)
    for label, rows, colour in groups:
        if rows.any():
            where.scatter(table[im.name][rows], table[other.name if other else "round"][rows], 14, colour, label=label)
            demand.scatter(table[im.name][rows & ~collapsed], table[edp.name][rows & ~collapsed], 14, colour)
            demand.scatter(
                table[im.name][rows & collapsed], np.full((rows & collapsed).sum(), top), 18, colour, marker="x"
            )
    for value in thresholds:
        demand.axhline(value, color="black", linestyle="--", linewidth=1)
    _label(where, im, other)
    _label(demand, im, edp)
    where.set_title("Where it sampled")
    demand.set_title("Demands" + " (× collapsed)" * bool(collapsed.any()))
    band.plot(history["runs"], history["band_width"], "o-", color=COLOURS[0])
    if tolerance is not None:
        band.axhline(tolerance, color="black", linestyle="--", linewidth=1)
    band.set(xlabel="runs", title="Width of the 90% band", ylim=(0, None))
    band.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=1.5)
    figure.suptitle(literal(f"Learning {goal.description}"))
    return figure


def _second_input(goal: Goal) -> Column | None:
    """The input besides the IM with the steepest linear effect on the first EDP."""
    runs = goal.emulator.runs
    z = (runs.z - runs.z.mean(0)).cpu()
    y = runs.y[:, goal.edps[0]].cpu()
    slopes = torch.linalg.solve(z.mT @ z + torch.eye(z.shape[1]).to(z), z.mT @ y).abs().tolist()
    others = [(slope, index) for slope, index in zip(slopes, runs.schema.varying, strict=True) if index != goal.im]
    return runs.schema.inputs[max(others)[1]] if others else None


def _label(panel: Axes, across: Column, up: Column | None) -> None:
    panel.set(xlabel=literal(across.label), ylabel=literal(up.label) if up else "round")
    for which, column in (("x", across), ("y", up)):
        if column is not None and column.log and column.high > 4 * column.low:
            log_axis(panel, which)
