"""Pick-freeze estimates of aggregated Sobol' and βᵏ indices, for every posterior path and bootstrap resample.

A and B are independent draws of the inputs, and Cᵢ is A with factor i taken from B. With δ a gap between curves,

    first order = 1 − E δ(B, Cᵢ) / E δ(A, B),    total = E δ(A, Cᵢ) / E δ(A, B).

δ = ‖Ψ − Ψ′‖² gives equations 26 and 27 of Gauchy et al. (2023), and δ = 1 − k(Ψ, Ψ′) their 39 and 40. A resample only
reweights the rows, so all of them together are one matrix product.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from torch import Tensor

from torchseis.analysis._indices._curves import ApproximateCurves, EmulatedCurves
from torchseis.analysis._indices._inputs import Factors
from torchseis.analysis._states import LimitStates
from torchseis.emulators import Emulator
from torchseis.errors import InputError

_T = TypeVar("_T")
_PILOT = 1024
_BLOCK = 256
_ELEMENTS = 1 << 21
_FLAT = 1e-6


@dataclass(frozen=True)
class Estimates:
    """What a pick-freeze design gives.

    Attributes:
        indices: (1 + resamples, states, 1 + paths, 4, factors): Sobol' first order and total, then βᵏ. The first along
            the resamples is the sample itself, and along the paths the emulator's prediction.
        bandwidth: (states,), ℓ of the kernel.
        outside: (levels,), the largest share of the draws that has some one input beyond the training range.
        emulated: The rows at which the emulator itself was evaluated.
    """

    indices: Tensor
    bandwidth: Tensor
    outside: Tensor
    emulated: int


class PickFreeze:
    """The rows of the design, in blocks that each have their own seed, and the weight of each row in each resample."""

    def __init__(self, factors: Factors, samples: int, bootstrap: int, seed: int, progress: bool) -> None:
        self.factors = factors
        self.samples = samples
        self.seed = seed
        self.progress = progress
        generator = np.random.default_rng([seed, 0])
        self.weights = torch.ones(1 + bootstrap, samples, dtype=torch.uint8)
        for row in self.weights[1:]:
            row.copy_(torch.from_numpy(np.bincount(generator.integers(samples, size=samples), minlength=samples)))

    @torch.no_grad()
    def estimate(
        self, model: Emulator, states: LimitStates, paths: int, bandwidth: float | None, exact: bool
    ) -> Estimates:
        """Unless `exact`, a large sample goes through `ApproximateCurves`, whose error is measured and subtracted."""
        count = min(_PILOT, 2 * self.samples)
        pilot = torch.from_numpy(self.factors.draw(count, np.random.default_rng([self.seed, 1])))
        curves = EmulatedCurves(model, states, pilot, paths, self.seed)
        exact = exact or self.samples <= 4 * _BLOCK
        predicted, scores = [], []
        for part in self._track(pilot.split(max(1, _ELEMENTS // 4 // curves.width)), "Pilot curves"):
            values = curves(part)
            predicted.append(values[..., 0].clone())
            scores += [] if exact else [ApproximateCurves.scores(values)]
        lengths = _median_distance(torch.cat(predicted), states)
        lengths = lengths if bandwidth is None else torch.full_like(lengths, bandwidth)

        def sums(source: Callable[[Tensor], Tensor], start: int, stop: int, label: str) -> Tensor:
            return self._sums(source, curves.width, lengths, start, stop, label)

        if exact:
            emulated = self.samples
            means = sums(curves, 0, self.samples, "Curves")
        else:
            approximate = ApproximateCurves(model, pilot, torch.cat(scores))
            scores.clear()
            emulated, means = self._corrected(sums, curves, approximate)
        outside = model.schema.outside(pilot).double().mean(0).amax(-1)
        return Estimates(_indices(means), lengths, outside, emulated)

    def _corrected(
        self, sums: Callable[..., Tensor], curves: EmulatedCurves, approximate: ApproximateCurves
    ) -> tuple[int, Tensor]:
        """E δ ≈ the approximation's mean over all rows + the mean of its error over the first ones.

        Those double until the largest Monte Carlo variance is at most twice what the emulator would give on all rows.
        """
        whole = self._mean(sums(approximate, 0, self.samples, "Approximate curves"), self.samples)
        true, like = torch.zeros_like(whole), torch.zeros_like(whole)
        start = 0
        stop = _BLOCK
        while True:
            true += sums(curves, start, stop, f"Curves {start + 1:,} to {stop:,}")
            if stop == self.samples:
                return stop, true
            like += sums(approximate, start, stop, "Approximate curves")
            means = whole + self._mean(true - like, stop)
            reached, ideal = (_indices(each)[1:].var(0).mean(1).amax(-1) for each in (means, true))
            if (reached.amax(-1) <= 2 * ideal.amax(-1) * stop / self.samples).all() and (means[..., 0] > 0).all():
                return stop, means
            start = stop
            stop = min(2 * stop, self.samples)

    def _mean(self, sums: Tensor, rows: int) -> Tensor:
        return sums / self.weights[:, :rows].sum(-1).view(-1, 1, 1, 1, 1)

    def _sums(
        self, source: Callable[[Tensor], Tensor], width: int, lengths: Tensor, start: int, stop: int, label: str
    ) -> Tensor:
        """Σ weight · δ over some rows: (1 + resamples, states, 1 + paths, 2 kinds, 1 + 2 factors)."""
        members = torch.from_numpy(self.factors.members)[:, None]
        total = None
        each = (2 + len(members)) * (width + len(self.factors.levels) * members.shape[-1] + 256)
        step = min(_BLOCK, 1 << max(0, (_ELEMENTS // each).bit_length() - 1))
        for first in self._track(range(start, stop, step), label):
            if first % _BLOCK == 0:
                drawn = self.factors.draw(2 * min(_BLOCK, stop - first), np.random.default_rng([self.seed, 2, first]))
            pair = torch.from_numpy(drawn).unflatten(0, (-1, 2))[first % _BLOCK :][:step]
            values = source(torch.cat([pair, torch.where(members, pair[:, 1:], pair[:, :1])], 1))
            gaps = values[:, 1:] - values[:, :1], values[:, 2:] - values[:, 1:2]
            square = torch.cat([gap.square_().mean(2) for gap in gaps], 1).double().movedim(1, -1)
            both = torch.stack([square, -(square / (-2 * lengths[:, None, None].square())).expm1()], -2)
            total = both.new_zeros(len(self.weights), *both.shape[1:]) if total is None else total
            total.flatten(1).addmm_(self.weights[:, first : first + len(pair)].double(), both.flatten(1))
        assert total is not None
        return total

    def _track(self, steps: Iterable[_T], label: str) -> Iterable[_T]:
        console = Console(stderr=True)
        return track(steps, label, console=console, transient=True) if self.progress and console.is_terminal else steps


def _indices(sums: Tensor) -> Tensor:
    """(..., 2 kinds, 1 + 2 factors), holding δ(A, B), each δ(A, Cᵢ) and each δ(B, Cᵢ), to (..., 4, factors)."""
    whole = sums[..., :1]
    total, rest = sums[..., 1:].chunk(2, -1)
    return (torch.stack([whole - rest, total], -2) / whole[..., None].clamp_min(1e-300)).flatten(-3, -2)


def _median_distance(curves: Tensor, states: LimitStates) -> Tensor:
    """For each state, the median root-mean-square gap between two of the curves (draws, levels, states) that differ."""
    medians = []
    for label, family in zip(states.labels, curves.unbind(-1), strict=True):
        distances = torch.pdist(family.contiguous()) / family.shape[1] ** 0.5
        if distances.square().mean().sqrt() < _FLAT:
            raise InputError(
                f"The curve of {label} stays between {family.min():.3g} and {family.max():.3g}, and the inputs do not "
                "change it, so it has no sensitivity indices. Choose a threshold and levels at which it rises."
            )
        medians.append(distances[distances > 1e-12].median())
    return torch.stack(medians)
