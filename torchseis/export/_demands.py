"""Correlated samples of the demands, for pelicun."""

import csv
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torchseis._config import integer
from torchseis._files import PathLike, atomic_path
from torchseis.analysis import Array, Dispersions, averaging_for, describe, input_values, knows_uncertainty, trained
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn
from torchseis.export._columns import by_column, matches
from torchseis.export._damage import conversion
from torchseis.export._realizations import realize
from torchseis.schema import Column, Schema
from torchseis.tables import listed
from torchseis.units import require_magnitude

# pelicun takes a unit that it does not know for 1, so every value is converted to one of these.
_UNITS = {"PID": "rad", "PRD": "rad", "RID": "rad", "PFA": "g", "PGA": "g", "SA": "g"}
_UNITS |= {"PFV": "mps", "PGV": "mps", "PFD": "m"}
_NAME = re.compile(r"(?:\d+-)?((PID|PRD|RID|PFA|PGA|PFV|PGV|PFD|SA_\d+\.?\d*)-\d+-\d+)", re.ASCII)
_OWN_NAMES = {"drift_ratio_*": "PID-*-1", "accel_*": "PFA-*-1", "residual_drift_ratio_*": "RID-*-1"}
_MAX_VALUES = 50_000_000


@dataclass(frozen=True)
class _Target:
    """A column of the file, which is `scale` times the column at `index` among the inputs and then the EDPs.

    `assumed` says that nobody gave its unit.
    """

    name: str
    kind: str
    unit: str
    index: int
    scale: float
    assumed: bool


