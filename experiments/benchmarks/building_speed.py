"""The compiled shear building against the same model in OpenSeesPy: agreement, and analyses per core.

    python -m experiments.benchmarks.building_speed [--quick]

The reference is OpenSeesPy at a very fine step. The peer is OpenSeesPy at the longest step (the record's, or a half,
a third, ... of it) that keeps every record's peak drift within 0.5% of that reference. The peer runs its whole record
in one call, with envelope recorders, so that no Python is timed on its side. Times are CPU times on one thread; the
compiled building's include checking its inputs and building its outcomes, but not compiling.
"""

import argparse
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks._limits import Checks, at_least, at_most, run
from torchseis.motions import Record, read_suite
from torchseis.motions._record import G
from torchseis.structures import ShearBuilding
from torchseis.structures._opensees import opensees
from torchseis.structures._shear import ZHU_BUILDING

TOLERANCE = 0.005
LEAST_SPEEDUP = {"bouc_wen": 1100, "bilinear": 450}
# OpenSees integrates Bouc-Wen to first order and the bilinear law to second, so their references need different steps.
CASES = {"bouc_wen": (ZHU_BUILDING, 64), "bilinear": (ZHU_BUILDING | {"hysteresis": "bilinear"}, 16)}


def opensees_peaks(building: Mapping[str, Any], record: Record, substeps: int, everything: bool = False) -> np.ndarray:
    """Peak drifts (1, storeys) in m of a `ShearBuilding`'s settings; with `everything`, displacements and g as well."""
    stiffness = np.array(building["stiffness"], dtype=float)
    floors = list(range(1, len(stiffness) + 1))
    mass, yield_drift, dashpot, height = (
        np.broadcast_to(building.get(name, default), stiffness.shape).astype(float)
        for name, default in (("mass", 0), ("yield_drift", 1), ("dashpot", 0), ("height", 3))
    )
    hardening, n, gamma = building.get("hardening", 0.0), building.get("exponent", 5), building.get("gamma", 0.5)
    with opensees() as ops, tempfile.TemporaryDirectory() as folder:
        ops.model("basic", "-ndm", 1, "-ndf", 1)
        ops.node(0, 0.0)
        ops.fix(0, 1)
        for i, floor in enumerate(floors):
            ops.node(floor, 0.0, "-mass", mass[i])
            spring, damper, k, dy = 2 * floor, 2 * floor + 1, stiffness[i], yield_drift[i]
            if building["hysteresis"] == "bouc_wen":
                shape = (1 - gamma) / dy**n, gamma / dy**n  # OpenSees calls the factor of the sign β, and the other γ
                ops.uniaxialMaterial("BoucWen", spring, hardening, k, float(n), *shape, 1.0, 0.0, 0.0, 0.0)
            elif building["hysteresis"] == "bilinear":
                ops.uniaxialMaterial("Steel01", spring, k * dy, k, hardening)
            else:
                ops.uniaxialMaterial("Elastic", spring, k)
            geometric = building.get("p_delta", False) * G * mass[i:].sum() / height[i]
            ops.uniaxialMaterial("Elastic", damper, -geometric, dashpot[i])
            ops.element("zeroLength", floor, i, floor, "-mat", spring, damper, "-dir", 1, 1, "-doRayleigh", 1)
        if ratio := building.get("damping_ratio"):
            first, last = np.sqrt(ops.eigen("-fullGenLapack", min(3, len(floors))))[[0, -1]]
            ops.rayleigh(2 * ratio * first * last / (first + last), 0.0, 2 * ratio / (first + last), 0.0)
        ops.timeSeries("Path", 1, "-dt", record.dt, "-values", *record.acceleration.tolist(), "-useLast")
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        files = [str(Path(folder, name)) for name in ("drift", "disp", "accel")[: 3 if everything else 1]]
        ops.recorder("EnvelopeElement", "-file", files[0], "-precision", 10, "-ele", *floors, "deformation")
        if everything:
            ops.recorder("EnvelopeNode", "-file", files[1], "-node", *floors, "-dof", 1, "disp")
            ops.recorder("EnvelopeNode", "-file", files[2], "-timeSeries", 1, "-node", *floors, "-dof", 1, "accel")
        ops.constraints("Plain")
        ops.numberer("Plain")
        ops.system("ProfileSPD")
        ops.test("NormDispIncr", 1e-7, 50)
        ops.algorithm("Newton")
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        if ops.analyze((len(record.acceleration) - 1) * substeps, record.dt / substeps) != 0:
            raise RuntimeError(f"OpenSees did not converge on {record.name}")
        ops.wipe()  # writes the envelopes
        peaks = [np.loadtxt(file, ndmin=2)[-1] for file in files]
    return np.array([peaks[0][::2], peaks[1], peaks[2] / G] if everything else [peaks[0][::2]])


def peer(building: Mapping[str, Any], records: Sequence[Record], substeps: int) -> tuple[np.ndarray, float]:
    """Each record's peak drift, and the CPU seconds per analysis."""
    start = time.process_time()
    drifts = np.array([opensees_peaks(building, record, substeps).max() for record in records])
    return drifts, (time.process_time() - start) / len(records)


def compiled(building: Mapping[str, Any], records: Sequence[Record]) -> tuple[np.ndarray, float]:
    """The same, from batches of the size that a campaign sends."""
    model = ShearBuilding(**building)
    drifts = np.array([outcome.edps["max_drift"] for outcome in model.analyse(records)])
    batch = list(records) * (model.batch_size // len(records))
    start = time.process_time()
    for _ in range(10):
        model.analyse(batch)
    return drifts, (time.process_time() - start) / (10 * len(batch))


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="2 records instead of 11")
    records = read_suite("fema_p695_far_field")[:: 22 if checks.parse(parser).quick else 4]
    print(f"Zhu et al.'s three-storey building under {len(records)} FEMA P695 far-field records")
    for name, (building, finest) in CASES.items():
        reference, _ = peer(building, records, finest)
        drifts, seconds = compiled(building, records)
        error = np.abs(drifts / reference - 1).max()
        print(f"{name}: compiled {1e6 * seconds:.0f} µs an analysis, largest error in peak drift {error:.3%}")
        for substeps in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32):
            drifts, theirs = peer(building, records, substeps)
            missed = np.abs(drifts / reference - 1).max()
            print(f"  OpenSeesPy at dt/{substeps}: {1e3 * theirs:.0f} ms, error {missed:.3%}, {theirs / seconds:.0f}×")
            if missed <= TOLERANCE:
                break
        checks.add(f"{name}: error in peak drift", error, at_most(TOLERANCE))
        checks.add(f"{name}: OpenSeesPy's time over ours", theirs / seconds, at_least(LEAST_SPEEDUP[name]))


if __name__ == "__main__":
    raise SystemExit(run(main))
