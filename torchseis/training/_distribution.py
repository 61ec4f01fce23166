"""The distribution of a campaign's inputs, which is taken from the files beside its table unless the user gives one."""

from dataclasses import replace
from typing import Any

import numpy as np

from torchseis.data import POPULATION, STRATIFIED, CheckedRuns
from torchseis.emulators import Runs
from torchseis.errors import InputError, warn
from torchseis.priors import Priors
from torchseis.training._table import StatedPriors, with_population


def with_distribution(runs: Runs, checked: CheckedRuns, priors: StatedPriors, population: Any) -> Runs:
    """As `with_population`; if neither is given, with those of the campaign that made the runs."""
    campaign = checked.campaign
    if priors is not None or population is not None or campaign is None:
        return with_population(runs, priors, population)
    stated = None if campaign.priors is None else Priors.from_yaml(campaign.priors)
    changed = sorted(campaign.changed & set(checked.inputs))
    if stated is not None and not changed and _covers(stated, runs):
        note = "Results are averaged over the campaign's priors."
        return replace(with_population(runs, stated, None), notes=[*(runs.notes or ()), note])
    caution = None
    if campaign.population is not None and changed:
        caution = (
            f"The campaign's runs are not a random sample of its inputs, and {changed[0]!r} has been changed since."
        )
    elif campaign.population is not None:
        try:
            note = "Results are averaged over the campaign's sample of its inputs, since its runs are not one."
            return replace(with_population(runs, None, campaign.population), notes=[*(runs.notes or ()), note])
        except InputError as error:
            caution = (
                f"The campaign's runs are not a random sample of its inputs, and its own sample cannot be used: {error}"
            )
    elif STRATIFIED in checked.frame.columns:
        caution = f"The table is of a stratified design, and its campaign's {POPULATION} is no longer beside it."
    elif checked.frame["round"].nunique() > 1:
        caution = (
            "The table holds runs that active learning chose (its column 'round'), which are not a random sample of "
            "the inputs."
        )
    if caution is None:
        return runs
    caution += " Give --priors or --population, or fragility and risk will be averaged over these runs."
    warn(caution)
    return replace(runs, doubts=[*runs.doubts, caution])


def _covers(priors: Priors, runs: Runs) -> bool:
    """Whether every input has a prior, in its unit, that gives only values which it can take."""
    columns = [runs.schema.inputs[index] for index in runs.schema.varying]
    if not {column.name for column in columns} <= set(priors.names):
        return False
    for column in columns:
        least = priors.subset([column.name]).from_normal(np.array([[-6.2]]))[column.name].item()
        if (column.log and least <= 0) or (priors.units.get(column.name) or column.unit) != column.unit:
            return False
    return True
