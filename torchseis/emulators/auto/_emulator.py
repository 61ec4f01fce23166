"""The default emulator: a warped, heteroscedastic Gaussian process for each EDP, with structure shared among them."""

from collections.abc import Iterator
from typing import Any

import torch
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor, nn

from torchseis.distributions import Prediction, Skewed, Uncertainty, Warp, Warped
from torchseis.emulators._design import Replicated
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._expansion import curve_features
from torchseis.emulators._modules import module_setting
from torchseis.emulators._posterior import Errors, Latents
from torchseis.emulators._settings import check_settings
from torchseis.emulators._stage import Stage
from torchseis.emulators.auto._features import Features
from torchseis.emulators.auto._fitted import Fitted
from torchseis.emulators.auto._pilot import Pilot
from torchseis.emulators.auto._response import Response
from torchseis.emulators.auto._shared_mean import SharedMean
from torchseis.emulators.auto._training import response_stages
from torchseis.emulators.gp._kriging import MAX_POINTS
from torchseis.emulators.gp._means import ConstantTrend
from torchseis.emulators.gp._own import mean_cautions, named_values, own_kernel, own_mean
from torchseis.emulators.gp._priors import parameter
from torchseis.emulators.joint._censored_collapse import CensoredCollapse, collapse_model
from torchseis.errors import InputError, warn

_SKEW_SIZE = 7
_SKEWNESS = 1.694
"""The skewness of `Skewed` for a unit of a slight skew: 3 E[Z² / √(1 + Z²)]."""


