"""Fragility as nuclear practice states it: a median capacity, βR, βU and the HCLPF capacity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from torchseis.analysis import _options
from torchseis.analysis._dispersions import Dispersions, with_dispersions
from torchseis.analysis._failed import range_columns, warn_of_range
from torchseis.analysis._fragility import Fragility, Thresholds, fragilities, warn_of
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.analysis._shapes import fit_lognormal, level_at
from torchseis.analysis._states import ByState, LimitStates
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning, warn
from torchseis.schema import Column

_HIGH_CONFIDENCE = float(ndtri(0.95))
_NOTABLE_GAP = 1.15


@dataclass(frozen=True, eq=False, repr=False)
class NuclearFragility(ByState):
    """The result of `nuclear_fragility`. Arrays have the shape (thresholds,), with NaN for a curve that never rises.

    Attributes:
        im: The intensity measure (IM), in whose unit the capacities are.
        median: Am, the median capacity.
        beta_r: βR, the randomness. It comes from record-to-record scatter, and from every input that is averaged over.
        beta_capacity: The uncertainty from `capacity_dispersion`, converted to a dispersion on the IM.
        beta_modelling: The uncertainty from `modelling_dispersion`.
        beta_emulator: The uncertainty of the emulator's own estimate of ln Am, which more runs would lower.
        one_percent: The level at which the mean curve itself reaches 1%. NaN if that lies beyond the levels.
        description: What was fixed and averaged, in words.
        failed_range: `hclpf` with the failed runs counted as missing and as collapses, shape (2, thresholds). None if
            no run failed, or if you chose how they count.
        limit_states: The limit states. The properties `labels` and `thresholds` give them in words and as numbers.
    """

    im: Column
    median: Array
    beta_r: Array
    beta_capacity: Array
    beta_modelling: Array
    beta_emulator: Array
    one_percent: Array
    description: str
    failed_range: Array | None = None

    def __repr__(self) -> str:
        return f"NuclearFragility(hclpf={dict(zip(self.labels, self.hclpf.tolist(), strict=True))})"

    @property
    def beta_u(self) -> Array:
        """βU, the root sum of squares of the three uncertainties."""
        return np.sqrt(self.beta_capacity**2 + self.beta_modelling**2 + self.beta_emulator**2)

    @property
    def beta_c(self) -> Array:
        """βC = √(βR² + βU²), the dispersion of the mean curve."""
        return np.hypot(self.beta_r, self.beta_u)

    @property
    def hclpf(self) -> Array:
        """Am exp(−1.645 (βR + βU)), the level at which one is 95% sure that the probability of failure is below 5%."""
        return self.median * np.exp(-_HIGH_CONFIDENCE * (self.beta_r + self.beta_u))

    def probability(self, levels: ArrayLike, confidence: float = 0.5) -> Array:
        """The fragility curves at a given confidence Q, which are Φ((ln(a/Am) + βU Φ⁻¹(Q))/βR).

        Args:
            levels: Values a of the IM, above zero.
            confidence: Q, the probability that the true curve lies below this one. 0.5 gives the median curve.

        Returns:
            The probabilities of failure, shape (thresholds, levels).
        """
        values = _options.input_values(levels, replace(self.im, log=True), "levels", 100_000)
        shift = self.beta_u * ndtri(_options.probabilities(confidence, "confidence", 1)[0])
        return ndtr((np.log(values / self.median[:, None]) + shift[:, None]) / self.beta_r[:, None])

    def table(self) -> pd.DataFrame:
        """One row for each limit state, with its `median`, `hclpf`, `one_percent` and every `beta_` attribute."""
        names = ["median", "beta_r", "beta_u", "beta_c", "hclpf", "one_percent"]
        columns = {name: getattr(self, name) for name in [*names, "beta_capacity", "beta_modelling", "beta_emulator"]}
        return self.limit_states.table({}, columns | range_columns("hclpf", self.failed_range))


def nuclear_fragility(
    model: Emulator,
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    levels: ArrayLike | None = None,
    *,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    samples: int = 1024,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
) -> NuclearFragility:
    """Fragility as nuclear practice states it: a median capacity, βR, βU and the HCLPF capacity.

    HCLPF is the high confidence (95%) of a low probability of failure (5%), in the double lognormal model. An input
    that is averaged over counts in βR. To count it in βU, hold it with `fixed` and add its effect to
    `modelling_dispersion`.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp, thresholds: The limit states, as in `fragility`.
        levels: The values of the IM at which the lognormal curves are fitted. By default, 40 over the training range.
        capacity_dispersion, capacity_correlation, modelling_dispersion: As in `fragility`. They count in βU.
        fixed, priors, population, motions, target: What is known of the other inputs, as in `fragility`.
        samples: The most points of the other inputs that are averaged at each level.
        paths: The number of posterior paths that give the emulator's part of βU. By default 400. Without any, that part
            is left out, with a warning.
        seed: Seeds the samples and the posterior paths.
        records_at_large: Whether a hybrid emulator's suite counts as a random sample of records, which raises βU.

    Returns:
        A `NuclearFragility`, with these values for each limit state.
    """
    model = _options.trained(model)
    index = model.schema.input_index(model.schema.im if im is None else im)
    averaging = averaging_for(
        model, [index], fixed, priors, population, motions, samples, seed, records_at_large, target
    )
    states = [LimitStates.parse(model, edp, thresholds)]
    states = with_dispersions(model, states, capacity_dispersion, capacity_correlation, modelling_dispersion)
    means = fragilities(model, states, averaging, levels, paths=0)
    warn_of(means)
    return nuclear_fragilities(model, means, averaging, paths)[0]


def nuclear_fragilities(
    model: Emulator, means: Sequence[Fragility], averaging: Averaging, paths: int | None = None, progress: bool = False
) -> list[NuclearFragility]:
    """From the mean curves of several families. Each source of dispersion is found by leaving the others out."""
    families = [replace(mean.limit_states, modelling=0.0) for mean in means]
    options: dict[str, Any] = {"levels": means[0].levels, "epistemic": False, "progress": progress}
    exact = with_capacity = fragilities(model, families, averaging, paths=paths, **options)
    if any(family.uncertain for family in families):
        exact = fragilities(model, with_dispersions(model, families), averaging, paths=0, **options)
    results = [_separated(*each) for each in zip(means, with_capacity, exact, strict=True)]
    if with_capacity[0].band is None:
        warn(
            "βU leaves out the emulator's own uncertainty, so the HCLPF is too high. Fit an emulator that has a band, "
            "such as auto, and do not give --paths 0."
        )
    warn_of_range("HCLPF", [(result.labels, result.failed_range) for result in results])
    _warn(results)
    return results


def _separated(mean: Fragility, with_capacity: Fragility, exact: Fragility) -> NuclearFragility:
    emulator = np.zeros_like(mean.median)
    if with_capacity._paths is not None:
        medians = _fits(mean.levels, with_capacity._paths)[0]
        emulator = pd.DataFrame(np.log(medians)).std().to_numpy()
    result = NuclearFragility(
        im=mean.im,
        median=with_capacity.median,
        beta_r=exact.dispersion,
        beta_capacity=np.sqrt((with_capacity.dispersion**2 - exact.dispersion**2).clip(0)),
        beta_modelling=np.full_like(mean.median, mean.limit_states.modelling),
        beta_emulator=emulator,
        one_percent=np.nan_to_num(level_at(mean.levels, mean.probability, 0.01), posinf=np.nan, neginf=np.nan),
        description=mean.description,
        limit_states=mean.limit_states,
    )
    if with_capacity.failed_range is None or exact.failed_range is None:
        return result
    median, both = _fits(mean.levels, with_capacity.failed_range)
    randomness = _fits(mean.levels, exact.failed_range)[1]
    ends = replace(result, median=median, beta_r=randomness, beta_capacity=np.sqrt((both**2 - randomness**2).clip(0)))
    return replace(result, failed_range=ends.hclpf)


def _fits(levels: Array, curves: Array) -> Array:
    """(2, ...): the medians and dispersions of curves (..., levels)."""
    fits = [fit_lognormal(levels, curve)[:2] for curve in curves.reshape(-1, len(levels))]
    return np.array(fits).T.reshape(2, *curves.shape[:-1])


def _warn(results: Sequence[NuclearFragility]) -> None:
    """Of the first limit state that has each fault."""
    im = results[0].im
    labels = [label for result in results for label in result.labels]
    median, beta_c, hclpf, own = (
        np.concatenate([getattr(result, name) for result in results])
        for name in ("median", "beta_c", "hclpf", "one_percent")
    )
    fitted = median * np.exp(ndtri(0.01) * beta_c)
    for index in np.flatnonzero(fitted > _NOTABLE_GAP * own)[:1]:
        warn(
            f"The mean curve of {labels[index]} reaches 1% at {im.name} = {own[index]:.3g}, and its lognormal fit only "
            f"at {fitted[index]:.3g}, so its HCLPF of {hclpf[index]:.3g} may be too high. Take the 1% point instead."
        )
    for index in np.flatnonzero((hclpf < im.low) | (median > im.high))[:1]:
        warn(
            f"The HCLPF and median of {labels[index]} are {hclpf[index]:.3g} and {median[index]:.3g}, but the runs "
            f"span only {im.name} from {im.low:.3g} to {im.high:.3g}. Add runs that cover both.",
            ExtrapolationWarning,
        )
