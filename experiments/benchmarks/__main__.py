"""Run every benchmark in turn, each in a process of its own, and list those that missed a target."""

import argparse
import pkgutil
import subprocess
import sys
from pathlib import Path

NAMES = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if not found.name.startswith("_")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--quick", action="store_true", help="small sizes, which show only that each one runs")
    args, missed = parser.parse_args(), []
    for name in args.only:
        print(f"\n=== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"{__package__}.{name}", *["--quick"] * args.quick]).returncode:
            missed.append(name)
    print(f"\nMissed a target, or failed: {', '.join(missed) or 'none'}.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
