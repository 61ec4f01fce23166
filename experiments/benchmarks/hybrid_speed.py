"""The hybrid emulator's oscillators beside OpenSeesPy, and the cost of a fit.

    python -m experiments.benchmarks.hybrid_speed [--quick]

The oscillators are drawn from the emulator's prior, without the rules that OpenSees's Hysteretic material lacks or
has in another form: deterioration, unloading stiffness and pinching. They run as the emulator runs them, on the
strong part of each record, at the default `refinement` of 1 and at a finer one.
OpenSees runs the whole record by Newmark's method, at the record's step for its time and at a sixteenth of it for the
reference. Times are processor seconds.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks._cases import peak_gb, timed
from experiments.benchmarks._limits import Checks, at_least, at_most, run
from torchseis.emulators.hybrid._motion import Motion
from torchseis.emulators.hybrid._oscillators import Oscillators
from torchseis.emulators.hybrid._prior import Prior, sobol_normals
from torchseis.emulators.hybrid._stepping import RESIDUAL
from torchseis.motions import Record, read_suite
from torchseis.structures._opensees import opensees

# For (storeys, refinement): the median and the greatest gap in peak drift, the share of runs within 1%, and
# OpenSeesPy's time over ours.
AGREEMENT = {
    (1, 1): (at_most(0.004), at_most(0.02, target=0.01), at_least(0.85), at_least(3000)),
    (1, 8): (at_most(0.0004), at_most(0.01), at_least(1), at_least(700)),
    (3, 1): (at_most(0.01), at_most(0.075, target=0.01), at_least(0.6), at_least(2300)),
    (3, 4): (at_most(0.002), at_most(0.012, target=0.01), at_least(0.93), at_least(650)),
}
# The most that each cost may be, with the suite's 100 records and with ten times as many.
COSTS = {
    "seconds with imports": (30, 110),
    "seconds for the curves": (6, 60),
    "seconds to refit": (4, 8),
    "GB": (0.9, 1.35),
}


def shared_rules(storeys: int, count: int) -> Oscillators:
    bank = Prior(storeys, 1.0, 0.3, 0.2, 0.5, True).oscillators(sobol_normals(count, 0))
    return replace(bank, **dict.fromkeys(("deterioration", "unloading", "pinching", "coupling"), np.zeros(count)))


def opensees_drifts(bank: Oscillators, index: int, record: Record, substeps: int) -> np.ndarray:
    """(storeys,): the peak drifts of one oscillator in m."""
    shape = len(bank), bank.storeys
    values = {name: np.broadcast_to(value, shape)[index] for name, value in bank.storey_properties().items()}
    with opensees() as ops, tempfile.TemporaryDirectory() as folder:
        ops.model("basic", "-ndm", 1, "-ndf", 1)
        ops.node(0, 0.0)
        ops.fix(0, 1)
        for floor in range(1, bank.storeys + 1):
            storey = {name: float(value[floor - 1]) for name, value in values.items()}
            k, uy, cap = storey["stiffness"], storey["yield"], storey["cap"]
            top = uy + storey["hardening"] * (cap - uy)
            end = cap + (top - RESIDUAL * uy) / max(storey["softening"], 1e-6)
            backbone = [k * uy, uy, k * top, cap, k * RESIDUAL * uy, end]
            tags = [3 * floor, 3 * floor + 1, 3 * floor + 2]
            ops.uniaxialMaterial(
                "Hysteretic", tags[0], *backbone, *(-value for value in backbone), 1.0, 1.0, 0.0, 0.0, 0.0
            )
            plastic = storey["plastic_stiffness"] + 1e-9  # OpenSees divides by it.
            ops.uniaxialMaterial("ElasticPP", tags[1], plastic, storey["plastic_strength"] / plastic + 1e-12)
            ops.uniaxialMaterial("Elastic", tags[2], storey["linear_stiffness"], storey["dashpot"])
            ops.node(floor, 0.0, "-mass", 1.0)
            ops.element("zeroLength", floor, floor - 1, floor, "-mat", *tags, "-dir", 1, 1, 1)
        ops.rayleigh(float(values["mass_damping"][0]), 0.0, 0.0, 0.0)
        ops.timeSeries("Path", 1, "-dt", record.dt, "-values", *record.acceleration.tolist())
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        path = str(Path(folder, "drift"))
        ops.recorder(
            "EnvelopeElement", "-file", path, "-precision", 10, "-ele", *range(1, bank.storeys + 1), "deformation"
        )
        ops.constraints("Plain")
        ops.numberer("Plain")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-8, 50)
        ops.algorithm("Newton")
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        failed = ops.analyze((len(record.acceleration) - 1) * substeps, record.dt / substeps)
        ops.wipe()  # writes the envelope
        return np.full(bank.storeys, np.inf) if failed else np.loadtxt(path, ndmin=2)[-1, ::3]


def beside_opensees(checks: Checks, storeys: int, count: int) -> None:
    """Runs that pass the cap by half are left out: so near collapse, any change of step changes the peak."""
    records = [record.scaled(1.5) for record in read_suite("fema_p695_far_field")[:count]]
    motions, bank = [Motion.of(record) for record in records], shared_rules(storeys, 256)
    reference = np.array([opensees_drifts(bank, i, record, 16).max() for i, record in enumerate(records)])
    theirs = timed(lambda: [opensees_drifts(bank, i, record, 1) for i, record in enumerate(records)])[2] / count
    standing = reference < 1.5 * bank.storey_properties()["cap"][:count, 0]
    print(f"{storeys} storeys, {standing.sum()} of {count} runs. OpenSeesPy takes {1e3 * theirs:.0f} ms an analysis.")
    for refinement in (fine for each, fine in AGREEMENT if each == storeys):
        respond = partial(replace(bank, refinement=refinement).respond, motions, [np.ones(1)] * count)
        ours = np.array([peaks[0, i, :storeys].max() for i, peaks in enumerate(respond())])
        seconds, errors = timed(respond)[2] / (count * len(bank)), np.abs(ours / reference - 1)[standing]
        print(
            f"  refinement {refinement}: {1e6 * seconds:.1f} µs, {theirs / seconds:,.0f} times as fast; off by "
            f"{np.median(errors):.2%} (median), {errors.max():.2%} (most); within 1% in {np.mean(errors < 0.01):.0%}"
        )
        figures = {"median gap": np.median(errors), "greatest gap": errors.max()}
        figures |= {"share within 1%": np.mean(errors < 0.01), "OpenSeesPy's time over ours": theirs / seconds}
        for (name, value), limit in zip(figures.items(), AGREEMENT[storeys, refinement], strict=True):
            checks.add(f"{storeys} storeys, refinement {refinement}: {name}", value, limit)


def fit_with_curves(copies: int) -> None:
    """In a process of its own: read a folder, fit 30 runs, draw the curves at the 8 levels, and refit with 5 more."""
    import torchseis
    from experiments.benchmarks._buildings import buildings

    warnings.simplefilter("ignore")
    building = buildings("rc_ida", "score")[0]
    if copies > 1:  # Each copy differs a little, so that it counts as another record.
        suite = read_suite(building.records)
        suite = [Record(r.acceleration * (1 + i / 1e3), r.dt, f"{i}_{r.name}") for i in range(copies) for r in suite]
        tables = [building.table.assign(record=f"{i}_" + building.table["record"]) for i in range(copies)]
        building = replace(building, records=suite, table=pd.concat(tables, ignore_index=True))  # type: ignore[arg-type]
    rows = np.random.default_rng(0).permutation(len(building.table))
    model = building.fit(rows[:30])
    levels = np.unique(building.table["sa"])
    curves = timed(lambda: torchseis.fragility(model, thresholds=building.thresholds, levels=levels))[2]
    total, memory = time.process_time(), peak_gb()
    print(total, curves, timed(lambda: building.fit(rows[:35]))[2], memory)


def costs(checks: Checks, most_copies: int) -> None:
    from experiments.benchmarks._buildings import buildings

    buildings("rc_ida", "score")  # Here, and not in the child process, missing data count as a skip.
    peak_gb()
    found = []
    for i, copies in enumerate((1, most_copies)):
        command = [sys.executable, "-m", str(__spec__.name), "--copies", str(copies)]
        found.append([float(word) for word in subprocess.check_output(command, text=True).splitlines()[-1].split()])
        for (name, most), value in zip(COSTS.items(), found[i], strict=True):
            checks.add(f"{100 * copies:,} records: {name}", value, at_most(most[i]))
    checks.add("The curves' time, over that with 100 records", found[1][1] / found[0][1], at_most(12))


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="3 runs of OpenSees, and twice the records")
    parser.add_argument("--copies", type=int, help=argparse.SUPPRESS)
    args = checks.parse(parser)
    if args.copies:
        fit_with_curves(args.copies)
        return
    for storeys in (1, 3):
        beside_opensees(checks, storeys, 3 if args.quick else 44)
    with checks.skipping("the cost of a fit"):
        costs(checks, 2 if args.quick else 10)


if __name__ == "__main__":
    raise SystemExit(run(main))
