"""`torchseis.suggest`: the next analyses to run, as a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis._config import integer
from torchseis.active._acquisition import VarianceReduction
from torchseis.active._goal import Goal, knows_inputs
from torchseis.active._model import EmulatorModel
from torchseis.active._records import from_records
from torchseis.active._search import from_pool, within_bounds
from torchseis.analysis import Dispersions, TableAveraging, input_values, trained
from torchseis.emulators import Emulator, Hybrid, as_points, with_labels
from torchseis.errors import InputError, warn
from torchseis.hazard import match_hazard
from torchseis.schema import Codec, Schema
from torchseis.tables import as_table

MAX_BATCH = 1000
MAX_CANDIDATES = 1_000_000
MAX_PENDING = 2000
_DRAWN = 4000


@dataclass(frozen=True)
class Suggestion:
    """The chosen rows, the goal, and the table that was taken as the inputs' distribution if none was given."""

    rows: pd.DataFrame
    goal: Goal
    assumed_population: pd.DataFrame | None


def suggest(
    model: Emulator,
    candidates: Any,
    n: int,
    edp: str | Sequence[str] | None = None,
    threshold: Any = None,
    *,
    hazard: Any = None,
    im: str | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    pending: Any = None,
    priors: Any = None,
    population: Any = None,
    seed: int = 0,
    target: Any = None,
    capacity_dispersion: Dispersions = None,
    modelling_dispersion: float | None = None,
    im_unit: str | None = None,
) -> pd.DataFrame:
    """The `n` analyses that most reduce the emulator's own uncertainty about a goal, best first.

    The goal is the whole distribution of the EDPs; with a `threshold`, their fragility; and with a `hazard` too, their
    annual rates. The chosen runs are not a random sample of the inputs, so refit with `priors` or a `population`.

    Args:
        model: A trained emulator that gives its epistemic uncertainty, such as `auto`, `hybrid`, `gp` or `cloud`.
        candidates: The analyses that could be run, as a DataFrame or a table's path. Rows that have been run or are
            pending are left out. With None, points are found within `bounds`, or else among draws from the inputs'
            distribution. For the hybrid emulator each row names a record and a scale factor, and None means its
            population.
        n: How many runs.
        edp: One or more EDPs; `*` and `?` are wildcards. By default, all.
        threshold: One or more, in the EDP's units, or a mapping by EDP. `"collapse"` or `inf` is collapse.
        hazard: A `HazardCurve`, or a file that `read_hazard` reads.
        im: The intensity measure of the fragility and hazard curves. By default, the IM chosen in training.
        im_unit: The IM's unit, such as "g", if the training table gave none. The hazard curve is converted to it.
        bounds: (low, high) by input, in place of candidates. An input left out has its training range.
        pending: A table of runs that have been started, and are not in the emulator.
        priors: The inputs' distribution: a `Priors`, its mapping, or a YAML file.
        population: A table that samples it. With neither, the emulator's own are used, or else the candidates or
            bounds.
        seed: Seeds the samples of the inputs and the search.
        target: A site's target, as in `fragility`. The goal is then that site's, so the runs are like its motions.
        capacity_dispersion, modelling_dispersion: As in `fragility`. The goal is then the widened curves or rates, so
            the runs spread further from the thresholds.

    Returns:
        `n` rows, best first. Rows of `candidates` are whole, and keep their index. Without candidates, the table has a
        column for each input.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.1, 2, 30)
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> model = torchseis.fit(pd.DataFrame({"sa": sa, "drift": drift}), ["sa"], ["drift"], "cloud")
        >>> candidates = pd.DataFrame({"sa": np.linspace(0.15, 1.95, 37)})
        >>> chosen = torchseis.suggest(model, candidates, 3, threshold=0.01)
        >>> chosen["sa"].between(0.6, 1.6).all().item()  # The median drift reaches 0.01 at 1 g.
        True
    """
    if im_unit is not None:
        if hazard is None:
            raise InputError("im_unit applies only with hazard. Give a hazard curve, or leave it out.")
        schema = trained(model).schema
        hazard = match_hazard(hazard, schema.inputs[schema.input_index(schema.im if im is None else im)], im_unit)
    goal = {"edp": edp, "threshold": threshold, "hazard": hazard, "im": im, "target": target}
    goal |= {"capacity_dispersion": capacity_dispersion, "modelling_dispersion": modelling_dispersion}
    return choose(model, candidates, n, goal, bounds, pending, priors, population, seed).rows


