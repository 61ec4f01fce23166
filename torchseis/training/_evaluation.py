"""The part of the LightningModule that validates, tests and predicts."""

from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from torchseis.distributions import Demand
from torchseis.emulators import Emulator
from torchseis.errors import InputError, warn
from torchseis.training._batches import Batch, as_batch
from torchseis.training._data import Folds, Reference
from torchseis.training._monitoring import named_scores
from torchseis.training._snapshot import UNFINISHED
from torchseis.training._validation import cross_validate, score_on


class Evaluation(LightningModule):
    """Scores such as Q² are not means over batches, so the batches are gathered and scored at the epoch's end.

    Attributes:
        metrics: Every score of the last validation or test.
    """

    emulator: Emulator

    def __init__(self) -> None:
        super().__init__()
        self.metrics: dict[str, Any] = {}
        self._gathered: list[Batch] = []

    def forward(self, points: Any) -> Demand:
        """Predict with the task's emulator.

        Args:
            points: As in `Emulator.predict`.

        Returns:
            The distribution of the demands.
        """
        return self.emulator.predict(points)

    def _trained(self) -> Emulator:
        if not self.emulator.has_runs:
            raise InputError("No checkpoint was given. Name one after the command, or as model.checkpoint.")
        if "unfinished" in self.emulator.provenance:
            warn(UNFINISHED)
        return self.emulator

    def on_validation_epoch_start(self) -> None:
        self._gathered = []

    def validation_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        """Keep a batch, to score it at the end of the epoch. The loader of a `RunsDataModule` cross-validates instead.

        Args:
            batch: (features, EDPs), in the table's units.
            batch_idx: Ignored.
            dataloader_idx: It must be 0, since only one loader is scored.
        """
        folds = getattr(self.trainer.val_dataloaders, "dataset", None)
        if not (isinstance(folds, Folds) and self.emulator.has_runs and folds.are_of(self.emulator.runs)):
            self._gather(batch, dataloader_idx)
        elif self.trainer.state.fn != "fit":
            self._log(self._cross_validate(folds))

    def on_validation_epoch_end(self) -> None:
        if self._gathered:
            self._log_scores("validation")

    def on_test_epoch_start(self) -> None:
        self._gathered = []

    def test_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        if isinstance(batch, Reference):
            self._gathered.append(batch)
        else:
            self._gather(batch, dataloader_idx)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Demand:
        return self.emulator.predict(batch[0] if isinstance(batch, tuple | list) else batch)

    def _gather(self, batch: Any, dataloader_idx: int) -> None:
        if dataloader_idx:
            raise InputError("Scores are of one DataLoader at a time. Give one, or join the datasets in ConcatDataset.")
        emulator = self.emulator if self.trainer.state.fn == "fit" or self._gathered else self._trained()
        features, edps = as_batch(batch, None, len(emulator.schema.outputs))
        self._gathered.append((emulator.as_points(features), edps))

    def _take_gathered(self) -> tuple[Tensor, Tensor]:
        points, values = (torch.cat(part) for part in zip(*self._gathered, strict=True))
        self._gathered = []
        return points, values

    def _log(self, scores: dict[str, float]) -> None:
        self.log_dict(scores, batch_size=1, rank_zero_only=True)

    def _log_scores(self, kind: str) -> None:
        with torch.inference_mode(False), torch.no_grad():
            points, values = self._take_gathered()
            self.metrics = score_on(self.emulator, points, values)
        self._log(named_scores(kind, self.metrics))

    def _cross_validate(self, folds: Folds, kind: str = "validation") -> dict[str, float]:
        with torch.inference_mode(False), torch.no_grad():
            self.emulator.validation = cross_validate(self.emulator, folds.of_runs.clone(), folds.closed_form)
        self.metrics = self.emulator.metrics
        return named_scores(kind, self.metrics)
