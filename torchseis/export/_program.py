"""An emulator as a `torch.export` program, for risk code that has only torch installed."""

import io
import json
import warnings
from collections.abc import Mapping

import torch
from functorch.experimental.control_flow import map as mapped
from torch import Tensor, nn

from torchseis._files import PathLike, atomic_path
from torchseis.analysis import trained
from torchseis.distributions import Marginal
from torchseis.emulators import Emulator, guessed, warn_of_table
from torchseis.errors import InputError, warn
from torchseis.export._program_dispersions import Dispersions
from torchseis.export._traced_emulator import TOLERANCE, TracedEmulator
from torchseis.schema import Codec, Column, Schema

_EXPORTED = ("auto", "cloud", "gp", "gp_ramp", "pr_se", "er_se", "svgp")


def write_torch_program(
    model: Emulator,
    path: PathLike,
    *,
    capacity_dispersion: float | Mapping[str, float] | None = None,
    modelling_dispersion: float | None = None,
) -> None:
    """Write an emulator as a program that needs only torch. `torch.export.load(path).module()` opens it.

    It is called as `program(points, thresholds, levels)`. These tensors have the shapes (points, inputs), (thresholds,
    EDPs) and (levels,), of any length. The first two are in the table's units, and the levels are the probabilities of
    quantiles. It returns a dict of `exceedance` (points, thresholds, EDPs), `quantile` (points, levels, EDPs),
    `collapse_probability` and `extrapolated` (points,), which mean what they do in a `Demand`. The extra file
    `torchseis.json` describes the columns.

    For an exact Gaussian process on 200 points or more, the program approximates the variance. Its probabilities are
    then within 0.001 of the emulator's, which is checked here at 8,192 points in and beyond the training ranges.

    Args:
        model: A trained emulator, which is one of auto, cloud, gp, gp_ramp, pr_se, er_se and svgp.
        path: The file, usually ending in .pt2.
        capacity_dispersion: One number, or one for each EDP by name. `exceedance` then takes each threshold as the
            median of a lognormal capacity with this dispersion.
        modelling_dispersion: `exceedance` and `collapse_probability` are then averaged over a lognormal factor on the
            IM with this dispersion, while the other inputs are held.
    """
    model = trained(model)
    if model.name not in _EXPORTED:
        raise InputError(
            f"{model.name} cannot be exported as a torch program. Fit one of {', '.join(_EXPORTED)}; or open its "
            "checkpoint with torchseis.load."
        )
    unfinished = [model.provenance["unfinished"]] if "unfinished" in model.provenance else []
    for caution in unfinished:
        warn(caution)
    warn_of_table(model)
    dispersions = Dispersions.parse(model, capacity_dispersion, modelling_dispersion)
    traced = TracedEmulator(model)
    points = model.runs.inputs[torch.arange(7) % len(model.runs)].cpu()
    edps = len(model.schema.outputs)
    example = points, points.new_ones(5, edps), points.new_full((3,), 0.5)
    shapes = [{0: torch.export.Dim.DYNAMIC} for _ in example]
    program = torch.export.export(
        _Program(model.schema, traced, dispersions), example, dynamic_shapes=shapes, strict=False
    )
    about = {
        "emulator": model.name,
        "inputs": [_described(column) for column in model.schema.inputs],
        "edps": [_described(column) for column in model.schema.outputs],
        "cautions": [*unfinished, *model.runs.doubts, *guessed(model.runs)],
        "capacity_dispersion": dispersions.capacity,
        "modelling_dispersion": dispersions.modelling,
        "tolerance": TOLERANCE if traced.error else 0.0,
        "largest_error_found": traced.error,
    }
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No complete tensor found")  # It concerns weights that are not on the CPU.
        torch.export.save(program, buffer, extra_files={"torchseis.json": json.dumps(about)})
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def _described(column: Column) -> dict[str, str | float]:
    return {"name": column.name, "unit": column.unit, "low": column.low, "high": column.high}


class _Program(nn.Module):
    """The emulator is traced on one chunk of points, and the program loops over chunks, so memory stays bounded."""

    def __init__(self, schema: Schema, traced: TracedEmulator, dispersions: Dispersions) -> None:
        super().__init__()
        like = torch.zeros((), dtype=torch.float64)
        self._schema = schema
        self._inputs = Codec(schema.inputs, like)
        self._edps = Codec(schema.outputs, like)
        self._traced = traced
        self._dispersions = dispersions
        self.parameters_at = traced.graph

    def forward(self, points: Tensor, thresholds: Tensor, levels: Tensor) -> dict[str, Tensor]:
        one = torch.ones(1, dtype=torch.float64)  # A cast would be exported with a check for the example's type.
        points, thresholds, levels = (one * each for each in (points, thresholds, levels))
        encoded = self._inputs.encode(points)
        torch._assert_async(
            encoded.isfinite().all(),
            "The points must be finite, and above zero in each input that is modelled in logarithms.",
        )
        torch._assert_async(~thresholds.isnan().any(), "The thresholds must not be NaN.")
        torch._assert_async(((levels > 0) & (levels < 1)).all(), "Quantile levels lie strictly between 0 and 1.")
        collapse, marginal = self._distribution(encoded)
        quantiles = self._edps.decode(marginal.from_normal(torch.special.ndtri(levels)[:, None, None]))
        exceedances = []
        collapses = []
        for factors, weight in self._dispersions.scalings(one):
            chance, shifted = (
                (collapse, marginal) if factors is None else self._distribution(self._inputs.encode(factors * points))
            )
            exceedances.append(weight * (chance + (1 - chance) * self._exceeded(shifted, thresholds)))
            collapses.append(weight * chance)
        return {
            "exceedance": sum(exceedances[1:], exceedances[0]).movedim(0, 1),
            "quantile": quantiles.movedim(0, 1),
            "collapse_probability": sum(collapses[1:], collapses[0])[:, 0],
            "extrapolated": self._schema.outside(points).any(-1),
        }

    def _distribution(self, encoded: Tensor) -> tuple[Tensor, Marginal]:
        # There are always two chunks or more, since an export takes a length of one for a special case.
        count = encoded.shape[0]
        chunk = self._traced.chunk
        rows = (torch.arange(count // chunk + 2)[:, None] * chunk + torch.arange(chunk)).clamp_max(count - 1)
        chunks = encoded[:, self._schema.varying].to(self._traced.dtype)[rows]
        found = mapped(self.parameters_at, chunks).flatten(0, 1)[torch.arange(count)]
        return self._traced.distribution(found.double())

    def _exceeded(self, marginal: Marginal, thresholds: Tensor) -> Tensor:
        """(thresholds, points, EDPs), given no collapse."""
        limits = self._edps.encode(thresholds)[:, None]
        finite = limits.isfinite()
        exact = torch.where(finite, marginal.sf(torch.where(finite, limits, 0.0)), (limits < 0).double())
        return self._dispersions.with_capacities(
            exact, thresholds, lambda u: self._edps.decode(marginal.from_normal(u))
        )
