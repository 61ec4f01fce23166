"""The probability of collapse, with its own uncertainty, for any emulator."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchseis.distributions._marginal import normal_log_pdf
from torchseis.distributions._prediction import Probit
from torchseis.emulators._expansion import BlockRegression, Sites, whitening
from torchseis.emulators._kernels import matern
from torchseis.emulators._posterior import LinearPosterior, Posterior
from torchseis.emulators._stage import Stage
from torchseis.emulators._survival import Survival

_CENTRES = 100


class CollapseModel(nn.Module):
    """P(collapse | x) = Φ(h(x)), by expectation propagation (Rasmussen & Williams 2006, section 3.6).

    h is a plane in the encoded inputs plus a smooth Matérn term, on the inputs that a first, plane fit finds to
    matter. Proper priors keep it finite when the data are separated. With no collapse at all, the data say nothing
    of where one would come, and h is a constant.
    """

    z: Tensor
    signs: Tensor
    centres: Tensor
    rates: Tensor
    whitening: Tensor

    def __init__(self, outcomes: Survival) -> None:
        super().__init__()
        z, self.weight, self.informed = outcomes.z, outcomes.weight, bool(outcomes.collapsed.any())
        order = torch.randperm(len(z), generator=torch.Generator().manual_seed(0))[:_CENTRES]
        self.register_buffer("z", z, persistent=False)
        self.register_buffer("signs", 2 * outcomes.collapsed.to(z) - 1, persistent=False)
        self.register_buffer("centres", z[order.to(z.device)])
        self.register_buffer("rates", z.new_zeros(z.shape[1]))
        self.register_buffer("whitening", z.new_zeros(len(order), len(order)))
        self.im = outcomes.im
        self.plane = BlockRegression([1, z.shape[1], 1], [25.0, 2 / z.shape[1], 9.0], [1.0, 1.0, 1.0])
        # The first plane's own direction is left nearly free. If it were not, a sharp boundary would be built from
        # the smooth term, which fades with distance and so leaves a floor under the probability at low intensities.
        self.surface = BlockRegression([z.shape[1] + 3, len(order)], [1.0, 0.3], [1e6, 2.0])

    def forward(self, z: Tensor) -> Probit:
        mean, variance = zip(*(self.surface(self._features(part)) for part in z.split(8192)), strict=True)
        return Probit(torch.cat(mean), torch.cat(variance).sqrt())

    @property
    def posterior(self) -> Posterior:
        """The joint uncertainty of h."""
        return LinearPosterior(lambda z: self._features(z) @ self.surface.root)

    def stages(self) -> Iterator[Stage]:
        yield self._stage("collapse/plane", self.plane, self._plane(self.z))
        along = self._plane(torch.eye(self.z.shape[1]).to(self.z))[:, 1:]
        slopes = (
            (along @ self.plane.weights[1:]).square() + (along @ self.plane.root[1:]).square().sum(-1) + 1e-12
        ).sqrt()
        self.rates.copy_(0.5 * (slopes / slopes.sum()).sqrt())
        self.whitening.copy_(whitening(self.centres * self.rates))
        yield self._stage("collapse/surface", self.surface, self._features(self.z))

    def _plane(self, z: Tensor) -> Tensor:
        """A constant, the inputs, and the IM again, whose slope is expected to be the steepest."""
        return nn.functional.pad(torch.cat([z, z[:, self.im, None]], -1) * self.informed, (1, 0), value=1.0)

    def _features(self, z: Tensor) -> Tensor:
        plane, first = self._plane(z), self.plane
        smooth = matern(z * self.rates, self.centres * self.rates) @ self.whitening
        scaled = plane * first.variances[first.block].sqrt()
        return torch.cat([scaled, (plane @ first.weights)[:, None] * self.informed, smooth * self.informed], -1)

    def _stage(self, name: str, model: BlockRegression, features: Tensor) -> Stage:
        start = (
            torch.full_like(self.signs, self.weight * 2 / math.pi),
            self.weight * self.signs * math.sqrt(2 / math.pi),
        )
        update = model.updater(features, _probit_sites(self.signs, self.weight), start)

        def loss() -> Tensor:
            return -torch.special.log_ndtr(self.signs * update()).mean()

        return Stage(name, model.state, loss, optimizer=None, epochs=80, tolerance=0.002 / len(features))


def _probit_sites(signs: Tensor, weight: float) -> Sites:
    """The sites that match the mean and variance of each cavity times Φ(sign · h)."""

    def sites(mean: Tensor, variance: Tensor, precision: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
        cavity = variance / (1 - variance * precision).clamp_min(1e-9)
        centre = cavity * (mean / variance - shift)
        spread = (1 + cavity).sqrt()
        score = signs * centre / spread
        hazard = (normal_log_pdf(score) - torch.special.log_ndtr(score)).exp()
        slope, curvature = signs * hazard / spread, hazard * (score + hazard) / (1 + cavity)
        kept = 1 - cavity * curvature
        return weight * curvature / kept, weight * (slope + curvature * centre) / kept

    return sites
