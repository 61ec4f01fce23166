"""A hazard curve: the annual rate at which each level of an intensity measure (IM) is exceeded."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from torchseis.errors import InputError

if TYPE_CHECKING:
    from torchseis.schema import Column


@dataclass(frozen=True, eq=False)
class HazardCurve:
    """The mean annual rate λ(x) of ground motions with IM > x, at two or more levels x.

    Make one from your own numbers, or read one with `read_hazard`. The points are put in order of rising level.

    Attributes:
        levels: The values of the IM, above zero, shape (levels,). They are in `unit`, or without one in the unit of the
            emulator's IM.
        rates: The rates per year, shape (levels,). They are finite, never negative, and never rise with the level.
        im: The IM's name, such as `SA(1.0)`, if it is known.
        site: The site's name or `lon,lat`, if it is known.
        unit: The unit of the levels, if it is known.
        source: The file that the curve was read from, if any.
        notes: How the file was read, in sentences.
        assumptions: What had to be assumed, in sentences. The curve of an `AnnualRate` adds what was assumed of the IM
            and its unit.
        conflicts: For the curve of an `AnnualRate`, what disagrees with the emulator's IM, in sentences.
        matched_to: For the curve of an `AnnualRate`, the emulator's input that it was checked against and converted to.
            Leave it out of a curve of your own.
    """

    levels: NDArray[np.float64]
    rates: NDArray[np.float64]
    im: str | None = None
    site: str | None = None
    _: KW_ONLY
    unit: str | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()
    matched_to: "Column | None" = None

    def __post_init__(self) -> None:
        try:
            levels, rates = np.array(self.levels, dtype=np.float64), np.array(self.rates, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"A hazard curve's levels and rates must be numbers: {error}.") from error
        if levels.ndim != 1 or levels.shape != rates.shape or len(levels) < 2:
            raise InputError(
                f"A hazard curve needs two or more levels and a rate for each, not {levels.shape} and {rates.shape}."
            )
        order = check_curve(levels, rates, lambda i: f"Hazard curve, point {i + 1}")
        if not np.isfinite(rates).all():
            raise InputError("A hazard curve's rates must be finite. Leave out the levels that are always exceeded.")
        for name, values in (("levels", levels), ("rates", rates)):
            object.__setattr__(self, name, values[order])


def check_curve(
    levels: NDArray[np.float64], rates: NDArray[np.float64], place: Callable[[int], str]
) -> NDArray[np.intp]:
    """The order of rising levels, once the points are known to be a hazard curve; `place` names a point."""
    for i in np.flatnonzero(~(np.isfinite(levels) & (levels > 0))).tolist():
        raise InputError(f"{place(i)}: the level {levels[i]:g} is not a positive number. Correct it or remove it.")
    for i in np.flatnonzero(~(rates >= 0)).tolist():
        raise InputError(f"{place(i)}: the rate {rates[i]:g} is not zero or more. Give rates, not their logarithms.")
    order = np.argsort(levels, kind="stable")
    below, above = order[:-1], order[1:]
    for i in above[levels[below] == levels[above]]:
        raise InputError(f"{place(i)}: the level {levels[i]:g} comes twice. Keep one curve, with one rate per level.")
    for k in np.flatnonzero(rates[above] > rates[below]):
        i = below[k]
        j = above[k]
        raise InputError(
            f"{place(j)}: the annual rate rises from {rates[i]:.8g} at level {levels[i]:g} to {rates[j]:.8g} at "
            f"{levels[j]:g}, which a rate of exceedance cannot do. Correct the value, and check that the file gives "
            "exceedance and that no return period is named as a rate."
        )
    return order
