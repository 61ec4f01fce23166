"""Response spectra at 98 periods, beside gmspy, on one core.

Both programs get the FEMA P695 components (the `records` and `peers` extras), take turns, and are timed in CPU seconds
after a warm-up. gmspy reads the response at the samples only, so the two are compared where a period spans ten steps.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

from experiments.benchmarks._limits import Checks, at_least, at_most, needs_peer, run
from torchseis.motions import Record, read_suite, response_spectrum

PERIODS = np.geomspace(0.01, 10, 98)


def _ours(records: list[Record]) -> np.ndarray:
    return response_spectrum(records, PERIODS)


def _gmspy(records: list[Record]) -> np.ndarray:
    from gmspy import elas_resp_spec

    return np.array([elas_resp_spec(record.dt, record.acceleration, PERIODS)[:, 0] for record in records]) / 9.80665


def _timed(program: Callable[[list[Record]], np.ndarray], records: list[Record]) -> float:
    start = time.process_time()
    program(records)
    return time.process_time() - start


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="every tenth record, and fewer rounds")
    quick = checks.parse(parser).quick
    needs_peer("gmspy")
    records = read_suite("fema_p695")[:: 10 if quick else 1]

    resolved = np.array([10 * record.dt <= PERIODS for record in records])
    difference = np.abs(_ours(records) / _gmspy(records) - 1)[resolved].max()
    rounds = np.array([[_timed(_ours, records), _timed(_gmspy, records)] for _ in range(3 if quick else 7)])
    ours, theirs = np.median(rounds, axis=0) / len(records) * 1e3
    ratios = rounds[:, 1] / rounds[:, 0]
    ratio = float(np.median(ratios))
    print(f"{len(records)} records at {PERIODS.size} periods; largest relative difference {difference:.1e}")
    print(f"torchseis {ours:.3f} ms a record, gmspy {theirs:.2f} ms")
    print(f"{ratio:.1f} times as fast (rounds {ratios.min():.1f} to {ratios.max():.1f})")
    checks.add("gmspy's time over ours", ratio, at_least(25))
    checks.add("Largest relative difference", difference, at_most(1e-3))


if __name__ == "__main__":
    raise SystemExit(run(main))
