"""One EDP's posterior, from its trained parameters."""

import torch
from torch import Tensor

from torchseis.emulators._posterior import Latents, LinearPosterior, MappedPosterior, SumPosterior
from torchseis.emulators.auto._response import Response
from torchseis.emulators.auto._warp_uncertainty import WarpUncertainty

_MOST_KEPT = 8192


class Fitted:
    """The moments of one EDP's warped distribution, and the errors in them.

    Hyperparameters fitted to the runs make both the scatter and the mean's error look smaller than they are, each by
    about their number over that of the runs. Two factors correct this.

    Attributes:
        held_columns: `columns` at the training runs, each with its group left out.
    """

    def __init__(self, response: Response, groups: Tensor) -> None:
        likelihood = response.likelihood
        fraction = likelihood.effective_sample_fraction
        data = response.observed
        warp = response.warp
        self._features = response.features
        self._scatter = likelihood.scatter
        self.with_warp = WarpUncertainty(response.kriging(), warp, response.warping.error_modes(warp))
        mean, variance = self.with_warp.process.held_out(data, groups)
        leverage = variance / (variance + likelihood.run_noise[data.index])
        share = response.fitted_hyperparameters / len(groups)
        self._error_factor = 1 + min(share / float(fraction * leverage.mean()), 1.5)
        self._noise_factor = 1 + share
        # The scatter's regression would take up most of a stretch, where there are runs to show it.
        basis = self._scatter.features(likelihood.coordinates(), mean)
        root = self._scatter.regression.root
        information = fraction.sqrt() * (1 - leverage).square() / 2
        self._taken_up = root @ (root.mT @ (basis.mT @ (information[:, None] * self.with_warp.stretches(mean))))
        shifts = self.with_warp.shifts(self.with_warp.process.points)[1][data.index]
        self.held_columns = self._columns(basis, mean, variance, shifts, self._scatter.correction)
        self._last: tuple[Tensor, tuple[Tensor, Tensor]] | None = None

    def columns(self, x: Tensor) -> Tensor:
        """(6, points): the mean, its variance, the noise, ln σ's variance, their covariance, and the demand's level."""
        mean, variance, shifts = self.with_warp.moments(x)
        return self._columns(self._basis(x, mean), mean, variance, shifts, 0.0)

    @property
    def given_warp(self) -> Latents:
        """The errors in the mean and in ln σ, if the warp were exact."""
        location = SumPosterior([(self._error_factor**0.5, MappedPosterior(self.with_warp.process, self._features))])
        return Latents(location, LinearPosterior(lambda z: self._linear_errors(z)[0]))

    def from_warp(self, z: Tensor) -> Tensor:
        """(2, points, modes): what each of some standard normals adds to the errors in the mean and in ln σ."""
        return self._linear_errors(z)[1]

    def _linear_errors(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """The features of ln σ's own error, and `from_warp`. Callers ask several times in a row at the same points."""
        plain = not (z.requires_grad or torch.is_inference_mode_enabled())
        last = self._last
        if plain and last is not None and torch.equal(last[0], z):
            return last[1]
        x = self._features(z)
        mean, shifts = self.with_warp.shifts(x)
        basis = self._basis(x, mean)
        found = basis @ self._scatter.regression.root / 2, torch.stack([shifts, self._stretches(basis, mean)])
        self._last = (z.clone(), found) if plain and len(z) <= _MOST_KEPT else None
        return found

    def _basis(self, x: Tensor, mean: Tensor) -> Tensor:
        return self._scatter.features(x[:, : self._features.coordinates], mean)

    def _stretches(self, basis: Tensor, mean: Tensor) -> Tensor:
        return self.with_warp.stretches(mean) - basis @ self._taken_up

    def _columns(
        self, basis: Tensor, mean: Tensor, variance: Tensor, shifts: Tensor, correction: Tensor | float
    ) -> Tensor:
        log_noise, log_noise_variance = self._scatter(basis)
        error = self._error_factor * variance + shifts.square().sum(-1)
        noise = self._noise_factor * (log_noise + correction).exp()
        stretches = self._stretches(basis, mean)
        log_scale_variance = log_noise_variance / 4 + stretches.square().sum(-1)
        covariance = (shifts * stretches).sum(-1)
        return torch.stack([mean, error, noise, log_scale_variance, covariance, self._scatter.level(mean)])
