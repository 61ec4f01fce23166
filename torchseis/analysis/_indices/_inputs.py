"""The inputs whose influence is wanted, as factors that are independent of each other and of the IM."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import torch
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from torchseis.analysis._indices._screening import LEAST_ROWS, hsic
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._table_averaging import TableAveraging
from torchseis.analysis._states import matching
from torchseis.errors import InputError
from torchseis.schema import Codec, Schema
from torchseis.tables import listed

Groups = Mapping[str, Sequence[str]] | None
_MAX_FACTORS = 200
_TESTED_ROWS = 5000
# A table's columns are dependent if that is both significant and not slight: an HSIC of 0.01 is a correlation of 0.12.
_SIGNIFICANCE = 0.001
_SLIGHT = 0.01


class Factors:
    """Each factor is one input or a group of them, drawn from where `averaging` takes it.

    A factor that is grouped with the IM, or depends on a fixed input, is drawn given those values: from its priors'
    conditional distribution, or as a row of the table whose normal scores are moved along their regression on the
    given ones.

    Args:
        averaging: The source of each input, given the IM alone.
        levels: The IM's values.
        groups: Names of inputs, by the label of their group.
        stated: Whether the user passed the priors for this analysis, so that a table cannot overrule them.

    Attributes:
        labels: The factors' names.
        members: (factors, inputs), true where the input belongs to the factor.
    """

    def __init__(self, averaging: TableAveraging, levels: Array, groups: Groups, stated: bool) -> None:
        self.averaging = averaging
        self.schema = averaging.schema
        self.levels = levels
        self.im = averaging.given[0]
        self.table = averaging.table.numpy()
        self.names = averaging.stated.names
        self.priors = averaging.stated.priors
        single = [i for i in averaging.drawn if self.names[i] in self.priors.fixed]
        self.open = sorted({*averaging.drawn, *averaging.from_table} - set(single))
        self.groups = self._parse(groups)
        grouped = {i for members in self.groups.values() for i in members}
        factors = self.groups | {self.schema.inputs[i].name: [i] for i in self.open if i not in grouped}
        factors = {label: kept for label, members in factors.items() if (kept := sorted(set(members) & set(self.open)))}
        self.labels = sorted(factors, key=lambda label: factors[label])
        self.members = np.array([np.isin(range(len(self.schema.inputs)), factors[label]) for label in self.labels])
        self.tied = self._dependence(stated)
        self._refuse_dependence()
        if not 2 <= len(factors) <= _MAX_FACTORS:
            remedy = "Put some in --groups" if len(factors) > 2 else "Fix or group fewer, or fit with more inputs"
            raise InputError(
                f"Sensitivity compares from 2 to {_MAX_FACTORS} inputs or groups besides the IM, and there "
                f"{'is' if len(factors) == 1 else 'are'} {len(factors)}. {remedy}."
            )
        self._with_im = next((members for members in self.groups.values() if self.im in members), [])
        tabled = ([i for i in factors[label] if i in averaging.from_table] for label in self.labels)
        self._rows = [_Rows(self.table, inputs, self._given(inputs), len(levels)) for inputs in tabled if inputs]
        ida = averaging.increments
        self._scaled = [i for i in averaging.from_table if ida is not None and ida.slopes[i]]

    def describe(self, table: str) -> str:
        """What is fixed, drawn and grouped. `table` is what to call the table."""
        averaging = self.averaging
        sentences = averaging.describe_fixed()
        if averaging.drawn and averaging.from_table:
            table = f"the priors, and {self._listed(averaging.from_table)} from {table}"
        sentences.append(f"Inputs are drawn from {table if averaging.from_table else 'the priors'}.")
        if self._scaled:
            sentences.append(f"{self._listed(self._scaled)} scale with the IM, as in the IDA.")
        return " ".join(sentences + [f"{label} is {self._listed(members)}." for label, members in self.groups.items()])

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(count, levels, inputs): independent draws, each at every level."""
        averaging = self.averaging
        columns = self.schema.inputs
        points = np.tile([column.low for column in columns], (count, len(self.levels), 1))
        if averaging.drawn:
            normals = generator.standard_normal((count, len(self.priors.names)))
            follows = self.im in self.names and self.tied[self.im, averaging.drawn].any()
            for level in range(len(self.levels)) if follows else [slice(None)]:
                known = averaging.fixed | ({self.im: float(self.levels[level])} if follows else {})
                held = {self.names[i]: value for i, value in known.items() if i in self.names} | averaging.stated.fixed
                given = {
                    name: averaging.stated._within(name, v) for name, v in held.items() if name in self.priors.names
                }
                values = self.priors.from_normal(normals, given)
                for i in averaging.drawn:
                    points[..., i].T[level] = averaging.stated.input_values(i, values[self.names[i]])
        for rows in self._rows:
            points[..., rows.inputs] = rows.draw(count, generator)
        for i, value in (averaging.fixed | {self.im: self.levels}).items():
            points[..., i] = value
        for i in averaging.drawn:
            averaging.stated.require_valid(i, points[..., i])
        if self._scaled and averaging.increments is not None:
            # The rows are an IDA's records at one level, so another IM that rose with it must rise here too.
            codec = Codec(columns, averaging.table)
            z = codec.encode(torch.from_numpy(points))
            scaling = torch.stack([averaging.increments.scaling(point) for point in z[0]])
            points[..., self._scaled] = codec.decode(z + scaling)[..., self._scaled].numpy()
        return points

    def _given(self, inputs: list[int]) -> dict[int, float | Array]:
        given: dict[int, float | Array] = {i: v for i, v in self.averaging.fixed.items() if self.tied[i, inputs].any()}
        return given | ({self.im: self.levels} if inputs[0] in self._with_im else {})

    def _parse(self, groups: Groups) -> dict[str, list[int]]:
        if not isinstance(groups, Mapping | None):
            raise InputError(f"groups is {groups!r:.80}. Give a mapping from a label to the names of its inputs.")
        parsed = {str(label): _find_inputs(self.schema, names, str(label)) for label, names in (groups or {}).items()}
        named = {i for members in parsed.values() for i in members}
        parsed |= {
            name: own
            for name, own in self.schema.indicators.items()
            if set(own) & set(self.open) and not set(own) & named
        }
        every = [i for members in parsed.values() for i in members]
        if twice := sorted({i for i in every if every.count(i) > 1}):
            raise InputError(f"{self._listed(twice)} cannot be in more than one group. Merge those groups.")
        if taken := [i for i in self.open if i not in every and self.schema.inputs[i].name in parsed]:
            raise InputError(f"The label {self._listed(taken)} is also an input outside that group. Choose another.")
        return parsed

    def _dependence(self, stated: bool) -> np.ndarray:
        """(inputs, inputs), true for a pair that the priors correlate, or else that the table shows to be dependent."""
        averaging = self.averaging
        size = len(self.schema.inputs)
        tied, known = np.zeros((size, size), bool), np.isin(range(size), list(self.names))
        if self.names:
            behind = [name for name in averaging.stated.fixed if name in self.priors.names]
            for group in self.priors.subset(dict.fromkeys([*self.names.values(), *behind])).groups:
                members = [i for i, name in self.names.items() if name in group]
                tied[np.ix_(members, members)] = True
        untested = known[:, None] | known if stated else known[:, None] & known
        wanted = np.isin(range(size), [*self.open, self.im, *averaging.fixed])
        tested = ~untested & np.outer(np.isin(range(size), self.open), wanted) & ~np.eye(size, dtype=bool)
        if tested.any():
            generator = np.random.default_rng(0)
            rows = generator.permutation(self.table)
            # Runs that repeat a structure or a record are one piece of evidence.
            first = np.unique(rows[:, self.open], axis=0, return_index=True)[1]
            rows = (rows[np.sort(first)] if len(first) >= LEAST_ROWS else rows)[:_TESTED_ROWS]
            index, p_value = hsic(rows, rows)
            tested |= tested.T
            tied |= tested & (index > _SLIGHT) & (p_value < 2 * _SIGNIFICANCE / tested.sum())
        return tied & ~np.eye(size, dtype=bool)

    def _refuse_dependence(self) -> None:
        inputs = [self.im, *self.open]
        together = np.eye(len(self.tied), dtype=bool)
        for members in self.groups.values():
            together[np.ix_(members, members)] = True
        for i, j in np.argwhere(self.tied[np.ix_(self.open, inputs)]):
            pair = [self.open[i], inputs[j]]
            if (pair[0] in self.names) != (pair[1] in self.names) and set(pair) & set(self.averaging.drawn):
                raise InputError(
                    f"{self._listed(pair)} are dependent in the table, but the stored priors describe only one of "
                    "them. Give a table that samples all the inputs (--population), fix that one (--fixed), or state "
                    "that it is independent by giving its prior again (--priors)."
                )
        apart = (self.tied & ~together)[np.ix_(inputs, inputs)]
        if apart.any():
            component = connected_components((self.tied | together)[np.ix_(inputs, inputs)], directed=False)[1]
            sets = [np.array(inputs)[component == c].tolist() for c in np.unique(component[apart.any(0)])]
            example = ",".join(self.schema.inputs[i].name for i in sets[0][:12]) + ",..." * (len(sets[0]) > 12)
            raise InputError(
                "The indices need inputs that are independent of each other and of the IM, and these are not: "
                f"{'; '.join(map(self._listed, sets))}. Put each set in one group (--groups 'label={example}'), fix "
                "some (--fixed), or state independent priors (--priors)."
            )

    def _listed(self, inputs: Sequence[int]) -> str:
        return listed([self.schema.inputs[i].name for i in inputs], most=12)


