"""A Bayesian generalised linear model on a smooth basis: a low-rank Gaussian process for non-Gaussian data.

The latent function is a sum of blocks of features. Each block's weights share a prior variance, which the evidence
chooses (MacKay 1992), so a block that the data do not need shrinks away. The cost is linear in the runs.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import torch
from torch import Tensor, nn

from torchseis.emulators.gp._kernels import matern
from torchseis.emulators.gp._kriging import cholesky, forward_solve

Sites = Callable[[Tensor, Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
"""From each run's latent mean and variance and its Gaussian site (precision, precision × mean), a better site."""


def whitening(centres: Tensor) -> Tensor:
    """W, such that the features `matern(x, centres) @ W` have nearly the Matérn kernel as their inner product."""
    identity = torch.eye(len(centres)).to(centres)
    return forward_solve(cholesky(matern(centres, centres) + 1e-6 * identity), identity).mT


@cache
def _curve_basis(length: float, count: int) -> tuple[Tensor, Tensor]:
    with torch.inference_mode(False):
        centres = torch.linspace(-3, 3, count, dtype=torch.float64)[:, None] / length
        return centres, whitening(centres)


def curve_features(values: Tensor, length: float, count: int) -> Tensor:
    """(...) standardised values to (..., count) features of a smooth curve in them, which fades far outside."""
    centres, white = (part.to(values) for part in _curve_basis(length, count))
    return (matern(values.reshape(-1, 1) / length, centres) @ white).reshape(*values.shape, count)


class BlockRegression(nn.Module):
    """The Gaussian posterior of the weights of a basis in blocks.

    Args:
        sizes: The number of features in each block.
        guesses: The prior variance that each block is expected to have.
        firmness: The strength of each guess, as an equivalent number of well-determined weights.
    """

    block: Tensor
    guesses: Tensor
    firmness: Tensor
    variances: Tensor
    weights: Tensor
    root: Tensor

    def __init__(self, sizes: Sequence[int], guesses: Sequence[float], firmness: Sequence[float]) -> None:
        super().__init__()
        block = torch.arange(len(sizes)).repeat_interleave(torch.tensor(sizes))
        self.register_buffer("block", block, persistent=False)
        self.register_buffer("guesses", torch.tensor(guesses, dtype=torch.float64), persistent=False)
        self.register_buffer("firmness", torch.tensor(firmness, dtype=torch.float64), persistent=False)
        self.register_buffer("variances", self.guesses.clone())
        self.register_buffer("weights", self.guesses.new_zeros(len(block)))
        self.register_buffer("root", torch.diag(self.guesses[block].sqrt()))

    @property
    def state(self) -> list[Tensor]:
        return [self.variances, self.weights, self.root]

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and variance, (points,) each."""
        return features @ self.weights, (features @ self.root).square().sum(-1)

    def updater(
        self,
        features: Tensor,
        sites: Sites,
        start: tuple[Tensor, Tensor],
        reach: float = math.inf,
        ceilings: Tensor | None = None,
    ) -> Callable[[], Tensor]:
        """A function that improves the posterior, the sites and the prior variances once, and returns the mean.

        The mean starts from zero, and no step moves it by more than `reach` at any run. No block's prior variance
        rises above its entry in `ceilings`.
        """
        identity = torch.eye(features.shape[1]).to(features)
        current = list(start)
        reached = torch.zeros_like(self.weights)

        def update() -> Tensor:
            precision, shift = current
            spread = self.variances[self.block].sqrt()
            scaled = features * spread
            white = forward_solve(cholesky(scaled.mT @ (precision[:, None] * scaled) + identity), identity).mT
            self.root.copy_(spread[:, None] * white)
            move = self.root @ (self.root.mT @ (features.mT @ shift)) - reached
            self.weights.copy_(reached.add_(move / ((features @ move).abs().max() / reach).clamp_min(1)))
            mean, variance = self(features)
            new = sites(mean, variance, precision, shift)
            current[:] = precision.lerp(new[0], 0.7), shift.lerp(new[1], 0.7)
            determined = self.firmness.index_add(0, self.block, 1 - white.square().sum(-1))
            size = (self.firmness * self.guesses).index_add(0, self.block, self.weights.square())
            self.variances.copy_(size / determined if ceilings is None else (size / determined).minimum(ceilings))
            return mean

        return update
