"""Choosing the dimension, the responses' weight and the number of components."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchseis.distributions import Marginal, Mixture, Normal
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.drsm._chain import SLOW, Chain, quadrature_nodes
from torchseis.emulators.drsm._features import Gaussians, principal_axes, with_features

WEIGHTS = (1.0, 0.5, 0.25, 0.0625)
DIMENSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 65, 80, 100)
_FOLDS = 5
_MOST_RUNS = 3000
_MOST_COMPONENTS = 6
_UNMIXED = 1e6  # Added to the score of a chain that mixes badly, which is then chosen only if all do.


class Choice(NamedTuple):
    dimension: int
    components: int
    response_weight: float


def marginal(log_weights: Tensor, means: Tensor, variances: Tensor) -> Marginal:
    """Each EDP's distribution, from a mixture's (points, k) weights and (points, k, EDPs) moments."""
    if means.shape[1] == 1:
        return Normal(means[:, 0], variances[:, 0].sqrt())
    return Mixture(log_weights[:, None], Normal(means.mT, variances.mT.sqrt()))


class Search:
    """Five-fold cross-validation of the whole prediction, chain and all, on at most 3,000 of the runs.

    The score is the negative log density of each EDP, after calibration if that is to follow.

    Attributes:
        residuals: (EDPs, EDPs), the mean product of the chosen model's held-out residuals.
    """

    def __init__(self, runs: Runs, seed: int, calibrate: bool) -> None:
        rows = torch.randperm(len(runs.z), generator=torch.Generator().manual_seed(seed))[:_MOST_RUNS]
        rows = rows.to(runs.z.device)
        folds = runs.subset(runs.fitted).folds(_FOLDS, seed)[rows]
        if len(folds.unique()) == 1:
            folds = torch.arange(len(rows)).to(folds) % _FOLDS
        order = folds.argsort(stable=True)
        self._z = runs.z[rows[order]]
        self._y = runs.y[rows[order]]
        self._calibrate = calibrate
        self._held = [folds[order] == fold for fold in folds.unique()]
        self._nodes = quadrature_nodes(runs.y.shape[1]).to(runs.y)
        self._axes: dict[float, list[Tensor]] = {}
        self._choice = runs.y.new_zeros(3)
        self._scores = runs.y.new_full((len(rows),), torch.inf)
        self.residuals = runs.y.new_zeros(runs.y.shape[1], runs.y.shape[1])

    @property
    def choice(self) -> Choice:
        dimension, components, weight = self._choice.tolist()
        return Choice(int(dimension), int(components), weight)

    def stages(self, dimensions: Sequence[int], weights: Sequence[float], components: int | None) -> Iterator[Stage]:
        """Scan every dimension and weight with one component; then add components for as long as that helps.

        A mixture has many more parameters, so it also tries fewer features, and the least weight, which mixes best.
        """
        if components in (None, 1) or len(dimensions) * len(weights) > 1:
            yield self._stage("dimension", [[Choice(d, 1, w) for w in weights] for d in dimensions])
        counts = range(2, _MOST_COMPONENTS + 1) if components is None else [components] * (components > 1)
        for count in counts:
            last = self.choice if self.choice.components else Choice(dimensions[0], 1, weights[0])
            first = last.components == 1
            caps = [last.dimension / ratio for ratio in ((1, 2, 4) if first else (1, 1.5))]
            sizes = sorted({max((d for d in dimensions if d <= cap), default=dimensions[0]) for cap in caps})
            if components is None:
                sizes = [d for d in sizes if 4 * count * (d + self._y.shape[1]) <= len(self._y)]
            else:
                self._scores.fill_(torch.inf)
            if sizes:
                tried = dict.fromkeys([last.response_weight, min(weights)] if first else [last.response_weight])
                yield self._stage(f"{count} components", [[Choice(d, count, w) for w in tried] for d in sizes])
            if self.choice.components != count:
                return

    def _stage(self, name: str, steps: list[list[Choice]]) -> Stage:
        waiting = iter(steps)

        def step() -> Tensor:
            return torch.stack([self._try(choice) for choice in next(waiting)]).min()

        state = [self._choice, self._scores, self.residuals]
        return Stage(name, state, step, optimizer=None, epochs=len(steps), tolerance=0)

    def _try(self, choice: Choice) -> Tensor:
        """Score a choice, and keep it if it is the best. A further component must win by a standard error."""
        z = self._z
        y = self._y
        weight = choice.response_weight
        if weight not in self._axes:
            self._axes[weight] = [principal_axes(z[~held], y[~held], weight) for held in self._held]
        parts = []
        slow = False
        for held, every in zip(self._held, self._axes[weight], strict=True):
            axes = every[:, : choice.dimension]
            mixture = Gaussians.fit(with_features(z[~held], y[~held], axes), choice.components, y.shape[1])
            current, _, persistence = Chain(axes, mixture).settle(z[held], self._nodes)
            parts.append((current.log_weights, current.means, current.variances))
            slow |= persistence > SLOW
        found = marginal(*(torch.cat(each) for each in zip(*parts, strict=True)))
        residual = y - found.mean
        factor = y.new_ones(1)
        if self._calibrate:
            factor = (residual.square().mean(0).clamp_min(1e-20) / found.variance.mean(0)).sqrt()
        scores = (factor.log() - found.log_prob(found.mean + residual / factor)).mean(1) + _UNMIXED * slow
        gain = self._scores - scores
        margin = gain.std() / len(gain) ** 0.5 if choice.components > self.choice.components else 1e-9
        if self._scores.isinf().any() or gain.mean() > margin:
            self._choice.copy_(y.new_tensor(choice))
            self._scores.copy_(scores)
            self.residuals.copy_(residual.mT @ residual / len(y))
        return scores.mean() - _UNMIXED * slow


def threshold_stage(runs: Runs, found: Tensor, most: Choice, threshold: float) -> Stage:
    """Algorithm 1 of Kim & Wang (2024): raise the dimension until the error of equation 12 is within `threshold`.

    The error is that of the conditional mean on the training runs, over the EDP's standard deviation and averaged over
    the EDPs. `found` takes the dimension, which is at most that of `most`, and its error.
    """
    z, y = runs.z, runs.y
    every = principal_axes(z, y, most.response_weight)

    def step() -> Tensor:
        if found[0] == 0 or found[1] > threshold:
            axes = every[:, : int(found[0]) + 1]
            chain = Chain(axes, Gaussians.fit(with_features(z, y, axes), most.components, y.shape[1]))
            mean = torch.cat([chain.conditional_mean(*pair) for pair in zip(z.split(2048), y.split(2048), strict=True)])
            found[0], found[1] = axes.shape[1], (y - mean).square().mean(0).sqrt().mean()
        return found[1]

    return Stage("threshold", [found], step, optimizer=None, epochs=most.dimension, tolerance=0)
