"""Limit states: thresholds on one EDP, or on several of which any may be exceeded."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from torchseis.analysis._cautions import far_above, in_percent, remote
from torchseis.analysis._options import Array, numbers
from torchseis.emulators import Emulator, Runs
from torchseis.errors import InputError, warn
from torchseis.schema import Column, Schema
from torchseis.units import unit_suffix

MAX_STATES = 200


@dataclass(frozen=True)
class LimitStates:
    """State s is reached when any EDP `edps[k]` exceeds `thresholds[s, k]`, or the structure collapses.

    Attributes:
        dispersions: (states, EDPs). Each threshold is the median of a lognormal capacity with this dispersion.
        correlation: That between the logarithms of different EDPs' capacities.
        modelling: The modelling dispersion on the IM.
    """

    edps: list[int]
    columns: list[Column]
    thresholds: Array
    dispersions: Array
    correlation: float = 0.0
    modelling: float = 0.0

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
            require_one_unit(columns)
            given = _typical(model, edps, count) if thresholds is None else thresholds
            table = _thresholds(given, "thresholds")[:, None].repeat(len(edps), 1)
        for column, values in zip(columns, table.T, strict=True):
            for value in values[
                np.isneginf(values) | (column.log & (values <= 0 if column.zero is None else values < 0))
            ]:
                raise InputError(
                    f"The threshold {value:g} is one that {column.name} always exceeds. Give a higher one."
                )
        if np.isposinf(table).all(-1).any() and model.collapse is None:
            raise InputError(
                "An infinite threshold means collapse, but the emulator was fitted without collapse. "
                "Fit it with --collapse or --collapse_limit."
            )
        states = cls(edps, columns, table, np.zeros_like(table))
        if caution := states._beyond_collapse(model) or (thresholds is not None and states._beyond_runs()):
            warn(caution)
        return states

    @classmethod
    def families(
        cls, model: Emulator, edp: Any, thresholds: Any, system: bool = False, count: int | None = None
    ) -> list["LimitStates"]:
        """One family for each EDP, or one for the system. By default the EDPs are those with thresholds, or all."""
        schema = model.schema
        names = model.schema.output_names
        if edp is None:
            edp = list(thresholds) if isinstance(thresholds, Mapping) else names
        if system:
            return [cls.parse(model, edp, thresholds, count)]
        edps = find_edps(schema, edp)
        if not isinstance(thresholds, Mapping):
            return [cls.parse(model, names[index], thresholds, count) for index in edps]
        given = {index: {names[index]: own} for name, own in thresholds.items() for index in find_edps(schema, name)}
        return [cls.parse(model, names[index], given.get(index, {})) for index in edps]

    def _beyond_collapse(self, model: Emulator) -> str | None:
        """The emulator knows a demand beyond its limit only as a collapse, and collapse only from runs that had one."""
        limits = np.array([column.limit for column in self.columns])
        reach = self.thresholds >= limits
        unseen = reach.all(-1) | (reach & np.isfinite(limits)).any(-1)
        if unseen.any() and not model.runs.collapsed.any():
            return (
                f"No training run collapsed, so the emulator cannot tell where {self.labels[unseen.argmax()]} is "
                "reached, and its probability may be far too low. Add runs that collapse, or choose a lower threshold."
            )
        for state, edp in np.argwhere(np.isfinite(self.thresholds) & (self.thresholds > limits)):
            column = self.columns[edp]
            value = self.thresholds[state, edp]
            return (
                f"The threshold {value:g} is above {column.limit:g}, at which {column.name} counts as a collapse, so "
                f"as an exact threshold it is given the probability of collapse.{in_percent(column, value)}"
            )
        return None

    def _beyond_runs(self) -> str | None:
        """A state that every run reached, or that none came near, most often has its threshold in another unit."""
        for row in self.thresholds:
            given = [(column, value) for column, value in zip(self.columns, row, strict=True) if np.isfinite(value)]
            below = [(column, value) for column, value in given if value < column.low]
            if given and (below or all(far_above(*pair) for pair in given)):
                return remote(*(below or given)[0])
        return None

    @property
    def name(self) -> str:
        """The EDP, or the EDPs of a system."""
        names = [column.name for column in self.columns]
        shown = names if len(names) <= 3 else [names[0], "…", names[-1]]
        return names[0] if len(names) == 1 else f"any of {', '.join(shown)}"

    @property
    def uncertain(self) -> bool:
        """Whether any capacity has a dispersion."""
        return bool(self.dispersions.any())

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
        return self._worded([""] * len(self.columns))

    @property
    def captions(self) -> list[str]:
        """The labels for a reader, such as "drift > 0.02 m"."""
        return self._worded([unit_suffix(column.name, column.unit) for column in self.columns])

    def _worded(self, units: list[str]) -> list[str]:
        labels = []
        for row in self.thresholds:
            if np.isposinf(row).all():
                labels.append("collapse")
            elif (row == row[0]).all() and len(set(units)) == 1:
                labels.append(f"{self.name} > {row[0]:.10g}{units[0]}")
            else:
                parts = zip(self.columns, row, units, strict=True)
                labels.append(" or ".join(f"{column.name} > {value:.10g}{unit}" for column, value, unit in parts))
        return labels

    @property
    def by_edp(self) -> dict[str, Array]:
        """The thresholds that give these limit states."""
        return {column.name: values for column, values in zip(self.columns, self.thresholds.T, strict=True)}

    def reached(self, runs: Runs) -> np.ndarray:
        """(states, runs): which runs reach each state."""
        demands = runs.outputs[:, self.edps].cpu().numpy()
        return np.stack([((demands > row) | np.isposinf(demands)).any(-1) for row in self.thresholds])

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

    def sequence(self, place: str = "") -> np.ndarray:
        """The states' positions from the lightest, if each is worse than the last. `place` begins the error."""
        implied = self.implied
        order = np.argsort(implied.sum(-1))
        if (implied[np.ix_(order, order)] != np.tri(len(order), dtype=bool)).any():
            raise InputError(
                f"{place}The limit states ({'; '.join(self.labels)}) are not a sequence in which each is worse than "
                "the last. Give distinct thresholds that rise together."
            )
        return order

    def ordered(self, values: Array) -> Array:
        """Probabilities (..., states, levels) in which no state is likelier than one that it implies."""
        return np.stack([values[..., implied, :].min(-2) for implied in self.implied], -2).clip(0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class ByState:
    """A result with a row for each limit state."""

    limit_states: LimitStates = field(kw_only=True)

    @property
    def thresholds(self) -> Array:
        """The thresholds, shape (thresholds,); or (thresholds, EDPs) for a system whose EDPs have their own."""
        return self.limit_states.values

    @property
    def labels(self) -> list[str]:
        """Each limit state in words, such as "drift > 0.02"."""
        return self.limit_states.labels


def require_one_unit(columns: Sequence[Column]) -> None:
    """Refuse EDPs that cannot share a threshold."""
    if len(units := sorted({column.unit for column in columns} - {""})) > 1:
        raise InputError(
            f"The EDPs are in different units ({', '.join(units)}), so one threshold cannot serve them all. "
            f"Give thresholds for each, as in {columns[0].name}=0.01,0.02."
        )


def find_edps(schema: Schema, names: str | Sequence[str] | None) -> list[int]:
    """The positions of the named EDPs. None means the only one."""
    found = [schema.output_index(None)] if names is None else matching(names, schema.output_names, schema.output_index)
    if not found:
        raise InputError(f"No EDP is named. Name one or more of: {', '.join(schema.output_names)}.")
    return found


def matching(names: Any, known: Sequence[str], index: Callable[[str], int]) -> list[int]:
    """The positions of one name or several. `*` and `?` are wildcards in one that is not `known`."""
    found = []
    for name in map(str, [names] if isinstance(names, str) or not np.iterable(names) else names):
        pattern = name.casefold().replace("[", "[[]")
        wild = name not in known and bool({"*", "?"} & set(name))
        found += [i for i, each in enumerate(known) if wild and fnmatchcase(each.casefold(), pattern)] or [index(name)]
    return list(dict.fromkeys(found))


def _thresholds(values: Any, what: str) -> Array:
    """The word `collapse` is infinity, as on the command line."""
    if isinstance(values, str | list | tuple):
        each = [values] if isinstance(values, str) else values
        values = [np.inf if isinstance(one, str) and one.strip().lower() == "collapse" else one for one in each]
    return numbers(values, what, MAX_STATES)


def _by_edp(schema: Schema, edps: list[int], thresholds: Mapping[str, Any]) -> Array:
    given = {
        index: _thresholds(values, f"The thresholds of {name!r}")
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
    runs = model.runs
    largest = runs.outputs[~runs.collapsed][:, edps].amax(-1).cpu().numpy()
    if any(model.schema.outputs[edp].zero is not None for edp in edps):
        largest = largest[largest > 0]
    if count is None:
        values = np.quantile(largest, [0.5, 0.75, 0.9])
        collapse = [np.inf] * bool(runs.collapsed.any())
    else:
        spaced = np.geomspace if largest.min() > 0 else np.linspace
        values = spaced(np.quantile(largest, 0.01), largest.max(), count)
        collapse = []
    limit = max(model.schema.outputs[edp].limit for edp in edps)  # Rounding must not carry a value past it.
    return sorted({min(value, limit) for value in _rounded(values)}) + collapse


def _rounded(values: Array) -> list[float]:
    """With as few figures as keep the values apart."""
    for figures in (2, 3, 6, 17):
        if len(rounded := {float(f"{value:.{figures}g}") for value in values}) == len(set(values)):
            break
    return sorted(rounded)