class _Rows:
    """Some columns of a table, drawn by whole rows, given the values of other columns."""

    def __init__(self, table: Array, inputs: list[int], given: Mapping[int, float | Array], levels: int) -> None:
        self.inputs = inputs
        self.values = table[:, inputs]
        self.conditional = bool(given)
        if given:
            scores = ndtri((pd.DataFrame(table[:, [*inputs, *given]]).rank().to_numpy() - 0.5) / len(table))
            own, known = scores[:, : len(inputs)], scores[:, len(inputs) :]
            slope = np.linalg.lstsq(known - known.mean(0), own)[0]
            at = [
                np.interp(np.broadcast_to(value, levels), np.sort(table[:, i]), np.sort(score))
                for (i, value), score in zip(given.items(), known.T, strict=True)
            ]
            self.residuals = own - known @ slope
            self.centres = np.column_stack(at) @ slope
            self.quantiles = list(zip(np.sort(own, 0).T, np.sort(self.values, 0).T, strict=True))

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(count, levels or 1, inputs)."""
        rows = generator.integers(len(self.values), size=count)
        if not self.conditional:
            return self.values[rows, None]
        scores = self.residuals[rows, None] + self.centres
        # The nearest value that the table holds, so that an input with a few values keeps to them.
        nearest = (x[np.searchsorted((s[1:] + s[:-1]) / 2, scores[..., k])] for k, (s, x) in enumerate(self.quantiles))
        return np.stack(list(nearest), -1)


def _find_inputs(schema: Schema, names: str | Sequence[str], label: str) -> list[int]:
    names = [names] if isinstance(names, str) or not np.iterable(names) else names
    names = [f"{category}=*" if (category := schema.category(name)) else name for name in names]
    if not (found := matching(names, schema.input_names, schema.input_index)):
        raise InputError(f"The group {label!r} is empty. Name its inputs, or leave it out.")
    return found
