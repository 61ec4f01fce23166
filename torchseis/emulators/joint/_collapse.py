"""The probability of collapse, with its own uncertainty, for any emulator."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchseis.distributions import Probit
from torchseis.emulators._expansion import BlockRegression, whitening
from torchseis.emulators._posterior import LinearPosterior, Posterior
from torchseis.emulators._stage import Stage
from torchseis.emulators.gp._kernels import matern
from torchseis.emulators.joint._probit_sites import positive_site, probit_sites, with_lognormal_slope
from torchseis.emulators.joint._survival import Survival

_CENTRES = 64
_SLOPE = 1  # The position of b among the weights.
_FIRST_SMOOTH = 3  # The block of f.
_SLOPE_DISPERSION = 0.3
_LEAST_SLOPE = 0.35
_REST_SHARE = 0.3  # The expected effect of r, as a share of that of u.
_BEND_SHARE = 0.25  # The greatest effect of f, likewise.
_SMOOTH_VARIANCE = 0.3
_LEAST_CORRELATION = 0.3
_TILT = 0.15  # The prior density of a falls as exp(-0.15 a). Without that, rates from one collapse are typically high.
_FIXED = 1e9


class CollapseModel(nn.Module):
    """P(collapse | x) = Φ(h(x)), by expectation propagation (Rasmussen & Williams 2006, section 3.6).

    h = a + b·u + w·r + f(x) + g(r). The demands of the runs that did not collapse give u, their `Severity`, and b is
    positive and near 1 until the collapses show otherwise. The r are the parts of the inputs that do not change with
    the IM on average. f and g are smooth Matérn terms, and f is kept too small to undo b·u. So the probability rises
    with the IM and vanishes at weak shaking, however few runs collapsed. With a normal b it would level off, at the
    chance that b is negative.
    """

    centres: Tensor
    rates: Tensor
    whitening: Tensor
    origin: Tensor
    directions: Tensor
    level: Tensor

    def __init__(self, outcomes: Survival) -> None:
        super().__init__()
        self._outcomes = outcomes
        z = outcomes.z
        inputs = outcomes.z.shape[1]
        terms = min(inputs, 2)
        points = z.round(decimals=8).unique(dim=0)  # They are sorted, so the order of the rows does not matter.
        order = torch.randperm(max(len(points), _CENTRES), generator=torch.Generator().manual_seed(0))
        self.register_buffer("centres", points[order[:_CENTRES].to(z.device) % len(points)])
        self.register_buffer("rates", z.new_zeros(terms, inputs, inputs))
        self.register_buffer("whitening", z.new_zeros(terms, _CENTRES, _CENTRES))
        self.register_buffer("origin", z.mean(0))
        self.register_buffer("directions", z.new_zeros(inputs, 1 + inputs))
        self.register_buffer("level", z.new_ones(()))
        # The normal prior of b is wide, because its own prior enters as a site.
        sizes = [1, 1, inputs]
        guesses = [1.0, 1e4, 1.0]
        firmness = [_FIXED, _FIXED, 1.0]
        self.flat = BlockRegression(sizes, guesses, firmness)
        self.curved = BlockRegression(
            sizes + [_CENTRES] * terms, guesses + [_SMOOTH_VARIANCE] * terms, firmness + [2.0] * terms
        )

    def forward(self, z: Tensor) -> Probit:
        mean, std = zip(*(self._probit(self._features(part)) for part in z.split(8192)), strict=True)
        return Probit(torch.cat(mean), torch.cat(std))

    @property
    def posterior(self) -> Posterior:
        """The joint uncertainty of h."""
        return LinearPosterior(lambda z: self._features(z) @ self.curved.root)

    def caution(self) -> str | None:
        """A warning if the collapses do not follow the demands, so that a rising probability cannot fit them."""
        if self.flat.weights[_SLOPE] >= _LEAST_SLOPE:
            return None
        return (
            f"The collapses follow {self._outcomes.runs.schema.im} far less closely than the demands do, so the "
            "probability of collapse is high at weak shaking, and so are annual rates. Check the collapsed runs at "
            "weak shaking: one that failed for a numerical reason is not a collapse."
        )

    def stages(self, name: str = "collapse") -> Iterator[Stage]:
        z = self._outcomes.z.to(self.origin)
        severity = self._outcomes.severity()
        across = self._orient(z - self.origin, severity.slopes.to(z), severity.error)
        dispersion = math.hypot(_SLOPE_DISPERSION, severity.error)
        plane = self._plane(z)
        yield self._stage(f"{name}/plane", self.flat, plane, dispersion)
        mean, variance = self.flat(nn.functional.pad(self.directions, (1, 0)))
        slopes = (mean.square() + variance + 1e-12).sqrt()
        rates = torch.diag(0.5 * (slopes / slopes.sum()).sqrt())
        self.rates.copy_(torch.stack([rates, across @ rates][: len(self.rates)]))
        self.whitening.copy_(torch.stack([whitening(self.centres @ rate) for rate in self.rates]))
        ceilings = torch.full_like(self.curved.variances, torch.inf)
        effect = self.flat.weights[_SLOPE] * plane[:, _SLOPE]
        ceilings[_FIRST_SMOOTH] = (_BEND_SHARE * effect).square().mean().clamp(1e-6, 1)
        yield self._stage(f"{name}/surface", self.curved, self._features(z), dispersion, ceilings)

    def _orient(self, z: Tensor, slopes: Tensor, error: float) -> Tensor:
        """Set the maps from the centred inputs to u and r, and the prior of a. Returns the map to r, unscaled."""
        severity = z @ slopes
        im = z[:, self._outcomes.im]
        spread = severity.square().mean().sqrt()
        # An IM that hardly moves the demands is no guide to what weak shaking is. Then u itself is.
        guide = im if (severity @ im).abs() > _LEAST_CORRELATION * severity.norm() * im.norm() else severity
        along = (guide @ z / (guide @ severity)).nan_to_num(0, 0, 0)
        across = torch.eye(len(slopes)).to(z) - slopes[:, None] * along
        size = _REST_SHARE * spread.clamp_min(1) / max(1, len(slopes) - 1) ** 0.5
        self.directions.copy_(torch.cat([slopes[:, None], size * across], -1))
        self.level.copy_(3 * (1 + spread.square()).sqrt() * math.exp(error**2))
        return across

    def _plane(self, z: Tensor) -> Tensor:
        return torch.cat([self.level.expand(len(z), 1), (z - self.origin) @ self.directions], -1)

    def _features(self, z: Tensor) -> Tensor:
        terms = zip(self.rates, self.whitening, strict=True)
        smooth = [matern(z @ rate, self.centres @ rate) @ white for rate, white in terms]
        return torch.cat([self._plane(z), *smooth], -1)

    def _probit(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """A normal h with the posterior's standard deviation, and the mean that gives the posterior's probability."""
        mean, variance = self.curved(features)
        covariance = self.curved.root @ self.curved.root[_SLOPE]
        slope = self.curved.weights[_SLOPE]
        score = with_lognormal_slope(mean, variance, features @ covariance, slope, covariance[_SLOPE])
        return score * (1 + variance).sqrt(), variance.sqrt()

    def _stage(
        self, name: str, model: BlockRegression, features: Tensor, dispersion: float, ceilings: Tensor | None = None
    ) -> Stage:
        """Two more rows follow the outcomes. They are a and b themselves, and their sites represent their priors."""
        signs = 2 * self._outcomes.collapsed.to(features) - 1
        weight = self._outcomes.weight
        outcomes = probit_sites(signs, weight)
        positive = positive_site(dispersion)
        tilt = features.new_zeros(1), -(_TILT * self.level[None]).clamp_max(1.5)

        def joined(*parts: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            return torch.cat([part[0] for part in parts]), torch.cat([part[1] for part in parts])

        def sites(*values: Tensor) -> tuple[Tensor, Tensor]:
            return joined(outcomes(*(each[:-2] for each in values)), tilt, positive(*(each[-1:] for each in values)))

        even = torch.full_like(signs, weight * 2 / math.pi), weight * signs * math.sqrt(2 / math.pi)
        near_one = features.new_full((1,), dispersion**-2)
        rows = torch.cat([features, torch.eye(features.shape[1]).to(features)[:2]])
        update = model.updater(rows, sites, joined(even, tilt, (near_one, near_one)), ceilings=ceilings)

        def loss() -> Tensor:
            return -torch.special.log_ndtr(signs * update()[:-2]).mean()

        return Stage(name, model.state, loss, optimizer=None, epochs=80, tolerance=0.002 / len(features))
