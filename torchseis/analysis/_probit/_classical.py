"""The classical fragility fits, which use only whether each run failed, and give a curve but no demands."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from torchseis._files import PathLike
from torchseis.analysis._failed import warn_of_range
from torchseis.analysis._probit._binomial import Array
from torchseis.analysis._probit._fit import ProbitFit, intensities
from torchseis.analysis._probit._likelihood import fit_capacities, fit_counts
from torchseis.data import (
    Arranged,
    CheckedRuns,
    TableOptions,
    arranged,
    check_runs,
    shrinking_stripes,
)
from torchseis.errors import InputError, TorchseisWarning, warn
from torchseis.tables import find_column, find_columns, listed, numbers_in, numeric_columns, where

__all__ = ["ProbitFit", "fit_probit", "fit_stripes"]


def fit_probit(
    table: pd.DataFrame | PathLike,
    im: str | Sequence[str],
    *,
    edp: str | None = None,
    threshold: float | None = None,
    collapse: str | None = None,
    group: str | None = None,
    **options: Unpack[TableOptions],
) -> ProbitFit:
    """Fit a lognormal fragility curve to which runs reached a limit state, by maximum likelihood.

    This is probit regression (Zhu et al. 2022, equation 6), and needs no emulator. A run reaches the limit state if it
    is flagged in `collapse`, or if its EDP exceeds the threshold. If the table scales each record up until that happens
    (an incremental dynamic analysis), the fit is to the interval that holds each record's capacity, and a warning says
    so. With `layout="capacities"`, the column `im` lists those capacities themselves.

    Args:
        table: A path or a DataFrame, with one analysis a row.
        im: The column of the intensity measure, or several. Their values must be above zero.
        edp: An EDP column, which may be blank in a flagged run. Leave it out for the curve of collapse.
        threshold: The EDP's limit, in its unit. Give it together with `edp`.
        collapse: A 0/1 column that flags collapse, or any other failure.
        group: The column that names each run's record. By default it is found, and "none" treats all runs as
            independent.
        **options: The table's layout, and how to count runs that failed. See `torchseis.data.TableOptions`.

    Returns:
        A `ProbitFit`, with the curve's `median` and `dispersion`.

    Raises:
        InputError: If all the runs have the same outcome, or one level of the IM separates the two outcomes.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from torchseis.analysis import fit_probit
        >>> sa = np.geomspace(0.2, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> curve = fit_probit(runs, "sa", edp="drift", threshold=0.02)
        >>> print(f"median {curve.median:.1f}, dispersion {curve.dispersion:.1f}")
        median 1.0, dispersion 0.3
    """
    kept = arranged(table, im, edp, **options)
    if kept.options["layout"] == "capacities":
        names = find_columns(kept.frame, kept.inputs)
        if len(names) != 1 or (edp, threshold, collapse, group) != (None,) * 4:
            raise InputError("A list of capacities takes one column as im, and no edp, threshold, collapse or group.")
        return fit_capacities(kept.frame, names[0])
    if (edp is None) != (threshold is None) or (edp is None and not (collapse or options.get("survived"))):
        raise InputError(
            "Say which runs failed: name a 0/1 column as collapse, or give an edp and its threshold. For a list of "
            "collapse intensities, give layout='capacities'."
        )
    if len(edps := find_columns(kept.frame, kept.outputs)) > 1:
        raise InputError(f"edp matches {listed(edps)}. Name one, or take the largest of them with `largest`.")
    return fit_runs(probit_runs(kept, edps, collapse, group), threshold)


def probit_runs(table: Arranged, edps: list[str], collapse: str | None, group: str | None) -> CheckedRuns:
    """The checked runs, for one EDP or none."""
    runs = check_runs(replace(table, outputs=edps), collapse=collapse, group=group, linear=None)
    for name in runs.categories:
        raise InputError(
            f"The IM {name!r} holds labels. Fit each on its own, as with where='{name}={runs.categories[name][0]}'; "
            "`torchseis probit` gives a curve for each."
        )
    if edps and len(runs) and runs.standing.all() and (caution := shrinking_stripes(runs.levels, runs.im)):
        warn(caution)
    return runs


def fit_runs(runs: CheckedRuns, threshold: float | None, among: str = "") -> ProbitFit:
    """The curve of a threshold, or else of collapse; with the range that failed runs leave, if that was not chosen."""
    if runs.outputs and (not isinstance(threshold, Real) or not np.isfinite(threshold)):
        raise InputError(f"The threshold is {threshold!r}, but must be one finite number.")
    label = f"{runs.outputs[0]} > {threshold:g}" if runs.outputs else str(runs.collapse)
    label += f", {among}" * bool(among)
    if runs.outputs and (runs.y[runs.standing] < 0).all() and runs.standing.any() and threshold > 0:  # type: ignore[operator]
        raise InputError(
            f"{label!r}: every {runs.outputs[0]!r} is below zero. If they are peaks with their sign, give --absolute. "
            "If they are logarithms, undo that with --logarithms."
        )

    def fit(treatment: str) -> ProbitFit:
        treated = runs.in_order().treated(treatment) if treatment == "censored" else runs.treated(treatment)
        failures = treated.collapsed | (treated.y > (threshold or 0)).any(-1)
        groups = np.unique(treated.record, return_inverse=True)[1]
        _require_positive(treated)
        shared = groups if treated.records < len(treated) or runs.group else None
        return fit_counts(treated.x, treated.inputs, label, failures.astype(float), np.ones(len(treated)), shared)

    found = fit(runs.treatment)
    if runs.chosen or not runs.failed.any():
        return found
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchseisWarning)
            other = fit("missing" if runs.treatment == "collapse" else "collapse").median
    except InputError:
        other = np.nan
    medians = np.array([other, found.median] if runs.treatment == "collapse" else [found.median, other])
    warn_of_range(f"median {found.ims[0]}", [([label], medians[:, None])])
    return replace(found, failed_range=medians)


def _require_positive(runs: CheckedRuns) -> None:
    if (runs.x <= 0).any():
        intensities(runs.frame, runs.inputs)  # Its refusal names the cell.


def fit_stripes(
    table: pd.DataFrame | PathLike,
    im: str | Sequence[str],
    failures: str,
    records: str | int,
    **options: Unpack[TableOptions],
) -> ProbitFit:
    """Fit a lognormal fragility curve to the counts of a multiple-stripe analysis, by maximum likelihood.

    Args:
        table: A path or a DataFrame, with one stripe a row.
        im: The column of the intensity measure, or several.
        failures: The column with the number of records that reached the limit state.
        records: The column with the number that were run, or that number if it is the same at every stripe.
        **options: How the table is laid out, and which rows to use. See `torchseis.data.TableOptions`.

    Returns:
        A `ProbitFit`, with the curve's `median` and `dispersion`.

    Example:
        >>> import pandas as pd
        >>> from torchseis.analysis import fit_stripes
        >>> stripes = pd.DataFrame({"sa": [0.5, 1, 2], "collapses": [2, 20, 38]})
        >>> curve = fit_stripes(stripes, "sa", "collapses", records=40)
        >>> print(f"median {curve.median:.2f}, dispersion {curve.dispersion:.2f}")
        median 1.00, dispersion 0.42
    """
    frame = stripes_table(table, im, options)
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
    ims = find_columns(frame, im)
    run = (trials > 0) & (
        (numbers_in(frame, ims) != 0).any(-1) | (failed > 0)
    )  # A curve may be listed from its origin.
    return fit_counts(intensities(frame[run], ims), ims, label, failed[run], trials[run], None)


def stripes_table(table: pd.DataFrame | PathLike, im: str | Sequence[str], options: TableOptions) -> pd.DataFrame:
    """The table with one stripe a row."""
    for name in ("layout", "categorical", "survived", "converged", "failed", "stripe_runs", "zero_below"):
        if options.get(name) is not None:
            raise InputError(f"--{name} applies only with one run a row, not with counts of failures. Leave it out.")
    return arranged(table, im, None, **options).frame


def _counts(frame: pd.DataFrame, name: str) -> Array:
    counts = numeric_columns(frame, [name])[:, 0]
    for row in np.flatnonzero((counts < 0) | (counts > 1e12) | (counts != counts.round()))[:1]:
        raise InputError(
            f"{where(frame, row)}: {name!r} is {counts[row]:g}. Give a whole number of records, not a fraction of them."
        )
    return counts
