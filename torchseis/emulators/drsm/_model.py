"""The emulator drsm: the stationary distribution of a Markov chain through a reduced space of inputs and responses."""

from collections.abc import Generator, Iterator
from typing import Any, Literal

import torch
from torch import Tensor

from torchseis.distributions import ChunkedJoint, GaussianMixture, Prediction
from torchseis.emulators._design import Trend
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._settings import check_settings
from torchseis.emulators._stage import Stage
from torchseis.emulators.drsm._chain import SLOW, Chain, quadrature_nodes
from torchseis.emulators.drsm._features import (
    EM_STEPS,
    EM_TOLERANCE,
    RIDGE,
    Gaussians,
    principal_axes,
    with_features,
)
from torchseis.emulators.drsm._search import DIMENSIONS, WEIGHTS, Choice, Search, marginal, threshold_stage
from torchseis.errors import InputError, warn

_BOUNDS = {"dimension": (1, 1000), "components": (1, 20), "response_weight": (1e-3, 100.0), "steps": (1, 100_000)}
_SPARE_RUNS = 10
_PROBES = 1000
_ELEMENTS = 1 << 21
_KEPT_ELEMENTS = 1 << 23


class DRSM(Emulator):
    """The dimensionality reduction-based surrogate model (Kim & Wang 2024, sections 2.2 and 3), for many inputs.

    Its name is `drsm`. The features ψ are the leading principal components of the (log) inputs and EDPs together, and a
    Gaussian mixture describes (ψ, EDPs). At a new point the EDPs are unknown, so a Markov chain alternates between
    projecting its latest EDPs and drawing new ones given that projection. Its stationary distribution is the joint
    prediction.

    The paper's procedure is `DRSM(selection="threshold", calibrate=False, chain="sampled")`.

    Args:
        selection: How `dimension`, `components` and `response_weight` are chosen, where they are None.
            "cross_validation" scores whole predictions of held-out runs. "threshold" is the paper's rule for the
            dimension, with one component and a weight of 1.
        dimension: The number of features.
        components: The number of Gaussians in the mixture.
        response_weight: The factor on the standardised EDPs in the principal components. With a smaller one, the chain
            settles sooner.
        threshold: For `selection="threshold"`: the limit on the in-sample error, as a share of the standard deviation
            of ln EDP.
        calibrate: Whether to stretch the predictions so that their mean covariance is that of held-out residuals.
        chain: "moments" carries the distribution itself through the chain, exactly for one component, and is smooth in
            the inputs. "sampled" follows one path for each point, all from the same random numbers.
        steps: The length of a sampled chain.
        burn_in: How many of those steps are discarded.
    """

    _models_dependence = True

    axes: Tensor
    log_weights: Tensor
    means: Tensor
    covariances: Tensor
    stretch: Tensor
    nodes: Tensor
    draws: Tensor
    weight: Tensor
    settling: Tensor
    persistence: Tensor

    def __init__(
        self,
        selection: Literal["cross_validation", "threshold"] = "cross_validation",
        dimension: int | None = None,
        components: int | None = None,
        response_weight: float | None = None,
        threshold: float = 0.25,
        calibrate: bool = True,
        chain: Literal["moments", "sampled"] = "moments",
        steps: int = 1300,
        burn_in: int = 300,
    ) -> None:
        super().__init__(
            selection=selection,
            dimension=dimension,
            components=components,
            response_weight=response_weight,
            threshold=threshold,
            calibrate=calibrate,
            chain=chain,
            steps=steps,
            burn_in=burn_in,
        )
        check_settings(self)
        for name, (low, high) in _BOUNDS.items():
            value = self.settings[name]
            kind = int if isinstance(low, int) else int | float
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high
            ):
                what = "whole number" if kind is int else "number"
                raise InputError(f"DRSM's {name} is {value!r}, but must be a {what} from {low:g} to {high:g}.")
        if not isinstance(calibrate, bool):
            raise InputError(f"DRSM's calibrate is {calibrate!r}, but must be true or false.")
        if burn_in >= steps:
            raise InputError(f"DRSM's burn_in is {burn_in}, which leaves none of its {steps} steps. Add steps.")

    @property
    def selected(self) -> dict[str, Any]:
        """The `dimension`, `components` and `response_weight` of the trained emulator."""
        size = self.means.shape[1] - self.runs.y.shape[1]
        return Choice(size, len(self.means), float(self.weight))._asdict()

    def build(self) -> None:
        z = self.runs.z
        edps = self.runs.y.shape[1]
        given = self.settings
        least = (given["components"] or 1) * ((given["dimension"] or 1) + edps) + _SPARE_RUNS
        self.require_rows(least, "for these EDPs and settings")
        self.require_rows(2, "to find a feature", distinct=True)
        self._rank = Trend(z, list(range(z.shape[1]))).size - 1
        if (given["dimension"] or 1) > self._rank:
            raise InputError(
                f"DRSM's dimension is {given['dimension']}, but the inputs vary in only {self._rank} directions. "
                "With more features than that the chain cannot move. Lower it, or leave it to be chosen."
            )
        for name in ("axes", "log_weights"):
            self.register_buffer(name, z.new_zeros(0))
        for name in ("weight", "settling", "persistence"):
            self.register_buffer(name, z.new_zeros(()))
        self.register_buffer("means", z.new_zeros(0, edps))
        self.register_buffer("covariances", z.new_zeros(0, edps, edps))
        self.register_buffer("stretch", torch.eye(edps).to(z))
        self.register_buffer("nodes", quadrature_nodes(edps))
        self.register_buffer(
            "draws", torch.randn(given["steps"] * (given["chain"] == "sampled"), edps + 1, dtype=z.dtype)
        )

    def stages(self) -> Iterator[Stage]:
        runs = self.runs
        search = Search(self.runs, self.seed, self.settings["calibrate"])
        choice = yield from self._choose(search)
        self.weight.fill_(choice.response_weight)
        self.axes = principal_axes(runs.z, runs.y, choice.response_weight)[:, : choice.dimension].contiguous()
        data = with_features(runs.z, runs.y, self.axes)
        self.log_weights, self.means, self.covariances = Gaussians.start(data, choice.components, runs.y.shape[1])

        def expect_and_maximise() -> Tensor:
            mixture, loss = self._mixture.step(data)
            for buffer, value in zip(self._mixture, mixture, strict=True):
                buffer.copy_(value)
            return loss

        def calibrate() -> Tensor:
            order = torch.randperm(len(runs.z), generator=torch.Generator().manual_seed(self.seed))
            probes = runs.z[order[:_PROBES]]
            _, steps, persistence = self._chain.settle(probes[: self._chunk], self.nodes)
            self.settling.fill_(steps + steps // 2)
            self.persistence.fill_(persistence)
            if self.settings["calibrate"]:
                parts = probes.split(self._chunk)
                own = torch.stack([len(z) * self._stationary(z).average_covariance for z in parts]).sum(0) / len(probes)
                target = search.residuals + RIDGE * torch.eye(len(own)).to(own)
                self.stretch.copy_(_power(target, 0.5) @ _power(own, -0.5))
            return self.persistence

        epochs = EM_STEPS if choice.components > 1 else 1
        yield Stage("mixture", list(self._mixture), expect_and_maximise, None, epochs, EM_TOLERANCE)
        yield Stage("chain", [self.settling, self.persistence, self.stretch], calibrate, optimizer=None, epochs=1)
        if self.persistence > SLOW:
            warn(
                f"drsm's chain mixes badly with {choice.dimension} features: each step keeps "
                f"{min(float(self.persistence), 1):.1%} of its state, so its predictions are unreliable. Leave the "
                "settings to cross-validation, or lower the dimension or the response_weight."
            )

    def _choose(self, search: Search) -> Generator[Stage, None, Choice]:
        dimension, components, weight = (self.settings[name] for name in Choice._fields)
        (rows, edps) = self.runs.y.shape
        limit = self.settings["threshold"]
        most = max(1, min(self._rank, (rows // (components or 1) - edps) // 2))
        if self.settings["selection"] == "threshold":
            components = components or 1
            weight = weight or 1.0
            if dimension is None:
                found = self.runs.y.new_zeros(2)
                yield threshold_stage(self.runs, found, Choice(most, components, weight), limit)
                dimension = int(found[0])
                if found[1] > limit:
                    warn(
                        f"drsm's error is {float(found[1]):.3g} with {most} features, the most that this table allows, "
                        f"and so above the threshold {limit:g}. Raise it, or leave the choice to cross-validation."
                    )
        if dimension and components and weight and not self.settings["calibrate"]:
            return Choice(dimension, components, weight)
        dimensions = [dimension] if dimension else sorted({min(d, most) for d in DIMENSIONS})
        yield from search.stages(dimensions, [weight] if weight else WEIGHTS, components)
        return search.choice

    def refit(self, rows: Tensor) -> Emulator:
        """Keeps the three choices, and fits and calibrates anew."""
        other = type(self)(**self.settings | self.selected)
        return other.prepare(self.runs.subset(rows), self.seed, self.dependence_kind).train_stages()

    @property
    def _mixture(self) -> Gaussians:
        return Gaussians(self.log_weights, self.means, self.covariances)

    @property
    def _chain(self) -> Chain:
        return self.cached("chain", lambda: Chain(self.axes, self._mixture))

    @property
    def _chunk(self) -> int:
        """How many points' chains run together."""
        count, edps = self._chain.count, self._chain.edps
        states = len(self.draws) or (count * len(self.nodes) if count > 1 else 1)
        return max(16, _ELEMENTS // (count * (states * edps + self.axes.shape[1])))

    def _stationary(self, z: Tensor) -> GaussianMixture:
        if len(self.draws):
            return self._chain.sampled(z, self.draws, self.settings["burn_in"])
        return self._chain.stationary(z, self.nodes, int(self.settling))

    def predict_encoded(self, z: Tensor) -> Prediction:
        """A covariance matrix for each of many points takes much memory, so most are made again when needed."""
        chunks = z.split(self._chunk)
        moments = []
        kept: dict[int, GaussianMixture] = {}

        def mixture_of(index: int) -> GaussianMixture:
            return kept.get(index) or self._stationary(chunks[index]).stretched(self.stretch)

        for index in range(len(chunks)):
            found = mixture_of(index)
            moments.append((found.log_weights, found.means, found.variances))
            if (index + 1) * found.covariances.numel() <= _KEPT_ELEMENTS:
                kept[index] = found
        joint = None if self.dependence_kind == "none" else ChunkedJoint(mixture_of, len(chunks), self._chunk)
        return Prediction(marginal(*(torch.cat(each) for each in zip(*moments, strict=True))), joint=joint)

    def hyperparameters(self) -> dict[str, float]:
        return self.selected | {"persistence": float(self.persistence)} if len(self.means) else {}


def _power(matrix: Tensor, exponent: float) -> Tensor:
    values, vectors = torch.linalg.eigh(matrix)
    return vectors * values.clamp_min(RIDGE / 2) ** exponent @ vectors.mT
