"""Limit states: thresholds on one EDP, or on several of which any may be exceeded."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from torchseis.analysis._options import Array, numbers
from torchseis.emulators import Emulator
from torchseis.errors import InputError, TorchseisWarning
from torchseis.schema import Column, Schema

MAX_STATES = 200


@dataclass(frozen=True)
class LimitStates:
    """State s is reached when any EDP `edps[k]` exceeds `thresholds[s, k]`, or the structure collapses."""

    edps: list[int]
    columns: list[Column]
    thresholds: Array

    @classmethod
    def parse(cls, model: Emulator, edp: Any, thresholds: Any, count: int | None = None) -> "LimitStates":
        """`thresholds` serve every EDP, or are a mapping by EDP. By default they are `count` values over the EDPs'
        training range; or with no `count`, three typical values and collapse.
        """
        schema = model.schema
        edps = find_edps(schema, list(thresholds) if edp is None and isinstance(thresholds, Mapping) else edp)
        columns = [schema.outputs[index] for index in edps]
        if isinstance(thresholds, Mapping):
            table = _by_edp(schema, edps, thresholds)
        else:
            if len(units := sorted({column.unit for column in columns} - {""})) > 1:
                raise InputError(
                    f"The EDPs are in different units ({', '.join(units)}), so one threshold cannot serve them all. "
                    f"Give thresholds for each, as in {columns[0].name}=0.01,0.02."
                )
            given = _typical(model, edps, count) if thresholds is None else thresholds
            table = numbers(given, "thresholds", MAX_STATES)[:, None].repeat(len(edps), 1)
        for column, values in zip(columns, table.T, strict=True):
            for value in values[np.isneginf(values) | (column.log & (values <= 0))]:
                raise InputError(
                    f"The threshold {value:g} is one that {column.name} always exceeds. Give a higher one."
                )
        if np.isposinf(table).all(-1).any() and model.collapse is None:
            raise InputError(
                "An infinite threshold stands for collapse, but the emulator was fitted without collapse. "
                "Fit it with --collapse or --collapse_limit."
            )
        states = cls(edps, columns, table)
        states._warn_of_collapse(model)
        return states

    def _warn_of_collapse(self, model: Emulator) -> None:
        """The emulator knows a demand beyond its limit only as a collapse, and collapse only from runs that had one."""
        limits = np.array([column.limit for column in self.columns])
        reach = self.thresholds >= limits
        unseen = reach.all(-1) | (reach & np.isfinite(limits)).any(-1)
        if unseen.any() and not model._runs.collapsed.any():
            message = (
                f"No training run collapsed, so the emulator cannot tell where {self.labels[unseen.argmax()]} is "
                "reached, and its probability may be far too low. Add runs that collapse, or choose a lower threshold."
            )
        elif (beyond := np.argwhere(np.isfinite(self.thresholds) & (self.thresholds > limits))).size:
            state, edp = beyond[0]
            message = (
                f"The threshold {self.thresholds[state, edp]:g} is above {limits[edp]:g}, at which "
                f"{self.columns[edp].name} counts as a collapse, so it is given the probability of collapse."
            )
        else:
            return
        warnings.warn(message, TorchseisWarning, stacklevel=4)

    @property
    def name(self) -> str:
        """The EDP, or the EDPs of a system."""
        names = [column.name for column in self.columns]
        shown = names if len(names) <= 3 else [names[0], "…", names[-1]]
        return names[0] if len(names) == 1 else f"any of {', '.join(shown)}"

    @property
    def unit(self) -> str:
        units = {column.unit for column in self.columns}
        return units.pop() if len(units) == 1 else ""

    @property
    def values(self) -> Array:
        """(states,) if the EDPs share their thresholds, else (states, EDPs)."""
        return self.thresholds[:, 0] if (self.thresholds == self.thresholds[:, :1]).all() else self.thresholds

    @property
    def labels(self) -> list[str]:
        """Such as "drift > 0.02"."""
        labels = []
        for row in self.thresholds:
            if np.isposinf(row).all():
                labels.append("collapse")
            elif (row == row[0]).all():
                labels.append(f"{self.name} > {row[0]:.10g}")
            else:
                labels.append(" or ".join(f"{c.name} > {v:.10g}" for c, v in zip(self.columns, row, strict=True)))
        return labels

    def table(self, inputs: Mapping[Column, Array], results: Mapping[str, Any]) -> pd.DataFrame:
        """One row for each state and each value of the inputs. The `results` broadcast against (states, *inputs).

        The threshold is blank where the EDPs of a system differ in it.
        """
        shape = (len(self.thresholds), *next(iter(inputs.values()), np.empty(())).shape)
        shared = np.where((self.thresholds == self.thresholds[:, :1]).all(-1), self.thresholds[:, 0], np.nan)
        rows = np.indices(shape)[0].ravel()
        table = {"limit_state": np.array(self.labels, object)[rows], "edp": self.name, "threshold": shared[rows]}
        named = {c.label + " (input)" * (c.label in table or c.label in results): x for c, x in inputs.items()}
        return pd.DataFrame(
            table | {name: np.broadcast_to(x, shape).ravel() for name, x in {**named, **results}.items()}
        )

    @property
    def implied(self) -> np.ndarray:
        """(states, states): whether reaching the first means that the second is reached."""
        return np.asarray((self.thresholds[:, None] >= self.thresholds).all(-1))

    def ordered(self, values: Array) -> Array:
        """Probabilities (..., states, levels) in which no state is likelier than one that it implies."""
        return np.stack([values[..., implied, :].min(-2) for implied in self.implied], -2).clip(0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class ByState:
    """A result with a row for each limit state."""

    _states: LimitStates = field(kw_only=True)

    @property
    def thresholds(self) -> Array:
        """(thresholds,); or (thresholds, EDPs) for a system whose EDPs have thresholds of their own."""
        return self._states.values

    @property
    def labels(self) -> list[str]:
        """Each limit state in words, such as "drift > 0.02"."""
        return self._states.labels


def find_edps(schema: Schema, names: str | Sequence[str] | None) -> list[int]:
    """The positions of the named EDPs. None stands for the only one."""
    found = [schema.output_index(None)] if names is None else matching(names, schema.output_names, schema.output_index)
    if not found:
        raise InputError(f"No EDP is named. Name one or more of: {', '.join(schema.output_names)}.")
    return found


def matching(names: Any, known: Sequence[str], index: Callable[[str], int]) -> list[int]:
    """The positions of one name or several. `*` and `?` are wildcards in one that is not `known`."""
    found = []
    for name in map(str, [names] if isinstance(names, str) or not np.iterable(names) else names):
        pattern, wild = name.casefold().replace("[", "[[]"), name not in known and bool({"*", "?"} & set(name))
        found += [i for i, each in enumerate(known) if wild and fnmatchcase(each.casefold(), pattern)] or [index(name)]
    return list(dict.fromkeys(found))


def _by_edp(schema: Schema, edps: list[int], thresholds: Mapping[str, Any]) -> Array:
    given = {
        index: numbers(values, f"The thresholds of {name!r}", MAX_STATES)
        for name, values in thresholds.items()
        for index in find_edps(schema, name)
    }
    for index in set(edps) ^ set(given):
        fault = "has no thresholds. Give it some" if index in edps else "has thresholds, but is not named. Name it"
        raise InputError(f"The EDP {schema.output_names[index]!r} {fault}, or leave it out.")
    if len(counts := sorted({len(values) for values in given.values()})) > 1:
        raise InputError(f"The EDPs have {counts} thresholds. Give each EDP of a system one for every limit state.")
    return np.column_stack([given[index] for index in edps])


def _typical(model: Emulator, edps: list[int], count: int | None) -> list[float]:
    runs = model._runs
    largest = runs.outputs[~runs.collapsed][:, edps].amax(-1).cpu().numpy()
    if count is None:
        values, collapse = np.quantile(largest, [0.5, 0.75, 0.9]), [np.inf] * bool(runs.collapsed.any())
    else:
        spaced = np.geomspace if largest.min() > 0 else np.linspace
        values, collapse = spaced(np.quantile(largest, 0.01), largest.max(), count), []
    limit = max(model.schema.outputs[edp].limit for edp in edps)  # Rounding must not carry a value past it.
    return sorted({min(value, limit) for value in _rounded(values)}) + collapse


def _rounded(values: Array) -> list[float]:
    """With as few figures as keep the values apart."""
    for figures in (2, 3, 6, 17):
        if len(rounded := {float(f"{value:.{figures}g}") for value in values}) == len(set(values)):
            break
    return sorted(rounded)
