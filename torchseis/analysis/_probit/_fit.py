"""A fitted classical fragility curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from torchseis.analysis._failed import range_columns
from torchseis.analysis._probit._binomial import Array
from torchseis.data import Capacities
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.tables import (
    as_table,
    listed,
    numeric_columns,
    where,
)


@dataclass(frozen=True, eq=False)
class ProbitFit:
    """P(failure | x) = Φ(β₀ + Σ βⱼ ln xⱼ), by maximum likelihood. Along one IM this is Φ(ln(x / median) / dispersion).

    With several IMs, each one's median and dispersion hold with the others at their geometric means in the table. A
    dispersion is negative where the probability falls as that IM rises.

    Attributes:
        label: The limit state, in words.
        ims: The IM columns.
        coefficients: (1 + IMs,), the β.
        covariance: Theirs: the inverse of the observed information, or the sandwich estimate if runs were grouped
            and are no IDA.
        failed_range: (2,), the median with the runs that did not converge as missing, and as collapses. None if there
            are none, or it was chosen how they count.
    """

    label: str
    ims: tuple[str, ...]
    coefficients: Array
    covariance: Array
    im_values: Array = field(repr=False)
    failures: Array = field(repr=False)
    trials: Array = field(repr=False)
    capacities: Capacities | None = field(repr=False)
    failed_range: Array | None = field(default=None, repr=False)

    @property
    def median(self) -> float:
        """Of the first IM, in its own unit."""
        return float(self.summary()["median"].iloc[0])

    @property
    def dispersion(self) -> float:
        """Of the first IM."""
        return float(1 / self.coefficients[1])

    def summary(self) -> pd.DataFrame:
        """A row for each IM: the median, the dispersion and the coefficients, with standard errors (delta method)."""
        beta = self.coefficients
        errors = np.sqrt(self.covariance.diagonal())
        rows = []
        for j, im in enumerate(self.ims, 1):
            point = np.append(1, np.log(self.centre))
            point[j] -= point @ beta / beta[j]
            with np.errstate(over="ignore"):
                median = np.exp(point[j])
                median_error = median * np.sqrt(point @ self.covariance @ point) / abs(beta[j])
            rows.append(
                {"limit_state": self.label, "im": im, "median": median, "median_se": median_error}
                | {"dispersion": 1 / beta[j], "dispersion_se": errors[j] / beta[j] ** 2}
                | {"slope": beta[j], "slope_se": errors[j], "intercept": beta[0], "intercept_se": errors[0]}
                | {"failures": int(self.failures.sum()), "runs": int(self.trials.sum())}
            )
        table = pd.DataFrame(rows)
        for name, value in range_columns("median", self.failed_range).items():
            table.loc[0, name] = value
        return table

    def probability(self, points: Any) -> Array:
        """(points,), with a warning if any lies beyond the table's range.

        `points` is a DataFrame or a dict by column name, or an array (points, IMs); for one IM, its values.
        """
        return self._band(self._checked(points), 0.5)[1]

    def interval(self, points: Any, level: float = 0.9) -> Array:
        """(2, points): the confidence interval of the probability, from the normal law of the coefficients."""
        return self._band(self._checked(points), level)[::2]

    def curve(self, levels: Any, confidence: float = 0.9) -> pd.DataFrame:
        """The probability and its confidence band at levels of the first IM, with the others at `centre`."""
        levels = intensities(pd.DataFrame({self.ims[0]: np.atleast_1d(levels)}), self.ims[:1])[:, 0]
        points = np.column_stack([levels, np.tile(self.centre[1:], (len(levels), 1))])
        low, probability, high = self._band(points, confidence)
        columns = {"limit_state": self.label, "im": self.ims[0], "level": levels, "probability": probability}
        return pd.DataFrame(columns | {"low": low, "high": high, "extrapolated": self._outside(points).astype(int)})

    @property
    def centre(self) -> Array:
        """(IMs,): their geometric means in the table."""
        return np.exp(np.average(np.log(self.im_values), 0, self.trials))

    def _band(self, values: Array, level: float) -> Array:
        if not 0 < level < 1:
            raise InputError(f"The confidence level is {level}, but must lie strictly between 0 and 1 (0.9, not 90).")
        design = np.insert(np.log(values), 0, 1, axis=1)
        reach = ndtri(0.5 + level / 2) * np.sqrt((design @ self.covariance * design).sum(1).clip(0))
        return ndtr(design @ self.coefficients + np.outer([-1, 0, 1], reach))

    def _outside(self, values: Array) -> Array:
        return ((values < self.im_values.min(0) * (1 - 1e-9)) | (values > self.im_values.max(0) * (1 + 1e-9))).any(1)

    def _checked(self, points: Any) -> Array:
        try:
            if isinstance(points, Mapping):
                columns = np.broadcast_arrays(*map(np.atleast_1d, points.values()))
                points = pd.DataFrame(dict(zip(points, columns, strict=True)))
            elif not isinstance(points, pd.DataFrame):
                rows = np.atleast_1d(points) if len(self.ims) == 1 else np.atleast_2d(points)
                points = pd.DataFrame(rows, columns=list(self.ims))
        except (TypeError, ValueError) as error:
            raise InputError(f"Give the points as rows of {listed(self.ims)}, or by name: {error}.") from error
        values = intensities(as_table(points), self.ims)
        if outside := int(self._outside(values).sum()):
            message = f"{outside} of {len(values)} points lie beyond the IMs that {self.label!r} was fitted on."
            warn(message, ExtrapolationWarning)
        return values


def intensities(frame: pd.DataFrame, ims: Sequence[str]) -> Array:
    values = numeric_columns(frame, ims)
    for row, index in np.argwhere(values <= 0)[:1]:
        raise InputError(
            f"{where(frame, row)}: the IM {ims[index]!r} is {values[row, index]:g}, which has no logarithm. "
            "Correct it, or remove the row."
        )
    return values
