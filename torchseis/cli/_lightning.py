"""`fit`, `validate`, `test` and `predict`, on LightningCLI."""

import os
import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd
from jsonargparse import ArgumentError
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, instantiate_class

from torchseis._platform import command_line
from torchseis.analysis import prediction_table, with_failed_range
from torchseis.cli._output import spare_inputs, warn_of_earlier_results
from torchseis.cli._print import print_metrics
from torchseis.cli._shortcuts import expand
from torchseis.emulators import TableWarning, warn_of_table
from torchseis.errors import InputError, warn
from torchseis.tables import write_table
from torchseis.training import (
    DEFAULTS,
    EmulatorTask,
    FolderInUse,
    RunsDataModule,
    make_trainer,
    quiet_lightning,
    run_fit,
    write_metrics,
)


def run(arguments: list[str]) -> None:
    with quiet_lightning():
        _CLI(arguments[0], expand(arguments))


def _optimizer(config: dict[str, Any], parameters: Any) -> Any:
    try:
        return instantiate_class(parameters, config)
    except (TypeError, ValueError) as error:
        raise InputError(f"The optimizer {config['class_path']} cannot be built: {error}") from error


class _Parser(LightningArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise InputError(f"{message}\nSee --help for the options.") from ex


class _CLI(LightningCLI):
    def __init__(self, command: str, arguments: list[str]) -> None:
        self._command = command
        self._seeded = any(word.partition("=")[0] == "--data.seed" for word in arguments)
        super().__init__(
            EmulatorTask,
            RunsDataModule,
            save_config_callback=None,
            trainer_defaults=DEFAULTS,
            seed_everything_default=False,
            parser_kwargs={"prog": "torchseis"},
            parser_class=_Parser,
            args=arguments,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def subcommands(self) -> dict[str, set[str]]:  # type: ignore[override]
        """Only the one in use, since each takes a while to set up. Outside `fit`, ckpt_path is model.checkpoint."""
        skipped = {"weights_only", "verbose", "return_predictions"} | (
            set() if self._command == "fit" else {"ckpt_path"}
        )
        return {self._command: LightningCLI.subcommands()[self._command] | skipped}

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        super().add_default_arguments_to_parser(parser)
        self._own_parser = parser
        parser.add_argument("--out", type=str | None)
        if self._command == "predict":
            parser.add_argument("--quantiles", type=list[float], default=[0.05, 0.16, 0.5, 0.84, 0.95])
            parser.add_argument("--thresholds", type=list[float], default=[])

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        if self._command == "fit":
            parser.add_optimizer_args()

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """Lightning is not shown ckpt_path, since a training checkpoint never changes the configuration."""
        super().parse_arguments(parser, args)
        self._options = self.config[self._command]
        self._resumed = self._options.get("ckpt_path")
        if self._resumed is not None:
            self._options["ckpt_path"] = None

    def before_instantiate_classes(self) -> None:
        """The splits and the training have generators of their own, which seed_everything seeds unless --seed does."""
        seed, data = self._options["seed_everything"], self._options["data"]
        if seed is False or self._seeded:
            return
        if data["seed"] not in (0, seed):
            message = f"seed_everything, {seed}, is used in place of the config's data.seed, {data['seed']}."
            warn(message)
        data["seed"] = seed

    def after_instantiate_classes(self) -> None:
        if chosen := self._options.get("optimizer"):
            self.model.make_optimizer = partial(_optimizer, chosen.as_dict())

    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except (ArgumentError, MisconfigurationException, ValueError) as error:
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, InputError):
                cause = cause.__cause__
            raise InputError(str(cause or error)) from error

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        out = self._options["out"]
        self._out = next(self._new_folders) if self._command == "fit" and not out else out
        if self._command != "fit" and (out := out or "predictions.csv" * (self._command == "predict")):
            spare_inputs({**self._options.data.as_dict(), **self._options.model.as_dict()}, [Path(out)])
        options = {**self.config_init[self._command].get("trainer", {}), **kwargs}
        return make_trainer(self._out and Path(self._out), self._command == "fit", **options)

    def fit(self, model: EmulatorTask, datamodule: RunsDataModule, ckpt_path: Any = None) -> None:
        ckpt_path = self._resumed
        if ckpt_path is not None and not Path(ckpt_path).is_file():
            raise InputError(f"ckpt_path {ckpt_path} is not a file. To resume, just run the same command again.")
        config = self._own_parser.dump(self._options, skip_none=False)
        while True:
            try:
                run_fit(self.trainer, model, datamodule, ckpt_path, config)
                break
            except FolderInUse:
                if self._options["out"]:
                    raise
                self.trainer = self.instantiate_trainer()
        if self.trainer.is_global_zero and self.trainer.fast_dev_run:  # type: ignore[attr-defined]
            print("fast_dev_run: the table was read and training started. No emulator was exported.")
            return
        if not (self.trainer.is_global_zero and model.finished):
            return
        folder = Path(self._out)
        for note in model.emulator.runs.notes or ():
            if note not in datamodule.checked[0].notes.told:
                print(note)
        print_metrics(model.emulator.metrics)
        schema = model.emulator.schema
        warn_of_earlier_results(folder / "model.ckpt")
        print(f"\nCheckpoint: {folder / 'model.ckpt'}, with {schema.im} as its IM")
        print(f"Training curves: tensorboard --logdir {command_line([folder])}")

    def validate(self, model: EmulatorTask, datamodule: RunsDataModule) -> None:
        getattr(self.trainer, self._command)(model, datamodule=datamodule, verbose=False)
        print_metrics(self.model.metrics)
        if self._out:
            write_metrics(self.model.metrics, Path(self._out))

    test = validate

    def predict(self, model: EmulatorTask, datamodule: RunsDataModule) -> None:
        out, levels, thresholds = (self._options[key] for key in ("out", "quantiles", "thresholds"))
        out = Path(out or "predictions.csv")
        frame = datamodule.frame
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TableWarning)  # The next line says it, without the advice for Python.
            demands: Any = self.trainer.predict(model, datamodule=datamodule)
        warn_of_table(model.emulator)
        table = prediction_table(demands, levels, thresholds)
        if model.emulator.runs.otherwise is not None:
            own = model.emulator.runs.failed_as
            other = "missing" if own == "collapse" else "collapse"
            demand = model.emulator.predict(frame, datamodule.physics.source, failed=other)
            ends = {own: table, other: prediction_table([demand], levels, thresholds)}
            table = with_failed_range(table, ends["missing"], ends["collapse"])
        points = frame.drop(columns=[name for name in table.columns if name in frame.columns])
        joined = pd.concat([points, table], axis=1)
        joined.attrs["units"] = frame.attrs.get("units", {}) | table.attrs["units"]
        write_table(joined, out)
        print(f"Wrote {out}: {len(joined)} points. The quantiles are conditional on no collapse.")

    @cached_property
    def _new_folders(self) -> Iterator[Path]:
        """Those of runs/TABLE-EMULATOR, runs/TABLE-EMULATOR-2, ... that hold no finished run."""
        table = self.datamodule.table
        physics = self.datamodule.physics
        name = "hybrid" if physics.records is not None or physics.cheap else self.model.emulator.name
        stem = f"{Path(table).stem if isinstance(table, str | os.PathLike) else 'table'}-{name}"
        folders = (Path("runs", stem + (f"-{number}" if number > 1 else "")) for number in count(1))
        return (folder for folder in folders if not (folder / "model.ckpt").exists())
