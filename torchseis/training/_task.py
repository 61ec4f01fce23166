"""The one LightningModule: it runs any emulator's stages, one per epoch."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import torch
from lightning.pytorch import Callback
from torch import Tensor
from torch.optim import Optimizer

import torchseis
from torchseis.emulators import Emulator, OwnUpdate, create
from torchseis.errors import InputError, warn
from torchseis.training._data import RunsDataModule
from torchseis.training._display import NameStages, show_trainable
from torchseis.training._evaluation import Evaluation
from torchseis.training._monitoring import LogHyperparameters, interim_scores, is_watched, log_loss, score_monitors
from torchseis.training._own_loader import OwnLoader
from torchseis.training._progress import Progress
from torchseis.training._snapshot import UNFINISHED, MarkInterrupted, emulator_in, mark, open_emulator, store

STOPPED = "The trainer stopped training"


class EmulatorTask(Evaluation):
    """The LightningModule that trains, validates and tests any emulator. `torchseis.fit` sets one up for you.

    With a `RunsDataModule`, each epoch is one of the emulator's stages, and the task stops the Trainer after the last.
    The trained emulator is then its attribute `emulator`.

    Args:
        emulator: A name (auto, cloud, gp, gp_ramp, pr_se, er_se, svgp, bea, spce, drsm, kcde, censored_cloud, hybrid)
            or an instance, whose settings are used. With records or a cheap model, auto is hybrid.
        dependence: The correlation between EDPs: "varying" with the inputs, "constant" or "none".
        checkpoint: A trained emulator or its file: the one to validate, test or predict with, or for `fit` the one to
            start from.
        optimizer: Builds an optimiser from parameters, in place of Adam in the minibatch stages (those of svgp).

    Example:
        >>> import numpy as np, pandas as pd
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> from lightning import Trainer
        >>> from torchseis.training import EmulatorTask, RunsDataModule
        >>> task = EmulatorTask("cloud")
        >>> quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        >>> trainer = Trainer(accelerator="cpu", max_epochs=-1, enable_model_summary=False, **quiet)
        >>> trainer.fit(task, RunsDataModule(runs, ["sa"], ["drift"]))
        >>> round(task.emulator.predict({"sa": 1.0}).median.item(), 3)
        0.01
    """

    progress: Progress

    def __init__(
        self,
        emulator: Emulator | str = "auto",
        dependence: str = "varying",
        checkpoint: Any = None,
        optimizer: Callable[[Iterable], Optimizer] | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.strict_loading = False
        self.emulator = create(emulator)
        self._dependence = dependence
        self.make_optimizer = optimizer
        trained = checkpoint if checkpoint is None or isinstance(checkpoint, Emulator) else open_emulator(checkpoint)
        self._given, self._untrained = [trained], [create(emulator)]  # In lists, so that they are no submodules.
        self._prepared: RunsDataModule | None = None  # What the emulator is built on, until training starts.
        self._loader: OwnLoader | None = None
        self._stages_only = False  # Whether the checkpoint being written leaves the emulator out.

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        *,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Open a checkpoint as a task. The file is always read strictly, and as plain data.

        Args:
            checkpoint_path: A `ModelCheckpoint` file, a run's `last.ckpt`, or an exported checkpoint.
            map_location: The device to move the task to. By default, it is on the CPU.
            strict: Ignored.
            weights_only: Ignored.
            **kwargs: Arguments of the constructor, in place of the stored ones.

        Returns:
            A task with the trained emulator.
        """
        emulator = open_emulator(checkpoint_path)
        stored: dict[str, Any] = {"emulator": emulator, "dependence": emulator.dependence_kind, "checkpoint": emulator}
        task = cls(**stored | kwargs)
        task.emulator = emulator
        task._trained()
        return task.to(map_location) if isinstance(map_location, str | torch.device) else task

    @property
    def finished(self) -> bool:
        """Whether the last fit ran all its stages."""
        return hasattr(self, "progress") and self.progress.finished

    @property
    def _data(self) -> RunsDataModule:
        return self._loader.data if self._loader else self.trainer.datamodule  # type: ignore[attr-defined]

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps":
            raise InputError(
                "The trainer has chosen Apple's GPU (mps), which lacks the float64 that emulators work in. Give "
                'Trainer(accelerator="cpu"), or --trainer.accelerator cpu.'
            )
        self._loader = None
        if stage == "fit":
            if not isinstance(self._data, RunsDataModule):
                self._loader = OwnLoader(self.trainer)
            self._prepare(self._data)
            show_trainable(self.trainer, self.emulator)
        elif self._given[0] is not None and not self.emulator.has_runs:
            self.emulator = self._given[0]

    def _prepare(self, data: RunsDataModule) -> None:
        """Check the table against the emulator, and build it. Nothing has been written when this refuses.

        Each fit has an emulator of its own, since stages replay only from the start. It goes on from the stages that
        this task has finished only if those were of the same fit.
        """
        if self._prepared is data:
            return
        if self.emulator.has_runs:
            self.emulator = create(self._untrained[0])
        if data._runs.background is not None and self.emulator.name == "auto":
            if any(self.emulator.settings.get(name) is not None for name in ("kernel", "mean")):
                raise InputError(
                    "With records or a cheap model, auto is hybrid, which takes no kernel or mean. Leave out the "
                    "kernel and the mean, or the records and the cheap model."
                )
            self.emulator = create("hybrid")
        elif data._runs.background is not None and not self.emulator.uses_records:
            raise InputError(
                f"The emulator {self.emulator.name} uses neither records nor a cheap model. Leave those out, or choose "
                "auto or hybrid."
            )
        if self._loader:
            self.emulator = self._loader.suited(self.emulator)
        emulator = self.emulator.prepare(data._runs, data.seed, self._dependence)
        if self._given[0] is not None:
            emulator.warm_start(self._given[0])
        self.emulator = emulator  # It is another if an EDP is often zero.
        source = data.frame.attrs.get("source")
        emulator.provenance = {
            "torchseis": torchseis.__version__,
            "torch": str(torch.__version__),
            "fitted": datetime.now(UTC).isoformat(timespec="seconds"),
            "table": source and Path(source).name,
            "unfinished": UNFINISHED,
        }
        progress = Progress(emulator, self.make_optimizer)
        if hasattr(self, "progress") and self.progress.fingerprint == progress.fingerprint:
            progress.history = self.progress.history
        self.progress = progress
        self._prepared = data

    def configure_callbacks(self) -> list[Callback]:
        present = {type(each) for each in self.trainer.callbacks}  # type: ignore[attr-defined]
        return [kind() for kind in (LogHyperparameters, MarkInterrupted, NameStages) if kind not in present]

    def configure_optimizers(self) -> Optimizer:
        """A placeholder, which each stage replaces by its own optimiser."""
        return OwnUpdate()

    def on_fit_start(self) -> None:
        self.emulator.requires_grad_(False)  # Lightning's summary has counted the parameters by now.
        self._prepared = None
        self._watched = is_watched(self.trainer)
        self._scored: tuple[int, int] | None = None
        self._stage_begun = False
        strategy = self.trainer.strategy
        self.progress.history = strategy.broadcast(self.progress.history)  # Other machines may lack the checkpoint.
        self.progress.start(strategy.reduce if self.trainer.world_size > 1 else None)

    def on_train_epoch_start(self) -> None:
        self._begin_stage()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._begin_stage()

    def _begin_stage(self) -> None:
        """Through Lightning's wrapper of the optimiser, steps count in `global_step` and call its hooks."""
        if not self._stage_begun and not self.finished:
            self._stage_begun = True
            self.trainer.optimizers = [self.progress.run.optimizer or OwnUpdate()]
            self.progress.run.optimizer = self.optimizers()  # type: ignore[assignment]

    def training_step(self, batch: Any) -> Tensor | None:
        """Take one step of the current stage.

        Args:
            batch: (features, EDPs), in the table's units. A minibatch stage learns from it; any other uses all the
                runs.

        Returns:
            The loss, or None if there was no step to take.
        """
        run = self.progress.run
        if run.done:  # Lightning fetches one batch ahead.
            return None
        if self._loader and run.stage.runs is not None:
            batch = self._loader.rows(batch, self.emulator.runs, run.stage.runs)
            if not len(batch[0]):
                return None
        self.progress.loss = run.step(batch)
        log_loss(self, run.stage.name, self.progress.loss)
        return torch.tensor(self.progress.loss)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        if self.trainer.is_last_batch or self._loader:
            self._end_stage()
        if self.finished and self._loader:
            self.trainer.should_stop = True

    def _end_stage(self) -> None:
        if self.progress.run.done and self._stage_begun:
            self._stage_begun = False
            self.progress.end_stage()

    def on_train_epoch_end(self) -> None:
        self._end_stage()
        if self._watched:
            self.log("train_loss", self.progress.loss, batch_size=1)
        if self._has_validation_loader():
            if self.finished and self.trainer.is_global_zero and self._should_cross_validate():
                self._log(self._cross_validate(self._data._folds(self.emulator.runs), "cross_validation"))
        elif self.finished or score_monitors(self.trainer):
            self._score()
        self.trainer.should_stop |= self.finished or (self._stage_begun and not self._loader)

    def _has_validation_loader(self) -> bool:
        """Whether the user gave other runs to validate on. `val_loss` is then theirs alone."""
        own = not self._loader and type(self._data).val_dataloader is RunsDataModule.val_dataloader
        return self.trainer.enable_validation and not own

    def _should_cross_validate(self) -> bool:
        """Beside the user's own validation, the emulator is refitted on folds only if they were asked for."""
        with torch.no_grad():
            return self.emulator.loo_demand() is not None if self._data.folds is None else self._data.folds > 0

    def on_validation_epoch_end(self) -> None:
        if self.trainer.state.fn != "fit" or (self._gathered and self.finished):
            super().on_validation_epoch_end()
        elif self.trainer.sanity_checking:
            self._gathered = []
        elif self._gathered:
            self._log_held_out(interim_scores(self.emulator, self._take_gathered()))
        else:
            self._score()

    def _score(self) -> None:
        """Log the cross-validation of the finished emulator, or else its interim scores, once for each state."""
        state = self.global_step, len(self.progress.history)
        if state == self._scored:
            return
        self._scored = state
        scores = {}
        monitors = score_monitors(self.trainer)
        if self.trainer.is_global_zero and self.finished and self._data.folds != 0:
            scores = self._cross_validate(self._data._folds(self.emulator.runs))
        elif self.trainer.is_global_zero and (monitors or (self.loggers and not self.finished)):
            scores = interim_scores(self.emulator)
        self._log_held_out(self.trainer.strategy.broadcast(scores) if monitors else scores)  # All run the callbacks.

    def _log_held_out(self, scores: dict[str, float]) -> None:
        monitors = score_monitors(self.trainer)
        if monitors and not scores and "val_loss" not in self.trainer.callback_metrics:
            raise InputError(
                f"A callback monitors {monitors[0]}, but the emulator {self.emulator.name} has no held-out score in "
                f"the stage {self.progress.run.stage.name!r}. Monitor train_loss, or nothing."
            )
        self._log(scores)

    def on_fit_end(self) -> None:
        if not self.finished:
            mark(self.emulator)
            message = f"{STOPPED} after {len(self.progress.history)} stages, so the emulator is not fit for use."
            warn(f"{message} Fit it again without the limit to go on.")
        elif self.make_optimizer and not self.progress.had_minibatches:
            message = f"The optimizer was not used: {self.emulator.name} has no minibatch stage. Only svgp has."
            warn(message)
        elif self.make_optimizer and self.metrics.get("method", "").endswith(" folds"):
            message = (
                "The folds were refitted with Adam, not with your optimizer. Test on other runs to score this fit."
            )
            warn(message)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        store(checkpoint, getattr(self, "progress", None), None if self._stages_only else self.emulator)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self.trainer.state.fn != "fit":
            self.emulator = emulator_in(checkpoint, "ckpt_path")
        elif checkpoint.get("fingerprint") != self.progress.fingerprint:
            raise InputError(
                "ckpt_path is from a fit with another table, emulator or seed. Leave it out to start anew."
            )
        else:
            self.progress.history = checkpoint["stages"]
