"""The hybrid emulator: cheap nonlinear models that are calibrated to the runs, and a correction on top."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis._config import integer
from torchseis.distributions import Demand, Prediction, Probit
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._posterior import Latents
from torchseis.emulators._stage import Stage
from torchseis.emulators.hybrid._background import Background
from torchseis.emulators.hybrid._blend import Blend
from torchseis.emulators.hybrid._capacity import Governing
from torchseis.emulators.hybrid._correction import Correction, Design, Latent, Sites
from torchseis.emulators.hybrid._design import Points, Sizes
from torchseis.emulators.hybrid._distribution import collapse_probit, given_no_collapse
from torchseis.emulators.hybrid._held_out import FOLDS
from torchseis.emulators.hybrid._oscillators import Oscillators
from torchseis.emulators.hybrid._outcomes import Outcomes
from torchseis.emulators.hybrid._paths import HybridPaths
from torchseis.emulators.hybrid._points import KnownRecords
from torchseis.emulators.hybrid._responses import ScaledResponses
from torchseis.emulators.hybrid._stages import guessed_limit, stages
from torchseis.emulators.hybrid._targets import Targets, has_further_row
from torchseis.emulators.hybrid._training import spectral_shape
from torchseis.errors import InputError
from torchseis.tables import listed

_MOST_RUNS = 4000
_MOST_ENTRIES = 100_000_000
_CHUNK = 1024
_SURE = 8.0
_ROUNDING = 5e-3
_SCALE_ROUNDING = 0.1
_BUFFERS = ("period", "oscillators", "responses", "sites", "held_out", "chosen", "widening")


class Hybrid(Emulator):
    """Runs cheap nonlinear models under each scaled record, and corrects them by the analyses. Its name is `hybrid`.

    The cheap models are short shear buildings whose period, strength and hysteresis are calibrated to the runs, or the
    user's own model, given as columns. A Gaussian process corrects their mean response, and its covariance includes
    their disagreement. A collapse is a demand beyond a limit. The manual has the equations.

    Fit it with `torchseis.fit(..., records=...)` or `cheap=[...]`. Its points name a record and a scale factor.

    Args:
        oscillators: How many calibrated oscillators are kept and run under every record, from 2 to 1,024.
        trials: How many are tried on the training runs: at least 100, and at least `oscillators`.
        storeys: Their number of storeys. By default, 3 for one EDP and 5 for several.
        refinement: Divides their time step, and multiplies their cost.
    """

    period: Tensor
    oscillators: Tensor
    responses: Tensor
    sites: Tensor
    held_out: Tensor
    chosen: Tensor
    widening: Tensor
    loo_method = f"{FOLDS} folds"
    uses_records = True
    models_shared_records = True
    _takes_transforms = False

    def __init__(
        self, oscillators: int = 64, trials: int = 1280, storeys: int | None = None, refinement: int = 1
    ) -> None:
        oscillators = integer(oscillators, "oscillators", 2, 1024)
        trials = integer(trials, "trials", max(oscillators, 100), 100_000)
        storeys = storeys if storeys is None else integer(storeys, "storeys", 1, 20)
        refinement = integer(refinement, "refinement", 1, 32)
        super().__init__(oscillators=oscillators, trials=trials, storeys=storeys, refinement=refinement)

    @property
    def unexplained(self) -> list[str]:
        """The EDPs that the cheap models do not explain, and that are predicted from the table's own columns."""
        alone = (self.chosen >= len(self.chosen)).tolist()
        return [name for name, fell_back in zip(self.schema.output_names, alone, strict=False) if fell_back]

    def forward(self, points: Tensor) -> Demand:
        """As `predict`, for a tensor whose inputs are followed by the record's position and its scale factor."""
        return super().forward(points)

    # Training.

    def build(self) -> None:
        runs, schema = self.runs, self.schema
        if runs.background is None:
            raise InputError("hybrid needs the records (--records), or the results of a cheap model (--cheap).")
        self.background = Background.from_plain(runs.background)
        most = min(_MOST_RUNS, int((_MOST_ENTRIES / len(schema.outputs)) ** 0.5))
        if len(runs) > most:
            raise InputError(
                f"hybrid takes at most {most:,} runs of {len(schema.outputs)} EDPs, and the table has {len(runs):,}. "
                "Fit a part of the table; or leave out the records, which so many runs hardly need."
            )
        unlogged = [column.name for column in schema.outputs if not column.log]
        if wrong := [n for n in unlogged if len(unlogged) == len(schema.outputs) or n in schema.collapse_limits]:
            raise InputError(
                f"hybrid works in the logarithms of peak demands, and {listed(wrong)} is modelled as it is. Take it "
                "out of --linear, or fit without records and cheap columns."
            )
        self.known_records = KnownRecords(self.background, runs)
        for name in _BUFFERS:
            self.register_buffer(name, torch.zeros(0, dtype=torch.int64 if name == "chosen" else torch.float64))
        distinct = len(runs.points.unique(dim=0))
        repeated = len(torch.cat([runs.points, runs.outputs.nan_to_num(posinf=-1)], -1).unique(dim=0)) > distinct
        self.sizes = Sizes(len(schema.outputs) + has_further_row(runs), not self.background.motions, repeated)
        self.blend = Blend()

    def _collapse_model(self) -> Any:
        return Governing()

    def stages(self) -> Iterator[Stage]:
        return stages(self)

    def cautions(self) -> list[str]:
        return [caution for caution in [guessed_limit(self)] if caution]

    def warm_start(self, earlier: Emulator) -> None:
        if isinstance(earlier, Hybrid):
            earlier.known_records.require_same(self.background.motions, earlier.runs.motions)
        super().warm_start(earlier)

    def hyperparameters(self) -> dict[str, float]:
        scatter = self.sizes.sizes()[: len(self.schema.outputs), 0].tolist()
        found = {f"scatter/{name}": value for name, value in zip(self.schema.output_names[:8], scatter, strict=False)}
        if self.oscillators.numel():
            found |= {name: float(np.median(getattr(self.bank, name))) for name in ("period", "strength", "damping")}
        return found

    # Prediction.

    def as_points(self, points: Any, records: Any = None) -> Tensor:
        return self.known_records.points(points, self.schema, records)

    def demand(self, points: Tensor, edps: Collection[int]) -> Demand:
        points = points.to(self.runs.inputs)
        parts = [self._latent(part) for part in points.split(_CHUNK)]
        mean, scatter = (torch.cat([getattr(part, name) for part in parts], 1) for name in ("mean", "scatter"))
        epistemic = torch.cat([part.errors.norm(dim=-1) for part in parts], 1)
        prediction = self._prediction(mean, epistemic, scatter)
        collapse = collapse_probit(mean, epistemic, scatter, self.targets.capacity)
        if collapse is not None:
            known = self._known_outcomes(points)
            collapse = Probit(torch.where(known != 0, known, collapse.mean), collapse.std * (known == 0))
        correlation = None if self.dependence is None else self.dependence(self._encode(points)[:, :-2], prediction)
        return Demand(self.schema.outputs, prediction, self.schema.outside(points).any(-1), correlation, collapse)

    def loo_prediction(self) -> Prediction:
        return self._prediction(*self.held_out[..., ~self.runs.collapsed])

    def loo_collapse(self) -> Tensor | None:
        mean, epistemic, scatter = self.held_out
        probit = collapse_probit(mean, epistemic, scatter, self.targets.capacity)
        return None if probit is None else probit.score

    def posterior_paths(self, edps: Sequence[int], count: int, seed: int) -> HybridPaths:
        return HybridPaths(self, edps, count, seed)

    def latents(self, edp: int) -> Latents:
        raise InputError(
            "hybrid knows a point by its record as well as its inputs, so it cannot be used here. Fit without records."
        )

    def _latent(self, points: Tensor) -> Latent:
        """The posterior of each row of the targets."""
        points = self.with_motions(points)
        return self._correction(self._design(self._respond(points), points)).widened(self.widening)

    def outcomes(self, points: Tensor, row: int) -> Outcomes:
        """What runs at the points would give for one row of the targets."""
        rows = torch.tensor([row], device=points.device)
        parts = [self._design(self._respond(part), part).rows(rows) for part in points.split(_CHUNK)]
        nugget = self.sizes.nugget[self.chosen[rows]]
        correction = Correction(self._correction.design.rows(rows), Sites(*self.sites[:, rows]), nugget)
        return Outcomes(correction, Design.joined(parts), self.widening[row])

    def _design(self, responses: Tensor, points: Tensor) -> Design:
        limits = self.targets.limits
        return self.sizes(self.blend(responses, limits), self._describe(points), limits, self.chosen)

    def _respond(self, points: Tensor) -> Tensor:
        """(models, responses, points): the logarithms of the oscillators' responses, then the user's cheap columns."""
        points = self.with_motions(points)
        if not self.background.motions:
            return self._with_cheap(points.new_zeros(1, 0, len(points)), points)
        motions = [self.known_records.motions[position] for position in points[:, -2].long().tolist()]
        scaled = self.cached("responses", lambda: ScaledResponses(self.bank))
        return self._with_cheap(scaled(motions, points[:, -1].log()), points)

    def _with_cheap(self, responses: Tensor, points: Tensor) -> Tensor:
        return torch.cat([responses, points[:, self.background.cheap].log().mT.expand(len(responses), -1, -1)], 1)

    def with_motions(self, points: Tensor) -> Tensor:
        """Without records the inputs alone will do for a point."""
        if points.shape[-1] == len(self.schema.inputs) + 2:
            return points
        if self.background.motions:
            raise InputError("The hybrid emulator needs each point's record. Give `predict` a table that names it.")
        return torch.cat([points, points.new_tensor([-1.0, 1.0]).expand(len(points), -1)], -1)

    def _encode(self, points: Tensor) -> Tensor:
        points = self.with_motions(points)
        return torch.cat([self.schema.encode(points[:, :-2]), points[:, -2:-1], points[:, -1:].log()], -1)

    def _describe(self, points: Tensor) -> Points:
        schema = self.schema
        encoded = self._encode(points)
        z, record, log_scale = encoded[:, :-2], encoded[:, -2], encoded[:, -1:]
        column = schema.inputs[schema.input_index(schema.im)]
        position = schema.im_position
        spectrum = z.new_zeros(len(z), 0)
        if self.background.motions:
            used, index = record.long().unique(return_inverse=True)
            shapes = [spectral_shape(self.known_records.motions[each], float(self.period)) for each in used.tolist()]
            spectrum = z.new_tensor(np.array(shapes))[index]
        # Without names, only the very same inputs are the same run.
        place = torch.cat([log_scale, z / 2], -1) * (1 if self.background.names else 1000)
        others = z[
            :, [i for i, index in enumerate(schema.varying) if i != position and index not in self.background.cheap]
        ]
        return Points(z[:, position] * (column.scale if column.log else 1), others, spectrum, record, place)

    def _prediction(self, mean: Tensor, epistemic: Tensor, scatter: Tensor) -> Prediction:
        capacity = self.targets.capacity
        limits = self.targets.edp_limits(self.schema.outputs)
        return given_no_collapse(mean, epistemic, scatter, capacity, limits, self._units, self._scatter_error)

    def _known_outcomes(self, points: Tensor) -> Tensor:
        """(points,): a probit far above zero at a run that collapsed, far below at one that did not, and else zero."""
        if self.sizes.repeated:
            return points.new_zeros(len(points))
        same = self.same_analysis(points, self.runs.points).to(points)
        return _SURE * (same @ (2 * self.runs.collapsed.to(points) - 1)).sign()

    def same_analysis(self, points: Tensor, others: Tensor) -> Tensor:
        """(points, others): whether two are the same analysis, apart from the rounding of a table."""
        first, second = self._describe(points.detach()), self._describe(others)
        slack = torch.full_like(first.place[0], _ROUNDING)
        if self.background.names and self.background.exponents[self.schema.input_index(self.schema.im)]:
            slack[0] = _SCALE_ROUNDING  # The IM tells a record's levels apart, so its scale factor need not.
        parts = [
            torch.cdist(part, second.place / slack, p=torch.inf) < 1 for part in (first.place / slack).split(_CHUNK)
        ]
        return torch.cat(parts) & (first.record[:, None] == second.record)

    @property
    def _storeys(self) -> int:
        return self.settings["storeys"] or (3 if len(self.schema.outputs) == 1 else 5)

    @property
    def bank(self) -> Oscillators:
        bank = Oscillators(self._storeys, *self.oscillators.cpu().numpy().T)
        return replace(bank, refinement=self.settings["refinement"])

    @property
    def targets(self) -> Targets:
        edps, estimate = [], []
        if isinstance(self.collapse, Governing):
            edps = self.collapse.edps.tolist()
            estimate = self.collapse.estimate.tolist()
        return self.cached(("targets", *edps, *estimate), lambda: Targets.of(self.runs, edps, estimate))

    @property
    def _correction(self) -> Correction:
        def solve() -> Correction:
            design = self._design(self.responses, self.runs.points)
            return Correction(design, Sites(*self.sites), self.sizes.nugget[self.chosen])

        return self.cached("correction", solve)

    @property
    def _units(self) -> Tensor:
        """(EDPs,): what one unit of an encoded EDP is in the targets."""
        return self.runs.inputs.new_tensor([column.scale if column.log else 1.0 for column in self.schema.outputs])

    @property
    def _scatter_error(self) -> float:
        """The standard error of the logarithm of the scatter."""
        return (2 * len(self.runs.z) + 8) ** -0.5
