"""Which inputs the fragility curve depends on: aggregated Sobol' and βᵏ indices (Gauchy et al. 2023, section 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from torchseis._config import integer
from torchseis.analysis import _options
from torchseis.analysis._curves import band
from torchseis.analysis._failed import ends, warn_of_widest
from torchseis.analysis._fragility import Thresholds
from torchseis.analysis._indices._estimator import PickFreeze
from torchseis.analysis._indices._inputs import Factors, Groups
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._table_averaging import TableAveraging
from torchseis.analysis._states import ByState, LimitStates
from torchseis.analysis._work import MAX_WORK, check_work
from torchseis.emulators import Emulator, TableWarning, otherwise
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.schema import Column

INDICES = ("sobol_first", "sobol_total", "beta_first", "beta_total")
_MAX_CURVE = 100_000
_MAX_WEIGHTS = 200_000_000
_MAX_REPLICATES = 10_000_000
_MAX_POINT = 30_000
INDEX_HEADINGS = ("Sobol' first", "Sobol' total", "βᵏ first", "βᵏ total")


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(ByState):
    """The result of `sensitivity`.

    Each dict has the keys "sobol_first", "sobol_total", "beta_first" and "beta_total", with arrays of shape
    (thresholds, inputs). A first-order index is the input's effect alone. A total index adds its interactions.

    Attributes:
        im: The intensity measure (IM), with its `name`, `unit`, and training range from `low` to `high`.
        levels: The values of the IM, shape (levels,).
        inputs: The names of the inputs and groups, in the order of the arrays.
        estimate: The indices of the curves that the emulator predicts.
        median: The indices' median over the posterior paths and the resamples.
        band: The lower and upper ends of their credible interval, shape (2, thresholds, inputs).
        credibility: The probability that the interval contains the true value.
        emulator_std: The standard deviation due to the emulator's uncertainty, which more runs lower. None without
            posterior paths.
        monte_carlo_std: The standard deviation due to the random sample, which more `samples` lower.
        bandwidth: ℓ of the βᵏ indices' kernel, as a root-mean-square difference in probability, shape (thresholds,).
        extrapolated: True at the levels where the inputs lie beyond the training range, shape (levels,).
        description: What was fixed, drawn and grouped, and which uncertainty is included, in words.
        failed_range: `estimate` with the failed runs counted as missing and as collapses, shape (2, thresholds,
            inputs). None if no run failed, or if you chose how they count.
        limit_states: The limit states. The properties `labels` and `thresholds` give them in words and as numbers.
    """

    im: Column
    levels: Array
    inputs: list[str]
    estimate: dict[str, Array]
    median: dict[str, Array]
    band: dict[str, Array]
    credibility: float
    emulator_std: dict[str, Array] | None
    monte_carlo_std: dict[str, Array]
    bandwidth: Array
    extrapolated: NDArray[np.bool_]
    description: str
    failed_range: dict[str, Array] | None = None
    _emulated: int = field(kw_only=True)

    def __repr__(self) -> str:
        return f"Sensitivity({self.labels}, to {self.inputs})"

    def table(self) -> pd.DataFrame:
        """One row for each limit state, index and input.

        The columns are `limit_state`, `edp`, `threshold`, `index`, `input`, `estimate`, `median`, `low`, `high`,
        `emulator_std` and `monte_carlo_std`. A `failed_range` adds two more.
        """
        states = self.limit_states.table({}, {})
        rows, kinds, inputs = np.indices((len(states), len(INDICES), len(self.inputs))).reshape(3, -1)
        low, high = ({name: both[end] for name, both in self.band.items()} for end in (0, 1))
        results = {"estimate": self.estimate, "median": self.median, "low": low, "high": high}
        results |= {"emulator_std": self.emulator_std} if self.emulator_std else {}
        results |= {"monte_carlo_std": self.monte_carlo_std}
        if self.failed_range is not None:
            for end, how in enumerate(("missing", "collapse")):
                results[f"estimate_failed_{how}"] = {name: both[end] for name, both in self.failed_range.items()}
        columns = {name: np.stack([each[index] for index in INDICES], 1).ravel() for name, each in results.items()}
        names = {"index": np.array(INDICES, object)[kinds], "input": np.array(self.inputs, object)[inputs]}
        return pd.concat([states.iloc[rows].reset_index(drop=True), pd.DataFrame(names | columns)], axis=1)

    def index_rows(self, state: int, decimals: int) -> list[list[str]]:
        """For a reader: each input, from the most influential, and its indices with their bands."""

        def cell(name: str, index: int) -> str:
            values = self.estimate[name][state, index], *self.band[name][:, state, index]
            return "{} ({} to {})".format(*(f"{value:z.{decimals}f}" for value in values))

        order = (-self.estimate["sobol_total"][state]).argsort(kind="stable")
        return [[self.inputs[index], *(cell(name, index) for name in INDICES)] for index in order]


def sensitivity(
    model: Emulator,
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    levels: ArrayLike | None = None,
    *,
    groups: Groups = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    samples: int = 10_000,
    paths: int | None = None,
    bootstrap: int = 150,
    credibility: float = 0.9,
    bandwidth: float | None = None,
    exact: bool = False,
    seed: int = 0,
    progress: bool = True,
) -> Sensitivity:
    """The share of each input in the variation of the fragility curve, as aggregated Sobol' and βᵏ indices.

    Each set of inputs X has its own curve P(EDP > threshold | IM, X), in which a collapse exceeds every threshold. The
    method is Algorithm 2 of Gauchy, Feau & Garnier (2023), with the variances of their equations 34 and 35.

    Args:
        model: A trained emulator other than hybrid, with at least two inputs besides the IM.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp: The name of an EDP, which can be left out if there is only one. Several names give a system, which fails
            when any of them exceeds its threshold. `*` and `?` are wildcards.
        thresholds: One for each limit state, in the EDP's unit; or a mapping from each EDP to its own. "collapse" or
            `inf` means collapse. By default, the 50th, 75th and 90th percentiles of the EDP in the runs, and collapse
            if any run collapsed.
        levels: Values of the IM, each of which counts equally. By default, 25 over the training range.
        groups: A mapping from a label to the names of inputs that get one index together. Those grouped with the IM are
            drawn given its level.
        fixed: Values at which to hold inputs, by name. They get no index.
        priors: The inputs' distribution, as a `Priors`, its mapping, or a YAML file. By default, the stored priors.
        population: A DataFrame or file with a sample of the inputs. By default, the stored population, or else the
            training runs.
        samples: The number of random sets of inputs (m in the paper).
        paths: The number of posterior paths (P). By default 200, or none if the emulator does not estimate its own
            uncertainty. 0 leaves that uncertainty out of the band.
        bootstrap: The number of times that the sets are resampled, to find the Monte Carlo error (B).
        credibility: The probability that the band contains the true value, between 0 and 1.
        bandwidth: ℓ of the βᵏ indices (equation 41), as a root-mean-square difference in probability. By default, the
            median difference between two curves.
        exact: Whether to evaluate the emulator at every sample. Otherwise, above 1,024 samples, a regression on its
            curves serves as a control variate. That is many times faster, and at most doubles the largest Monte Carlo
            variance.
        seed: Seeds the samples, the paths and the resamples.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        A `Sensitivity`, with four indices and their credible bands for each threshold and input.

    Raises:
        InputError: If inputs depend on each other or on the IM, and are neither grouped nor fixed.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> rng = np.random.default_rng(0)
        >>> runs = pd.DataFrame({"sa": np.geomspace(0.1, 3, 200), "fy": rng.lognormal(6, 0.2, 200)})
        >>> runs["damping"] = rng.uniform(0.02, 0.05, 200)
        >>> runs["drift"] = 8 * runs["sa"] / runs["fy"] * rng.lognormal(0, 0.3, 200)
        >>> model = torchseis.fit(runs, ["sa", "fy", "damping"], ["drift"], "cloud", folds=0)
        >>> result = torchseis.analysis.sensitivity(model, "sa", "drift", [0.02], samples=256, paths=0)
        >>> result.inputs, result.estimate["sobol_total"].round()
        (['fy', 'damping'], array([[1., 0.]]))
    """
    model = _options.trained(model)
    if model.runs.background is not None:
        raise InputError(
            "Sensitivity indices vary one input at a time, but hybrid follows each run's record or cheap model, which "
            "cannot be varied so. Fit the same table without --records and --cheap."
        )
    index = model.schema.input_index(model.schema.im if im is None else im)
    column = model.schema.inputs[index]
    states = LimitStates.parse(model, edp, thresholds)
    grid = _options.grid(column, levels, 25)
    samples, bootstrap = integer(samples, "samples", 32, 1_000_000), integer(bootstrap, "bootstrap", 20, 10_000)
    known = _options.knows_uncertainty(model)
    credibility, _, paths = _options.uncertainty(model, credibility, True, 200 * known if paths is None else paths)
    if bandwidth is not None and not 1e-9 <= (bandwidth := _options.numbers(bandwidth, "bandwidth", 1)[0]) <= 1e9:
        raise InputError(f"bandwidth is {bandwidth:g}. Give a gap in probability above zero, such as 0.1.")
    if len(states.edps) > 1 and model(model.runs.inputs[:1]).prediction.joint is not None:
        raise InputError(
            f"{model.name} gives the probability of a system by sampling, whose error would pass for the effect of "
            "every input. Name one EDP, or fit auto."
        )
    averaging = TableAveraging(model, [index], fixed, priors, population, seed=seed)
    factors = Factors(averaging, grid, groups, priors is not None)
    _check_size(len(states.thresholds), len(grid), factors, samples, paths, bootstrap, exact)

    design = PickFreeze(factors, samples, bootstrap, averaging.seed, progress)
    found = design.estimate(model, states, paths, bandwidth, exact)
    indices = found.indices.numpy()
    # (resamples, paths, states, 4, factors). Without paths, the prediction is the only one.
    replicates = np.moveaxis(indices[1:, :, 1:] if paths else indices[1:], 2, 1)
    pooled = replicates.reshape(-1, *replicates.shape[2:])
    both = _failed_range(model, design, states, bandwidth, exact, indices[0, :, 0])
    table = "the training runs" if population is None and model.runs.population is None else "the population"
    result = Sensitivity(
        im=column,
        levels=grid,
        inputs=factors.labels,
        estimate=_by_name(indices[0, :, 0]),
        median=_by_name(np.median(pooled, 0)),
        band=_by_name(band(pooled, credibility)),
        credibility=credibility,
        emulator_std=_by_name(np.sqrt(replicates.var(1, ddof=1).mean(0))) if paths else None,
        monte_carlo_std=_by_name(np.sqrt(replicates.var(0, ddof=1).mean(0))),
        bandwidth=found.bandwidth.numpy(),
        extrapolated=found.outside.numpy() > 0.25,
        description=f"{factors.describe(table)} {_describe(column, grid, known, paths)}",
        limit_states=states,
        failed_range=None if both is None else _by_name(both),
        _emulated=found.emulated,
    )
    if result.extrapolated.any():
        warn(
            f"At {result.extrapolated.sum()} of {len(grid)} levels, {column.name} (trained from {column.low:.4g} to "
            f"{column.high:.4g}) or another input lies beyond the training range. The indices include those levels.",
            ExtrapolationWarning,
        )
    return result


def _failed_range(
    model: Emulator, design: PickFreeze, states: LimitStates, bandwidth: float | None, exact: bool, own: Array
) -> Array | None:
    """(2, states, 4, inputs), if the user has not chosen how the failed runs count."""
    if (other := otherwise(model)) is None:
        return None
    try:
        indices = design.estimate(other, states, 0, bandwidth, exact).indices[0, :, 0].numpy()
    except InputError as error:  # Without the failed runs a curve may be flat, as that of collapse is.
        warn(f"With the failed runs counted the other way: {error}", TableWarning)
        return None
    both = ends(model, own, indices)
    warn_of_widest("an index", [both])
    return both


def _by_name(values: Array) -> dict[str, Array]:
    return dict(zip(INDICES, np.moveaxis(values, -2, 0), strict=True))


def _check_size(
    states: int, levels: int, factors: Factors, samples: int, paths: int, bootstrap: int, exact: bool
) -> None:
    count, inputs = factors.members.shape
    for size, most, product in (
        (states * levels * (1 + paths), _MAX_CURVE, "thresholds × levels × paths"),
        (samples * bootstrap, _MAX_WEIGHTS, "samples × bootstrap"),
        (states * count * (1 + paths) * bootstrap, _MAX_REPLICATES, "thresholds × inputs × paths × bootstrap"),
        (levels * inputs, _MAX_POINT, "levels × inputs"),
    ):
        if size > most:
            raise InputError(f"{product} is {size:,}, and at most {most:,} is supported. Ask for fewer.")
    # The regression that approximates the emulator is several times faster.
    work = samples * (2 + count) * states * levels * (1 + paths)
    asked = f"{samples:,} samples, {count} inputs, {states} threshold(s), {levels} levels and {paths:,} paths"
    check_work(work, MAX_WORK * (1 if exact else 5), asked, "Ask for fewer, or group the inputs.")


def _describe(im: Column, levels: Array, known: bool, paths: int) -> str:
    where = f"{len(levels)} level{'s' * (len(levels) > 1)} of {im.label}, from {levels.min():.4g} to {levels.max():.4g}"
    if paths:
        included = "the emulator's own uncertainty and the Monte Carlo error."
    elif known:
        included = "the Monte Carlo error alone."
    else:
        included = (
            "the Monte Carlo error alone, since this emulator does not estimate its own uncertainty; "
            "auto, cloud, gp, gp_ramp, pr_se, er_se, svgp and bea do."
        )
    return f"Curves have {where}. The bands include {included}"
