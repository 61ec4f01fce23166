"""Runs that were left out of a table because they did not converge, which is where the structure was weakest."""

import numpy as np
import pandas as pd

from torchseis.data._evidence import Array
from torchseis.data._labels import Rows, row_codes
from torchseis.errors import InputError

MAX_ADDED = 1_000_000
MOST_STRIPES = 30
LEAST_IN_STRIPE = 10
_LEAST_RECORDS = 5
_LEAST_STOPPED = 0.1


def next_steps(x: Array, im: int, record: Rows, sure: bool) -> tuple[Rows, Array] | None:
    """For an IDA whose records stop at levels of their own: each one's last row, and the inputs one step above it.

    `sure`: the layout shows that the table is an IDA, however small.
    """
    sizes = np.bincount(record)
    if sizes.min() == sizes.max() or not (sure or (len(sizes) >= _LEAST_RECORDS and np.median(sizes) >= 3)):
        return None
    order = np.lexsort((x[:, im], record))
    levels = x[order, im]
    within = np.diff(record[order]) == 0
    steps = np.diff(levels)
    if (steps[within] == 0).any():
        return None
    ends = np.cumsum(sizes) - 1
    last, before = order[ends], order[np.where(sizes > 1, ends - 1, ends)]
    grid, place = np.unique(x[:, im], return_inverse=True)
    if (place[last] == sizes - 1).mean() >= 0.9:  # Every record has each level of the table, up to its last.
        above = np.append(grid, np.inf)[place[last] + 1]
    elif are_regular(x[:, im], record):
        above = np.where(sizes > 1, 2 * x[last, im] - x[before, im], 2 * x[last, im])
        above = np.where((sizes < sizes.max()) & (above < grid[-1] * (1 + 1e-6)), above, np.inf)
    else:
        return None
    stopped = np.isfinite(above)
    if stopped.mean() <= (0 if sure else _LEAST_STOPPED):
        return None
    last = last[stopped]
    before = before[stopped]
    rise = (x[last] - x[before]) / np.where(last == before, 1, x[last, im] - x[before, im])[:, None]
    # An input that scaling changes, as a second IM, goes on as it did. One that varies in any other way stays.
    follows = np.isclose(rise, x[last] / np.where(x[last, im] == 0, 1, x[last, im])[:, None], rtol=0.05)
    points = x[last] + rise * follows * (above[stopped] - x[last, im])[:, None]
    points[:, im] = above[stopped]
    return last, points


def are_regular(levels: Array, record: Rows) -> bool:
    """Whether each record starts among the weakest runs, and most of its steps equal the one before."""
    order = np.lexsort((levels, record))
    steps = np.diff(levels[order])
    within = np.diff(record[order]) == 0
    equal = np.isclose(steps[1:], steps[:-1], rtol=0.03, atol=0)[within[1:] & within[:-1]]
    starts = levels[order][np.append(True, ~within)]
    return bool(equal.size and equal.mean() > 0.7 and (starts <= np.quantile(levels, 0.4)).mean() >= 0.9)


def copied_rows(x: Array, im: int, each: int, name: str) -> Rows:
    """Rows whose inputs are copied for the runs that each stripe lacks, spread evenly over those that it has."""
    order = row_codes(x).argsort(kind="stable")
    stripes = pd.Series(order).groupby(x[order, im]).apply(np.array)
    if len(stripes) * each > MAX_ADDED or 2 * len(stripes) > len(x):
        raise InputError(
            f"--stripe_runs {each} needs a table in stripes, of {MAX_ADDED:,} runs at most, and {name!r} has "
            f"{len(stripes):,} levels in {len(x):,} rows. Leave it out, or name the stripes' column with --im."
        )
    for level, rows in stripes.items():
        if len(rows) > each:
            raise InputError(f"--stripe_runs is {each}, but {len(rows)} runs have {name} = {level:g}. Raise it.")
    shares = [(np.arange(each - len(rows)) + 0.5) / max(each - len(rows), 1) for rows in stripes]
    return np.concatenate([rows[(share * len(rows)).astype(int)] for rows, share in zip(stripes, shares, strict=True)])


def shrinking(sizes: np.ndarray) -> bool:
    """Whether stripes lose runs as collapses would take them. A rounded sample of magnitudes falls off at once."""
    steady = sizes.max() == sizes[0] and (np.diff(sizes) <= 0.1 * sizes[0]).all()
    falling = sizes[-1] < 0.9 * sizes[0] and steady and sizes[1] >= 0.7 * sizes[0]
    return bool(falling and len(sizes) <= MOST_STRIPES and sizes[0] >= LEAST_IN_STRIPE)


def shrinking_stripes(levels: Array, name: str) -> str | None:
    """What to say of a table without collapses whose stripes are `shrinking`."""
    sizes = np.unique(levels, return_counts=True)[1]
    if not shrinking(sizes):
        return None
    return (
        f"The table has no collapse, yet its stripes shrink from {sizes[0]} runs to {sizes[-1]} as {name} rises. "
        "If the missing runs collapsed, the curves hold only given no collapse, and are too low. Put those runs "
        f"in the table and give --collapse, or give --stripe_runs {sizes[0]} --failed collapse."
    )
