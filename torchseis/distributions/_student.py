"""Student's t distribution, whose distribution function torch lacks."""

import math
from typing import Any

import torch
from scipy.special import stdtr
from torch import Tensor

from torchseis.distributions._marginal import Marginal


def _log_pdf(t: Tensor, freedom: Tensor) -> Tensor:
    half = freedom / 2
    constant = (half + 0.5).lgamma() - half.lgamma() - (math.pi * freedom).log() / 2
    return constant - (half + 0.5) * (t.square() / freedom).log1p()


class _Cdf(torch.autograd.Function):
    """The standard t distribution function, differentiable in t."""

    @staticmethod
    def forward(t: Tensor, freedom: Tensor) -> Tensor:
        return torch.as_tensor(stdtr(freedom.cpu().numpy(), t.detach().cpu().numpy())).to(t)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)
        ctx.save_for_forward(*inputs)

    @staticmethod
    def vmap(info: Any, in_dims: Any, *inputs: Tensor) -> tuple[Tensor, int]:
        pairs = zip(inputs, in_dims, strict=True)
        return _Cdf.apply(*(each[..., None] if dim is None else each.movedim(dim, -1) for each, dim in pairs)), -1

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: Tensor) -> Tensor:  # type: ignore[override]
        return tangent * _log_pdf(*ctx.saved_tensors).exp()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return gradient * _log_pdf(*ctx.saved_tensors).exp(), None


class StudentT(Marginal):
    """Student's t distribution, which has heavier tails than the normal.

    Args:
        mean: (points, EDPs), of the encoded EDP.
        variance: Its variance (not the square of the t distribution's scale), which broadcasts against `mean`.
        freedom: The degrees of freedom, above 2. The distribution function has no gradient in them.
    """

    def __init__(self, mean: Tensor, variance: Tensor, freedom: Tensor) -> None:
        self._mean, self._variance = torch.broadcast_tensors(mean, variance)
        self.freedom = freedom
        self.scale = (self._variance * (1 - 2 / freedom)).sqrt()

    @property
    def mean(self) -> Tensor:
        return self._mean

    @property
    def variance(self) -> Tensor:
        return self._variance

    def log_prob(self, value: Tensor) -> Tensor:
        return _log_pdf((value - self.mean) / self.scale, self.freedom) - self.scale.log()

    def cdf(self, value: Tensor) -> Tensor:
        return _Cdf.apply((value - self.mean) / self.scale, self.freedom)

    def sf(self, value: Tensor) -> Tensor:
        return _Cdf.apply((self.mean - value) / self.scale, self.freedom)
