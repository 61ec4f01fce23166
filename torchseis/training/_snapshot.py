"""The emulator inside Lightning's checkpoints, and the mark on one whose training was cut short."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from torchseis._files import PathLike
from torchseis.emulators import Emulator, digest, load, packed, unpacked
from torchseis.errors import CheckpointError, InputError
from torchseis.training._progress import Progress

UNFINISHED = (
    "This emulator's training was cut short, so it is not fit for use: some of its parts may be untrained. "
    "Fit it to the end."
)


def mark(emulator: Emulator) -> None:
    """`predict` repeats the provenance's note, and curves and the report repeat the assumptions about the runs."""
    emulator.provenance["unfinished"] = UNFINISHED
    if UNFINISHED not in emulator.runs.doubts:
        emulator.runs = replace(emulator.runs, doubts=[*emulator.runs.doubts, UNFINISHED])


class MarkInterrupted(Callback):
    """After an error or Ctrl-C, the task still holds its emulator."""

    def on_exception(self, trainer: Trainer, task: Any, exception: BaseException) -> None:
        if "unfinished" in task.emulator.provenance:
            mark(task.emulator)


def can_predict(emulator: Emulator) -> bool:
    """Some emulators have no distribution until their later stages have run."""
    try:
        return bool(emulator(emulator.runs.points[:2]).median.isfinite().all())
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, ValueError):
        return False


def store(checkpoint: dict[str, Any], progress: Progress | None, emulator: Emulator | None) -> None:
    """Fill Lightning's checkpoint. A resumed run replays the stages' results; its epochs, steps and time start anew."""
    checkpoint.pop("loops", None)
    states = checkpoint.get("callbacks", {})
    kept = {key: state for key, state in states.items() if key.startswith(("ModelCheckpoint", "EarlyStopping"))}
    checkpoint.update(state_dict={}, optimizer_states=[], lr_schedulers=[], callbacks=kept, epoch=0)
    checkpoint["stages"] = [] if progress is None else progress.history
    checkpoint["fingerprint"] = "" if progress is None else progress.fingerprint
    if emulator is not None:
        with suppress(InputError):  # An emulator that cannot be exported still resumes.
            checkpoint["emulator"] = packed(emulator)
    checkpoint["sha256"] = checksum(checkpoint)


def checksum(checkpoint: dict[str, Any]) -> str:
    """Of a training checkpoint, since torch.load checks none."""
    return digest([checkpoint["fingerprint"], checkpoint["stages"], checkpoint.get("emulator")])


def read_progress(path: Path) -> dict[str, Any] | None:
    """A training checkpoint; None if the file is damaged, or is something else."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        whole = checkpoint["sha256"] == checksum(checkpoint)
    except Exception:  # The unpickler and the zip reader raise nearly every kind.
        return None
    return checkpoint if whole and "pytorch-lightning_version" in checkpoint else None


def emulator_in(checkpoint: dict[str, Any], path: PathLike) -> Emulator:
    """The emulator as it was when a training checkpoint was written."""
    if checkpoint.get("emulator") is None:
        raise CheckpointError(
            f"{path} can only resume training: its fit had not ended, or its emulator cannot be exported. "
            "Run the fit to its end, and give its model.ckpt."
        )
    emulator = unpacked(dict(checkpoint["emulator"]), path)
    if "unfinished" in emulator.provenance:
        mark(emulator)
        if not can_predict(emulator):
            raise CheckpointError(
                f"{path} is from too early in training for {emulator.name} to predict. Give it to fit as ckpt_path to "
                "go on, or use a later checkpoint."
            )
    return emulator


def open_emulator(path: PathLike) -> Emulator:
    """From an exported checkpoint, a run's folder or a training checkpoint."""
    try:
        return load(path)
    except CheckpointError:
        if (checkpoint := read_progress(Path(path))) is None:
            raise
    return emulator_in(checkpoint, path)
