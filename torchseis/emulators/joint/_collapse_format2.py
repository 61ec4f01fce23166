"""The collapse model of checkpoint formats 1 and 2, which only predicts."""

from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor, nn

from torchseis.distributions import Probit
from torchseis.emulators._expansion import BlockRegression
from torchseis.emulators._posterior import LinearPosterior, Posterior
from torchseis.emulators._runs import Runs
from torchseis.emulators.gp._kernels import matern
from torchseis.errors import warn

_NOTABLE_FLOOR = 1e-7
_REACH = 8.0  # In standard deviations of the encoded IM.


class Format2Collapse(nn.Module):
    """Φ(h), where h is a plane plus a smooth Matérn term, all with normal weights; a constant if no run collapsed.

    Its probability levels off at weak shaking, and it warns of that whenever it predicts.
    """

    centres: Tensor
    rates: Tensor
    whitening: Tensor

    def __init__(self, runs: Runs, state: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.im = runs.schema.im_position
        self.informed = bool(runs.collapsed.any())
        for name in ("centres", "rates", "whitening"):
            self.register_buffer(name, torch.zeros_like(state[f"collapse.{name}"]))
        count, inputs = self.centres.shape
        self.plane = BlockRegression([1, inputs, 1], [1.0] * 3, [1.0] * 3)
        self.surface = BlockRegression([inputs + 3, count], [1.0] * 2, [1.0] * 2)

    def forward(self, z: Tensor) -> Probit:
        if self._floor > _NOTABLE_FLOOR:
            warn(
                "This emulator is from a checkpoint of format 1 or 2, and its probability of collapse is still "
                f"{self._floor:.1g} at the weakest shaking. That can make annual rates many times too high. "
                "Fit it again."
            )
        return self._probit(z)

    @property
    def posterior(self) -> Posterior:
        """The joint uncertainty of h."""
        return LinearPosterior(lambda z: self._features(z) @ self.surface.root)

    def _forget(self) -> None:
        vars(self).pop("_floor", None)

    @cached_property
    def _floor(self) -> float:
        """The probability far out on the mild side of the IM, with the other inputs at their means or following it."""
        centred = self.centres - self.centres.mean(0)
        following = centred[:, self.im] @ centred / centred[:, self.im].square().sum().clamp_min(1e-12)
        directions = torch.stack([torch.eye(len(following)).to(following)[self.im], following])
        ends = self._probit(_REACH * torch.cat([directions, -directions])).probability
        return float(ends.reshape(2, 2).amin(0).max())

    def _probit(self, z: Tensor) -> Probit:
        mean, variance = zip(*(self.surface(self._features(part)) for part in z.split(8192)), strict=True)
        return Probit(torch.cat(mean), torch.cat(variance).sqrt())

    def _features(self, z: Tensor) -> Tensor:
        plane = nn.functional.pad(torch.cat([z, z[:, self.im, None]], -1) * self.informed, (1, 0), value=1.0)
        smooth = matern(z * self.rates, self.centres * self.rates) @ self.whitening
        scaled = plane * self.plane.variances[self.plane.block].sqrt()
        return torch.cat([scaled, (plane @ self.plane.weights)[:, None] * self.informed, smooth * self.informed], -1)
