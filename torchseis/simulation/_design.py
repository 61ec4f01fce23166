"""The `design:` section of a study: how its runs are spread over the inputs."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchseis import _config
from torchseis.errors import InputError, warn

MAX_RUNS = 10_000_000
_METHODS = ("monte_carlo", "latin_hypercube", "sobol", "stratified")


@dataclass(frozen=True)
class Design:
    """`runs` analyses in all. The first `replicated` points are each run `replications` times, and the others once.

    A stratified design draws `pool` points from the priors, cuts their `im` into `strata` (a number of equal widths,
    or their edges), and takes as many from each as from any other (Minas, Chandler & Rossetto 2018, 4.3).
    """

    runs: int
    method: str = "monte_carlo"
    replicated: int = 0
    replications: int = 1
    im: str | None = None
    strata: int | list[float] | None = None
    pool: int | None = None

    @classmethod
    def parse(cls, spec: Any) -> "Design":
        given = _config.section(spec, "design", [field.name for field in fields(cls)], required=["runs"])
        runs = _config.integer(given["runs"], "design.runs", 1, MAX_RUNS)
        method = _config.choice(given.get("method", "monte_carlo"), "design.method", _METHODS)
        replications = _config.integer(given.get("replications", 1), "design.replications", 1, runs)
        if replications == 1 and given.get("replicated"):
            raise InputError("design.replicated needs design.replications: how often to run each of those points.")
        most = runs // replications if replications > 1 else 0
        replicated = _config.integer(given.get("replicated", most), "design.replicated", 0, most)
        if method != "stratified":
            if stray := [key for key in ("im", "strata", "pool") if key in given]:
                raise InputError(f"design.{stray[0]} belongs to method: stratified, not {method}. Remove it.")
            return cls(runs, method, replicated, replications)
        if not isinstance(given.get("im"), str):
            raise InputError("A stratified design needs design.im: the name of a prior or of a feature.")
        strata = given.get("strata", 5)
        if isinstance(strata, list | tuple):
            strata = [_config.number(edge, "An edge in design.strata") for edge in strata]
            if not 2 <= len(strata) <= 10_001 or any(low >= high for low, high in pairwise(strata)):
                raise InputError(f"design.strata is {strata!r:.80}. Give two or more rising edges, or a count.")
        else:
            strata = _config.integer(strata, "design.strata", 1, 10_000)
        points = cls(runs, method, replicated, replications).points
        pool = _config.integer(given.get("pool", min(20 * points, MAX_RUNS)), "design.pool", points, MAX_RUNS)
        return cls(runs, method, replicated, replications, given["im"], strata, pool)

    @property
    def points(self) -> int:
        """How many distinct points there are."""
        return self.runs - self.replicated * (self.replications - 1)

    def unit_points(self, dimension: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """The points in the unit cube, as (points, dimension); for a stratified design, those of its pool."""
        if self.method in ("monte_carlo", "stratified") or not dimension:
            return rng.random((self.pool or self.points, dimension))
        from scipy.stats import qmc

        if self.method == "latin_hypercube":
            return qmc.LatinHypercube(dimension, rng=rng).random(self.points)
        # Any number of points may be taken, though only a power of two is perfectly balanced.
        return qmc.Sobol(dimension, bits=52, rng=rng).random_base2((self.points - 1).bit_length())[: self.points]

    def stratify(self, im: NDArray[np.float64]) -> NDArray[np.intp]:
        """Which members of the pool to run, taking one from each stratum in turn until there are enough."""
        edges = self.strata
        if not isinstance(edges, list):
            edges = np.linspace(np.nanmin(im), np.nanmax(im), (edges or 1) + 1).tolist()
        inside = np.flatnonzero((im >= edges[0]) & (im <= edges[-1]))
        if len(inside) < self.points:
            raise InputError(
                f"Only {len(inside)} of the {len(im)} points of the pool have {self.im} from {edges[0]:g} to "
                f"{edges[-1]:g}, and {self.points} are needed. Widen design.strata or raise design.pool."
            )
        stratum = np.searchsorted(edges[1:-1], im[inside], side="right")
        sizes = np.bincount(stratum, minlength=len(edges) - 1)
        turn = np.empty_like(stratum)
        turn[np.argsort(stratum, kind="stable")] = np.concatenate([np.arange(size) for size in sizes])
        chosen = np.lexsort((stratum, turn))[: self.points]
        if sizes.min() < self.points // len(sizes):
            counts = np.bincount(stratum[chosen], minlength=len(sizes)).tolist()
            warn(
                f"The pool is too small to fill the strata of {self.im} evenly: they hold {counts} points. "
                "Raise design.pool, or give the edges in design.strata."
            )
        return inside[chosen]


def extends(design: dict[str, Any], earlier: dict[str, Any]) -> bool:
    """Whether a design, as the dictionary of its fields, begins with all the runs of an earlier one."""
    sequence = design["method"] in ("monte_carlo", "sobol") and not design["replicated"]
    return sequence and design["runs"] > earlier["runs"] and design == earlier | {"runs": design["runs"]}
