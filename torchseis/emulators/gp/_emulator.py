"""The published exact Gaussian processes: gp, gp_ramp, pr_se and er_se."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import torch
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor, nn

from torchseis.distributions import Prediction
from torchseis.emulators._design import Replicated
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._modules import module_setting
from torchseis.emulators._posterior import Latents, Posterior, SumPosterior
from torchseis.emulators._settings import check_settings
from torchseis.emulators._stage import Stage
from torchseis.emulators.gp._building import KERNELS, Builder
from torchseis.emulators.gp._field import VarianceField, log_sample_variances, log_squared_deviations
from torchseis.emulators.gp._kriging import MAX_POINTS, Kriging
from torchseis.emulators.gp._models import KrigingGP, on_its_runs
from torchseis.emulators.gp._objectives import KrigingLogLikelihood
from torchseis.emulators.gp._own import mean_cautions, named_values
from torchseis.errors import InputError

_KernelName = Literal["product_matern", "product_exponential", "squared_exponential", "power_exponential", "matern"]
_LEAST_REPLICATED = 5
_MOST_PASSES = 5
_SETTLED = 0.05
"""The change in the mean, as a share of the scatter, below which the published ER-SE stops repeating steps 2 and 3."""


class GaussianProcess(Emulator):
    """An exact Gaussian process for each EDP. Its cost is cubic in the number of distinct points.

    The defaults are `gp`, the constant-noise model of Gauchy et al. (2023). The names `gp_ramp`, `pr_se` and `er_se`
    choose other settings of this class.

    Args:
        trend: "constant", or "linear" in the (log) inputs. Its uncertainty is part of the prediction.
        kernel: "product_matern" (Matérn 5/2), "product_exponential" (Matérn 1/2) and "squared_exponential" are products
            of one-dimensional kernels. "power_exponential" is the generalised exponential, and "matern" the radial
            Matérn 5/2. Or a GPyTorch kernel of the encoded inputs.
        noise: The record-to-record variance. "constant" is one value, and "none" is for an analysis without scatter.
            "ramp" rises with the IM (Gauchy et al., equation 46). "replications" and "residuals" are a second process
            in the log variance, fitted to the replications' sample variances (PR-SE) or to squared deviations from a
            first fit (ER-SE; Yi & Taflanidis 2024, sections 3 and 4.1).
        estimator: "likelihood" maximises the likelihood, and "restricted" the restricted likelihood. "robust" is the
            posterior mode under the jointly robust prior of Gu (2019). A GPyTorch kernel brings its own priors in place
            of that one.
        steps: The most L-BFGS steps in each stage.
        mean: A GPyTorch mean of the encoded inputs, in place of the trend.
        form: For PR-SE and ER-SE. "regularised" adds safeguards that keep the fitted variance stable. "published"
            leaves them out, and for ER-SE repeats the paper's steps 2 and 3.

    Attributes:
        demands: The `gpytorch.models.ExactGP` of each encoded EDP.
        pilots: For ER-SE, those of the first fit.
    """

    def __init__(
        self,
        trend: Literal["constant", "linear"] = "constant",
        kernel: _KernelName | dict | Kernel = "product_matern",
        noise: Literal["constant", "ramp", "replications", "residuals", "none"] = "constant",
        estimator: Literal["robust", "likelihood", "restricted"] = "robust",
        steps: int = 50,
        mean: dict | Mean | None = None,
        form: Literal["regularised", "published"] = "regularised",
    ) -> None:
        if not isinstance(kernel, str):
            kernel = module_setting(kernel, Kernel, "GaussianProcess's kernel")
        elif kernel not in KERNELS:
            names = ", ".join(map(repr, KERNELS))
            raise InputError(
                f"GaussianProcess's kernel is {kernel!r}, but must be one of {names}, or a GPyTorch kernel."
            )
        if mean is not None:
            mean = module_setting(mean, Mean, "GaussianProcess's mean")
        super().__init__(
            trend=trend, kernel=kernel, noise=noise, estimator=estimator, steps=steps, mean=mean, form=form
        )
        check_settings(self)
        if form == "published" and noise not in ("replications", "residuals"):
            raise InputError(f"form='published' is for pr_se and er_se, and noise is {noise!r}. Leave form out.")

    def build(self) -> None:
        kind = self.settings["noise"]
        observed = Replicated.gather(self.runs.z, self.runs.y[:, 0])
        self._refuse_above(len(observed.points), MAX_POINTS)
        builder = Builder(self.runs, self.settings)
        coefficients = builder.coefficients()
        self.require_rows(coefficients + 2, "for these inputs", distinct=True)
        self.require_rows(coefficients + 8, "for these inputs")
        replicated = int((observed.counts > 1).sum())
        if kind == "replications" and replicated < _LEAST_REPLICATED:
            raise InputError(
                f"pr_se needs at least {_LEAST_REPLICATED} points that were each run more than once, and the table "
                f"has {replicated}. Choose er_se, which needs no replications."
            )
        if kind == "none" and replicated:
            raise InputError("noise='none' cannot fit a table that repeats a point. Choose noise='constant'.")
        edps = [observed.of(y) for y in self.runs.y.T]
        self.demands: Any = nn.ModuleList(builder.demand(each, kind) for each in edps)
        self.pilots: Any = None
        if kind == "residuals":
            self.pilots = nn.ModuleList(builder.demand(each, "constant") for each in edps)

    @property
    def fields(self) -> list[VarianceField] | None:
        """For PR-SE and ER-SE, the `ExactGP` of each EDP's log variance. It is part of that EDP's likelihood."""
        varies = self.settings["noise"] in ("replications", "residuals")
        return [demand.likelihood.field for demand in self.demands] if varies else None

    def stages(self) -> Iterator[Stage]:
        for edp, name in enumerate(self.schema.output_names):
            if self.pilots is not None:
                yield from self._residual_stages(name, self.pilots[edp], self.demands[edp])
                continue
            if self.fields is not None:
                yield from self._fit(f"{name}/variance", self.fields[edp])
            yield from self._fit(f"{name}/demand", self.demands[edp])

    def _residual_stages(self, name: str, pilot: KrigingGP, demand: KrigingGP) -> Iterator[Stage]:
        yield from self._fit(f"{name}/first fit", pilot)
        demand.load_state_dict(pilot.state_dict(), strict=False)
        mean = _fitted_mean(pilot)
        for number in range(1, _MOST_PASSES + 1):
            suffix = f" {number}" if number > 1 else ""
            self._set_deviations(demand, mean)
            yield from self._fit(f"{name}/variance{suffix}", demand.likelihood.field)
            yield from self._fit(f"{name}/demand{suffix}", demand)
            if self.settings["form"] != "published":
                break
            earlier = mean
            mean = _fitted_mean(demand)
            if (mean - earlier).square().mean() < _SETTLED**2 * demand.point_noise().mean():
                break

    def _set_deviations(self, demand: KrigingGP, mean: Tensor) -> None:
        im = self.runs.z[:, self.schema.im_position, None]
        regularised = self.settings["form"] != "published"
        demand.likelihood.field.log_variances = log_squared_deviations(demand.train_targets - mean, im, regularised)

    def _fit(self, name: str, model: KrigingGP) -> Iterator[Stage]:
        restricted = self.settings["estimator"] != "likelihood"
        objective = KrigingLogLikelihood(model, restricted, means_only=self.settings["form"] == "published")
        tolerance = 0.02 / len(model.train_targets)
        if parameters := list(model.fitted_parameters().values()):
            yield Stage(name, parameters, objective.loss, epochs=self.settings["steps"], tolerance=tolerance)
        model.estimate_trend()

    def _complete(self) -> None:
        """Work out what an earlier checkpoint did not hold."""
        for edp, demand in enumerate(self.demands):
            if self.pilots is not None:
                self._set_deviations(demand, _fitted_mean(self.pilots[edp]))
            elif self.fields is not None:
                self.fields[edp].log_variances = log_sample_variances(demand.observed, regularised=True)
        for model in (*(self.pilots or ()), *(self.fields or ()), *self.demands):
            model.estimate_trend()

    def _kriging(self, model: KrigingGP) -> Kriging:
        return self.cached(("kriging", on_its_runs(model)), model.kriging)

    def latents(self, edp: int) -> Latents:
        likelihood = self.demands[edp].likelihood

        def log_scale() -> Posterior:
            if hasattr(likelihood, "field"):
                return SumPosterior([(0.5, self._kriging(likelihood.field))])
            return likelihood.log_scale_error(self.runs.z)

        return Latents(self._kriging(self.demands[edp]), self.cached(("log scale", edp), log_scale))

    def predict_encoded(self, z: Tensor) -> Prediction:
        return self.predict_some(z, list(range(len(self.demands))))

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction:
        return self._gaussian(z, {edp: self._kriging(self.demands[edp]).moments(z) for edp in edps})

    def loo_prediction(self) -> Prediction:
        held = [self._kriging(each).held_out(each.observed, self.runs.standing_groups) for each in self.demands]
        return self._gaussian(self.runs.z, dict(enumerate(held)))

    def _gaussian(self, z: Tensor, moments: dict[int, tuple[Tensor, Tensor]]) -> Prediction:
        columns = []
        for edp, (mean, variance) in moments.items():
            noise = self.demands[edp].likelihood.variance(z)
            columns.append(torch.stack([mean, variance, noise, self.latents(edp).log_scale.variance(z)]))
        stacked = torch.stack(columns, -1)
        if self._differentiating:  # A trend's coefficients and a first fit have a gradient too, which is zero.
            stacked = stacked + 0 * sum(each.sum() for each in self.parameters())
        return Prediction.gaussian(*stacked)

    def cautions(self) -> list[str]:
        return mean_cautions(self.demands[0].mean_module)

    @torch.no_grad()
    def hyperparameters(self) -> dict[str, float]:
        values = {}
        inputs = [self.schema.inputs[index] for index in self.schema.varying]
        for column, model in zip(self.schema.outputs, self.demands, strict=True):
            likelihood = model.likelihood
            noise = likelihood.noise if hasattr(likelihood, "field") else likelihood.variance(self.runs.z)
            values[f"{column.name}/scatter"] = column.scale * noise.sqrt().mean().item()
            if not isinstance(self.settings["kernel"], str):
                values |= named_values(model.covar_module, column.name)
                continue
            values[f"{column.name}/signal"] = column.scale * math.sqrt(model.covar_module.outputscale.item())
            for source, length in zip(inputs, model.covar_module.base_kernel.lengthscale[0].tolist(), strict=True):
                values[f"{column.name}/length/{source.name}"] = source.scale * length
        return values


def _fitted_mean(model: KrigingGP) -> Tensor:
    """(runs,)."""
    return model.kriging().mean(model.points)[model.observed.index]
