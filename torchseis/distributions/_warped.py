"""A marginal that is simple once its variable has gone through a monotone warp."""

from functools import cached_property

import torch
from torch import Tensor

from torchseis.distributions._marginal import Marginal, normal_log_pdf
from torchseis.distributions._transforms import in_transform


class Warp:
    """An increasing function h of each EDP. Its slope is linear between even knots, and constant beyond them.

    Args:
        start: (EDPs,), the first knot, where h is `level`.
        step: (EDPs,), the distance between knots.
        slopes: (EDPs, knots), positive.
        level: (EDPs,).
    """

    def __init__(self, start: Tensor, step: Tensor, slopes: Tensor, level: Tensor) -> None:
        self.start = start
        self.step = step
        self.slopes = slopes
        self.level = level
        rises = step[:, None] * (slopes[:, 1:] + slopes[:, :-1]) / 2
        self._heights = level[:, None] + rises.cumsum(-1) - rises

    @classmethod
    def join(cls, warps: list["Warp"]) -> "Warp":
        return cls(*(torch.cat([getattr(w, name) for w in warps]) for name in ("start", "step", "slopes", "level")))

    def select(self, edps: list[int]) -> "Warp":
        return Warp(self.start[edps], self.step[edps], self.slopes[edps], self.level[edps])

    def __call__(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """h and its slope at (..., EDPs)."""
        position = (value - self.start) / self.step
        piece = position.detach().floor().clamp(0, self._heights.shape[1] - 1).long()
        height, slope, rise = self._piece(piece)
        inside = (position - piece).clamp(0, 1)
        beyond = position - piece - inside
        end_slope = slope + rise * inside
        return height + self.step * (inside * (slope + end_slope) / 2 + beyond * end_slope), end_slope

    def inverse(self, warped: Tensor) -> Tensor:
        piece = torch.zeros_like(warped + self.start, dtype=torch.long)
        for height in self._heights.T[1:]:
            piece += warped >= height
        height, slope, rise = self._piece(piece)
        gain = (warped - height) / self.step
        inside = torch.minimum(gain.clamp_min(0), slope + rise / 2)
        end_slope = (slope.square() + 2 * rise * inside).sqrt()
        return self.start + self.step * (piece + 2 * inside / (slope + end_slope) + (gain - inside) / end_slope)

    def _piece(self, piece: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The height and slope at the start of each piece, and the slope's rise along it."""
        flat = piece + self._heights.shape[1] * torch.arange(len(self.start), device=piece.device)

        def take(table: Tensor) -> Tensor:
            return table.flatten()[flat] if in_transform() else table.take(flat)  # vmap would loop over `take`.

        return take(self._heights), take(self.slopes[:, :-1]), take(self.slopes.diff())


class Warped(Marginal):
    """The distribution of Y, where `warp(Y)` follows `base`."""

    def __init__(self, base: Marginal, warp: Warp) -> None:
        self.base = base
        self.warp = warp

    @property
    def latent(self) -> Marginal:
        return self.base

    def with_latent(self, latent: Marginal) -> Marginal:
        return Warped(latent, self.warp)

    def select(self, edps: list[int]) -> Marginal:
        return Warped(self.base.select(edps), self.warp.select(edps))

    @cached_property
    @torch.enable_grad()
    def _moments(self) -> tuple[Tensor, Tensor]:
        """By the trapezoidal rule in the normal score."""
        nodes = torch.linspace(-6, 6, 49).to(self.base.mean)
        median = self.from_normal(self.base.mean.new_zeros(()))
        first = second = torch.zeros_like(median)
        for node, weight in zip(nodes, normal_log_pdf(nodes).softmax(0), strict=True):
            gap = self.from_normal(node) - median
            first = first + weight * gap
            second = second + weight * gap.square()
        return median + first, second - first.square()

    @property
    def mean(self) -> Tensor:
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        return self._moments[1]

    def log_prob(self, value: Tensor) -> Tensor:
        warped, slope = self.warp(value)
        return self.base.log_prob(warped) + slope.log()

    def cdf(self, value: Tensor) -> Tensor:
        return self.base.cdf(self.warp(value)[0])

    def sf(self, value: Tensor) -> Tensor:
        return self.base.sf(self.warp(value)[0])

    def to_normal(self, value: Tensor) -> Tensor:
        return self.base.to_normal(self.warp(value)[0])

    def from_normal(self, score: Tensor) -> Tensor:
        return self.warp.inverse(self.base.from_normal(score))
