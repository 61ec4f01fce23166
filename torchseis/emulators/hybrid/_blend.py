"""From the cheap models' responses to a first estimate of each EDP, with the models' disagreement."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchseis.emulators.hybrid._evidence import capped, evidence, offsets
from torchseis.emulators.hybrid._targets import Targets

_RIDGE = 0.03**2


@dataclass(frozen=True)
class Estimate:
    """What the cheap models say of each row of the targets, at some points.

    Attributes:
        mean: (rows, points), their average.
        deviations: (rows, points, k), whose products are the covariance between models and between responses.
        disagreement: (rows, points), the variance of that, over its median at the runs.
        slopes: (rows, points, properties), how the models' estimates change with the logarithm of each property.
    """

    mean: Tensor
    deviations: Tensor
    disagreement: Tensor
    slopes: Tensor


class Blend(nn.Module):
    """Gives each EDP the responses that explain it best, such as a roof acceleration or an upper storey's drift.

    Attributes:
        offsets: (rows, models, responses), which take ln response to ln EDP.
        shares: The same shape: each response's posterior probability.
        typical: (rows,), the median variance between the models at the runs.
        regression: (models, properties), which takes the models' estimates to their least-squares slopes.
    """

    offsets: Tensor
    shares: Tensor
    typical: Tensor
    regression: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("offsets", "shares", "typical", "regression"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    def fit(self, responses: Tensor, targets: Targets, trends: Tensor, properties: Tensor) -> "Blend":
        """`responses` (models, responses, runs) and the models' `properties` (models, properties) are logarithms."""
        centred = properties - properties.mean(0)
        ridge = _RIDGE * len(centred) * torch.eye(centred.shape[1]).to(centred)
        self.regression = torch.linalg.solve(centred.mT @ centred + ridge, centred.mT).mT.contiguous()
        rows = range(len(targets.values))
        self.offsets = torch.stack([offsets(responses, targets, row) for row in rows])
        self.shares = torch.stack([(evidence(responses, targets, row, trends) / 2).softmax(-1) for row in rows])
        self.typical = torch.ones_like(targets.centre)
        self.typical = self(responses, targets.limits).disagreement.quantile(0.5, -1).clamp_min(1e-4)
        return self

    def forward(self, responses: Tensor, limits: Tensor) -> Estimate:
        means, deviations = [], []
        for shift, shares, limit in zip(self.offsets, self.shares, limits, strict=True):
            estimates = capped(responses + shift[..., None], limit)
            models = (shares[..., None] * estimates).sum(1)
            means.append(models.mean(0))
            by_model = (models - means[-1]) / len(models) ** 0.5
            by_response = (estimates.mean(0) - means[-1]) * shares.mean(0).sqrt()[:, None]
            deviations.append(torch.cat([by_model, by_response]).mT)
        stacked = torch.stack(deviations)
        slopes = stacked[..., : len(responses)] @ self.regression * len(responses) ** 0.5
        return Estimate(torch.stack(means), stacked, stacked.square().sum(-1) / self.typical[:, None], slopes)
