"""The one LightningModule: it runs any emulator's stages, one per epoch."""

import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

import torchseis
from torchseis.emulators import Emulator, load
from torchseis.emulators._checkpoint import VERSION, digest
from torchseis.emulators._registry import create
from torchseis.emulators._stage import Stage, StageRun
from torchseis.errors import InputError, TorchseisWarning
from torchseis.training._data import RunsDataModule
from torchseis.training._validation import cross_validate, score_on

STOPPED = "A limit of the trainer stopped training"


class EmulatorTask(LightningModule):
    """Trains, validates and tests an emulator.

    Args:
        emulator: A name (auto, cloud, gp, gp_ramp, pr_se, er_se, svgp, bea, spce, drsm, kcde, hybrid) or a class with
            settings. With records or a cheap model, auto is hybrid.
        dependence: The correlation between EDPs: "varying" with the inputs, "constant" or "none".
        checkpoint: An exported emulator: the one to validate, test or predict with, or, for `fit`, one to start from.
    """

    def __init__(self, emulator: Emulator | str = "auto", dependence: str = "varying", checkpoint: Any = None) -> None:
        super().__init__()
        self.automatic_optimization, self.strict_loading = False, False
        self.emulator, self._dependence = create(emulator), dependence
        trained = checkpoint if checkpoint is None or isinstance(checkpoint, Emulator) else load(checkpoint)
        self._given, self._untrained = [trained], [create(emulator)]  # In lists, so that they are no submodules.
        self._prepared: RunsDataModule | None = None  # What the emulator is built on, until training starts.
        self._metrics: dict[str, Any] = {}
        self._history: list[list[Tensor]] = []  # Each finished stage's parameters, then the generator's state.
        self._fingerprint, self._steps, self._finished = "", 0, False
        self._loss = float("nan")

    @property
    def _data(self) -> RunsDataModule:
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self._prepare(self._data)
        elif self._given[0] is not None and not self._finished:
            self.emulator = self._given[0]
        elif not self._finished:
            raise InputError("No checkpoint was given. Name one after the command, or as model.checkpoint.")

    def _prepare(self, data: RunsDataModule) -> None:
        """Check the table against the emulator, and build it. Nothing has been written when this refuses.

        Each fit has an emulator of its own, since stages replay only from the start. It goes on from the stages that
        this task has finished only if those were of the same fit.
        """
        if self._prepared is data:
            return
        if self.emulator._data is not None:
            self.emulator = create(self._untrained[0])
        if data._runs.background is not None and self.emulator.name == "auto":
            self.emulator = create("hybrid")
        elif data._runs.background is not None and self.emulator.name != "hybrid":
            raise InputError(
                f"The emulator {self.emulator.name} uses neither records nor a cheap model. Leave those out, or choose "
                "auto or hybrid."
            )
        emulator = self.emulator._prepare(data._runs, data.seed, self._dependence)
        if self._given[0] is not None:
            emulator._warm_start(self._given[0])
        self.emulator = emulator  # It is another if an EDP is often zero.
        source = data._frame.attrs.get("source")
        emulator.provenance = {
            "torchseis": torchseis.__version__,
            "torch": str(torch.__version__),
            "fitted": datetime.now(UTC).isoformat(timespec="seconds"),
            "table": source and Path(source).name,
        }
        start = [emulator.name, emulator.settings, self._dependence, data.seed, dict(emulator.named_parameters())]
        fingerprint = digest([torchseis.__version__, VERSION, *start, data._runs.to_plain()])
        self._history = self._history if fingerprint == self._fingerprint else []
        self._fingerprint, self._prepared, self._finished = fingerprint, data, False

    def configure_optimizers(self) -> None:
        """Each stage brings its own."""

    def on_fit_start(self) -> None:
        """Replay the stages that a resumed run had finished, from their saved results."""
        self._prepared = None
        self._stages: Iterator[Stage] = self.emulator._all_stages()
        self._history = self.trainer.strategy.broadcast(self._history)  # Other machines may lack the checkpoint.
        for *saved, random in self._history:
            for parameter, value in zip(next(self._stages).parameters, saved, strict=True):
                parameter.detach().copy_(value)
            torch.set_rng_state(random)
        self._advance()

    def _advance(self) -> None:
        stage = next(self._stages, None)
        self._finished = stage is None
        stage = stage or Stage("finished", [], torch.zeros, optimizer=None, epochs=0)
        average = self.trainer.strategy.reduce if self.trainer.world_size > 1 else None
        self._run = StageRun(stage, self._data.seed + len(self._history), average)

    def training_step(self, rows: Tensor) -> None:
        if self._run.done:  # Lightning fetches one batch ahead.
            return
        self._loss = self._run.step(rows)
        self._steps += 1
        self._record({f"loss/{self._run.stage.name}": self._loss}, self._run.steps)

    def on_train_epoch_end(self) -> None:
        cut_short = not self._run.done
        if not (self._finished or cut_short):
            self._run.finish()
            result = [parameter.detach().cpu().clone() for parameter in self._run.stage.parameters]
            self._history.append([*result, torch.get_rng_state()])
            self._advance()
        self.trainer.should_stop |= self._finished or cut_short

    def on_train_end(self) -> None:
        if self._finished and self._data.folds != 0 and self.trainer.is_global_zero:
            self._validate(self._data._folds(self.emulator))

    def on_fit_end(self) -> None:
        if not self._finished:
            warnings.warn(
                f"{STOPPED} after {len(self._history)} stages, so the emulator is not fit for use. Fit it again "
                "without the limit to go on.",
                TorchseisWarning,
                stacklevel=2,
            )

    def validation_step(self, folds: Tensor) -> None:
        """Not between stages, where a Trainer's defaults call it: the emulator would cache its half-trained state."""
        if self.trainer.state.fn != "fit":
            self._validate(folds)

    def _validate(self, folds: Tensor) -> None:
        with torch.inference_mode(False), torch.set_grad_enabled(False):
            self.emulator._validation = cross_validate(self.emulator, folds.clone(), self._data.folds is None)
        self._report("validation", self.emulator.metrics)

    def test_step(self, batch: tuple[Tensor, Tensor]) -> None:
        self._report("test", score_on(self.emulator, *batch))

    def predict_step(self, points: Tensor) -> Any:
        return self.emulator.predict(points)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The stages' results are the whole state: a resumed run rebuilds the rest; its epochs and time start anew."""
        checkpoint.pop("loops", None)
        checkpoint.update(state_dict={}, callbacks={}, epoch=0, stages=self._history, fingerprint=self._fingerprint)
        checkpoint["sha256"] = digest([self._fingerprint, self._history])  # torch.load checks no checksum.

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("fingerprint") != self._fingerprint:
            raise InputError(
                "ckpt_path is from a fit with another table, emulator or seed. Leave it out to start anew."
            )
        self._history = checkpoint["stages"]

    def _report(self, kind: str, metrics: dict[str, Any]) -> None:
        self._metrics = metrics
        for of in ("model", "cloud"):
            scores = metrics[of]["mean"] if of in metrics else {}
            self._record({f"{kind}/{score}/{of}": value for score, value in scores.items()}, 0)

    def _record(self, values: dict[str, float], step: int) -> None:
        for logger in self.loggers:
            logger.log_metrics(values, step)
