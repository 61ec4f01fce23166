"""The nine correlation functions of Minas et al. (2018), section 5.5, of u = distance/φ.

Their forms are those of geoR (Ribeiro & Diggle 2001), except that the Gaussian has the paper's 2φ² (equation 3).
"""

import math
from typing import Any

import torch
from scipy.special import kv
from torch import Tensor

MOST_INPUTS = {"circular": 2, "spherical": 3, "cubic": 3, "gneiting": 3}
"""In more dimensions these functions are not positive definite."""


def correlation(kind: str, u: Tensor, kappa: float) -> Tensor:
    """ρ(u). The pure nugget is zero even at u = 0: it has no smooth part, so all its variance is scatter."""
    if kind == "gaussian":
        return (u.square() / -2).clamp_min(-300).exp()  # Subnormal numbers would slow every later product.
    if kind == "exponential" or (kind == "matern" and kappa == 0.5):
        return (-u).exp()
    if kind == "matern":
        return _Matern.apply(u.clamp_min(1e-25), kappa)
    if kind == "cauchy":
        return (1 + u.square()) ** -kappa
    if kind == "pure_nugget":
        return u * 0
    s = u * 0.301187465825 if kind == "gneiting" else u
    inside = s < 1
    s = torch.where(inside, s, 0.0)
    if kind == "spherical":
        return inside * (1 - 1.5 * s + 0.5 * s**3)
    if kind == "cubic":
        return inside * (1 - 7 * s**2 + 8.75 * s**3 - 3.5 * s**5 + 0.75 * s**7)
    if kind == "circular":
        return inside * (1 - 2 / math.pi * (s * (1 - s.square()).sqrt() + s.asin()))
    return inside * (1 + 8 * s + 25 * s**2 + 32 * s**3) * (1 - s) ** 8


class _Matern(torch.autograd.Function):
    """2^(1−κ) u^κ K_κ(u) / Γ(κ), whose slope has −K_(κ−1) in place of K_κ."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, kappa: float) -> Tensor:
        ctx.save_for_backward(u)
        ctx.kappa = kappa
        return _bessel(u, kappa, kappa)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return -gradient * _bessel(ctx.saved_tensors[0], ctx.kappa, ctx.kappa - 1), None


def _bessel(u: Tensor, kappa: float, order: float) -> Tensor:
    return 2 ** (1 - kappa) / math.gamma(kappa) * u**kappa * torch.as_tensor(kv(order, u.detach().cpu().numpy())).to(u)
