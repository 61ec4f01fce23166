"""Averages of the probabilities of limit states over a sample of inputs, a chunk of points at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from torch import Tensor

from torchseis.analysis._exceeding import PointExceedance, probit, system_noise
from torchseis.analysis._failed import ends
from torchseis.analysis._options import Array
from torchseis.analysis._paths import Paths
from torchseis.analysis._sampling._averaging import Sample, thinned
from torchseis.analysis._states import LimitStates
from torchseis.distributions import normal_cdf, normal_log_pdf, paired_normals
from torchseis.emulators import Emulator, otherwise
from torchseis.errors import InputError

_ELEMENTS = 1 << 19
_PATH_POINTS = 2048
_MAX_STORED = 200_000_000


@dataclass(frozen=True)
class Curves:
    """Probabilities whose last two axes are (states, blocks of the sample).

    Attributes:
        mean: The average over the inputs.
        paths: The same under each posterior path, with the sampling error of a table of inputs; None without paths.
        quantiles: For each pair (γ, γ′) asked for, the γ quantile over the inputs,
        bilevel: and that with the emulator's estimates at their γ′ quantile; empty without paths.
        outside: The part of `mean` that comes from points beyond the training range.
    """

    mean: Array
    paths: Array | None
    quantiles: Array
    bilevel: Array
    outside: Array


@torch.no_grad()
def curves(
    model: Emulator,
    families: Sequence[LimitStates],
    sample: Sample,
    *,
    epistemic: bool,
    paths: int,
    quantiles: Sequence[tuple[float, float]] = (),
    seed: int = 0,
    progress: bool = False,
) -> list[Curves]:
    """One `Curves` for each family of limit states. The emulator predicts each point once for them all."""
    levels = [level for level, _ in quantiles]
    shifts = [NormalDist().inv_cdf(level) for _, level in quantiles] if paths else []
    states = sum(len(family.thresholds) for family in families)
    count = len(sample.points)
    if states * (count * (1 + len(shifts)) + paths * len(sample.sizes)) > _MAX_STORED:
        raise InputError(
            f"{states} limit states at {count:,} points, with {paths} paths, need over {_MAX_STORED:,} values. "
            "Ask for fewer EDPs, thresholds, levels, samples or paths."
        )
    evaluate = partial(_evaluate, model, families, epistemic=epistemic, shifts=shifts, seed=seed, progress=progress)
    if paths and not shifts and len(sample.sizes) == 1 and count > 2 * _PATH_POINTS and not sample.counted:
        # A rare event needs many points. Paths go through those that matter most, and are moved to the mean of all.
        values, _ = evaluate(sample, 0)
        every = torch.cat([family[0] for family in values])
        need = 1 + (every / (every @ sample.weights).clamp_min(1e-6)[:, None]).square().mean(0).sqrt()
        rows, kept = thinned(sample.weights * need, _PATH_POINTS, seed)
        weights = kept / need[rows] / (kept / need[rows]).sum()
        _, totals = evaluate(replace(sample, points=sample.points[rows], weights=weights, sizes=[len(rows)]), paths)
        moves = [probit(family[0] @ sample.weights) - probit(family[0][:, rows] @ weights) for family in values]
        totals = [normal_cdf(probit(total) + move[:, None]) for total, move in zip(totals, moves, strict=True)]
    else:
        values, totals = evaluate(sample, paths)
    outside = model.schema.outside(sample.points).any(-1)
    return [_summary(*each, sample, outside, levels, seed) for each in zip(families, values, totals, strict=True)]


def failed_ranges(
    model: Emulator,
    families: Sequence[LimitStates],
    sample: Sample,
    found: Sequence[Curves],
    epistemic: bool,
    seed: int,
) -> list[Array | None]:
    """For each family (2, states, blocks): the means with failed runs as missing and as collapses, or None."""
    if (other := otherwise(model)) is None:
        return [None] * len(families)
    others = curves(other, families, sample, epistemic=epistemic, paths=0, seed=seed)
    return [ends(model, own.mean, each.mean) for own, each in zip(found, others, strict=True)]


def _evaluate(
    model: Emulator,
    families: Sequence[LimitStates],
    sample: Sample,
    paths: int,
    *,
    epistemic: bool,
    shifts: list[float],
    seed: int,
    progress: bool,
) -> tuple[list[Tensor], list[Tensor]]:
    """For each family, the values at the points (1 + shifts, states, points) and the means (paths, states, blocks)."""
    points = sample.points.to(model.runs.inputs)
    blocks = len(sample.sizes)
    edps = {edp for family in families for edp in family.edps}
    widest = max(len(family.edps) for family in families)
    draws = 1 << max(6, 15 - (max(sample.sizes) - 1).bit_length()) if widest > 1 else 1
    size = min(len(points), 2048, max(1, _ELEMENTS // (widest * max(paths, draws))))
    noise = system_noise(size, draws, widest, seed).to(points)
    drawn = [
        model.posterior_paths(family.edps, paths, seed) or Paths(model, family.edps, points, paths, seed)
        if paths
        else None
        for family in families
    ]
    uniform = None
    if paths and sample.counted:  # One draw decides a record's outcome at every level and limit state.
        generator = torch.Generator().manual_seed(seed + 2)
        uniform = torch.rand(paths, int(sample.groups.max()) + 1, generator=generator).to(points.device)
    pointwise = [points.new_empty(1 + len(shifts), len(family.thresholds), len(points)) for family in families]
    totals = [points.new_zeros(paths, len(family.thresholds), blocks) for family in families]
    for part, touched, averages in in_chunks(sample, size, points, progress):
        predicted = model.demand(points[part], edps)
        demand = predicted if epistemic else predicted.aleatory
        for family, path, values, total in zip(families, drawn, pointwise, totals, strict=True):
            exceeding = PointExceedance(demand, family, noise, seed + part.start)
            versions = [exceeding.demand]
            if path is not None:
                varied = path.demand(points[part], predicted)
                versions += [path.quantile(predicted, shift) for shift in shifts]
            for state in range(len(family.thresholds)):
                values[:, state, part] = torch.stack([exceeding.under(each, state) for each in versions])
                if uniform is not None:
                    total[:, state, touched] += (
                        exceeding.outcome(varied, state, uniform[:, sample.groups[part]]) @ averages
                    )
                elif path is not None:
                    total[:, state, touched] += exceeding.under(varied, state) @ averages
    require_finite([*pointwise, *totals])
    if uniform is not None:  # So that a band ends on a fraction such as 0.07, and not a rounding error away.
        totals = [total.round(decimals=12) for total in totals]
    return [values.cpu() for values in pointwise], [total.cpu() for total in totals]


def in_chunks(sample: Sample, size: int, like: Tensor, progress: bool) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """`size` points at a time: their slice, the blocks that they lie in, and their weights (points, those blocks)."""
    block = torch.arange(len(sample.sizes)).repeat_interleave(torch.tensor(sample.sizes)).to(like.device)
    weights = sample.weights.to(like)
    console = Console(stderr=True)
    starts = range(0, len(block), size)
    quiet = not (progress and console.is_terminal)
    for start in starts if quiet else track(starts, "Averaging", console=console, transient=True):
        part = slice(start, start + size)
        touched, column = block[part].unique(return_inverse=True)
        yield part, touched, torch.nn.functional.one_hot(column) * weights[part, None]


def require_finite(results: Iterable[Tensor]) -> None:
    if not all(tensor.isfinite().all() for tensor in results):
        raise InputError("The emulator gives no finite prediction at these inputs. Keep nearer the training range.")


def band(paths: Array, credibility: float) -> Array:
    """The central interval over the first axis, as (2, ...)."""
    return np.quantile(paths, [(1 - credibility) / 2, (1 + credibility) / 2], axis=0, method="median_unbiased")


def _summary(
    family: LimitStates, values: Tensor, paths: Tensor, sample: Sample, outside: Tensor, levels: list[float], seed: int
) -> Curves:
    means, beyond, quantiles = [], [], []
    parts = (tensor.split(sample.sizes, -1) for tensor in (values, sample.weights, outside))
    for block, weights, out in zip(*parts, strict=True):
        means.append(block[0] @ weights)
        beyond.append(block[0] @ (weights * out))
        stacked = torch.cat([block[:1].expand(len(levels), -1, -1), block[1:]])
        quantiles.append(_quantiles(stacked, weights, (levels * 2)[: len(stacked)]))
    mean = torch.stack(means, -1).clamp(0, 1)
    spread = family.ordered(torch.stack(quantiles, -1).numpy())
    if len(paths) and sample.influence.any():
        paths = shifted(paths, sampling_errors(len(paths), values[0], mean, sample, seed))
    return Curves(
        mean=family.ordered(mean.numpy()),
        paths=family.ordered(paths.numpy()) if len(paths) else None,
        quantiles=spread[: len(levels)],
        bilevel=spread[len(levels) :],
        outside=torch.stack(beyond, -1).numpy(),
    )


def _quantiles(values: Tensor, weights: Tensor, levels: list[float]) -> Tensor:
    """(levels, states, points) to (levels, states): the least value with that much weight at or below it."""
    ordered, order = values.sort(-1)
    below = (weights[order].cumsum(-1) < values.new_tensor(levels)[:, None, None] - 1e-12).sum(-1, keepdim=True)
    return ordered.gather(-1, below.clamp_max(len(weights) - 1))[..., 0]


def sampling_errors(count: int, values: Tensor, mean: Tensor, sample: Sample, seed: int) -> Tensor:
    """(count, states, blocks): a multiplier bootstrap of the table's groups, as errors in the probit of the `mean`."""
    # Groups beyond a few thousand share multipliers, which leaves the variance as it is on average.
    groups = sample.groups.unique(return_inverse=True)[1] % 4093
    normals = paired_normals(count, [int(groups.max()) + 1], mean, torch.Generator().manual_seed(seed + 1))
    errors = []
    parts = (tensor.split(sample.sizes, -1) for tensor in (values, sample.influence, groups))
    for centre, block, influence, group in zip(mean.T, *parts, strict=True):
        sums = mean.new_zeros(len(mean), normals.shape[1]).index_add_(1, group, (block - centre[:, None]) * influence)
        errors.append(normals @ sums.mT)
    return torch.stack(errors, -1) / normal_log_pdf(probit(mean)).exp()


def shifted(paths: Tensor, errors: Tensor) -> Tensor:
    """Probabilities with these errors in their probits, so that they stay probabilities."""
    return torch.where(paths > 0, normal_cdf(probit(paths) + errors), 0.0)
