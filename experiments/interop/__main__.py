"""Load the exported files in the real pelicun and OpenQuake, and check that the probabilities they compute are ours.

    python -m experiments.interop

Each program is installed on first use in an environment of its own, under .venv-interop/.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import torchseis
from torchseis.emulators import Emulator
from torchseis.errors import TorchseisWarning
from torchseis.export import write_nrml, write_pelicun_demands, write_pelicun_fragility

HERE, G = Path(__file__).parent, 9.80665
# OpenQuake's reader needs neither its web server nor GDAL, which has no wheel.
READER = "numpy<2.3 scipy pandas h5py psutil requests pyzmq h3 decorator toml numba~=0.61.2 alpha_shapes pyproj fiona"
INSTALLS = {"pelicun": [["pelicun==3.10.*"]], "openquake": [READER.split(), ["--no-deps", "openquake.engine==3.26.*"]]}
DRIFTS, ACCEL, IM = ["<script>", "a&b"], "=1+1", "sa"
# The table is in percent and m/s², so that every conversion is checked too.
THRESHOLDS, LEVEL, REALIZATIONS = [1.0, 2.0, np.inf], 12.0, 40_000
Check = tuple[str, Any, Any, float]


def python_of(program: str) -> Path:
    folder = HERE.parents[1] / ".venv-interop" / program
    python, stamp = folder / ("Scripts" if os.name == "nt" else "bin") / "python", folder / "installed.json"
    if not stamp.is_file() or json.loads(stamp.read_text()) != INSTALLS[program]:
        print(f"Installing {program} in {folder}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        for packages in INSTALLS[program]:
            subprocess.run(
                [python, "-m", "pip", "install", "-q", "--no-compile", "--no-warn-conflicts", *packages], check=True
            )
        stamp.write_text(json.dumps(INSTALLS[program]))
    return python


def ask(program: str, job: dict[str, Any], out: Path) -> Any:
    """Run `_in_<program>.py` in that program's environment, and return what it computed."""
    question, answer = out / f"{program}_job.json", out / f"{program}_answer.json"
    question.write_text(json.dumps(job, default=str))
    answer.unlink(missing_ok=True)
    # OpenQuake compiles its hazard kernels on import, and reading a fragility model uses none.
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([python_of(program), HERE / f"_in_{program}.py", question, answer], check=True, env=settings)
    return json.loads(answer.read_text())


def emulator() -> Emulator:
    rng, count = np.random.default_rng(0), 400
    sa, strength = G * np.exp(rng.uniform(np.log(0.05), np.log(4), count)), rng.lognormal(0, 0.2, count)
    noise = rng.multivariate_normal(np.zeros(3), [[1, 0.8, 0.4], [0.8, 1, 0.3], [0.4, 0.3, 1]], count).T
    table = pd.DataFrame({IM: sa, "strength": strength, ACCEL: 1.5 * sa**0.7 * np.exp(0.25 * noise[2])})
    table[DRIFTS] = (0.15 * sa / strength * np.exp(0.35 * noise[:2])).T
    units = {IM: "m/s2", ACCEL: "m/s2"} | dict.fromkeys(DRIFTS, "%")
    limits = dict.fromkeys(DRIFTS, 3.5)
    options: dict[str, Any] = {"collapse_limit": limits, "units": units, "im": IM, "folds": 0, "progress": False}
    return torchseis.fit(table, [IM, "strength"], [*DRIFTS, ACCEL], "cloud", **options)


def lognormal(fits: pd.DataFrame, levels: Any) -> Any:
    return ndtr(np.log(levels / fits[["median"]].to_numpy()) / fits[["dispersion"]].to_numpy())


