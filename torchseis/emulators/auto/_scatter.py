"""How one EDP's scatter changes with the inputs, learnt from leave-one-out residuals."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchseis.emulators._expansion import BlockRegression, curve_features, whitening
from torchseis.emulators.gp._kernels import matern

_CURVE_SIZE = 11
_CENTRES = 40
_LARGEST_STEP = 1.5


class HeldOut(NamedTuple):
    """Each run's mean with its group left out, that mean's error and variance, the run's group, and its weight."""

    mean: Tensor
    error: Tensor
    variance: Tensor
    groups: Tensor
    weight: float


class Scatter(nn.Module):
    """ln σ² is a curve in the predicted demand, plus a plane and a Matérn surface in the kernel's coordinates.

    A leave-one-out residual is normal with variance σ² plus that of the mean's estimate, so its square is a gamma
    variable, and Fisher scoring fits the logarithm of its mean with no bias. Each of the parts shrinks away unless the
    data support it.
    """

    frame: Tensor
    rates: Tensor
    centres: Tensor
    whitening: Tensor
    correction: Tensor

    def __init__(self, coordinates: Tensor) -> None:
        super().__init__()
        count = min(len(coordinates), _CENTRES)
        size = coordinates.shape[1]
        self.regression = BlockRegression(
            [1, 1, _CURVE_SIZE, size, count], [4.0, 0.05, 0.1, 0.1 / size, 0.1], [10.0, 1.5, 1.5, 1.5, 1.5]
        )
        order = torch.randperm(len(coordinates), generator=torch.Generator().manual_seed(0))
        self.register_buffer("centres", coordinates[order[:count].to(coordinates.device)])
        self.register_buffer("rates", coordinates.new_zeros(size))
        self.register_buffer("whitening", coordinates.new_zeros(count, count))
        # The mean and spread of the predicted demand, the log variance that the regression departs from, and the
        # least and greatest departure among the training runs.
        self.register_buffer("frame", coordinates.new_tensor([0, 1, 0, 0, 0]))
        self.register_buffer("correction", coordinates.new_zeros(len(coordinates)))

    @property
    def state(self) -> list[Tensor]:
        return [self.frame, self.correction, *self.regression.state]

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of ln σ² at rows of `features`. It stays within 1 of its range in training."""
        mean, variance = self.regression(features)
        return self.frame[2] + mean.clamp(self.frame[3] - 1, self.frame[4] + 1), variance

    def level(self, demand: Tensor) -> Tensor:
        """The predicted demand, standardised."""
        return ((demand - self.frame[0]) / self.frame[1]).clamp(-3.5, 3.5)

    def features(self, coordinates: Tensor, demand: Tensor) -> Tensor:
        level = self.level(demand)
        near = coordinates.clamp(-5, 5)
        surface = matern(near * self.rates, self.centres * self.rates) @ self.whitening
        parts = [
            torch.ones_like(level)[:, None],
            level[:, None],
            curve_features(level, 1.3, _CURVE_SIZE),
            near,
            surface,
        ]
        return torch.cat(parts, -1)

    def updater(self, coordinates: Tensor, rates: Tensor, held: HeldOut, noise: Tensor) -> Callable[[], Tensor]:
        """A function that improves the fit once and returns its loss. `noise` is the constant variance to start from.

        `correction` ends as what each run's ln σ² would change by without the run's group.
        """
        demand, residual, known, groups, weight = held
        group = groups.unique(return_inverse=True)[1]
        self.rates.copy_(2 * rates)  # The mean's own surface is smooth, as its plane and curves take much.
        self.whitening.copy_(whitening(self.centres * self.rates))
        self.frame[:3] = torch.stack([demand.mean(), demand.std().clamp_min(1e-6), noise.log()])

        def slopes(mean: Tensor) -> tuple[Tensor, Tensor]:
            """The Fisher information and the score."""
            own = noise * mean.clamp(-20, 20).exp()
            share = own / (own + known)
            excess = (residual.square() / (own + known) - 1).clamp_max(24)
            return weight * share.square() / 2 + 1e-9, weight * share * excess / 2

        def sites(mean: Tensor, *_: Tensor) -> tuple[Tensor, Tensor]:
            information, score = slopes(mean)
            return information, information * mean + score

        features = self.features(coordinates, demand)
        # Where σ² starts far too small, a full step overshoots by orders of magnitude, and the way back is slow.
        step = self.regression.updater(features, sites, sites(torch.zeros_like(demand)), _LARGEST_STEP)

        def update() -> Tensor:
            step()
            mean, variance = self.regression(features)
            information, score = slopes(mean)
            self.frame[3:] = torch.stack([mean.min(), mean.max()])
            white = features @ self.regression.root
            sums = features.new_zeros(len(group), features.shape[1])
            pull = (white * sums.index_add(0, group, white * score[:, None])[group]).sum(-1)
            leverage = sums[:, 0].index_add(0, group, variance * information)[group]
            self.correction.copy_(-pull / (1 - leverage).clamp_min(0.5))
            total = noise * mean.exp() + known
            return (residual.square() / total + total.log()).mean() / 2

        return update