class Auto(Emulator):
    """The default emulator, named `auto`. It needs no tuning, no replications, and as few as three runs.

    Each EDP has a Gaussian process. It is fitted to an increasing transformation of ln EDP, the warp, which is learnt
    too. The scatter and its skew change with the inputs.

    Args:
        steps: Roughly the most L-BFGS steps for each EDP.
        exact_points: The most distinct points to solve exactly. Above this it uses an approximation with inducing
            points, and warns.
        inducing_points: How many points summarise the runs in that approximation.
        kernel: A GPyTorch kernel of the encoded inputs, in place of the Matérn kernel. The linear term and the curve in
            each input are kept.
        mean: A GPyTorch mean of the encoded inputs, in place of the constant.

    Attributes:
        responses: The `gpytorch.models.ExactGP` of each warped EDP.
    """

    models_shared_records = True

    def __init__(
        self,
        steps: int = 30,
        exact_points: int = 2000,
        inducing_points: int = 256,
        kernel: dict | Kernel | None = None,
        mean: dict | Mean | None = None,
    ) -> None:
        kernel = None if kernel is None else module_setting(kernel, Kernel, "Auto's kernel")
        mean = None if mean is None else module_setting(mean, Mean, "Auto's mean")
        super().__init__(
            steps=steps, exact_points=exact_points, inducing_points=inducing_points, kernel=kernel, mean=mean
        )
        check_settings(self)
        for name in ("exact_points", "inducing_points"):
            if self.settings[name] > MAX_POINTS:
                raise InputError(f"Auto's {name} is {self.settings[name]}, but must be at most {MAX_POINTS}.")

    def build(self) -> None:
        self.require_rows(3, "to find a level and a scatter")
        observed = Replicated.gather(self.runs.z, self.runs.y[:, 0])
        self.features = Features(self.runs.z, self._pilot.slopes, self._inducing(observed.points))
        self.responses: Any = nn.ModuleList(self._response(observed.of(y), edp) for edp, y in enumerate(self.runs.y.T))
        self.shape = parameter(0, len(self.responses), 2 + _SKEW_SIZE)
        built_in = self.settings["kernel"] is None and self.settings["mean"] is None
        self.shared_mean = SharedMean(self.runs) if built_in and SharedMean.suits(self.runs) else None

    def _inducing(self, distinct: Tensor) -> Tensor:
        most = self.settings["exact_points"]
        count = self.settings["inducing_points"] if len(distinct) > most else 0
        inducing = distinct[torch.randperm(len(distinct))[:count].to(distinct.device)]
        size = f"auto solves up to {most:,} distinct points exactly, and the table has {len(distinct):,}."
        if count and (self.settings["kernel"] is not None or self.settings["mean"] is not None):
            remedy = f"Raise exact_points to {len(distinct)}" if len(distinct) <= MAX_POINTS else "Use fewer runs"
            raise InputError(f"{size} Its variational form takes no kernel or mean. {remedy}, or leave those out.")
        if count:
            message = f"{size} It is variational instead, with {len(inducing)} inducing points."
            warn(message)
        return inducing

    def _response(self, observed: Replicated, edp: int) -> Response:
        mean = ConstantTrend() if self.settings["mean"] is None else own_mean(self.settings["mean"], self.runs)
        surface = None if self.settings["kernel"] is None else own_kernel(self.settings["kernel"], self.runs)
        return Response(observed, self.features, self._pilot, edp, mean, surface)

    @property
    def _pilot(self) -> Pilot:
        return self.cached("pilot", lambda: Pilot.fit(self.runs.z, self.runs.y, self.runs.standing_groups))

    def _tie(self, edp: int) -> Response | None:
        """Centre an EDP's priors on the fit of the earlier EDP whose residuals correlate most with its own.

        The higher the correlation, the narrower the priors. That model is returned if it is of the same EDP in another
        unit.
        """
        if not edp:
            return None
        y = self.runs.y
        likeness = torch.corrcoef(self._pilot.residuals.mT).nan_to_num().clamp_min(0)[edp, :edp]
        parent = int(likeness.argmax())
        self.responses[edp].tie_to(self.responses[parent], 0.95 * float(likeness[parent]))
        return self.responses[parent] if (y[:, edp] - y[:, parent]).abs().max() < 1e-3 else None

    def _complete(self) -> None:
        """Work out what an earlier checkpoint did not hold."""
        for edp, response in enumerate(self.responses):
            self._tie(edp)
            response.estimate_trend()

    def stages(self) -> Iterator[Stage]:
        y = self.runs.y
        for edp, (response, name) in enumerate(zip(self.responses, self.schema.output_names, strict=True)):
            if (same := self._tie(edp)) is not None:
                response.load_state_dict(same.state_dict())
            else:
                yield from response_stages(name, response, self.runs.standing_groups, self.settings["steps"])
        self._cache.clear()
        for edp, response in enumerate(self.responses):
            response.estimate_trend(self._fitted(edp).with_warp.process)
        warped = self._warp(y)[0]
        if self.shared_mean is not None:
            own = self._own_held_columns()
            yield self.shared_mean.stage(warped, own[0], own[2])
        columns = self._held_columns()
        runs = len(y)

        def loss() -> Tensor:
            total, _ = _latent(_with_skew(columns, self.shape), self.shape)
            return (self.shape.square().sum() / 2 - total.log_prob(warped).sum()) / runs

        yield Stage("skew", [self.shape], loss, epochs=20, tolerance=0.02 / runs)
        if isinstance(self.collapse, CensoredCollapse):
            yield from self.collapse.demand_stages(self.predict_encoded)

    def _collapse_model(self) -> nn.Module:
        return collapse_model(self.runs)

    def _kept_after_stages(self) -> list[Any]:
        return [("fitted", edp) for edp in range(len(self.responses))]

    @property
    def _warp(self) -> Warp:
        return self.cached("warp", lambda: Warp.join([response.warp for response in self.responses]))

    def _fitted(self, edp: int) -> Fitted:
        return self.cached(("fitted", edp), lambda: Fitted(self.responses[edp], self.runs.standing_groups))

    def _without_gradient(self) -> list[Tensor]:
        return list(self.responses.parameters())

    def _with_shared_mean(self, columns: Tensor, edps: list[int], z: Tensor | None = None) -> Tensor:
        return columns if self.shared_mean is None else self.shared_mean.blended(columns, edps, z)

    def _held_columns(self) -> Tensor:
        return self._with_shared_mean(self._own_held_columns(), list(range(len(self.responses))))

    def _own_held_columns(self) -> Tensor:
        return torch.stack([self._fitted(edp).held_columns for edp in range(len(self.responses))], -1)

    def predict_encoded(self, z: Tensor) -> Prediction:
        return self.predict_some(z, list(range(len(self.responses))))

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction:
        chunks = []
        for part in z.split(8192):
            x = self.features(part)
            columns = torch.stack([self._fitted(edp).columns(x) for edp in edps], -1)
            chunks.append(_with_skew(self._with_shared_mean(columns, edps, part), self.shape[edps]))
        own = _prediction(torch.cat(chunks, 1), self.shape[edps], self._warp.select(edps))
        return self.collapse.demands(own, edps, z) if isinstance(self.collapse, CensoredCollapse) else own

    def loo_prediction(self) -> Prediction:
        own = _prediction(_with_skew(self._held_columns(), self.shape), self.shape, self._warp)
        edps = range(len(self.responses))
        return self.collapse.demands(own, edps) if isinstance(self.collapse, CensoredCollapse) else own

    def latents(self, edp: int) -> Latents:
        return self.independent_errors(edp).marginal

    def independent_errors(self, edp: int) -> Errors:
        if not self.responses[edp].warping.error_scale:
            warn(
                "This emulator comes from a checkpoint of format 1, which leaves out the uncertainty of its warp, so "
                "its bands are too narrow at rare demands. Fit it again."
            )
        return Errors(self._fitted(edp).given_warp, self._fitted(edp).from_warp)

    def cautions(self) -> list[str]:
        return mean_cautions(self.responses[0].mean_module)

    @torch.no_grad()
    def hyperparameters(self) -> dict[str, float]:
        values = {}
        names = [self.schema.input_names[index] for index in self.schema.varying]
        for column, response in zip(self.schema.outputs, self.responses, strict=True):
            surface = response.covar_module.surface
            values[f"{column.name}/scatter"] = column.scale * float(response.likelihood.run_noise.sqrt().mean())
            if not response.covar_module.built_in:
                values |= named_values(surface, column.name)
                continue
            values[f"{column.name}/surface"] = column.scale * float(surface.outputscale.sqrt())
            if self.features.coordinates == self.features.indices + len(names):
                lengths = surface.base_kernel.lengthscale[0, self.features.indices :].tolist()
                values |= {f"{column.name}/length/{name}": length for name, length in zip(names, lengths, strict=True)}
        return values


