"""Compute a site's target from a disaggregation, or convert and draw one that you have.

The target says what the site's motions look like at each level of the IM. Give it to other commands with --target.

  torchseis target disaggregation.csv --im sa_1.0 --vs30 400 --features sa_ratio_1.0 d5_75 --out site.csv
  torchseis target conditional-spectrum-0.csv --features sa_ratio_1.0 --out site.csv
"""

import argparse
from pathlib import Path

from torchseis._files import all_or_none
from torchseis.cli import _options, _output
from torchseis.errors import InputError, warn

_COMPUTING = ("vs30", "model", "mechanism", "region")
_SHOWN_FEATURES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, help="a disaggregation, a target, or OpenQuake's conditional spectra")
    parser.add_argument(
        "--features", nargs="+", help="such as sa_2.0, sa_avg_1.0, sa_ratio_1.0, d5_75, d5_95 (default: spectrum)"
    )
    parser.add_argument("--out", type=Path, default=Path("target.csv"), help="the table (default: target.csv)")
    group = parser.add_argument_group("for a disaggregation: a row for each scenario, with the IM, magnitude, distance")
    group.add_argument("--im", help="sa_1.0, sa_avg_1.0 or pga; add _single for single components, not RotD50")
    group.add_argument("--vs30", type=float, help="the shear-wave velocity of the top 30 m, in m/s")
    group.add_argument("--model", nargs="+", help="BSSA14 (the default), ASK14, CB14, CY14, I14, ASB14 or BCHydro")
    group.add_argument("--mechanism", help="SS (strike-slip, the default), NS (normal) or RS (reverse)")
    group.add_argument("--region", help="a region that the ground-motion model knows, such as california or japan")
    group.add_argument("--hazard", type=Path, help="a hazard curve, for a table with return periods and no levels")
    group.add_argument("--site", help="which curve, if that file has several: an id, lon,lat or a number from 1")
    group.add_argument(
        "--hazard_unit",
        help="the unit of the hazard curve's levels, if the file does not state it: g, m/s2, cm/s2, ...",
    )


def run(args: argparse.Namespace) -> None:
    out = args.out / "target.csv" if args.out.is_dir() else args.out
    plot = out.with_suffix(".png")
    if out == plot:
        raise InputError(f"--out is {out}, but it names the table, and the plot goes beside it. End it in .csv.")
    _output.spare_inputs(vars(args), [out, plot])
    if not args.hazard:
        _options.refuse(args, ["site", "hazard_unit"], "--hazard")

    import numpy as np

    from torchseis.cli._print import print_table
    from torchseis.hazard import compute_target, is_target, read_curve, read_target
    from torchseis.plots import save_figure, target_figure
    from torchseis.tables import read_table, write_table

    table = read_table(args.table)
    if is_target(table):
        _options.refuse(args, ["im", "hazard", *_COMPUTING], "a disaggregation")
        target = read_target(table)
        target = target.for_features(args.features) if args.features else target
        for assumption in target.assumptions:
            warn(assumption)
    elif args.im is None:
        raise InputError(f"{args.table} is not a target, so it is read as a disaggregation. Name its IM: --im sa_1.0.")
    else:
        options = {name: value for name in _COMPUTING if (value := getattr(args, name)) is not None}
        hazard = args.hazard and read_curve(args.hazard, args.site, None, args.hazard_unit, wanted=args.im)
        target = compute_target(table, args.im, args.features or "spectrum", hazard=hazard, **options)
    with all_or_none():
        write_table(target.table(), out)
        save_figure(target_figure(target), plot)
    shown = target.featured(_SHOWN_FEATURES)
    rows = [
        [level, *(f"{np.exp(distribution.mean[index]):.3g} ({distribution.std[index]:.2f})" for index in shown)]
        for level, distribution in zip(target.levels, target.distributions, strict=True)
    ]
    some = f", for {len(shown)} of {len(target.features)} features" * (len(shown) < len(target.features))
    print(*target.notes, f"Medians, with the standard deviations of the logarithms{some}:", sep="\n")
    print_table([target.im, *(target.features[index] for index in shown)], rows)
    print(f"Wrote {out} and {plot.name}")
