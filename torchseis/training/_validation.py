"""Cross-validation beside cloud analysis, and scoring on other data."""

import warnings
from itertools import compress
from typing import Any

import torch
from torch import Tensor

from torchseis.analysis import Outcomes, collapse_scores, reference_scores
from torchseis.emulators import CensoredCollapse, CollapseModel, Emulator, Runs, Survival, create, run_stages
from torchseis.errors import InputError, TorchseisWarning, warn
from torchseis.schema import ENCODED_ZERO

_LEAST_REPLICATIONS = 10
_MOST_DISTANCES = 1 << 22


def cross_validate(emulator: Emulator, folds: Tensor, closed_form: bool = True) -> dict[str, Any] | None:
    """Held-out "metrics" and "outcomes" of the emulator ("model") and of cloud analysis on the same runs.

    With `closed_form`, an emulator that can leaves out one run or group at a time, with its hyperparameters fixed.
    Otherwise it is refitted without each of `folds` (runs,). None, with a warning, if the folds are too small.
    """
    runs = emulator.runs
    outcomes = {"model": left_out(emulator) if closed_form else None}
    unit = f"one {runs.schema.group or 'record'}" if runs.grouped else "one run"
    method = (
        (emulator.loo_method or f"leaving out {unit} at a time")
        if outcomes["model"]
        else f"{len(folds.unique())} folds"
    )
    cloud = _cloud(runs)
    if cloud is not None:
        alike = outcomes["model"] and not emulator.loo_method
        outcomes["cloud"] = left_out(cloud) if alike else _try_folds(cloud, folds[runs.fitted], True)
    outcomes["model"] = outcomes["model"] or _try_folds(emulator, folds)
    if outcomes["model"] is None:
        return None
    found = {name: value for name, value in outcomes.items() if value}
    weights = population_weights(runs)
    metrics: dict[str, Any] = {"emulator": emulator.name, "method": method, "runs": len(runs)}
    metrics |= {"collapsed": int(runs.collapsed.sum()), "weighted": weights is not None}
    metrics |= {name: value.summary(runs.schema.output_names, weights) for name, value in found.items()}
    if runs.collapsed.any():
        score = emulator.loo_collapse()
        metrics["collapse"] = _collapse(emulator, folds) if score is None else collapse_scores(score, runs.collapsed)
    kept = ("mean", "scatter", "rank")
    fields = {name: {field: getattr(value, field).cpu() for field in kept} for name, value in found.items()}
    return {"metrics": metrics, "outcomes": fields}


def fold_outcomes(emulator: Emulator, folds: Tensor) -> Outcomes:
    """How each run without collapse compares with the emulator refitted without its fold."""
    runs = emulator.runs
    parts = []
    rows = []
    for fold in folds[runs.fitted].unique():
        held = ((folds == fold) & runs.fitted).nonzero()[:, 0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchseisWarning)  # The fit to all the runs has given them.
            refitted = emulator.refit(folds != fold)
        parts.append(Outcomes.of(refitted(runs.points[held]), runs.outputs[held]))
        rows.append(held)
    return Outcomes.gather(parts, rows)


