"""One EDP's expansion: its state, and the stages that choose and fit it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchseis.emulators._stage import Stage
from torchseis.emulators.spce._likelihood import Likelihood, latent_amplitudes
from torchseis.emulators.spce._mean import MOST_TERMS, sparse_mean
from torchseis.emulators.spce._polynomials import Index, latent_rule, products, truncation
from torchseis.emulators.spce._shrinkage import MOST_PRECISION, SEVERITY_DEGREES, further_terms, severity_terms, shrink

_MOST_LATENT_TERMS = 150
_RUNS_PER_LATENT_TERM = 10
_TERM_COST = 0.5
"""Added to the held-out score for each latent term. A large basis has a noisy score, and would often win by luck."""
_GAIN = 1.0
"""The least fall in a held-out score that counts as an improvement. Below it, the simpler model is kept."""


@dataclass(frozen=True)
class Search:
    """The training data that all EDPs share, and the bases to try.

    Attributes:
        univariate: The runs' polynomials, (runs, inputs, degree + 1).
        limits: The highest degree of each input in the truncation sets. The last, the severity's, is 0.
        severity_limit: The highest degree that the runs can determine for the severity.
        folds: (runs,).
        grouped: Whether runs come in groups, so that leaving out one alone would understate the error.
        latents: The distributions of Z to try, as positions in `LATENTS`.
        q_norms: In rising order.
        penalised: Whether terms are penalised and shrunk. In the paper they are not.
    """

    univariate: Tensor
    limits: list[int]
    severity_limit: int
    folds: Tensor
    grouped: bool
    latents: Sequence[int]
    q_norms: Sequence[float]
    penalised: bool

    @property
    def max_degree(self) -> int:
        return self.univariate.shape[-1] - 1

    def latent_terms(self, degree: int, q: float, most: int) -> tuple[Index, ...] | None:
        """The terms of the truncation set that hold Z, by their degree in it; None if there are too many."""
        terms = truncation([*self.limits, degree], degree, q, most, last_at_least=1)
        return None if terms is None else tuple(sorted(terms, key=lambda index: index[-1]))


class Expansion(nn.Module):
    """Y = √E (Σ c_α ψ_α(x, Z) + σ ε). A stage's results keep their shapes, so only the first `size` terms count."""

    indices: Tensor
    coefficients: Tensor
    size: Tensor
    scale: Tensor
    latent: Tensor
    degree: Tensor
    q_norm: Tensor
    sigma: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.register_buffer(
            "indices",
            torch.zeros(MOST_TERMS + _MOST_LATENT_TERMS + len(SEVERITY_DEGREES), inputs + 1, dtype=torch.int8),
        )
        self.register_buffer("coefficients", torch.zeros(len(self.indices), dtype=torch.float64))
        for name in ("size", "latent", "degree"):
            self.register_buffer(name, torch.tensor(0))
        for name in ("scale", "q_norm", "sigma"):
            self.register_buffer(name, torch.tensor(1.0, dtype=torch.float64))

    @property
    def terms(self) -> Tensor:
        """The α in use, (terms, inputs + 1); the last entry is the degree in Z."""
        return self.indices[: int(self.size)]

    @property
    def noise(self) -> Tensor:
        """The standard deviation of the additive noise, in encoded values."""
        return self.scale * self.sigma

    def forward(self, univariate: Tensor) -> tuple[Tensor, Tensor]:
        """The log weights (nodes,) of the quadrature, and the expansion's values there (points, nodes)."""
        psi = products(univariate, self.terms[:, :-1])
        orders = self.terms[:, -1]
        amplitudes = latent_amplitudes(psi, orders, self.scale * self.coefficients[: len(orders)])
        log_weights, phi = latent_rule(int(self.latent), True, amplitudes.shape[-1] - 1, psi)
        return log_weights, amplitudes @ phi.mT

    def stages(self, name: str, search: Search, y: Tensor, like: "Expansion | None" = None) -> Iterator[Stage]:
        """The mean, the basis and σ, the prior and the coefficients. `like` gives the latent part and σ."""

        def fit_mean() -> Tensor:
            folds = search.folds if search.grouped else None
            indices, error = sparse_mean(search.univariate, y, search.limits, search.q_norms, folds, search.penalised)
            self.indices[: len(indices), :-1] = indices
            self.size.fill_(len(indices))
            return self.scale.fill_(math.sqrt(error)).log()

        yield Stage(f"{name}/mean", [self.indices, self.size, self.scale], fit_mean, optimizer=None, epochs=1)
        y = y / self.scale
        if like is None:
            scores = self._try_bases(search, y)
            state = list(self.buffers())
            # One basis a step. The stage ends when the best score repeats.
            steps = len(search.latents) * len(search.q_norms) * search.max_degree + 3
            yield Stage(f"{name}/basis", state, lambda: y.new_tensor(next(scores)), None, steps, tolerance=1e-14)
        else:
            self._adopt(like, search, y)
        precisions = torch.zeros_like(self.coefficients)
        if search.penalised:
            state = [*self.buffers(), precisions]
            yield Stage(f"{name}/prior", state, lambda: self._shrink(search, y, precisions), optimizer=None, epochs=1)
        likelihood = Likelihood(search.univariate, y, self.terms, int(self.latent))
        sigma = float(self.sigma)

        def loss() -> Tensor:
            penalty = precisions @ self.coefficients.square() / 2
            return likelihood(self.coefficients[: int(self.size)], sigma).mean() + penalty

        yield Stage(f"{name}/likelihood", [self.coefficients], loss, epochs=100)

    def _try_bases(self, search: Search, y: Tensor) -> Iterator[float]:
        """Yield each basis's held-out score per run, keeping the best; then that one's score, for ever.

        For each distribution of Z the degree rises until two in a row bring no gain: a symmetric demand gains nothing
        at 2. Within a degree, q rises until the score worsens.
        """
        mean = self.terms.clone()
        best = math.inf
        most = max(1, min(_MOST_LATENT_TERMS, len(y) // _RUNS_PER_LATENT_TERM))
        cost, gain = (_TERM_COST, _GAIN) if search.penalised else (0.0, 0.0)
        for latent in search.latents:
            scores = dict[tuple[Index, ...], float]()
            last_gain = 0
            for degree in range(1, search.max_degree + 1):
                previous = math.inf
                for q in search.q_norms:
                    if (terms := search.latent_terms(degree, q, most)) is None:
                        break
                    if terms not in scores:
                        indices = torch.cat([mean, mean.new_tensor(terms)])
                        likelihood = Likelihood(search.univariate, y, indices, latent)
                        score, sigma, fits = likelihood.cross_validate(search.folds, gain)
                        score += cost * len(terms)
                        if score < min(scores.values(), default=math.inf) - gain:
                            last_gain = degree
                        if score < best - gain:
                            best = score
                            start = min(fits, key=lambda fit: float(likelihood(fit, sigma).mean()))
                            self._keep(indices, start, latent=latent, degree=degree, q_norm=q, sigma=sigma)
                        scores[terms] = score
                        yield score / len(y)
                    if scores[terms] > previous + gain:
                        break
                    previous = scores[terms]
                if degree == last_gain + 2:
                    break
        while True:
            yield best / len(y)

    def _adopt(self, like: "Expansion", search: Search, y: Tensor) -> None:
        """Take another fit's choices, but none of its coefficients, which have seen other runs."""
        latent = int(like.latent)
        degree = int(like.degree)
        q = float(like.q_norm)
        sigma = min(1.0, float(like.noise / self.scale))
        inputs = len(search.limits) - 1
        terms = like.terms[(like.terms[:, -1] > 0) & ~like.terms[:, inputs:-1].any(-1)]
        terms = torch.cat([terms[:, :inputs], 0 * terms[:, -1:], terms[:, -1:]], -1)
        indices = torch.cat([self.terms, terms])
        start = Likelihood(search.univariate, y, indices, latent).fit(sigma)
        self._keep(indices, start, latent=latent, degree=degree, q_norm=q, sigma=sigma)

    def _shrink(self, search: Search, y: Tensor, precisions: Tensor) -> Tensor:
        """Add terms to the mean, fit under the prior, and fill `precisions`. Returns the loss per run.

        The evidence takes the runs as independent. Further terms could learn the groups, so grouped runs get none.
        """
        terms = self.terms
        start = self.coefficients[: int(self.size)]
        sigma = float(self.sigma)
        degree = 0 if search.grouped else search.max_degree
        further = further_terms(terms, search.limits, degree, search.q_norms)
        indices = torch.cat([terms, further, severity_terms(terms, min(degree, search.severity_limit))])
        order = indices[:, -1].argsort(stable=True)
        indices = indices[order]
        start = nn.functional.pad(start, (0, len(order) - len(start)))[order]
        likelihood = Likelihood(search.univariate, y, indices, int(self.latent))
        coefficients, found = shrink(likelihood, indices, start, sigma)
        kept = (found < MOST_PRECISION) | (indices[:, -1] > 0)
        self._keep(indices[kept], coefficients[kept])
        precisions.zero_()[: int(self.size)] = found[kept]
        return likelihood(coefficients * kept, sigma).mean()

    def _keep(self, indices: Tensor, coefficients: Tensor, **choices: float) -> None:
        self.indices.zero_()[: len(indices)] = indices
        self.coefficients.zero_()[: len(indices)] = coefficients
        for name, value in (choices | {"size": len(indices)}).items():
            self.get_buffer(name).fill_(value)
