"""What goes on round the stages: a progress bar, resumable checkpoints, TensorBoard's extras, and the export."""

import json
import time
import warnings
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from torchseis._files import atomic_path
from torchseis.errors import TorchseisWarning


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

    def on_train_batch_end(self, trainer: Trainer, task: Any, *_: Any, **__: Any) -> None:
        run = task._run
        name = f"stage {len(task._history) + 1}: {run.stage.name}"
        self._bar.update(self._task, description=name, completed=run.steps, total=run.stage.steps + 1)
        self._bar.update(self._task, loss=f"loss {task._loss:.4f}")

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        self._bar.update(self._task, description="validating", loss="")

    def teardown(self, trainer: Trainer, task: Any, stage: str) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def on_exception(self, trainer: Trainer, task: Any, exception: BaseException) -> None:
        self.teardown(trainer, task, "fit")


class RunFolder(Callback):
    """Keeps a run's folder: `checkpoints/last.ckpt` while it trains; `model.ckpt` and the metrics once it has."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.last = folder, folder / "checkpoints" / "last.ckpt"
        self._saved = -float("inf")

    def resumable(self, task: Any) -> Path | None:
        """The last training checkpoint, if it is of this very fit."""
        if not self.last.is_file():
            return None
        try:
            same = torch.load(self.last, weights_only=True)["fingerprint"] == task._fingerprint
        except Exception:  # The unpickler and the zip reader raise nearly every kind.
            warnings.warn(f"{self.last} is damaged, so training starts anew.", TorchseisWarning, stacklevel=2)
            return None
        return self.last if same else None

    def on_train_epoch_start(self, trainer: Trainer, task: Any) -> None:
        # Devices must agree on whether to save, and quick stages are not worth a file each.
        if task._history and trainer.strategy.broadcast(time.monotonic() - self._saved > 1):
            self._save(trainer, task)

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        self._save(trainer, task)

    def on_exception(self, trainer: Trainer, task: Any, exception: BaseException) -> None:
        if isinstance(exception, KeyboardInterrupt) and task._history and trainer.world_size == 1:
            self._save(trainer, task)

    def on_fit_end(self, trainer: Trainer, task: Any) -> None:
        if not (task._finished and trainer.is_global_zero):
            return
        from torchseis.report._style import save_figure
        from torchseis.report._validation_plots import validation_figures

        task.emulator.save(self.folder / "model.ckpt")
        write_metrics(task.emulator.metrics, self.folder / "metrics.json")
        for stale in (self.folder / "validation").glob("*.png"):
            stale.unlink()
        for name, figure in validation_figures(task.emulator).items():
            save_figure(figure, self.folder / "validation" / f"{name}.png")
            for logger in trainer.loggers:
                if isinstance(logger, TensorBoardLogger):
                    logger.experiment.add_figure(f"validation/{name}", figure, close=False)
                    logger.experiment.flush()

    def _save(self, trainer: Trainer, task: Any) -> None:
        if trainer.is_global_zero:
            self.last.parent.mkdir(parents=True, exist_ok=True)
        trainer.save_checkpoint(self.last)  # Lightning writes it atomically.
        self._saved = time.monotonic()


class LogHyperparameters(Callback):
    """The emulator's settings, and its hyperparameters as training moves them."""

    def __init__(self) -> None:
        self._logged: dict[str, float] = {}
        self._when = -float("inf")

    def on_train_start(self, trainer: Trainer, task: Any) -> None:
        settings = {"emulator": task.emulator.name, "seed": task._data.seed, **task.emulator.settings}
        for logger in trainer.loggers:
            logger.log_hyperparams(settings, {"runs": len(task.emulator._runs)})

    def on_train_batch_end(self, trainer: Trainer, task: Any, *_: Any, **__: Any) -> None:
        if trainer.loggers and time.monotonic() - self._when > 0.25:
            self.on_train_end(trainer, task)

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        values = task.emulator._hyperparameters() if trainer.loggers else {}
        task._record({f"hyperparameters/{k}": v for k, v in values.items() if self._logged.get(k) != v}, task._steps)
        self._logged, self._when = values, time.monotonic()


def write_metrics(metrics: dict[str, Any], path: Path) -> None:
    """As JSON, with null for a score that is undefined."""
    plain = json.loads(json.dumps(metrics), parse_constant=lambda _: None)
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(plain, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
