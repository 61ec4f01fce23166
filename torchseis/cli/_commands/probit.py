"""Fit classical lognormal fragility curves to failures and survivals, with no emulator.

The table has a row for each run, or a row of counts for each stripe. A run fails if it is flagged, or if its demand
(EDP) passes a threshold. With several intensity measures (IMs), the curves are drawn against the first, and the others
are held at their geometric means. A column of labels among them gives a curve for each label.

  torchseis probit runs.csv --im sa --collapse collapsed
  torchseis probit runs.csv --im sa duration --edp drift --thresholds 0.01 0.02
  torchseis probit runs.csv --im sa soil --collapse collapsed
  torchseis probit stripes.csv --im sa --failures collapses --records 44
  torchseis probit collapse_intensities.csv --im sa --layout capacities
"""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchseis.cli import _options, _output
from torchseis.cli._table_options import add_table_options, table_options
from torchseis.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from torchseis.analysis import ProbitFit
    from torchseis.data import CheckedRuns

_CURVES = "probit.csv"
_FITS = "probit_fits.csv"
_PLOT = "probit.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, help="the runs, or the stripes")
    parser.add_argument("--im", nargs="+", required=True, help="the intensity measures, and any categories")
    runs = parser.add_argument_group("a row for each run")
    runs.add_argument("--collapse", help="a 0/1 column that flags collapse, or any other failure")
    runs.add_argument("--edp", nargs="+", help="EDP columns; * and ? are wildcards")
    runs.add_argument("--thresholds", nargs="+", type=float, help="a curve for each; a flagged run exceeds them all")
    runs.add_argument("--group", help="the column that names each run's record, or none (default: detected)")
    stripes = parser.add_argument_group("a row for each stripe")
    stripes.add_argument("--failures", nargs="+", help="columns that count failures; * and ? are wildcards")
    stripes.add_argument("--records", help="the column with the number of records run, or that number")
    parser.add_argument(
        "--levels", nargs="+", type=float, help="levels of the first IM (default: 100 over the table's range)"
    )
    parser.add_argument(
        "--confidence", type=float, default=0.9, help="the band's probability (default: 0.9, for a 90%% band)"
    )
    parser.add_argument("--out", type=Path, default=".", help="the folder for the results (default: this one)")
    add_table_options(parser)


def run(args: argparse.Namespace) -> None:
    if not all(0 < level < math.inf for level in args.levels or ()):
        raise InputError(f"--levels has {args.levels}. Give finite values above zero.")
    _output.spare_inputs(vars(args), [args.out / _CURVES, args.out / _FITS])
    frame, states = _limit_states(args)
    fits, faults = [], []
    for fit in states:
        try:
            fits.append(fit())
        except InputError as error:  # One limit state that cannot be fitted does not cost the user the others.
            faults.append(str(error))
    if fits:
        _report(fits, frame.attrs.get("units", {}), args)
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))


def _limit_states(args: argparse.Namespace) -> tuple["DataFrame", Sequence[Callable[[], "ProbitFit"]]]:
    """The table, and what fits each curve."""
    from torchseis.analysis import fit_capacities, fit_runs, fit_stripes, probit_runs, stripes_table
    from torchseis.data import arranged, by_label
    from torchseis.tables import find_columns

    if args.failures:
        _options.refuse(args, ["collapse", "edp", "thresholds", "group"], "a row for each run, not with --failures")
        if args.records is None:
            raise InputError("--failures needs --records: the number run at each stripe, or the column that holds it.")
        records = int(args.records) if args.records.isdecimal() else args.records
        frame = stripes_table(args.table, args.im, table_options(args))
        return frame, [
            partial(fit_stripes, frame, args.im, name, records) for name in find_columns(frame, args.failures)
        ]
    _options.refuse(args, ["records"], "--failures")
    table = arranged(args.table, args.im, args.edp, **table_options(args))
    if table.options["layout"] == "capacities":
        _options.refuse(
            args, ["collapse", "edp", "thresholds", "group", "survived", "failed", "categorical"], "a row for each run"
        )
        return table.frame, [partial(fit_capacities, table.frame, name) for name in find_columns(table.frame, args.im)]
    if bool(args.edp) != bool(args.thresholds) or not (args.edp or args.collapse or args.survived):
        raise InputError(
            "Say what a failure is: --collapse, --edp with --thresholds, or --failures with --records. If --im lists "
            "each record's collapse intensity, give --layout capacities."
        )

    parts = by_label(table)

    @cache
    def runs(label: str, *edps: str) -> "CheckedRuns":
        return probit_runs(parts[label], list(edps), args.collapse, args.group)

    def fit(label: str, threshold: float | None, *edps: str) -> "ProbitFit":
        return fit_runs(runs(label, *edps), threshold, label)

    edps = find_columns(table.frame, table.outputs)
    states: list[tuple[Any, ...]] = [(limit, edp) for edp in edps for limit in dict.fromkeys(args.thresholds)]
    return table.frame, [partial(fit, label, *state) for state in states or [(None,)] for label in parts]


def _report(fits: list["ProbitFit"], units: dict[str, str], args: argparse.Namespace) -> None:
    import numpy as np
    import pandas as pd

    from torchseis.cli._print import print_table
    from torchseis.plots import probit_figure

    seen = np.concatenate([fit.im_values[:, 0] for fit in fits])
    summary = pd.concat([fit.summary() for fit in fits])
    levels = np.unique(args.levels) if args.levels else np.geomspace(seen.min(), seen.max(), 100)
    curves = [fit.curve(levels, args.confidence) for fit in fits]
    shown = ["limit_state", "im", "median", "median_se", "dispersion", "dispersion_se", "failures", "runs"]
    print_table([name.replace("_se", " s.e.").replace("_", " ") for name in shown], summary[shown].to_numpy().tolist())
    im, *others = fits[0].ims
    if others:
        held = [f"{name} = {value:.4g}" for name, value in zip(fits[0].ims, fits[0].centre, strict=True)]
        print(f"Along each IM, the others are held at their geometric means: {', '.join(held)}.")
    if curves[0]["extrapolated"].any():
        print(f"Some levels lie beyond the range of {im} in the table. They are flagged as extrapolated.")
    figure = probit_figure(fits, levels, args.confidence, units)
    _output.write_results(args, {_CURVES: curves, _FITS: [summary]}, {_PLOT: figure})