def openquake_checks(model: Emulator, out: Path) -> Iterator[Check]:
    curves = [torchseis.fragility(model, IM, edp, THRESHOLDS, paths=0) for edp in (DRIFTS[0], DRIFTS)]
    ids, levels = ["storey<&>1", "RC/system"], curves[0].levels / G
    files = {kind: out / f"{kind}.xml" for kind in ("discrete", "continuous")}
    write_nrml(curves, files["discrete"], imt="Sa(1)", ids=ids)
    fits = write_nrml(curves, files["continuous"], continuous=True, imt="AvgSA(1)", ids=ids)
    between = np.sqrt(levels[1:] * levels[:-1])
    theirs = ask("openquake", {"files": files, "levels": [*levels, *between, levels[0] / 2, 2 * levels[-1]]}, out)
    print(f"OpenQuake {theirs['version']}")
    for name, edp, curve in zip(ids, (DRIFTS[0], DRIFTS), curves, strict=True):
        discrete, continuous = (np.array(theirs[kind]["curves"][name]) for kind in files)
        fit, on, off = fits[fits["id"] == name], slice(len(levels)), slice(len(levels), -2)
        finer = torchseis.fragility(model, IM, edp, THRESHOLDS, between * G, paths=0).probability
        yield f"{name}: discrete, at the levels", discrete[:, on], curve.probability, curve.fall.max() + 1e-9
        yield f"{name}: discrete, between them", discrete[:, off], finer, 0.01
        yield f"{name}: continuous, against the fit", continuous[:, on], lognormal(fit, levels), 1e-9
        yield (
            f"{name}: continuous, against the curve",
            continuous[:, on],
            curve.probability,
            fit["misfit"].max() + 0.005,
        )
        yield f"{name}: no state crosses", np.diff([discrete, continuous], axis=1).clip(0), 0, 1e-12
        yield f"{name}: no damage below the levels", [discrete[:, -2], continuous[:, -2]], 0, 0
    yield "names stay text", [name in theirs["discrete"]["description"] for name in DRIFTS], True, 0


def pelicun_checks(model: Emulator, out: Path) -> Iterator[Check]:
    names = {DRIFTS[0]: "PID-1-1", DRIFTS[1]: "PID-2-1", ACCEL: "PFA-1-1", IM: "SA_1.13-0-1"}
    notes = write_pelicun_demands(model, out / "demands.csv", LEVEL, names=names, realizations=REALIZATIONS)
    curve = torchseis.fragility(model, IM, DRIFTS, THRESHOLDS, paths=0)
    fits = write_pelicun_fragility(curve, out / "fragility.csv", imt="SA(1.13)", ids="frame")
    # Components that fail at once at a drift of 2%, at 1 g, and at the collapse limit.
    limit = notes["collapse_limits"]["PID"]
    job = {"demands": out / "demands.csv", "fragility": out / "fragility.csv", "sampling": notes["sampling"]}
    theirs = ask("pelicun", job | {"drift": 0.02, "accel": 1.0, "collapse": limit}, out)
    print(f"pelicun {theirs['version']}")

    def ours(edp: Any, threshold: Any) -> Any:
        return torchseis.fragility(model, IM, edp, threshold, [LEVEL], paths=0).probability[:, 0]

    noise = 4 * 0.5 / REALIZATIONS**0.5
    yield "demands: each storey's drift", theirs["storeys"], [ours(edp, 2.0)[0] for edp in DRIFTS], noise
    yield "demands: either storey's drift", theirs["any"], ours(DRIFTS, 2.0), noise
    yield "demands: floor acceleration", theirs["accel"], ours(ACCEL, G), noise
    yield "demands: collapse", theirs["collapse"], ours(ACCEL, np.inf), noise
    yield "fragility: against the fit", theirs["frame"], lognormal(fits, LEVEL / G)[:, 0], noise
    yield "fragility: against the curve", theirs["frame"], ours(DRIFTS, THRESHOLDS), noise + fits["misfit"].max()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("runs/interop"))
    out = parser.parse_args().out.resolve()
    warnings.simplefilter("ignore", TorchseisWarning)
    model, failed, passed = emulator(), 0, 0
    for checks in (pelicun_checks, openquake_checks):
        for name, theirs, ours, tolerance in checks(model, out):
            gap = np.abs(np.array(theirs, float) - np.array(ours, float)).max()
            good = bool(gap <= tolerance)
            passed, failed = passed + good, failed + (not good)
            print(f"  {'ok    ' if good else 'FAILED'} {name:<45} off by {gap:.2g}, of {tolerance:.2g} allowed")
    print(f"{passed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
