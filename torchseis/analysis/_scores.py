"""Scores of predicted distributions against observed runs, and against replicated reference runs.

Every score is of ln EDP (of the EDP itself, where that is modelled linearly), given no collapse.

For an EDP that is often zero, the ranks and the log score are of its whole distribution. The CRPS is the Brier score of
its being zero, plus the CRPS of ln EDP where it is not. The other scores are of its values above zero.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from numpy.polynomial.legendre import leggauss
from torch import Tensor

from torchseis.distributions import Demand, Marginal, above_zero, completed, normal_cdf, normal_log_pdf
from torchseis.schema import ENCODED_ZERO

INTERVAL = 0.9
SCORES = ("q2", "rmse", "log_score", "crps", "coverage", "length")


@dataclass(frozen=True)
class Outcomes:
    """How each run compared with its prediction. Every field is (runs, EDPs), except `joint`.

    Attributes:
        observed: ln EDP.
        mean: Its predicted mean.
        scatter: Its predicted standard deviation.
        rank: The predicted probability of a lower value, which is uniform if the predictions are calibrated.
        log_score: The negative log density.
        crps: The continuous ranked probability score, ∫(F(t) − 1[t ≥ y])² dt.
        length: The length of the central 90% interval.
        joint: (runs,), the negative log density of all EDPs together, over their number.
    """

    observed: Tensor
    mean: Tensor
    scatter: Tensor
    rank: Tensor
    log_score: Tensor
    crps: Tensor
    length: Tensor
    joint: Tensor

    @classmethod
    def of(cls, demand: Demand, values: Tensor) -> "Outcomes":
        """`values` is (points, EDPs) in the table's units, with no collapse among them."""
        marginal, codec = demand.marginal, demand.codec
        y = codec.encode(values)
        log_scale = codec.scale.log()
        zero = y == ENCODED_ZERO
        positive = above_zero(marginal)
        log_scales = log_scale * ~zero
        ends = positive.from_normal(
            torch.special.ndtri(y.new_tensor([0.5 - INTERVAL / 2, 0.5 + INTERVAL / 2]))[:, None, None]
        )
        return cls(
            observed=codec.transform(values),
            mean=marginal.mean * codec.scale + codec.centre,
            scatter=marginal.variance.sqrt() * codec.scale,
            rank=_ranks(demand, y, zero),
            log_score=log_scales - marginal.log_prob(y),
            crps=_crps(positive, y.masked_fill(zero, 0)) * codec.scale * ~zero
            + (demand.zero_probability - 1.0 * zero) ** 2,
            length=(ends[1] - ends[0]) * codec.scale,
            joint=(log_scales.sum(-1) - demand.joint.log_prob(y)) / y.shape[-1],
        )

    @classmethod
    def gather(cls, parts: list["Outcomes"], rows: list[Tensor]) -> "Outcomes":
        """Join the outcomes of several folds, in the order of the runs."""
        order = torch.cat(rows).argsort()
        return cls(*(torch.cat([getattr(part, field.name) for part in parts])[order] for field in fields(cls)))

    def summary(self, names: list[str], weights: Tensor | None = None) -> dict[str, Any]:
        """{"mean": scores averaged over the EDPs, and the joint log score; "edps": each EDP's scores}.

        Q² is 1 − MSE/variance (Gauchy et al. 2023, equation 47). `weights` (runs,) sum to 1.
        """
        share = torch.full_like(self.joint, 1 / len(self.joint)) if weights is None else weights
        known, observed = self.observed.isfinite(), self.observed.nan_to_num(neginf=0)

        def average(values: Tensor) -> Tensor:
            return share @ (values * known) / (1 - share @ (~known).to(share))

        error = average((observed - self.mean).square())
        variance = average((observed - average(observed)).square())
        covered = ((self.rank - 0.5).abs() <= INTERVAL / 2).to(share)
        means = [share @ values for values in (self.log_score, self.crps, covered)] + [average(self.length)]
        table = torch.stack([1 - error / variance, error.sqrt(), *means], -1)
        overall = dict(zip(SCORES, table.mean(0).tolist(), strict=True)) | {
            "joint_log_score": float(share @ self.joint)
        }
        each = {name: dict(zip(SCORES, row, strict=True)) for name, row in zip(names, table.tolist(), strict=True)}
        return {"mean": overall, "edps": each}


