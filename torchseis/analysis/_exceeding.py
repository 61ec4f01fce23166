"""The probability of reaching each limit state at each point, for one EDP or for a system of them."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis._capacity import FAR, CapacityExceedance
from torchseis.analysis._sampling._priors import sobol
from torchseis.analysis._states import LimitStates
from torchseis.distributions import Demand, normal_cdf, normal_log_pdf, symmetric_root


def probit(probability: Tensor) -> Tensor:
    """Φ⁻¹, kept finite."""
    return torch.special.ndtri(probability.clamp(1e-300, 1 - 1e-16))


def system_noise(points: int, draws: int, edps: int, seed: int) -> Tensor:
    """(points, draws, EDPs) quasi-random normals. Each point has its own, so that their errors average out."""
    return torch.special.ndtri(sobol(points * draws, edps, seed)).reshape(points, draws, edps)


class PointExceedance:
    """P(state) at the points of `demand`, and under other estimates of the emulator's.

    With several EDPs, P = Pc + (1 − Pc) · P(any Zₖ > uₖ), where the Zₖ are their correlated normal scores and the uₖ
    those of their thresholds. Write Z = v·t + W, with t the largest factor that all share equally: t is integrated
    exactly and W by quasi-random draws, and only the part beyond the likeliest EDP's own probability is estimated.
    Other estimates move the system's reliability index to first order in the uₖ.

    With uncertain capacities, Zₖ is the normal score of the margin between an EDP and its capacity. Each EDP's own
    probability stays exact, and the margins are taken as jointly normal, which they are for lognormal demands.

    Args:
        demand: At (points,), of every EDP unless the states have only one.
        states: The limit states.
        noise: From `system_noise`, for at least as many points; unused for one EDP.
        seed: Seeds the draws of an emulator that has its own joint distribution.
    """

    def __init__(self, demand: Demand, states: LimitStates, noise: Tensor, seed: int) -> None:
        self.demand = demand.select(states.columns)
        self.thresholds = demand.like.new_tensor(states.thresholds)
        self.system = len(states.edps) > 1
        self.capacities = [
            CapacityExceedance(self.demand, states, state) if states.uncertain and np.isfinite(row).any() else None
            for state, row in enumerate(states.thresholds)
        ]
        if not self.system:
            return
        noise = noise[: demand.batch_shape[0], :, : len(states.edps)].to(self.thresholds)
        own = None if demand.prediction.joint is None else sampled_scores(demand, states.edps, noise.shape[1], seed)

        @cache
        def split(share: Tensor | None) -> tuple[Tensor, Tensor]:
            if own is not None:
                return _split_draws(own.movedim(0, 1), noise, share, states.correlation)
            return _split(_margin_correlation(copula_matrix(self.demand), share, states.correlation), noise)

        splits = (split(None if each is None else each.share) for each in self.capacities)
        self.scores = [self._scores(self.demand, state)[0] for state in range(len(self.capacities))]
        self.indices, self.slopes = zip(*(_union(u, *s) for u, s in zip(self.scores, splits, strict=True)), strict=True)

    def under(self, demand: Demand, state: int) -> Tensor:
        """(..., points), for `self.demand` or a perturbed copy of it."""
        if self.system or self.capacities[state]:
            index = self._index(self._scores(demand, state)[0], state)
            return _with_collapse(demand, normal_cdf(-index) * (index < FAR))
        encoded, finite = demand.encode(self.thresholds[state], "The threshold")
        if encoded.isinf().any():
            return demand.exceedance(self.thresholds[state])[..., 0]
        return _with_collapse(demand, demand.marginal.sf(finite)[..., 0])

    def outcome(self, demand: Demand, state: int, uniform: Tensor) -> Tensor:
        """As `under`, once each point's analysis has been run. The lower its `uniform` draw, the larger its demand.

        That is 0 or 1 for an exact threshold. An uncertain capacity stays uncertain, however many analyses are run.
        """
        if self.capacities[state] is None:
            return (uniform < self.under(demand, state)).to(self.thresholds)
        (scores, share) = self._scores(demand, state)
        collapse = demand.collapse_probability
        weights = self.slopes[state] / self.slopes[state].sum(-1, keepdim=True) if self.system else 1
        share = (share * weights).sum(-1).clamp(1e-12, 1)
        drawn = -probit((uniform - collapse) / (1 - collapse).clamp_min(1e-300))
        reached = normal_cdf(((1 - share).sqrt() * drawn - self._index(scores, state)) / share.sqrt())
        return reached.masked_fill(uniform < collapse, 1)

    def _scores(self, demand: Demand, state: int) -> tuple[Tensor, Tensor]:
        """The uₖ, and each capacity's share in the variance of its margin, both (..., points, EDPs)."""
        if capacity := self.capacities[state]:
            return (capacity.scores, capacity.share) if demand is self.demand else capacity.under(demand)
        encoded, finite = demand.encode(self.thresholds[state], "The thresholds")
        scores = demand.marginal.to_normal(finite).clamp(-FAR, FAR).masked_fill(encoded.isposinf(), FAR)
        return scores, scores.new_zeros(())

    def _index(self, scores: Tensor, state: int) -> Tensor:
        """(..., points): the reliability index, given no collapse."""
        if not self.system or not self.thresholds[state].isfinite().any():
            return scores.amin(-1)
        index = self.indices[state] + torch.einsum("...pe,pe->...p", scores - self.scores[state], self.slopes[state])
        return torch.minimum(index, scores.amin(-1))


