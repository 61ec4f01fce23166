"""The correlation between EDPs, and how it changes with the inputs, for any emulator."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchseis.distributions import Correlation, Prediction
from torchseis.emulators._expansion import curve_features
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage, run_stages
from torchseis.emulators._state import differentiated, twin
from torchseis.emulators.gp._kriging import cholesky, forward_solve
from torchseis.emulators.gp._priors import parameter
from torchseis.emulators.joint._pooling import pooled_correlation
from torchseis.errors import InputError

KINDS = ("varying", "constant", "none")
_CURVE_SIZE = 9
_MOST_DIRECTIONS = 12
_FOLDS = 10
_MOST_ENTRIES = 4_000_000
_SPREADS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.5)


class Dependence(nn.Module):
    """A Gaussian copula, fitted to the normal scores u of the emulator's residuals (held out, where it can).

    The pooled correlation LLᵀ is shrunk by an amount that cross-validation chooses, which keeps it valid
    with more EDPs than runs or with duplicate columns. At each point, T(x)L⁻¹u is standard normal, where T is lower
    triangular with a positive diagonal (Pourahmadi 1999), so every correlation matrix is valid. T's entries are
    smooth in the predicted severity and linear in the inputs, with Gaussian priors whose spreads have the greatest
    evidence; if those are zero, T = I and the correlation is constant.
    """

    pooled: Tensor
    severity: Tensor
    directions: Tensor

    def __init__(self, kind: str, runs: Runs) -> None:
        super().__init__()
        if kind not in KINDS:
            raise InputError(f"dependence is {kind!r}, but must be one of: {', '.join(KINDS)}.")
        z = runs.z
        edps = runs.y.shape[1]
        self.needed = kind != "none" and edps > 1
        directions = torch.linalg.svd(z, full_matrices=False)[2][:_MOST_DIRECTIONS].mT
        self.register_buffer("directions", directions / (z @ directions).square().mean(0).sqrt().clamp_min(1))
        self.register_buffer("pooled", torch.eye(edps).to(z))
        self.register_buffer("severity", z.new_zeros(edps + 1))
        self.varying = kind == "varying" and edps**2 <= _MOST_ENTRIES // 400
        self.weights = parameter(0, self.varying * (_CURVE_SIZE + directions.shape[1]), edps, edps)

    def forward(self, z: Tensor, prediction: Prediction) -> Correlation:
        now = twin(self, torch.clone)  # The matrices are made on request, when this module may have changed.
        if not (self.weights.any() or (self.varying and differentiated([self.weights]))):
            return lambda _: now.pooled
        return lambda part: now._correlation(now._features(z[part], prediction.marginal.latent.mean[part]))

    def held_out(self, runs: Runs, prediction: Prediction) -> Correlation:
        """The correlation at each run that did not collapse, fitted without the run's fold."""
        scores = _scores(runs, prediction)
        mean = prediction.marginal.latent.mean
        folds = runs.folds(_FOLDS, 0)[runs.fitted]
        models = {}
        for fold in folds.unique().tolist():
            models[fold] = copy = Dependence("varying" if self.varying else "constant", runs).to(mean.device)
            copy.load_state_dict(self.state_dict())
            rows = folds != fold
            run_stages(copy._stages(runs.z[rows], mean[rows], scores[rows], runs.standing_groups[rows]))

        def correlation(part: slice) -> Tensor:
            matrices = mean.new_empty(len(mean[part]), *self.pooled.shape)
            for fold, model in models.items():
                rows = folds[part] == fold
                varies = rows.any() and model.weights.any()
                matrices[rows] = (
                    model._correlation(model._features(runs.z[part][rows], mean[part][rows]))
                    if varies
                    else model.pooled
                )
            return matrices

        return correlation

    def stages(self, runs: Runs, prediction: Prediction) -> Iterator[Stage]:
        return self._stages(runs.z, prediction.marginal.latent.mean, _scores(runs, prediction), runs.standing_groups)

    def _stages(self, z: Tensor, mean: Tensor, scores: Tensor, groups: Tensor) -> Iterator[Stage]:
        def pool() -> Tensor:
            self.pooled.copy_(pooled_correlation(scores, groups))
            return self.pooled.logdet() / (2 * len(self.pooled))

        yield Stage("dependence/pooled", [self.pooled], pool, optimizer=None, epochs=1)
        self.weights.detach().zero_()
        if not self.varying:
            return
        centred = mean - mean.mean(0)
        direction = torch.linalg.svd(centred, full_matrices=False)[2][0]
        direction = direction * direction.sum().sign() / (centred @ direction).std().clamp_min(1e-9)
        self.severity.copy_(torch.cat([direction, -(mean.mean(0) @ direction)[None]]))
        rows = torch.randperm(len(z), generator=torch.Generator().manual_seed(0))[
            : _MOST_ENTRIES // self.pooled.numel()
        ]
        white = forward_solve(cholesky(self.pooled), scores[rows].mT).mT
        white = white / white.square().mean(0).clamp_min(1).sqrt()
        features = self._features(z[rows], mean[rows])
        edps = len(self.pooled)
        discount = (len(groups) / len(groups.unique())) ** 0.5
        (row, column) = torch.tril_indices(edps, edps, -1)
        # The diagonal, which says how closely the EDPs move together, varies far more than the rest.
        across, on = (_best_spreads(features, part, discount) for part in (white[:, row] * white[:, column], white**2))
        spread = across[:, None, None] * torch.ones_like(self.pooled).tril(-1) + torch.diag_embed(
            on[:, None].expand(-1, edps)
        )
        if not spread.any():
            return
        reach = ((spread.square() * features.square().sum(0)[:, None, None] / discount) + 1).rsqrt()
        moved = torch.zeros_like(self.weights)

        def loss() -> Tensor:
            weights = spread * reach * moved
            below = torch.einsum("nk,nki->ni", features, torch.einsum("kij,nj->nki", weights.tril(-1), white))
            log_diagonal = (features @ weights.diagonal(dim1=1, dim2=2) / math.sqrt(2)).clamp(-6, 6)
            misfit = (below + log_diagonal.exp() * white).square().sum() / 2 - log_diagonal.sum()
            return (misfit / discount + (reach * moved).square().sum() / 2) / white.numel()

        yield Stage("dependence/varying", [moved], loss, epochs=20, tolerance=0.1 / white.numel())
        self.weights.detach().copy_(spread * reach * moved.detach())

    def _features(self, z: Tensor, mean: Tensor) -> Tensor:
        level = (mean @ self.severity[:-1] + self.severity[-1]).clamp(-3, 3)
        return torch.cat([curve_features(level, 1.3, _CURVE_SIZE), (z @ self.directions).clamp(-4, 4)], -1)

    def _correlation(self, features: Tensor) -> Tensor:
        entries = torch.tensordot(features, self.weights, 1)
        diagonal = (entries.diagonal(dim1=1, dim2=2) / math.sqrt(2)).clamp(-6, 6).exp()
        factor = entries.tril(-1) + torch.diag_embed(diagonal)
        root = torch.linalg.solve_triangular(factor, cholesky(self.pooled), upper=False, left=False)
        root = root / root.norm(dim=-1, keepdim=True)
        return (root @ root.mT).lerp(torch.eye(len(self.pooled)).to(root), 1e-9)


