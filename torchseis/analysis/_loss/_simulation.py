"""Averages of a loss model over a sample of inputs, a chunk of points at a time.

The probability of collapse and each component's mean loss need only one EDP's distribution, and are integrated. What
needs the EDPs together is simulated with quasi-random draws: demolition, the limit on repairs, the distribution of the
loss, and what each posterior path changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis._curves import in_chunks, require_finite, sampling_errors
from torchseis.analysis._exceeding import PointExceedance, copula_matrix, sampled_scores, system_noise
from torchseis.analysis._loss._components import DamageStates
from torchseis.analysis._loss._model import LossModel
from torchseis.analysis._loss._quantiles import tabulated
from torchseis.analysis._options import Array
from torchseis.analysis._paths import Paths
from torchseis.analysis._sampling._averaging import Sample
from torchseis.distributions import Demand, normal_cdf
from torchseis.emulators import Emulator

# The draws at each level: for the distribution of the loss, for each path, and for a system's damage states.
DRAWS = 1 << 13
PATH_DRAWS = 1 << 9
_SYSTEM_DRAWS = 1 << 15
_ELEMENTS = 1 << 21


@dataclass(frozen=True)
class Averages:
    """Arrays whose last axis runs over the blocks of the sample.

    Attributes:
        collapse: Its probability.
        exact: For each component, the probabilities of its damage states (states, blocks) or the mean of its loss
            function (1, blocks). A collapse reaches every state, and the top of the function.
        drawn: (components, blocks), the simulated mean of each one's loss, where a collapse counts as none,
        repaired: and the part of that which is paid for, after demolition and the limit on repairs.
        demolition: The probability of demolition without collapse.
        square: The mean square of the repairs that are paid for.
        exceeded: (losses, blocks), the probability that they exceed each of the losses.
        paths: (paths, blocks), the mean loss ratio under each posterior path, or None.
        errors: (paths, blocks), the sampling errors of a table of inputs in the probit of that mean, or None.
    """

    collapse: Array
    exact: list[Array]
    drawn: Array
    repaired: Array
    demolition: Array
    square: Array
    exceeded: Array
    paths: Array | None
    errors: Array | None


@dataclass(frozen=True)
class PathSources:
    """The sources of loss under each posterior path, (paths, blocks), so that each can fall as its own curve does.

    Attributes:
        collapse, demolition: As in `Averages`.
        functions: The repairs that are paid for, of all the loss functions.
        states: By the position of each other component, the probabilities of its states (paths, states, blocks).
    """

    collapse: Array
    demolition: Array
    functions: Array
    states: dict[int, Array]


class Simulation:
    """`losses` are the rising loss ratios at which the distribution is wanted."""

    def __init__(
        self, model: Emulator, loss: LossModel, sample: Sample, losses: Array, epistemic: bool, paths: int, seed: int
    ) -> None:
        self.model = model
        self.loss = loss
        self.sample = sample
        self.epistemic = epistemic
        self.seed = seed
        self.points = sample.points.to(model.runs.inputs)
        self.losses = self.points.new_tensor(losses)
        self.columns = [model.schema.outputs[edp] for edp in loss.edps]
        self.paths = None
        if paths:
            self.paths = model.posterior_paths(loss.edps, paths, seed) or Paths(
                model, loss.edps, self.points, paths, seed
            )
        self.count = paths
        # Every level has the same draws, so that curves are smooth. They are shuffled against the inputs' own.
        generator = torch.Generator().manual_seed(seed + 3)
        size = max(sample.sizes)
        order = torch.randperm(size, generator=generator)
        self.place = torch.cat([order[:count] for count in sample.sizes])
        self.noise, self.path_noise = (
            system_noise(size, _each(total, size), len(loss.edps) + loss.variables, seed + 4).to(self.points)
            for total in (DRAWS, PATH_DRAWS)
        )
        if sample.counted:  # One draw decides a record's outcome at every level.
            shape = paths, int(sample.groups.max()) + 1, len(loss.edps) + 1
            self.record_normals = torch.randn(shape, dtype=torch.float64, generator=generator).to(self.points)
        self.rng = np.random.default_rng(seed)
        widest = max((len(family.edps) for family in loss.families), default=1)
        system = _each(_SYSTEM_DRAWS, size) if widest > 1 else 1
        draws = max(self.noise.shape[1], paths * self.path_noise.shape[1], system, len(losses))
        chunk = min(2048, max(1, _ELEMENTS // (draws * max(len(loss.edps), len(loss.components)))))
        self.system_noise = system_noise(chunk, system, widest, seed).to(self.points)

    @torch.no_grad()
    def averages(self, progress: bool = False) -> Averages:
        loss = self.loss
        means = []

        def at_points(part: slice) -> dict[str, Tensor]:
            predicted, demand = self._predicted(part)
            values = {"collapse": demand.collapse_probability} | self._simulated(demand, part)
            replaced = loss.collapse_loss * values["collapse"] + loss.demolition_loss * values["demolition"]
            means.append(replaced + values["repaired"].sum(0))
            if self.paths is not None:
                values["paths"] = self._under_paths(predicted, demand, part, means[-1])
            for index, each in enumerate(loss.components):
                values[str(index)] = self._states(each, demand) if isinstance(each, DamageStates) else each.mean(demand)
            return values

        found = self._averaged(at_points, len(self.sample.sizes), progress)
        exact = [found.pop(str(index)) for index in range(len(loss.components))]
        errors = self._sampling_errors(torch.cat(means).cpu())
        return Averages(exact=exact, paths=found.pop("paths", None), errors=errors, **found)

    @torch.no_grad()
    def path_sources(self, blocks: int) -> PathSources:
        """In the first `blocks` of the sample."""
        loss = self.loss
        staged = {index: each for index, each in enumerate(loss.components) if isinstance(each, DamageStates)}
        functions = [index for index in range(len(loss.components)) if index not in staged]

        def at_points(part: slice) -> dict[str, Tensor]:
            assert self.paths is not None
            predicted, demand = self._predicted(part)
            varied = self.paths.demand(self.points[part], predicted)
            collapse = varied.collapse_probability.expand(self.count, -1)
            values = {"collapse": collapse, "demolition": 0 * collapse, "functions": 0 * collapse}
            if functions or loss.demolition is not None:
                white, normals = self._normals(self.path_noise, part)
                demands = self._at_scores(varied, self._scores(demand, white)[:, None])
                losses, demolished = loss.outcome(demands, normals[:, None])
                paid = (1 - demolished) * losses[..., functions].sum(-1) / losses.sum(-1).clamp_min(1)
                values["functions"] = (1 - collapse) * paid.mean(0)
                values["demolition"] = (1 - collapse) * demolished.mean(0)
            own_draws = None
            if self.sample.counted:
                own_draws = normal_cdf(-self._scores(demand, self.record_normals[:, self.sample.groups[part], 1:]))
            return values | {
                str(index): self._states(each, demand, varied, own_draws) for index, each in staged.items()
            }

        found = self._averaged(at_points, blocks, False)
        return PathSources(states={index: found.pop(str(index)) for index in staged}, **found)

    def _averaged(
        self, at_points: Callable[[slice], dict[str, Tensor]], blocks: int, progress: bool
    ) -> dict[str, Array]:
        """From values (..., points) to their means (..., blocks) in the first `blocks` of the sample."""
        count = sum(self.sample.sizes[:blocks])
        sample = replace(self.sample, weights=self.sample.weights[:count], sizes=self.sample.sizes[:blocks])
        totals: dict[str, Tensor] = {}
        for part, touched, weights in in_chunks(sample, len(self.system_noise), self.points, progress):
            for key, each in at_points(slice(*part.indices(count))).items():
                totals.setdefault(key, each.new_zeros(*each.shape[:-1], blocks))
                totals[key][..., touched] += each @ weights
        require_finite(totals.values())
        return {key: total.cpu().numpy() for key, total in totals.items()}

    def _predicted(self, part: slice) -> tuple[Demand, Demand]:
        """The emulator's prediction, and the demand that is averaged."""
        predicted = self.model.demand(self.points[part], self.loss.edps)
        return predicted, predicted if self.epistemic else predicted.aleatory

    def _states(
        self, component: DamageStates, demand: Demand, varied: Demand | None = None, own_draws: Tensor | None = None
    ) -> Tensor:
        """(..., states, points): their probabilities under the demand, or under a `varied` copy of it.

        With `own_draws` (..., points, EDPs), they are those once each point's analysis has been run.
        """
        exceeding = PointExceedance(demand, component.states, self.system_noise, self.seed)
        under = exceeding.demand if varied is None else varied.select(component.states.columns)
        states = range(len(component.ratios))
        if own_draws is None:
            return torch.stack([exceeding.under(under, state) for state in states], -2)
        own = own_draws[..., self.loss.edps.index(component.edps[0])]
        return torch.stack([exceeding.outcome(under, state, own) for state in states], -2)

    def _simulated(self, demand: Demand, part: slice) -> dict[str, Tensor]:
        """The simulated fields of `Averages`, at each point."""
        white, normals = self._normals(self.noise, part)
        scores = self._scores(demand, white)
        losses, demolished = self.loss.outcome(self._at_scores(demand, scores), normals)
        total = losses.sum(-1)
        no_collapse = (1 - demand.collapse_probability) / len(scores)
        repairs = total.clamp_max(1)
        kept = (1 - demolished) * no_collapse
        # As OpenQuake does, repair costs follow a beta distribution, whose variance must stay below m(1 − m).
        variance = torch.minimum((self.loss.cov * repairs).square(), 0.81 * repairs * (1 - repairs))
        above = torch.bucketize(self._scattered(repairs, variance), self.losses * (1 + 1e-12))
        counts = kept.new_zeros(len(self.losses) + 1, len(no_collapse)).scatter_add_(0, above, kept)
        return {
            "drawn": (losses.sum(0) * no_collapse[:, None]).mT,
            "repaired": torch.einsum("dpc,dp->cp", losses, kept / total.clamp_min(1)),
            "demolition": demolished.sum(0) * no_collapse,
            "square": (kept * (repairs.square() + variance)).sum(0),
            "exceeded": counts.flip(0).cumsum(0).flip(0)[1:],
        }

    def _scattered(self, means: Tensor, variances: Tensor) -> Tensor:
        varies = variances > 1e-20
        mean = means[varies].cpu().numpy()
        size = mean * (1 - mean) / variances[varies].cpu().numpy() - 1
        return means.masked_scatter(varies, means.new_tensor(self.rng.beta(mean * size, (1 - mean) * size)))

    def _under_paths(self, predicted: Demand, demand: Demand, part: slice, mean: Tensor) -> Tensor:
        """(paths, points): the `mean` loss, moved by what each path changes in the same few draws."""
        assert self.paths is not None
        varied = self.paths.demand(self.points[part], predicted)
        white, normals = self._normals(self.path_noise, part)
        collapse = varied.collapse_probability
        if self.sample.counted:  # Each record has one outcome, and only the capacities are averaged over.
            own_draws = self.record_normals[:, self.sample.groups[part]]
            demands = self._at_scores(varied, self._scores(demand, own_draws[..., 1:])).expand(len(normals), -1, -1, -1)
            return self._mean(demands, normals[:, None], (normal_cdf(own_draws[..., 0]) < collapse).to(collapse))
        scores = self._scores(demand, white)
        same = self._mean(self._at_scores(demand, scores), normals, demand.collapse_probability)
        return mean + self._mean(self._at_scores(varied, scores[:, None]), normals[:, None], collapse) - same

    def _mean(self, demands: Tensor, normals: Tensor, collapse: Tensor) -> Tensor:
        """Over the draws, which are on the first axis."""
        losses, demolished = self.loss.outcome(demands, normals)
        without_collapse = (1 - demolished) * losses.sum(-1).clamp_max(1) + demolished * self.loss.demolition_loss
        return (1 - collapse) * without_collapse.mean(0) + collapse * self.loss.collapse_loss

    def _normals(self, noise: Tensor, part: slice) -> tuple[Tensor, Tensor]:
        """Independent ones (draws, points, ...), for the EDPs and for the loss model."""
        own = noise[self.place[part]].movedim(1, 0)
        return own[..., : len(self.columns)], own[..., len(self.columns) :]

    def _scores(self, demand: Demand, white: Tensor) -> Tensor:
        """The EDPs' correlated normal scores, (draws, points, EDPs)."""
        if len(self.columns) == 1:
            return white
        if demand.prediction.joint is not None:
            return sampled_scores(demand, self.loss.edps, len(white), int(self.rng.integers(2**62)))
        root = torch.linalg.cholesky(copula_matrix(demand.select(self.columns)))
        return torch.einsum("pij,dpj->dpi", root.expand(white.shape[1], -1, -1), white)

    def _at_scores(self, demand: Demand, scores: Tensor) -> Tensor:
        """The EDPs that matter, at their normal scores."""
        marginal = tabulated(demand.marginal)
        edps = [demand.names.index(column.name) for column in self.columns]
        marginal = marginal if edps == list(range(len(demand.names))) else marginal.select(edps)
        return demand.select(self.columns).codec.decode(marginal.from_normal(scores))

    def _sampling_errors(self, means: Tensor) -> Array | None:
        """`means` is the mean loss at each point."""
        sample = self.sample
        values = means[None] / self.loss.largest
        if self.paths is None or not sample.influence.any():
            return None
        mean = torch.stack([block.sum(-1) for block in (values * sample.weights).split(sample.sizes, -1)], -1)
        return sampling_errors(self.count, values, mean, sample, self.seed)[:, 0].numpy()


def _each(total: int, points: int) -> int:
    """The draws for each point: a power of two, so that each point's own Sobol' points are balanced."""
    return max(1, total >> (points - 1).bit_length())
