"""The DataModule: a table, the roles of its columns, and seeded splits."""

import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, TensorDataset

from torchseis.data import Arranged, CheckedRuns, TableOptions, arranged, check_runs
from torchseis.emulators import Runs
from torchseis.errors import InputError, TorchseisWarning
from torchseis.training._batches import Steps
from torchseis.training._distribution import with_distribution
from torchseis.training._held_out_table import observed
from torchseis.training._loaders import table_of
from torchseis.training._records import Physics, with_failed_points
from torchseis.training._table import as_runs, linear_columns

MAX_FOLDS = 1000
TOO_MANY_FOLDS = f"folds is {{:,}}, and each fold is a fit of its own. Give at most {MAX_FOLDS:,}; 5 or 10 is usual."


class Folds(TensorDataset):
    """The training runs, to be cross-validated.

    Attributes:
        of_runs: (runs,), the fold of each.
        closed_form: Whether leaving one out may take the place of the folds.
    """

    def __init__(self, runs: Runs, count: int | None, seed: int) -> None:
        super().__init__(runs.inputs[None], runs.outputs[None])
        self.of_runs = runs.folds(count or 5, seed)
        self.closed_form = count is None

    def are_of(self, runs: Runs) -> bool:
        return all(map(torch.equal, (part.to(runs.inputs) for part in self[0]), (runs.inputs, runs.outputs)))


class Reference(NamedTuple):
    """The one batch of a test table: its points, and its EDPs as (points, EDPs) or (points, runs, EDPs)."""

    features: Tensor
    edps: Tensor