def population_weights(runs: Runs) -> Tensor | None:
    """(fitted runs,): the share of the stated population that lies nearest each, if there is one."""
    if runs.population is None:
        return None
    everywhere = runs.schema.encode(runs.inputs)
    points, index, repeats = everywhere.unique(dim=0, return_inverse=True, return_counts=True)
    parts = runs.schema.encode(runs.population).split(1 + _MOST_DISTANCES // len(points))
    nearest = [torch.cdist(part, points).argmin(-1) for part in parts]
    counts = (torch.cat(nearest).bincount(minlength=len(points)).to(points) / repeats)[index][runs.fitted]
    return counts / counts.sum() if counts.any() else None


def score_on(emulator: Emulator, points: Tensor, values: Tensor, cloud: bool = True) -> dict[str, Any]:
    """Metrics on runs that the emulator has not seen, beside cloud analysis trained on the emulator's own runs.

    `values` is (points, EDPs), or (points, runs, EDPs) of replications, with +inf or NaN for a collapse. Where
    points were run 10 times or more, the scores include distances between distributions.
    """
    if values.ndim == 3:
        points = points.repeat_interleave(values.shape[1], 0)
        values = values.flatten(0, 1)
    limits = values.new_tensor([column.limit for column in emulator.schema.outputs])
    no_collapse = (values < limits).all(-1)
    names = emulator.schema.output_names
    logged = torch.tensor(
        [column.log and column.zero is None for column in emulator.schema.outputs], device=values.device
    )
    if no_collapse.sum() < 2 or (values[no_collapse][:, logged] <= 0).any():
        raise InputError("Scoring needs two or more runs that did not collapse, with EDPs above zero.")
    demand = emulator.predict(points.unique(dim=0))
    metrics: dict[str, Any] = {"emulator": emulator.name, "method": "on the test table", "runs": len(points)}
    metrics |= {"collapsed": int((~no_collapse).sum()), "weighted": False}
    if demand.collapse_probit is not None:
        index = points.unique(dim=0, return_inverse=True)[1]
        metrics["collapse"] = collapse_scores(demand.collapse_probit.score[index], ~no_collapse)
    points = points[no_collapse]
    values = values[no_collapse]
    distinct, replications = _replicated(points, values, demand.codec.encode(values) != ENCODED_ZERO)
    for name, model in (("model", emulator), ("cloud", _cloud(emulator.runs) if cloud else None)):
        if model is None:
            continue
        rows = list(torch.arange(len(points)).split(20_000))
        metrics[name] = Outcomes.gather([Outcomes.of(model(points[r]), values[r]) for r in rows], rows).summary(names)
        for score, each in reference_scores(model(distinct), replications).items() if len(distinct) > 2 else ():
            metrics[name]["mean"][score] = float(each.mean())
            for edp, value in zip(names, each.tolist(), strict=True):
                metrics[name]["edps"][edp][score] = value
    return metrics


def _replicated(points: Tensor, values: Tensor, above_zero: Tensor) -> tuple[Tensor, Tensor]:
    """The well-replicated points, and their runs as (points, runs, EDPs) padded with NaN."""
    distinct, index, counts = points.unique(dim=0, return_inverse=True, return_counts=True)
    usable = index.new_zeros(len(distinct), values.shape[1]).index_add(0, index, above_zero.long())
    enough = usable.amin(-1) >= _LEAST_REPLICATIONS
    parts = list(compress(values[index.argsort()].split(counts.tolist()), enough.tolist()))
    return distinct[enough], torch.nn.utils.rnn.pad_sequence(parts or [values[:0]], True, torch.nan)


def _cloud(runs: Runs) -> Emulator | None:
    """Cloud analysis with one residual correlation, unless there are too few runs for it."""
    try:
        return create("cloud").prepare(runs.without_collapse(), dependence="constant").train_stages()
    except InputError:
        return None


def left_out(emulator: Emulator) -> Outcomes | None:
    runs = emulator.runs
    prediction = emulator.loo_demand()
    return None if prediction is None else Outcomes.of(prediction, runs.outputs[runs.fitted])


def _try_folds(emulator: Emulator, folds: Tensor, quiet: bool = False) -> Outcomes | None:
    try:
        return fold_outcomes(emulator, folds)
    except InputError as error:
        if not quiet:
            warn(f"The emulator was not validated. Within a fold: {error}")
        return None


def _collapse(emulator: Emulator, folds: Tensor) -> dict[str, float]:
    outcomes = Survival.of(emulator.runs)
    folds = folds[outcomes.rows]
    score = torch.empty_like(outcomes.z[:, 0])
    for fold in folds.unique():
        model = CollapseModel(outcomes.subset(folds != fold)).to(score.device)
        run_stages(model.stages())
        score[folds == fold] = model(outcomes.z[folds == fold]).score
    if isinstance(emulator.collapse, CensoredCollapse):
        score = emulator.collapse.held_out(score)
    return collapse_scores(score, outcomes.collapsed)
