"""The DataModule: a table, the roles of its columns, and seeded splits."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from torchseis.emulators import Emulator
from torchseis.emulators._points import table_columns
from torchseis.emulators._runs import Runs
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables._columns import as_table
from torchseis.training._records import Physics
from torchseis.training._table import read_outputs, read_runs, with_population


class RunsDataModule(LightningDataModule):
    """A table of analyses.

    Args:
        table: The table's path: CSV, TSV, text, xlsx or Parquet. From Python, also a DataFrame.
        inputs: The input columns. `*` and `?` are wildcards.
        outputs: The EDP columns.
        collapse: A 0/1 column that flags collapses.
        collapse_limit: A run whose EDP reaches this value is a collapse: one number, or one per column by name.
        group: A column, such as the record of an IDA, whose equal rows validation never splits.
        im: The input that is the intensity measure. By default, the one that correlates best with the EDPs.
        linear: Columns to model as they are. Otherwise EDPs and positive inputs are modelled in logarithms.
        units: Units by column, where the table does not give them.
        priors: The inputs' distribution: a YAML file with a `priors` key, or that key's content.
        population: A table of points that stands for the inputs' distribution, if the runs do not.
        folds: The folds of cross-validation. By default, leave-one-out where it has a closed form, else 5. 0 skips it.
        replications: For `test`: a .npy array (points, runs, EDPs) of reference runs at the table's points.
        seed: Seeds the splits and the training.
        records: The folder of the ground motion records that the table names. With it, `auto` is `hybrid`.
        period: The structure's first period in s, if known. It sharpens `hybrid`.
        pushover: A table of roof displacement and base shear, in any units, whose shape sharpens `hybrid`.
        cheap: Columns with the results of a cheap model of the structure, which `hybrid` corrects.
        record_column: The column of the records' file names, with or without their suffix. By default `record`.
        scale_column: The column of the factors that multiply the records. By default `scale`, or 1 without it.
        record_dt: The time step in s, for record files that do not state it.
        record_unit: The unit of acceleration, for record files that do not state it.
    """

    def __init__(
        self,
        table: Any = None,
        inputs: list[str] | None = None,
        outputs: list[str] | None = None,
        collapse: str | None = None,
        collapse_limit: float | dict[str, float] | None = None,
        group: str | None = None,
        im: str | None = None,
        linear: list[str] | None = None,
        units: dict[str, str] | None = None,
        priors: Any = None,
        population: Any = None,
        folds: int | None = None,
        replications: str | None = None,
        seed: int = 0,
        records: Any = None,
        period: float | None = None,
        pushover: Any = None,
        cheap: list[str] | None = None,
        record_column: str | None = None,
        scale_column: str | None = None,
        record_dt: float | None = None,
        record_unit: str | None = None,
    ) -> None:
        super().__init__()
        if folds is not None and (not isinstance(folds, int) or folds < 0 or folds == 1):
            raise InputError(f"folds is {folds!r}. Give 2 or more, or 0 to skip validation.")
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**62:
            raise InputError(f"seed is {seed!r}, but must be a whole number, zero or more.")
        self.table, self.folds, self.replications, self.seed = table, folds, replications, int(seed)
        self._columns = [] if inputs is None else inputs, [] if outputs is None else outputs
        self._roles: dict[str, Any] = {
            "collapse": collapse,
            "collapse_limit": collapse_limit,
            "group": group,
            "im": im,
            "linear": () if linear is None else linear,
            "units": units,
        }
        self._distribution = priors, population
        self._physics = Physics(records, period, pushover, cheap, record_column, scale_column, record_dt, record_unit)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        if self.table is None:
            raise InputError("No table was given. Name one after the command, or as data.table in the config.")
        return as_table(self.table)

    @cached_property
    def _runs(self) -> Runs:
        chosen = {"run", "round", "seed"} <= set(self._frame.columns) and self._frame["round"].nunique() > 1
        if chosen and all(stated is None for stated in self._distribution):
            warnings.warn(
                "The table holds runs that active learning chose (its column 'round'), which are no sample of the "
                "inputs. Give --priors or --population, or fragility and risk will be averaged over these runs.",
                TorchseisWarning,
                stacklevel=2,
            )
        inputs, roles = self._physics.roles(self._frame, self._columns[0], self._roles)
        runs = with_population(read_runs(self._frame, inputs, self._columns[1], **roles), *self._distribution)
        return self._physics.attach(runs, self._frame, self._distribution[1])

    def train_dataloader(self) -> DataLoader:
        """The rows of each step of the task's current stage. A full-batch stage's steps name no rows."""
        return self._loader(_Steps(self._task, self._task.global_rank, self._task.trainer.world_size))

    def val_dataloader(self) -> DataLoader:
        """One batch: the seeded fold of every training run."""
        return self._loader([self._folds(self._task.emulator)])

    def test_dataloader(self) -> DataLoader:
        """One batch: the table's points, and its EDPs as (points, EDPs) or the replications."""
        schema = self._task.emulator.schema
        points = self._task.emulator._points(self._frame, self._physics.source)
        if self.replications is not None:
            return self._loader([(points, _read_replications(self.replications, len(points), len(schema.outputs)))])
        names, log = table_columns(self._frame, schema, outputs=True), [column.log for column in schema.outputs]
        collapse = self._roles["collapse"] or schema.collapse
        return self._loader([(points, read_outputs(self._frame, names, log, collapse, schema.collapse_limits))])

    def predict_dataloader(self) -> DataLoader:
        """The table's points."""
        return self._loader(list(self._task.emulator._points(self._frame, self._physics.source).split(100_000)))

    def _folds(self, emulator: Emulator) -> Tensor:
        return emulator._runs.folds(self.folds or 5, self.seed)

    @property
    def _task(self) -> Any:
        assert self.trainer is not None
        return self.trainer.lightning_module

    @staticmethod
    def _loader(batches: Any) -> DataLoader:
        # With its own generator, a loader leaves torch's global one alone.
        return DataLoader(batches, batch_size=None, generator=torch.Generator())


class _Steps(IterableDataset):
    """Each pass is one stage. Every device draws the same minibatches, and takes its own share of each."""

    def __init__(self, task: Any, rank: int, devices: int) -> None:
        self.task, self.rank, self.devices = task, rank, devices

    def __iter__(self) -> Iterator[Tensor]:
        for rows in self.task._run.batches():
            yield rows.tensor_split(self.devices)[self.rank]


def _read_replications(path: str, points: int, edps: int) -> Tensor:
    try:
        array = np.load(Path(path), allow_pickle=False).astype(np.float64)
    except (AttributeError, EOFError, OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path} as an array of numbers ({error}). Write it with numpy.save.") from error
    array = array[..., None] if array.ndim == 2 and edps == 1 else array
    if array.ndim != 3 or array.shape[::2] != (points, edps):
        raise InputError(f"{path} has shape {array.shape}, but needs (points, runs, EDPs) = ({points}, runs, {edps}).")
    return torch.tensor(array)
