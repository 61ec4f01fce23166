"""The Trainer's set-up, shared by `torchseis.fit` and the command line."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from torchseis.errors import InputError, TorchseisError
from torchseis.training._callbacks import LogHyperparameters, RunFolder, StageProgress
from torchseis.training._data import RunsDataModule
from torchseis.training._task import EmulatorTask

DEFAULTS = {"accelerator": "cpu", "devices": 1, "max_epochs": -1, "inference_mode": False}


def make_trainer(out: Path | None, fitting: bool = True, **options: Any) -> Trainer:
    """A Trainer with the given options that keeps a run's folder in `out`, or writes nothing."""
    options = DEFAULTS | options
    callbacks = options.get("callbacks") or []
    callbacks = list(callbacks) if isinstance(callbacks, list) else [callbacks]
    if fitting:
        callbacks += [LogHyperparameters()] + [StageProgress()] * (options.get("enable_progress_bar") is not False)
        options |= {"limit_val_batches": 0, "num_sanity_val_steps": 0}  # Validation follows the last stage.
    if fitting and out is not None:
        callbacks.append(RunFolder(out))
    if options.get("logger") in (None, True):
        options["logger"] = (
            fitting and out is not None and TensorBoardLogger(out, "tensorboard", default_hp_metric=False)
        )
    if options["devices"] == 1 and options.get("num_nodes", 1) == 1 and not options.get("plugins"):
        options["plugins"] = [LightningEnvironment()]  # Inside a SLURM job, one process is still one process.
    own = {"enable_progress_bar": False, "enable_checkpointing": False, "enable_model_summary": False}
    return Trainer(**options | own | {"callbacks": callbacks, "use_distributed_sampler": False})


def run_fit(trainer: Trainer, task: EmulatorTask, data: RunsDataModule, ckpt_path: Any = None) -> None:
    """Train to the last stage, going on from the run folder's checkpoint if that is of the same fit."""
    task._prepare(data)
    for folder in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(folder, RunFolder):
            if folder.folder.exists() and not folder.folder.is_dir():
                raise InputError(f"{folder.folder} is a file, but a run needs a folder. Choose another --out.")
            ckpt_path = ckpt_path or folder.resumable(task)
    with task.emulator._seeded():
        trainer.fit(task, datamodule=data, ckpt_path=ckpt_path, weights_only=True)
    if not task._finished:
        raise TorchseisError(
            f"A limit of the trainer stopped training after {len(task._history)} stages, so no emulator was exported. "
            "Run it again without the limit to go on."
        )


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's advice, which does not apply to stages, and let Ctrl-C raise KeyboardInterrupt."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels, interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.")
            yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)
