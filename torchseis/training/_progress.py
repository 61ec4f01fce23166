"""How far a fit has got through its emulator's stages, and what it needs to go on from there."""

from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor
from torch.optim import Optimizer

import torchseis
from torchseis.emulators import VERSION, Emulator, Stage, StageRun, digest

MakeOptimizer = Callable[[Iterable], Optimizer]


class Progress:
    """The stages of one fit.

    Args:
        emulator: It has its runs, and is untrained.
        make_optimizer: The user's, for minibatch stages.

    Attributes:
        fingerprint: The same for two fits only if they give the same emulator.
        history: What each finished stage left, and then the generator's state.
        run: The stage that is being trained.
        loss: That of the last step.
        had_minibatches: Whether any stage so far takes minibatches.
    """

    run: StageRun

    def __init__(self, emulator: Emulator, make_optimizer: MakeOptimizer | None) -> None:
        self._emulator = emulator
        self._make_optimizer = make_optimizer
        start = [emulator.name, emulator.arguments, emulator.dependence_kind, emulator.seed]
        start += [dict(emulator.named_parameters())]
        start += [repr(make_optimizer([torch.zeros(1, 1)]))] if make_optimizer else []
        self.fingerprint = digest([torchseis.__version__, VERSION, *start, emulator.runs.to_plain()])
        self.history: list[list[Tensor]] = []
        self.finished = False
        self.loss = float("nan")
        self.had_minibatches = False

    def start(self, average: Callable[[Tensor], Tensor] | None) -> None:
        """Replay the stages of `history` from their saved results. `average` takes the mean over several devices."""
        self._average = average
        self._stages: Iterator[Stage] | None = self._emulator.all_stages()
        for *saved, random in self.history:
            stage = next(self._stages)
            self.had_minibatches |= bool(stage.batch_size)
            for tensor, value in zip(stage.state, saved, strict=True):
                tensor.detach().copy_(value)
            torch.set_rng_state(random)
        self._advance()

    def end_stage(self) -> None:
        """Keep the result of `run`, and make the next stage ready."""
        self.run.finish()
        result = [tensor.detach().cpu().clone() for tensor in self.run.stage.state]
        self.history.append([*result, torch.get_rng_state()])
        self._advance()

    def _advance(self) -> None:
        assert self._stages is not None
        stage = next(self._stages, None)
        if stage is None:
            self.finished = True
            self._stages = None  # A generator cannot be copied or pickled, and a finished task can.
            del self._emulator.provenance["unfinished"]
            stage = Stage("finished", [], torch.zeros, optimizer=None, epochs=0)
        self.had_minibatches |= bool(stage.batch_size)
        self.run = StageRun(stage, self._emulator.seed + len(self.history), self._average, self._make_optimizer)
