"""Stochastic polynomial chaos expansions."""

from collections.abc import Iterator, Sequence
from typing import Literal, cast

import torch
from torch import Tensor, nn

from torchseis.distributions import Chunked, NormalMixture, Prediction
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._limits import require_size
from torchseis.emulators._settings import check_settings
from torchseis.emulators._stage import Stage
from torchseis.emulators.spce._expansion import Expansion, Search
from torchseis.emulators.spce._inputs import InputBasis
from torchseis.emulators.spce._polynomials import LATENTS
from torchseis.errors import InputError

_MOST_RUNS = 50_000
_MOST_INPUTS = 50
_MOST_DEGREE = 10
_LEAST_RUNS = 20


class SPCE(Emulator):
    """A stochastic polynomial chaos expansion (Zhu, Broccardo & Sudret 2022, section 3). Its name is `spce`.

    The model is ln EDP = Σ c_α ψ_α(x, Z) + ε, in distribution, with ε ~ N(0, σ²). The ψ_α are orthonormal polynomials
    of the inputs and of a latent variable Z, with (Σ αⱼ^q)^(1/q) ≤ p. For each EDP, cross-validation chooses σ, p, q
    and the distribution of Z. The c_α maximise the likelihood under a prior that shrinks those of high degree. The
    prediction is the mixture that quadrature in Z gives. It is scatter alone, with no epistemic uncertainty.

    It takes 20 to 50,000 runs, and up to 50 inputs. The paper's procedure is `SPCE(selection="cross_validation")`.

    Args:
        max_degree: The highest p tried, up to 10.
        q_norms: The q tried, each above 0 and at most 1. A smaller one keeps fewer interactions.
        latent: The distribution of Z, or "auto" to try both.
        selection: "penalised" keeps a term only if it improves the fit enough, and shrinks the coefficients.
            "cross_validation" is the paper's: held-out scores alone choose the terms, and the likelihood alone gives
            their coefficients. Its Z is normal, unless `latent` is "uniform".
    """

    def __init__(
        self,
        max_degree: int = 5,
        q_norms: Sequence[float] = (0.5, 0.75, 1.0),
        latent: Literal["auto", "normal", "uniform"] = "auto",
        selection: Literal["penalised", "cross_validation"] = "penalised",
    ) -> None:
        listed = list(q_norms) if isinstance(q_norms, list | tuple) else []
        if not listed or not all(isinstance(q, int | float) and 0 < q <= 1 for q in listed):
            raise InputError(f"SPCE's q_norms is {q_norms!r}, but must be a list of numbers above 0 and at most 1.")
        norms = sorted({float(q) for q in listed})
        super().__init__(max_degree=max_degree, q_norms=norms, latent=latent, selection=selection)
        check_settings(self)
        if max_degree > _MOST_DEGREE:
            raise InputError(f"SPCE's max_degree is {max_degree}, but must be at most {_MOST_DEGREE}.")
        self._like: list[Expansion] = []

    def build(self) -> None:
        require_size(self, _LEAST_RUNS, _MOST_RUNS, _MOST_INPUTS, "basis")
        self.basis = InputBasis(self.runs, self.settings["max_degree"])
        self.expansions = nn.ModuleList(Expansion(len(self.basis.limits)) for _ in self.schema.outputs)

    @property
    def _each(self) -> list[Expansion]:
        return cast(list[Expansion], list(self.expansions))

    def stages(self) -> Iterator[Stage]:
        runs = self.runs.without_collapse()
        penalised = self.settings["selection"] == "penalised"
        latent = self.settings["latent"]
        if latent == "auto" and not penalised:
            latent = "normal"
        search = Search(
            self.basis(runs.z),
            [*self.basis.limits[:-1], 0],
            self.basis.limits[-1],
            runs.folds(10 if len(runs) <= 200 else 5 if len(runs) <= 1000 else 3, self.seed),
            grouped=runs.grouped,
            latents=[index for index, name in enumerate(LATENTS) if latent in ("auto", name)],
            q_norms=self.settings["q_norms"],
            penalised=penalised,
        )
        for edp, (name, expansion) in enumerate(zip(self.schema.output_names, self._each, strict=True)):
            yield from expansion.stages(name, search, runs.y[:, edp], self._like[edp] if self._like else None)

    def predict_encoded(self, z: Tensor) -> Prediction:
        def mixture(points: Tensor) -> NormalMixture:
            univariate = self.basis(points)
            log_weights, locations = zip(*(expansion(univariate) for expansion in self._each), strict=True)
            noise = torch.stack([expansion.noise for expansion in self._each])
            return NormalMixture(torch.stack(log_weights), torch.stack(locations, -2), noise)

        size = max(1, 2048 // len(self.expansions))
        return Prediction(mixture(z) if len(z) <= size else Chunked(mixture, z, size))

    def refit(self, rows: Tensor) -> Emulator:
        """Keep the latent terms and σ. The mean's terms are chosen anew: they have seen the held-out runs."""
        other = SPCE(**self.settings)
        other._like = self._each
        return other.prepare(self.runs.subset(rows), self.seed, self.dependence_kind).train_stages()

    def hyperparameters(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for column, fit in zip(self.schema.outputs, self._each, strict=True):
            values = {"sigma": column.scale * fit.noise, "degree": fit.degree, "q_norm": fit.q_norm, "terms": fit.size}
            values["uniform_latent"] = fit.latent
            found |= {f"{column.name}/{key}": float(value) for key, value in values.items()}
        return found
