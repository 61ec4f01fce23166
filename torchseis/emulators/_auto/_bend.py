"""What the uncertainty of the warp adds to that of the mean."""

import torch
from torch import Tensor

from torchseis.distributions._warped import Warp
from torchseis.emulators._auto._response import Process
from torchseis.emulators._kriging import cholesky, forward_solve
from torchseis.emulators._posterior import LinearPosterior, Posterior, SumPosterior


class Bend:
    """A Gaussian process whose warp may be off by B(·)η, with η standard normal beforehand.

    To first order that is a further trend B(m(x))η in its mean m, so universal kriging gives the added error:

        γ(x)ᵀ(I + ΦᵀQΦ)^(−1/2) ξ,   γ(x) = B(m(x)) − (the kriging of Φ at x),

    with Φ = B(m) at the runs, Q their precision and ξ standard normal. Among the runs the process follows any bend and
    γ is next to nothing. At demands that few runs reach, it is as large as the process's own error.

    Args:
        process: The posterior given the warp.
        modes: B, with one mode in the place of each EDP.
        factor: Multiplies the process's own variance.
    """

    def __init__(self, process: Process, modes: Warp, factor: float) -> None:
        self.process, self.modes, self.factor = process, modes, factor
        self._weights, information = process.explain(modes(process.mean(process.points)[:, None])[0])
        self._root = cholesky(information + torch.eye(len(information)).to(information))

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and its whole variance, (points,) each."""
        fitted, variance = self.process.fit_and_variance(x, self._weights)
        return fitted[:, 0], self.factor * variance + self._errors(fitted).square().sum(-1)

    def errors(self, x: Tensor) -> Tensor:
        """(points, modes): the added error for each element of ξ."""
        return self._errors(self.process.fit(x, self._weights))

    @property
    def posterior(self) -> Posterior:
        return SumPosterior([(self.factor**0.5, self.process), (1.0, LinearPosterior(self.errors))])

    def _errors(self, fitted: Tensor) -> Tensor:
        return forward_solve(self._root, (self.modes(fitted[:, :1])[0] - fitted[:, 1:]).mT).mT
