"""The distribution of the logarithms of a record's features at one level of the IM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtri

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """The distribution of the features' natural logarithms at one level of the IM, as `Target.at` gives it.

    It is a joint normal distribution for each earthquake scenario, with a weight for each.

    Attributes:
        weights: The scenarios' weights, which sum to 1, shape (scenarios,).
        means: The means, shape (scenarios, features).
        covariances: The covariance matrices, shape (scenarios, features, features). They may be singular.
    """

    weights: Array
    means: Array
    covariances: Array

    @property
    def mean(self) -> Array:
        """The mean over all the scenarios, shape (features,)."""
        return self.weights @ self.means

    @property
    def covariance(self) -> Array:
        """The covariance within and between the scenarios, shape (features, features)."""
        offsets = self.means - self.mean
        return np.tensordot(self.weights, self.covariances, 1) + (offsets.T * self.weights) @ offsets

    @property
    def std(self) -> Array:
        """The standard deviation over all the scenarios, shape (features,)."""
        return np.sqrt(np.diag(self.covariance).clip(0))

    def sample(self, count: int, seed: int = 0) -> Array:
        """Quasi-random draws of the logarithms.

        Args:
            count: The number of draws.
            seed: Seeds them. With one seed, they change smoothly with the means and covariances.

        Returns:
            An array of shape (count, features).
        """
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.means.shape[1] + 1, rng=seed)
        unit = sobol.random_base2((count - 1).bit_length())[:count].clip(2**-31, 1 - 2**-31)
        scenario = np.searchsorted(self.weights.cumsum()[:-1], unit[:, -1])
        draws = ndtri(unit[:, :-1])
        for index in np.unique(scenario):
            values, vectors = np.linalg.eigh(self.covariances[index])
            root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
            draws[scenario == index] = self.means[index] + draws[scenario == index] @ root
        return draws

    def log_density(self, values: Array) -> Array:
        """The logarithm of the probability density, up to a constant. The covariances must not be singular.

        Args:
            values: Logarithms of the features, shape (points, features).

        Returns:
            An array of shape (points,).
        """
        parts = []
        for weight, mean, root in zip(self.weights, self.means, np.linalg.cholesky(self.covariances), strict=True):
            scores = np.linalg.solve(root, (values - mean).T)
            parts.append(np.log(weight) - np.log(np.diag(root)).sum() - np.square(scores).sum(0) / 2)
        return np.asarray(logsumexp(parts, axis=0))

    def shifted(self, offset: Array | float, covariance: Array | float = 0.0) -> "NormalMixture":
        """The distribution after an independent normal term, of this mean and covariance, is added."""
        return NormalMixture(self.weights, self.means + offset, self.covariances + covariance)

    def transformed(self, matrix: Array) -> "NormalMixture":
        """The distribution of `matrix` (new features, features) times the features."""
        return NormalMixture(self.weights, self.means @ matrix.T, matrix @ self.covariances @ matrix.T)

    def towards(self, other: "NormalMixture", share: float) -> "NormalMixture":
        """The distribution whose mean and covariance lie that `share` of the way to those of `other`."""
        if share in (0, 1):
            return other if share else self
        step = other.mean - self.mean
        if len(self.weights) == len(other.weights) == 1:
            return self.shifted(share * step, share * (other.covariances - self.covariances))
        # Two levels need not have the same scenarios, so each keeps its own, moved to the mean between them.
        return NormalMixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.means + share * step, other.means - (1 - share) * step]),
            np.concatenate([self.covariances, other.covariances]),
        )


def correlation_of(covariance: Array) -> Array:
    """(..., n, n). A feature that does not vary has no correlation with any other."""
    std = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(0))
    inverse = (std > 1e-6) / std.clip(1e-6)
    correlation = (covariance * inverse[..., None] * inverse[..., None, :]).clip(-1, 1)
    return np.where(np.eye(std.shape[-1], dtype=bool), 1.0, correlation)


def covariance_of(std: Array, correlation: Array) -> Array:
    """(..., n, n). Negative eigenvalues of the correlations, as rounding or patched models leave, are raised to 0."""
    values, vectors = np.linalg.eigh(correlation)
    repaired = correlation_of((vectors * values.clip(0)[..., None, :]) @ np.swapaxes(vectors, -1, -2))
    return repaired * std[..., None] * std[..., None, :]
