"""A classical fragility curve from counts of failures or from capacities, or the reason that there is none."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchseis.analysis._probit._binomial import Array, maximise, maximise_intervals, separated
from torchseis.analysis._probit._fit import ProbitFit
from torchseis.data import Capacities, listed_capacities
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.tables import listed

Rows = NDArray[np.intp]
_MOST_IMS = 20
_FEW = 5


def fit_counts(
    values: Array, ims: list[str], label: str, failures: Array, trials: Array, groups: Rows | None
) -> ProbitFit:
    """From the IMs (rows, IMs), the counts (rows,), and each row's record if some share one."""
    if not 0 < len(ims) <= _MOST_IMS:
        raise InputError(f"{len(ims)} IMs are named. Name from 1 to {_MOST_IMS}, or fit the emulator auto.")
    failed, total = int(failures.sum()), int(trials.sum())
    if failed in (0, total):
        change = "higher IMs, or lower the limit" if failed == 0 else "lower IMs, or raise the limit"
        listing = " If each row is a record's collapse intensity, give --layout capacities alone." * (failed > 0)
        raise InputError(
            f"{label!r}: {failed} of {total} runs failed, and a fit needs both outcomes. Add runs at {change}.{listing}"
        )
    logs = np.log(values)
    centre = logs.mean(0)
    spread = logs.std(0).clip(1e-6)
    design = np.insert((logs - centre) / spread, 0, 1, axis=1)
    if np.linalg.matrix_rank(design, rtol=1e-6) <= len(ims):
        fault = f"One of {listed(ims)} is constant, or a power law of the others"
        fault = fault if len(ims) > 1 else f"The IM {listed(ims)} is constant"
        raise InputError(f"{fault}. Name IMs that vary over the runs, each in its own way.")
    scaled, ida = _capacities(values, failures, groups)
    rows = slice(None) if ida is None else np.setdiff1d([ida.stood, ida.failed], [-1])
    if separated(design[rows], failures[rows], trials[rows]):
        sides = values[rows][failures[rows] > 0], values[rows][(failures < trials)[rows]]
        raise InputError(_separation(label, ims, *sides))
    if ida is None:
        beta, information, gradients = maximise(design, failures, trials)
    else:
        beta, information, gradients = maximise_intervals(design, ida.stood, ida.failed, 1 + scaled)
        warn(
            f"{label!r}: the table is taken as {len(ida.failed)} records, each scaled in {ims[scaled]!r} until it "
            "fails, and the fit is to their first failures. If that is wrong, give --group none."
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
        warn(message)
    if not values[:, 0].min() <= fit.median <= values[:, 0].max():
        message = f"{label!r}: the median, {fit.median:.4g}, lies beyond the range of {ims[0]!r} in the table."
        warn(message, ExtrapolationWarning)
    return fit


def _capacities(values: Array, failures: Array, groups: Rows | None) -> tuple[int, Capacities | None]:
    """The position of the IM in which single runs are an IDA, and their capacities; or None for those."""
    for index, levels in enumerate(values.T):
        if groups is not None and (found := Capacities.find(levels, failures > 0, groups)):
            return index, found
    return 0, None


def _separation(label: str, ims: list[str], failed: Array, survived: Array) -> str:
    how = f"a plane in the logarithms of {listed(ims)} divides failures from survivals"
    remedy = "Add runs, use fewer IMs"
    if len(ims) == 1 and survived.max() <= failed.min():
        how = f"no run failed below {ims[0]!r} = {failed.min():g}, and none survived above {survived.max():g}"
        remedy = "Add runs about there"
    elif len(ims) == 1:
        how = f"no run failed above {ims[0]!r} = {failed.max():g}, and none survived below {survived.min():g}"
        remedy = "Check that the column marks or counts failures, not survivals"
    return (
        f"{label!r}: the data are separated: {how}. The likelihood then has no maximum, and the dispersion goes to 0. "
        f"{remedy}, or fit an emulator, which uses the values of the EDP."
    )


def _group_sums(groups: Rows, gradients: Array) -> Array:
    if (count := groups.max() + 1) <= gradients.shape[1]:
        raise InputError(f"The group column has {count} groups, too few for standard errors. Give --group none.")
    return pd.DataFrame(gradients).groupby(groups).sum().to_numpy()


def fit_capacities(frame: pd.DataFrame, name: str) -> ProbitFit:
    """The lognormal distribution of a list of capacities, by maximum likelihood."""
    found = listed_capacities(frame, name)
    trials = np.isin(np.arange(len(found.levels)), np.maximum(found.stood, found.failed)).astype(float)
    failures = np.isin(np.arange(len(found.levels)), found.failed).astype(float)
    logs = np.log(found.levels)
    design = np.column_stack([np.ones(len(logs)), (logs - logs.mean()) / logs.std()])
    beta, information, _ = maximise_intervals(design, found.stood, found.failed, 1)
    back = np.array([[1, -logs.mean() / logs.std()], [0, 1 / logs.std()]])
    if failures.sum() < _FEW:
        message = f"{name!r}: {failures.sum():g} capacities are too few to trust the fit or its errors."
        warn(message)
    covariance = back @ np.linalg.inv(information) @ back.T
    return ProbitFit(name, (name,), back @ beta, covariance, found.levels[:, None], failures, trials, found)
