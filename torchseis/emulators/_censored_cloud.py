"""Cloud analysis in which a collapse is a demand known only to lie beyond the collapse limit."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.special import log_ndtr

from torchseis.distributions import Normal, Prediction, Probit, Truncated
from torchseis.emulators._design import Trend
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.joint._survival import Survival
from torchseis.errors import InputError

_LEAST_SCATTER = 1e-6
_FOLDS = 5


class CensoredCloud(Emulator):
    """Cloud analysis in which a collapse is a demand beyond the collapse limit. Its name is `censored_cloud`.

    It fits ln EDP = β₀ + Σ βₖ ln xₖ + σZ by maximum likelihood, with Z standard normal. Exactly one EDP must have a
    collapse limit. Its line gives both the probability of collapse and, cut off at the limit, the demand given no
    collapse. Any other EDP is fitted to the runs without collapse. It has no estimate of its own uncertainty.
    """

    def __init__(self) -> None:
        super().__init__()

    def build(self) -> None:
        if len(self.schema.collapse_limits) != 1:
            raise InputError(
                "censored_cloud needs a collapse limit on just one EDP, and a run that collapsed. "
                "Give --collapse_limit EDP=VALUE, or choose the emulator cloud."
            )
        self.require_rows(self.runs.z.shape[1] + 4, "for these inputs")

    def _collapse_model(self) -> "_Lines":
        return _Lines(self.runs)

    @property
    def _lines(self) -> "_Lines":
        assert isinstance(self.collapse, _Lines)
        return self.collapse

    def stages(self) -> Iterator[Stage]:
        runs, lines = self.runs, self._lines
        # An IDA lacks the runs above each record's collapse. These outcomes have them, and are otherwise the runs'.
        outcomes = Survival.of(runs)
        signs = 2.0 * outcomes.collapsed - 1
        weight = len(runs.z) / int((~outcomes.collapsed).sum())
        basis = lines.trend(runs.z)
        lines.coefficients.copy_(basis.mT @ runs.y / len(basis))
        lines.log_scatter.copy_((runs.y - basis @ lines.coefficients).std(0).clamp_min(1e-3).log())

        def loss() -> Tensor:
            given_no_collapse = lines.demands(runs.z).log_prob(runs.y).sum() - log_ndtr(-lines(runs.z).mean).sum()
            return -(given_no_collapse + weight * log_ndtr(signs * lines(outcomes.z).mean).sum()) / len(runs)

        yield Stage("likelihood", [lines.coefficients, lines.log_scatter], loss, epochs=200, tolerance=1e-9)

    def predict_encoded(self, z: Tensor) -> Prediction:
        return Prediction(Truncated(self._lines.demands(z), self._lines.limits))

    def loo_collapse(self) -> Tensor | None:
        folds = self.runs.folds(_FOLDS, self.seed)
        score = torch.empty_like(self.runs.inputs[:, 0])
        for held in folds == folds.unique()[:, None]:
            score[held] = self.refit(~held)(self.runs.inputs[held]).collapse_probit.score
        return score


class _Lines(nn.Module):
    """Each EDP's regression. As the emulator's model of collapse, it gives the probit of a demand beyond its limit."""

    limits: Tensor

    def __init__(self, runs: Runs) -> None:
        super().__init__()
        z = runs.z
        columns = runs.schema.outputs
        limits = [((math.log(each.limit) if each.log else each.limit) - each.centre) / each.scale for each in columns]
        self._edp = limits.index(min(limits))
        self.register_buffer("limits", z.new_tensor(limits), persistent=False)
        self.trend = Trend(z, list(range(z.shape[1])))
        self.coefficients = nn.Parameter(z.new_zeros(self.trend.size, len(columns)))
        self.log_scatter = nn.Parameter(z.new_zeros(len(columns)))

    def forward(self, z: Tensor) -> Probit:
        score = -self.demands(z).select([self._edp]).to_normal(self.limits[self._edp])[:, 0]
        return Probit(score, torch.zeros_like(score))

    def demands(self, z: Tensor) -> Normal:
        """The encoded EDPs, if there were no limit."""
        return Normal(self.trend(z) @ self.coefficients, self.log_scatter.exp() + _LEAST_SCATTER)

    def stages(self) -> Iterator[Stage]:
        return iter(())
