"""A regression of one demand on all the runs, in which a collapse is a demand beyond a limit."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor, nn

from torchseis.distributions import Warp
from torchseis.emulators._expansion import curve_features
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage

_KNOTS = 6
_CURVE_SIZE = 7
_USUAL_DISPERSION = 0.35
_USUAL_GROWTH = 0.15  # Of ln σ, for a unit of ln EDP.
_EXPONENT_SPREAD = 0.2  # The demand is expected to rise as the IM to the power 1, give or take this.
_FREEDOM = 6  # Of the Student priors on that power and on ln σ, which give way if the runs are far from the usual.
# The prior standard deviations of the terms of the mean, of those of ln σ, and of the warp's log slope over a unit.
_LEVEL = 3.0
_SLOPE = 1.0
_CURVE = 0.1
_PRODUCT = 0.03
_DISPERSION = 0.25
_GROWTH = 0.12
_DISPERSION_SLOPE = 0.05
_BEND = 0.2
# Likewise, of the shift in the alternative model's probit and of the logarithm of its factor.
_OTHER_LEVEL = 1.0
_OTHER_SLOPE = 0.4


class CensoredRegression(nn.Module):
    """h(y) = μ(x) + σ(x) ε, with ε standard normal, of which y < 0 is seen, and otherwise only that y ≥ 0.

    μ is a plane with slight bends, ln σ grows with the demand, and h is an increasing warp with h(0) = 0. Narrow priors
    keep it close to cloud analysis. The weights are the posterior's mode, in units of their prior standard deviations.

    Args:
        runs: All of them.
        y: (runs,), ln of the demand over its limit; 0 for a collapse.

    Attributes:
        slopes: (inputs,), of a first linear fit, which gives the severity that the bends and σ follow.
        held_out: (2, runs), μ and ln σ at each run without its group, to first order.
        log_odds: The evidence that the collapses are the largest demands: ln of the Bayes factor over the alternative
            in `stages`.
    """

    z: Tensor
    y: Tensor
    groups: Tensor
    origin: Tensor
    slopes: Tensor
    step: Tensor
    weights: Tensor
    bends: Tensor
    held_out: Tensor
    log_odds: Tensor

    def __init__(self, runs: Runs, y: Tensor) -> None:
        super().__init__()
        self._schema = runs.schema
        z = runs.schema.encode(runs.inputs)
        for name, value in (("z", z), ("y", y), ("groups", runs.groups.unique(return_inverse=True)[1])):
            self.register_buffer(name, value, persistent=False)
        centred = z - z.mean(0)
        self.register_buffer("origin", z.mean(0))
        ridge = centred.mT @ centred + torch.eye(z.shape[1]).to(z)
        self.register_buffer("slopes", torch.linalg.solve(ridge, centred.mT @ y))
        self.register_buffer("step", (-y.quantile(0.02)).clamp_min(0.5) / (_KNOTS - 1))
        self.register_buffer("weights", torch.zeros_like(self._design(z[:1])[1][0, 0]))
        self.register_buffer("bends", z.new_zeros(_KNOTS - 1))
        self.register_buffer("held_out", z.new_zeros(2, len(z)))
        self.register_buffer("log_odds", z.new_zeros(()))

    def forward(self, z: Tensor) -> Tensor:
        """(2, points): μ and ln σ."""
        offset, features = self._design(z)
        return offset + features @ self.weights

    @property
    def warp(self) -> Warp:
        return self._warp(self.bends)

    def stages(self, name: str) -> Iterator[Stage]:
        """Fit it, and then an alternative model in which a run collapses or not whatever its own demand."""
        design = self._design(self.z)
        features = design[1]
        runs = len(self.y)
        rarer = float(min((self.y < 0).sum(), (self.y == 0).sum()))
        # L-BFGS moves in units of about equal curvature, where it needs far fewer steps.
        information = features[0].mT @ features[0] / _USUAL_DISPERSION**2 + 2 * features[1].mT @ features[1]
        root = torch.linalg.cholesky(information + torch.eye(len(information)).to(information))
        known = self.y.new_tensor([1 + rarer * _OTHER_LEVEL**2, 1 + rarer * _OTHER_SLOPE**2])
        others = torch.cat([torch.full_like(self.bends, 1 + runs / 100), known])
        unit = torch.block_diag(root.inverse().mT, others.rsqrt().diag())

        def loss(moved: Tensor, alternative: bool) -> Tensor:
            weights, bends, probit = (unit @ moved).split([len(self.weights), len(self.bends), 2])
            fitted = design[0] + features @ weights
            losses = self._losses(fitted, bends, probit if alternative else None)
            return (losses.sum() + self._prior_loss(fitted[0], weights, torch.cat([bends, probit]))) / runs

        own = torch.zeros_like(unit[0])
        yield Stage(name, [own], partial(loss, own, False), epochs=60, tolerance=0.002 / runs)
        other = own.detach().clone()
        yield Stage(f"{name}'s alternative", [other], partial(loss, other, True), epochs=30, tolerance=0.02 / runs)
        weights, bends, _ = (unit @ own).split([len(self.weights), len(self.bends), 2])
        self.weights.copy_(weights)
        self.bends.copy_(bends)
        self.held_out.copy_(self._without_groups(features))
        self.log_odds.copy_(runs * (loss(other, True) - loss(own, False)) + known.log().sum() / 2)

    def _prior_loss(self, mean: Tensor, weights: Tensor, others: Tensor) -> Tensor:
        im = self._schema.inputs[self._schema.input_index(self._schema.im)]
        log_im = im.scale * (self.z - self.origin)[:, self._schema.im_position]
        exponent = log_im @ mean / (log_im @ log_im)
        unusual = torch.stack([weights[-1], im.log * (exponent - 1) / _EXPONENT_SPREAD])
        student = (_FREEDOM + 1) * (unusual.square() / _FREEDOM).log1p().sum()
        return (weights[:-1].square().sum() + others.square().sum() + student) / 2

    def _design(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """The prior means (2, points) and features (2, points, weights) of μ and ln σ. The last is ln σ's constant."""
        z = z - self.origin
        severity = z @ self.slopes
        # Both level off, so that far outside the runs the plane alone is left.
        near = 3 * (z / 3).tanh()
        level = 2 * (severity / 2).tanh()
        first, second = torch.triu_indices(z.shape[1], z.shape[1], device=z.device)
        one = torch.ones_like(z[:, :1])
        curve = curve_features(severity, 2.0, _CURVE_SIZE)
        mean = torch.cat([_LEVEL * one, _SLOPE * z, _CURVE * curve, _PRODUCT * near[:, first] * near[:, second]], -1)
        scatter = torch.cat([_DISPERSION_SLOPE * near, _GROWTH * level[:, None], _DISPERSION * one], -1)
        rows = [torch.cat([mean, torch.zeros_like(scatter)], -1), torch.cat([torch.zeros_like(mean), scatter], -1)]
        usual = (_USUAL_DISPERSION * one[:, 0]).log() + _USUAL_GROWTH * level
        return torch.stack([self.y.mean() + severity, usual]), torch.stack(rows)

    def _warp(self, bends: Tensor) -> Warp:
        """Its log slope is a random walk over knots that end at the limit."""
        logs = nn.functional.pad((_BEND * self.step.sqrt() * bends).cumsum(0), (1, 0))
        slopes = (logs - logs.mean()).exp()[None]
        step = self.step[None]
        return Warp(-step * (_KNOTS - 1), step, slopes, -step * torch.trapezoid(slopes))

    def _losses(self, fitted: Tensor, bends: Tensor, alternative: Tensor | None = None) -> Tensor:
        """(runs,): the negative log likelihood, up to a constant. `alternative` changes the probit, for that model."""
        value, slope = (each[:, 0] for each in self._warp(bends)(self.y[:, None]))
        log_scatter = fitted[1].clamp(-20, 20)
        seen = ((value - fitted[0]) / log_scatter.exp()).square() / 2 + log_scatter - slope.log()
        probit = fitted[0] / log_scatter.exp()
        if alternative is not None:
            probit = _OTHER_LEVEL * alternative[0] + (_OTHER_SLOPE * alternative[1]).clamp_max(5).exp() * probit
            seen = seen - torch.special.log_ndtr(-probit)
        return torch.where(self.y < 0, seen, -torch.special.log_ndtr(probit))

    @torch.enable_grad()
    def _without_groups(self, features: Tensor) -> Tensor:
        """One Newton step from the fit to all the runs, with the warp held."""
        fitted = self(self.z).requires_grad_()
        (slope,) = torch.autograd.grad(self._losses(fitted, self.bends).sum(), fitted, create_graph=True)
        rows = [torch.autograd.grad(each.sum(), fitted, retain_graph=True)[0] for each in slope]
        pulled = torch.einsum("abr,brw->arw", torch.stack(rows), features)
        values, vectors = torch.linalg.eigh(torch.einsum("arv,arw->vw", features, pulled))
        covariance = vectors / (values.clamp_min(0) + 1) @ vectors.mT

        def of_group(values: Tensor) -> Tensor:
            return torch.zeros_like(values).index_add(0, self.groups, values)[self.groups]

        moves = of_group((slope.detach()[..., None] * features).sum(0)) @ covariance
        leverage = of_group((features @ covariance * pulled).sum(-1).mT).mT
        return fitted.detach() + (features * moves).sum(-1) / (1 - leverage).clamp(0.5, 1)
