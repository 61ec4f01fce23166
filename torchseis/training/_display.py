"""What Lightning's own summary and progress bar show of a fit in stages."""

from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ModelSummary, RichProgressBar
from rich.markup import escape

from torchseis.emulators import Emulator


def show_trainable(trainer: Any, emulator: Emulator) -> None:
    """Unfreeze the parameters for the summary to count. With several devices, they would be shared as they stand."""
    if trainer.world_size == 1 and any(isinstance(each, ModelSummary) for each in trainer.callbacks):
        for parameter in emulator.trainable_parameters():
            parameter.requires_grad_()


class NameStages(Callback):
    """Names the stage in Lightning's progress bar, which with no limit on the epochs would say "Epoch 0/-2"."""

    def on_train_epoch_start(self, trainer: Trainer, task: Any) -> None:
        bar = trainer.progress_bar_callback
        if not isinstance(bar, RichProgressBar) or bar.progress is None or bar.train_progress_bar_id is None:
            return
        if not task.finished:
            name = escape(f"Stage {len(task.progress.history) + 1}: {task.progress.run.stage.name}")
            bar.progress.update(bar.train_progress_bar_id, description=name)

    def on_train_batch_start(self, trainer: Trainer, task: Any, batch: Any, batch_idx: int) -> None:
        """With the user's own loader, a stage may begin within an epoch."""
        self.on_train_epoch_start(trainer, task)
