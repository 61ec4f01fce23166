"""A fragility curve for each draw of the inputs, under the emulator's prediction and under each posterior path.

Curves are (draws, levels, states, 1 + paths), with the prediction first.
"""

import math

import torch
from torch import Tensor

from torchseis.analysis._exceeding import PointExceedance, probit, system_noise
from torchseis.analysis._paths import Paths
from torchseis.analysis._states import LimitStates
from torchseis.emulators import Emulator, matern
from torchseis.errors import InputError

_ELEMENTS = 1 << 18
_SYSTEM_DRAWS = 64
_CENTRES = 256
_FAR = 7.0


class EmulatedCurves:
    """The emulator's own curves. `sample` is (draws, levels, inputs), like the points at which they will be wanted."""

    def __init__(self, model: Emulator, states: LimitStates, sample: Tensor, paths: int, seed: int) -> None:
        self.model = model
        self.states = states
        self.seed = seed
        self.paths = Paths(model, states.edps, sample.flatten(0, 1), paths, seed) if paths else None
        self.width = sample.shape[1] * len(states.thresholds) * (1 + paths)
        edps = len(states.edps)
        # Every point has the same draws: an error that differed between points would pass for an input's effect.
        self.noise = system_noise(1, _SYSTEM_DRAWS if edps > 1 else 1, edps, seed).to(model.runs.inputs)
        self.chunk = max(16, min(2048, _ELEMENTS // (edps * max(paths, self.noise.shape[1]))))

    def __call__(self, points: Tensor) -> Tensor:
        """(..., levels, inputs) to (..., levels, states, 1 + paths)."""
        flat = points.flatten(0, -2).to(self.noise)
        curves = torch.cat([self._probabilities(part) for part in flat.split(self.chunk)])
        if not curves.isfinite().all():
            raise InputError("The emulator gives no finite prediction at these inputs. Keep nearer the training range.")
        return curves.unflatten(0, points.shape[:-1]).cpu()

    def _probabilities(self, points: Tensor) -> Tensor:
        predicted = self.model.demand(points, self.states.edps)
        exceeding = PointExceedance(predicted, self.states, self.noise.expand(len(points), -1, -1), self.seed)
        versions = [exceeding.demand] + ([] if self.paths is None else [self.paths.demand(points, predicted)])
        states = range(len(self.states.thresholds))
        return torch.stack(
            [torch.vstack([exceeding.under(each, state) for each in versions]).mT for state in states], 1
        )


class ApproximateCurves:
    """A fast approximation of those curves: a regression of their probits on the inputs, at each level, state and path.

    It serves only as a control variate, so its errors, those of single precision included, cost precision but leave
    no bias. The basis is a plane and Matérn kernels, which are narrower along the inputs that matter more.

    Args:
        points: (draws, levels, inputs).
        scores: `ApproximateCurves.scores` of their curves.
    """

    def __init__(self, model: Emulator, points: Tensor, scores: Tensor) -> None:
        self.schema = model.schema
        self.shape = scores.shape[1:]
        z = self._encoded(points)
        self.centre = z.mean(0)
        self.scale = z.std(0).masked_fill(z.std(0) < 1e-9, torch.inf)
        z = (z - self.centre) / self.scale
        some = torch.special.erf(scores[..., :9].flatten(1).double())
        effects = _least_squares(torch.cat([z, (z.square() - z.square().mean(0)) / math.sqrt(2)], -1)) @ some
        effects = effects.square().sum(-1).view(2, -1).sum(0) ** 0.25
        self.rates = 0.3 * effects / effects.norm().clamp_min(1e-300)
        self.centres = z[:_CENTRES] * self.rates
        # An orthonormal basis keeps the coefficients small enough for single precision.
        basis, sizes, directions = torch.linalg.svd(self._features(points), full_matrices=False)
        kept = sizes > 1e-9 * sizes[0]
        self.whitening = directions[kept].mT / sizes[kept]
        self.coefficients = basis[:, kept].mT.float() @ scores.flatten(1)

    @staticmethod
    def scores(curves: Tensor) -> Tensor:
        return (probit(curves).clamp(-_FAR, _FAR) / math.sqrt(2)).float()

    def __call__(self, points: Tensor) -> Tensor:
        """As `EmulatedCurves`, less ½."""
        basis = (self._features(points.flatten(0, -3)) @ self.whitening).float()
        return (basis @ self.coefficients).erf_().mul_(0.5).view(*points.shape[:-2], *self.shape)

    def _encoded(self, points: Tensor) -> Tensor:
        return self.schema.encode(points[:, points.shape[1] // 2])

    def _features(self, points: Tensor) -> Tensor:
        z = (self._encoded(points) - self.centre) / self.scale
        return torch.cat([z.new_ones(len(z), 1), z, matern(z * self.rates, self.centres)], -1)


def _least_squares(basis: Tensor) -> Tensor:
    """What maps values at the rows to the coefficients of the columns, with a slight ridge."""
    return torch.linalg.solve(basis.mT @ basis + torch.eye(basis.shape[1]).to(basis), basis.mT)
