"""Which EDPs decide collapse, and at what limit, where the user has not said."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.special import log_ndtr

from torchseis.emulators._stage import Stage
from torchseis.emulators.hybrid._targets import DISPERSION, Targets

_MEAN_MARGIN = 0.7
_LEAST_SCATTER = 0.2
_REFUTED = 8.0


class Governing(nn.Module):
    """The hybrid emulator's collapse. Its EDPs are trained as demands, so it has no stages of its own.

    Attributes:
        edps: The positions of the EDPs that decide collapse.
        estimate: Their limit and its standard error, as `Targets` takes them; empty where the user's limit holds.
    """

    edps: Tensor
    estimate: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("edps", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("estimate", torch.zeros(0, dtype=torch.float64))

    def stages(self) -> Iterator[Stage]:
        return iter(())

    def caution(self) -> None:
        """The emulator gives its own cautions."""

    def fit(self, predicted: Tensor, targets: Targets) -> None:
        """Estimate the limit from the cheap models' `predicted` (runs,) value of its row.

        It lies above the demands of the runs that did not collapse, and below those predicted for the runs that did.
        A limit that the user gave is kept, unless runs collapsed far below it.
        """
        capacity = targets.capacity
        assert capacity is not None
        values = targets.values[capacity.row]
        known = targets.known[capacity.row]
        scatter = (values - predicted)[known].square().mean().sqrt().clamp_min(_LEAST_SCATTER)
        margins = torch.linspace(-0.5, 2.5, 151).to(values)

        def likelihood(limits: Tensor) -> Tensor:
            below = log_ndtr((limits[:, None] - values[known]) / DISPERSION).sum(-1)
            return below + log_ndtr((predicted[~known] - limits[:, None]) / (scatter**2 + DISPERSION**2).sqrt()).sum(-1)

        limits = values[known].max() + margins
        found = likelihood(limits)
        if not capacity.dispersion:
            given = values.new_tensor([capacity.limit])
            far = capacity.limit - float(values[known].max()) > 0.3
            if not far or found.max() - likelihood(given) < _REFUTED:
                return
        weights = (found - margins.clamp_min(0) / _MEAN_MARGIN).softmax(0)
        mean = weights @ limits
        self.estimate = torch.stack([mean, (weights @ (limits - mean).square()).sqrt()])