def choose(
    model: Emulator,
    candidates: Any,
    n: int,
    goal: Mapping[str, Any],
    bounds: Any = None,
    pending: Any = None,
    priors: Any = None,
    population: Any = None,
    seed: int = 0,
) -> Suggestion:
    """As `suggest`, with `edp`, `threshold`, `hazard`, `im`, `target` and the dispersions in `goal`."""
    n, seed = integer(n, "The number of runs, n,", 1, MAX_BATCH), integer(seed, "seed", 0, 2**62)
    if isinstance(model, Hybrid):
        model.refresh()
        return _choose_records(model, candidates, n, goal, bounds, pending, priors, population, seed)
    adapter = EmulatorModel(model)
    schema = model.schema
    like = model.runs.inputs
    if candidates is not None and bounds is not None:
        raise InputError("Give candidates or bounds, not both. To narrow the candidates, leave rows out of them.")
    started = _pending(pending, schema).to(like)
    known = knows_inputs(model, priors, population, [])
    if bounds is not None and schema.categories:
        raise InputError(f"Bounds cannot hold the category {min(schema.categories)!r}. Give candidates instead.")
    if bounds is not None:
        box = _box(bounds, schema).to(like)
        unit = torch.quasirandom.SobolEngine(len(schema.inputs), True, seed).draw(2048, dtype=torch.float64)
        codec = Codec(schema.inputs, box)
        low, high = codec.encode(box)
        frame = _frame(codec.decode(low.lerp(high, unit.to(box))).clamp(*box), schema)
    elif candidates is not None:
        frame = _table(candidates, schema)
    elif known:
        sample = TableAveraging(model, [], None, priors, population, None, _DRAWN, seed + 1).sample(np.empty((1, 0)))
        frame = _frame(sample.points, schema)
    else:
        raise InputError(
            "There is nothing to choose from. Give a table of candidates (--candidates), bounds (--bounds), or "
            "priors for every input (--priors)."
        )
    _check_count(frame, n)
    pool = as_points(frame, schema).to(like)
    acquisition = VarianceReduction(adapter, **goal, priors=priors, population=population if known else pool, seed=seed)
    if bounds is not None:
        rows = _frame(within_bounds(acquisition, box, started, n, seed), schema)
    else:
        fresh = _fresh(pool, torch.cat([like, started]), n)
        rows = frame.iloc[fresh[from_pool(acquisition, pool[fresh], started, n, seed).cpu().numpy()]].copy()
    rows = rows if candidates is not None else rows.reset_index(drop=True)
    return Suggestion(rows, acquisition._asked, None if known else frame)


def _choose_records(
    model: Hybrid,
    candidates: Any,
    n: int,
    asked: Mapping[str, Any],
    bounds: Any,
    pending: Any,
    priors: Any,
    population: Any,
    seed: int,
) -> Suggestion:
    """As `choose`, for the hybrid emulator, whose runs are rows of a table."""
    runs = model.runs
    if bounds is not None or (candidates is None and runs.population is None):
        raise InputError("hybrid chooses among known analyses. Give their table (--candidates), as `plan` writes it.")
    model.known_records.require_unchanged()
    frame = population_table(model) if candidates is None else _table(candidates, model.schema)
    _check_count(frame, n)
    pool = model.with_motions(model.as_points(frame).to(runs.inputs))
    started = pool[:0]
    if pending is not None and (isinstance(pending, str | os.PathLike) or len(pending)):
        started = model.with_motions(model.as_points(pending).to(pool))[-MAX_PENDING:]
    if model.background.failed:  # They would fail again.
        started = torch.cat([started, model.with_motions(pool.new_tensor(model.background.failed))])
    known = population is not None or runs.population is not None
    goal = Goal.parse(model, **asked, priors=priors, population=population if known else frame, seed=seed)
    fresh = (~model.same_analysis(pool, torch.cat([model.with_motions(runs.points), started])).any(-1)).nonzero()[:, 0]
    if len(fresh) < n:
        raise InputError(f"{n} runs are asked for, but only {len(fresh)} candidates have not been run. Ask for fewer.")
    # In the order of their values, so that the order of the table's rows changes nothing.
    fresh = fresh[np.lexsort(pool[fresh].cpu().numpy().T)]
    chosen = fresh[from_records(goal, pool[fresh], started, n, seed)]
    return Suggestion(frame.iloc[chosen.cpu().numpy()].copy(), goal, None if known else frame)


