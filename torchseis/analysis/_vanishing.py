"""Curves below the training range. Far from its runs an emulator is uncertain, but a weak motion does no damage."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from torchseis.analysis._options import Array
from torchseis.analysis._shapes import fit_lognormal
from torchseis.schema import Column


def first_trained(column: Column, levels: Array) -> int:
    """How many of the rising `levels` lie below the training range; or 0 if none lies above its start."""
    return int(np.searchsorted(levels, column.low)) % len(levels)


def vanishing(column: Column, levels: Array, curves: Array) -> Callable[[Array], Array]:
    """A cap on probabilities (..., curves, levels) below the training range.

    Each then falls at least as fast as a lognormal curve of twice the dispersion that it has in the mean `curves`.
    """
    start = first_trained(column, levels)
    dispersions = np.array([fit_lognormal(levels, curve)[1] if start else np.nan for curve in curves])
    steps = np.log(levels[:start] / levels[start]) / np.nan_to_num(2 * dispersions, nan=1)[:, None]

    def capped(values: Array) -> Array:
        lower = np.minimum(values[..., :start], ndtr(ndtri(values[..., start, None].clip(0, 1 - 1e-16)) + steps))
        return np.concatenate([lower, values[..., start:]], -1)

    return capped
