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

    Most uses need only `predict`, `metrics`, `schema` and `save`.

    To write your own, subclass it and define `build`, `stages` and `predict_encoded`; `register` has an example. These
    model the runs that did not collapse, from `runs.z` to `runs.y`. Both are encoded: in logarithms where the column is
    modelled so, and then standardised. This class adds the units, the correlation between EDPs, and collapse.

    Args:
        **settings: The arguments of a subclass's constructor. They are kept in the attribute `settings`.

    Attributes:
        provenance: The name of the training table, and when and by which release it was fitted.
    """

    uses_records: ClassVar[bool] = False
    """Whether it learns from records or a cheap model, besides the table."""
    models_shared_records = False
    """Whether its bands allow for the correlation between the runs of one record."""
    _takes_zeros: ClassVar[bool] = False
    """Whether it models EDPs that are often zero itself. If not, `prepare` returns a `Hurdle` in its place."""
    _models_dependence: ClassVar[bool] = False
    """Whether `predict_encoded` gives the joint distribution itself."""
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
        """The cross-validation scores of this emulator and of cloud analysis. It is empty if it was not validated.

        `metrics["model"]["edps"][name]` has the scores of one EDP, and `metrics["model"]["mean"]` their means over the
        EDPs. `metrics["cloud"]` has the same for cloud analysis, if there are enough runs for it. The scores are of ln
        EDP, given no collapse:

        - `q2`: the share of the variance that the held-out predictions explain. 1 is perfect.
        - `rmse`: the root mean square error of the predicted mean.
        - `log_score`, `crps`: scores of the whole distribution. Lower is better.
        - `coverage`, `length`: the share of the runs inside the central 90% interval, and its mean length.
        - `joint_log_score`, in `mean` only: the log score of all the EDPs together, over their number.

        `method` says how runs were held out, and `runs` and `collapsed` count them. `weighted` says whether the scores
        are weighted to a population. If any run collapsed, `collapse` has the `brier` and `log_score` of the
        probability of collapse, beside those of a constant probability (`brier_of_rate`, `log_score_of_rate`).
        """
        return deepcopy(self.validation["metrics"]) if self.validation else {}

    def validation_table(self) -> pd.DataFrame:
        """The cross-validation scores of each EDP, beside those of cloud analysis on the same runs.

        The scores are of ln EDP, in the runs that did not collapse. If the fit had a population, the runs are weighted
        to stand for it. `metrics` has more, such as the score of collapse.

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
        """Predict the distribution of the demands at some points.

        Args:
            points: The inputs, in the training table's units: a DataFrame, a table's path, a dict by column name, or an
                array (..., inputs) in the order of `schema.input_names`. In a dict, one number applies to every point.
                For the hybrid emulator, the points also name their record and scale factor.
            records: For the hybrid emulator: the folder of the records that the points name, if they are not the ones
                that it was fitted with.
            failed: "missing" or "collapse", if runs failed and the fit was not told how to count them. The two
                predictions are the ends of the range that those runs allow.

        Returns:
            A `Demand`, which has the medians, quantiles, exceedance probabilities and samples. They are differentiable
            in any tensors among the points.

        Raises:
            InputError: An input is missing, is in another unit, is not finite, or is not above zero though it is
                modelled in logarithms.

        Warns:
            ExtrapolationWarning: Some points lie beyond the training range. The result's `extrapolated` marks them.

        Example:
            >>> import numpy as np, pandas as pd, torchseis
            >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
            >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
            >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
            >>> model = torchseis.fit(runs, ["sa"], ["drift"], model="cloud")
            >>> demand = model.predict({"sa": [0.5, 1.0, 1.5]})
            >>> demand.median[:, 0].numpy().round(3)
            array([0.005, 0.01 , 0.014])
            >>> demand.exceedance(0.01)[:, 0].numpy().round(1)
            array([0. , 0.4, 0.9])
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
        """As `predict`, but it neither checks the points nor warns.

        Args:
            points: (..., inputs), in the training table's units. They must be valid.

        Returns:
            The distribution of the demands.
        """
        emulator, points = self.current_state(points)
        demand = emulator.demand(points.reshape(-1, points.shape[-1]), range(len(self.schema.outputs)))
        return demand if points.ndim == 2 else BatchedDemand(demand, points.shape[:-1])

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, which `torchseis.load` opens in this and every later release.

        It holds the parameters, the training runs and the scores, as plain data.

        Args:
            path: The file, usually `model.ckpt`. An earlier one is replaced only once the new one is complete.

        Raises:
            InputError: The emulator, or its kernel, mean or network, is of your own class and has not been registered.
        """
        save(self, path)

    # What a subclass provides.

    def build(self) -> None:
        """Create the float64 parameters and buffers. Raise an `InputError` if `self.runs` does not suit the method.

        Keep it quick, since it also runs on loading. Buffers may change shape later: loading takes the stored shape.
        """
        raise NotImplementedError

    def stages(self) -> Iterator[Stage]:
        """Yield each `Stage` of training. Code between two may use the first's result, and runs again on resuming."""
        raise NotImplementedError

    def predict_encoded(self, z: Tensor) -> Prediction:
        """Predict in encoded values, given no collapse.

        Args:
            z: (points, varying inputs), encoded as `runs.z` is.

        Returns:
            The distribution of the EDPs, encoded as `runs.y` is.
        """
        raise NotImplementedError

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction | None:
        """Optional: `predict_encoded` for some of the EDPs, if that is quicker than for all.

        Args:
            z: (points, varying inputs), encoded.
            edps: The positions of the EDPs wanted.

        Returns:
            Their prediction; or None, to use `predict_encoded`.
        """
        return None

    def loo_prediction(self) -> Prediction | None:
        """Optional: the prediction at each run of `runs.z` with its record left out, if that has a closed form.

        With None, validation refits the emulator in folds.
        """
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
        """Optional: the emulator's own uncertainty, jointly over points. Credible bands and `suggest` need it.

        Args:
            edp: The position of an EDP.

        Returns:
            The uncertainty of that EDP's mean, and that of the logarithm of its scatter.

        Raises:
            InputError: The emulator has no estimate of its own uncertainty.
        """
        raise no_uncertainty(self.name)

    def independent_errors(self, edp: int) -> Errors:
        """`latents` in independent parts, for an emulator whose errors in the mean and the scatter are correlated."""
        return Errors(self.latents(edp))

    def _kept_after_stages(self) -> list[Any]:
        """The keys of what `stages` has cached that is still true when they end."""
        return []

    def cautions(self) -> list[str]:
        """Warnings to repeat with each of its curves, since their user may not have seen those of the fit."""
        return []

    def hyperparameters(self) -> dict[str, float]:
        """Values to log to TensorBoard during training, by name."""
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
        """Check in `build` that there are enough runs without collapse.

        Args:
            least: The fewest that the method needs.
            reason: Completes the message "needs at least 10 runs ...", as in "to fit a line".
            distinct: Whether to count runs with equal inputs as one.

        Raises:
            InputError: There are fewer.
        """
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
        """The parameters and buffers, as in PyTorch. They need the training runs, which go along as metadata.

        Args:
            *args: As in `torch.nn.Module.state_dict`.
            **kwargs: Likewise.

        Returns:
            What `load_state_dict` takes. To keep an emulator in a file, use `save`.
        """
        state = super().state_dict(*args, **kwargs)
        if self._data is not None and hasattr(state, "_metadata"):
            state._metadata[kwargs.get("prefix", "")[:-1]]["emulator"] = describe(self)
        return state

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        if "emulator" in metadata:
            own = {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}
            adopt(self, metadata["emulator"], own)
        super()._load_from_state_dict(state, prefix, metadata, *args, **kwargs)
