"""Turn a folder of records into a table of intensity measures, one row per record.

Features, with periods in s:
  pga pgv pgd cav arias arias_mean arias_median t_mean t_median
  t_45 d5_75 d5_95       times and durations, at any percentages of the Arias intensity
  sa_1.0 sa_1.0_2pct     pseudo-acceleration, at 5% or another damping
  sa_avg_1.0             its geometric mean from 0.2 T to 3 T (sa_avg_0.5_2: from 0.5 s to 2 s)
  sa_ratio_1.0 i_np_1.0  Sa(T) over that mean; Sa(T) Np^0.4
  kim_wang               the 109 features of Kim & Wang (2024)

Example:
  torchseis features records --features pga sa_1.0 d5_95 --out features.csv
"""

import argparse
import warnings
from pathlib import Path

from torchseis.cli import _options
from torchseis.errors import InputError, TorchseisWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("records", help="a folder, one file, or fema_p695, fema_p695_far_field, fema_p695_near_field")
    parser.add_argument("--features", nargs="+", default=["kim_wang"], metavar="NAME", help="default: kim_wang")
    parser.add_argument("--dt", type=float, help="the time step in s, for files that do not state it")
    parser.add_argument("--unit", help="for files that do not state it: g, m/s2, cm/s2, gal, mm/s2, in/s2 or ft/s2")
    _options.add_record_choice(parser)
    parser.add_argument("--out", type=Path, default="features.csv", help="CSV, TSV, xlsx or Parquet (%(default)s)")


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from torchseis.motions import compute_features, feature_units, inspect_suite
    from torchseis.tables import write_table

    units = feature_units(args.features)
    options = {name: getattr(args, name) for name in ("components", "ignore_lines", "skip_unreadable")}
    suite = inspect_suite(args.records, args.dt, args.unit, args.pattern, **options)
    for caution in suite.cautions:
        warnings.warn(caution, TorchseisWarning, stacklevel=1)
    records, files = suite.records, {reading.file for reading in suite.readings if reading.file}
    if args.out.exists() and any(args.out.samefile(file) for file in files):
        raise InputError(f"--out {args.out} is one of the records. Choose another name.")
    table = pd.DataFrame({"record": [record.name for record in records], **compute_features(records, args.features)})
    table.attrs["units"] = units
    write_table(table, args.out)
    print(*suite.summary(), sep="\n")
    print(f"Wrote {len(units)} feature(s) of {len(records)} record(s) to {args.out}")
