"""A stage of training, and the stepping that Lightning and a plain loop share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim import LBFGS, Optimizer

from torchseis.emulators._runs import Runs
from torchseis.errors import InputError, TorchseisError
from torchseis.schema import Codec


def lbfgs(parameters: Sequence[Tensor]) -> Optimizer:
    """L-BFGS that makes one iteration per step."""
    return LBFGS(list(parameters), max_iter=1, max_eval=16, history_size=30, line_search_fn="strong_wolfe")


class OwnUpdate(Optimizer):
    """For a stage whose loss makes each update itself: a step only calls it."""

    def __init__(self) -> None:
        super().__init__([{"params": []}], {"lr": 0.0})

    def step(self, closure: Any = None) -> Any:
        return closure()


@dataclass(frozen=True)
class Stage:
    """One stage of an emulator's training: some parameters, a loss and an optimiser.

    Attributes:
        name: Shown in the progress bar, and in TensorBoard as `loss/<name>`.
        parameters: The tensors that the stage changes, in place. Resuming restores these and `buffers` and skips the
            stage, so whatever comes later may depend on the stage through nothing else.
        loss: Returns the loss per run. With a `batch_size` it takes a minibatch `z, y` of runs that did not collapse,
            encoded as `Runs.z` and `Runs.y` are. Otherwise it takes nothing.
        optimizer: Builds the optimiser from the parameters. By default, L-BFGS. If None, `loss` makes each update
            itself, as in a search or a closed form.
        epochs: The most steps, or passes over the rows for a minibatch stage.
        tolerance: A full-batch stage ends after two successive steps that each change the loss by less than this.
        batch_size: Rows in a minibatch. Only minibatch stages are shared between devices: each takes some of the
            rows, so the loss must be a mean over them, plus any terms that they do not enter.
        runs: What minibatches are drawn from: the emulator's runs, or some of them.
        buffers: Tensors that the stage changes with no gradient, such as those of batch normalisation.
    """

    name: str
    parameters: Sequence[Tensor]
    loss: Callable[..., Tensor]
    optimizer: Callable[[Sequence[Tensor]], Optimizer] | None = lbfgs
    epochs: int = 50
    tolerance: float = 1e-5
    batch_size: int | None = None
    runs: Runs | None = None
    buffers: Sequence[Tensor] = ()

    def __post_init__(self) -> None:
        if bool(self.batch_size) != (self.runs is not None):
            raise InputError(f"The stage {self.name!r} has one of batch_size and runs. Give both, or neither.")

    @property
    def state(self) -> list[Tensor]:
        """The tensors that the stage changes: its `parameters` and `buffers`."""
        return [*self.parameters, *self.buffers]

    @property
    def steps(self) -> int:
        """The most steps that the stage takes."""
        if self.runs is None or not self.batch_size:
            return self.epochs
        return self.epochs * math.ceil(len(self.runs.z) / self.batch_size)


class StageRun:
    """Steps through one stage."""

    def __init__(
        self,
        stage: Stage,
        seed: int,
        average: Callable[[Tensor], Tensor] | None = None,
        optimizer: Callable[[Iterable[Tensor]], Optimizer] | None = None,
    ) -> None:
        """With several devices, `average` takes a tensor to its mean over them. `optimizer` is for minibatches."""
        if average and stage.batch_size and stage.optimizer is None:
            raise TorchseisError(f"The stage {stage.name!r} has no gradients for devices to share. Use one device.")
        self.stage = stage
        self.steps = 0
        self._seed = seed
        self._average = average
        self._losses: list[float] = []
        self._last: tuple[Tensor, Tensor] | None = None
        for parameter in stage.parameters:
            parameter.requires_grad_(stage.optimizer is not None)
        self.optimizer = stage.optimizer(stage.parameters) if stage.optimizer else None
        if optimizer and self.optimizer and stage.batch_size:
            self.optimizer = _replaced(self.optimizer, optimizer)

    @property
    def done(self) -> bool:
        if self.steps >= self.stage.steps:
            return True
        recent = self._losses[-3:]
        if self.stage.batch_size or len(recent) < 3:
            return False
        return max(abs(recent[1] - recent[0]), abs(recent[2] - recent[1])) < self.stage.tolerance

    def batches(self) -> Iterator[tuple[Tensor, Tensor] | None]:
        """The features and EDPs of each step, in the table's units and in seeded shuffles; None for a full batch."""
        generator = torch.Generator().manual_seed(self._seed)
        runs = self.stage.runs
        for _ in range(self.stage.epochs):
            if self.done:
                return
            if runs is None:
                yield None
                continue
            fitted = runs.fitted.nonzero()[:, 0]
            order = fitted[torch.randperm(len(fitted), generator=generator)]
            for rows in order.tensor_split(self.stage.steps // self.stage.epochs):
                yield runs.inputs[rows], runs.outputs[rows]

    def step(self, batch: Sequence[Tensor] | None = None) -> float:
        """Take one step, and return the loss. A minibatch stage learns from `batch`, which is as `batches` gives."""
        arguments: tuple[Tensor, ...] = ()
        if (runs := self.stage.runs) is not None:
            assert batch is not None
            arguments = runs.schema.encode(batch[0]), Codec(runs.schema.outputs, batch[1]).encode(batch[1])
        closure: Any = partial(self._evaluate_batch, *arguments) if arguments else self._evaluate
        if self.stage.optimizer is None:
            closure = partial(self.stage.loss, *arguments)
        value: Any = closure() if self.optimizer is None else self.optimizer.step(closure)
        loss = float(value.detach())
        if self._average and not self.stage.batch_size:  # Devices that round differently must still stop together.
            loss = float(self._average(torch.tensor(loss, dtype=torch.float64, device=value.device)))
        if math.isnan(loss):
            raise TorchseisError(
                f"Training broke down in the stage {self.stage.name!r}: its loss is not a number. Look for extreme "
                "values in the table (diverged runs need a collapse flag or limit), or choose another emulator."
            )
        self.steps += 1
        self._losses.append(loss)
        return loss

    def finish(self) -> None:
        """Freeze the stage's parameters. Devices take the mean of their buffers, so that they hold one emulator."""
        for buffer in self.stage.buffers:
            if self._average and buffer.is_floating_point():
                buffer.copy_(self._average(buffer.clone()))
        for parameter in self.stage.parameters:
            parameter.requires_grad_(False)
            parameter.grad = None

    def _evaluate(self) -> Tensor:
        """Set the gradients and return the loss.

        L-BFGS starts each step by asking for the point that its last line search ended on, so that one is kept.
        """
        point = torch.cat([parameter.detach().reshape(-1) for parameter in self.stage.parameters])
        if self._last is None or not torch.equal(point, self._last[0]):
            self._last = point, self._differentiate()
        return self._assign(self._last[1])

    def _evaluate_batch(self, z: Tensor, y: Tensor) -> Tensor:
        """The same for a minibatch. Each device counts by the rows that it has, which may be none."""
        if self._average is None:
            return self._assign(self._differentiate(z, y))
        if len(z):
            values = self._differentiate(z, y)
        else:
            values = z.new_zeros(1 + sum(parameter.numel() for parameter in self.stage.parameters))
        total = self._average(torch.cat([values.new_ones(1), values]) * len(z))
        return self._assign(total[1:] / total[0])

    def _differentiate(self, *arguments: Tensor) -> Tensor:
        """The loss and then every gradient, in one vector."""
        with torch.enable_grad():
            loss = self.stage.loss(*arguments)
            gradients = torch.autograd.grad(loss, list(self.stage.parameters), materialize_grads=True)
        return torch.cat([value.detach().reshape(-1) for value in (loss, *gradients)])

    def _assign(self, values: Tensor) -> Tensor:
        gradients = values[1:].split([parameter.numel() for parameter in self.stage.parameters])
        for parameter, gradient in zip(self.stage.parameters, gradients, strict=True):
            parameter.grad = gradient.reshape(parameter.shape).to(parameter, copy=True)
        return values[0]


def _replaced(own: Optimizer, build: Callable[[Iterable[Tensor]], Optimizer]) -> Optimizer:
    """Another optimiser for the parameter groups. `own` still takes its other steps, such as natural gradients."""
    other = build([parameter for group in own.param_groups for parameter in group["params"]])
    for group in own.param_groups:
        group["params"] = []
    other.register_step_post_hook(lambda *_: own.step())
    return other


def run_stages(stages: Iterable[Stage], seed: int = 0) -> None:
    """Run every stage to its end, with no trainer."""
    for index, stage in enumerate(stages):
        run = StageRun(stage, seed + index)
        for batch in run.batches():
            run.step(batch)
        run.finish()
