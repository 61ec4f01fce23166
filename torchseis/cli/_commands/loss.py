"""Compute the vulnerability function and, with a hazard curve, the expected annual loss.

Losses are fractions of the cost of replacing the building. Give a loss ratio for each damage state, or a table of loss
functions. A collapse or a demolition replaces the building, in place of its repairs.

  torchseis loss model.ckpt --edp drift --thresholds 0.005 0.01 0.03 --loss_ratios 0.02 0.1 0.5 --hazard hazard.csv
  torchseis loss model.ckpt --loss_functions storeys.csv --demolition 0.01 --yield_drift 0.006 --hazard hazard.csv
"""

import argparse
from pathlib import Path

from torchseis.cli import _loss_options, _options, _output, _values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_limit_states(parser, "none")
    _loss_options.add_losses(parser)
    _loss_options.add_dispersions(parser)
    _options.add_hazard(parser, years=False)
    parser.add_argument(
        "--losses", nargs="+", type=float, help="the exceedance curve's loss ratios (default: 81 values)"
    )
    parser.add_argument(
        "--levels", nargs="+", type=float, help="levels of the IM, without --hazard (default: 40 levels)"
    )
    parser.add_argument("--out", type=Path, help="the folder for the results (default: the checkpoint's)")
    _options.add_band(parser)
    _options.add_averaging(parser)


def run(args: argparse.Namespace) -> None:
    (_annual if args.hazard else _vulnerability)(args)


def _vulnerability(args: argparse.Namespace) -> None:
    from torchseis.analysis import LOSS_SAMPLES, vulnerability_of, warn_of_vulnerability
    from torchseis.cli._print import interval, print_table
    from torchseis.emulators import load
    from torchseis.plots import vulnerability_figure

    _options.refuse(args, ["losses", *_options.HAZARD], "--hazard")
    model = load(args.checkpoint)
    loss = _loss_options.loss_model(model, args)
    averaging = _values.averaging(model, args, [args.im], LOSS_SAMPLES)
    result = vulnerability_of(
        model, loss, averaging, args.levels, args.credibility, not args.aleatory, args.paths, True
    )
    warn_of_vulnerability(result)
    shown = range(len(result.levels))[slice(None) if args.levels else slice(4, None, 5)]
    rows = [[result.levels[i], result.mean[i], interval(result.band, i), result.cov[i]] for i in shown]
    print(result.description)
    print_table([result.im.label, "mean loss ratio", f"{100 * args.credibility:g}% interval", "CoV"], rows)
    print("For the expected annual loss, add --hazard.")
    figures = {"vulnerability.png": vulnerability_figure(result)}
    _output.write_results(args, {"vulnerability.csv": [result.table()]}, figures)


def _annual(args: argparse.Namespace) -> None:
    from torchseis.analysis import LOSS_SAMPLES, annual_loss_of
    from torchseis.cli._print import print_table
    from torchseis.emulators import load
    from torchseis.plots import loss_figure, vulnerability_figure

    _options.refuse(args, ["levels"], "no --hazard, whose own levels are used")
    model = load(args.checkpoint)
    hazard = _values.hazard(model, args)
    loss = _loss_options.loss_model(model, args)
    averaging = _values.averaging(model, args, [args.im], LOSS_SAMPLES)
    options = args.losses, args.credibility, not args.aleatory, args.paths
    result = annual_loss_of(model, loss, averaging, hazard, *options, progress=True)
    curve = result.vulnerability
    levels = result.hazard.levels
    print(f"The hazard's {hazard.im or 'IM'} is taken as {curve.im.label}, from {levels[0]:.4g} to {levels[-1]:.4g}.")
    print(*hazard.notes, curve.description)
    rows = [[name, share * result.expected, f"{share:.1%}"] for name, share in result.shares.items()]
    print_table(["source", "annual loss", "share"], rows)
    interval = ""
    if result.interval is not None:
        interval = f" The {100 * args.credibility:g}% interval is {result.interval[0]:.3g} to {result.interval[1]:.3g}."
    print(f"Expected annual loss: {result.expected:.3g}, or {100 * result.expected:.3g}% of replacement.{interval}")
    tables = {
        "annual_loss.csv": [result.table()],
        "loss_shares.csv": [result.share_table()],
        "loss_exceedance.csv": [result.exceedance_table()],
        "vulnerability.csv": [curve.table()],
    }
    figures = {"annual_loss.png": loss_figure(result), "vulnerability.png": vulnerability_figure(curve)}
    _output.write_results(args, tables, figures)
