"""Fragility surfaces over two intensity measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from torchseis.analysis import _options
from torchseis.analysis._curves import band, curves, failed_ranges
from torchseis.analysis._dispersions import Dispersions, with_dispersions
from torchseis.analysis._failed import range_columns, warn_of_widest
from torchseis.analysis._fragility import Thresholds, describe
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.analysis._states import ByState, LimitStates
from torchseis.analysis._work import check_curves
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.schema import Column


@dataclass(frozen=True, eq=False, repr=False)
class FragilitySurface(ByState):
    """The result of `fragility_surface`. In the shapes, `first` and `second` are the numbers of levels of the IMs.

    Attributes:
        ims: The two intensity measures (IMs), each with its `name`, `unit` and training range.
        levels: The values of each, shapes (first,) and (second,).
        probability: The mean surfaces, shape (thresholds, first, second).
        epistemic: Whether `probability` includes the emulator's own uncertainty.
        band: The lower and upper ends of its credible band, shape (2, thresholds, first, second). None without
            posterior paths.
        credibility: The probability that the band contains the true value at a pair of levels.
        extrapolated: True where the inputs lie beyond the training range, or the pair of levels lies outside the region
            that the runs cover (their convex hull), shape (first, second).
        description: What was fixed and averaged, and which uncertainty is included, in words.
        failed_range: `probability` with the failed runs counted as missing and as collapses, shape (2, thresholds,
            first, second). None if no run failed, or if you chose how they count.
        limit_states: The limit states. The properties `labels` and `thresholds` give them in words and as numbers.
    """

    ims: tuple[Column, Column]
    levels: tuple[Array, Array]
    probability: Array
    epistemic: bool
    band: Array | None
    credibility: float
    extrapolated: NDArray[np.bool_]
    description: str
    failed_range: Array | None = None

    def __repr__(self) -> str:
        return f"FragilitySurface({self.labels}, over {self.ims[0].name!r} and {self.ims[1].name!r})"

    def table(self) -> pd.DataFrame:
        """One row for each limit state and pair of levels.

        The columns are `limit_state`, `edp`, `threshold`, the two IMs, `probability`, the band's `low` and `high`,
        `extrapolated` and `epistemic`. A `failed_range` adds two more.
        """
        grids = zip(self.ims, np.meshgrid(*self.levels, indexing="ij"), strict=True)
        flags = {"extrapolated": self.extrapolated.astype(int), "epistemic": int(self.epistemic)}
        flags |= range_columns("probability", self.failed_range)
        return self.limit_states.table(
            dict(grids), _options.with_band("probability", self.probability, self.band) | flags
        )


def fragility_surface(
    model: Emulator,
    ims: Sequence[str],
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    levels: Sequence[ArrayLike | None] = (None, None),
    *,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int = 256,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
) -> FragilitySurface:
    """The probability that an EDP exceeds each threshold, over a grid of two inputs.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        ims: The names of the two inputs. A site's `target` must be conditional on the first.
        edp, thresholds: The limit states, as in `fragility`.
        levels: A pair of lists, with up to 200 values of each input. None gives 16 over its training range.
        capacity_dispersion, capacity_correlation: Uncertain capacities, as in `fragility`.
        fixed, priors, population, motions, target: What is known of the other inputs, as in `fragility`.
        credibility, epistemic, paths, records_at_large: How the emulator's uncertainty is reported, as in `fragility`.
        samples: The most points of the other inputs that are averaged at each pair of levels.
        seed: Seeds the samples and the posterior paths.

    Returns:
        A `FragilitySurface`. Its `probability` has the shape (thresholds, first input's levels, second's).
    """
    model = _options.trained(model)
    if isinstance(ims, str) or len(ims) != 2 or not hasattr(levels, "__len__") or len(levels) != 2:
        raise InputError(f"A surface needs two IMs and a list of levels for each; got {ims!r} and {levels!r:.80}.")
    given = [model.schema.input_index(name) for name in ims]
    averaging = averaging_for(model, given, fixed, priors, population, motions, samples, seed, records_at_large, target)
    states = [LimitStates.parse(model, edp, thresholds)]
    states = with_dispersions(model, states, capacity_dispersion, capacity_correlation)
    return surfaces(model, states, averaging, levels, credibility, epistemic, paths)[0]


def surfaces(
    model: Emulator,
    families: Sequence[LimitStates],
    averaging: Averaging,
    levels: Sequence[Any] = (None, None),
    credibility: float = 0.9,
    epistemic: bool = True,
    paths: int | None = None,
    progress: bool = False,
) -> list[FragilitySurface]:
    """As `fragility_surface`, for several families of limit states in one pass."""
    first, second = (model.schema.inputs[index] for index in averaging.given)
    if first is second:
        raise InputError(f"A surface needs two different IMs, and {first.name!r} is named twice. Name another.")
    axes = _options.grid(first, levels[0], 16, 200), _options.grid(second, levels[1], 16, 200)
    credibility, epistemic, paths = _options.uncertainty(model, credibility, epistemic, paths)
    pairs = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    shape = (len(axes[0]), len(axes[1]))
    check_curves(families, averaging, len(pairs), paths)
    sample = averaging.sample(pairs)
    trained = model.runs.inputs[:, averaging.given].cpu().numpy()
    outside = (sample.extrapolated.numpy() | _beyond_hull(pairs, trained, [first, second])).reshape(shape)
    if outside.any():
        warn(
            f"{outside.sum()} of {outside.size} pairs of {first.name} and {second.name} lie beyond the training runs. "
            "They are flagged as extrapolated.",
            ExtrapolationWarning,
        )
    if sample.coverage is not None:
        sample.coverage.warn_of_levels()
    found = curves(model, families, sample, epistemic=epistemic, paths=paths, seed=averaging.seed, progress=progress)
    ranges = failed_ranges(model, families, sample, found, epistemic, averaging.seed)
    warn_of_widest("a probability of the surface", ranges)
    return [
        FragilitySurface(
            ims=(first, second),
            levels=axes,
            probability=curve.mean.reshape(-1, *shape),
            epistemic=epistemic,
            band=None if curve.paths is None else band(curve.paths, credibility).reshape(2, -1, *shape),
            credibility=credibility,
            extrapolated=outside,
            description=describe(averaging, epistemic, sample.coverage, families),
            failed_range=None if ends is None else ends.reshape(2, -1, *shape),
            limit_states=states,
        )
        for states, curve, ends in zip(families, found, ranges, strict=True)
    ]


def _beyond_hull(pairs: Array, trained: Array, columns: Sequence[Column]) -> NDArray[np.bool_]:
    """Two IMs often correlate, so that a pair can be far from every run though each lies within its range."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)

    def projected(values: Array) -> Array:
        encoded = [(np.log(x) if c.log else x) / c.scale for c, x in zip(columns, values.T, strict=True)]
        return np.column_stack(encoded) @ np.array([np.cos(angles), np.sin(angles)])

    return (projected(pairs) > projected(trained).max(0) + 0.25).any(-1)
