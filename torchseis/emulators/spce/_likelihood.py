"""The quadrature likelihood of one basis, and the choice of its σ by cross-validation.

The EDP is in units of √E, the held-out error of the mean fit, so σ lies between 0.1 and 1.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from torchseis.emulators.spce._polynomials import latent_rule, products

_SIGMAS = [0.1 ** (k / 9) for k in range(10)]
_PATIENCE = 3
_ITERATIONS = 20
_TOLERANCE = 2e-5


class Trial(NamedTuple):
    """The held-out negative log likelihood of all the runs at one σ, and each fold's coefficients (folds, terms)."""

    score: float
    sigma: float
    coefficients: Tensor


def latent_amplitudes(psi: Tensor, orders: Tensor, coefficients: Tensor) -> Tensor:
    """aₖ(x) in Σ c_α ψ_α(x, Z) = Σₖ aₖ(x) φₖ(Z), as (..., points, k), from each term's input part and degree in Z."""
    return psi @ (coefficients[..., None] * torch.nn.functional.one_hot(orders.long()))


class Likelihood:
    """l(c; x, y) = Σⱼ wⱼ N(y; Σ c_α ψ_α(x, zⱼ), σ²), equation 14 of Zhu et al. (2022).

    Args:
        univariate: The runs' polynomials, (runs, inputs, degree + 1).
        y: (runs,).
        indices: The α (terms, inputs + 1), sorted by their last entry, the degree in Z. The first term of degree 1
            in Z is Z itself.
        latent: The position of Z's distribution in `LATENTS`.
    """

    def __init__(self, univariate: Tensor, y: Tensor, indices: Tensor, latent: int) -> None:
        self.y = y
        self.psi = products(univariate, indices[:, :-1])
        self.orders = indices[:, -1].long()
        self.edges = [0, *self.orders.bincount().cumsum(0).tolist()]
        self.selector = torch.nn.functional.one_hot(self.orders).mT.to(y)
        self.rules = [latent_rule(latent, fine, len(self.edges) - 2, y) for fine in (False, True)]

    def __call__(self, coefficients: Tensor, sigma: float, rows: Tensor | slice = slice(None)) -> Tensor:
        """−ln l of the given runs, (..., runs), by the fine rule."""
        logits = self._terms(coefficients, sigma, rows, fine=True)[1]
        return math.log(sigma * math.sqrt(2 * math.pi)) - logits.logsumexp(-1)

    def cross_validate(self, folds: Tensor, gain: float) -> Trial:
        """Go down a grid of σ until three values in a row fail to improve the score by `gain`; refine by a parabola."""
        held = folds == folds.unique()[:, None]
        weights = ~held / (~held).sum(-1, keepdim=True).to(self.y)

        def scored(sigma: float, coefficients: Tensor) -> Trial:
            losses = [self(fit, sigma, rows) for fit, rows in zip(coefficients, held, strict=True)]
            return Trial(float(torch.cat(losses).sum().nan_to_num(math.inf)), sigma, coefficients)

        trials = list[Trial]()
        best = 0
        for index, fit in enumerate(self._descend(_SIGMAS, weights)):
            trials.append(scored(*fit))
            best = index if trials[-1].score < trials[best].score - gain else best
            if index == best + _PATIENCE:
                break
        found = trials[best]
        if 0 < best < len(trials) - 1:
            above = trials[best - 1].score - found.score
            below = max(0.0, trials[best + 1].score - found.score)
            if gain < above + below < math.inf:
                sigma = found.sigma * _SIGMAS[1] ** ((above - below) / (above + below) / 2)
                refined = scored(sigma, self.maximise(found.coefficients, sigma, weights))
                found = refined if refined.score < found.score else found
        return found

    def fit(self, sigma: float) -> Tensor:
        """The coefficients for a given σ, from all the runs, by way of the larger values of the grid."""
        sigmas = [value for value in _SIGMAS[1:] if value > 1.01 * sigma]
        *_, (_, coefficients) = self._descend([*sigmas, sigma], torch.full_like(self.y, 1 / len(self.y))[None])
        return coefficients[0]

    def _descend(self, sigmas: list[float], weights: Tensor) -> Iterator[tuple[float, Tensor]]:
        """Fit at each σ in turn, from the last fit, with the variance that σ gives up handed to the term Z."""
        linear = self.edges[1]
        start = self.y.new_zeros(len(weights), self.edges[-1])
        start[:, :linear] = torch.linalg.lstsq(self.psi[:, :linear].cpu(), self.y.cpu(), driver="gelsd").solution
        coefficients = start
        last = 1.0
        for sigma in sigmas:
            # At σ = 1 the latent terms all but vanish, and their signs mean nothing, so that fit starts no other.
            coefficients = (start if last == 1 else coefficients).clone()
            amplitude = coefficients[:, linear]
            released = max(1 - sigma**2, 0.1) if last == 1 else last**2 - sigma**2
            amplitude.copy_((amplitude.square() + released).sqrt().copysign(amplitude))
            coefficients = self.maximise(coefficients, sigma, weights)
            last = sigma
            yield sigma, coefficients

    def maximise(self, start: Tensor, sigma: float, weights: Tensor, precisions: Tensor | None = None) -> Tensor:
        """Newton's method with backtracking, for every row of `weights` (folds, runs) at once.

        The likelihood is not concave, so the absolute values of the Hessian's eigenvalues are used. `precisions`
        (terms,) add ½ Σ λ c² to the loss.
        """
        point = start.clone()
        step = torch.zeros_like(start)
        loss = start.new_full((len(start),), torch.inf)
        active = torch.arange(len(start), device=start.device)
        for _ in range(_ITERATIONS):
            trial = point[active] + step[active]
            reached, gradient, hessian = self.derivatives(trial, sigma, weights[active])
            if precisions is not None:
                reached = reached + trial.square() @ precisions / 2
                gradient = gradient + precisions * trial
                hessian += precisions.diag()
            better = reached < loss[active]
            values, vectors = torch.linalg.eigh(hessian.nan_to_num(0, 0, 0))
            slopes = (gradient[:, None] @ vectors)[:, 0]
            along = -slopes / (values.abs() + 1e-3)
            newton = (vectors @ along[..., None])[..., 0]
            newton /= (2 * newton.norm(dim=-1, keepdim=True)).clamp_min(1)
            point[active[better]], loss[active[better]] = trial[better], reached[better]
            step[active] = torch.where(better[:, None], newton, step[active] / 4)
            active = active[~better | (-(slopes * along).sum(-1) / 2 > _TOLERANCE)]
            if not len(active):
                break
        return point

    def derivatives(self, coefficients: Tensor, sigma: float, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """−Σᵢ weightᵢ ln lᵢ by the coarse rule, less a constant, with its gradient and Hessian, for a batch of c.

        With πⱼ the share of node j in l and rⱼ its residual over σ, gₖ = ∂ ln l/∂aₖ = Σⱼ πⱼ rⱼ φₖ(zⱼ)/σ, and
        ∂² ln l/∂aₖ∂aₘ = Σⱼ πⱼ (rⱼ² − 1) φₖ(zⱼ) φₘ(zⱼ)/σ² − gₖ gₘ.
        """
        residuals, logits = self._terms(coefficients, sigma, slice(None), fine=False)
        peak = logits.amax(-1, keepdim=True)
        phi = self.rules[0][1] / sigma
        shares = logits.sub_(peak).clamp_min_(-100).exp_()
        total = shares.sum(-1, keepdim=True)
        first = (shares * residuals) @ phi / total
        second = residuals.square_().sub_(1).mul_(shares) @ (phi[:, :, None] * phi[:, None]).flatten(1) / total
        second = first[..., None] * first[..., None, :] - second.unflatten(-1, (phi.shape[1], -1))
        second *= weights[..., None, None]
        gradient = -((first * weights[..., None]).mT @ self.psi * self.selector).sum(1)
        hessian = weights.new_zeros(len(weights), len(self.orders), len(self.orders))
        for k, (low, high) in enumerate(pairwise(self.edges)):
            block = self.psi[:, low:high].mT @ (second[:, :, k] @ self.selector[:, low:]).mul_(self.psi[:, low:])
            hessian[:, low:high, low:], hessian[:, low:, low:high] = block, block.mT
        return -((peak + total.log())[..., 0] * weights).sum(-1), gradient, hessian

    def _terms(self, coefficients: Tensor, sigma: float, rows: Tensor | slice, fine: bool) -> tuple[Tensor, Tensor]:
        """Each node's residual over σ, and ln w − ½ of its square; both (..., runs, nodes)."""
        log_weights, phi = self.rules[fine]
        amplitudes = latent_amplitudes(self.psi[rows], self.orders, coefficients)
        gaps = torch.nn.functional.pad(self.y[rows, None], (0, phi.shape[1] - 1)) - amplitudes  # φ₀ is 1.
        residuals = gaps @ (phi.mT / sigma)
        return residuals, torch.addcmul(log_weights, residuals, residuals, value=-0.5)
