"""What `torchseis inspect` shows of a table."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from torchseis._platform import command_line
from torchseis.cli._inspect_files import repeated
from torchseis.cli._print import print_table
from torchseis.cli._shortcuts import collection
from torchseis.cli._table_options import FLAGS, table_options
from torchseis.data import (
    Arranged,
    CheckedRuns,
    Guess,
    arranged,
    check_runs,
    guess_roles,
    listed_capacities,
    shrinking_stripes,
)
from torchseis.errors import InputError, warn
from torchseis.plots import counts_figure, runs_figure
from torchseis.tables import find_columns, listed, numbers_in, numeric_columns, write_table

_MOST_COLUMNS = 60


def show_table(args: argparse.Namespace) -> tuple[Figure, str]:
    """Print the columns' roles and what was recognised. Returns the figure, and the command to run next."""
    guess = _roles(args)
    table = arranged(args.path, guess.inputs, guess.outputs, **guess.options)
    for name in ("transpose", "layout", "logarithms"):  # The next command is told what was found here.
        found = table.options.get(name)
        setattr(args, name, found if found and (found != "long" or args.layout) else getattr(args, name))
    print(f"{args.path}: {len(table.frame):,} rows and {table.frame.shape[1]} columns.")
    if not guess.inputs:
        _print_columns(table.frame, {})
        raise InputError("No column looks like an input. Name the columns with --inputs and --outputs.")
    if guess.failures or table.options["layout"] == "capacities":
        return _show_counts(args, table, guess)
    roles: dict[str, Any] = {"collapse": guess.collapse, "collapse_limit": guess.collapse_limit}
    linear: Any = args.linear and collection("--linear", args.linear)
    try:
        runs = check_runs(table, group=args.group, im=args.im, linear=linear or (), **roles)
    except InputError:
        _print_columns(table.frame, dict.fromkeys(table.inputs, "input") | dict.fromkeys(table.outputs, "EDP"))
        raise
    _print_runs(runs)
    if args.write:
        write_table(_as_read(runs), args.write)
        print(f"Wrote {args.write}")
    return runs_figure(runs), _command(args, guess, runs)


def _roles(args: argparse.Namespace) -> Guess:
    """Those that were given, and a guess at the others."""
    given = {name: collection(f"--{name}", words) for name in ("inputs", "outputs") if (words := getattr(args, name))}
    given |= {"collapse": args.collapse} if args.collapse else {}
    given |= {"collapse_limit": collection("--collapse_limit", args.collapse_limit)} if args.collapse_limit else {}
    options = table_options(args)
    if args.inputs and (args.outputs or args.collapse or args.survived or options.get("layout") == "capacities"):
        guess = Guess(options)
    else:
        guess = guess_roles(args.path, options)
        print("The roles of the columns are guessed. Check them, and give --inputs and --outputs if they are wrong.")
        named = [*(args.inputs or ()), *(args.outputs or ()), args.group]
        guess.inputs, guess.outputs = ([n for n in names if n not in named] for names in (guess.inputs, guess.outputs))
    for name, value in given.items():
        setattr(guess, name, value)
    return guess


def _print_columns(frame: pd.DataFrame, roles: dict[Any, str]) -> None:
    names = sorted(frame.columns, key=lambda name: name not in roles)[:_MOST_COLUMNS]
    rows = []
    for name, values in zip(names, numbers_in(frame, names).T, strict=True):
        finite = values[np.isfinite(values)]
        if 2 * len(finite) > frame[name].notna().sum():
            held = f"{finite.min():.4g} to {finite.max():.4g}"
        else:
            held = listed(frame[name].dropna().astype(str).unique(), most=3)
        rows.append([name, roles.get(name, "-"), frame.attrs.get("units", {}).get(name, ""), held])
    print_table(["column", "role", "unit", "holds"], rows)
    if frame.shape[1] > _MOST_COLUMNS:
        print(f"And {frame.shape[1] - _MOST_COLUMNS:,} more columns.")


