"""Callbacks for a fit: a progress bar, resumable checkpoints, TensorBoard's extras, and the export."""

import json
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from torchseis._files import all_or_none, atomic_path, discard
from torchseis.errors import InputError, warn
from torchseis.training._snapshot import read_progress


class StageProgress(Callback):
    """One bar, for the current stage."""

    def __init__(self) -> None:
        text = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[loss]}")
        self._bar = Progress(
            text[0], BarColumn(), text[1], TimeElapsedColumn(), console=Console(stderr=True), transient=True
        )
        self._task = self._bar.add_task("starting", loss="")

    def on_train_start(self, trainer: Trainer, task: Any) -> None:
        if trainer.is_global_zero and self._bar.console.is_terminal:
            self._bar.start()

    def on_train_batch_end(self, trainer: Trainer, task: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        run = task.progress.run
        name = f"stage {len(task.progress.history) + 1}: {run.stage.name}"
        self._bar.update(self._task, description=name, completed=run.steps, total=run.stage.steps + 1)
        self._bar.update(self._task, loss=f"loss {task.progress.loss:.4f}")

    def on_train_epoch_end(self, trainer: Trainer, task: Any) -> None:
        if task.finished:
            self._bar.update(self._task, description="validating", loss="")

    def teardown(self, trainer: Trainer, task: Any, stage: str) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def on_exception(self, trainer: Trainer, task: Any, exception: BaseException) -> None:
        self.teardown(trainer, task, "fit")


class RunFolder(Callback):
    """Keeps a run's folder: `checkpoints/last.ckpt` while it trains; `model.ckpt` and the metrics once it has."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.last = folder / "checkpoints" / "last.ckpt"
        self.config: str | None = None  # The text of config.yaml, for a fit from the command line.
        self._saved = -float("inf")

    def resumable(self, task: Any) -> Path | None:
        """The last training checkpoint, if it is of this very fit."""
        if not self.last.is_file():
            return None
        if (checkpoint := read_progress(self.last)) is None:
            warn(f"{self.last} is damaged, so training starts anew.")
            return None
        return self.last if checkpoint["fingerprint"] == task.progress.fingerprint else None

    def on_train_epoch_start(self, trainer: Trainer, task: Any) -> None:
        # Devices must agree on whether to save, and quick stages do not need a file each.
        if task.progress.history and trainer.strategy.broadcast(time.monotonic() - self._saved > 1):
            self._save(trainer, task)

    def on_train_epoch_end(self, trainer: Trainer, task: Any) -> None:
        if task.finished and task._data.folds != 0:  # Validation may take longer than the training did.
            self.on_train_epoch_start(trainer, task)

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        self._save(trainer, task, whole=True)

    def on_exception(self, trainer: Trainer, task: Any, exception: BaseException) -> None:
        if isinstance(exception, KeyboardInterrupt) and task.progress.history and trainer.world_size == 1:
            # On a full disk the earlier checkpoint is kept, and Lightning must still tidy up.
            with suppress(InputError):
                self._save(trainer, task)

    def on_fit_end(self, trainer: Trainer, task: Any) -> None:
        if not (task.finished and trainer.is_global_zero):
            return
        from matplotlib.image import imread

        from torchseis.plots import validation_figures

        figures = validation_figures(task.emulator)
        pictures = self.folder / "validation"
        boards = [logger.experiment for logger in trainer.loggers if isinstance(logger, TensorBoardLogger)]
        with all_or_none():
            write_metrics(task.emulator.metrics, self.folder / "metrics.json")
            if self.config is not None:
                with atomic_path(self.folder / "config.yaml") as scratch:
                    scratch.write_text(self.config, encoding="utf-8")
            for name, figure in figures.items():
                with atomic_path(pictures / f"{name}.png") as picture:
                    figure.savefig(picture, dpi=130)
                    for board in boards:
                        board.add_image(f"validation/{name}", imread(picture)[..., :3], dataformats="HWC")
            for board in boards:
                board.close()
            task.emulator.save(self.folder / "model.ckpt")
            discard(self.folder / "unfinished.ckpt")
            for name in {"predicted", "calibration", "scatter"} - figures.keys():
                discard(pictures / f"{name}.png")

    def _save(self, trainer: Trainer, task: Any, whole: bool = False) -> None:
        """Only the last one holds the emulator, with its table."""
        task._stages_only = not whole
        try:
            trainer.save_checkpoint(self.last, weights_only=False)
        finally:
            task._stages_only = False
        self._saved = time.monotonic()


class KeepTermination(Callback):
    """Puts back the handler of SIGTERM. With Lightning's, a scheduler's time-out ends a fit with status 0."""

    def on_fit_start(self, trainer: Trainer, task: Any) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, task: Any) -> None:
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)
            if trainer.received_sigterm:  # While Lightning's was in place.
                signal.raise_signal(signal.SIGTERM)


def write_metrics(metrics: dict[str, Any], path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(_as_json(metrics), encoding="utf-8")


def _as_json(metrics: dict[str, Any]) -> str:
    """With null for a score that is undefined."""
    plain = json.loads(json.dumps(metrics), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2, ensure_ascii=False) + "\n"
