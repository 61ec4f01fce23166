"""Any emulator, for a table with EDPs that are often zero, such as residual drift or sliding."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from torchseis.distributions import Marginal, OftenZero, Prediction, Probit, Uncertainty, WithZeros, completed
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._posterior import Errors, Latents, LinearPosterior, Posterior
from torchseis.emulators._registry import class_key, emulator_class
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.joint._collapse import CollapseModel
from torchseis.emulators.joint._dependence import Dependence
from torchseis.emulators.joint._survival import Survival
from torchseis.errors import InputError
from torchseis.schema import ENCODED_ZERO


class Hurdle(Emulator):
    """P(EDP > c) = P(EDP > 0) · P(EDP > c | EDP > 0), given no collapse.

    For each EDP that is often zero, the first factor is modelled as collapse is, and the second by an emulator of its
    own, on the runs in which it is above zero. The other EDPs share one emulator. One Gaussian copula joins them all.
    A fit puts this in place of the emulator that was asked for, and it keeps that one's name.

    Args:
        emulator: The key of that emulator's class.
        settings: Its settings.
    """

    _takes_zeros = True

    def __init__(self, emulator: str, settings: Mapping[str, Any]) -> None:
        super().__init__(emulator=emulator, settings=dict(settings))
        self.models_shared_records = self._part().models_shared_records

    @classmethod
    def around(cls, emulator: Emulator) -> "Hurdle":
        if (kind := class_key(emulator)) is None:
            raise InputError(
                f"{emulator.name} takes no EDP that is often zero until it is registered. Call torchseis.register on "
                "it, or choose the emulator auto."
            )
        if kind == "CensoredCloud":
            raise InputError("censored_cloud takes no EDP that is often zero. Leave that EDP out, or choose cloud.")
        return cls(kind, emulator.arguments)

    @property
    def name(self) -> str:
        return self._part().name

    def _part(self) -> Emulator:
        return emulator_class(self.settings["emulator"])(**self.settings["settings"])

    def prepare(self, runs: Runs, seed: int = 0, dependence: str = "varying") -> Self:
        super().prepare(runs, seed, dependence)
        if self.dependence is not None:
            self.dependence = _ZeroDependence(dependence, runs).requires_grad_(False).to(runs.inputs.device)
        return self

    def build(self) -> None:
        fitted = self.runs.without_collapse()
        columns = self.schema.outputs
        often = [edp for edp, column in enumerate(columns) if column.zero is not None]
        plain = [edp for edp in range(len(columns)) if edp not in often]
        self._places = [[edp] for edp in often] + [plain] * bool(plain)
        self.parts: Any = nn.ModuleList()
        self.onsets: Any = nn.ModuleList()
        for edps in self._places:
            runs = _only(fitted, edps)
            try:
                self.parts.append(self._part().prepare(runs.without_collapse(), self.seed, "none"))
            except InputError as error:
                if edps == plain:
                    raise
                count = f"{len(runs.z)} of the {len(runs)} runs"
                raise InputError(f"The EDP {columns[edps[0]].name!r} is above zero in {count}. {error}") from error
            if edps != plain:
                self.onsets.append(CollapseModel(_onset(runs)))

    def stages(self) -> Iterator[Stage]:
        for index, (part, edps) in enumerate(zip(self.parts, self._places, strict=True)):
            prefix = f"{self.schema.outputs[edps[0]].name}/" * (index < len(self.onsets))
            yield from (replace(stage, name=prefix + stage.name) for stage in part.all_stages())
            if prefix:
                yield from self.onsets[index].stages(f"{prefix}above zero")

    def predict_encoded(self, z: Tensor) -> Prediction:
        onsets = [onset(z) for onset in self.onsets]
        return _joined([part.predict_encoded(z) for part in self.parts], onsets, self._places)

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction | None:
        index, own = self._locate(edps[0])
        part = self.parts[index]
        alone = part.predict_encoded(z) if len(self._places[index]) == 1 else part.predict_some(z, [own])
        if len(edps) > 1 or alone is None:
            return None
        return _joined([alone], [onset(z) for onset in self.onsets[index : index + 1]], [[0]])

    def latents(self, edp: int) -> Latents:
        index, own = self._locate(edp)
        return self.parts[index].latents(own)

    def independent_errors(self, edp: int) -> Errors:
        index, own = self._locate(edp)
        return self.parts[index].independent_errors(own)

    def onset_error(self, edp: int) -> Posterior:
        """The joint uncertainty of the probit of an EDP being above zero."""
        index = self._locate(edp)[0]
        return self.onsets[index].posterior if index < len(self.onsets) else LinearPosterior.constant(0.0)

    def hyperparameters(self) -> dict[str, float]:
        return {name: value for part in self.parts for name, value in part.hyperparameters().items()}

    def _locate(self, edp: int) -> tuple[int, int]:
        """The part that predicts an EDP, and the EDP's position in it."""
        return next((index, edps.index(edp)) for index, edps in enumerate(self._places) if edp in edps)


