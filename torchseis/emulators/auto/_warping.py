"""The learnt monotone warp of one EDP."""

import math

import torch
from gpytorch import Module
from torch import Tensor, nn

from torchseis.distributions import Warp
from torchseis.emulators.gp._kernels import matern
from torchseis.emulators.gp._priors import parameter, register_standard_prior

_KNOTS = 9
_KNOTS_BEYOND = 4
_MODES = 12
"""The warp's uncertainty reaches `_KNOTS_BEYOND` knots past each end, and is summarised by this many modes."""
_SPREAD = 0.1
"""The typical prior standard deviation of the warp's log slope, in its short bends."""
_LONG_VARIANCE = 2.0
_LONG_LENGTH = 3.0
"""The variance and length of its long bends, over those of the short. Without them, a slope that steepens at the
largest demands is pulled back towards that of the rest."""


class Warping(Module):
    """`raw_bends` holds the weight of each mode of the log slope, and last how strong all bends are.

    Args:
        y: (runs,), the encoded EDP.
    """

    knots: Tensor
    lasting_variance: Tensor
    error_scale: Tensor

    def __init__(self, y: Tensor) -> None:
        super().__init__()
        self.raw_bends = parameter(0, _KNOTS + 1)
        low, high = y.quantile(y.new_tensor([0.01, 0.99]))
        self.register_buffer("knots", torch.stack([low, (high - low).clamp_min(0.1) / (_KNOTS - 1)]))
        self.register_buffer("lasting_variance", y.new_tensor(_LONG_VARIANCE))
        # The bends' spread is log-normal, with a mean square e^½ times the square of its median.
        self.register_buffer("error_scale", y.new_tensor(math.exp(0.25)))
        register_standard_prior(self, "bends")

    def warp(self, y: Tensor) -> Warp:
        """Its slope is log-normal, with a geometric mean of 1 over the runs `y`, so its Jacobian drops out."""
        start, step = self.knots
        slopes = (self.slope_modes(_KNOTS) @ self.raw_bends[:_KNOTS]).clamp(-5, 5).exp()
        heights, gradients = Warp(start[None], step[None], slopes[None], y.new_zeros(1))(y[:, None])
        unit = gradients.log().mean().exp()
        return Warp(start[None], step[None], slopes[None] / unit, -heights.mean(0) / unit)

    def forward(self, y: Tensor) -> Tensor:
        """The runs `y`, warped."""
        return self.warp(y)(y[:, None])[0][:, 0]

    def error_modes(self, warp: Warp) -> Warp:
        """How the fitted `warp` can vary under its prior, to first order: one mode in the place of each EDP."""
        start, step = self.knots[:, None].expand(-1, _MODES)
        modes = self.error_scale * self.slope_modes(_KNOTS + 2 * _KNOTS_BEYOND)[:, :_MODES].mT
        slopes = modes.contiguous() * nn.functional.pad(warp.slopes, (_KNOTS_BEYOND, _KNOTS_BEYOND), "replicate")
        return Warp(start - _KNOTS_BEYOND * step, step, slopes, torch.zeros_like(start))

    def curvature(self, runs: int) -> Tensor:
        """Roughly what so many runs add to the loss's second derivative in each of `raw_bends`."""
        return nn.functional.pad(runs * _SPREAD**2 * 0.5 ** torch.arange(_KNOTS).to(self.knots), (0, 1))

    def slope_modes(self, knots: int) -> Tensor:
        """(knots, modes): a root of the prior covariance of the warp's log slope, with the largest mode first."""
        positions = self.knots[1] * torch.arange(knots).to(self.knots)[:, None]
        lasting = self.lasting_variance * matern(positions / _LONG_LENGTH, positions / _LONG_LENGTH)
        values, vectors = torch.linalg.eigh(matern(positions, positions) + lasting)
        # The spread is itself uncertain, so a slight warp shrinks away while a strong one is left free.
        spread = _SPREAD * (0.5 * self.raw_bends[-1]).clamp_max(2).exp()
        return spread * (vectors * vectors[0].sign() * values.clamp_min(0).sqrt()).flip(-1)
