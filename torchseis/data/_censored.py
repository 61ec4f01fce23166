"""Demands for runs that stopped early, of which it is known only that they were at least so large."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri_exp

from torchseis.data._evidence import Array, Mask, transformed
from torchseis.data._labels import Rows
from torchseis.errors import InputError

_GOLDEN = (5**0.5 - 1) / 2


def filled(x: Array, y: Array, standing: Mask, failed: Mask, record: Rows, im: int) -> Array:
    """(failed runs, EDPs): the demands that a censored regression (Tobin 1958) leads one to expect of them.

    They are evenly spread quantiles of its normal distribution above each run's bound, to keep the scatter. The first
    EDP's bound is what the run reached, or else what its record reached at a lower level, or else the largest demand
    of any run. Each later EDP is regressed on the first as well, and is bounded only by what the run reached.
    """
    if standing.sum() < x.shape[1] + 5:
        raise InputError(f"Only {standing.sum()} runs finished, too few to treat the others as censored. Add runs.")
    rows = standing | failed
    design = _standardised(transformed(x[rows]))
    known = standing[rows]
    design = np.insert(design, 0, 1, axis=1)
    values = np.empty((int(failed.sum()), y.shape[1]))
    for edp, column in enumerate(y.T):
        log = bool((column[standing] > 0).all())
        bounds = np.where(np.isnan(column), -np.inf, column)
        if edp == 0:
            bounds = np.where(np.isnan(column), _reached(x[:, im], column, standing, record), column)
        with np.errstate(divide="ignore"):
            target = (np.log(bounds.clip(0)) if log else bounds)[rows]
        centre = target[known].mean()
        spread = target[known].std() or 1.0
        target = _drawn(design, (target - centre) / spread, known, edp)
        design = design if edp else np.column_stack([design, target])
        drawn = centre + spread * target[~known]
        values[:, edp] = np.exp(drawn) if log else drawn
    return values


def _standardised(values: Array) -> Array:
    return (values - values.mean(0)) / values.std(0).clip(1e-12)


def _reached(levels: Array, demands: Array, standing: Mask, record: Rows) -> Array:
    """(runs,): the largest demand of the same record at a lower level, or else of any run."""
    bounds = np.full(len(levels), demands[standing].max())
    best: dict[int, float] = {}
    for row in np.lexsort((standing, levels)).tolist():
        bounds[row] = best.get(record[row], bounds[row])
        if standing[row]:
            best[record[row]] = max(best.get(record[row], -np.inf), demands[row])
    return bounds


def _drawn(design: Array, target: Array, known: Mask, turn: int) -> Array:
    """`target`, with a value above it in each row that is not `known`."""
    bounded = ~known & np.isfinite(target)

    def loss(theta: Array) -> tuple[float, Array]:
        """In Olsen's parameters, β/σ and ln(1/σ), with a slight ridge."""
        slopes = theta[:-1]
        precision = np.exp(theta[-1])
        errors, gaps = (precision * target[rows] - design[rows] @ slopes for rows in (known, bounded))
        tails = log_ndtr(-gaps)
        hazards = np.exp(-(gaps**2 + np.log(2 * np.pi)) / 2 - tails)
        value = errors @ errors / 2 - known.sum() * theta[-1] - tails.sum() + 5e-4 * slopes @ slopes
        along = 1e-3 * slopes - errors @ design[known] - hazards @ design[bounded]
        return value, np.append(along, precision * (errors @ target[known] + hazards @ target[bounded]) - known.sum())

    limits = [(None, None)] * design.shape[1] + [(-10, 10)]
    theta = minimize(loss, np.zeros(len(limits)), jac=True, method="L-BFGS-B", bounds=limits, tol=1e-14).x
    scatter = np.exp(-theta[-1])
    mean = design[~known] @ theta[:-1] * scatter
    bound = target[~known]
    shares = np.empty(len(mean))
    shares[np.lexsort((bound.round(6), mean.round(6)))] = (
        0.5 + (np.arange(len(mean)) + turn**2 * 0.3) * (_GOLDEN + turn * 2**0.5)
    ) % 1
    drawn = target.copy()
    drawn[~known] = mean - scatter * ndtri_exp(log_ndtr((mean - bound) / scatter) + np.log(shares.clip(1e-3, 1)))
    return drawn