def _print_runs(runs: CheckedRuns) -> None:
    roles: dict[Any, str] = dict.fromkeys(runs.inputs, "input") | dict.fromkeys(runs.categories, "category")
    roles |= dict.fromkeys(runs.outputs, "EDP") | {runs.im: "IM", runs.collapse: "collapse", runs.group: "record"}
    _print_columns(runs.frame, roles)
    for note in runs.notes.facts:
        if note not in runs.notes.told:
            print(note)
    shared = f"of {runs.records:,} records" if runs.records < len(runs) else "each taken as independent"
    print(
        f"{len(runs):,} runs, {shared}: {runs.standing.sum():,} finished, {runs.collapsed.sum():,} collapsed and "
        f"{runs.failed.sum():,} failed."
    )
    if not len(runs):
        raise InputError("The table has no runs left. Check the options.")
    if runs.standing.all() and (caution := shrinking_stripes(runs.levels, runs.im)):
        warn(caution)


def _as_read(runs: CheckedRuns) -> pd.DataFrame:
    """With the columns that `fit` would find again: `record`, `converged`, and `collapsed` to name."""
    columns: dict[str, Any] = {}
    if runs.records < len(runs):
        columns["record"] = np.unique(runs.record, return_inverse=True)[1] + 1
        if runs.group and runs.frame[runs.group].nunique() == runs.records:
            columns["record"] = runs.frame[runs.group].to_numpy()
    columns |= {name: x for name, x in zip(runs.inputs, runs.x.T, strict=True) if name in runs.frame.columns}
    columns |= {name: runs.frame[name].to_numpy() for name in runs.categories}
    columns |= dict(zip(runs.outputs, np.where(runs.collapsed[:, None], np.nan, runs.y).T, strict=True))
    flags = {"collapsed": runs.collapsed.astype(int)} if runs.collapsed.any() else {}
    flags |= {"converged": (~runs.failed).astype(int)} if runs.failed.any() else {}
    table = pd.DataFrame(flags | columns)[list(columns | flags)]
    table.attrs["units"] = runs.units
    return table


def _command(args: argparse.Namespace, guess: Guess, runs: CheckedRuns) -> str:
    if runs.outputs:
        words = ["fit", args.path, "--inputs", *guess.inputs, "--outputs", *_shortened(guess.outputs, runs.frame)]
        words += repeated(args, ["im", "linear"])
    else:
        words = ["probit", args.path, "--im", *guess.inputs]
    if runs.collapse and not args.survived and (runs.collapsed.any() or args.collapse):
        words += ["--collapse", runs.collapse]
    if runs.limits:
        words += ["--collapse_limit", *(f"{name}={limit!r}" for name, limit in runs.limits.items())]
    if (group := args.group or runs.group) and args.layout not in ("wide", "pairs"):
        words += ["--group", group]
    return command_line(["torchseis", *words, *repeated(args, list(FLAGS))])


def _shortened(names: list[str], frame: pd.DataFrame) -> list[str]:
    """With a wildcard for four or more that differ only in a last number, if no other column matches it."""
    stems = [name.rstrip("0123456789") + "*" for name in names]
    usable = {
        stem
        for stem in set(stems)
        if stems.count(stem) > 3
        and set(names) <= set(frame.columns)
        and set(find_columns(frame, stem)) == {name for name, own in zip(names, stems, strict=True) if own == stem}
    }
    return list(dict.fromkeys(stem if stem in usable else name for name, stem in zip(names, stems, strict=True)))


def _show_counts(args: argparse.Namespace, table: Arranged, guess: Guess) -> tuple[Figure, str]:
    """For one stripe a row, or for lists of capacities."""
    frame = table.frame
    names = find_columns(table.frame, guess.inputs)
    words = ["torchseis", "probit", args.path, "--im", *names]
    if args.write:
        raise InputError(f"{args.path} does not hold runs, so there are none to write. Leave out --write.")
    if guess.failures:
        _print_columns(frame, {names[0]: "IM", guess.records: "records"} | dict.fromkeys(guess.failures, "failures"))
        print("Each row is a stripe." + " Below, N is the number of records run at each." * (guess.records is None))
        levels = numeric_columns(frame, names)[:, 0]
        curves = {name: (levels, numeric_columns(frame, [name])[:, 0]) for name in guess.failures}
        words += ["--failures", *guess.failures, "--records", guess.records or "N"]
    else:
        _print_columns(frame, dict.fromkeys(names, "capacity"))
        print("Each row is a record, with the intensity at which it reached a limit state.")
        reached = {name: np.sort(listed_capacities(frame, name).capacity) for name in names}
        curves = {name: (each, np.arange(1.0, len(each) + 1)) for name, each in reached.items()}
    figure = counts_figure(curves, names[0] if len(names) == 1 else "IM", "Records that failed")
    return figure, command_line(words + repeated(args, list(FLAGS)))
