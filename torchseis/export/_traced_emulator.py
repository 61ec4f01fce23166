"""The parameters of an emulator's distribution at each point, in the quickest form that is close enough."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial

import torch
from torch import Tensor, nn

from torchseis.distributions import Marginal, Normal, OftenZero, Skewed, Warped, WithZeros
from torchseis.emulators import RANKS, Emulator, with_low_ranks
from torchseis.export._trace import in_single_precision, traced

TOLERANCE = 0.001
"""The stated error in a probability. At the points that are checked it may be half as large."""
_EXACT_CHUNK = 512
_CHUNK = 2048
_SCORES = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
_Rebuild = Callable[[Iterator[Tensor]], Marginal]


class TracedEmulator:
    """An emulator, traced.

    Attributes:
        graph: Maps encoded points (chunk, inputs) to (chunk, parameters), both of the type `dtype`.
        error: The largest error in a probability at the points that were checked; 0 if the graph is exact.
    """

    graph: nn.Module

    def __init__(self, model: Emulator) -> None:
        model = deepcopy(model).cpu().requires_grad_(False)
        self.chunk = _EXACT_CHUNK
        self.dtype = torch.float64
        self.error = 0.0
        generator = torch.Generator().manual_seed(0)
        sample, self._checked = (_sample(model, count * _CHUNK, generator) for count in (1, 4))
        parts, self._rebuild = _taken_apart(model.predict_encoded(sample[:2]).marginal)
        self._widths = [1, *(part.shape[-1] for part in parts)]
        self._exact = _parameters(model, self._checked)
        if not self._approximate(model, sample):
            self.graph = traced(partial(_parameters, deepcopy(model)), sample[: self.chunk])  # A copy derives anew.

    def distribution(self, parameters: Tensor) -> tuple[Tensor, Marginal]:
        """The probability of collapse (points, 1), and the distribution of the encoded EDPs without it."""
        collapse, *parts = parameters.split(self._widths, -1)
        return collapse, self._rebuild(iter(parts))

    def _approximate(self, model: Emulator, sample: Tensor) -> bool:
        """Take the lowest rank that passes the check, if any does, and single precision if that passes too."""
        processes = with_low_ranks(model, sample)
        function = partial(_parameters, model)
        for rank in RANKS if processes else ():
            for process in processes:
                process.rank = rank
            if (error := self._error(function)) > 0.45 * TOLERANCE or math.isnan(error):  # Rounding may add a little.
                continue
            self.graph = traced(function, sample)
            self.chunk = _CHUNK
            self.error = error
            single = in_single_precision(self.graph)
            if (error := self._error(single, torch.float32)) <= TOLERANCE / 2:
                self.graph = single
                self.dtype = torch.float32
                self.error = error
            return True
        return False

    def _error(self, function: Callable[[Tensor], Tensor], dtype: torch.dtype = torch.float64) -> float:
        """A bound on the error in the probability of exceeding any of several quantiles."""
        found = torch.cat([function(part.to(dtype)).double() for part in self._checked.split(_CHUNK)])
        (collapse, exact) = self.distribution(self._exact)
        (other_collapse, other) = self.distribution(found)
        limits = exact.from_normal(found.new_tensor(_SCORES)[:, None, None])
        return float(((other.sf(limits) - exact.sf(limits)).abs() + (other_collapse - collapse).abs()).max())


def _parameters(model: Emulator, z: Tensor) -> Tensor:
    collapse = torch.zeros_like(z[:, 0]) if model.collapse is None else model.collapse(z).probability
    return torch.cat([collapse[:, None], *_taken_apart(model.predict_encoded(z).marginal)[0]], -1)


def _sample(model: Emulator, count: int, generator: torch.Generator) -> Tensor:
    """Encoded points in equal parts: at runs, near them, anywhere in the training ranges, and in twice those ranges."""
    z = model.schema.encode(model.runs.inputs)
    low, high = z.aminmax(dim=0)
    runs = z[torch.randint(len(z), (2, count // 4), generator=generator)]
    near = runs[1] + 0.5 * torch.randn(runs[1].shape, generator=generator, dtype=z.dtype)
    inside, wider = torch.rand(runs.shape, generator=generator, dtype=z.dtype)
    return torch.cat([runs[0], near, low + (high - low) * inside, low + (high - low) * (2 * wider - 0.5)])


def _taken_apart(marginal: Marginal) -> tuple[list[Tensor], _Rebuild]:
    """A distribution's parameters that vary by point, each (points, k), and the function that rebuilds it from them."""
    if isinstance(marginal, Skewed):
        own = [marginal.location, marginal.scale, marginal.skew.expand_as(marginal.location)]
        return own, lambda given: Skewed(next(given), next(given), next(given), marginal.tail)
    if isinstance(marginal, Normal):
        return [marginal.location, marginal.scale], lambda given: Normal(next(given), next(given))
    if isinstance(marginal, Warped):
        own, base = _taken_apart(marginal.base)
        return own, lambda given: Warped(base(given), marginal.warp)
    if isinstance(marginal, OftenZero):
        own, base = _taken_apart(marginal.positive)
        return [*own, marginal.score, marginal.error], lambda given: OftenZero(base(given), next(given), next(given))
    assert isinstance(marginal, WithZeros)
    parts = [_taken_apart(part) for part in marginal.parts]
    own = [each for tensors, _ in parts for each in tensors]
    return own, lambda given: WithZeros([rebuild(given) for _, rebuild in parts], marginal.places)
