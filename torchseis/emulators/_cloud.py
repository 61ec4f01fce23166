"""Cloud analysis: a linear regression of ln EDP on the log inputs, with constant scatter."""

from collections.abc import Iterator

from torch import Tensor

from torchseis.distributions import Prediction
from torchseis.emulators._design import Trend, leave_groups_out
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._posterior import Latents, LinearPosterior
from torchseis.emulators._stage import Stage
from torchseis.emulators.gp._priors import parameter

_LEAST_VARIANCE = 1e-12


class Cloud(Emulator):
    """Cloud analysis, named `cloud`: ln EDP = β₀ + Σ βₖ ln xₖ + σZ, by least squares (Zhu et al. 2022, section 2.2).

    Z is standard normal, and σ² is the residual sum of squares over n − p, for n runs and p coefficients. The
    prediction is normal with variance σ²(1 + h), where σ²h is the variance of the fitted line; `Demand.aleatory` is the
    textbook model, with σ² alone.
    """

    def __init__(self) -> None:
        super().__init__()

    def build(self) -> None:
        z, y = self.runs.z, self.runs.y
        self.trend = Trend(z, list(range(z.shape[1])))
        saturated = self.trend.size >= len(z)
        self.require_rows((z.shape[1] + 1 if saturated else self.trend.size) + 3, "for these inputs")
        self.coefficients = parameter(0, self.trend.size, y.shape[1])
        self.noise = parameter(1, y.shape[1])

    @property
    def _freedom(self) -> int:
        return len(self.runs.z) - self.trend.size

    def stages(self) -> Iterator[Stage]:
        def solve() -> Tensor:
            basis = self.trend(self.runs.z)
            y = self.runs.y
            self.coefficients.copy_(basis.mT @ y / len(y))
            squares = (y - basis @ self.coefficients).square().sum(0)
            self.noise.copy_((squares / self._freedom).clamp_min(_LEAST_VARIANCE))
            return self.noise.log().mean() / 2

        yield Stage("least squares", [self.coefficients, self.noise], solve, optimizer=None, epochs=1)

    def predict_encoded(self, z: Tensor) -> Prediction:
        basis = self.trend(z)
        leverage = basis.square().sum(-1, keepdim=True) / len(self.runs.z)
        return self._gaussian(basis @ self.coefficients, leverage, self.noise)

    def loo_prediction(self) -> Prediction | None:
        basis = self.trend(self.runs.z)
        y = self.runs.y
        fitted = y - basis @ self.coefficients
        _, group, sizes = self.runs.standing_groups.unique(return_inverse=True, return_counts=True)
        residual, leverage = leave_groups_out(basis / len(y) ** 0.5, fitted, group)
        removed = y.new_zeros(len(sizes), y.shape[1]).index_add(0, group, residual * fitted)
        noise = (fitted.square().sum(0) - removed) / (self._freedom - sizes).clamp_min(1)[:, None]
        return self._gaussian(y - residual, leverage[:, None], noise[group].clamp_min(_LEAST_VARIANCE))

    def _gaussian(self, mean: Tensor, leverage: Tensor, noise: Tensor) -> Prediction:
        return Prediction.gaussian(mean, leverage * noise, noise, mean.new_tensor(0.5 / self._freedom))

    def latents(self, edp: int) -> Latents:
        spread = (self.noise[edp] / len(self.runs.z)).sqrt()
        return Latents(LinearPosterior(lambda z: spread * self.trend(z)), LinearPosterior.constant(0.5 / self._freedom))

    def hyperparameters(self) -> dict[str, float]:
        columns = zip(self.schema.outputs, self.noise.tolist(), strict=True)
        return {f"{column.name}/scatter": column.scale * noise**0.5 for column, noise in columns}
