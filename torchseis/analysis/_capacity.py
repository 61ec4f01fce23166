"""The probability that a demand of any distribution exceeds a lognormal capacity."""

import math

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis._states import LimitStates
from torchseis.distributions import Demand, normal_cdf, normal_log_pdf

FAR = 37.0
# Of the capacity's scores: how many, the last, and the distances of further ones below the collapse limit.
_NODES = 29
_LAST = 6.0
_NEAR_LIMIT = (0.12, 0.06, 0.03, 0.01, 0.003, 0.0)
_REACH = 10.0
_STEP = 0.25


def capacities(states: LimitStates, state: int, scores: Tensor) -> Tensor:
    """(..., EDPs): the capacities of one state at their normal scores (..., EDPs).

    An EDP's states share one score. Where their dispersions differ, a worse state can then have the lower capacity,
    and a demand that reaches it has reached this state too. pelicun does the same.
    """
    worse = states.implied[:, state]
    medians, dispersions = (scores.new_tensor(each[worse]) for each in (states.thresholds, states.dispersions))
    return (medians * (dispersions * scores[..., None, :]).exp()).amin(-2)


class CapacityExceedance:
    """P(EDP > capacity | no collapse) of each EDP, at the points of `demand`, for one limit state.

    Let z be the capacity's normal score and u(z) the demand's at that capacity. The state is reached on one side of
    the rising curve u(z). Seen along the diagonal of the (z, u) plane, that curve has no slope above 1, so one rule
    integrates across it whether the demand or the capacity scatters more, and through zeros and a collapse limit. The
    curve is taken as straight between nodes, which is exact for a lognormal demand.

    Attributes:
        scores: (points, EDPs), −Φ⁻¹ of the probability.
        share: (points, EDPs), the capacity's share in the variance of the margin between the two.
    """

    def __init__(self, demand: Demand, states: LimitStates, state: int) -> None:
        like = demand.collapse_probability
        self._states = states
        self._state = state
        self._limits = like.new_tensor([column.limit for column in states.columns])
        top = like.new_tensor(_scores_at_limit(states, state))
        self._never = top.isneginf()
        self._top = top.clamp(-FAR, FAR)
        z = _nodes(self._top)[:, None]
        u = self._demand_scores(demand, z).cummax(0).values
        # No demand without collapse passes its limit, so the curve rises straight up there. Without one it runs on.
        z_end = torch.where(top < _LAST, z[-1], 2 * z[-1] - z[-2])
        u_end = torch.where(top < _LAST, u[-1] + 1, 2 * u[-1] - u[-2])
        z = torch.cat([z, z_end[None]]).movedim(0, -1)
        u = torch.cat([u, u_end[None]]).movedim(0, -1)
        along, across = (u + z) / math.sqrt(2), (u - z) / math.sqrt(2)
        grid = torch.arange(-_REACH, _REACH + _STEP / 2, _STEP).to(like).expand(*along.shape[:-1], -1)
        distance = _interpolated(grid, along, across)
        weights = normal_log_pdf(grid[0, 0]).softmax(0)
        above, below = normal_cdf(-distance) @ weights, normal_cdf(distance) @ weights
        score = torch.special.ndtri(torch.minimum(above, below).clamp_min(1e-300))
        self.scores = torch.where(above < below, -score, score).masked_fill(self._never, FAR)
        # Two points of the curve, either side of its likeliest part, represent it when the demand is perturbed.
        centre = ((normal_log_pdf(grid) + normal_log_pdf(distance)).softmax(-1) * grid).sum(-1, keepdim=True)
        pair = centre + like.new_tensor([-1.0, 1.0])
        distance = _interpolated(pair, along, across)
        self._z = ((pair - distance) / math.sqrt(2)).movedim(-1, 0)
        self._u = ((pair + distance) / math.sqrt(2)).movedim(-1, 0)
        self._base = self._demand_scores(demand, self._z)
        self._distance, self.share = self._line(*self._u)

    def under(self, demand: Demand) -> tuple[Tensor, Tensor]:
        """`scores` and `share` (..., points, EDPs) for a perturbed copy of the demand."""
        low, high = (
            u + self._demand_scores(demand, z) - base for z, u, base in zip(self._z, self._u, self._base, strict=True)
        )
        distance, share = self._line(low, torch.maximum(high, low + (self._u[1] - self._u[0]) / 4))
        return (self.scores + distance - self._distance).clamp(-FAR, FAR).masked_fill(self._never, FAR), share

    def _demand_scores(self, demand: Demand, z: Tensor) -> Tensor:
        values = capacities(self._states, self._state, torch.minimum(z, self._top).clamp_min(-FAR))
        values = torch.minimum(values, self._limits * (1 - 1e-9))
        return demand.marginal.to_normal(demand.encode(values, "The capacities")[1]).clamp(-1e6, 1e6)

    def _line(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        """The distance from the origin to the line through the two points, and the square of its sine."""
        length = torch.hypot(self._z[1] - self._z[0], high - low).clamp_min(1e-12)
        return (low * self._z[1] - high * self._z[0]) / length, ((high - low) / length).square()


def _scores_at_limit(states: LimitStates, state: int) -> np.ndarray:
    """(EDPs,): the score from which the capacity is above the collapse limit."""
    worse = states.implied[:, state]
    medians = states.thresholds[worse]
    limits = np.array([column.limit for column in states.columns])
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.log(limits / medians) / states.dispersions[worse]
    return np.where(np.isfinite(scores), scores, np.where(medians < limits, np.inf, -np.inf)).max(0)


def _nodes(top: Tensor) -> Tensor:
    """(nodes, EDPs): rising scores, closest together near zero and just below the collapse limit, if there is one."""
    limited = bool((top < _LAST).any())
    top = top.clamp_max(_LAST)
    last = ((top - 0.25 * limited) / 2).asinh()
    first = (last - 1).clamp_max(-1.8)
    nodes = 2 * first.lerp(last, torch.linspace(0, 1, _NODES).to(top)[:, None]).sinh()
    return torch.cat([nodes, top - top.new_tensor(_NEAR_LIMIT)[:, None]]) if limited else nodes


def _interpolated(at: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Linear along the last axis, and beyond its ends."""
    index = torch.searchsorted(x.contiguous(), at.contiguous()).clamp(1, x.shape[-1] - 1) - 1
    slopes = y.diff() / x.diff()
    return y.gather(-1, index) + slopes.gather(-1, index) * (at - x.gather(-1, index))
