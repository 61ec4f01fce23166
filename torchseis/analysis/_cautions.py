"""Signs that a result will mislead, which no validation score shows: in the training table, or in a threshold."""

import numpy as np

from torchseis.data import LEAST_IN_STRIPE, MOST_STRIPES, at_cap, shrinking, shrinking_stripes
from torchseis.emulators import Emulator, Increments
from torchseis.schema import Column


def lost_collapses(model: Emulator, im: int) -> str | None:
    """Why an emulator that saw no collapse seems to have had some, which were capped or left out of its table."""
    runs = model.runs
    name = model.schema.inputs[im].name
    if runs.collapsed.any():
        return None
    for column, values in zip(model.schema.outputs, runs.outputs.cpu().numpy().T, strict=True):
        if count := at_cap(values).sum():
            return (
                f"{count} runs have {column.name} at exactly {column.high:.10g}, its greatest value, and are taken "
                "not to have collapsed. If they were stopped there as collapses, the probabilities of large demands "
                f"are too low: fit again with --collapse_limit '{column.name}={column.high!r}'."
            )
    if (ida := increments(model, im)) and ida.stopped > 0.1:
        return (
            f"The training table is an IDA in which {ida.stopped:.0%} of the records stop below the highest {name}. "
            "If they stop at collapse, the probabilities are too low: keep each record's collapsed run in the table, "
            "and fit again with --collapse or --collapse_limit."
        )
    return shrinking_stripes(runs.inputs[:, im].cpu().numpy(), name)


def chosen_levels(model: Emulator, im: int) -> str | None:
    """Why the training runs are not a random sample of the IM, if they lie in stripes or are an IDA."""
    sizes = _level_sizes(model, im)
    # A rounded random sample has few levels too, but next to no runs at its last.
    filled = len(sizes) <= min(MOST_STRIPES, sizes.sum() / LEAST_IN_STRIPE) and sizes.min() >= LEAST_IN_STRIPE / 2
    if not (filled or shrinking(sizes) or increments(model, im)):
        return None
    return (
        f"The result is averaged over the training runs' own {model.schema.inputs[im].name}, whose levels look chosen, "
        "as in stripes or an IDA. If so, it describes no earthquake. Give a hazard curve or a level of the IM, or "
        "the inputs' distribution (--priors or --population)."
    )


def far_above(column: Column, threshold: float) -> bool:
    """Whether no run came near the threshold."""
    return bool(threshold > (3 * column.high if column.log else column.high + (column.high - column.low) / 2))


def remote(column: Column, threshold: float) -> str:
    """What to say of a threshold that is below every run, or far above."""
    return (
        f"The threshold {threshold:g} is {'below' if threshold < column.low else 'far above'} every {column.label} in "
        f"the training runs ({column.low:.3g} to {column.high:.3g}). Check its unit, and that it is meant for this "
        f"EDP.{in_percent(column, threshold)}"
    )


def in_percent(column: Column, threshold: float) -> str:
    """A further sentence, if the threshold would make sense as a percentage of a ratio."""
    fits = column.high < 0.5 <= threshold and column.low <= threshold / 100 <= column.high
    return f" If it is in percent, write {threshold / 100:g}." if fits else ""


def increments(model: Emulator, im: int) -> Increments | None:
    """The records, if the table is an IDA in this input whose rows at a level are no sample of them."""
    runs, schema = model.runs, model.schema
    z = schema.encode(runs.inputs).cpu()
    if im not in schema.varying or len(z[:, schema.varying.index(im)].round(decimals=6).unique()) == len(z):
        return None
    return Increments.find(z, runs.groups.cpu(), schema.varying.index(im))


def _level_sizes(model: Emulator, im: int) -> np.ndarray:
    """The number of runs at each level of the IM, from the lowest."""
    return np.unique(model.runs.inputs[:, im].cpu().numpy(), return_counts=True)[1]
