"""The correlation between EDPs, and how it changes with the inputs, for any emulator."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from torchseis.distributions._joint import Correlation
from torchseis.distributions._prediction import Prediction
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.errors import InputError

KINDS = ("varying", "constant", "none")


class Dependence(nn.Module):
    """A Gaussian copula."""

    pooled: Tensor

    def __init__(self, kind: str, runs: Runs) -> None:
        super().__init__()
        if kind not in KINDS:
            raise InputError(f"dependence is {kind!r}, but must be one of: {', '.join(KINDS)}.")
        self.needed = kind != "none" and len(runs.schema.outputs) > 1
        self.register_buffer("pooled", torch.eye(len(runs.schema.outputs), dtype=torch.float64))

    def forward(self, z: Tensor, prediction: Prediction) -> Correlation:
        return lambda _: self.pooled

    def held_out(self, runs: Runs, prediction: Prediction) -> Correlation:
        return lambda _: self.pooled

    def stages(self, runs: Runs, prediction: Prediction) -> Iterator[Stage]:
        def estimate() -> Tensor:
            scores = prediction.marginal.to_normal(runs.y).clamp(-6, 6)
            self.pooled.lerp_(torch.corrcoef(scores.mT).nan_to_num(), 0.999)
            return self.pooled.logdet() / 2

        yield Stage("dependence", [self.pooled], estimate, optimizer=None, epochs=1)