def copula_matrix(demand: Demand) -> Tensor:
    """The correlation of the EDPs' normal scores: (points, EDPs, EDPs), or one matrix for every point."""
    if demand.copula_correlation is None:
        return torch.eye(len(demand.columns)).to(demand.like)
    return demand.copula_correlation(slice(None))


def sampled_scores(demand: Demand, edps: list[int], draws: int, seed: int) -> Tensor:
    """(draws, points, EDPs): the normal scores of some EDPs, drawn from an emulator's own joint distribution."""
    drawn = demand.joint.sample(torch.Size([draws]), torch.Generator().manual_seed(seed))
    return demand.marginal.to_normal(drawn)[..., edps]


def _with_collapse(demand: Demand, without_collapse: Tensor) -> Tensor:
    if demand.collapse_probit is None:
        return without_collapse
    return without_collapse.lerp(without_collapse.new_ones(()), demand.collapse_probability)


def _margin_correlation(demands: Tensor, share: Tensor | None, capacities: float) -> Tensor:
    """From the correlation of the demands, that of the capacities, and the capacities' `share` (points, EDPs)."""
    if share is None:
        return demands
    identity = torch.eye(share.shape[-1]).to(share)
    own = share.sqrt()
    rest = (1 - share).clamp_min(0).sqrt()
    matrix = rest[..., None] * rest[:, None] * demands + capacities * own[..., None] * own[:, None]
    return matrix * (1 - identity) * (1 - 1e-9) + identity


def _split(correlation: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """v (points, 1), and draws of W (points, draws, EDPs)."""
    identity = torch.eye(noise.shape[-1]).to(noise)
    root = torch.linalg.cholesky(correlation)
    direction = torch.linalg.solve_triangular(root, torch.ones_like(root[..., :1]), upper=False)
    length = direction.norm(dim=-2, keepdim=True)
    across = root @ (identity - direction @ direction.mT / length.square())
    return (1 / length[..., 0]).expand(len(noise), 1), noise @ across.mT


def _split_draws(scores: Tensor, noise: Tensor, share: Tensor | None, capacities: float) -> tuple[Tensor, Tensor]:
    """As `_split` for draws from any joint distribution: W is Z itself, and v is nearly zero."""
    if share is not None:
        own = noise @ symmetric_root(noise.new_full((share.shape[-1],) * 2, capacities).fill_diagonal_(1))
        scores = (1 - share[:, None]).clamp_min(0).sqrt() * scores + share[:, None].sqrt() * own
    return scores.new_full((len(scores), 1), 0.05), scores * math.sqrt(1 - 0.05**2)


def _union(scores: Tensor, shared: Tensor, rest: Tensor) -> tuple[Tensor, Tensor]:
    """The reliability index β = −Φ⁻¹(P(any Zₖ > uₖ)) (points,), and ∂β/∂u (points, EDPs)."""
    margins = scores[:, None] - rest
    least, first = margins.min(-1)
    nearest, likeliest = scores.min(-1, keepdim=True)
    alone = margins.gather(-1, likeliest[:, None].expand(-1, rest.shape[1], 1))[..., 0]
    beyond = (normal_cdf(-least / shared) - normal_cdf(-alone / shared)).mean(-1)
    union = torch.minimum(normal_cdf(-nearest[:, 0]) + beyond, normal_cdf(-scores).sum(-1))
    # Each EDP's slope is its share of the boundary. Their sum is how far β moves when every uₖ moves by one.
    shares = torch.zeros_like(scores).scatter_add_(1, first, normal_log_pdf(least / shared).softmax(-1))
    mean_slope = (least.var(-1, keepdim=True) + shared.square()).rsqrt().clamp(1, 3)
    return -probit(union), shares * mean_slope
