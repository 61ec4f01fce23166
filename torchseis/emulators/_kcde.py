"""The kernel conditional distribution estimator."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from torchseis.distributions import Chunked, Marginal, NormalMixture, Prediction, normal_cdf
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._limits import require_size
from torchseis.emulators._stage import Stage

_MOST_RUNS = 20_000
_MOST_INPUTS = 20
_LEAST_RUNS = 10
_SCORED_RUNS = 2000
_LEVELS = 50
_BINS = 512
_ELEMENTS = 1 << 19
_OWN_ROWS = 128  # The most runs that are weighed against all the others at once.
_LEAST_BANDWIDTH = 0.015  # In standard deviations of the column.


class KCDE(Emulator):
    """A kernel estimator of the conditional distribution function of ln EDP. Its name is `kcde`.

    It is F(y | x) = Σᵢ wᵢ(x) Φ((y − yᵢ)/h₀), with wᵢ(x) ∝ exp(−½ Σⱼ (xⱼ − xᵢⱼ)²/hⱼ²) (Li, Lin & Racine 2013; Zhu et al.
    2022, section 2.2). Each EDP's bandwidths h minimise the mean of (1[yᵢ ≤ y] − F₋ᵢ(y | xᵢ))² over the runs i and over
    quantiles y of the EDP, where F₋ᵢ leaves out run i and its record.

    It takes 10 to 20,000 runs, and up to 20 inputs. The prediction is scatter alone, with no epistemic uncertainty, and
    it levels off past the training range.
    """

    def __init__(self) -> None:
        super().__init__()

    def build(self) -> None:
        require_size(self, _LEAST_RUNS, _MOST_RUNS, _MOST_INPUTS, "bandwidths")
        runs, inputs = self.runs.z.shape
        # The search starts from the normal reference rule, and from a narrower kernel for the EDP.
        start = torch.full((inputs + 1,), math.log(1.06) - math.log(runs) / (4 + inputs), dtype=torch.float64)
        start[-1] -= 1
        self.excess = torch.nn.ParameterList(start.clone() for _ in self.schema.outputs)

    def stages(self) -> Iterator[Stage]:
        z = self.runs.z
        scored = torch.randperm(len(z), generator=torch.Generator().manual_seed(self.seed))[:_SCORED_RUNS].to(z.device)
        for name, excess, y in zip(self.schema.output_names, self.excess, self.runs.y.mT, strict=True):
            levels = y.quantile((torch.arange(_LEVELS).to(y) + 0.5) / _LEVELS)
            loss = partial(self._criterion, excess, y, levels, scored)
            yield Stage(f"{name}/bandwidths", [excess], loss, epochs=40, tolerance=2e-4)

    def _criterion(self, excess: Tensor, y: Tensor, levels: Tensor, scored: Tensor) -> Tensor:
        """ln of the cross-validation criterion. Its gradient is summed a block at a time, so memory stays bounded."""
        free = excess.detach().requires_grad_()
        smoothed = normal_cdf((levels - y[:, None]) / _bandwidths(free)[-1])
        shared = smoothed.detach().requires_grad_()
        total = y.new_zeros(())
        for rows in scored.split(min(_OWN_ROWS, max(1, _ELEMENTS // len(y)))):
            weights = self._logits(self.runs.z[rows], _bandwidths(free), rows).softmax(-1)
            error = (weights @ shared - (y[rows, None] <= levels).to(y)).square().sum() / (len(scored) * len(levels))
            error.backward()
            total += error.detach()
        smoothed.backward(shared.grad)
        return (total + 1e-12 + (free.grad * (excess - excess.detach())).sum()).log()  # type: ignore[operator]

    def _logits(self, z: Tensor, bandwidths: Tensor, own: Tensor | None = None) -> Tensor:
        """ln wᵢ less a constant, (points, runs). `own` holds the run at each point, whose group gets no weight."""
        runs = self.runs.z / bandwidths[:-1]
        groups = self.runs.standing_groups
        logits = torch.addmm(-runs.square().sum(-1) / 2, z / bandwidths[:-1], runs.mT)
        if own is not None:
            logits = logits.masked_fill_(groups[own, None] == groups, -torch.inf)
        return logits

    def _mixture(self, z: Tensor, own: Tensor | None = None) -> NormalMixture:
        """One component for each run, or, in a large table, for each node of a grid that the runs are binned to."""
        bandwidths = _bandwidths(torch.stack(list(self.excess)))
        y = self.runs.y.mT
        logits = torch.stack([self._logits(z, each, own) for each in bandwidths], -2)
        if y.shape[-1] <= _BINS:
            return NormalMixture(logits, y, bandwidths[:, -1])
        low, high = y.aminmax(dim=-1, keepdim=True)
        step = ((high - low) / (_BINS - 1)).clamp_min(1e-12)
        position = (y - low) / step
        weights = logits.softmax(-1)
        cell = position.floor().clamp_max(_BINS - 2)
        index = cell.long().expand_as(weights)
        upper = weights * (position - cell).clamp_max(1)
        binned = z.new_zeros(*weights.shape[:-1], _BINS).scatter_add(-1, index, weights - upper)
        binned = binned.scatter_add(-1, index + 1, upper).clamp_min(1e-200)
        # Sharing a run between two nodes adds step²/6 to its variance, on average.
        spread = (bandwidths[:, -1].square() - step[:, 0].square() / 6).maximum(step[:, 0].square() / 2).sqrt()
        return NormalMixture(binned.log(), low + step * torch.arange(_BINS).to(y), spread)

    def _bounded(self, build: Callable[[Tensor], Marginal], points: Tensor, most: int = _ELEMENTS) -> Prediction:
        size = min(most, max(1, _ELEMENTS // self.runs.y.numel()))
        return Prediction(build(points) if len(points) <= size else Chunked(build, points, size))

    def predict_encoded(self, z: Tensor) -> Prediction:
        return self._bounded(self._mixture, z)

    def loo_prediction(self) -> Prediction:
        z = self.runs.z
        return self._bounded(
            lambda rows: self._mixture(z[rows], rows), torch.arange(len(z), device=z.device), _OWN_ROWS
        )

    def hyperparameters(self) -> dict[str, float]:
        inputs = [self.schema.inputs[i] for i in self.schema.varying]
        found = {}
        for edp, excess in zip(self.schema.outputs, self.excess, strict=True):
            for column, bandwidth in zip([*inputs, edp], _bandwidths(excess).tolist(), strict=True):
                found[f"{edp.name}/bandwidth/{column.name}"] = column.scale * bandwidth
        return found


def _bandwidths(excess: Tensor) -> Tensor:
    """The inputs' bandwidths and then the EDP's, in encoded values, from ln of their excess over the least."""
    return _LEAST_BANDWIDTH + excess.clamp_max(20).exp()
