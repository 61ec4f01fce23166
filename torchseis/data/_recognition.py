"""Telling the layout of a table from the columns that are named, so that none is fitted as what it is not."""

import numpy as np
import pandas as pd

from torchseis.data._headings import column_pairs, named_levels, record_columns
from torchseis.data._names import STOREYS, names_a_record, names_demand, names_records, words
from torchseis.errors import InputError
from torchseis.tables import find_columns, has_columns, listed, numbers_in


def recognise(frame: pd.DataFrame, inputs: list[str], outputs: list[str]) -> str:
    """The layout in which these names make sense. If that is unclear, the message gives the option for each."""
    if not inputs or not outputs or frame.shape[1] < 3:
        return "long"
    ims, edps = (find_columns(frame, names) if has_columns(frame, names) else [] for names in (inputs, outputs))
    if ims and any(names_records(name) and frame[name].dtype.kind != "f" for name in frame.columns[:50]):
        return "long"
    single = len(inputs) == len(outputs) == 1
    if (len(edps) > 1 and in_pairs(frame)) or (single and not ims and not edps and column_pairs(frame, [], [])):
        return "pairs"
    if single and ims and edps and {f"{ims[0]}.1", f"{edps[0]}.1"} <= set(frame.columns) and in_pairs(frame):
        return "pairs"  # pandas numbers repeated names so.
    if len(ims) == len(edps) > 2 and _alike(ims):
        if _are_curves(frame, list(zip(ims, edps, strict=True))):
            return "pairs"
        if {frozenset(pair) for pair in zip(ims, edps, strict=True)} <= set(
            map(frozenset, column_pairs(frame, [], []))
        ):
            raise _in_doubt(
                f"The columns alternate, as {listed([ims[0], edps[0], ims[1], edps[1]])} do", "pair", "pairs"
            )
    if (
        len(ims) > 2
        and len(edps) == 1
        and all(map(names_a_record, ims))
        and len(set(map(frozenset, map(words, ims)))) < len(ims)
    ):
        return "wide"
    if len(inputs) == 1 and not ims and len(frame) > 1 and len(named_levels(frame, edps)) > 2:
        return "wide"
    if not ims or not (edps or single):
        return "long"
    return _beside_the_im(frame, ims, [name for name in edps or frame.columns if name not in ims], bool(edps))


def _beside_the_im(frame: pd.DataFrame, ims: list[str], columns: list[str], asked: bool) -> str:
    """Whether the columns are records or EDPs. `asked`: the user named them."""
    if len(ims) > 1 and not all(map(names_a_record, columns)):
        return "long"
    columns = record_columns(frame, columns)
    terms = [set(words(name)) for name in columns]
    if len(columns) > 1 and all(map(names_a_record, columns)) and not set.intersection(*terms) & STOREYS:
        return "wide"
    if len(ims) > 1 or len(columns) < 3:
        return "long"
    if not _are_curves(frame, [(ims[0], name) for name in columns]):
        return "long"
    if not set.union(*terms) & STOREYS and not any(map(names_demand, columns)):
        sizes = pd.DataFrame(np.abs(numbers_in(frame, columns))).median()
        if len(columns) >= 7 and sizes.max() < 30 * sizes.min():
            return "wide"
    if not (asked or _alike(columns)):
        return "long"
    look = f"Each level of {ims[0]!r} comes once, and {listed(columns, most=3)} each rise steadily with it"
    raise _in_doubt(look, "column", "wide")


def _in_doubt(look: str, part: str, layout: str) -> InputError:
    return InputError(
        f"{look}. If each {part} is a record or a stripe, give --layout {layout}. If each row is one run with several "
        "EDPs, give --layout long."
    )


def in_pairs(frame: pd.DataFrame) -> bool:
    """Whether the columns are named two by two as an IM and an EDP, and each pair is a curve."""
    return bool(found := column_pairs(frame, [], [])) and _are_curves(frame, found)


def _alike(names: list[str]) -> bool:
    return bool(set.intersection(*(set(words(name)) for name in names)))


def _are_curves(frame: pd.DataFrame, columns: list[tuple[str, str]]) -> bool:
    """Whether each EDP rises smoothly from one level to the next, as one record's does and a cloud's does not."""
    steps, even = [], []
    for pair in columns[:200]:
        values = np.abs(numbers_in(frame, pair))
        values = values[(np.isfinite(values) & (values > 0)).all(-1)]
        if len(values) > 1000 or len(np.unique(values[:, 0])) < len(values):
            return False
        levels, demands = values[values[:, 0].argsort()].T
        steps.append(np.diff(np.log(demands)))
        even.append(len(levels) >= 12 or (len(levels) >= 4 and _look_chosen(levels)))
    rises = np.concatenate(steps)
    if 2 * sum(even) < len(even):  # A few runs of a cloud may rise by chance.
        return False
    return bool((rises > 0).mean() >= (0.65 if np.median(np.abs(rises)) < 0.1 else 0.85))


def _look_chosen(levels: np.ndarray) -> bool:
    """Whether the levels are whole multiples of half the smallest step, or rise by a constant factor."""
    steps, factors = np.diff(levels), np.diff(np.log(levels))
    multiples = 2 * steps / steps.min()
    return bool(np.abs(multiples - multiples.round()).max() < 0.1 or np.ptp(factors) < 0.1 * factors.mean())