def _with_skew(columns: Tensor, shape: Tensor) -> Tensor:
    """Replace the standardised demand by the skew that it gives."""
    curve = (curve_features(columns[-1], 1.3, _SKEW_SIZE) * shape[:, 2:]).sum(-1)
    return torch.cat([columns[:-1], (0.08 * shape[:, 1] + 0.06 * curve)[None]])


def _latent(columns: Tensor, shape: Tensor) -> tuple[Skewed, Skewed]:
    """The predictive and the aleatory distribution of the warped EDPs.

    The mean's normal error dilutes the skew. Its covariance c with ln σ adds 6cσ² to the third cumulant.
    """
    mean, error, noise, log_scale_variance, covariance, skew = columns
    tail = (0.05 * shape[:, 0]).clamp(-3, 3).exp()  # An EDP with no scatter would send it on to overflow.
    total = error + noise * (2 * log_scale_variance.clamp_max(0.5)).exp()
    added = (6 * covariance * noise / total**1.5 / _SKEWNESS).clamp(-0.8, 0.8)
    predictive = Skewed(mean, total.sqrt(), skew * (noise / total) ** 1.5 + added, tail)
    return predictive, Skewed(mean, noise.sqrt(), skew, tail)


def _prediction(columns: Tensor, shape: Tensor, warp: Warp) -> Prediction:
    total, aleatory = (Warped(each, warp) for each in _latent(columns, shape))
    return Prediction(total, Uncertainty(aleatory, columns[1].sqrt(), columns[3].sqrt()))
