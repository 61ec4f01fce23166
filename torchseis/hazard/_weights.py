"""Weights that make a set of records represent a site's target at one level of the IM."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from torchseis.hazard._mixture import Array, NormalMixture

_MOST_DIRECTIONS = 4
_MOST_CENTRES = 500
_LEAST_STD = 0.03  # Records are not told apart by less than this in a logarithm.
_MEAN_SLACK = 0.01
_SPREAD_SLACK = 0.05


def record_weights(values: Array, target: NormalMixture, shares: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and by how many of the target's standard deviations the weighted mean misses its own.

    Each record starts from the target's density over the records' own, both smoothed by one kernel. The weights are
    then changed as little as possible, in relative entropy, to give the target's mean and covariance. Those are met by
    a penalty, not exactly, so a target that the records do not cover still has an answer.

    Args:
        values: (records, features), the logarithms of their features at the target's level.
        target: The distribution of those logarithms at the site.
        shares: (records,), what each counts for without a target. One with no share gets no weight.
    """
    used = shares > 0
    weights = np.zeros(len(shares))
    shares = shares[used] / shares.sum()
    target = target.shifted(0.0, _LEAST_STD**2 * np.eye(values.shape[1]))
    # In the directions in which the target varies most, scaled so that it has unit variance in each.
    variances, directions = (part[..., -_MOST_DIRECTIONS:] for part in np.linalg.eigh(target.covariance))
    whitening = (directions / np.sqrt(variances)).T
    z = (values[used] - target.mean) @ whitening.T
    standard = target.shifted(-target.mean).transformed(whitening)
    first, second = np.triu_indices(z.shape[1])
    moments = np.hstack([z, z[:, first] * z[:, second] - (first == second)])
    slack = np.repeat([_MEAN_SLACK, _SPREAD_SLACK], [z.shape[1], len(first)])
    weights[used] = _tilted(_log_ratio(z, standard, shares), moments, slack)
    return weights, float(np.abs(weights[used] @ z).max())


def _log_ratio(z: Array, target: NormalMixture, shares: Array) -> Array:
    """ln of each share times the target's density over the records'. The kernel's width is Scott's rule."""
    centred = z - shares @ z
    width = max(shares @ shares, 1 / _MOST_CENTRES) ** (2 / (z.shape[1] + 4))
    kernel = ((centred.T * shares) @ centred + 0.01 * np.eye(z.shape[1])) * width
    scores = np.linalg.solve(np.linalg.cholesky(kernel), z.T).T
    stride = -(-len(z) // _MOST_CENTRES)
    centres = np.lexsort(z.T)[::stride]
    own = np.exp(-cdist(scores, scores[centres], "sqeuclidean") / 2) @ (shares[centres] / shares[centres].sum())
    # A record that lies apart counts towards its own density, whether or not it is among the centres.
    return np.log(shares / np.maximum(own, stride * shares)) + target.shifted(0.0, kernel).log_density(z)


def _tilted(start: Array, moments: Array, slack: Array) -> Array:
    """Weights ∝ exp(start + moments · β), where β minimises ln Σ exp(start + moments · β) + Σ slack β²/2."""

    def cost(beta: Array) -> float:
        return float(logsumexp(start + moments @ beta) + slack @ beta**2 / 2)

    beta = np.zeros(len(slack))
    for _ in range(100):  # Newton's method, on a convex function.
        weights = softmax(start + moments @ beta)
        mean = weights @ moments
        slope = mean + slack * beta
        step = np.linalg.solve(((moments - mean).T * weights) @ (moments - mean) + np.diag(slack), slope)
        if slope @ step < 1e-12:
            break
        present = cost(beta)
        beta -= step * next((size for size in 0.5 ** np.arange(40) if cost(beta - size * step) < present), 0.0)
    return weights
