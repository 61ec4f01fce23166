"""CPU time and peak memory of fitting and using emulators, at a usual size and at ten times it.

A case passes if each grows by at most twice what its method needs: the margin is for caches, and for searches that
take more steps on more data. At these sizes an exact process grows far less than it does in theory, so its limits are
lower. A fit includes its validation. Memory is the rise of the process's resident peak, and counts as at least 2 MB,
since less is lost in the allocator's own. It needs Linux.
"""

import argparse
import ctypes
import gc
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import torchseis
from experiments.benchmarks._limits import Checks, UnavailableError, at_most, run
from torchseis.analysis import exceedance_curve
from torchseis.emulators import DRSM, Auto, Emulator
from torchseis.errors import TorchseisWarning
from torchseis.export import write_pelicun_demands

Work = Callable[[], object]
_MARGIN, _LEAST_MB = 2.0, 2.0
_MOST_TIME, _MOST_MEMORY = 300, 100  # times that of the usual size, whatever the method needs
_PRIORS = {f"x{i}": {"distribution": "lognormal", "median": 1, "log_std": 0.3 if i else 0.6} for i in range(4)}


class Case(NamedTuple):
    """`prepare(size, folder)` gives the work. The method needs `time` and `memory` times as much at ten times."""

    name: str
    usual: int
    unit: str
    prepare: Callable[[int, Path], Work]
    time: int = 10
    memory: int = 10


