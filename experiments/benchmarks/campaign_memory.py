"""Peak memory of a campaign on the built-in building, at two sizes ten times apart.

The larger campaign passes if it needs no more than the smaller one, give or take its table and 5%. Each size runs in a
fresh process. The motions are short, to save time: their length changes a batch's memory, but not its growth.
It needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from experiments.benchmarks._limits import Checks, UnavailableError, at_most, run

_STUDY = {
    "priors": {
        "arias": {"distribution": "lognormal", "median": 0.01, "log_std": 1.0},
        "t_mid": {"distribution": "uniform", "low": 1.5, "high": 3},
        "d5_95": {"distribution": "uniform", "low": 2, "high": 4},
        "f_main": {"distribution": "lognormal", "median": 4, "log_std": 0.5},
    },
    "motions": {"model": "kanai_tajimi"},
    "structure": {"model": "zhu_building"},
    "features": ["pga"],
    "outputs": ["max_drift", "max_accel"],
}


def _peak(pid: int) -> float:
    """A process's peak resident memory in MB. `ru_maxrss` would give a child at least its parent's."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(runs: int) -> dict[str, float]:
    """Run one campaign here, with one worker. Memory is in MB and time in s."""
    from torchseis.simulation import Campaign

    with tempfile.TemporaryDirectory() as folder:
        study = _STUDY | {"design": {"method": "latin_hypercube", "runs": runs}}
        with Campaign(study, folder, workers=1, progress=False) as campaign:
            table = campaign.run()
            (worker,) = psutil.Process().children()
            peaks = {"driver": _peak(os.getpid()), "worker": _peak(worker.pid)}
        store = (Path(folder) / "runs.sqlite").stat().st_size
    return peaks | {
        "runs": len(table),
        "table": table.memory_usage(deep=True).sum() / 1e6,
        "store": store / 1e6,
        "cpu": sum(os.times()[:4]),
    }


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="1,000 and 10,000 runs, not 10,000 and 100,000")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    args = checks.parse(parser)
    if sys.platform != "linux":
        raise UnavailableError("This measures memory in a way that needs Linux.")
    if args.measure:
        print(json.dumps(measure(args.measure)))
        return
    print(f"{'runs':>8} {'driver MB':>10} {'worker MB':>10} {'table MB':>9} {'store MB':>9} {'CPU s':>7}")
    rows = []
    for runs in (1_000, 10_000) if args.quick else (10_000, 100_000):
        command = [sys.executable, "-m", "experiments.benchmarks.campaign_memory", "--measure", str(runs)]
        rows.append(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))
        print("{runs:8d} {driver:10.1f} {worker:10.1f} {table:9.1f} {store:9.1f} {cpu:7.1f}".format(**rows[-1]))
    small, large = (row["driver"] + row["worker"] - row["table"] for row in rows)
    checks.add("Memory without the table, over that of the smaller campaign", large / small, at_most(1.05))


if __name__ == "__main__":
    raise SystemExit(run(main))