def population_table(model: Emulator) -> pd.DataFrame:
    """The population that a checkpoint holds, with each row's record and scale factor if it has them."""
    runs = model.runs
    assert runs.population is not None
    frame = _frame(runs.population, model.schema)
    if runs.background is not None and runs.population_motions is not None:
        positions, scales = runs.population_motions.cpu().numpy().T
        frame[runs.background["scale_column"] or "scale"] = scales
        frame.insert(0, runs.background["record_column"], np.array(runs.background["names"])[positions.astype(int)])
    return frame


def _check_count(frame: pd.DataFrame, n: int) -> None:
    if len(frame) > MAX_CANDIDATES:
        raise InputError(f"There are {len(frame):,} candidates, and at most {MAX_CANDIDATES:,} are taken. Give fewer.")
    if len(frame) < n:
        raise InputError(f"{n} runs are asked for, but there are {len(frame)} candidates. Give more, or ask for fewer.")


def _table(points: Any, schema: Schema) -> pd.DataFrame:
    if isinstance(points, pd.DataFrame):
        return points
    return as_table(points) if isinstance(points, str | os.PathLike) else _frame(as_points(points, schema), schema)


def _frame(points: Tensor, schema: Schema) -> pd.DataFrame:
    frame = pd.DataFrame(
        with_labels(schema, dict(zip(schema.input_names, points.detach().cpu().numpy().T, strict=True)))
    )
    frame.attrs["units"] = {column.name: column.unit for column in schema.inputs if column.unit}
    return frame


def _pending(pending: Any, schema: Schema) -> Tensor:
    if pending is None or (isinstance(pending, pd.DataFrame | np.ndarray | Tensor | list) and not len(pending)):
        return torch.empty(0, len(schema.inputs), dtype=torch.float64)
    points = as_points(pending, schema).detach()
    if len(points) > MAX_PENDING:
        raise InputError(f"{len(points):,} runs are pending, and at most {MAX_PENDING:,} are taken. Wait and refit.")
    return points


def _box(bounds: Any, schema: Schema) -> Tensor:
    """(2, inputs)."""
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds is {bounds!r:.80}. Give a mapping from input names to (low, high).")
    box = np.array([[column.low, column.high] for column in schema.inputs])
    for name, pair in bounds.items():
        index = schema.input_index(name)
        box[index] = input_values(pair, schema.inputs[index], f"The bounds of {name!r}", 2)
        if box[index, 0] > box[index, 1]:
            raise InputError(f"The bounds of {name!r} are {box[index, 0]:g} and {box[index, 1]:g}. Give the low first.")
    return torch.tensor(box.T)


def _fresh(pool: Tensor, taken: Tensor, least: int) -> np.ndarray:
    """The rows of the pool that have not been run. Rows with equal inputs are different runs, so they all stay."""
    both = pd.DataFrame(torch.cat([pool, taken]).float().cpu().numpy())  # Rounded, as a spreadsheet may have.
    kept = ~both.duplicated(keep="last").to_numpy()[: len(pool)] | both[: len(pool)].duplicated(keep=False).to_numpy()
    if kept.sum() >= least:
        return np.flatnonzero(kept)
    warn(
        f"Only {kept.sum()} of the {len(pool)} candidates have not been run, so some suggestions may repeat a run. "
        "A repeat adds nothing unless its ground motion is a new one."
    )
    return np.arange(len(pool))