class _ZeroDependence(Dependence):
    def stages(self, runs: Runs, prediction: Prediction) -> Iterator[Stage]:
        zero = runs.outputs[runs.fitted] == 0
        zero &= torch.tensor([column.zero is not None for column in runs.schema.outputs], device=zero.device)
        scores = prediction.marginal.to_normal(runs.y.masked_fill(zero, ENCODED_ZERO)).clamp(-5, 5)
        return self._stages(runs.z, prediction.marginal.latent.mean, completed(scores, zero), runs.standing_groups)


def _only(runs: Runs, edps: list[int]) -> Runs:
    """The runs with just these EDPs. A zero is marked as a collapse is, so the fitted runs are those above zero."""
    columns = [runs.schema.outputs[edp] for edp in edps]
    values = runs.outputs[:, edps]
    if columns[0].zero is not None:
        values = values.masked_fill(values == 0, math.inf)
        columns = [replace(columns[0], zero=None, low=float(values.min()))]
    return replace(runs, schema=replace(runs.schema, outputs=tuple(columns)), outputs=values)


def _onset(runs: Runs) -> Survival:
    """Whether each of the runs from `_only` is above zero.

    The runs of one record repeat one fact, the level at which it leaves zero. They are weighted as an IDA's collapses.
    """
    z = runs.schema.encode(runs.inputs)
    above = ~runs.collapsed
    outcomes = Survival(z, above, torch.arange(len(z), device=z.device), runs)
    levels = pd.Series(z[:, outcomes.im].cpu().numpy())
    records = runs.groups.cpu().numpy()
    last = levels.mask(above.cpu().numpy()).groupby(records).max()
    first = levels.where(above.cpu().numpy()).groupby(records).min()
    steps = (first - last)[first > last]
    middles = ((first + last) / 2)[first > last]
    if len(steps) < 5:
        return outcomes
    return replace(outcomes, weight=float(np.clip(steps.mean() / (1.8 * middles.std() + 1e-9), 0.01, 1)))


def _joined(parts: Sequence[Prediction], onsets: Sequence[Probit], places: Sequence[list[int]]) -> Prediction:
    """The first parts have `onsets`, the probits of being above zero."""

    def with_zeros(marginals: list[Marginal], scores: list[Tensor]) -> WithZeros:
        often = zip(marginals, scores, onsets, strict=False)
        wrapped = [OftenZero(marginal, score[:, None], onset.std[:, None]) for marginal, score, onset in often]
        return WithZeros([*wrapped, *marginals[len(wrapped) :]], places)

    whole = with_zeros([part.marginal for part in parts], [onset.score for onset in onsets])
    known = [part.uncertainty for part in parts if part.uncertainty is not None]
    if not known:
        return Prediction(whole)
    aleatory = with_zeros([each.aleatory for each in known], [onset.mean for onset in onsets])
    location, log_scale = (
        whole.gathered([getattr(each, name) for each in known]) for name in ("location", "log_scale")
    )
    return Prediction(whole, Uncertainty(aleatory, location, log_scale))
