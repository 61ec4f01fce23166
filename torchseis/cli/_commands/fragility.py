"""Draw fragility curves from a checkpoint, as CSV and plots.

Inputs other than the IM are fixed, or averaged out given the IM. A collapse exceeds every threshold.

  torchseis fragility model.ckpt --im sa --edp drift --thresholds 0.01 0.02 0.04
  torchseis fragility model.ckpt --edp 'drift_*' --system --thresholds 0.02 collapse --fixed fy=420
  torchseis fragility model.ckpt --thresholds 0.02 --capacity_dispersion 0.4 --modelling_dispersion 0.3 --hclpf
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from torchseis.cli import _loss_options, _options, _output, _values

if TYPE_CHECKING:
    from torchseis.analysis import NuclearFragility


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_limit_states(parser)
    parser.add_argument(
        "--levels", nargs="+", type=float, help="levels of the IM (default: 40 over the training range)"
    )
    parser.add_argument("--second_im", help="another input, for a surface over the two")
    parser.add_argument(
        "--second_levels", nargs="+", type=float, help="levels of that input (default for a surface: 16 of each input)"
    )
    parser.add_argument(
        "--quantiles",
        nargs="+",
        type=float,
        default=[],
        help="add curves at these quantiles of the other inputs' effect, and bi-level curves",
    )
    parser.add_argument(
        "--bilevel",
        nargs="+",
        type=float,
        help="the quantile of the emulator's uncertainty in each bi-level curve (default: as --quantiles)",
    )
    parser.add_argument("--empirical", action="store_true", help="overlay the fractions of the training runs")
    parser.add_argument("--lognormal", action="store_true", help="overlay the lognormal fits")
    parser.add_argument(
        "--hclpf",
        action="store_true",
        help="add the median, βR, βU and HCLPF (high confidence of a low probability of failure) of nuclear practice",
    )
    parser.add_argument("--out", type=Path, help="the folder for the results (default: the checkpoint's)")
    _loss_options.add_dispersions(parser)
    _options.add_band(parser)
    _options.add_averaging(parser)


def run(args: argparse.Namespace) -> None:
    from torchseis.analysis import fragilities, nuclear_fragilities, warn_of
    from torchseis.cli._print import print_table
    from torchseis.emulators import load
    from torchseis.plots import family_figure, fragility_figure

    if args.second_im:
        return _surface(args)
    _options.refuse(args, ["second_levels"], "--second_im")
    model = load(args.checkpoint)
    families = _loss_options.limit_states(model, args)
    averaging = _values.averaging(model, args, [args.im], 1024)
    options = args.levels, args.quantiles, args.bilevel, args.credibility, not args.aleatory, args.paths
    results = fragilities(model, families, averaging, *options, progress=True)
    warn_of(results)
    print(results[0].description)
    fits = [row for r in results for row in zip(r.limit_states.captions, r.median, r.dispersion, r.misfit, strict=True)]
    rows = [[label, *("-" if math.isnan(value) else value for value in fit)] for label, *fit in fits]
    print_table(["limit state", f"median {results[0].im.label}", "dispersion", "largest misfit"], rows)
    if any(result.median_extrapolated.any() for result in results):
        print("A median beyond the runs or the levels is extrapolated from part of a curve.")
    tables = {"fragility.csv": [r.table() for r in results], "fragility_lognormal.csv": [r.summary() for r in results]}
    if args.hclpf:
        nuclear = nuclear_fragilities(model, results, averaging, args.paths, progress=True)
        _print_nuclear(nuclear)
        tables["hclpf.csv"] = [result.table() for result in nuclear]
    figures = {"fragility.png": fragility_figure(results, args.empirical, args.lognormal)}
    figures |= _output.numbered("fragility_quantiles", [family_figure(r) for r in results if args.quantiles])
    _output.write_results(args, tables, figures)


def _print_nuclear(results: "Sequence[NuclearFragility]") -> None:
    from torchseis.cli._print import print_table

    columns = [(r.limit_states.captions, r.median, r.beta_r, r.beta_u, r.hclpf, r.one_percent) for r in results]
    rows = [
        [label, *("-" if math.isnan(value) else value for value in values)]
        for own in columns
        for label, *values in zip(*own, strict=True)
    ]
    print_table(["limit state", f"Am, {results[0].im.label}", "βR", "βU", "HCLPF", "1% of the mean curve"], rows)


def _surface(args: argparse.Namespace) -> None:
    from torchseis.analysis import surfaces
    from torchseis.emulators import load
    from torchseis.plots import surface_figure

    _options.refuse(
        args, ["quantiles", "bilevel", "empirical", "lognormal", "hclpf", "modelling_dispersion"], "curves over one IM"
    )
    model = load(args.checkpoint)
    families = _loss_options.limit_states(model, args)
    averaging = _values.averaging(model, args, [args.im, args.second_im], 256)
    options = (args.levels, args.second_levels), args.credibility, not args.aleatory, args.paths
    results = surfaces(model, families, averaging, *options, progress=True)
    print(results[0].description)
    figures = _output.numbered("fragility_surface", [surface_figure(result) for result in results])
    _output.write_results(args, {"fragility_surface.csv": [r.table() for r in results]}, figures)
