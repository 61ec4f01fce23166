"""Which inputs of a table matter, by the Hilbert-Schmidt independence criterion (HSIC)."""

from collections.abc import Iterable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincc, ndtr

from torchseis._files import PathLike
from torchseis.analysis._probit._binomial import Array
from torchseis.data import CheckedRuns, TableOptions, arranged, check_runs
from torchseis.errors import InputError, warn
from torchseis.tables import find_columns, listed

LEAST_ROWS = 20
_FEATURES = 8
_MAX_VALUES = 20_000_000
_MAX_WORK = 200_000_000


def screen(
    table: pd.DataFrame | PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    collapse: str | None = None,
    *,
    group: str | None = None,
    **options: Unpack[TableOptions],
) -> pd.DataFrame:
    """Find which inputs of a table matter, by testing each for independence of each EDP. No emulator is fitted.

    The test uses the Hilbert-Schmidt independence criterion, HSIC = tr(KHLH)/n² (Gauchy et al. 2023, section 4.2). H
    subtracts the mean. K and L are Gaussian kernels on the ranks of the two columns, with the ranks' standard deviation
    as their bandwidth. So neither units nor logarithms change the result.

    Args:
        table: A path or a DataFrame, with one analysis a row and at least 20 rows.
        inputs: The input columns. `*` and `?` are wildcards. A column of text is a category.
        outputs: The EDP columns.
        collapse: A 0/1 column that flags collapses. They rank above every other run.
        group: The column that names each run's record. By default it is found, and "none" treats all runs as
            independent. Without records, rows that repeat all the inputs are a group, if that leaves 20 groups or more.
        **options: The table's layout, and how to count runs that failed. See `torchseis.data.TableOptions`.

    Returns:
        A DataFrame with a row for each `edp` and `input`. `hsic` is HSIC(x, y)/√(HSIC(x, x) HSIC(y, y)), from 0 to 1. A
        small `p_value` means that the input matters. It is not corrected for the number of tests. If runs failed and
        you did not choose how they count, there are also `p_value_failed_missing` and `p_value_failed_collapse`.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from torchseis.analysis import screen
        >>> rng = np.random.default_rng(0)
        >>> runs = pd.DataFrame({"sa": rng.lognormal(0, 0.6, 100), "damping": rng.uniform(0.02, 0.05, 100)})
        >>> runs["drift"] = 0.02 * runs["sa"] * rng.lognormal(0, 0.3, 100)
        >>> screen(runs, ["sa", "damping"], ["drift"]).query("p_value < 0.01")["input"].tolist()
        ['sa']
    """
    kept = arranged(table, inputs, outputs, **options)
    frame = kept.frame
    inputs, outputs = find_columns(frame, kept.inputs), find_columns(frame, kept.outputs)
    if not inputs or not outputs:
        raise InputError("Name at least one input with --inputs, and one EDP with --outputs.")
    if len(frame) * (len(inputs) + len(outputs)) > _MAX_VALUES or len(frame) * len(inputs) * len(outputs) > _MAX_WORK:
        raise InputError(
            f"{len(frame):,} rows, {len(inputs)} inputs and {len(outputs)} EDPs are too many: the limits are "
            f"{_MAX_VALUES:,} cells, and {_MAX_WORK:,} for the product of the three. Screen fewer columns at a time."
        )
    runs = check_runs(kept, collapse=collapse, group=group, linear=None).in_order()
    named = group is not None and runs.group is not None
    index, p_value = _tested(runs.treated(), inputs, named)
    columns = {"edp": np.repeat(outputs, len(inputs)), "input": np.tile(inputs, len(outputs))}
    columns |= {"hsic": index, "p_value": p_value}
    if runs.failed.any() and not runs.chosen:
        for treatment in ("missing", "collapse"):
            columns[f"p_value_failed_{treatment}"] = _tested(runs.treated(treatment), inputs, named)[1]
    return pd.DataFrame(columns)


def _tested(runs: CheckedRuns, inputs: list[str], named: bool) -> tuple[Array, Array]:
    """The index and the p-value of each EDP and input, flat."""
    groups = _groups(runs, named)
    if flat := [name for name, column in zip(runs.outputs, runs.y.T, strict=True) if (column == column[0]).all()]:
        raise InputError(f"The EDP {listed(flat)} has one value in every run. Leave it out of the outputs.")
    widths = [len(runs.categories[name]) - 1 if name in runs.categories else 1 for name in inputs]
    parts = zip(inputs, np.split(runs.x, np.cumsum(widths)[:-1], axis=1), strict=True)
    features = (_label_features(part) if name in runs.categories else _features(part[:, 0]) for name, part in parts)
    index, p_value = _hsic(features, runs.y, groups)
    return index.T.ravel(), p_value.T.ravel()


