"""A mixture of many normal distributions that share one spread, with quick quantiles and sampling."""

import math
from functools import cached_property

import torch
from torch import Tensor

from torchseis.distributions._location_scale import Normal
from torchseis.distributions._marginal import normal_log_pdf, standard_normal
from torchseis.distributions._mixture import Mixture

_MANY_DRAWS = 64
_GRID = 256
_BLOCK = 1 << 15


class NormalMixture(Mixture):
    """Σₖ wₖ N(locationₖ, spread²). The weights and locations broadcast to (points, EDPs, k); `spread` is (EDPs,)."""

    def __init__(self, log_weights: Tensor, locations: Tensor, spread: Tensor) -> None:
        self.locations = locations.expand(torch.broadcast_shapes(log_weights.shape, locations.shape)).contiguous()
        self.spread = spread
        super().__init__(log_weights, Normal(locations, spread[:, None]))

    def sample(self, shape: torch.Size, generator: torch.Generator | None) -> Tensor:
        """Draw a component, and then its normal variable."""
        batch = self.mean.shape
        ends = self.weights.cumsum(-1).expand_as(self.locations).contiguous()
        levels = torch.rand((*batch, shape.numel()), dtype=ends.dtype, generator=generator).to(ends.device)
        chosen = self.locations.gather(-1, torch.searchsorted(ends, levels).clamp_max(ends.shape[-1] - 1))
        noise = self.spread * standard_normal(shape + batch, ends, generator)
        return chosen.movedim(-1, 0).reshape(shape + batch) + noise

    def from_normal(self, score: Tensor) -> Tensor:
        """Quantiles are solved for. Many correlated draws, a score for each EDP, are read off a table of the CDF."""
        if self.mean.requires_grad or self._differentiated(score) or not score.numel() * self.mean.numel():
            return super().from_normal(score)
        shape = torch.broadcast_shapes(score.shape, self.mean.shape)
        wanted = score.expand(shape).reshape(-1, self.mean.numel())
        drawn = len(wanted) >= _MANY_DRAWS and score.ndim > 1 and score.shape[-1] > 1
        return (self._look_up(wanted) if drawn else self._solve(wanted)).reshape(shape)

    def _solve(self, wanted: Tensor) -> Tensor:
        """Newton's method inside a shrinking bracket, on the elements of (scores, mixtures) that still need it."""
        mixtures = torch.arange(wanted.shape[1], device=wanted.device).expand_as(wanted).flatten()
        spread = self.spread.expand_as(self.mean).flatten()
        places = self.locations.flatten(0, 1)
        low, high = ((end + spread * wanted).flatten() for end in places.aminmax(dim=-1))
        value = (self.mean.flatten() + self.variance.sqrt().flatten() * wanted).flatten().clamp(low, high)
        result = value.clone()
        target = wanted.flatten()
        last = 2 * (high - low)
        pending = torch.arange(len(value), device=value.device)
        for _ in range(200):
            reached, slope = self._scores(value, mixtures[pending])
            gap = reached - target[pending]
            low, high = torch.where(gap < 0, value, low), torch.where(gap > 0, value, high)
            step = -gap / slope
            useful = (value + step >= low) & (value + step <= high) & (step.abs() <= 0.75 * last)
            step = torch.where(useful, step, (low + high) / 2 - value)
            result[pending] = value = value + step
            # A Newton step of this size leaves an error of the order of its square.
            going = step.abs() > torch.where(useful, 1e-6, 1e-12) * spread[mixtures[pending]]
            pending, value, low, high, last = (part[going] for part in (pending, value, low, high, step.abs()))
            if not len(pending):
                break
        return result.reshape(wanted.shape)

    def _look_up(self, wanted: Tensor) -> Tensor:
        """Linear interpolation between exact normal scores, on a grid that spans each mixture's draws."""
        low, high = self._solve(torch.stack(wanted.aminmax(dim=0)))[..., None]
        step = (high - low) / (_GRID - 1)
        mixtures = torch.arange(len(low), device=low.device)
        grid = low + step * torch.arange(_GRID).to(low)
        table = self._scores(grid.flatten(), mixtures.repeat_interleave(_GRID))[0].reshape(grid.shape)
        wanted = wanted.mT.contiguous()
        cell = (torch.searchsorted(table, wanted) - 1).clamp(0, _GRID - 2)
        left, right = table.gather(-1, cell), table.gather(-1, cell + 1)
        return (low + step * (cell + ((wanted - left) / (right - left).clamp_min(1e-300)).clamp(0, 1))).mT

    def _scores(self, values: Tensor, mixtures: Tensor) -> tuple[Tensor, Tensor]:
        """Φ⁻¹(F) and its slope at each value, under the mixture at that position of the flattened batch."""
        places = self.locations.flatten(0, 1)
        weights = self._flat_weights
        side = torch.ones_like(values).copysign(values - self.mean.flatten()[mixtures])  # Work in the smaller tail.
        rates = side / (math.sqrt(2) * self.spread.expand_as(self.mean).flatten()[mixtures])
        size = max(1, _BLOCK // places.shape[-1])
        parts = []
        for value, rate, mixture in zip(values.split(size), rates.split(size), mixtures.split(size), strict=True):
            apart = (value[:, None] - places[mixture]).mul_(rate[:, None]).clamp_(-26, 26)
            share = weights[mixture]
            parts.append(torch.stack([apart.erfc(), apart.square_().neg_().exp_()]).mul_(share).sum(-1))
        tail, density = torch.cat(parts, -1)
        scores = -side * torch.special.ndtri(tail / 2)
        return scores, density * rates.abs() / math.sqrt(math.pi) / normal_log_pdf(scores).exp()

    @cached_property
    def _flat_weights(self) -> Tensor:
        return self.weights.expand_as(self.locations).flatten(0, 1)