def _ranks(demand: Demand, y: Tensor, zero: Tensor) -> Tensor:
    """A zero gets a random rank among those that it could have, so that the ranks are still uniform."""
    if not zero.any():
        return demand.marginal.cdf(y)
    correlation = torch.eye(y.shape[-1]).to(y)
    if demand.copula_correlation is not None:
        correlation = demand.copula_correlation(slice(64)).reshape(-1, *correlation.shape).mean(0)
    return normal_cdf(completed(demand.marginal.to_normal(y), zero, correlation))


def _crps(marginal: Marginal, y: Tensor) -> Tensor:
    """∫F² below y plus ∫(1 − F)² above it, by Gauss-Legendre rules on either side, out to 7 standard deviations."""
    nodes, weights = (y.new_tensor(array)[:, None, None] for array in leggauss(20))
    reach = 7 * marginal.variance.sqrt()
    low, high = marginal.mean - reach, marginal.mean + reach
    split = torch.minimum(torch.maximum(y, low), high)
    total = (y - split).abs()
    for start, stop, tail in ((low, split, marginal.cdf), (split, high, marginal.sf)):
        half = (stop - start) / 2
        total = total + half * (weights * tail(start + half * (1 + nodes)).square()).sum(0)
    return total


def reference_scores(demand: Demand, replications: Tensor) -> dict[str, Tensor]:
    """Distances (EDPs,) from the distribution of many runs at each point. `replications` is (points, runs, EDPs).

    Collapsed runs (NaN, +inf, or at a limit) and zeros are left out, and every point needs two other runs.

    Returns:
        kl: The mean Kullback-Leibler divergence from a normal with the runs' mean and variance to the
            prediction (Yi & Taflanidis 2024, equation 6).
        wasserstein: The mean squared 2-Wasserstein distance over Var[ln EDP] (Zhu et al. 2022, equation 16).
        cc_median: The correlation over the points between predicted and reference medians (Yi & Taflanidis, 7).
        cc_scatter: The same for the standard deviation of ln EDP.
    """
    marginal = above_zero(demand.marginal)
    codec = demand.codec
    collapsed = (replications >= codec.limit).any(-1, keepdim=True)
    runs = codec.encode(replications).masked_fill(collapsed, torch.nan).transpose(0, 1)
    runs = runs.masked_fill(runs == ENCODED_ZERO, torch.nan)
    count = runs.isfinite().sum(0)
    mean = runs.nanmean(0)
    spread = ((runs - mean).square().nansum(0) / (count - 1)).sqrt()
    nodes = torch.linspace(-6, 6, 49).to(mean)[:, None, None]
    log_ratio = normal_log_pdf(nodes) - spread.log() - marginal.log_prob(mean + spread * nodes)
    levels = (torch.arange(100).to(mean)[:, None, None] + 0.5) / 100
    quantiles = mean.new_tensor(np.nanquantile(runs.cpu().numpy(), levels.flatten().tolist(), 0, method="hazen"))
    overall = (runs - runs.nanmean((0, 1))).square().nanmean((0, 1))
    return {
        "kl": (0.25 * normal_log_pdf(nodes).exp() * log_ratio).sum(0).mean(0),
        "wasserstein": (marginal.from_normal(torch.special.ndtri(levels)) - quantiles).square().mean((0, 1)) / overall,
        "cc_median": _correlation(codec.decode(marginal.from_normal(mean.new_zeros(()))), codec.decode(mean)),
        "cc_scatter": _correlation(marginal.variance.sqrt(), spread),
    }


def collapse_scores(score: Tensor, collapsed: Tensor) -> dict[str, float]:
    """Brier and log scores of the probabilities Φ(`score`), beside those of the overall rate of collapse."""
    outcome = collapsed.to(score)
    rate = outcome.mean()
    return {
        "brier": float((normal_cdf(score) - outcome).square().mean()),
        "log_score": float(-torch.special.log_ndtr(torch.where(collapsed, score, -score)).mean()),
        "brier_of_rate": float(rate * (1 - rate)),
        "log_score_of_rate": float(torch.special.entr(rate) + torch.special.entr(1 - rate)),
    }


def _correlation(first: Tensor, second: Tensor) -> Tensor:
    return torch.cosine_similarity(first - first.mean(0), second - second.mean(0), dim=0, eps=1e-300)
