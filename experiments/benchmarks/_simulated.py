"""The four simulated cases, made by the package's own simulators where the frozen ones are absent.

They have the frozen cases' columns, pools and ranges of inputs. Their motions are others, and they have fewer reference
runs, so their scores differ.
"""

import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks._data import case_folder

POINTS, REPLICATIONS, TEST_RUNS = 100, 200, 1000


def _uniform(low: float, high: float) -> dict[str, Any]:
    return {"distribution": "uniform", "low": low, "high": high}


# The parameters of the uncertain building: each one's column, and its prior.
_BUILDING = {
    **{f"stiffness_{i}": (f"k{i}", _uniform(0.75 * k, 1.3 * k)) for i, k in enumerate((3e8, 2.4e8, 1.5e8), 1)},
    **{f"yield_drift_{i}": (f"dy{i}", _uniform(0.007, 0.014)) for i in (1, 2, 3)},
    "hardening": ("hardening", _uniform(0.02, 0.15)),
    "dashpot_factor": ("damping", _uniform(0.6, 1.6)),
    "mass_factor": ("mass", _uniform(0.85, 1.15)),
}
_STOREY_EDPS = [f"{kind}_{storey}" for kind in ("drift", "accel") for storey in (1, 2, 3)]
_SPECTRUM = ["pga", "pgv", "arias", "d5_75", "d5_95", *(f"sa_{period:.4g}" for period in np.geomspace(0.01, 10, 98))]
_SOFTENING = {"model": "zhu_building", "hardening": -0.1, "p_delta": True, "collapse_drift_ratio": 0.05}


@dataclass(frozen=True)
class Case:
    """A case has Zhu et al.'s (2022) motions, or with a `scenario` Boore's motions and an uncertain building."""

    pool: int
    seed: int
    scenario: dict[str, Any] | None = None
    features: list[str] = field(default_factory=list)
    collapses: bool = False
    unused_input: bool = False

    @property
    def outputs(self) -> list[str]:
        return _STOREY_EDPS if self.scenario else ["max_drift"]

    def study(self, design: dict[str, int], seed: int) -> Any:
        from torchseis.simulation import Study

        spec = {"seed": seed, "design": design, "outputs": self.outputs, "features": self.features}
        spec["structure"] = _SOFTENING if self.collapses else {"model": "zhu_building"}
        if self.scenario is None:
            priors = Study.from_yaml("bouc_wen").priors.to_dict()
            return Study(spec | {"priors": priors, "motions": {"model": "kanai_tajimi"}})
        priors = self.scenario | {name: prior for name, (_, prior) in _BUILDING.items()}
        return Study(spec | {"priors": priors, "motions": {"model": "boore", "dt": 0.01}})

    def analysed(self, design: dict[str, int], seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The inputs and the results of new runs."""
        from torchseis.simulation import simulate

        study = self.study(design, seed)
        with tempfile.TemporaryDirectory() as folder:
            table = simulate(study, folder, workers=0, progress=False)
        if len(table) < design["runs"]:
            raise RuntimeError(f"{design['runs'] - len(table)} of the case's analyses failed.")
        inputs = table[[*study.inputs, *self.features]].rename(columns={k: v[0] for k, v in _BUILDING.items()})
        return inputs, table[self.outputs + ["collapsed"] * self.collapses]

    def write(self, folder: Path) -> None:
        rng = np.random.default_rng(self.seed)

        def completed(inputs: pd.DataFrame) -> pd.DataFrame:
            return inputs.assign(unused=rng.uniform(1, 2, len(inputs))) if self.unused_input else inputs

        inputs, results = self.analysed({"runs": self.pool}, self.seed)
        completed(inputs).join(results).to_csv(folder / "pool.csv", index=False)
        if self.features:  # They differ from run to run, so no point can be run twice.
            inputs, results = self.analysed({"runs": TEST_RUNS}, self.seed + 1)
            completed(inputs).join(results).to_csv(folder / "test.csv", index=False)
            return
        inputs, results = self.analysed({"runs": POINTS * REPLICATIONS, "replications": REPLICATIONS}, self.seed + 1)
        point = inputs.groupby(list(inputs), sort=False).ngroup()
        completed(inputs.drop_duplicates()).to_csv(folder / "validation.csv", index=False)
        np.save(folder / "replications.npy", np.stack([runs for _, runs in results[self.outputs].groupby(point)]))


_NEARBY = {
    "magnitude": {"distribution": "gutenberg_richter", "b": 0.9, "low": 6, "high": 8},
    "distance": {"distribution": "lognormal", "median": 15, "log_std": 0.4},
}
CASES = {
    "bouc_wen": Case(20_000, 100),
    "frame12": Case(7500, 200, {"magnitude": _uniform(5, 8), "distance": _uniform(3, 60)}, unused_input=True),
    "collapse": Case(5000, 300, collapses=True),
    "spectra": Case(1500, 400, _NEARBY, _SPECTRUM),
}


def simulated_folder(case: str) -> Path:
    """With `pool.csv`; and `test.csv`, or `validation.csv` with the runs at its points in `replications.npy`."""
    return case_folder(case, partial(_make, case), "simulated by torchseis")


def _make(case: str, folder: Path) -> None:
    print(f"Simulating {case}. This is done once, and takes about a minute.", flush=True)
    CASES[case].write(folder)
