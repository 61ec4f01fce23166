"""What `torchseis inspect` shows of records and of a hazard curve."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from torchseis._platform import command_line
from torchseis.cli._print import print_table
from torchseis.errors import InputError, warn
from torchseis.motions import G, inspect_suite
from torchseis.plots import hazard_figure, records_figure
from torchseis.tables import read_hazard

_MOST_ROWS = 40


def repeated(args: argparse.Namespace, names: list[str]) -> list[str]:
    """The words that give these options again."""
    words = []
    for name in names:
        if (value := getattr(args, name)) is not None:
            words += [f"--{name}", *([] if value is True else map(str, value if isinstance(value, list) else [value]))]
    return words


def show_records(args: argparse.Namespace) -> tuple[Figure, str]:
    options: dict[str, Any] = {"components": args.components or "all", "ignore_lines": args.ignore_lines or ()}
    read = partial(inspect_suite, args.path, args.dt, args.unit, args.pattern or "*", **options)
    skipped = False
    try:
        suite = read()
    except InputError:
        if not Path(args.path).is_dir():
            raise
        suite = read(skip_unreadable=True)
        skipped = True
    for caution in suite.cautions:
        warn(caution)
    rows = []
    for reading in suite.readings[:_MOST_ROWS]:
        record, stated = reading.record, reading.stated_peak
        sizes = record.dt, record.dt * len(record.acceleration), float(np.abs(record.acceleration).max() / G)
        rows.append([record.name, reading.format, reading.unit, *sizes, "-" if stated is None else abs(stated) / G])
    print_table(["record", "format", "unit", "step (s)", "length (s)", "PGA (g)", "in its header (g)"], rows)
    if len(suite.readings) > _MOST_ROWS:
        print(f"And {len(suite.readings) - _MOST_ROWS:,} more.")
    print(*suite.summary(), sep="\n")
    for reason in list(suite.left_out.values())[:_MOST_ROWS]:
        print(f"Left out: {reason}")
    command = ["torchseis", "features", args.path, "--features", "pga", "sa_1.0", "d5_95"]
    command += repeated(args, ["dt", "unit", "pattern", "components", "ignore_lines"])
    print("To choose the first analyses of a study under these records, see `torchseis plan --help`.")
    if skipped:
        print("If those are records, correct the faults listed above first. --skip_unreadable leaves them out.")
    return records_figure(suite.records), command_line(command + ["--skip_unreadable"] * skipped)


def show_hazard(args: argparse.Namespace) -> tuple[Figure, str]:
    curve = read_hazard(args.path, site=args.site, im=args.hazard_im, unit=args.hazard_unit)
    site = f" at {curve.site}" * bool(curve.site)
    unit = curve.unit or "a unit that it does not state"
    print(f"A hazard curve of {curve.im or 'an IM that it does not name'}{site}, in {unit}.", *curve.notes)
    rows = np.unique(np.linspace(0, len(curve.levels) - 1, 12).round().astype(int))
    print_table(
        ["level", "annual rate", "return period (years)", "in 50 years"],
        [[curve.levels[i], curve.rates[i], 1 / curve.rates[i], -np.expm1(-50 * curve.rates[i])] for i in rows],
    )
    print(f"It has {len(curve.levels)} levels. Below, RUN is the folder of a fit whose IM is the same.")
    command = ["torchseis", "risk", "RUN", "--hazard", args.path, *repeated(args, ["site", "hazard_im", "hazard_unit"])]
    return hazard_figure(curve), command_line(command)
