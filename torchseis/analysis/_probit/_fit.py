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
    """A lognormal fragility curve, as `fit_probit` and `fit_stripes` return it.

    The model is P(failure | x) = Φ(β₀ + Σ βⱼ ln xⱼ) for the IMs x. Along one IM this is Φ(ln(x / median) / dispersion).
    With several IMs, each one's median and dispersion hold with the others at their geometric means in the table. A
    dispersion is negative where the probability falls as that IM rises.

    Attributes:
        label: The limit state, in words.
        ims: The names of the IM columns.
        coefficients: β₀ and then each βⱼ, shape (1 + IMs,).
        covariance: The coefficients' covariance matrix. It is the inverse of the observed information, or the sandwich
            estimate if runs share records without being an incremental dynamic analysis (IDA).
        im_values: The IMs of the rows of the fit, shape (rows, IMs).
        failures: The number of runs in each row that reached the limit state, shape (rows,).
        trials: The number of runs in each row, shape (rows,).
        capacities: For an IDA or a list of capacities, the interval that holds each record's capacity. Otherwise None.
        failed_range: The median with the runs that did not converge counted as missing and as collapses, shape (2,).
            None if there are none, or if you chose how they count.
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
        """The level of the first IM at which the probability is 50%, in its own unit."""
        return float(self.summary()["median"].iloc[0])

    @property
    def dispersion(self) -> float:
        """The dispersion of the curve along the first IM."""
        return float(1 / self.coefficients[1])

    def summary(self) -> pd.DataFrame:
        """One row for each IM, with the fitted parameters.

        The columns are `limit_state`, `im`, `median`, `dispersion`, `slope`, `intercept`, `failures` and `runs`. Each
        parameter has a standard error by the delta method, as in `median_se`.
        """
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
        """The probability of failure at given IMs, with a warning if any lies beyond the table's range.

        Args:
            points: A DataFrame or a dict with the IM columns, or an array of shape (points, IMs). For one IM, its
                values are enough.

        Returns:
            The probabilities, shape (points,).
        """
        return self._band(self._checked(points), 0.5)[1]

    def interval(self, points: Any, level: float = 0.9) -> Array:
        """The confidence interval of the probability, taking the coefficients as normally distributed.

        Args:
            points: The IMs, as in `probability`.
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and upper ends, shape (2, points).
        """
        return self._band(self._checked(points), level)[::2]

    def curve(self, levels: Any, confidence: float = 0.9) -> pd.DataFrame:
        """The curve and its confidence band along the first IM, with any others at `centre`.

        Args:
            levels: Values of the first IM, above zero.
            confidence: The band's confidence level, between 0 and 1.

        Returns:
            A DataFrame with the columns `limit_state`, `im`, `level`, `probability`, `low`, `high` and `extrapolated`.
        """
        levels = intensities(pd.DataFrame({self.ims[0]: np.atleast_1d(levels)}), self.ims[:1])[:, 0]
        points = np.column_stack([levels, np.tile(self.centre[1:], (len(levels), 1))])
        low, probability, high = self._band(points, confidence)
        columns = {"limit_state": self.label, "im": self.ims[0], "level": levels, "probability": probability}
        return pd.DataFrame(columns | {"low": low, "high": high, "extrapolated": self._outside(points).astype(int)})

    @property
    def centre(self) -> Array:
        """The geometric mean of each IM over the runs, shape (IMs,)."""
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
