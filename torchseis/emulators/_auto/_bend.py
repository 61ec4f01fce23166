"""What the uncertainty of the warp adds to that of the mean and of the scatter."""

import torch
from torch import Tensor

from torchseis.distributions._warped import Warp
from torchseis.emulators._auto._response import Process
from torchseis.emulators._kriging import cholesky, forward_solve


class Bend:
    """A Gaussian process whose warp may be off by B(·)η, with η standard normal beforehand.

    To first order that is a further trend B(m(x))η in its mean m, so universal kriging gives the added error:

        γ(x)ᵀξ,   γ(x) = (I + ΦᵀQΦ)^(−1/2) [B(m(x)) − the kriging of Φ at x],

    with Φ = B(m) at the runs, Q their precision and ξ standard normal. Among the runs the process follows any bend and
    γ is next to nothing. At demands that few runs reach, it is as large as the process's own error. The same ξ
    stretches the scatter by the bend's slope B′.

    Args:
        process: The posterior given the warp.
        modes: B, with one mode in the place of each EDP.
    """

    def __init__(self, process: Process, modes: Warp) -> None:
        self.process, self.modes = process, modes
        self._weights, information = process.explain(modes(process.mean(process.points)[:, None])[0])
        self._root = cholesky(information + torch.eye(len(information)).to(information))

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The process's mean and variance, (points,) each, and γ."""
        fitted, variance = self.process.fit_and_variance(x, self._weights)
        return fitted[:, 0], variance, self._shifts(fitted)

    def shifts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (points,) and γ (points, modes)."""
        fitted = self.process.fit(x, self._weights)
        return fitted[:, 0], self._shifts(fitted)

    def stretches(self, mean: Tensor) -> Tensor:
        """(points, modes): the change in ln σ for each element of ξ, were the scatter not fitted again."""
        return forward_solve(self._root, self.modes(mean[:, None])[1].mT).mT

    def _shifts(self, fitted: Tensor) -> Tensor:
        return forward_solve(self._root, (self.modes(fitted[:, :1])[0] - fitted[:, 1:]).mT).mT
