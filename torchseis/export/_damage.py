"""Fragility curves as loss software needs them: in order, never falling, never crossing, and in its units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtr

from torchseis.analysis import Array, Fragility, fit_lognormal, monotone, range_columns, range_text
from torchseis.errors import InputError, warn
from torchseis.schema import Column
from torchseis.units import differ, examples, factor, measure, parse_unit, require_magnitude

NOTABLE_MISFIT = 0.05


@dataclass(frozen=True)
class Levels:
    """A result's levels as another program takes them.

    Attributes:
        values: The distinct ones, rising, in the program's unit.
        positions: Where each of those is among the result's.
        scale: What they were multiplied by.
    """

    measure: str
    period: str
    values: Array
    positions: np.ndarray
    scale: float

    @classmethod
    def of(
        cls, column: Column, levels: Array, imt: str | None, unit: str | None, targets: Mapping[str, str]
    ) -> "Levels":
        """`targets` holds the unit that the program wants for each IM that it knows."""
        require_magnitude(column, "exported as an IM")
        kind, period = measure(column.name if imt is None else str(imt)) or ("", "")
        if kind not in targets or (period and not float(period)):
            known = ", ".join(f"{kind}(1.0)" if kind.endswith("SA") else kind for kind in targets)
            raise InputError(
                f"The IM {imt or column.name!r} is none that this format knows. Give --imt, as in {known}."
            )
        scale = conversion(column, unit, targets[kind])
        if imt is not None and differ(str(imt), column.name):
            warn(
                f"The curves are against {column.name}, but are written as against {imt}. They are right only if that "
                "is the same quantity: check --imt, or choose the IM with --im."
            )
        levels, columns = np.unique(levels, return_index=True)
        if len(levels) < 2 or levels[0] <= 0:
            raise InputError(f"The levels are {levels.tolist()!r:.80}. Export needs two or more, all above zero.")
        return cls(kind, period, levels * scale, columns, scale)


@dataclass(frozen=True)
class Damage:
    """One component's or taxonomy's curves (states, levels), from the lightest state.

    Attributes:
        failed_medians: (2, states), their medians with the failed runs as missing and as collapses, or None.
    """

    id: str
    labels: list[str]
    levels: Levels
    curves: Array
    description: str
    failed_medians: Array | None

    @property
    def range_text(self) -> str:
        """`failed_medians` in a sentence, or "" if there are none."""
        return range_text("median", [(self.labels, self.failed_medians)])

    def table(self, **columns: Array) -> pd.DataFrame:
        """One row for each state."""
        failed = range_columns("median", self.failed_medians)
        return pd.DataFrame({"id": self.id, "limit_state": self.labels, **columns, **failed})

    def lognormal(self) -> pd.DataFrame:
        """The nearest lognormal curves that do not cross over the levels, one state a row."""
        fits = np.array([fit_lognormal(self.levels.values, curve) for curve in self.curves])
        for label in np.array(self.labels)[np.isnan(fits[:, 0])]:
            raise InputError(
                f"The curve of {label} does not rise over the levels, so no lognormal curve fits it. "
                "Choose another threshold or other levels, or export discrete curves."
            )
        x = np.log(self.levels.values)
        # A lognormal curve is a line in probits, so curves in order at both ends of the levels are in order between.
        ends = (x[[0, -1]] - np.log(fits[:, :1])) / fits[:, 1:2]
        basis = np.array([x[-1] - x, x - x[0]]) / np.ptp(x)
        if (np.diff(ends, axis=0) > 0).any():
            ends = _uncrossed(ends, basis, self.curves)
        dispersion = np.ptp(x) / np.diff(ends)[:, 0]
        misfit = np.abs(ndtr(ends @ basis) - self.curves).max(-1)
        if misfit.max() > NOTABLE_MISFIT:
            warn(
                f"The lognormal curve of {self.labels[misfit.argmax()]} is off by up to {misfit.max():.2f} in "
                "probability. Discrete curves or demand samples keep the emulator's shape."
            )
        return self.table(median=np.exp(x[0] - ends[:, 0] * dispersion), dispersion=dispersion, misfit=misfit)


def damages(
    curves: Any, ids: str | Sequence[str] | None, imt: str | None, unit: str | None, targets: Mapping[str, str]
) -> list[Damage]:
    """From one `Fragility` or several. The other arguments are those of `distinct_ids` and `Levels.of`."""
    results = list(curves) if isinstance(curves, Sequence) else [curves]
    if not results or not all(isinstance(result, Fragility) for result in results):
        raise InputError(f"The curves are {curves!r:.80}. Give what torchseis.fragility returns, or a list of them.")
    names = [re.sub(r"[^A-Za-z0-9]+", "_", result.limit_states.name).strip("_")[:60] for result in results]
    names = [name if name[:1].isalpha() else f"edp_{name}" for name in names]
    ids = distinct_ids(ids, names, "one for each EDP, or one for a system")
    return [_damage(result, name, imt, unit, targets) for result, name in zip(results, ids, strict=True)]


def distinct_ids(ids: str | Sequence[str] | None, default: list[str], which: str) -> list[str]:
    """Those given, or else the `default` ones, numbered if they repeat."""
    if ids is None:
        return default if len(set(default)) == len(default) else [f"{name}_{i}" for i, name in enumerate(default, 1)]
    ids = [ids] if isinstance(ids, str) else list(map(str, ids))
    if len(set(ids)) != len(ids) or len(ids) != len(default):
        raise InputError(f"ids is {ids}. Give {len(default)} distinct ones: {which}.")
    return ids


def _damage(result: Fragility, name: str, imt: str | None, unit: str | None, targets: Mapping[str, str]) -> Damage:
    levels = Levels.of(result.im, result.levels, imt, unit, targets)
    order = result.limit_states.sequence()
    curves = monotone(levels.values, result.probability[np.ix_(order, levels.positions)])
    labels = [result.labels[state] for state in order]
    medians = result.failed_medians
    medians = None if medians is None else medians[:, order] * levels.scale
    return Damage(name, labels, levels, np.minimum.accumulate(curves).clip(0, 1), result.description, medians)


def conversion(column: Column, given: str | None, target: str) -> float:
    """The factor to `target`, from the unit in the training table or else the one that is given now."""
    name, trained = column.name, column.unit
    if not trained and not given:
        raise InputError(
            f"The training table gave no unit for {name!r}, which runs from {column.low:.3g} to {column.high:.3g}. "
            f"Give the unit of those values with --units '{name}=UNIT', such as {examples(target)}."
        )
    if given and parse_unit(trained) and factor(trained, given, repr(name)) != 1:
        raise InputError(f"{name!r} was trained in {trained}, not in {given}. Leave its unit out: export converts it.")
    return factor(given or trained, target, repr(name))


def _uncrossed(ends: Array, basis: Array, curves: Array) -> Array:
    """Least squares over the probits at the two ends (states, 2), kept in order."""

    def loss(flat: Array) -> tuple[float, Array]:
        scores = flat.reshape(-1, 2) @ basis
        errors = ndtr(scores) - curves
        return 50 * (errors**2).sum(), (100 * errors * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) @ basis.T).ravel()

    steps = np.kron(-np.diff(np.eye(len(ends)), axis=0), np.eye(2))
    rises = np.kron(np.eye(len(ends)), [-1, 1])
    limits = [
        {"type": "ineq", "fun": lambda flat: steps @ flat, "jac": lambda _: steps},
        {"type": "ineq", "fun": lambda flat: rises @ flat - 0.01, "jac": lambda _: rises},
    ]
    fit = minimize(
        loss, ends.ravel(), jac=True, method="SLSQP", constraints=limits, tol=1e-12, options={"maxiter": 500}
    )
    # The margin outlasts the rounding of the parameters.
    return np.minimum.accumulate(fit.x.reshape(-1, 2)) - 1e-9 * np.arange(len(ends))[:, None]
