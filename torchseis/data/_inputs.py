"""The inputs of each run. An input of text is a category, which becomes a 0/1 input for each label but the first."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from torchseis.data._evidence import Array
from torchseis.data._labels import filled_codes, label_key
from torchseis.errors import InputError
from torchseis.tables import MISSING, find_column, listed, numbers_in, numeric_columns, where

MAX_CATEGORIES = 30
_IF_LABELS = "If the column holds labels, name it with --categorical."
Categories = Mapping[str, Sequence[str]]


def find_categories(frame: pd.DataFrame, inputs: list[str], stated: list[str]) -> dict[str, tuple[str, ...]]:
    """The labels of each input that is a category, the most common first."""
    if stray := [name for name in stated if name not in inputs]:
        raise InputError(f"--categorical has {listed(stray)}, which is not among the inputs. Add it to them.")
    found = {}
    for name in inputs:
        if name in stated or _is_text(frame, name):
            codes, labels = filled_codes(frame, name, "input")
            if len(labels) > MAX_CATEGORIES or 2 * len(labels) > len(codes):
                raise InputError(
                    f"The input {name!r} has {len(labels):,} labels ({listed(labels, most=3)}) in {len(codes):,} runs. "
                    f"A category may have {MAX_CATEGORIES}, with two runs or more for each on average. If it names "
                    "the records, give it as --group. If it should hold numbers, remove the text from its cells."
                )
            found[name] = tuple(label for _, label in sorted(zip(-np.bincount(codes), labels, strict=True)))
    return found


def _is_text(frame: pd.DataFrame, name: str) -> bool:
    """A few words among numbers are typing errors, and so is a number with its unit."""
    if frame[name].dtype.kind in "iuf":
        return False
    numbers = numbers_in(frame, [name])[:, 0]
    text = pd.Series(frame[name].to_numpy(object)[np.isnan(numbers)]).dropna().astype(str)
    text = text[~text.str.lower().isin(MISSING)]
    return len(text) > len(frame) - np.isnan(numbers).sum() and not text.str.fullmatch(r"\d*[.,]\d+ ?(?:\D.*)?").all()


def indicator_names(inputs: Sequence[str], categories: Categories) -> list[str]:
    """The inputs, with such names as `soil=D` in place of each category."""
    return [
        each
        for name in inputs
        for each in ([f"{name}={label}" for label in categories[name][1:]] if name in categories else [name])
    ]


def indicators(name: str, labels: Sequence[str], label: object) -> dict[str, float]:
    """The 0/1 inputs that represent one label of a category."""
    if label_key(label) not in map(label_key, labels):
        raise InputError(f"The emulator has no runs whose {name} is {label!r:.60}. Choose from {listed(labels)}.")
    return {f"{name}={each}": float(label_key(each) == label_key(label)) for each in labels[1:]}


def shared_categories(shares: Mapping[str, Mapping[str, float]], categories: Categories) -> dict[str, str]:
    """The prior of each category that has one, which may give a share only to labels that the runs have."""
    found = {name: prior for prior in shares for name in categories if label_key(name) == label_key(prior)}
    for name, prior in found.items():
        for label in (label for label, share in shares[prior].items() if share):
            indicators(name, categories[name], label)
    return found


def read_inputs(frame: pd.DataFrame, inputs: Sequence[str], categories: Categories) -> Array:
    """(runs, inputs), with the columns of `indicator_names`."""
    plain = [name for name in inputs if name not in categories]
    columns = dict(zip(plain, numeric_columns(frame, plain, remedy=_IF_LABELS).T, strict=True))
    columns |= indicator_columns(frame, categories)
    return np.column_stack(
        [np.empty((len(frame), 0)), *(columns[name] for name in indicator_names(inputs, categories))]
    )


def indicator_columns(frame: pd.DataFrame, categories: Categories) -> dict[str, Array]:
    """The 0/1 inputs of each category, from its column of labels."""
    columns: dict[str, Array] = {}
    for name, known in categories.items():
        codes, labels = filled_codes(frame, find_column(frame, name), "input")
        rows = []
        for code, label in enumerate(labels):
            try:
                rows.append(indicators(name, known, label))
            except InputError as error:
                raise InputError(f"{where(frame, int((codes == code).argmax()))}: {error}") from None
        columns |= {each: np.array([row[each] for row in rows])[codes] for each in indicator_names([name], categories)}
    return columns