def _scores(runs: Runs, prediction: Prediction) -> Tensor:
    return prediction.marginal.to_normal(runs.y).clamp(-5, 5)


def _best_spreads(features: Tensor, scores: Tensor, discount: float) -> Tensor:
    """Each feature's prior spread: the one for the curve's and the one for the plane's of greatest evidence.

    Near T = I its entries are independent regressions, with unit information in each run and the `scores` wᵢwⱼ as
    (runs, entries). The scores' actual variance, and `discount` for runs that share a record, guard against chance.
    """
    scores = (scores - scores.mean(0)) / scores.std(0).clamp_min(1e-3) / discount**0.5
    features = features - features.mean(0)
    gram = features.mT @ features
    along = features.mT @ scores
    outer = along @ along.mT
    identity = torch.eye(len(gram)).to(gram)
    pairs = torch.cartesian_prod(gram.new_tensor(_SPREADS), gram.new_tensor(_SPREADS))
    spread = torch.cat([pairs[:, :1].expand(-1, _CURVE_SIZE), pairs[:, 1:].expand(-1, len(gram) - _CURVE_SIZE)], -1)
    scaling = spread[:, :, None] * spread[:, None, :]
    precision = identity + scaling * gram
    gain = torch.linalg.solve(precision, scaling * outer).diagonal(dim1=1, dim2=2).sum(-1)
    return spread[(gain - scores.shape[1] * precision.logdet()).argmax()]
