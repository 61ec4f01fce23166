"""What the uncertainty of the warp adds to that of the mean and of the scatter."""

import torch
from torch import Tensor

from torchseis.distributions import Warp
from torchseis.emulators.auto._response import Process
from torchseis.emulators.gp._kriging import cholesky, forward_solve


class WarpUncertainty:
    """A Gaussian process whose warp h may be off by B(·)η, with η standard normal a priori.

    To first order that is a further trend B(y(x))η, where h(y(x)) is its mean, so universal kriging adds the error

        γ(x)ᵀξ,   γ(x) = (I + ΦᵀQΦ)^(−1/2) [B(y(x)) − the kriging of Φ at x],

    with Φ = B(y(x)) at the runs, Q their precision and ξ standard normal. Among the runs the process follows any bend,
    and γ is negligible. At demands that few runs reach, it is as large as the process's own error. The same ξ
    stretches the scatter by B′/h′.

    Args:
        process: The posterior given the warp.
        warp: h.
        modes: B, with one mode in the place of each EDP.
    """

    def __init__(self, process: Process, warp: Warp, modes: Warp) -> None:
        self.process = process
        self._warp = warp
        self._modes = modes
        self._weights, information = process.explain(self._trends(process.mean(process.points)))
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
        y = self._warp.inverse(mean[:, None])
        return forward_solve(self._root, (self._modes(y)[1] / self._warp(y)[1]).mT).mT

    def _trends(self, mean: Tensor) -> Tensor:
        return self._modes(self._warp.inverse(mean[:, None]))[0]

    def _shifts(self, fitted: Tensor) -> Tensor:
        return forward_solve(self._root, (self._trends(fitted[:, 0]) - fitted[:, 1:]).mT).mT
