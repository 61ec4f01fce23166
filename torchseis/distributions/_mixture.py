"""Finite mixtures, and a way to evaluate large ones in bounded memory."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from torchseis.distributions._marginal import Forwarding, Marginal

_ELEMENTS = 1 << 20


class Mixture(Marginal):
    """Σₖ wₖ Fₖ. The batch of `components` is (points, EDPs, k), and `log_weights` broadcasts against it."""

    def __init__(self, log_weights: Tensor, components: Marginal) -> None:
        self.log_weights = log_weights.log_softmax(-1)
        self.components = components
        self.weights = self.log_weights.exp()

    @cached_property
    @torch.enable_grad()
    def mean(self) -> Tensor:
        return (self.weights * self.components.mean).sum(-1)

    @cached_property
    @torch.enable_grad()
    def variance(self) -> Tensor:
        apart = (self.components.mean - self.mean[..., None]).square()
        return (self.weights * (self.components.variance + apart)).sum(-1)

    def log_prob(self, value: Tensor) -> Tensor:
        return self._in_slices(lambda v: (self.log_weights + self.components.log_prob(v)).logsumexp(-1), value)

    def cdf(self, value: Tensor) -> Tensor:
        return self._in_slices(lambda v: (self.weights * self.components.cdf(v)).sum(-1), value).clamp_max(1)

    def sf(self, value: Tensor) -> Tensor:
        return self._in_slices(lambda v: (self.weights * self.components.sf(v)).sum(-1), value).clamp_max(1)

    def _in_slices(self, reduce: Callable[[Tensor], Tensor], value: Tensor) -> Tensor:
        """Apply `reduce` to a few of the leading slices of `value` at a time."""
        batch = self.mean.shape
        shape = torch.broadcast_shapes(value.shape, batch)
        rows = max(1, _ELEMENTS // max(1, batch.numel() * self.weights.shape[-1]))
        slices = value.expand(shape).reshape(shape[: -len(batch)].numel(), *batch, 1).split(rows)
        return torch.cat([reduce(part) for part in slices]).reshape(shape)


class Chunked(Forwarding):
    """The marginal `build(points)`, built anew for `size` points at a time by each call, so memory stays bounded."""

    def __init__(self, build: Callable[[Tensor], Marginal], points: Tensor, size: int) -> None:
        self.build = build
        self.chunks = points.split(size)
        self.size = size

    @cached_property
    @torch.enable_grad()
    def _moments(self) -> Tensor:
        return torch.cat([torch.stack([each.mean, each.variance]) for each in map(self.build, self.chunks)], -2)

    @property
    def mean(self) -> Tensor:
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        return self._moments[1]

    def _call(self, method: str, value: Tensor) -> Tensor:
        per_point = value.ndim > 1 and value.shape[-2] > 1
        parts = value.split(self.size, -2) if per_point else [value] * len(self.chunks)
        return torch.cat([getattr(self.build(z), method)(v) for z, v in zip(self.chunks, parts, strict=True)], -2)

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        return torch.cat([self.build(z).sample(shape, generator) for z in self.chunks], -2)
