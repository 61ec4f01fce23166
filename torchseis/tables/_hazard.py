"""Hazard curves: the annual rate at which each level of an intensity measure is exceeded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torchseis._files import PathLike
from torchseis.tables._read import read_table


@dataclass(frozen=True, eq=False)
class HazardCurve:
    """Rising positive `levels` and their annual `rates` of exceedance, which are finite and never rise."""

    levels: NDArray[np.float64]
    rates: NDArray[np.float64]
    im: str | None = None
    site: str | None = None


def read_hazard(path: PathLike, *, site: str | int | None = None) -> HazardCurve:
    """Read a table of IM against annual rate."""
    frame = read_table(path)
    return HazardCurve(frame.iloc[:, 0].to_numpy(float), frame.iloc[:, 1].to_numpy(float), frame.columns[0])
