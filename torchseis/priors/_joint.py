"""The joint distribution of the inputs: one distribution for each, joined by a Gaussian copula."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from torchseis import _config
from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.priors import _marginals
from torchseis.priors._marginals import Array

Points: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
Given: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame | None

_MAX_INPUTS = 2000
_MAX_VALUES = 500_000_000


class Priors:
    """The joint distribution of named inputs.

    Each input is xᵢ = Fᵢ⁻¹(Φ(yᵢ)), where Fᵢ is its own distribution function, and y is standard normal with the
    correlation matrix R. So for lognormal inputs, R holds the correlations of the logarithms.

    Each input's distribution is a mapping, with an optional `unit`. Its key `distribution` is one of these:

    - "normal", with `mean`, and `std` or `cov`. `low` and `high` truncate it.
    - "lognormal", with `median`, `mean` or `log_mean`, and `log_std` or `cov`. `low` and `high` truncate it.
    - "uniform" or "loguniform", with `low` and `high`.
    - "gutenberg_richter", with the base-10 slope `b`, `low` and `high`.
    - "categorical", with `shares` such as `{"C": 0.7, "D": 0.3}`. It is independent of the other inputs, is drawn as
      labels, and has no density.

    Args:
        spec: For each input's name, its distribution or a fixed number. The key `correlations` lists the entries of R
            that are not zero, each as [name, name, correlation].

    Raises:
        InputError: A distribution cannot be read, or the correlations contradict each other.

    Example:
        >>> from torchseis.priors import Priors
        >>> priors = Priors({
        ...     "magnitude": {"distribution": "gutenberg_richter", "b": 0.9, "low": 5.8, "high": 8},
        ...     "fc": {"distribution": "lognormal", "median": 28, "cov": 0.2, "unit": "MPa"},
        ...     "fy": {"distribution": "normal", "mean": 550, "std": 55, "low": 400},
        ...     "vs30": 760,
        ...     "correlations": [["fc", "fy", 0.3]],
        ... })
        >>> priors.groups
        (('magnitude',), ('fc', 'fy'), ('vs30',))
        >>> points = priors.sample(1000, given={"magnitude": 7.0})
        >>> points.shape, round(points["fc"].median())
        ((1000, 4), 28)
    """

    def __init__(self, spec: Mapping[str, Any]) -> None:
        entries = _config.section(spec, "priors")
        pairs = entries.pop("correlations", None) or []
        if len(entries) > _MAX_INPUTS:
            raise InputError(f"priors has {len(entries)} inputs, and at most {_MAX_INPUTS} are supported.")
        parsed = {name: _marginals.parse(entry, f"priors.{name}") for name, entry in entries.items()}
        self._marginals = {name: marginal for name, (marginal, _) in parsed.items()}
        self._specs = {name: plain for name, (_, plain) in parsed.items()}
        self._correlation = self._parse_correlations(pairs)
        try:
            self._factor = np.linalg.cholesky(self._correlation)
        except np.linalg.LinAlgError:
            least = np.linalg.eigvalsh(self._correlation)[0]
            raise InputError(
                f"priors.correlations contradict each other: their matrix is not positive definite (it has the "
                f"eigenvalue {least:.3g}). A pair left out counts as 0; add it, or weaken the others."
            ) from None

    @classmethod
    def from_yaml(cls, path: PathLike) -> "Priors":
        """Read the `priors:` key of a YAML file, such as a study.

        Args:
            path: The file.

        Returns:
            The priors that it states.
        """
        content = _config.section(_config.read_yaml(path), str(path), required=["priors"])
        try:
            return cls(content["priors"])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """JSON-like data from which `Priors(...)` builds the same priors."""
        names, rows, columns = self.names, *np.nonzero(np.triu(self._correlation, 1))
        pairs = [[names[i], names[j], float(self._correlation[i, j])] for i, j in zip(rows, columns, strict=True)]
        return deepcopy(self._specs) | ({"correlations": pairs} if pairs else {})

    @property
    def names(self) -> tuple[str, ...]:
        """The name of every input, in the order given."""
        return tuple(self._marginals)

    @property
    def fixed(self) -> dict[str, float]:
        """The value of each input that is fixed."""
        return {name: marginal.low for name, marginal in self._marginals.items() if marginal.low == marginal.high}

    @property
    def shares(self) -> dict[str, dict[str, float]]:
        """For each category, the share of each label."""
        marginals = self._marginals.items()
        return {
            name: dict(marginal.shares) for name, marginal in marginals if isinstance(marginal, _marginals.Categorical)
        }

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value that each input can take. Either may be infinite."""
        return {
            name: (0.0 if marginal.low == 5e-324 else marginal.low, marginal.high)
            for name, marginal in self._marginals.items()
        }

    @property
    def units(self) -> dict[str, str]:
        """The unit of each input for which one was stated."""
        return {name: spec["unit"] for name, spec in self._specs.items() if "unit" in spec}

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The inputs, split into the smallest groups that are independent of each other."""
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self._correlation != 0, directed=False)[1] if self.names else []
        members: dict[int, list[str]] = {}
        for name, label in zip(self.names, labels, strict=True):
            members.setdefault(label, []).append(name)
        return tuple(map(tuple, members.values()))

    def subset(self, names: Iterable[str]) -> "Priors":
        """The distribution of some of the inputs, whatever values the others take.

        Args:
            names: The inputs to keep.

        Returns:
            Their priors, with the correlations among them, in the order of `names`.
        """
        kept = _config.names(names if isinstance(names, str) else list(names), "The subset of the priors")
        self._positions(kept)
        pairs = [pair for pair in self.to_dict().get("correlations", []) if pair[0] in kept and pair[1] in kept]
        return Priors({name: self._specs[name] for name in kept} | {"correlations": pairs})

    def sample(self, n: int, seed: int | np.random.Generator = 0, given: Given = None) -> pd.DataFrame:
        """Draw random points.

        Args:
            n: How many.
            seed: An integer or a NumPy generator. The same seed gives the same underlying normal numbers whatever is
                `given`, so the points change smoothly with the given values.
            given: Values at which to hold some inputs, by name: each is one number, or `n` of them. The other inputs
                follow their conditional distribution.

        Returns:
            A table with `n` rows and a column for each input. The stated units are in its `attrs["units"]`.
        """
        n = _config.integer(n, "The number of samples", 0, _MAX_VALUES // max(len(self.names), 1))
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(_config.integer(seed, "seed", 0, 2**64))
        return self.from_normal(seed.standard_normal((n, len(self.names))), given)

    def from_normal(self, z: ArrayLike, given: Given = None) -> pd.DataFrame:
        """Map independent standard normal numbers to inputs, by y = Lz with LLᵀ = R (Rosenblatt's transform).

        Args:
            z: (n, inputs), in the order of `names`. The columns of fixed and `given` inputs must be there, but are
                ignored.
            given: As in `sample`.

        Returns:
            A table with n rows, as from `sample`.
        """
        normals = self._matrix(z)
        known = {} if given is None else self._columns(given, list(given), len(normals))
        held = self._positions(known)
        free = [i for i in range(len(self.names)) if i not in held]
        # Only a given input that is tied to a free one has to lie in its support.
        groups = [group for group in self.groups if not set(group) <= set(known)] if known else []
        tied = self._positions(name for group in groups for name in group if name in known)
        cross = self._correlation[np.ix_(tied, free)]
        gain = np.linalg.solve(self._correlation[np.ix_(tied, tied)], cross)
        factor = np.linalg.cholesky(self._correlation[np.ix_(free, free)] - cross.T @ gain)
        y = _product(normals[:, free], factor.T)
        if tied:
            y += _product(self._scores({self.names[i]: known[self.names[i]] for i in tied}), gain)
        drawn = {self.names[i]: self._marginals[self.names[i]].from_normal(y[:, k]) for k, i in enumerate(free)}
        for name, shares in self.shares.items():
            drawn |= {name: np.array(list(shares), object)[drawn[name].astype(int)]} if name in drawn else {}
        drawn |= known
        frame = pd.DataFrame({name: drawn[name] for name in self.names}, index=range(len(normals)))
        frame.attrs["units"] = self.units
        return frame

    def from_unit(self, u: ArrayLike, given: Given = None) -> pd.DataFrame:
        """Map independent uniform numbers, such as a Latin hypercube, to inputs.

        Args:
            u: (n, inputs), from 0 to 1, with columns as in `from_normal`.
            given: As in `sample`.

        Returns:
            A table with n rows, as from `sample`.
        """
        uniforms = self._matrix(u)
        if ((uniforms < 0) | (uniforms > 1)).any():
            raise InputError(f"Unit points lie from {uniforms.min():g} to {uniforms.max():g}, but must lie in [0, 1].")
        return self.from_normal(ndtri(np.clip(uniforms, 2**-53, 1 - 2**-53)), given)

    def to_normal(self, points: Points) -> Array:
        """The inverse of `from_normal`.

        Args:
            points: A DataFrame or a mapping by name, whose other columns are ignored; or an array (n, inputs) in the
                order of `names`.

        Returns:
            (n, inputs): independent standard normal coordinates.

        Raises:
            InputError: A value lies outside `bounds`.
        """
        return self._whiten(self._scores(self._columns(points, self.names)))

    def to_unit(self, points: Points) -> Array:
        """The inverse of `from_unit`.

        Args:
            points: As in `to_normal`.

        Returns:
            (n, inputs): independent uniform coordinates, from 0 to 1.
        """
        return ndtr(self.to_normal(points))

    def log_prob(self, points: Points) -> Array:
        """The logarithm of the joint density, ln p(x) = Σ ln fᵢ(xᵢ) − ½ ln|R| − ½ yᵀ(R⁻¹ − I)y.

        Args:
            points: As in `to_normal`.

        Returns:
            (n,). It is −∞ at a point outside `bounds`.
        """
        columns = self._columns(points, self.names)
        inside = np.all([(x >= self._marginals[k].low) & (x <= self._marginals[k].high) for k, x in columns.items()], 0)
        kept = {name: x[inside] for name, x in columns.items()}
        y = self._scores(kept)
        copula = 0.5 * (y**2 - self._whiten(y) ** 2).sum(1) - np.log(np.diag(self._factor)).sum()
        result = np.full(inside.shape, -np.inf)
        result[inside] = copula + sum(self._marginals[name].log_prob(x) for name, x in kept.items())
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self.names == other.names and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Priors({self.to_dict()!r})"

    def _parse_correlations(self, pairs: Any) -> Array:
        where = "priors.correlations"
        matrix = np.eye(len(self.names))
        seen = set()
        for pair in pairs if isinstance(pairs, list | tuple) else [pairs]:
            if not isinstance(pair, list | tuple) or len(pair) != 3:
                raise InputError(f"{where} holds {pair!r:.80}. Write a list of [name, name, correlation] entries.")
            i, j = (self.names.index(_config.choice(name, f"A name in {where}", self.names)) for name in pair[:2])
            value = _config.number(pair[2], f"The correlation of {pair[0]} and {pair[1]}")
            if i == j or frozenset((i, j)) in seen:
                raise InputError(f"{where} has {pair!r}, which repeats a name or an earlier pair. Remove it.")
            if not -1 < value < 1:
                raise InputError(f"{where} has {pair!r}. A correlation must lie strictly between -1 and 1.")
            if value and self.shares.keys() & pair[:2]:
                raise InputError(f"{where} has {pair!r}, but a category has no correlation. Give a population instead.")
            if value and self.fixed.keys() & pair[:2]:
                raise InputError(f"{where} has {pair!r}, but a fixed value has no correlation. Remove the pair.")
            matrix[i, j] = matrix[j, i] = value
            seen.add(frozenset((i, j)))
        return matrix

    def _positions(self, names: Iterable[str]) -> list[int]:
        known = {name: i for i, name in enumerate(self.names)}
        try:
            return [known[name] for name in names]
        except KeyError as error:
            raise InputError(f"The priors have no input {error}. {_config.hint(error.args[0], known)}") from None

    def _matrix(self, values: Any) -> Array:
        matrix = np.atleast_2d(_finite(values, "The array of points"))
        if matrix.ndim != 2 or matrix.shape[1] != len(self.names):
            raise InputError(f"The points have shape {matrix.shape}. Give (n, {len(self.names)}): {self.names}.")
        return matrix

    def _columns(self, points: Points, names: Iterable[str], n: int | None = None) -> dict[str, Array]:
        if not isinstance(points, pd.DataFrame | Mapping):
            return dict(zip(names, self._matrix(points).T, strict=True))
        columns = {}
        for name in names:
            if name not in points:
                raise InputError(f"The points have no column {name!r}, which the priors describe. Add it.")
            columns[name] = np.atleast_1d(_finite(points[name], f"The column {name!r}"))
        shapes = {x.shape for x in columns.values()}
        n = next((shape[0] for shape in shapes - {(1,)}), 1) if n is None else n
        if not shapes <= {(1,), (n,)}:
            raise InputError(f"The values have shapes {sorted(shapes)}. Give each as one number, or one per point.")
        return {name: np.broadcast_to(x, n) for name, x in columns.items()}

    def _scores(self, columns: Mapping[str, Array]) -> Array:
        """The correlated normals y of the given columns."""
        for name, x in columns.items():
            marginal = self._marginals[name]
            (low, high) = self.bounds[name]
            outside = x[(x < marginal.low) | (x > marginal.high)]
            if outside.size:
                raise InputError(
                    f"{name} is {outside[0]:g}, outside its prior's range ({low:g} to {high:g}). Widen it."
                )
        return np.column_stack([self._marginals[name].to_normal(x) for name, x in columns.items()])

    def _whiten(self, y: Array) -> Array:
        return np.linalg.solve(self._factor, y.T).T


def _product(rows: Array, matrix: np.ndarray) -> Array:
    """`rows @ matrix`, summed in a fixed order: BLAS's last digit depends on how many rows there are."""
    result = np.zeros((matrix.shape[1], len(rows)))
    for i, j in zip(*np.nonzero(matrix), strict=True):
        result[j] += rows[:, i] * matrix[i, j]
    return result.T


def _finite(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers only: {error}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds {array[~np.isfinite(array)][0]}, but must be finite.")
    return array
