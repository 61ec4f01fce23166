"""The base of every emulator: an `nn.Module` from inputs to a distribution of demands."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis._files import PathLike
from torchseis.distributions import (
    BatchedDemand,
    Demand,
    Prediction,
    count_true,
    no_uncertainty,
)
from torchseis.emulators._caching import CachingModule
from torchseis.emulators._checkpoint import adopt, describe, save
from torchseis.emulators._failed import counting_failed_as, warn_of_table
from torchseis.emulators._points import as_points
from torchseis.emulators._posterior import Errors, Latents
from torchseis.emulators._registry import create, emulator_class, short_name
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage, run_stages
from torchseis.emulators._state import Snapshot, tensors
from torchseis.emulators._subclasses import adapt
from torchseis.emulators.joint._collapse import CollapseModel
from torchseis.emulators.joint._dependence import Dependence
from torchseis.emulators.joint._survival import Survival
from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.schema import Schema


class Emulator(CachingModule):
    """Maps inputs to the distribution of demands. `torchseis.fit` trains one, and `torchseis.load` opens one.

    A subclass models the encoded EDPs of the runs that did not collapse (`runs.z` to `runs.y`) in `build`,
    `stages` and `predict_encoded`. This class adds units, the dependence between EDPs, and collapse.

    Attributes:
        settings: The constructor's arguments.
        provenance: Where the training table came from, and when and by which release it was fitted.
    """

    uses_records: ClassVar[bool] = False
    """Whether it learns from records or a cheap model, besides the table."""
    models_shared_records = False
    """Whether its bands allow for the runs of one record erring together."""
    _takes_zeros: ClassVar[bool] = False
    """Whether it models EDPs that are often zero itself. If not, `prepare` returns a `Hurdle` in its place."""
    _models_dependence: ClassVar[bool] = False
    """Whether `predict_encoded` gives the joint law itself."""
    loo_method: ClassVar[str | None] = None
    """How `loo_prediction` leaves runs out, if not one group at a time."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("torchseis."):
            adapt(cls)

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings
        self.provenance: dict[str, Any] = {}
        self.validation: dict[str, Any] | None = None
        self._data: Runs | None = None

    @property
    def name(self) -> str:
        """The short name, such as "er_se"."""
        return short_name(self)

    @property
    def arguments(self) -> dict[str, Any]:
        """What the constructor takes to build this emulator again, untrained."""
        return vars(self).get("_arguments", self.settings)

    @property
    def schema(self) -> Schema:
        """The names, units, transforms and training ranges of the inputs and EDPs."""
        return self.runs.schema

    @property
    def metrics(self) -> dict[str, Any]:
        """The cross-validation scores of this emulator and of cloud analysis; empty if it was not validated."""
        return deepcopy(self.validation["metrics"]) if self.validation else {}

    def validation_table(self) -> pd.DataFrame:
        """The cross-validation scores of each EDP, beside those of cloud analysis on the same runs.

        The scores are of ln EDP, in the runs that did not collapse. `metrics` has more, such as the score of collapse.

        Returns:
            A row for each EDP and emulator, indexed by their names. The columns are `q2` (Q², higher is better),
            `rmse`, `log_score` and `crps` (lower is better), and the `coverage` and `length` of the 90% intervals.
        """
        metrics = self.metrics
        if not metrics:
            raise InputError("This emulator was not validated. Fit it again without folds=0, on more runs if need be.")
        parts = {self.name: metrics["model"]}
        if "cloud" in metrics:
            parts.setdefault("cloud", metrics["cloud"])
        rows = {(edp, name): part["edps"][edp] for edp in metrics["model"]["edps"] for name, part in parts.items()}
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["edp", "emulator"]))

    def predict(self, points: Any, records: Any = None, *, failed: str | None = None) -> Demand:
        """The distribution of demands at `points`, with a warning if any lies beyond the training range.

        Args:
            points: A DataFrame, a table's path or a dict by column name, or an array (..., inputs) in input
                order; in the training table's units. The result is differentiable in any tensors given.
            records: For the hybrid emulator: the folder of the records that the points name, if they are not the
                ones that it was fitted with.
            failed: If runs failed and the fit was not told how they count: "missing" or "collapse". The two
                predictions are the ends of the range that those runs leave open.
        """
        if "unfinished" in self.provenance:
            warn(self.provenance["unfinished"])
        elif failed is None:
            warn_of_table(self, predicting=True)
        return (self if failed is None else counting_failed_as(self, failed))._checked_demand(points, records)

    def _checked_demand(self, points: Any, records: Any) -> Demand:
        self._refuse_transform()
        if isinstance(points, Tensor | np.ndarray) and points.ndim > 2:
            values = self.as_points(points.reshape(-1, points.shape[-1]), records).unflatten(0, points.shape[:-1])
        else:
            values = self.as_points(points, records)
        demand = self(values.to(self.runs.inputs.device))
        if count := count_true(demand.extrapolated):
            total = count + count_true(~demand.extrapolated)
            beyond = zip(self.schema.inputs, map(count_true, self.schema.outside(values).unbind(-1)), strict=True)
            ranges = [f"{column.name} {column.low:.4g} to {column.high:.4g}" for column, out in beyond if out]
            warn(
                f"{count} of {total} points lie beyond the training range "
                f"({'; '.join(ranges[:4])}{'; ...' if len(ranges) > 4 else ''}). They are flagged as extrapolated.",
                ExtrapolationWarning,
            )
        return demand

    def forward(self, points: Tensor) -> Demand:
        """As `predict`, for a tensor (..., inputs) that is known to be valid; it flags, but does not warn."""
        emulator, points = self.current_state(points)
        demand = emulator.demand(points.reshape(-1, points.shape[-1]), range(len(self.schema.outputs)))
        return demand if points.ndim == 2 else BatchedDemand(demand, points.shape[:-1])

    def save(self, path: PathLike) -> None:
        """Export the emulator, whole, as plain data that `torchseis.load` opens in this and every later release."""
        save(self, path)

    # What a subclass provides.

    def build(self) -> None:
        """Refuse `self._runs` if it does not suit the method; else create the float64 parameters and buffers.

        It is quick, and it also runs on loading. Buffers may change shape later: loading takes the stored shape.
        """
        raise NotImplementedError

    def stages(self) -> Iterator[Stage]:
        """The stages of training. The code between two of them may adapt to the first, and runs again on resuming."""
        raise NotImplementedError

    def predict_encoded(self, z: Tensor) -> Prediction:
        """The law of the encoded EDPs at encoded points (points, varying inputs)."""
        raise NotImplementedError

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction | None:
        """The marginals of the EDPs at these positions alone, if they cost less than all do."""
        return None

    def loo_prediction(self) -> Prediction | None:
        """The law at each standing run with its group left out, if that has a closed form."""
        return None

    def held_back(self) -> Tensor | None:
        """(runs,): a mask of the runs that its minibatches leave out, if any. They score it while it trains."""
        return None

    def loo_collapse(self) -> Tensor | None:
        """(runs,): the probit of each run's collapse, predicted without it, if the emulator models collapse itself."""
        return None

    def _collapse_model(self) -> Any:
        """The part that gives the probability of collapse, untrained."""
        return CollapseModel(Survival.of(self.runs))

    def posterior_paths(self, edps: Sequence[int], count: int, seed: int) -> Any:
        """The emulator's own posterior paths, in place of those that analysis builds from `independent_errors`."""
        return None

    def refit(self, rows: Tensor) -> "Emulator":
        """An emulator like this one, trained on some of its runs (a mask). Override it to reuse costly choices."""
        return create(self).prepare(self.runs.subset(rows), self.seed, self.dependence_kind).train_stages()

    def latents(self, edp: int) -> Latents:
        """The joint uncertainty of one EDP's mean and scatter, for an emulator whose predictions have any."""
        raise no_uncertainty(self.name)

    def independent_errors(self, edp: int) -> Errors:
        """`latents` in independent parts, for an emulator in which the mean and the scatter err together."""
        return Errors(self.latents(edp))

    def _kept_after_stages(self) -> list[Any]:
        """The keys of what `stages` has cached that is still true when they end."""
        return []

    def cautions(self) -> list[str]:
        """What whoever uses its curves must be told, since they may not have seen the fit's warnings."""
        return []

    def hyperparameters(self) -> dict[str, float]:
        """Values worth watching in TensorBoard, by name."""
        return {}

    # What training and analysis call.

    @property
    def runs(self) -> Runs:
        """The training runs."""
        if self._data is None:
            raise InputError("This emulator is not trained. Use the one that torchseis.fit or torchseis.load returns.")
        return self._data

    @runs.setter
    def runs(self, runs: Runs) -> None:
        self._data = runs

    _runs = runs  # As subclasses written for earlier releases spell it.

    @property
    def has_runs(self) -> bool:
        """Whether it has been given its training runs."""
        return self._data is not None

    def as_points(self, points: Any, records: Any = None) -> Tensor:
        """What `forward` takes, from what `predict` takes."""
        if records is not None:
            raise InputError(f"The emulator {self.name} does not use records. Leave them out, or fit with them.")
        return as_points(points, self.schema)

    def prepare(self, runs: Runs, seed: int = 0, dependence: str = "varying") -> Self:
        """Take the training data, and build every part, untrained."""
        if runs.schema.has_zeros and not self._takes_zeros:
            return emulator_class("Hurdle").around(self).prepare(runs, seed, dependence)  # type: ignore[attr-defined]
        self._data = runs
        self.seed = seed
        self.dependence_kind = dependence
        self._cache = {}
        with self.seeded():
            self.build()
        joined = Dependence(dependence, runs)
        self.dependence = joined if joined.needed and not self._models_dependence else None
        self.collapse = self._collapse_model() if runs.models_collapse else None
        self._trainable = [name for name, each in self.named_parameters() if each.requires_grad]
        return self.requires_grad_(False).to(runs.inputs.device)

    def trainable_parameters(self) -> list[Tensor]:
        """The parameters that were built to be trained. Each is kept frozen except in its own stage."""
        parts = [each for each in self.modules() if isinstance(each, Emulator) and each.has_runs]
        return [part.get_parameter(name) for part in parts for name in part._trainable]

    def all_stages(self) -> Iterator[Stage]:
        yield from self.stages()
        self._cache = {key: self._cache[key] for key in self._kept_after_stages() if key in self._cache}
        if self.dependence is not None:
            residuals_from = self.cached("held out", self.loo_prediction) or self.predict_encoded(self.runs.z)
            yield from self.dependence.stages(self.runs, residuals_from)
        if self.collapse is not None:
            yield from self.collapse.stages()
        self._cache["state"] = Snapshot(tensors(self))
        self.eval()

    def train_stages(self) -> Self:
        """Run every stage without a trainer."""
        with self.seeded():
            run_stages(self.all_stages(), self.seed)
        return self

    def warm_start(self, earlier: "Emulator") -> None:
        """Start from the parameters of an emulator of the same kind and columns."""
        known: Mapping[str, Tensor] = dict(earlier.named_parameters())
        with torch.no_grad():
            for name, parameter in self.named_parameters():
                if name in known and known[name].shape == parameter.shape:
                    parameter.copy_(known[name])

    def demand(self, points: Tensor, edps: Collection[int]) -> Demand:
        """As `forward`, with at least the EDPs at these positions. Correlations need them all, so one or all."""
        points = points[..., : len(self.schema.inputs)]  # A record and its scale factor may follow.
        z = self.schema.encode(points.to(self.runs.inputs))
        outside = self.schema.outside(points).any(-1)
        collapse = None if self.collapse is None else self.collapse(z)
        if len(edps) == 1 and (alone := self.predict_some(z, list(edps))) is not None:
            return Demand([self.schema.outputs[edp] for edp in edps], alone, outside, None, collapse)
        prediction = self.predict_encoded(z)
        correlation = None if self.dependence is None else self.dependence(z, prediction)
        return Demand(self.schema.outputs, prediction, outside, correlation, collapse)

    def loo_demand(self) -> Demand | None:
        """`loo_prediction` as a `Demand`, with each run's correlations also estimated without it."""
        self.refresh()
        runs = self.runs
        prediction = self.cached("held out", self.loo_prediction)
        if prediction is None:
            return None
        correlation = None if self.dependence is None else self.dependence.held_out(runs, prediction)
        return Demand(self.schema.outputs, prediction, runs.collapsed[runs.fitted], correlation)

    def require_rows(self, least: int, reason: str, distinct: bool = False) -> None:
        """Refuse a table with too few standing runs, or too few distinct points among them."""
        count = len(self.runs.z.unique(dim=0) if distinct else self.runs.z)
        if count < least:
            what = ("distinct points" if distinct else "runs") + (" without collapse" * bool(self.runs.collapsed.any()))
            other = ", use fewer inputs, or choose the emulator auto" if self.name != "auto" else ""
            raise InputError(
                f"{self.name} needs at least {least} {what} {reason}, and the table has {count}. Add runs{other}."
            )

    def _refuse_above(self, count: int, most: int, what: str = "distinct points") -> None:
        """Refuse a table that is too large for the method."""
        if count > most:
            raise InputError(
                f"{self.name} takes at most {most:,} {what}, and the table has {count:,}. "
                "Choose the emulator svgp or auto, which have no such limit."
            )

    @contextmanager
    def seeded(self) -> Iterator[None]:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.seed)
            yield

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move the training data along with the parameters, and stay in float64."""
        probe = fn(torch.zeros((), dtype=torch.float64, device="cpu" if self._data is None else self._data.z.device))
        if probe.dtype != torch.float64:
            raise InputError(f"Emulators work in float64, since {probe.dtype} gives wrong variances. Do not cast one.")
        if self._data is not None and probe.device != self._data.inputs.device:
            self._data = self._data.to(probe.device)
            self._cache = {}
        return super()._apply(fn, recurse)

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """The parameters and buffers. They mean nothing without the training runs, which go along as metadata."""
        state = super().state_dict(*args, **kwargs)
        if self._data is not None and hasattr(state, "_metadata"):
            state._metadata[kwargs.get("prefix", "")[:-1]]["emulator"] = describe(self)
        return state

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        if "emulator" in metadata:
            own = {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}
            adopt(self, metadata["emulator"], own)
        super()._load_from_state_dict(state, prefix, metadata, *args, **kwargs)
