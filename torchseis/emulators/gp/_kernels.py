"""The built-in covariance functions. They take few passes over memory, and run under `vmap` and `torch.export`."""

import math
from typing import Any

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from torchseis.distributions import in_transform
from torchseis.emulators.gp._priors import LogScale, parameter


class Stationary(Kernel):
    """A correlation with one length ℓₖ for each input. By default `raw_lengthscale` is ln ℓₖ."""

    has_lengthscale = True

    def __init__(self, inputs: int, scale: LogScale | None = None) -> None:
        super().__init__(ard_num_dims=inputs, lengthscale_constraint=scale or LogScale(-15, 30))
        self.double()

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if diag and x1 is x2:
            return torch.ones_like(x1[..., 0])
        inverse_length = self.lengthscale[0].reciprocal()
        if diag:
            return self.correlation(x1[..., None, :], x2[..., None, :], inverse_length)[..., 0, 0]
        return self.correlation(x1, x2, inverse_length)

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        raise NotImplementedError


def scaled(correlation: Stationary, length: float, variance: float) -> ScaleKernel:
    """The correlation times a variance, whose logarithm is `raw_outputscale`, at these first values."""
    kernel = ScaleKernel(correlation, outputscale_constraint=LogScale(-30, 30)).double()
    correlation.initialize(raw_lengthscale=torch.tensor(math.log(length), dtype=torch.float64))
    return kernel.initialize(raw_outputscale=torch.tensor(math.log(variance), dtype=torch.float64))


class ProductMatern(Stationary):
    """Πₖ (1 + sₖ + sₖ²/3) exp(−sₖ), with sₖ = √5 |xₖ − x′ₖ| / ℓₖ: the tensorised Matérn 5/2 of Gauchy et al."""

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        product = x1.new_ones(())
        for k, rate in enumerate(math.sqrt(5) * inverse_length):
            s = (x1[..., :, None, k] - x2[..., None, :, k]).abs() * rate
            product = product * (torch.addcmul(1 + s, s, s, value=1 / 3) * (-s).exp())
        return product


class ProductExponential(Stationary):
    """Πₖ exp(−|xₖ − x′ₖ| / ℓₖ): the tensorised Matérn 1/2 (Gauchy et al., Appendix C)."""

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        return ((x1[..., :, None, :] - x2[..., None, :, :]).abs() @ -inverse_length).exp()


class SquaredExponential(Stationary):
    """Πₖ exp(−(xₖ − x′ₖ)² / 2ℓₖ²) (Gauchy et al., Appendix C)."""

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        return ((x1[..., :, None, :] - x2[..., None, :, :]).square() @ (-inverse_length.square() / 2)).exp()


class PowerExponential(Stationary):
    """exp(−Σₖ |(xₖ − x′ₖ)/ℓₖ|^p), with one power p between 1 and 2: the generalised exponential of Yi & Taflanidis."""

    def __init__(self, inputs: int) -> None:
        super().__init__(inputs)
        self.raw_power = parameter(2.0)

    @property
    def power(self) -> Tensor:
        return 1 + self.raw_power.sigmoid()

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        power = self.power
        log_distance = (x1[..., :, None, :] - x2[..., None, :, :]).abs().clamp_min(1e-30).log()
        return (-((power * log_distance).exp() @ inverse_length**power)).exp()


class RadialMatern(Stationary):
    """The Matérn 5/2 kernel of the scaled distance."""

    def correlation(self, x1: Tensor, x2: Tensor, inverse_length: Tensor) -> Tensor:
        return matern(x1 * inverse_length, x2 * inverse_length)


class _Matern52(torch.autograd.Function):
    """(1 + s + s²/3) exp(−s) of s², in few passes over memory and with a finite slope at zero.

    `squared` is `left @ right`. Those two are small, and are kept in its place for second derivatives.
    """

    @staticmethod
    def forward(ctx: Any, squared: Tensor, left: Tensor, right: Tensor) -> Tensor:
        squared = squared.clamp_min(0)
        s = squared.sqrt()
        decay = s.neg().exp_()
        linear = s.add_(1).mul_(decay)
        ctx.save_for_backward(linear, left, right)
        return torch.addcmul(linear, squared, decay, value=1 / 3)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:  # type: ignore[override]
        linear, left, right = ctx.saved_tensors
        if torch.is_grad_enabled():  # The slope is to be differentiated in its turn.
            s = (left @ right).clamp_min(1e-30).sqrt()
            linear = (1 + s) * (-s).exp()
        return (gradient * linear).div_(-6), None, None


def matern(x1: Tensor, x2: Tensor) -> Tensor:
    """The radial Matérn 5/2 correlation between the rows of two arrays, at unit length."""
    norm1, norm2 = (x.square().sum(-1, keepdim=True) for x in (x1, x2))
    left = 5 * torch.cat([-2 * x1, norm1, torch.ones_like(norm1)], -1)
    right = torch.cat([x2, torch.ones_like(norm2), norm2], -1).mT
    squared = left @ right
    if not in_transform():
        return _Matern52.apply(squared, left, right)
    # A transform takes plain operations. The root has no slope at zero, so a series is used there.
    s = squared.clamp_min(1e-8).sqrt()
    return torch.where(squared < 1e-8, 1 - squared / 6 + squared.square() / 24, (1 + s + squared / 3) * (-s).exp())
