"""Draw fragility curves from a checkpoint, as CSV and plots.

Inputs other than the IM are fixed, or averaged out given the IM. A collapse exceeds every threshold.

  torchseis fragility model.ckpt --im sa --edp drift --thresholds 0.01 0.02 0.04
  torchseis fragility model.ckpt --edp 'drift_*' --system --thresholds 0.02 collapse --fixed fy=420
"""

import argparse
from pathlib import Path

from torchseis.cli import _curves


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _curves.add_limit_states(parser)
    parser.add_argument("--levels", nargs="+", type=float, help="of the IM (default: 40 over the training range)")
    parser.add_argument("--quantiles", nargs="+", type=float, default=[], help="add quantile and bi-level curves")
    parser.add_argument("--bilevel", nargs="+", type=float, help="the emulator's quantile for each (default: the same)")
    parser.add_argument("--empirical", action="store_true", help="overlay the fractions of the training runs")
    parser.add_argument("--lognormal", action="store_true", help="overlay the lognormal fits")
    parser.add_argument("--out", type=Path, help="the folder for the results (default: the checkpoint's)")
    _curves.add_band(parser)
    _curves.add_averaging(parser)


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from torchseis.analysis._fragility import fragilities, warn_of
    from torchseis.cli._print import print_table
    from torchseis.emulators import load
    from torchseis.report._fragility_plots import family_figure, fragility_figure
    from torchseis.report._style import save_figure
    from torchseis.tables import write_table

    model, out = load(args.checkpoint), _curves.folder(args)
    families, averaging = _curves.limit_states(model, args), _curves.averaging(model, args, [args.im], 1024)
    options = args.levels, args.quantiles, args.bilevel, args.credibility, not args.aleatory, args.paths
    results = fragilities(model, families, averaging, *options, progress=True)
    warn_of(results)
    summary = pd.concat([result.summary() for result in results])
    write_table(pd.concat([result.table() for result in results]), out / "fragility.csv")
    write_table(summary, out / "fragility_lognormal.csv")
    save_figure(fragility_figure(results, args.empirical, args.lognormal), out / "fragility.png")
    written = ["fragility.csv", "fragility_lognormal.csv", "fragility.png"]
    for index, result in enumerate(results if args.quantiles else [], 1):
        written.append("fragility_quantiles.png" if len(results) == 1 else f"fragility_quantiles_{index}.png")
        save_figure(family_figure(result), out / written[-1])
    print(results[0].description)
    rows = summary[["limit_state", "median", "dispersion", "misfit"]].astype(object).fillna("-")
    print_table(["limit state", f"median {results[0].im.label}", "dispersion", "largest misfit"], rows.to_numpy())
    print(f"Wrote {', '.join(written)} in {out}")
