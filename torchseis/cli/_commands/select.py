"""Choose and scale records from a folder so that they match a site's target.

At each level of the target's IM, it takes the records whose median and dispersion are nearest the target's, over all of
its features. It writes selection.csv, which `plan` and studies take, and the match as a table and a plot.

  torchseis select records --target site.csv --count 20 --max_scale 4 --out selected
  torchseis select records --pairs --target site.csv --levels 0.2 0.5 1.0
"""

import argparse
from pathlib import Path

from torchseis._platform import command_line
from torchseis.cli import _options, _records
from torchseis.errors import InputError

_TABLE = "selection.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("records", help="a folder of records, or fema_p695, fema_p695_far_field, fema_p695_near_field")
    parser.add_argument(
        "--target", type=Path, required=True, help="a target's table, or OpenQuake's conditional spectra"
    )
    parser.add_argument("--count", type=int, default=20, help="how many records at each level (default: 20)")
    parser.add_argument(
        "--levels", nargs="+", type=float, help="levels of the IM, in the target's unit (default: its own)"
    )
    parser.add_argument("--max_scale", type=float, default=5.0, help="the largest scale factor (default: 5)")
    parser.add_argument("--min_scale", type=float, default=0.0, help="the least scale factor (default: no limit)")
    parser.add_argument(
        "--features", nargs="+", metavar="NAME", help="the features to match (default: all of the target's)"
    )
    parser.add_argument("--period", type=float, help="the period in s, for a target whose names have none, such as sa")
    parser.add_argument("--seed", type=int, default=0, help="seeds the random numbers (default: 0)")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the results")
    group = parser.add_argument_group("reading the records")
    group.add_argument("--dt", type=float, help="the time step in s, for files that do not state it")
    group.add_argument("--unit", help="the unit of acceleration, for files that do not state it")
    _options.add_record_choice(group, components="horizontal")
    _records.add_pairs(group)


def run(args: argparse.Namespace) -> None:
    if (table := args.out / _TABLE).exists():
        raise InputError(f"{table} would be overwritten, and may hold results. Choose another folder with --out.")
    _records.spare_folder(args.records, args.out)

    from torchseis.cli import _output, _print
    from torchseis.hazard import read_target, select_records
    from torchseis.plots import selection_figure

    target = read_target(args.target)
    suite, records = _records.read_motions(args, args.records, args.dt, args.unit)
    print(*suite.summary(), sep="\n")
    options = {name: getattr(args, name) for name in ("max_scale", "min_scale", "features", "period", "seed")}
    selection = select_records(records, target, args.count, args.levels, **options)
    summary = selection.summary()
    _print.print_table(
        [name.replace("_", " ") if i else name for i, name in enumerate(summary.columns)],
        summary.itertuples(index=False),
    )
    tables = {_TABLE: [selection.table], "selection_match.csv": [selection.match]}
    _output.write_results(args, tables, {"selection.png": selection_figure(selection)})
    _print_next(args, table, selection.im, args.period or target.period)


def _print_next(args: argparse.Namespace, table: Path, im: str, period: float | None) -> None:
    import yaml

    unchanged: dict[str, object] = {
        "dt": None,
        "unit": None,
        "pattern": "*",
        "ignore_lines": [],
        "skip_unreadable": False,
    }
    unchanged["components"] = "horizontal"
    reading = {name: value for name, default in unchanged.items() if (value := getattr(args, name)) != default}
    motions = {"records": args.records, "selection": str(table), "scale_to": im, **reading}
    text = yaml.safe_dump(motions, default_flow_style=True, sort_keys=False, width=10_000, allow_unicode=True)
    print(f"To run them all in a study:\n  motions: {text.strip()}")
    command = ["torchseis", "plan", args.records, "--candidates", str(table), "--out", str(args.out)]
    command += ["--period", f"{period:g}"] if period and im.startswith("sa_") else []
    for name, value in reading.items():
        command.append(f"--record_{name}" if name in ("dt", "unit") else f"--{name}")
        command += value if isinstance(value, list) else [] if value is True else [str(value)]
    print(f"To choose a few to run first in your own solver:\n  {command_line(command)}")