def hsic(x: Array, y: Array, groups: NDArray[np.intp] | None = None) -> tuple[Array, Array]:
    """The normalised HSIC of each column of `x` with each of `y`, and its p-value: (x columns, y columns) each.

    With kernel features φ and ψ, the statistic is Q = |Σ φⱼ ⊗ ψⱼ|². Under independence its distribution tends to that
    of Σ λₖ μₗ χ²₁ / (n − 1), where λ and μ are the eigenvalues of the centred kernel matrices. With `groups`, it is the
    distribution under random signs on each group's part of the sum. Either is approximated by the shifted gamma
    distribution with the same first three cumulants.
    """
    return _hsic(map(_features, x.T), y, groups)


def _hsic(features: Iterable[tuple[Array, Array]], y: Array, groups: NDArray[np.intp] | None) -> tuple[Array, Array]:
    right, right_values = map(np.stack, zip(*map(_features, y.T), strict=True))
    rows = []
    for left, values in features:
        statistic = np.square(left.T @ right).sum((1, 2))
        powers = [(values**k).sum() * (right_values**k).sum(-1) for k in (1, 2, 3)]
        cumulants = [factor * powers[k] / (len(y) - 1) ** (k + 1) for k, factor in enumerate((1, 2, 8))]
        if groups is not None:
            cumulants = list(np.array([_signed_cumulants(left, other, groups) for other in right]).T)
        rows.append((statistic / np.sqrt(powers[1]).clip(1e-300), _tail(statistic, *cumulants)))
    index, p_value = map(np.stack, zip(*rows, strict=True))
    return index, p_value


def _features(column: Array) -> tuple[Array, Array]:
    """Centred features (rows, 8) whose products are the kernel, to about 10⁻⁴, and the eigenvalues that they give."""
    ranks = pd.Series(column).rank().to_numpy()
    if ranks.min() == ranks.max():
        return np.zeros((len(ranks), _FEATURES)), np.zeros(_FEATURES)
    ranks = (ranks - ranks.mean()) / ranks.std()
    # Ties leave gaps among the ranks, so the Nyström nodes are the ends of the range and quantiles within it.
    distinct = np.unique(ranks)
    nodes = np.quantile(distinct, np.linspace(0, 1, 24), method="nearest")
    values, vectors = np.linalg.eigh(np.exp(-np.square(nodes[:, None] - nodes) / 2))
    whitening = vectors * (values > 1e-9) / np.sqrt(values.clip(1e-9))
    features = np.exp(-np.square(ranks[:, None] - nodes) / 2) @ whitening
    features -= features.mean(0)
    values, vectors = np.linalg.eigh(features.T @ features)
    return features @ vectors[:, -_FEATURES:], values[-_FEATURES:].clip(0)


def _label_features(indicators: Array) -> tuple[Array, Array]:
    """As `_features` for a category, whose kernel is 1 for equal labels and 0 otherwise."""
    features = np.column_stack([indicators, 1 - indicators.sum(-1)])
    features -= features.mean(0)
    return features, np.linalg.eigvalsh(features.T @ features).clip(0)


def _signed_cumulants(left: Array, right: Array, groups: NDArray[np.intp]) -> tuple[float, float, float]:
    """Of εᵀGε, for random signs ε and the Gram matrix G of the groups' sums."""
    sums = np.column_stack([np.bincount(groups, a * b) for a in left.T for b in right.T])
    own = np.square(sums).sum(-1)
    moments = sums.T @ sums
    squares = ((sums @ moments) * sums).sum(-1)
    third = ((moments @ moments) * moments).sum() - 3 * own @ squares + 2 * (own**3).sum()
    return own.sum(), 2 * (squares.sum() - own @ own), 8 * third


def _tail(value: Array, mean: Array, variance: Array, third: Array) -> Array:
    spread = np.sqrt(variance.clip(1e-100))
    score = (value - mean) / spread
    skew = third / spread**3
    shape = 4 / skew.clip(1e-3) ** 2
    tail = np.where(skew > 1e-3, gammaincc(shape, (shape + score * np.sqrt(shape)).clip(0)), ndtr(-score))
    return np.where(variance > 1e-12 * mean**2, tail, 1.0)


def _groups(runs: CheckedRuns, named: bool) -> NDArray[np.intp] | None:
    """Each row's group, or None if each is its own. `named`: the user said which rows are one record."""
    codes = np.unique(runs.record, return_inverse=True)[1]
    if runs.records == len(runs) and not named:
        repeats = np.unique(runs.x, axis=0, return_inverse=True)[1].ravel()
        codes = repeats if len(runs) and repeats.max() + 1 >= LEAST_ROWS else codes
    if (count := len(np.unique(codes))) < LEAST_ROWS:
        what = f"distinct values of {runs.group!r}" if named else "rows" if count == len(runs) else "records"
        fault = f"The table has {count} {what}, and the p-values need {LEAST_ROWS} or more. Add runs."
        if named or len(runs) < LEAST_ROWS:
            raise InputError(fault)
        warn(f"{fault} As they are, the p-values are rough.")
    return None if count == len(codes) else codes
