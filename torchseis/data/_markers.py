"""Numbers that stand in an EDP's column for a run that did not converge, and peaks that keep their signs."""

import re

import numpy as np

from torchseis.data._evidence import Array, Mask, contrast, correlations, scores, severity

_LEAST_DISTINCT = 5
_LEAST_CAPPED = 5


def marked(x: Array, y: Array, rows: Mask) -> Mask:
    """(rows, EDPs): the cells of these `rows` that hold a marker such as -1 or 999, or a diverged value."""
    found = np.isinf(y) & rows[:, None]
    for column, cells in zip(y.T, found.T, strict=True):
        usable = rows & np.isfinite(column)
        cells[usable] = _sentinels(column[usable])
        usable &= ~cells
        cells[usable] = _diverged(np.abs(column[usable]))
    zeros = (y == 0) & rows[:, None]
    if zeros.any():
        clear = rows & np.isfinite(y).all(-1) & ~found.any(-1)
        expected = severity(x, np.abs(y), clear & ~zeros.any(-1))
        for column, cells in zip(zeros.T, found.T, strict=True):
            # An EDP that can be zero, such as sliding, is so under weak shaking.
            others = expected[clear & ~column]
            # Those true zeros can hide the others, so the stronger half of the runs is also looked at alone.
            for among in (rows, expected > np.median(others)) if _varies(y[clear & ~column]) else ():
                share, distance = contrast(expected[clear & among], column[clear & among])
                if share > 0.7 and distance > 2:
                    cells |= column & among
    return found


def _varies(values: Array) -> bool:
    """Whether these are measurements, and not a few classes such as damage states."""
    return len(np.unique(values)) >= _LEAST_DISTINCT and bool((values != np.round(values)).any() or np.ptp(values) > 20)


def _sentinels(values: Array) -> Mask:
    """A few round numbers below zero among positive values, or one that stands far from all the others."""
    distinct, counts = np.unique(values, return_counts=True)
    negative = distinct[distinct < 0]
    found = list(negative) if len(negative) <= 2 and all(map(_is_round, negative)) else []
    for end in (0, -1) if len(distinct) > 1 else ():
        rest = np.abs(distinct[~np.isin(distinct, [*found, distinct[end]])]).max(initial=0)
        nines = re.fullmatch(r"-?9{2,}(\.9+)?", f"{distinct[end]:.10g}")
        if abs(distinct[end]) > 3 * rest and (counts[end] > 1 or nines) and _is_round(distinct[end]):
            found.append(distinct[end])
    cells = np.isin(values, found)
    return cells if _varies(values[~cells]) else np.zeros(len(values), bool)


def _is_round(value: float) -> bool:
    return value == np.round(value) or value == float(f"{value:.1g}")


def _diverged(sizes: Array) -> Mask:
    """Values a thousand times those of most runs, if they are few or differ among themselves as no demands do."""
    positive = np.sort(sizes[sizes > 0])
    if len(positive) < _LEAST_DISTINCT:
        return np.zeros(len(sizes), bool)
    logs = np.log(positive)
    low, middle, high = np.quantile(logs, [0.1, 0.5, 0.8], method="lower")
    limit = high + max(np.log(1000), 3 * (middle - low))
    gaps = np.flatnonzero(np.diff(logs) > np.log(1000))
    for gap in gaps[gaps >= len(logs) // 2][:1]:
        above = logs[gap + 1 :]
        limit = min(limit, logs[gap] + 1) if above.std() > 3 or above.min() > np.log(1e9) else limit
    found = np.log(sizes.clip(1e-300)) > limit
    # A demand that is next to nothing in most runs, such as sliding, is a plain number in the others.
    return found if sizes.max() > 10 else np.zeros(len(sizes), bool)


def at_cap(values: Array) -> Mask:
    """The greatest value, if so many runs have it exactly that they must have been stopped there."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    capped = len(counts) > 1 and counts[-1] >= max(_LEAST_CAPPED, 3 * counts[:-1].max())
    return values == distinct[-1] if capped else np.zeros(len(values), bool)


def are_signed_peaks(x: Array, values: Array) -> bool:
    """Whether the values' sizes rise with an input more closely than the values themselves follow any."""
    if len(np.unique(values[values < 0])) < 2:
        return False
    each = correlations(scores(x), scores(np.column_stack([np.abs(values), values])))
    if each[:, 0].max() < min(0.6, 3 / len(values) ** 0.5):
        return False
    if (values <= 0).all():  # Logarithms are below zero too, but seldom so near it.
        return bool(each[:, 0].max() > each[:, 1].max() and np.median(values) > -0.5)
    return bool(each[:, 0].max() > np.abs(each[:, 1]).max())
