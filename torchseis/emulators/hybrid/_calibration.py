"""The posterior over oscillators, by adaptive importance sampling."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor
from torch.distributions import MultivariateNormal

from torchseis.emulators._stage import Stage
from torchseis.emulators.hybrid._evidence import evidence
from torchseis.emulators.hybrid._motion import Motion
from torchseis.emulators.hybrid._oscillators import Oscillators
from torchseis.emulators.hybrid._prior import DIMENSIONS, Prior, sobol_normals
from torchseis.emulators.hybrid._targets import Targets

_LEAST_EFFECTIVE = 20
_MOST_ROWS = 12
_SEARCHED = 512
_SHORTEST = 0.08
_LONGEST = 6.0
_COLLAPSE_DUCTILITY = 9.0


def log_responses(bank: Oscillators, motions: Sequence[Motion], scales: Tensor) -> Tensor:
    """(oscillators, responses, runs): ln of the largest drift, each storey's drift and each floor's acceleration.

    `motions` and `scales` have one entry for each run.
    """
    runs: dict[Motion, list[int]] = {}
    for run, motion in enumerate(motions):
        runs.setdefault(motion, []).append(run)
    peaks = np.empty((len(motions), len(bank), 2 * bank.storeys))
    found = bank.respond(list(runs), [scales[rows].numpy() for rows in runs.values()])
    for rows, values in zip(runs.values(), found, strict=True):
        peaks[rows] = values
    peaks = np.concatenate([peaks[..., : bank.storeys].max(-1, keepdims=True), peaks], -1)
    return torch.tensor(peaks).clamp_min(1e-30).log().permute(1, 2, 0).contiguous()


@dataclass
class Calibration:
    """Oscillators that are drawn ever nearer to those that explain the runs. All tensors are on the CPU.

    Attributes:
        motions: Each run's record.
        scales: (runs,), its scale factor.
        trends: (runs, terms), what else may explain a little of the EDPs.
        seed: Seeds the draws.
        normals: (drawn, DIMENSIONS), the oscillators drawn so far, as the prior takes them.
        responses: (drawn, responses, runs), their `log_responses`.
    """

    motions: Sequence[Motion]
    scales: Tensor
    trends: Tensor
    seed: int
    normals: Tensor = field(init=False)
    responses: Tensor = field(init=False)

    def sa(self, periods: np.ndarray) -> Tensor:
        """(periods, runs): ln Sa of the scaled records."""
        return torch.tensor(np.array([motion.sa(periods) for motion in self.motions]).T).log() + self.scales.log()

    def strength(self, periods: np.ndarray, targets: Targets) -> np.ndarray:
        """A guess of the yield Sa at each period: from the Sa that would reach the limit, or else from the largest."""
        sa = self.sa(periods)
        capacity = targets.capacity
        if capacity is None or not capacity.seen:
            return 0.4 * sa.quantile(0.9, -1).exp().numpy()
        reaching = (sa + capacity.limit - targets.values[capacity.row])[:, targets.known[capacity.row]]
        return reaching.quantile(0.5, -1).exp().numpy() / _COLLAPSE_DUCTILITY

    def search_period(self, targets: Targets, prior: Prior, hint: float | None) -> float:
        """The median first period of single-storey oscillators over all likely periods, weighted by their evidence.

        Half of the prior probability lies near `hint`, the period of the table's IM, if it has one.
        """
        normals = sobol_normals(_SEARCHED, self.seed + 100)
        periods = _SHORTEST * (_LONGEST / _SHORTEST) ** torch.special.ndtr(normals[:, 0])
        bank = replace(prior, storeys=1, strength=1.0).oscillators(normals)
        bank = replace(bank, period=periods.numpy(), strength=bank.strength * self.strength(periods.numpy(), targets))
        likelihood = self.likelihood(log_responses(bank, self.motions, self.scales), targets, self.trends[:, :0])
        belief = torch.zeros_like(periods)
        if hint is not None:
            belief = (1 + 5 * (-0.5 * ((periods / hint).log() / 0.35).square()).exp()).log()
        weights = _tempered(lambda power: power * likelihood + belief, 8).softmax(0)
        order = periods.argsort()
        return float(periods[order][(weights[order].cumsum(0) >= 0.5).nonzero()[0, 0]])

    def stages(self, prior: Prior, targets: Targets, counts: Sequence[int]) -> Iterator[Stage]:
        """Draw and run `counts` oscillators in turn, each time from a normal distribution fitted to the best so far."""
        self._proposals: list[tuple[int, MultivariateNormal]] = []
        self.normals = self.scales.new_zeros(0, DIMENSIONS)
        self.responses = self.scales.new_zeros(0, 2 * prior.storeys + 1, len(self.scales))
        self._likelihood = self.scales.new_zeros(0)
        mean = self.scales.new_zeros(DIMENSIONS)
        covariance = torch.eye(DIMENSIONS).to(self.scales)
        for index, count in enumerate(counts):
            proposal = MultivariateNormal(mean, covariance)
            normals = mean + sobol_normals(count, self.seed + index) @ proposal.scale_tril.mT
            responses = self.responses.new_zeros(count, *self.responses.shape[1:])
            likelihood = self.scales.new_zeros(count)
            yield self._round(index, prior.oscillators(normals), targets, responses, likelihood)
            self._proposals.append((count, proposal))
            self.normals = torch.cat([self.normals, normals])
            self.responses = torch.cat([self.responses, responses])
            self._likelihood = torch.cat([self._likelihood, likelihood])
            weights = self._log_weights(self._likelihood, torch.arange(len(self.normals))).softmax(0)
            mean = weights @ self.normals
            spread = (self.normals - mean).mT * weights @ (self.normals - mean)
            covariance = 0.6 * spread + 0.25 * spread.diagonal().diag() + 0.15 * covariance

    def best(self, count: int) -> Tensor:
        """The positions of the `count` oscillators with the greatest importance weights."""
        return self._log_weights(self._likelihood, torch.arange(len(self.normals))).topk(count).indices

    def best_without(self, count: int, targets: Targets, kept: Tensor) -> Tensor:
        """As `best`, had only the runs in the mask `kept` been made."""
        among = self.best(min(6 * count, len(self.normals)))
        likelihood = self.likelihood(self.responses[among][..., kept], targets.subset(kept), self.trends[kept])
        return among[self._log_weights(likelihood, among).topk(count).indices]

    @staticmethod
    def likelihood(responses: Tensor, targets: Targets, trends: Tensor) -> Tensor:
        """(oscillators,). Each EDP may follow any response. Their errors are correlated, so n of them count as √n."""
        rows = targets.logged.nonzero()[:, 0].tolist()
        rows = rows[:: -math.ceil(len(rows) / _MOST_ROWS)]
        total = torch.stack([evidence(responses, targets, row, trends).logsumexp(-1) for row in rows]).sum(0)
        return total / len(rows) ** 0.5

    def _round(self, index: int, bank: Oscillators, targets: Targets, responses: Tensor, likelihood: Tensor) -> Stage:
        """A stage that fills `responses` a few runs a step, so that the progress bar moves, and then `likelihood`."""
        parts = list(torch.arange(len(self.scales)).split(16))

        def loss() -> Tensor:
            runs = parts.pop(0)
            responses[..., runs] = log_responses(bank, [self.motions[run] for run in runs], self.scales[runs])
            if not parts:
                likelihood.copy_(self.likelihood(responses, targets, self.trends))
            known = self._likelihood if parts else likelihood
            return -known.max() / len(self.scales) if len(known) else known.sum()

        return Stage(f"oscillators/round {index + 1}", [responses, likelihood], loss, None, len(parts), tolerance=0)

    def _log_weights(self, likelihood: Tensor, among: Tensor) -> Tensor:
        normals = self.normals[among]
        drawn = torch.stack(
            [math.log(count) + proposal.log_prob(normals) for count, proposal in self._proposals]
        ).logsumexp(0)
        ratio = -normals.square().sum(-1) / 2 - drawn
        return _tempered(lambda power: power * likelihood + max(power, 0.5) * ratio, _LEAST_EFFECTIVE)


def _tempered(log_weights: Callable[[float], Tensor], least: float) -> Tensor:
    """The log weights at the greatest power, up to 1, that leaves an effective sample of `least`."""
    for step in range(80):
        found = log_weights(0.9**step)
        if 1 / found.softmax(0).square().sum() >= least:
            break
    return found


def prior_responses(
    motions: Sequence[Motion], scales: Tensor, period: float | None, pushover: dict[str, float] | None, seed: int
) -> Tensor:
    """(oscillators, runs): ln of the peak displacement of single-storey oscillators that have seen no run."""
    centre = period or 1.0
    sa = np.array([motion.sa(centre) for motion in motions]) * scales.numpy()
    prior = Prior(1, centre, 0.24 if period else 0.7, 0.25 * float(np.quantile(sa, 0.9)), 0.9, True, pushover)
    return log_responses(prior.oscillators(sobol_normals(64, seed)), motions, scales)[:, 0]
