"""The emulator: a variational model for each EDP, and the plan of their training."""

import math
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, Literal, Self

import torch
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor, nn

from torchseis.distributions import Prediction
from torchseis.emulators._design import Trend
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._modules import module_setting
from torchseis.emulators._posterior import Latents, MappedPosterior, SumPosterior
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.svgp import _training
from torchseis.emulators.svgp._encoder import Encoded, SpectrumEncoder, outputs_of
from torchseis.emulators.svgp._heteroscedastic import HeteroscedasticGP
from torchseis.emulators.svgp._likelihood import Moments
from torchseis.emulators.svgp._sparse import SparsePosterior
from torchseis.errors import InputError

_MOST = {"inducing": 2048, "batch_size": 65_536, "epochs": 10_000}
_STEPS = 600
_STAGE_STEPS = 200
_LEAST_STAGES = 3
_MANY_INPUTS, _MANY_RUNS = 20, 10_000
"""Where the default encoder begins. With fewer runs it gained nothing. Stored checkpoints depend on both."""


class VariationalGP(Emulator):
    """A sparse variational Gaussian process for large tables. Its name is `svgp`.

    Each EDP has one process for the mean of ln EDP and one for its log variance, about linear trends. Both are trained
    in minibatches (Hensman, Fusi & Lawrence 2013), so a pass over the table costs rows × inducing², and no matrix grows
    with the rows.

    Args:
        inducing: The number of inducing points of the mean; the log variance has a quarter as many. Their places are
            learnt.
        batch_size: The rows in a minibatch, over all devices together.
        epochs: The passes over the rows, for each EDP. By default, from 3 to 60: enough for about 600 steps.
        encoder: A network from the standardised (log) inputs (runs, inputs) to a few values (runs, outputs), which the
            processes then see. Each EDP trains a copy. None gives no encoder, and "auto" a `SpectrumEncoder` if the
            table has over 20 inputs and at least 10,000 runs.
        kernel: A GPyTorch kernel for the mean of ln EDP, in place of Matérn 5/2.
        mean: A GPyTorch mean, which is added to the linear trend.
    """

    def __init__(
        self,
        inducing: int = 128,
        batch_size: int = 1024,
        epochs: int | None = None,
        encoder: Literal["auto"] | dict | nn.Module | None = "auto",
        kernel: dict | Kernel | None = None,
        mean: dict | Mean | None = None,
    ) -> None:
        if encoder is not None and encoder != "auto":
            encoder = module_setting(encoder, nn.Module, "VariationalGP's encoder")
        kernel = None if kernel is None else module_setting(kernel, Kernel, "VariationalGP's kernel")
        mean = None if mean is None else module_setting(mean, Mean, "VariationalGP's mean")
        super().__init__(
            inducing=inducing, batch_size=batch_size, epochs=epochs, encoder=encoder, kernel=kernel, mean=mean
        )
        for name, most in _MOST.items():
            value = self.settings[name]
            if not (type(value) is int and 1 <= value <= most) and (value is not None or name != "epochs"):
                raise InputError(f"VariationalGP's {name} is {value!r}, but must be a whole number from 1 to {most:,}.")

    def prepare(self, runs: Runs, seed: int = 0, dependence: str = "varying") -> Self:
        if isinstance(encoder := self.settings["encoder"], nn.Module):  # Lazy layers take their sizes here.
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(seed)
                outputs_of(encoder, runs.z[:2].cpu())
        return super().prepare(runs, seed, dependence)

    def build(self) -> None:
        z, y = self.runs.z, self.runs.y
        trend = Trend(z, list(range(z.shape[1])))
        self.require_rows((z.shape[1] + 1 if trend.size >= len(z) else trend.size) + 8, "for these inputs")
        line = trend(z)
        left = (y - line @ (line.mT @ y) / len(y)).square().sum(0) / (len(y) - trend.size)
        generator = torch.Generator().manual_seed(self.seed)
        points = z[torch.randperm(len(z), generator=generator)[:50_000]].unique(dim=0)
        inducing = points[torch.randperm(len(points), generator=generator)[: self.settings["inducing"]]]
        self._network = [self.settings["encoder"]]  # In a list, so that it is no submodule.
        if self.settings["encoder"] == "auto":
            self._network = [
                SpectrumEncoder(z.shape[1]) if z.shape[1] > _MANY_INPUTS and len(z) >= _MANY_RUNS else None
            ]
        variances = enumerate(left.clamp_min(1e-8).tolist())
        self.demands: Any = nn.ModuleList(self._model(edp, trend, inducing, variance) for edp, variance in variances)

    def _model(self, edp: int, trend: Trend, inducing: Tensor, variance: float) -> HeteroscedasticGP:
        encoder = None
        if (held_back := self.held_back()) is not None:
            drawn = ~held_back[self.runs.fitted]
            encoder = Encoded(deepcopy(self._network[0]), self.runs.z[drawn], self.runs.y[drawn, edp])
            inducing = encoder(inducing).detach()
            axes = torch.eye(inducing.shape[1]).to(inducing) * inducing.shape[1] ** 0.5
            trend = Trend(torch.cat([axes, -axes]), list(range(len(axes))))  # The outputs move, so none is dropped.
        kernel, mean = (deepcopy(self.settings[name]) for name in ("kernel", "mean"))
        for name, module in (("kernel", kernel), ("mean", mean)):
            if module is not None:
                _check_module(name, module.to(inducing), inducing)
        return HeteroscedasticGP(trend, inducing, variance, encoder, kernel, mean)

    def train(self, mode: bool = True) -> Self:
        """Stages set the models' modes themselves. Dropout or batch normalisation must never reach a prediction."""
        super().train(False)
        self.training = mode
        return self

    def held_back(self) -> Tensor | None:
        """With an encoder, a tenth of the runs or records; up to a quarter, where that would be under 500 runs."""
        if self._network[0] is None:
            return None
        fitted = self.runs.without_collapse()
        chosen = fitted.folds(min(10, max(4, len(fitted) // 500)), self.seed) == 0
        if chosen.all():
            raise InputError("An encoder needs runs without collapse from two records or more. Add runs.")
        return torch.isin(self.runs.groups, fitted.groups[chosen])

    def refit(self, rows: Tensor) -> Emulator:
        """A fold has an encoder if the whole table has, though it has fewer runs."""
        fold = type(self)(**self.settings | {"encoder": self._network[0]})
        return fold.prepare(self.runs.subset(rows), self.seed, self.dependence_kind).train_stages()

    def stages(self) -> Iterator[Stage]:
        batch_size = self.settings["batch_size"]
        batches = math.ceil(len(self.runs.z) / batch_size)
        epochs = self.settings["epochs"] or min(60, max(_LEAST_STAGES, _STEPS // batches))
        count = min(epochs, max(_LEAST_STAGES, math.ceil(epochs * batches / _STAGE_STEPS)))
        passes = [len(range(index, epochs, count)) for index in range(count)]
        for edp, demand in enumerate(self.demands):
            yield from _training.stages(demand, edp, self.runs, self.held_back(), passes, batch_size)

    def _posteriors(self, edp: int) -> tuple[SparsePosterior, SparsePosterior]:
        def make() -> tuple[SparsePosterior, SparsePosterior]:
            pair = self.demands[edp].posteriors()
            for posterior in pair:
                _ = posterior.mean  # So that it is made where `cached` makes things.
            return pair

        return self.cached(("posteriors", edp), make)

    def predict_encoded(self, z: Tensor) -> Prediction:
        return self.predict_some(z, list(range(len(self.demands))))

    def predict_some(self, z: Tensor, edps: list[int]) -> Prediction:
        moments = {}
        for edp in edps:
            x = self.demands[edp].coordinates(z)
            (f, g) = self._posteriors(edp)
            moments[edp] = f.moments(x), g.moments(x)
        return self._gaussian(moments)

    def loo_prediction(self) -> Prediction | None:
        """An encoder learns too much from each run, so scores that keep it fixed would be optimistic."""
        if self._network[0] is not None:
            return None
        z, y, groups = self.runs.z, self.runs.y, self.runs.standing_groups
        return self._gaussian({edp: demand.held_out(z, y[:, edp], groups) for edp, demand in enumerate(self.demands)})

    def _gaussian(self, moments: dict[int, tuple[Moments, Moments]]) -> Prediction:
        columns = []
        for edp, (f, g) in moments.items():
            factor = self.demands[edp].scatter_factor
            noise = self.demands[edp].likelihood.noise(g[0])
            columns.append(torch.stack([f[0], factor * f[1], factor * noise, g[1] / 4]))
        return Prediction.gaussian(*torch.stack(columns, -1))

    def latents(self, edp: int) -> Latents:
        demand = self.demands[edp]
        f, g = (MappedPosterior(posterior, demand.coordinates) for posterior in self._posteriors(edp))
        return Latents(SumPosterior([(float(demand.scatter_factor) ** 0.5, f)]), SumPosterior([(0.5, g)]))

    def cautions(self) -> list[str]:
        if self._network[0] is None:
            return []
        return ["The emulator's own uncertainty leaves out that of its encoder's weights, so its bands are too narrow."]

    def hyperparameters(self) -> dict[str, float]:
        values = {}
        inputs = [self.schema.inputs[index] for index in self.schema.varying]
        for column, demand in zip(self.schema.outputs, self.demands, strict=True):
            for name, process, scale in (("", demand.location, column.scale), ("log variance ", demand.log_noise, 1)):
                variance = process.covar(process.inducing, process.inducing, diag=True).detach().mean()
                values[f"{column.name}/{name}signal"] = scale * math.sqrt(variance)
            if demand.encoder is None and self.settings["kernel"] is None:
                for source, length in zip(inputs, demand.location.covar_module.log_length.exp().tolist(), strict=True):
                    values[f"{column.name}/length/{source.name}"] = source.scale * length
        return values


@torch.no_grad()
def _check_module(name: str, module: Any, points: Tensor) -> None:
    """Refuse a kernel or mean that does not take these points, or that is a batch of several."""
    shape = (len(points),) * (2 if name == "kernel" else 1)
    try:
        found = tuple(module(points).to_dense().shape)
        problem = f"it gives the shape {found}, not {shape}" * (found != shape)
    except (IndexError, RuntimeError, TypeError, ValueError) as error:
        problem = str(error)
    if problem:
        raise InputError(
            f"VariationalGP's {name} does not suit the table ({problem}). Build it for {points.shape[1]} dimensions, "
            "with no batch shape."
        )
