"""Putting together the GPyTorch models that the settings of a `GaussianProcess` ask for."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

from torchseis.emulators._design import Replicated, Trend
from torchseis.emulators._runs import Runs
from torchseis.emulators.gp import _kernels
from torchseis.emulators.gp._field import FieldLikelihood, VarianceField, log_sample_variances
from torchseis.emulators.gp._likelihoods import LEAST_NOISE, ConstantLikelihood, RampLikelihood
from torchseis.emulators.gp._means import ConstantTrend, FlatTrend, LinearTrend
from torchseis.emulators.gp._models import KrigingGP
from torchseis.emulators.gp._objectives import register_least_nugget, register_robust_prior
from torchseis.emulators.gp._own import own_kernel, own_mean
from torchseis.emulators.gp._priors import keep_between

KERNELS = {
    "product_matern": _kernels.ProductMatern,
    "product_exponential": _kernels.ProductExponential,
    "squared_exponential": _kernels.SquaredExponential,
    "power_exponential": _kernels.PowerExponential,
    "matern": _kernels.RadialMatern,
}
_SHORTEST = 0.1
"""The least length, in standard deviations of its input."""
_LEAST_FIELD_NOISE = 0.05
"""With fewer than 40 replications, the log of a sample variance has at least this variance."""


class Builder:
    """Makes the models of these runs, untrained."""

    def __init__(self, runs: Runs, settings: Mapping[str, Any]) -> None:
        self._runs = runs
        self._settings = settings
        self._inputs = runs.z.shape[1]
        self._plane = Trend(runs.z, list(range(self._inputs)))(runs.z)
        self._regularised = settings["form"] != "published"

    def coefficients(self) -> int:
        """How many a trend has, each of which takes a run to find."""
        mean = self._mean()
        return mean.basis(self._runs.z).shape[1] if isinstance(mean, FlatTrend) else 1

    def demand(self, observed: Replicated, noise: str) -> KrigingGP:
        """The model of one EDP. Its variances start from what a plane leaves unexplained."""
        y = observed.values
        left = float((y - self._plane @ (y @ self._plane) / len(y)).square().mean().clamp(0.01, 1))
        mean = self._mean()
        likelihood = self._likelihood(observed, noise, left / 2)
        kernel = self._settings["kernel"]
        if not isinstance(kernel, str):
            return KrigingGP(observed, likelihood, mean, own_kernel(kernel, self._runs))
        variance = left if isinstance(mean, LinearTrend) and mean.basis.size > 1 else 1.0
        return self._with_prior(KrigingGP(observed, likelihood, mean, self._kernel(kernel, variance, _SHORTEST)))

    def _mean(self) -> Any:
        if self._settings["mean"] is not None:
            return own_mean(self._settings["mean"], self._runs)
        return self._trend(self._runs.z, list(range(self._inputs)))

    def _trend(self, z: Tensor, columns: list[int]) -> FlatTrend:
        return LinearTrend(Trend(z, columns)) if self._settings["trend"] == "linear" else ConstantTrend()

    def _kernel(self, name: str, variance: float, shortest: float) -> Kernel:
        kernel = _kernels.scaled(KERNELS[name](self._inputs), 2 * math.sqrt(self._inputs), variance)
        keep_between(kernel.base_kernel, "lengthscale", math.log(shortest), math.log(1000))
        keep_between(kernel, "outputscale", -12, 6)
        return kernel

    def _likelihood(self, observed: Replicated, noise: str, variance: float) -> GaussianLikelihood:
        schema = self._runs.schema
        if noise == "constant":
            return ConstantLikelihood(variance)
        if noise == "none":
            return ConstantLikelihood(LEAST_NOISE).requires_grad_(False)
        if noise == "ramp":
            return RampLikelihood(schema.inputs[schema.input_index(schema.im)], schema.im_position, variance)
        return FieldLikelihood(variance, self._field(observed, noise), observed.points, self._regularised)

    def _field(self, demand: Replicated, noise: str) -> VarianceField:
        if noise == "replications":
            seen = Replicated.gather(demand.points[demand.counts > 1], log_sample_variances(demand, self._regularised))
        else:
            seen = demand.of(torch.zeros_like(demand.values))  # The first fit gives its values.
        least = _LEAST_FIELD_NOISE if self._regularised else LEAST_NOISE
        likelihood = ConstantLikelihood(1.0 if noise == "replications" else 5.0, least, math.exp(30))
        # Log variances are so noisy that the likelihood would take short lengths to chase chance patterns in them.
        shortest = 0.45 * math.sqrt(self._inputs) if self._regularised else _SHORTEST
        name = self._settings["kernel"] if isinstance(self._settings["kernel"], str) else "power_exponential"
        trend = self._trend(seen.inputs, [self._runs.schema.im_position])
        return self._with_prior(VarianceField(seen, likelihood, trend, self._kernel(name, 0.3, shortest)))

    def _with_prior(self, model: Any) -> Any:
        if self._settings["estimator"] == "robust":
            register_robust_prior(model)
        if not self._regularised and not isinstance(model.likelihood, FieldLikelihood):
            register_least_nugget(model)
        return model