class RunsDataModule(LightningDataModule):
    """A table of analyses as a Lightning DataModule, for an `EmulatorTask`.

    Args:
        table: The table's path: CSV, TSV, text, xlsx or Parquet. From Python, also a DataFrame, or a DataLoader or
            Dataset of (features, EDPs), whose columns `inputs` and `outputs` name in order.
        inputs: The input columns. `*` and `?` are wildcards. A column of text is a category.
        outputs: The columns of engineering demand parameters (EDPs), such as drifts.
        collapse: A 0/1 column that flags collapses.
        collapse_limit: A run whose EDP reaches this value is a collapse: one number, or one per column by name.
        group: The column that names each run's record. By default it is detected; "none" treats every run as
            independent.
        im: The input that is the intensity measure. By default, the one that most clearly raises the EDPs.
        linear: Columns to model as they are. Otherwise EDPs and positive inputs are modelled in logarithms.
        units: Units by column, where the table does not give them.
        priors: The inputs' distribution: a YAML file with a `priors` key, or that key's content.
        population: A table of points that samples the inputs' distribution, if the runs do not.
        folds: The folds of cross-validation. By default, leave-one-out where it has a closed form, else 5. 0 skips it.
        replications: For `test`: a .npy array (points, runs, EDPs) of reference runs at the table's points.
        seed: Seeds the splits and the training.
        records: The folder of the ground motion records that the table names. With it, `auto` is `hybrid`.
        period: For `hybrid`, the structure's first period in s. By default, it is estimated from the runs.
        pushover: For `hybrid`, a table of roof displacement and base shear, in any units.
        cheap: Columns with the results of a cheap model of the structure, which `hybrid` corrects.
        record_column: The column of the records' file names, with or without their suffix. By default `record`.
        scale_column: The column of the factors that multiply the records. By default `scale`, or 1 without it.
        record_dt: The time step in s, for record files that do not state it.
        record_unit: The unit of acceleration, for record files that do not state it.
        ignore_lines: Header lines of record files are ignored if they hold any of these words.
        layout: "long", "wide", "pairs" or "capacities". By default it is detected. `torchseis.data.TableOptions` says
            more about this argument and those that follow.
        transpose: Whether the names run down the first column, with a run in each of the others.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, for a file in which `1,234` could be read either way.
        encoding: For text that is not in UTF-8, UTF-16 or Windows-1252.
        join: Other tables, such as the records' properties, whose columns are added to the runs.
        key: The columns to join by. By default, the one that both tables have.
        logarithms: Columns that hold natural logarithms, which are undone.
        multiply: By column, a number or another column to multiply it by.
        absolute: Columns whose signs are dropped.
        largest: New columns by name, each the largest of some others.
        where: Conditions that a row must meet, such as "sa<=2".
        categorical: Inputs whose numbers are labels.
        survived: A 0/1 column that is 0 for a collapse, in place of `collapse`.
        converged: A 0/1 column that is 0 for a run that failed.
        failed: How to count runs that failed: "collapse", "censored" or "missing". By default, results show the range.
        stripe_runs: How many runs each stripe had, if those that failed or collapsed are not in the table.
        zero_below: An EDP of at most this size counts as zero: one number, or one for each column by name.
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
        ignore_lines: list[str] | None = None,
        layout: str | None = None,
        transpose: bool | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        join: Any = None,
        key: str | list[str] | None = None,
        logarithms: str | list[str] | None = None,
        multiply: dict[str, float | str] | None = None,
        absolute: str | list[str] | None = None,
        largest: dict[str, str | list[str]] | None = None,
        where: str | list[str] | None = None,
        categorical: str | list[str] | None = None,
        survived: str | None = None,
        converged: str | None = None,
        failed: str | None = None,
        stripe_runs: int | None = None,
        zero_below: float | dict[str, float] | None = None,
    ) -> None:
        super().__init__()
        if folds is not None and (not isinstance(folds, int) or folds < 0 or folds == 1):
            raise InputError(f"folds is {folds!r}. Give 2 or more, or 0 to skip validation.")
        if folds is not None and folds > MAX_FOLDS:
            raise InputError(TOO_MANY_FOLDS.format(folds))
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**62:
            raise InputError(f"seed is {seed!r}, but must be a whole number, zero or more.")
        self.table = table
        self.folds = folds
        self.replications = replications
        self.seed = int(seed)
        self._columns = [] if inputs is None else inputs, [] if outputs is None else outputs
        self._roles: dict[str, Any] = {
            "collapse": collapse,
            "collapse_limit": collapse_limit,
            "group": group,
            "im": im,
            "linear": () if linear is None else linear,
            "units": units,
        }
        self._options: TableOptions = {
            "layout": layout,
            "transpose": transpose,
            "sheet": sheet,
            "decimal": decimal,
            "encoding": encoding,
            "join": join,
            "key": key,
            "logarithms": logarithms,
            "multiply": multiply,
            "absolute": absolute,
            "largest": largest,
            "where": where,
            "categorical": categorical,
            "survived": survived,
            "converged": converged,
            "failed": failed,
            "stripe_runs": stripe_runs,
            "zero_below": zero_below,
        }
        self._distribution = priors, population
        reading = record_dt, record_unit, ignore_lines
        self.physics = Physics(records, period, pushover, cheap, record_column, scale_column, *reading)

    @cached_property
    def _arranged(self) -> Arranged:
        if self.table is None:
            raise InputError("No table was given. Name one after the command, or as data.table in the config.")
        if isinstance(self.table, DataLoader | Dataset):
            return arranged(*table_of(self.table, *self._columns), **self._options)
        return arranged(self.table, *self._columns, **self._options)

    @property
    def frame(self) -> pd.DataFrame:
        """The table, after the options that say how to read it have been applied."""
        return self._arranged.frame

    @cached_property
    def checked(self) -> tuple[CheckedRuns, list[str], bool]:
        """The checked runs, their linear columns, and whether the emulator takes a collapse as a censored demand."""
        inputs, roles = self.physics.roles(self.frame, self._arranged.inputs, dict(self._roles))
        censored = roles.pop("censored", False)
        table = replace(self._arranged, inputs=list(inputs))
        checked = check_runs(table, fill=self.physics.records is None and not self.physics.cheap, **roles).in_order()
        return checked, linear_columns(checked, roles["linear"]), censored

    @cached_property
    def _runs(self) -> Runs:
        checked = self.checked[0]
        runs = self._runs_of(checked.treated())
        if not checked.failed.any():
            return runs
        runs = replace(runs, failed=int(checked.failed.sum()), failed_as=checked.treatment)
        if runs.background is not None and checked.treatment == "missing":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", TorchseisWarning)
                runs = with_failed_points(runs, self._runs_of(checked.treated("collapse")))
        if checked.chosen:
            return runs
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchseisWarning)  # The runs as they are counted have given them.
            otherwise = self._runs_of(checked.treated("missing" if checked.treatment == "collapse" else "collapse"))
        return replace(runs, otherwise=replace(otherwise, schema=runs.schema))

    def _runs_of(self, checked: CheckedRuns) -> Runs:
        """The training runs for some or all of the checked ones, once their failures are treated."""
        runs = with_distribution(as_runs(checked, *self.checked[1:]), checked, *self._distribution)
        return self.physics.attach(runs, checked.frame, self._distribution[1])

    def train_dataloader(self) -> DataLoader:
        """Batches of `features, edps` in the table's units, with +inf for the EDPs of a collapse.

        Under an `EmulatorTask` there is one for each step of the current stage. Otherwise they are seeded shuffles.
        """
        if self.trainer is not None and self.trainer.training and hasattr(self._task, "progress"):
            return self._loader(Steps(self._task))
        runs = TensorDataset(self._runs.inputs, self._runs.outputs)
        return DataLoader(runs, batch_size=1024, shuffle=True, generator=torch.Generator().manual_seed(self.seed))

    def val_dataloader(self) -> DataLoader:
        """One batch of all the training runs, which an `EmulatorTask` cross-validates."""
        if self.trainer is None:
            return self._loader(self._folds(self._runs))
        fitting = self.trainer.state.fn == "fit"
        return self._loader(self._folds((self._task.emulator if fitting else self._task._trained()).runs))

    def test_dataloader(self) -> DataLoader:
        """One batch: the table's points, and its EDPs as (points, EDPs) or the replications."""
        if self.trainer is None:
            return self._loader([Reference(self._runs.inputs, self._runs.outputs)])
        schema = self._task._trained().schema
        if isinstance(self.table, DataLoader | Dataset) and not any(self._columns):
            self._columns = list(schema.input_names), list(schema.output_names)
        if self._options["layout"] in ("wide", "pairs") and not any(self._columns):
            self._columns = (
                [schema.im, *(name for name in schema.input_names if name != schema.im)],
                schema.output_names,
            )
        points = self._task.emulator.as_points(self.frame, self.physics.source)
        if self.replications is not None:
            edps = _read_replications(self.replications, len(points), len(schema.outputs))
        else:
            points, edps = observed(self._arranged, points, self._task.emulator.runs, self._roles["collapse"])
        return self._loader([Reference(points, edps)])

    def predict_dataloader(self) -> DataLoader:
        """The table's points, in batches (points, inputs)."""
        if self.trainer is None:
            return self._loader(list(self._runs.inputs.split(100_000)))
        return self._loader(list(self._task._trained().as_points(self.frame, self.physics.source).split(100_000)))

    def _folds(self, runs: Runs) -> Folds:
        return Folds(runs, self.folds, self.seed)

    @property
    def _task(self) -> Any:
        assert self.trainer is not None
        return self.trainer.lightning_module

    @staticmethod
    def _loader(batches: Any) -> DataLoader:
        # With its own generator, a loader leaves torch's global one alone.
        return DataLoader(batches, batch_size=None, generator=torch.Generator())


def _read_replications(path: str, points: int, edps: int) -> Tensor:
    try:
        array = np.load(Path(path), allow_pickle=False).astype(np.float64)
    except (AttributeError, EOFError, OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path} as an array of numbers ({error}). Write it with numpy.save.") from error
    array = array[..., None] if array.ndim == 2 and edps == 1 else array
    if array.ndim != 3 or array.shape[::2] != (points, edps):
        raise InputError(f"{path} has shape {array.shape}, but needs (points, runs, EDPs) = ({points}, runs, {edps}).")
    return torch.tensor(array)
