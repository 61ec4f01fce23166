"""Some of the EDPs of a `Demand`, so that work on one EDP does not cost that of all."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchseis.distributions import Demand
from torchseis.distributions._location_scale import Normal, Skewed
from torchseis.distributions._marginal import Marginal
from torchseis.distributions._prediction import Prediction, Uncertainty
from torchseis.distributions._warped import Warped


def select(demand: Demand, edps: Sequence[int]) -> Demand:
    """The EDPs at the given positions, with their copula. An emulator's own joint law is not carried over."""
    edps = list(edps)
    if edps == list(range(len(demand._columns))):
        return demand
    known, whole = demand._prediction.uncertainty, demand._correlation
    if known is not None:
        known = Uncertainty(_marginal(known.aleatory, edps), known.location[..., edps], known.log_scale[..., edps])
    correlation = None if whole is None else lambda part: whole(part)[..., edps, :][..., edps]
    prediction = Prediction(_marginal(demand._marginal, edps), known)
    columns = [demand._columns[edp] for edp in edps]
    return Demand(columns, prediction, demand.extrapolated, correlation, demand._collapse)


def _marginal(law: Marginal, edps: list[int]) -> Marginal:
    if type(law) is Normal:
        return Normal(law.location[..., edps], law.scale[..., edps])
    if type(law) is Skewed:
        skew, tail = law.skew.expand_as(law.location), law.tail.expand(law.location.shape[-1])
        return Skewed(law.location[..., edps], law.scale[..., edps], skew[..., edps], tail[edps])
    if type(law) is Warped:
        return Warped(_marginal(law.base, edps), law.warp.select(edps))
    return _Selected(law, edps)


class _Selected(Marginal):
    """Any marginal, evaluated for every EDP and then cut down."""

    def __init__(self, whole: Marginal, edps: list[int]) -> None:
        self.whole, self.edps = whole, edps

    @property
    def mean(self) -> Tensor:
        return self.whole.mean[..., self.edps]

    @property
    def variance(self) -> Tensor:
        return self.whole.variance[..., self.edps]

    def _call(self, method: str, value: Tensor) -> Tensor:
        filled = value.new_zeros(torch.broadcast_shapes((*value.shape[:-1], 1), self.whole.mean.shape))
        filled[..., self.edps] = value
        return getattr(self.whole, method)(filled)[..., self.edps]

    def log_prob(self, value: Tensor) -> Tensor:
        return self._call("log_prob", value)

    def cdf(self, value: Tensor) -> Tensor:
        return self._call("cdf", value)

    def sf(self, value: Tensor) -> Tensor:
        return self._call("sf", value)

    def to_normal(self, value: Tensor) -> Tensor:
        return self._call("to_normal", value)
