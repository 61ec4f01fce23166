"""The Trainer's set-up, shared by `torchseis.fit` and the command line."""

import io
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO

from torchseis._files import atomic_path
from torchseis.analysis import lost_collapses
from torchseis.emulators import CollapseModel, Emulator, class_and_settings
from torchseis.errors import InputError, TorchseisError, warn
from torchseis.training._callbacks import KeepTermination, RunFolder, StageProgress
from torchseis.training._data import RunsDataModule
from torchseis.training._distributed import StageDDP, is_launched_copy, processes
from torchseis.training._events import EventLogger, quiet_writers
from torchseis.training._lock import owning
from torchseis.training._monitoring import LogScores
from torchseis.training._snapshot import can_predict, read_progress
from torchseis.training._task import STOPPED, EmulatorTask

DEFAULTS: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "max_epochs": -1, "inference_mode": False}
# With min_steps a fit whose stages are over would never end, and each stage chooses its own batches.
_UNUSABLE = ("min_steps", "overfit_batches")


def make_trainer(out: Path | None, fitting: bool = True, **options: Any) -> Trainer:
    """A Trainer with the given options that keeps a run's folder in `out`, or writes nothing."""
    options = DEFAULTS | options
    if options["accelerator"] == "auto" and MPSAccelerator.is_available():  # Apple's GPU has no float64.
        options["accelerator"] = "cpu"
    for name in _UNUSABLE:
        if options.get(name) not in (None, 0, -1):
            raise InputError(f"trainer.{name} does not apply to stages. Leave it out.")
    if options.get("precision") not in (None, 32, "32", "32-true", 64, "64", "64-true"):
        raise InputError(f"trainer.precision is {options['precision']}. Leave it out: emulators work in float64.")
    callbacks = options.get("callbacks") or []
    callbacks = list(callbacks) if isinstance(callbacks, list) else [callbacks]
    if fitting:
        callbacks += [KeepTermination()]
        callbacks += [StageProgress()] * (options.get("enable_progress_bar") is not False)
        options["num_sanity_val_steps"] = 0
        asked = options.get("val_check_interval") or options.get("check_val_every_n_epoch", 1) != 1
        if options.get("limit_val_batches") is None and not asked:  # Lightning's own loop would wait for every score.
            options["limit_val_batches"] = 0
            callbacks += [LogScores()] * (options.get("logger") is not False and bool(out or options.get("logger")))
    if options.get("log_every_n_steps") is None:
        options["log_every_n_steps"] = 1
    folder = out if fitting and not options.get("fast_dev_run") else None
    if folder is not None:
        callbacks.append(RunFolder(folder))
    if options.get("logger") in (None, True):
        options["logger"] = folder is not None and EventLogger(folder, "tensorboard", default_hp_metric=False)
    # In a SLURM job Lightning resumes any hpc_ckpt_* that it finds here. By default that is the working directory.
    options["default_root_dir"] = options.get("default_root_dir") or folder or os.devnull
    options |= {"enable_progress_bar": False, "enable_model_summary": False}
    options["enable_checkpointing"] = any(isinstance(each, Checkpoint) for each in callbacks)
    options |= {"callbacks": callbacks, "use_distributed_sampler": False} | _placement(options, fitting)
    try:
        trainer = Trainer(**options)
    except (MisconfigurationException, ValueError) as error:
        raise InputError(str(error)) from error
    trainer.strategy.checkpoint_io = _CheckpointIO()
    return trainer


def _placement(options: dict[str, Any], fitting: bool) -> dict[str, Any]:
    """The devices and the strategy. Only training is shared between devices."""
    strategy = options.get("strategy", "auto")
    devices = options["devices"]
    if strategy not in ("auto", "ddp"):
        name = strategy if isinstance(strategy, str) else type(strategy).__name__
        raise InputError(f"trainer.strategy is {name}, which cannot run stages. Choose auto or ddp.")
    if fitting and (str(devices) != "1" or options.get("num_nodes", 1) != 1):
        return {"strategy": StageDDP()}
    # Inside a SLURM job, one process is still one process.
    return {
        "strategy": "auto",
        "devices": 1,
        "num_nodes": 1,
        "plugins": options.get("plugins") or LightningEnvironment(),
    }


