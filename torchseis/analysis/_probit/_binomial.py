"""Probit regression by maximum likelihood, on binomial counts or on intervals that hold capacities."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.special import log_ndtr

Array = NDArray[np.float64]
_Evaluate = Callable[[Array], tuple[float, Array, Array]]


def separated(design: Array, failures: Array, trials: Array) -> bool:
    """Whether some plane has every failure on or above it, and every survival on or below it.

    Then the likelihood has no maximum (Albert & Anderson 1984). `design` is (rows, terms), of full rank.
    """
    signed = np.concatenate([design[failures > 0], -design[failures < trials]])
    for rows in (signed[:: max(1, len(signed) // 2000)], signed):  # If some of the rows overlap, so do they all.
        margin = -linprog(-rows.sum(0), A_ub=-rows, b_ub=np.zeros(len(rows)), bounds=(-1, 1)).fun
        if margin < 1e-6 and np.linalg.matrix_rank(rows) == design.shape[1]:
            return False
    return True


def maximise(design: Array, failures: Array, trials: Array) -> tuple[Array, Array, Array]:
    """The β of P = Φ(design @ β), the observed information there, and each row's gradient of the log likelihood."""

    def evaluate(beta: Array) -> tuple[float, Array, Array]:
        eta = design @ beta
        log_pdf = -(eta**2 + np.log(2 * np.pi)) / 2
        log_fail = log_ndtr(eta)
        log_survive = log_ndtr(-eta)
        up = np.exp(log_pdf - log_fail)
        down = np.exp(log_pdf - log_survive)
        survived = trials - failures
        curvature = failures * up * (up + eta) + survived * down * (down - eta)
        gradients = design * (failures * up - survived * down)[:, None]
        return float(failures @ log_fail + survived @ log_survive), design.T @ (design * curvature[:, None]), gradients

    return _newton(evaluate, np.zeros(design.shape[1]))


def maximise_intervals(
    design: Array, survived: NDArray[np.intp], failed: NDArray[np.intp], scaled: int
) -> tuple[Array, Array, Array]:
    """As `maximise`, for Π Φ(design[failed] @ β) − Φ(design[survived] @ β) over the records.

    A row of -1 leaves that end of the interval open. The term `scaled` is greater at `failed` than at `survived`.
    """
    ends = design[[failed, survived]]
    closed = np.array([failed, survived]) >= 0

    def evaluate(beta: Array) -> tuple[float, Array, Array]:
        eta = np.where(closed, ends @ beta, [[np.inf], [-np.inf]])
        if (eta[0] <= eta[1]).any():
            return -np.inf, beta, beta
        larger, smaller = log_ndtr(np.where(eta[1] > 0, -eta[::-1], eta))  # The nearer tail keeps its digits.
        log_mass = larger + np.log(-np.expm1(smaller - larger))
        pulls = np.exp(-(eta**2 + np.log(2 * np.pi)) / 2 - log_mass) * [[1], [-1]]
        gradients = (pulls[..., None] * ends).sum(0)
        bend = np.einsum("er,eri,erj->ij", pulls * np.where(closed, eta, 0), ends, ends)
        return float(log_mass.sum()), gradients.T @ gradients + bend, gradients

    return _newton(evaluate, np.eye(design.shape[1])[scaled])


def _newton(evaluate: _Evaluate, beta: Array) -> tuple[Array, Array, Array]:
    """The log likelihoods are concave, so halving the step is guard enough."""
    value, information, gradients = evaluate(beta)
    for _ in range(200):
        step = np.linalg.solve(information, gradients.sum(0))
        if step @ gradients.sum(0) < 1e-14:
            break
        while (found := evaluate(beta + step))[0] < value - 1e-12 * abs(value):
            step /= 2
        beta = beta + step
        (value, information, gradients) = found
    return beta, information, gradients
