"""A study: the uncertain inputs, the ground motions, the structure, and the runs to make."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from torchseis import _config
from torchseis._files import PathLike, locate_config
from torchseis.errors import InputError
from torchseis.motions import RegisteredFeatures, compute_features, feature_units, is_registered, require_component
from torchseis.priors import Priors
from torchseis.simulation._design import MAX_RUNS, Design
from torchseis.simulation._job import Job
from torchseis.simulation._motions import Motions
from torchseis.simulation._planning import Planner
from torchseis.simulation._tables import RESERVED, Layout
from torchseis.structures import build_structure, takes_setting
from torchseis.units import split_component

_KEYS = ("seed", "design", "priors", "motions", "structure", "features", "inputs", "outputs", "time_limit")
_MAX_CELLS = 300_000_000


def locate(source: PathLike) -> Path:
    """The file of a study, from its path or from the name of a shipped one."""
    return locate_config(source, "studies", "study")


class Study:
    """A checked description of the analyses to run: the structure, the motions, the priors and the design.

    A prior's name says what it applies to. It is a variable of the motion model, a parameter of the structure, `scale`
    (a factor on the motion), or the feature named in `motions.scale_to`.

    Args:
        spec: The mapping that a study file holds. It has the keys `motions` and `structure`, usually `design` and
            `priors`, and optionally `features`, `inputs`, `outputs`, `seed` and `time_limit`. The manual's page on
            studies explains each.
        root: The folder from which relative paths in it start.

    Attributes:
        inputs: The columns that the emulator sees. It treats all else that varies as record-to-record scatter.
        outputs: The EDPs in the table.
        collapse: The name of the 0/1 collapse column.
        group: The column that names each run's record, or None for simulated motions.
        priors: The stated priors. Inputs that are features, or are drawn by predictive equations, have none.
            `candidates` samples their distribution.
        structure: The structural model.
        seed: The seed that fixes every run.
    """

    collapse = "collapsed"

    def __init__(self, spec: Mapping[str, Any], root: PathLike = ".") -> None:
        given = _config.section(spec, "The study", _KEYS, required=("motions", "structure"))
        given = {key: value for key, value in given.items() if value is not None}
        self.seed = _config.integer(given.get("seed", 0), "seed", 0, 2**64)
        limit = given.get("time_limit")
        self._time_limit = None if limit is None else min(_config.number(limit, "time_limit", positive=True), 1e7)
        self.motions = Motions.parse(given.get("motions"), Path(root))
        named = given.get("structure")
        settings = _config.section({"model": named} if isinstance(named, str) else named, "structure", None, ["model"])
        residual = any("residual_drift" in name for name in _config.names(given.get("outputs", []), "outputs"))
        if residual and takes_setting(settings["model"], "residual_drift"):
            settings.setdefault("residual_drift", True)
        self._residual = settings.get("residual_drift", False)
        self.structure = build_structure(settings.pop("model"), settings, root=root)
        self.group = "record" if self.motions.suite else None

        features = self._feature_columns(_config.names(given.get("features", []), "features"))
        scale_to = self.motions.scale_to and self._column_of(self.motions.scale_to)
        self.priors = self._with_levels(given.get("priors", {}), scale_to)
        stripes = self.motions.analyses
        if "design" not in given and not stripes:
            raise InputError(
                "The study needs the key 'design', unless its motions have records and levels, or a selection."
            )
        design = _config.section(given.get("design", {}), "design")
        self.design = Design.parse({"runs": stripes} | design if stripes else design)
        self._check_components(list(features.values()))
        registered = RegisteredFeatures(features.values())
        self.job = Job(
            self.motions.model, self.structure, features, scale_to, apply=self.motions.apply, registered=registered
        )
        self._units = self._variable_units()
        self.inputs = self._choose_inputs(given.get("inputs"))
        self.outputs = self._choose_outputs(given.get("outputs"))
        self._planner = Planner(
            self.job,
            self.motions.suite,
            self.priors,
            self.inputs,
            self.seed,
            self.motions.levels,
            self.motions.selection,
        )
        self._check_design()

    @classmethod
    def from_yaml(cls, source: PathLike, *, runs: int | None = None, seed: int | None = None) -> "Study":
        """Read a study file. Relative paths in it start from its folder.

        Args:
            source: The file, or the name of a built-in study such as "bouc_wen".
            runs: The number of analyses, in place of the file's own.
            seed: The random seed, in place of the file's own.

        Returns:
            The checked `Study`.
        """
        path = locate(source)
        spec = _config.read_yaml(path)
        try:
            if runs is not None:
                spec["design"] = _config.section(spec.get("design", {}), "design") | {"runs": runs}
            return cls(spec if seed is None else spec | {"seed": seed}, path.parent)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def candidates(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Draw runs from the study's own distribution and measure their motions, without analysing any.

        Rows that are passed to `Campaign.plan` are run under the very motions that were measured here. With
        `motions.levels`, each motion comes at every level. With `motions.selection`, the rows are the selection's.

        Args:
            n: The number of runs to draw. There may be fewer rows, since no analysis of a stripe comes twice, and a row
                whose motion cannot be made is left out with a warning.
            seed: Seeds the draws.

        Returns:
            A DataFrame with `seed`, any `record`, the variables and the features. Their units are in `attrs["units"]`.
        """
        n = _config.integer(n, "The number of candidates", 1, min(MAX_RUNS, _MAX_CELLS // (len(self._units) + 1)))
        pool = self._planner.candidates(n, _config.integer(seed, "seed", 0, 2**64))
        pool = pool[["seed", *([self.group] if self.group else []), *self._units]]
        pool.attrs["units"] = {name: unit for name, unit in self._units.items() if unit}
        return pool

    def _identity(self) -> dict[str, Any]:
        """All that decides which runs are made and what they give. The choice of columns to show is not part of it."""
        return {
            "seed": self.seed,
            "design": asdict(self.design),
            "priors": [self.priors.names, self.priors.to_dict()],
            "motions": self.motions.definition,
            "structure": self.structure.fingerprint(),
            "whether it finds residual drifts": self._residual or None,
            "features": sorted(self.job.features),
            "inputs": sorted(self.inputs) if self.design.replicated else None,
            "registered features": self._registered_values() or None,
        }

    def _registered_values(self) -> dict[str, str]:
        """A user's own features are known by their units, and by what they give for one motion."""
        values = {}
        for name in filter(is_registered, self.job.features.values()):
            try:
                values[name] = (
                    f"{compute_features(self.motions.example, name)[name][0]:.6g} {feature_units(name)[name]}"
                )
            except InputError:
                values[name] = ""
        return values

    def _check_components(self, features: list[str]) -> None:
        require_component(features, self.motions.example)
        if self.motions.paired and not (self.motions.apply or self.structure.takes_pairs):
            raise InputError(
                "The motions are pairs, but this structure moves in one plane. Choose the component that shakes it: "
                "add `apply: h1` or `apply: h2` to motions."
            )

    def _layout(self) -> Layout:
        return Layout(bool(self.group), self._units, dict(self.structure.edps), list(self.inputs), list(self.outputs))

    def _with_levels(self, priors: Any, scale_to: str | None) -> Priors:
        """Stripes take the place of the IM's prior. One that spans them serves a run planned without a level."""
        if self.motions.selection and (name := scale_to or "scale") in _config.section(priors, "priors"):
            raise InputError(f"motions.selection gives each run's {name}. Leave out its prior.")
        for name, spec in _config.section(priors, "priors").items():
            if hasattr(spec, "get") and spec.get("distribution") == "categorical":
                raise InputError(f"priors.{name} is a category, but a study draws numbers. Run a study for each label.")
        if not (levels := self.motions.levels):
            return Priors(priors)
        if scale_to in _config.section(priors, "priors"):
            raise InputError(f"{scale_to!r} has both a prior and motions.levels. Keep one.")
        span = {"distribution": "loguniform", "low": levels[0], "high": levels[-1]} if levels[1:] else levels[0]
        return Priors({**priors, str(scale_to): span})

    def _column_of(self, feature: str) -> str:
        """A feature that shares its name with a variable, as `arias` may, is the record's own and is marked so."""
        taken = feature in self.motions.variables or feature in self.structure.parameters
        return f"record_{feature}" if taken else feature

    def _feature_columns(self, names: tuple[str, ...]) -> dict[str, str]:
        scale_to = [self.motions.scale_to] if self.motions.scale_to else []
        return {self._column_of(name): name for name in feature_units([*scale_to, *names])}

    def _variable_units(self) -> dict[str, str]:
        """The unit of every column between the seed and the EDPs, once each prior is known to have one use."""
        job = self.job
        motion = {name: variable.unit for name, variable in self.motions.variables.items()}
        structure = {name: parameter.unit for name, parameter in self.structure.parameters.items()}
        measured = dict(zip(job.features, feature_units(list(job.features.values())).values(), strict=True))
        scaling = {job.scale_to: measured[job.scale_to]} if job.scale_to else {"scale": ""}
        if job.scale_to and job.scale_to not in self.priors.names:
            raise InputError(
                f"motions.scale_to needs a prior named {job.scale_to!r}, for the targets. Add it, or motions.levels."
            )
        units = {}
        for name in self.priors.names:
            uses = [kind[name] for kind in (motion, structure, scaling) if name in kind]
            if not uses:
                raise InputError(
                    f"The prior {name!r} is no variable of the motions, parameter of the structure or target of "
                    f"motions.scale_to. {_config.hint(name, motion | structure | scaling)}"
                )
            if len(uses) > 1:
                raise InputError(f"The prior {name!r} belongs to both motions and structure. Rename the structure's.")
            stated = self.priors.units.get(name)
            if stated and uses[0] and stated != uses[0]:
                raise InputError(
                    f"priors.{name}.unit is {stated!r}, but the model takes {uses[0]}. Convert the values."
                )
            units[name] = uses[0] or stated or ""
            self._check_range(name)
        if job.model is not None:
            units |= {name: motion[name] for name in Planner.drawn(job.model, self.priors.names)}
        units |= ({"scale": ""} if job.scale_to or self.group else {}) | measured
        if clash := [name for name in (*units, *self.structure.edps) if name in RESERVED]:
            raise InputError(f"The name {clash[0]!r} is kept for a column of the table. Rename it in the structure.")
        return units

    def _check_range(self, name: str) -> None:
        """Refuse a prior whose median cannot be used: its unit is likely to be wrong."""
        median = float(self.priors.subset([name]).from_normal([[0.0]]).iloc[0, 0])
        if name in self.structure.parameters:
            fault = self.structure.parameters[name].fault(name, median)
        elif variable := self.motions.variables.get(name):
            inside = variable.low <= median <= variable.high
            fault = "" if inside else f"{name} must lie from {variable.low:g} to {variable.high:g} {variable.unit}"
        else:
            fault = "" if median > 0 else f"{name} must be positive"
        if fault:
            raise InputError(f"priors.{name} has a median of {median:g}, but {fault.strip()}. Check it.")

    def _choose_inputs(self, given: Any) -> tuple[str, ...]:
        if given is None:
            given = [name for name in self.priors.names if name not in self.priors.fixed and name != "scale"]
            if (self.group and not self.job.scale_to) or (self.motions.levels and not given):
                given += list(self.job.features)
        given = _config.names(given, "inputs")
        sets = {
            name: map(self._column_of, feature_units(name)) for name in given if split_component(name)[0] == "kim_wang"
        }
        inputs = tuple(dict.fromkeys(each for name in given for each in sets.get(name, [name])))
        for name in inputs:
            if name not in self._units:
                raise InputError(
                    f"inputs has {name!r}, which is in neither priors nor features. {_config.hint(name, self._units)}"
                )
        if not inputs:
            raise InputError(
                "The study has no inputs for an emulator. Add priors, or features and name them in inputs."
            )
        return inputs

    def _choose_outputs(self, given: Any) -> tuple[str, ...]:
        edps = self.structure.edps
        summary = ["max_drift_ratio", "max_accel"]
        if given is None:
            given = summary if set(summary) <= set(edps) else list(edps)
        outputs = tuple(_config.choice(name, "A name in outputs", edps) for name in _config.names(given, "outputs"))
        if not outputs:
            raise InputError(f"outputs is empty. {_config.hint('', edps)}")
        if clash := [name for name in edps if name in self._units]:
            raise InputError(f"{clash[0]!r} names both an EDP and an input or feature. Rename the EDP.")
        return outputs

    def _check_design(self) -> None:
        design = self.design
        if (self.motions.levels or self.motions.selection) and (design.im is not None or design.replicated):
            key = "selection" if self.motions.selection else "levels"
            raise InputError(f"motions.{key} already spreads the runs. Leave out the design's strata and replications.")
        if design.im is not None:
            _config.choice(design.im, "design.im, a prior or a feature,", self._units)
        if (design.pool or design.runs) * (len(self._units) + len(self.outputs)) > _MAX_CELLS:
            raise InputError(f"The table would pass {_MAX_CELLS:,} values. Ask for fewer runs or features.")
        if design.replicated:
            self._planner.check_replicable()
