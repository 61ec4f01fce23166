"""A stage of training, and the stepping that Lightning and a plain loop share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim import LBFGS, Optimizer

from torchseis.errors import TorchseisError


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
    """Some parameters, a loss and an optimiser.

    Attributes:
        name: Shown in the progress bar, and in TensorBoard as `loss/<name>`.
        parameters: Every tensor that the stage changes, in place. Resuming restores these and skips the stage, so
            whatever comes later may depend on the stage through nothing else.
        loss: Returns the loss per run. With a `batch_size` it takes the indices of a minibatch; otherwise nothing.
        optimizer: Builds the optimiser. If None, `loss` makes each update itself: EM, a search, a closed form.
        epochs: The most steps, or passes over the rows for a minibatch stage.
        tolerance: A full-batch stage ends after two steps running that each change the loss by less than this.
        batch_size: Rows in a minibatch. Only minibatch stages are shared between devices: each takes some of the
            rows, so the loss must be a mean over them, plus any terms that they do not enter.
        rows: The number of rows that minibatches are drawn from.
    """

    name: str
    parameters: Sequence[Tensor]
    loss: Callable[..., Tensor]
    optimizer: Callable[[Sequence[Tensor]], Optimizer] | None = lbfgs
    epochs: int = 50
    tolerance: float = 1e-5
    batch_size: int | None = None
    rows: int = 0

    @property
    def steps(self) -> int:
        """The most steps that the stage takes."""
        return self.epochs * (math.ceil(self.rows / self.batch_size) if self.batch_size else 1)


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
        self.stage, self.steps = stage, 0
        self._seed, self._average = seed, average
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

    def batches(self) -> Iterator[Tensor]:
        """The rows of each step: seeded shuffles for a minibatch stage, and none otherwise."""
        generator = torch.Generator().manual_seed(self._seed)
        for _ in range(self.stage.epochs):
            if self.done:
                return
            order = torch.randperm(self.stage.rows, generator=generator)
            yield from order.tensor_split(self.stage.steps // self.stage.epochs)

    def step(self, rows: Tensor) -> float:
        """Take one step, and return the loss."""
        arguments = (rows,) if self.stage.batch_size else ()
        closure: Any = partial(self._evaluate_rows, rows) if arguments else self._evaluate
        if self.stage.optimizer is None:
            closure = partial(self.stage.loss, *arguments)
        value: Any = closure() if self.optimizer is None else self.optimizer.step(closure)
        loss = float(value.detach())
        if self._average and not self.stage.batch_size:  # Devices that round differently must still stop together.
            loss = float(self._average(torch.tensor(loss, dtype=torch.float64, device=rows.device)))
        if math.isnan(loss):
            raise TorchseisError(
                f"Training broke down in the stage {self.stage.name!r}: its loss is not a number. Look for extreme "
                "values in the table (diverged runs need a collapse flag or limit), or choose another emulator."
            )
        self.steps += 1
        self._losses.append(loss)
        return loss

    def finish(self) -> None:
        """Freeze the stage's parameters."""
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

    def _evaluate_rows(self, rows: Tensor) -> Tensor:
        """The same for a minibatch. Each device counts by the rows that it has, which may be none."""
        if self._average is None:
            return self._assign(self._differentiate(rows))
        values = self._differentiate(rows if len(rows) else rows.new_zeros(1))
        total = self._average(torch.cat([values.new_ones(1), values]) * len(rows))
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
        for rows in run.batches():
            run.step(rows)
        run.finish()
