"""Batches of features and EDPs, and how they reach the stage that is being trained."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import IterableDataset

from torchseis.emulators import Runs
from torchseis.errors import InputError
from torchseis.schema import ENCODED_ZERO, Codec

Batch = tuple[Tensor, Tensor]
"""Features (runs, inputs) and EDPs (runs, EDPs) in the table's units, with +inf for the EDPs of a collapse."""
_AS_TABLE = "Correct the values; or give Trainer.fit a RunsDataModule(loader), whose batches are of the checked table."


class Steps(IterableDataset):
    """Each pass is one stage. Every device draws the same minibatches, and takes its own share of each."""

    def __init__(self, task: Any) -> None:
        self.task = task

    def __iter__(self) -> Iterator[Batch]:
        task = self.task
        for batch in task.progress.run.batches():
            if batch is None:
                yield task.emulator.runs.inputs, task.emulator.runs.outputs
            else:
                features, edps = (part.tensor_split(task.trainer.world_size)[task.global_rank] for part in batch)
                yield features, edps


def as_batch(batch: Any, inputs: int | None = None, edps: int | None = None, place: str = "A batch") -> Batch:
    """A user's batch in float64, with a column for each input and each EDP."""
    if not isinstance(batch, tuple | list) or len(batch) != 2 or not all(isinstance(p, Tensor) for p in batch):
        raise InputError(f"{place} of the DataLoader is no pair of tensors. Give (features, EDPs).")
    parts = []
    for values, count, option in zip(batch, (inputs, edps), ("inputs", "outputs"), strict=True):
        part = values[:, None] if values.ndim == 1 else values
        if part.ndim != 2 or part.shape != (len(batch[0]), count or part.shape[1]):
            raise InputError(
                f"{place} of the DataLoader has {option} of shape {tuple(values.shape)}"
                f"{f', and {count} are named' * bool(count)}. Give tensors of shape (runs, columns), with one column "
                f"for each name in `{option}`."
            )
        parts.append(part.detach().double())
    return parts[0], parts[1]


class StageRows:
    """Takes from a user's batches what a minibatch stage learns from.

    That is the stage's EDPs, of the runs that did not collapse, that are not zero there, and that it has not held back.

    Args:
        whole: The emulator's runs, whose columns the batches have.
        drawn: The stage's.
        given: (runs, EDPs), all the EDPs that the loader gave when it was read as a table.
    """

    def __init__(self, whole: Runs, drawn: Runs, given: Tensor) -> None:
        self._schema = whole.schema
        self._codec = Codec(whole.schema.outputs, whole.outputs)
        self._edps = [whole.schema.output_names.index(name) for name in drawn.schema.output_names]
        keys = _keys(whole.inputs)
        self._held_back = keys[~torch.isin(keys, _keys(drawn.inputs[drawn.fitted]))]
        raw, read = (self._codec.encode(edps.to(whole.outputs)) for edps in (given, whole.outputs))
        if not torch.equal(raw[_finished(raw)].unique(dim=0), read[_finished(read)].unique(dim=0)):
            raise InputError(f"Reading the DataLoader as a table changed or dropped some of its EDPs. {_AS_TABLE}")

    def __call__(self, batch: Any) -> Batch:
        features, edps = as_batch(batch, len(self._schema.inputs), len(self._schema.outputs))
        encoded = self._codec.encode(edps)
        kept = _finished(encoded) & (encoded[:, self._edps] != ENCODED_ZERO).all(-1)
        kept &= ~torch.isin(_keys(features), self._held_back)
        if not (encoded[kept].isfinite().all() and self._schema.encode(features[kept]).isfinite().all()):
            raise InputError(
                "A batch of the DataLoader has a value that is not finite, or is not above zero in a column that is "
                f"modelled in logarithms. {_AS_TABLE}"
            )
        return features[kept], edps[kept][:, self._edps]


def _finished(encoded: Tensor) -> Tensor:
    """(runs,): which neither collapsed nor failed."""
    return (encoded < torch.inf).all(-1)


def _keys(features: Tensor) -> Tensor:
    """(runs,): a hash of each row's bits."""
    factors = torch.randint(2**62, features.shape[1:], generator=torch.Generator().manual_seed(0)).to(features.device)
    bits = features.contiguous().view(torch.int64)
    return ((bits ^ (bits >> 32)) * (2 * factors + 1)).sum(-1)
