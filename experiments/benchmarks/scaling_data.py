"""CPU time and peak memory of tables, records, motions and campaigns, at a usual size and at ten times it.

A case passes if its time grows by at most 1.5 times what its method needs, and its memory by at most 1.25 times: the
margins are for caches and for buffers that double. A time is the least of several. Memory is the most that Python,
NumPy, Numba and Arrow hold at once, beyond what they held before; `campaign_memory` measures whole processes.
"""

import argparse
import gc
import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.benchmarks._limits import Checks, at_most, run
from torchseis import motions
from torchseis.simulation import Study, read_runs, simulate
from torchseis.tables import read_table, write_table
from torchseis.tables._columns import numeric_columns

Work = Callable[[], object]
_TIME_MARGIN, _MEMORY_MARGIN = 1.5, 1.25
_POOLS: list[Any] = []  # a pool must outlive whatever was allocated from it


class Case(NamedTuple):
    """`prepare(size, folder)` gives the work to measure. `fft` is its usual number of samples, if it takes n log n."""

    name: str
    usual: int
    unit: str
    prepare: Callable[[int, Path], Work]
    fft: int = 0

    @property
    def needed(self) -> float:
        return 10 * math.log(10 * self.fft) / math.log(self.fft) if self.fft else 10.0


def _frame(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).lognormal(size=(rows, columns))
    frame = pd.DataFrame(values, columns=[f"Sa{j} (g)" for j in range(columns)])
    frame.insert(0, "record", [f"GM{i % 100}" for i in range(rows)])
    return frame


def _table(form: str, rows: int, folder: Path, columns: int = 20) -> Work:
    """Reading a table, and taking out its numbers by name as `fit` does."""
    frame, path = _frame(rows, columns), folder / f"runs.{form}"
    if form == "commas":
        frame.to_csv(path, sep=";", decimal=",", index=False)
    elif form == "spaces":
        frame.to_csv(path, sep=" ", index=False)
    else:
        write_table(frame, path)
    return lambda: numeric_columns(read_table(path), [f"sa{j}" for j in range(columns)])


def _written(rows: int, folder: Path, columns: int = 20) -> Work:
    frame = _frame(rows, columns)
    frame.attrs["units"] = dict.fromkeys(frame.columns[1:], "g")
    return partial(write_table, frame, folder / "runs.csv")


def _records(count: int, samples: int) -> list[motions.Record]:
    return [motions.Record(row, 0.005) for row in np.random.default_rng(0).standard_normal((count, samples))]


def _suite(form: str, count: int, samples: int, folder: Path) -> Work:
    for i, record in enumerate(_records(count, samples)):
        path, values = folder / f"{i}.txt", record.acceleration / 9.80665
        if form == "peer":
            header = f"ACCELERATION TIME SERIES IN UNITS OF G\nNPTS= {samples}, DT= .0050 SEC"
            np.savetxt(path, values.reshape(-1, 5), "%15.7E", header=header, comments="")
        else:
            np.savetxt(path, np.column_stack([0.005 * np.arange(samples), values]), header="Time (s) Acc (g)")
    return partial(motions.read_suite, folder)


def _simulated(name: str, count: int, values: dict[str, float], **settings: Any) -> Work:
    model = motions.MODELS[name](**settings)
    return lambda: model.simulate(values, np.random.default_rng(0).spawn(count))


def _long(name: str, duration: int, _: Path) -> Work:
    """Ten motions of that duration in s, with the other parameters of a usual one."""
    if name == "vlachos":
        drawn = motions.Vlachos().draw_parameters(_SCENARIO, np.random.default_rng(0))
        return _simulated(name, 10, {key: value[0] for key, value in drawn.items()} | {"duration": duration})
    shape = {"arias": 0.1, "d5_95": duration / 2, "t_mid": duration / 3, "zeta": 0.3}
    return _simulated(name, 10, shape | {"f_main": 5, "f_mid": 5, "f_slope": 0})


def _study(runs: int) -> Study:
    arias = {"distribution": "lognormal", "median": 0.01, "log_std": 1.0}
    return Study(
        {
            "design": {"method": "latin_hypercube", "runs": runs},
            "priors": {"arias": arias, "t_mid": 2, "d5_95": 3, "f_main": 4},
            "motions": {"model": "kanai_tajimi"},
            "structure": {"model": "zhu_building"},
            "features": ["pga", "sa_1.0"],
        }
    )


def _campaign(runs: int, folder: Path) -> Work:
    return lambda: simulate(_study(runs), tempfile.mkdtemp(dir=folder), workers=0, progress=False)


def _reopened(runs: int, folder: Path) -> Work:
    """Continuing a campaign that has nothing left to run, and then reading its store alone."""
    resume = partial(simulate, _study(runs), folder, workers=0, progress=False)
    resume()
    return lambda: (resume(), read_runs(folder))


