"""What the exact Gaussian processes are trained on."""

from collections.abc import Callable
from typing import Any

from gpytorch import settings
from gpytorch.distributions import MultivariateNormal
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import GammaPrior, SmoothedBoxPrior
from torch import Tensor

from torchseis.emulators.gp._derived import free_when_unused
from torchseis.emulators.gp._models import KrigingGP
from torchseis.emulators.gp._priors import unsaved


class KrigingLogLikelihood(ExactMarginalLogLikelihood):
    """`ExactMarginalLogLikelihood` at the model's training inputs, with a trend at its best coefficients.

    It solves only for the distinct points, and takes the gradient from one inverse, not through the solve.

    Args:
        model: The Gaussian process.
        restricted: Whether the trend is integrated out instead (restricted maximum likelihood).
        means_only: Whether to leave out the replications' scatter about their means, as Yi & Taflanidis' A6 does.
        given: What to use in place of `model.given`, for a bound on the likelihood.
    """

    def __init__(
        self, model: KrigingGP, restricted: bool = False, means_only: bool = False, given: Callable | None = None
    ) -> None:
        super().__init__(model.likelihood, model)
        self.restricted = restricted
        self.means_only = means_only
        self.given = given or model.given
        free_when_unused(self)

    def forward(self, function_dist: MultivariateNormal, target: Tensor, *params: Any) -> Tensor:
        departures = self.model.gathered(target - function_dist.mean)
        noise = self.model.point_noise()
        loss = self.given(departures.means, noise / departures.counts).loss(self.restricted)
        if not self.means_only:
            loss = loss + departures.within_loss(noise)
        return self._add_other_terms(-loss, params) / len(target)

    def loss(self) -> Tensor:
        """Its negative, on the model's training data."""
        with settings.lazily_evaluate_kernels():
            return -self(self.model.forward(*self.model.train_inputs), self.model.train_targets)


def register_robust_prior(model: KrigingGP) -> None:
    """The jointly robust prior of Gu (2019), for n distinct points in p inputs: tᵃ exp(−bt), a gamma density in t.

    t = Σ Cₖ/ℓₖ + τ²/σ², a = 0.2, b = n^(−1/p)(a + p), and Cₖ is n^(−1/p) times the range of input k.
    """
    count, inputs = model.points.shape
    shape, rate = model.points.new_tensor([1.2, count ** (-1 / inputs) * (0.2 + inputs)])
    model.register_prior("jointly_robust_prior", unsaved(GammaPrior(shape, rate)), _roughness)


def register_least_nugget(model: KrigingGP) -> None:
    """Keep a constant noise variance above the process's own: δ > 1 in Yi & Taflanidis (2024), section 5.3."""
    model.register_prior("least_nugget_prior", unsaved(SmoothedBoxPrior(0.0, 50.0, 0.1)), _log_nugget)


def _log_nugget(model: KrigingGP) -> Tensor:
    return (model.likelihood.noise / model.covar_module.outputscale).log()


def _roughness(model: KrigingGP) -> Tensor:
    count, inputs = model.points.shape
    kernel = model.covar_module
    spacing = count ** (-1 / inputs) * (model.points.amax(0) - model.points.amin(0))
    return (spacing / kernel.base_kernel.lengthscale).sum() + model.point_noise().mean() / kernel.outputscale
