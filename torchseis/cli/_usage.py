"""The help of `fit`, `validate`, `test` and `predict`. LightningCLI's own buries these options among the Trainer's."""

import argparse

from torchseis.cli._table_options import FLAGS, TITLE

SUMMARIES = {
    "fit": "Train an emulator on a table of analyses, validate it and export a checkpoint.",
    "validate": "Cross-validate a checkpoint on its training table, beside cloud analysis.",
    "test": "Score a checkpoint on another table, or against replicated reference runs.",
    "predict": "Write a checkpoint's demand quantiles at the points of a table.",
}
# Each argument's placeholder and help.
_CHECKPOINT = {"checkpoint": ("CHECKPOINT", "a model.ckpt, or the folder of the run that exported it")}
_FOLDS = {
    "--folds": ("K", "validate by refitting in K folds; 0 skips validation (default: leave-one-out, or else 5)"),
    "--seed": ("N", "seeds the folds and the training (default: 0)"),
}
_SCORES = {"--out": ("FILE.json", "write the scores too")}
_RECORD_FILES = {
    "--record_dt": ("SECONDS", "the time step, for record files that do not state it"),
    "--record_unit": ("UNIT", "the unit, for record files that do not state it"),
    "--ignore_lines": ("WORDS ...", "header lines of record files to ignore"),
}
_OTHER_RECORDS = {"--records": ("FOLDER", "for hybrid: the records that the table names, if it was not given them")}
_ARGUMENTS = {
    "fit": {
        "table": ("TABLE", "a row for each analysis: CSV, TSV, text, xlsx or Parquet"),
        "--inputs": ("COLUMN ...", "the input columns; * and ? are wildcards, and text is a category"),
        "--outputs": ("COLUMN ...", "the columns of engineering demand parameters (EDPs), such as drifts"),
        "--model": ("NAME", "the emulator, such as auto (the default), cloud or gp; `torchseis init --help` has all"),
        "--collapse": ("COLUMN", "a 0/1 column that flags collapses"),
        "--collapse_limit": ("[COLUMN=]VALUE ...", "a run whose EDP reaches this value is a collapse"),
        "--group": ("COLUMN", "the column that names each run's record, or none (default: detected)"),
        "--im": ("COLUMN", "the intensity measure (default: the input that most clearly raises the EDPs)"),
        "--linear": ("COLUMN ...", "columns to model as they are, not in logarithms"),
        "--units": ("COLUMN=UNIT ...", "labels for plots and exports, where the table gives none"),
        "--priors": ("FILE", "the inputs' distribution, if the runs do not sample it: YAML with a `priors` key"),
        "--population": ("TABLE", "the inputs' distribution, as a table of samples"),
        "--records": ("FOLDER", "the records that the table names, for the hybrid emulator"),
        "--period": ("SECONDS", "the structure's first period, if known"),
        "--pushover": ("TABLE", "roof displacement and base shear, in any units"),
        "--cheap": ("COLUMN ...", "a cheap model's results, which hybrid corrects"),
        "--record_column": ("COLUMN", "the records' file names (default: record)"),
        "--scale_column": ("COLUMN", "the records' scale factors (default: scale, or 1)"),
        **_RECORD_FILES,
        "--dependence": ("KIND", "the correlation between EDPs: varying (the default), constant or none"),
        **_FOLDS,
        "--out": ("FOLDER", "the folder for the results (default: a new one in runs/)"),
    },
    "validate": _CHECKPOINT | _FOLDS | _SCORES,
    "test": {
        **_CHECKPOINT,
        "table": ("TABLE", "runs that it was not trained on"),
        "--replications": ("FILE.npy", "reference runs at the table's points, as an array (points, runs, EDPs)"),
        **_OTHER_RECORDS,
        **_RECORD_FILES,
        **_SCORES,
    },
    "predict": {
        **_CHECKPOINT,
        "table": ("TABLE", "a row for each point, with the emulator's inputs"),
        "--quantiles": ("P ...", "the quantiles, given no collapse (default: 0.05 0.16 0.5 0.84 0.95)"),
        "--thresholds": ("VALUE ...", "give each EDP's probability of exceeding these"),
        **_OTHER_RECORDS,
        **_RECORD_FILES,
        "--out": ("FILE", "CSV, TSV, xlsx or Parquet (default: predictions.csv)"),
    },
}
OF_RUNS = ("layout", "categorical", "survived", "converged", "failed", "stripe_runs", "zero_below")
# The table's options that each command has no use for.
_WITHOUT = {
    "fit": (),
    "test": ("categorical", "stripe_runs", "zero_below"),
    "predict": OF_RUNS,
    "validate": tuple(FLAGS),
}
_MORE = (
    "These are short for LightningCLI's --data.* and --model.* options, which work too, as do --trainer.* and "
    "--config FILE. --print_config lists them all."
)


def describe(parser: argparse.ArgumentParser, command: str) -> None:
    """Declare the command's arguments, only for the sake of its help."""
    parser.description = SUMMARIES[command]
    parser.epilog = _MORE
    first = " ".join(shown for name, (shown, _) in _ARGUMENTS[command].items() if not name.startswith("-"))
    parser.usage = (
        f"torchseis {command} {first}{' --inputs COLUMN ... --outputs COLUMN ...' * (command == 'fit')} [options]"
    )
    for name, (shown, text) in _ARGUMENTS[command].items():
        parser.add_argument(name, metavar=shown, help=text)
    if table := [f"--{name}" for name in FLAGS if name not in _WITHOUT[command]]:
        parser.add_argument_group(TITLE, f"{', '.join(table)}. `torchseis inspect --help` explains each.")


def flags(command: str) -> list[str]:
    own = [name for name in _ARGUMENTS[command] if name.startswith("-")]
    return own + [f"--{name}" for name in FLAGS if name not in _WITHOUT[command]]
