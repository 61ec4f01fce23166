"""The joint distribution of a model's inputs: marginals tied by a Gaussian copula."""

from torchseis.priors._joint import Priors

__all__ = ["Priors"]
