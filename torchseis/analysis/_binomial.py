"""Binomial regression with a probit link, by maximum likelihood."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.special import log_ndtr

Array = NDArray[np.float64]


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
        log_pdf, log_fail, log_stand = -(eta**2 + np.log(2 * np.pi)) / 2, log_ndtr(eta), log_ndtr(-eta)
        up, down, stood = np.exp(log_pdf - log_fail), np.exp(log_pdf - log_stand), trials - failures
        curvature = failures * up * (up + eta) + stood * down * (down - eta)
        gradients = design * (failures * up - stood * down)[:, None]
        return float(failures @ log_fail + stood @ log_stand), design.T @ (design * curvature[:, None]), gradients

    beta = np.zeros(design.shape[1])
    value, information, gradients = evaluate(beta)
    for _ in range(200):  # Newton's method. The log likelihood is concave, so halving the step is guard enough.
        step = np.linalg.solve(information, gradients.sum(0))
        if step @ gradients.sum(0) < 1e-14:
            break
        while (found := evaluate(beta + step))[0] < value - 1e-12 * abs(value):
            step /= 2
        beta, (value, information, gradients) = beta + step, found
    return beta, information, gradients
