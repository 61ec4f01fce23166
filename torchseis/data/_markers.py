"""Numbers in an EDP's column that mark a run that did not converge, and peaks that keep their signs."""

import re
from collections.abc import Sequence

import numpy as np

from torchseis.data._evidence import Array, Mask, about_trend, contrast, correlations, scores, severity
from torchseis.data._names import names_drift

_LEAST_DISTINCT = 5
_LEAST_CAPPED = 5
_LEAST_REPEATS = 4
_MOST_CODES = 5


def marked(x: Array, y: Array, names: Sequence[str], rows: Mask) -> Mask:
    """(rows, EDPs): the cells of these `rows` that hold a marker such as -1 or 999, or a diverged value."""
    found = np.isinf(y) & rows[:, None]
    for name, column, cells in zip(names, y.T, found.T, strict=True):
        usable = rows & np.isfinite(column)
        cells[usable] = sentinels(column[usable])
        usable &= ~cells
        cells[usable] = _diverged(np.abs(column[usable]))
        if names_drift(name):
            cells[usable] |= _runaway(x[usable], np.abs(column[usable]))
        usable &= ~cells
        cells[usable] = _too_small(x[usable], column[usable])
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


def sentinels(values: Array) -> Mask:
    """Codes below zero among measurements, and values that are repeated far beyond all the others."""
    distinct, counts = np.unique(values, return_counts=True)
    negative = distinct[distinct < 0]
    # One row that was copied repeats its value too.
    repeated = counts >= max(_LEAST_REPEATS, 2 * np.median(counts) if len(counts) else 0)
    whole = len(negative) <= _MOST_CODES and (negative == negative.round()).all() and (counts[distinct < 0] > 1).all()
    if whole or (len(negative) <= 2 and all(map(_is_round, negative))) or (len(negative) == 1 and repeated[0]):
        found = list(negative)
    else:  # Among signed peaks.
        found = [value for value in _commonest(values) if value < 0 and value == round(value)]
    others = ~np.isin(distinct, found)
    order = np.abs(distinct[others]).argsort()[::-1]
    ends = distinct[others][order]
    often = counts[others][order] > 1
    for place in range(min(_MOST_CODES, len(ends) - 1)):
        nines = re.fullmatch(r"-?9{2,}(\.9+)?", f"{ends[place]:.10g}")
        if not (nines or (often[place] and (_is_round(ends[place]) or repeated[others][order][place]))):
            break
        if abs(ends[place]) > 3 * abs(ends[place + 1]):
            found += list(ends[: place + 1])
    cells = np.isin(values, found)
    return cells if _varies(values[~cells]) else np.zeros(len(values), bool)


def _commonest(values: Array) -> list[float]:
    """The one value, other than zero, that is repeated far more often than rounding explains, if there is one."""
    distinct, counts = np.unique(values[values != 0], return_counts=True)
    usual = len(counts) > 1 and counts.max() >= max(_LEAST_CAPPED, 3 * np.sort(counts)[-2])
    return [float(distinct[counts.argmax()])] if usual else []


def _too_small(x: Array, values: Array) -> Mask:
    """One value, such as 1e-10, in many runs under strong shaking, where the others' demands are far larger."""
    for value in _commonest(values):
        cells = values == value
        sizes = np.abs(values)
        known = ~cells & (sizes > 0)
        if _varies(values[known]) and abs(value) < np.median(sizes[known]):
            share, distance = contrast(severity(x, sizes[:, None], known), cells)
            if share > 0.7 and distance > 2:
                return cells
    return np.zeros(len(values), bool)


def _runaway(x: Array, sizes: Array) -> Mask:
    """Drifts of a structure that is falling: a few, far above the others and the trend, and some of them absurd."""
    known = sizes > 0
    if known.sum() < 20 or sizes.max() < 30 * (high := np.quantile(sizes[known], 0.8)):
        return np.zeros(len(sizes), bool)
    residuals = about_trend(x, sizes, known)
    spread = 1.5 * np.median(np.abs(residuals[known]))
    found = (residuals > max(np.log(4), 4 * spread)) & (sizes > 4 * high)
    return found & ((residuals[found] > max(np.log(30), 6 * spread)).sum() > 1)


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
    # A demand that is nearly zero in most runs, such as sliding, is a plain number in the others.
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