_SCENARIO: dict[str, float] = {"magnitude": 7, "distance": 20, "vs30": 760}
_PERIODS = np.geomspace(0.01, 10, 100)
CASES = [
    Case("Read CSV, 20 columns", 2000, "rows", partial(_table, "csv")),
    Case("Read CSV with decimal commas", 2000, "rows", partial(_table, "commas")),
    Case("Read text with spaces", 2000, "rows", partial(_table, "spaces")),
    Case("Read Parquet", 2000, "rows", partial(_table, "parquet")),
    Case("Read xlsx", 200, "rows", partial(_table, "xlsx")),
    Case("Read CSV, 500 rows", 100, "columns", lambda n, folder: _table("csv", 500, folder, n)),
    Case("Read Parquet, 500 rows", 100, "columns", lambda n, folder: _table("parquet", 500, folder, n)),
    Case("Write CSV, 20 columns", 2000, "rows", _written),
    Case("Write CSV, 500 rows", 100, "columns", lambda n, folder: _written(500, folder, n)),
    Case("Read a PEER record", 5000, "samples", partial(_suite, "peer", 1)),
    Case("Read a record in two columns", 5000, "samples", partial(_suite, "columns", 1)),
    Case("Read a folder, 1,000 samples each", 20, "records", lambda n, folder: _suite("peer", n, 1000, folder)),
    Case("Spectra of 10 records", 10_000, "samples", lambda n, _: partial(_spectra, _records(10, n))),
    Case("Spectra, 5,000 samples each", 100, "records", lambda n, _: partial(_spectra, _records(n, 5000))),
    Case("109 features of 10 records", 10_000, "samples", lambda n, _: partial(_features, _records(10, n))),
    Case("109 features, 5,000 samples each", 100, "records", lambda n, _: partial(_features, _records(n, 5000))),
    Case("10 Kanai-Tajimi motions", 40, "s", partial(_long, "kanai_tajimi"), fft=4000),
    Case("10 Rezaeian motions", 40, "s", partial(_long, "rezaeian")),
    Case("10 Vlachos motions", 40, "s", partial(_long, "vlachos"), fft=4000),
    Case("10 Boore motions", 200, "samples a second", lambda n, _: _simulated("boore", 10, _SCENARIO, dt=1 / n), 10**4),
    Case("Boore motions", 20, "motions", lambda n, _: _simulated("boore", n, _SCENARIO)),
    Case("Rezaeian motions from a scenario", 20, "motions", lambda n, _: _simulated("rezaeian", n, _SCENARIO)),
    Case("Vlachos motions from a scenario", 20, "motions", lambda n, _: _simulated("vlachos", n, _SCENARIO)),
    Case("A campaign", 300, "runs", _campaign),
    Case("Reopening its run store", 300, "runs", _reopened),
]


def _spectra(records: list[motions.Record]) -> object:
    return motions.response_spectrum(records, _PERIODS)


def _features(records: list[motions.Record]) -> object:
    return motions.compute_features(records, "kim_wang")


def measure(work: Work) -> tuple[float, float]:
    """CPU time in s, and peak memory in MB."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < 5 and sum(times) < 0.25):
        gc.collect()
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    arrow = pa.default_memory_pool()
    _POOLS.append(pa.proxy_memory_pool(arrow))
    pa.set_memory_pool(_POOLS[-1])
    tracemalloc.start()
    try:
        work()
        return min(times), (tracemalloc.get_traced_memory()[1] + _POOLS[-1].max_memory()) / 1e6
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(arrow)


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a quarter of each size")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    args = checks.parse(parser)
    print("| Case | Usual size | CPU s | At ten times | Needed | Peak MB | At ten times |\n" + "|---" * 7 + "|")
    for case in (case for case in CASES if args.only.lower() in case.name.lower()):
        usual, found = case.usual // 4 if args.quick else case.usual, []
        for size in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as folder:
                found.append(measure(case.prepare(size, Path(folder))))
        (seconds, megabytes), (slower, larger) = found[0], np.divide(found[1], found[0])
        print(
            f"| {case.name} | {usual:,} {case.unit} | {seconds:.3f} | {slower:.1f}× | {case.needed:.3g}× "
            f"| {megabytes:.2f} | {larger:.1f}× |",
            flush=True,
        )
        name = f"{case.name} ({case.unit})"
        checks.add(f"{name}: time", slower, at_most(_TIME_MARGIN * case.needed))
        checks.add(f"{name}: memory", larger, at_most(_MEMORY_MARGIN * 10))


if __name__ == "__main__":
    raise SystemExit(run(main))
