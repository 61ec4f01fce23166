"""Run every benchmark in turn, each in a process of its own, and list what got worse, missed a target or was skipped.

The exit status is 1 if a figure got worse or a benchmark failed, 3 if all were skipped, and otherwise 0.
"""

import argparse
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from experiments.benchmarks import _real_tables
from experiments.benchmarks._building_files import records_folder, tables_folder
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import MISSED, RESULTS_VARIABLE, SKIPPED, WORSE, Checks, Result, exit_status, show
from experiments.benchmarks._simulated import CASES, simulated_folder

NAMES = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if not found.name.startswith("_")]
DATA = {case: partial(simulated_folder, case) for case in CASES} | {
    "rc_ida": partial(tables_folder, "rc_ida"),
    "steel_cloud": partial(tables_folder, "steel_cloud"),
    "steel_cloud_records": partial(records_folder, "steel_cloud"),
    "rc12_frame": lambda: (_real_tables.rc12_runs(), _real_tables.rc12_ida()),
    "eeuq_three_storey": _real_tables.eeuq_runs,
    "berkeley": _real_tables.berkeley_spectra,
    "hazard": _real_tables.italian_hazard,
}


def prepare(names: list[str]) -> int:
    """Make or read those data, and say where they are or how to get them."""
    checks = Checks()
    for name in names:
        with checks.skipping(name):
            DATA[name]()
    show(checks.results)
    return exit_status(checks.results)


def results_of(command: list[str]) -> list[Result]:
    """Empty if the benchmark failed before it had judged its figures."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "results.json")
        subprocess.run(command, env=os.environ | {RESULTS_VARIABLE: str(path)})
        return [Result(*row) for row in json.loads(path.read_text(encoding="utf-8"))] if path.exists() else []


def summarise(found: dict[str, list[Result]]) -> int:
    """Print the outcome of all the benchmarks, and return the exit status."""
    print("\n=== Summary")
    if made := [case for case in CASES if not is_frozen(case)]:
        print(f"Without the frozen data, {', '.join(made)} are simulated by torchseis, and have limits of their own.")
    for name, results in found.items():
        counts = Counter(result.verdict for result in results)
        print(f"{name}: {'; '.join(f'{count} {verdict}' for verdict, count in counts.items()) or 'FAILED'}")
    every = [
        result if result.name == name else result._replace(name=f"{name}: {result.name}")
        for name, results in found.items()
        for result in results
    ]
    show([result for result in every if result.verdict in (WORSE, MISSED, SKIPPED)])
    return exit_status(every) if all(found.values()) else 1


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--quick", action="store_true", help="small sizes, which show only that each one runs")
    parser.add_argument("--prepare", nargs="*", choices=list(DATA), help="only make or read these data, or all")
    args = parser.parse_args()
    if args.prepare is not None:
        return prepare(args.prepare or list(DATA))
    found = {}
    for name in args.only:
        print(f"\n=== {name}", flush=True)
        found[name] = results_of([sys.executable, "-m", f"{__package__}.{name}", *["--quick"] * args.quick])
    return summarise(found)


if __name__ == "__main__":
    raise SystemExit(main())