def write_pelicun_demands(
    model: Emulator,
    path: PathLike,
    level: float | None = None,
    *,
    im: str | None = None,
    names: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    realizations: int = 1000,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    epistemic: bool = True,
    seed: int = 0,
    target: Any = None,
) -> dict[str, Any]:
    """Write a sample of correlated demands for pelicun.

    pelicun keeps the sample's correlation only with `"PreserveRawOrder": True` in `generate_sample`. It reads NaN as no
    damage, so each EDP of a collapse is written as twice a limit that no other realization reaches.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        path: The CSV file, for `Assessment.demand.load_sample`.
        level: The IM's value, in its unit. By default the sample covers the whole distribution of the inputs.
        im: The input that `level` is of. By default, the IM chosen in training.
        names: pelicun's type-location-direction for EDPs or inputs, as in `{"SDR*": "PID-*-1", "pga": "PFA-0-1"}`. EDPs
            that have such a name already need none, nor do `drift_ratio_2`, `residual_drift_ratio_2` and `accel_2`. Any
            other EDP without one is left out, with a warning.
        units: Units by column, where the training table gave none. `*` and `?` are wildcards. A drift with no unit that
            stays below 0.5 is taken as a plain ratio, with a warning.
        realizations: The number of rows.
        capacity_dispersion: One number, or one for each EDP by name. Each demand is divided by a lognormal variable of
            that dispersion, so that an exact threshold in pelicun acts as the median of such a capacity. Leave it out
            if pelicun's components have dispersions of their own.
        capacity_correlation: The correlation between those variables, from 0 to 1.
        modelling_dispersion: Each realization is drawn at `level` times a lognormal factor of this dispersion.
        fixed, priors, population, motions, target: What is known of the other inputs, as in `torchseis.fragility`.
        epistemic: Whether the sample includes the emulator's own uncertainty, if it estimates that.
        seed: Seeds the sample.

    Returns:
        A dict with four keys. `collapse_limits` has the limit to give pelicun for each type of demand, in the file's
        units. `collapsed` is the number of rows that are collapses. `sampling` is the argument for `generate_sample`.
        `description` says what was averaged. If runs failed and you did not choose how they count, it and the file's
        first cell give the probability of collapse either way.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> from torchseis.export import write_pelicun_demands
        >>> columns = {"names": {"drift": "PID-1-1"}, "units": {"drift": "rad"}}
        >>> write_pelicun_demands(model, "demands.csv", level=1.0, **columns)["sampling"]
        {'SampleSize': 1000, 'PreserveRawOrder': True}
    """
    model = trained(model)
    schema = model.schema
    targets = _targets(model.schema, names or {}, units or {})
    count = integer(realizations, "realizations", 1, min(1_000_000, _MAX_VALUES // len(schema.inputs + schema.outputs)))
    if level is None and im is not None:
        raise InputError(f"The IM {im!r} is named, but not its level. Give that with --level.")
    given = [] if level is None else [schema.input_index(schema.im if im is None else im)]
    at = [float(input_values(level, schema.inputs[index], "level", 1)[0]) for index in given]
    averaging = averaging_for(model, given, fixed, priors, population, motions, count, seed, target=target)
    epistemic = epistemic and knows_uncertainty(model)
    dispersions = capacity_dispersion, capacity_correlation, modelling_dispersion
    sample = realize(model, averaging, at, count, epistemic, *dispersions)
    drawn = sample.values
    collapsed = np.isposinf(drawn).any(-1)
    values = np.column_stack([drawn[:, each.index].clip(0) * each.scale for each in targets])
    limits = _limits(schema, targets, values) if model.collapse is not None else {}
    for column, each in zip(values.T, targets, strict=True):
        column[np.isposinf(column)] = 2 * limits.get(each.kind, np.nan)
    if not np.isfinite(values).all():
        raise InputError("The emulator gives no finite demands at these inputs. Keep nearer the training range.")
    header = [sample.range_text, *(f"1-{each.name}" for each in targets)], ["Units", *(each.unit for each in targets)]
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(header)
        pd.DataFrame(values).to_csv(file, header=False, lineterminator="\n")
    return {
        "collapse_limits": limits,
        "collapsed": int(collapsed.sum()),
        "sampling": {"SampleSize": count, "PreserveRawOrder": True},
        "description": " ".join(filter(None, [describe(averaging, epistemic), sample.description, sample.range_text])),
    }


def _limits(schema: Schema, targets: list[_Target], values: Array) -> dict[str, float]:
    """For each type of EDP, a round number above every training value and every realization without collapse."""
    limits: dict[str, float] = {}
    for target, column in zip(targets, values.T, strict=True):
        highest = (schema.inputs + schema.outputs)[target.index].high * target.scale
        largest = 1.01 * column[np.isfinite(column)].max(initial=highest)
        step = 10.0 ** math.floor(math.log10(largest))
        limits[target.kind] = max(limits.get(target.kind, 0), float(f"{math.ceil(largest / step) * step:.1g}"))
    return {target.kind: limits[target.kind] for target in targets if target.index >= len(schema.inputs)}


def _targets(schema: Schema, names: Mapping[str, str], units: Mapping[str, str]) -> list[_Target]:
    columns = schema.inputs + schema.outputs
    chosen = {
        index: c.name for index, c in enumerate(columns) if index >= len(schema.inputs) and _NAME.fullmatch(c.name)
    }
    own = {i: name for key, value in _OWN_NAMES.items() for i, name in matches(schema, key, value).items()}
    chosen |= {index: name for index, name in own.items() if _NAME.fullmatch(name) and index >= len(schema.inputs)}
    chosen |= by_column(schema, names, "names")
    stated = by_column(schema, units, "units")
    left = [column.name for index, column in enumerate(schema.outputs, len(schema.inputs)) if index not in chosen]
    if len(left) == len(schema.outputs):
        raise InputError(
            f"No EDP ({listed(left)}) has a name that pelicun knows. Give them, as in --names '{left[0]}=PID-1-1'."
        )
    if left:
        warn(f"Left out, since they have no name that pelicun knows: {listed(left)}. Give them one with --names.")
    targets = [_target(columns[index], index, name, stated.get(index)) for index, name in sorted(chosen.items())]
    written = [target.name for target in targets]
    for name in {name for name in written if written.count(name) > 1}:
        raise InputError(f"Several columns would be written as {name}. Give each a name of its own with --names.")
    if assumed := [columns[target.index].name for target in targets if target.assumed]:
        warn(
            f"Taken as plain drift ratios (0.02 is 2%), since they have no unit and stay below 0.5: {listed(assumed)}. "
            f"Confirm that with --units '{assumed[0]}=rad', or give % instead; * is a wildcard. A drift that is a "
            "length must first be divided by the storey's height."
        )
    return targets


def _target(column: Column, index: int, name: str, unit: str | None) -> _Target:
    if not (found := _NAME.fullmatch(name)):
        raise InputError(
            f"pelicun cannot take {name!r}, the name for {column.name!r}. Write type-location-direction, "
            "as in PID-2-1, with a type among PID, PRD, RID, PFA, PFV, PFD, PGA, PGV and SA_<period>."
        )
    require_magnitude(column, "a demand for pelicun")
    target = _UNITS[found[2].partition("_")[0]]
    assumed = target == "rad" and not unit and not column.unit and column.high < 0.5
    return _Target(found[1], found[2], target, index, conversion(column, "rad" if assumed else unit, target), assumed)
