"""The classical fragility fits, which use only whether each run failed, and give a curve but no demands."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from torchseis._files import PathLike
from torchseis.analysis._binomial import Array, maximise, maximise_intervals, separated
from torchseis.analysis._probit_fit import ProbitFit, intensities
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning
from torchseis.tables._capacities import Capacities, Rows, group_codes
from torchseis.tables._columns import (
    as_table,
    collapse_flags,
    find_column,
    find_columns,
    listed,
    numeric_columns,
    where,
)

__all__ = ["ProbitFit", "fit_probit", "fit_stripes"]

_MOST_IMS, _FEW = 20, 5


def fit_probit(
    table: pd.DataFrame | PathLike,
    im: str | Sequence[str],
    *,
    edp: str | None = None,
    threshold: float | None = None,
    collapse: str | None = None,
    group: str | None = None,
) -> ProbitFit:
    """Probit regression, one run a row (Zhu et al. 2022, equation 6). A run fails if flagged, or if EDP > threshold.

    If the table scales each record up until it fails (an IDA), the fit is to the interval that holds each record's
    capacity, with a warning that says so.

    Args:
        table: A path or a DataFrame.
        im: One IM column or several. Their values are positive.
        edp: An EDP column, which may be blank in a flagged run.
        threshold: Its limit.
        collapse: A 0/1 column that flags collapse, or any other failure.
        group: A column, such as the record of an IDA, whose equal rows are not independent.
    """
    frame = as_table(table)
    if (edp is None) != (threshold is None) or (edp is None and collapse is None):
        raise InputError("Say which runs failed: name a 0/1 column as collapse, or give an edp and its threshold.")
    label = "" if collapse is None else find_column(frame, collapse)
    failed = collapse_flags(frame, label) if label else np.zeros(len(frame), bool)
    if edp is not None:
        if not isinstance(threshold, Real) or not np.isfinite(threshold):
            raise InputError(f"The threshold is {threshold!r}, but must be one finite number.")
        remedy = "If the run collapsed, flag it in a 0/1 column and name that with --collapse."
        failed = failed | (numeric_columns(frame, [edp], rows=~failed, remedy=remedy)[:, 0] > threshold)
        label = f"{find_column(frame, edp)} > {threshold:g}"
    groups = None if group is None else group_codes(frame, group)
    return _fit(frame, im, label, failed.astype(float), np.ones(len(frame)), groups)


def fit_stripes(
    table: pd.DataFrame | PathLike, im: str | Sequence[str], failures: str, records: str | int
) -> ProbitFit:
    """The lognormal curve that maximises the binomial likelihood of the counts of a multiple-stripe analysis.

    Args:
        table: A path or a DataFrame, with one stripe a row.
        im: The IM column, or several.
        failures: The column with the number of records that failed.
        records: The column with the number that were run, or that number if it is the same at every stripe.
    """
    frame = as_table(table)
    label = find_column(frame, failures)
    failed = _counts(frame, label)
    if isinstance(records, str):
        trials = _counts(frame, records)
    elif isinstance(records, Real) and 1 <= float(records) <= 1e12 and float(records).is_integer():
        trials = np.full(len(frame), float(records))
    else:
        raise InputError(f"records is {records!r}, but must be a column's name or a whole number from 1 to 1e12.")
    for row in np.flatnonzero(failed > trials)[:1]:
        raise InputError(
            f"{where(frame, row)}: {label!r} has {failed[row]:g} failures out of {trials[row]:g} records. "
            "Correct the count, or the number of records."
        )
    return _fit(frame, im, label, failed, trials, None)


def _fit(
    frame: pd.DataFrame, im: str | Sequence[str], label: str, failures: Array, trials: Array, groups: Rows | None
) -> ProbitFit:
    ims, run = find_columns(frame, im), trials > 0
    if not 0 < len(ims) <= _MOST_IMS:
        raise InputError(f"{len(ims)} IMs are named. Name from 1 to {_MOST_IMS}, or fit the emulator auto.")
    values, failures, trials = intensities(frame, ims)[run], failures[run], trials[run]
    failed, total = int(failures.sum()), int(trials.sum())
    if failed in (0, total):
        change = "higher IMs, or lower the limit" if failed == 0 else "lower IMs, or raise the limit"
        raise InputError(
            f"{label!r}: {failed} of {total} runs failed, and a fit needs both outcomes. Add runs at {change}."
        )
    logs = np.log(values)
    centre, spread = logs.mean(0), logs.std(0).clip(1e-6)
    design = np.insert((logs - centre) / spread, 0, 1, axis=1)
    if np.linalg.matrix_rank(design, rtol=1e-6) <= len(ims):
        fault = f"One of {listed(ims)} is constant, or a power law of the others"
        fault = fault if len(ims) > 1 else f"The IM {listed(ims)} is constant"
        raise InputError(f"{fault}. Name IMs that vary over the runs, each in its own way.")
    scaled, ida = _capacities(values, failures, trials, groups)
    rows = slice(None) if ida is None else np.setdiff1d([ida.stood, ida.failed], [-1])
    if separated(design[rows], failures[rows], trials[rows]):
        sides = values[rows][failures[rows] > 0], values[rows][(failures < trials)[rows]]
        raise InputError(_separation(label, ims, *sides))
    if ida is None:
        beta, information, gradients = maximise(design, failures, trials)
    else:
        beta, information, gradients = maximise_intervals(design, ida.stood, ida.failed, 1 + scaled)
        warnings.warn(
            f"{label!r}: the table is taken as {len(ida.failed)} records, each scaled in {ims[scaled]!r} until it "
            "fails, and the fit is to their first failures. If that is wrong, give --group a column of row numbers.",
            TorchseisWarning,
            stacklevel=3,
        )
    if len(ims) == 1 and beta[1] <= 1e-9:
        raise InputError(
            f"{label!r}: failures do not become more likely as {ims[0]!r} rises, so there is no fragility curve. "
            "Check the IM, and that the column marks or counts failures, not survivals."
        )
    covariance = np.linalg.inv(information)
    if groups is not None and ida is None:
        sums = _group_sums(groups, gradients)
        covariance = covariance @ sums.T @ sums @ covariance * len(sums) / (len(sums) - 1)
    back = np.diag(np.append(1, 1 / spread))
    back[0, 1:] = -centre / spread
    fit = ProbitFit(label, tuple(ims), back @ beta, back @ covariance @ back.T, values, failures, trials, ida)
    if min(failed, total - failed) < _FEW * len(ims):
        message = f"{label!r}: {failed} of {total} runs failed, too few of one outcome to trust the fit or its errors."
        warnings.warn(message, TorchseisWarning, stacklevel=3)
    if not values[:, 0].min() <= fit.median <= values[:, 0].max():
        message = f"{label!r}: the median, {fit.median:.4g}, lies beyond the range of {ims[0]!r} in the table."
        warnings.warn(message, ExtrapolationWarning, stacklevel=3)
    return fit


def _capacities(values: Array, failures: Array, trials: Array, groups: Rows | None) -> tuple[int, Capacities | None]:
    """The position of the IM in which single runs are an IDA, and their capacities; or None for those."""
    for index, levels in enumerate(values.T if (trials == 1).all() else ()):
        if found := Capacities.find(levels, failures > 0, groups):
            return index, found
    return 0, None


def _separation(label: str, ims: list[str], failed: Array, stood: Array) -> str:
    how, remedy = (
        f"a plane in the logarithms of {listed(ims)} divides failures from survivals",
        "Add runs, use fewer IMs",
    )
    if len(ims) == 1 and stood.max() <= failed.min():
        how = f"no run failed below {ims[0]!r} = {failed.min():g}, and none survived above {stood.max():g}"
        remedy = "Add runs about there"
    elif len(ims) == 1:
        how = f"no run failed above {ims[0]!r} = {failed.max():g}, and none survived below {stood.min():g}"
        remedy = "Check that the column marks or counts failures, not survivals"
    return (
        f"{label!r}: the data are separated: {how}. The likelihood then has no maximum, and the dispersion goes to 0. "
        f"{remedy}, or fit an emulator, which uses the values of the EDP."
    )


def _counts(frame: pd.DataFrame, name: str) -> Array:
    counts = numeric_columns(frame, [name])[:, 0]
    for row in np.flatnonzero((counts < 0) | (counts > 1e12) | (counts != counts.round()))[:1]:
        raise InputError(
            f"{where(frame, row)}: {name!r} is {counts[row]:g}. Give a whole number of records, not a fraction of them."
        )
    return counts


def _group_sums(groups: Rows, gradients: Array) -> Array:
    if (count := groups.max() + 1) <= gradients.shape[1]:
        raise InputError(f"The group column has {count} groups, too few for standard errors. Leave it out.")
    return pd.DataFrame(gradients).groupby(groups).sum().to_numpy()