class _CheckpointIO(TorchCheckpointIO):
    """Lightning's own moves the file from the temporary folder, which is no atomic step between two disks.

    It also takes any path that starts with "http" for an address.
    """

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        if (checkpoint := read_progress(Path(path))) is None:
            raise InputError(
                f"ckpt_path {path} is damaged, or is not the checkpoints/last.ckpt of a fit. To resume, just run the "
                "same command again. To start from an exported emulator, give it as model.checkpoint."
            )
        return checkpoint

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        with atomic_path(path) as scratch:
            scratch.write_bytes(buffer.getbuffer())


def run_fit(
    trainer: Trainer, task: EmulatorTask, data: RunsDataModule, ckpt_path: Any = None, config: str | None = None
) -> None:
    """Train to the last stage, going on from the run folder's checkpoint if that is of the same fit."""
    task._prepare(data)
    run = next((each for each in trainer.callbacks if isinstance(each, RunFolder)), None)  # type: ignore[attr-defined]
    if run is not None and run.folder.exists() and not run.folder.is_dir():
        raise InputError(f"{run.folder} is a file, but a run needs a folder. Choose another --out.")
    if run is not None:
        run.config = config
        class_and_settings(task.emulator)  # One that cannot be saved is refused before its training.
    owned = owning(run.folder) if run is not None and trainer.is_global_zero else nullcontext()
    with owned, processes(trainer), task.emulator.seeded(), warnings.catch_warnings():
        ckpt_path = ckpt_path or (run and run.resumable(task))
        warnings.filterwarnings("ignore", STOPPED)  # `_stopped` says more.
        try:
            trainer.fit(task, datamodule=data, ckpt_path=ckpt_path, weights_only=True)
        except MisconfigurationException as error:
            raise InputError(str(error)) from error
        except OSError as error:
            if run is None:
                raise
            raise InputError(
                f"Cannot write in {run.folder}: {error.strerror or error}. Choose another place."
            ) from error
        if not task.finished:
            _stopped(trainer, task, run)
            return
    for caution in _cautions(task.emulator) if trainer.is_global_zero else ():
        warn(caution)


def _stopped(trainer: Any, task: EmulatorTask, run: RunFolder | None) -> None:
    """`max_steps` and `EarlyStopping` ask for the emulator as it is. Other limits leave a job to be continued."""
    if trainer.fast_dev_run:
        return
    stages = len(task.progress.history)
    early = any(isinstance(each, EarlyStopping) and each.stopping_reason_message for each in trainer.callbacks)
    if run is None or not (early or trainer.global_step == trainer.max_steps) or not can_predict(task.emulator):
        raise TorchseisError(
            f"{STOPPED} after {stages} stages, so no emulator was exported. Run it again without the limit to go on."
        )
    if trainer.is_global_zero:
        task.emulator.save(run.folder / "unfinished.ckpt")
        earlier = " The model.ckpt beside it is from an earlier fit." * (run.folder / "model.ckpt").exists()
        warn(
            f"{'EarlyStopping' if early else 'max_steps'} stopped training after {stages} stages, so the "
            f"emulator is not fit for use. It is kept as {run.folder / 'unfinished.ckpt'}.{earlier} Run the fit again "
            "without that option to finish it."
        )


def _cautions(emulator: Emulator) -> list[str]:
    """Signs that the table has lost its collapses, or that its collapses are something else."""
    schema, collapse = emulator.schema, emulator.collapse
    lost = lost_collapses(emulator, schema.input_index(schema.im))
    return [text for text in (lost, isinstance(collapse, CollapseModel) and collapse.caution()) if text]


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's advice, which does not apply to stages, and undo what it does to the process.

    It turns gradients on for good, and after Ctrl-C it ignores SIGINT and raises SystemExit.
    """
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(), quiet_writers(), torch.inference_mode(False), torch.enable_grad():
            if is_launched_copy():
                warnings.simplefilter("ignore")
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