def _table(runs: int, inputs: int = 4, edps: int = 1, repeats: int = 1, seed: int = 0) -> pd.DataFrame:
    """Correlated drifts, whose median bends and whose scatter grows with the IM, x0."""
    rng = np.random.default_rng(seed)
    x = rng.normal(0, [0.6, *[0.3] * (inputs - 1)], (runs // repeats, inputs)).repeat(repeats, 0)
    im, slopes = x[:, :1], np.random.default_rng(1).normal(0, inputs**-0.5, (inputs - 1, edps))
    noise = 0.7 * rng.standard_normal((len(x), 1)) + 0.7 * rng.standard_normal((len(x), edps))
    y = np.log(0.01) + im + 0.15 * im**2 + x[:, 1:] @ slopes + 0.25 * np.exp(0.3 * im) * noise
    names = [f"x{i}" for i in range(inputs)] + [f"drift_ratio_{i + 1}" for i in range(edps)]
    return pd.DataFrame(np.exp(np.hstack([x, y])), columns=names)


def _fit(model: str | Emulator, table: pd.DataFrame, **roles: object) -> Callable[[], Emulator]:
    return partial(torchseis.fit, table, ["x*"], ["drift*"], model, im="x0", progress=False, **roles)  # type: ignore[arg-type]


def _runs(model: str | Emulator, runs: int, _: Path, repeats: int = 1) -> Work:
    return _fit(model, _table(runs, repeats=repeats))


def _grouped(runs: int, _: Path) -> Work:
    """Fifty points, run again and again under the records of four earthquakes."""
    return _fit("auto", _table(runs, repeats=runs // 50).assign(event=np.arange(runs) % 4), group="event")


@cache
def _trained(model: str = "auto", runs: int = 300) -> Emulator:
    """Two EDPs and collapse."""
    return _fit(model, _table(runs, edps=2), collapse_limit=0.05, priors=_PRIORS, folds=0)()


def _predicted(name: str, points: int, _: Path) -> Work:
    model, table = _trained(name), _table(points, seed=2)

    def work() -> object:
        demand = model.predict(table)
        return demand.quantile([0.16, 0.84]), demand.exceedance(0.02), demand.sample((1,), seed=0)

    return work


def _stored(name: str, runs: int, folder: Path) -> Work:
    """The first prediction is part of it, since that factorises the covariance."""
    model, point = _trained(name, runs), _table(1)

    def work() -> object:
        model.save(folder / "model.ckpt")
        return torchseis.load(folder).predict(point).median

    return work


def _fragility(levels: int, samples: int) -> Work:
    im = np.geomspace(0.3, 3, levels)
    return partial(torchseis.fragility, _trained(), "x0", "drift_ratio_1", [0.01, 0.02], im, samples=samples)


def _exceedance(samples: int, _: Path) -> Work:
    return partial(exceedance_curve, _trained(), "drift_ratio_1", samples=samples)


def _suggested(candidates: int, runs: int) -> Work:
    return partial(torchseis.suggest, _trained(), _table(candidates, seed=3), runs, "drift_ratio_1", 0.02)


def _exported(samples: int, folder: Path) -> Work:
    return partial(write_pelicun_demands, _trained(), folder / "demands.csv", 1.0, realizations=samples)


_EXACT = {"time": 1000, "memory": 100}
CASES = [
    Case("Fit `auto`, exact", 200, "runs", partial(_runs, "auto"), **_EXACT),
    Case("Fit `auto`, variational", 1000, "runs", partial(_runs, Auto(exact_points=100))),
    Case("Fit `auto`, 50 points in 4 groups", 2000, "runs", _grouped),
    # Each pair of EDPs has a correlation, at each held-out run.
    Case("Fit `auto`, 200 runs", 3, "EDPs", lambda n, _: _fit("auto", _table(200, edps=n)), 100, 100),
    Case("Fit `auto`, 300 runs", 10, "inputs", lambda n, _: _fit("auto", _table(300, inputs=n))),
    Case("Fit `cloud`", 3000, "runs", partial(_runs, "cloud")),
    *(Case(f"Fit `{name}`", 120, "runs", partial(_runs, name), **_EXACT) for name in ("gp", "gp_ramp", "er_se")),
    Case("Fit `pr_se`, 4 runs a point", 320, "runs", partial(_runs, "pr_se", repeats=4), **_EXACT),
    Case("Fit `bea`", 100, "runs", partial(_runs, "bea"), **_EXACT),
    Case("Fit `svgp`", 1000, "runs", partial(_runs, "svgp")),
    Case("Fit `spce`", 300, "runs", partial(_runs, "spce")),
    # Left to choose, it takes more components from more runs, and the two fits are then of different models.
    Case("Fit `drsm`, 2 components", 300, "runs", partial(_runs, DRSM(components=2))),
    Case("Fit `kcde`", 300, "runs", partial(_runs, "kcde"), time=100),
    Case("Predict, `auto`", 10_000, "points", partial(_predicted, "auto")),
    Case("Predict, `cloud`", 10_000, "points", partial(_predicted, "cloud")),
    *(
        Case(f"Predict, `{name}`", 1000, "points", partial(_predicted, name))
        for name in ("gp", "bea", "svgp", "spce", "drsm", "kcde")
    ),
    Case("Save and load `auto`, exact", 100, "runs", partial(_stored, "auto"), **_EXACT),
    Case("Save and load `cloud`", 3000, "runs", partial(_stored, "cloud")),
    Case("Fragility, 128 samples", 15, "levels", lambda n, _: _fragility(n, 128)),
    Case("Fragility, 5 levels", 1024, "samples", lambda n, _: _fragility(5, n)),
    Case("Exceedance curve", 8192, "samples", _exceedance),
    Case("Suggest 20 runs", 4000, "candidates", lambda n, _: _suggested(n, 20)),
    Case("Suggest from 4,000 candidates", 20, "runs", lambda n, _: _suggested(4000, n)),
    Case("Export for pelicun", 10_000, "samples", _exported),
]


def _resident(field: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def measure(work: Work) -> tuple[float, float]:
    """CPU time in s, and the rise of the resident peak in MB."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Or the work would reuse memory that earlier work has freed.
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, start = _resident("VmRSS"), time.process_time()
    work()
    return time.process_time() - start, max(_LEAST_MB, _resident("VmHWM") - before)


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a quarter of each size")
    parser.add_argument("--only", nargs="+", default=[""], help="the cases whose names hold any of these texts")
    args = checks.parse(parser)
    if sys.platform != "linux":
        raise UnavailableError("This measures memory in a way that needs Linux.")
    warnings.simplefilter("ignore", TorchseisWarning)
    gc.freeze()
    print("| Case | Usual size | CPU s | At ten times | Needed | Peak MB | At ten times | Needed |")
    print("|---" * 8 + "|")
    for case in (case for case in CASES if any(text.lower() in case.name.lower() for text in args.only)):
        usual = max(1, case.usual // 4) if args.quick else case.usual
        with tempfile.TemporaryDirectory() as folder:
            work = case.prepare(usual, Path(folder))
            work()  # Imports and caches would flatter the ratios.
            (seconds, megabytes), large = measure(work), measure(case.prepare(10 * usual, Path(folder)))
        slower, larger = large[0] / seconds, large[1] / megabytes
        print(
            f"| {case.name} | {usual:,} {case.unit} | {seconds:.2f} | {slower:.1f}× | {case.time}× "
            f"| {megabytes:.0f} | {larger:.1f}× | {case.memory}× |",
            flush=True,
        )
        name = f"{case.name} ({case.unit})"
        checks.add(f"{name}: time", slower, at_most(min(_MARGIN * case.time, _MOST_TIME)))
        checks.add(f"{name}: memory", larger, at_most(min(_MARGIN * case.memory, _MOST_MEMORY)))


if __name__ == "__main__":
    raise SystemExit(run(main))
