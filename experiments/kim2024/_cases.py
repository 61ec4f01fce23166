"""The structures, motions and samples of Kim & Wang (2024), section 4."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from experiments._shortened import as_structure, frame
from experiments.kim2024._tower import LEVELS, STEELS, Tower, tower
from torchseis.errors import InputError
from torchseis.motions import compute_features, read_suite
from torchseis.simulation import Campaign, Study, simulate
from torchseis.tables import read_table

FOLDS = 5
SUITE = "fema_p695"


def _lognormal(mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


# Their Tables 2 and 4.
SCENARIO = {
    "magnitude": {"distribution": "gutenberg_richter", "b": 0.9, "low": 6, "high": 8},
    "distance": _lognormal(20, 0.1),
}
FRAME = {
    "damping_ratio": _lognormal(0.03, 0.2),
    "elastic_modulus": _lognormal(200e9, 0.05),
    "beam_yield_stress": _lognormal(248e6, 0.1),
    "column_yield_stress": _lognormal(345e6, 0.1),
    "beam_hardening": _lognormal(0.01, 0.2),
    "column_hardening": _lognormal(0.01, 0.2),
}
TOWER = {f"modulus_{steel}": _lognormal(200e9, 0.03) for steel in STEELS}
TOWER |= {f"yield_stress_{steel}": _lognormal(stress, 0.05) for steel, stress in STEELS.items()}
_SHEAR_BUILDING = {"model": "shear_building", "mass": 1e6, "stiffness": [2.3e8, 1.9e8, 1.2e8], "hysteresis": "bouc_wen"}
_SHEAR_BUILDING |= {"height": 3.96, "yield_drift": 0.03, "hardening": 0.03}


@dataclass(frozen=True)
class Example:
    """A structure, its uncertain parameters, its EDPs, and their training runs under simulated and recorded motions."""

    name: str
    priors: dict[str, Any]
    edps: list[str]
    runs: tuple[int, int]

    @property
    def structure(self) -> dict[str, Any]:
        if self.name == "shear_building":
            return _SHEAR_BUILDING
        return as_structure(Tower(), tower) if self.name == "tower" else frame(self.name)

    def study(self, motions: dict[str, Any], design: dict[str, Any]) -> dict[str, Any]:
        priors = self.priors if "records" in motions else SCENARIO | self.priors
        about = {"design": design, "priors": priors, "motions": motions, "structure": self.structure}
        return about | {"features": ["kim_wang"], "inputs": [*priors, "kim_wang"], "outputs": self.edps}


def _by_storey(storeys: int, *kinds: str) -> list[str]:
    return [f"{kind}_{storey + 1}" for kind in kinds for storey in range(storeys)]


EXAMPLES = {
    "sac3": Example("sac3", FRAME, _by_storey(3, "drift_ratio"), (500, 600)),
    "sac9": Example("sac9", FRAME, _by_storey(9, "drift_ratio", "disp"), (600, 700)),
    "tower": Example("tower", TOWER, _by_storey(LEVELS, "disp"), (600, 600)),
}
QUICK = Example("shear_building", {"damping_ratio": FRAME["damping_ratio"]}, _by_storey(3, "drift_ratio"), (60, 60))


@dataclass(frozen=True)
class Case:
    """The runs of an example under one kind of motion, and the rows that each fit is trained on and scored on."""

    example: Example
    motions: str
    inputs: list[str]
    table: pd.DataFrame
    splits: list[tuple[pd.Index, pd.Index]]

    @property
    def name(self) -> str:
        return f"{self.example.name}, {self.motions}"


def decorrelated_hypercube(runs: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube whose columns are paired so as to be nearly uncorrelated (Iman and Conover's method)."""
    scores = ndtri((rng.random((runs, dimension)).argsort(0) + 0.5) / runs)
    whitened = np.linalg.solve(np.linalg.cholesky(np.corrcoef(scores.T)), scores.T).T
    return (whitened.argsort(0).argsort(0) + rng.random((runs, dimension))) / runs


def simulated(example: Example, runs: int, tests: int, out: Path, workers: int | None) -> Case:
    """Training runs on a decorrelated Latin hypercube, and test runs by plain Monte Carlo."""
    study = Study(example.study({"model": "boore", "dt": 0.01, "site": "soil"}, {"runs": tests}))
    folder = out / "analyses" / f"{example.name}-simulated-{runs}-{tests}"
    with Campaign(study, folder, workers=workers, progress=False) as campaign:
        if campaign.round == 0:
            unit = decorrelated_hypercube(runs, len(study.priors.names), np.random.default_rng(0))
            campaign.plan(study.priors.from_unit(unit))
        table = campaign.run()
    training = table["round"] == 1
    return Case(example, "simulated", list(study.inputs), table, [(table.index[training], table.index[~training])])


def recorded(example: Example, runs: int, records: str, out: Path, workers: int | None) -> Case:
    """Unscaled records, each run once, in five folds that leave `runs` for training if there are records enough."""
    total = min(len(read_suite(records)), runs * FOLDS // (FOLDS - 1))
    study = Study(example.study({"records": records}, {"method": "latin_hypercube", "runs": total}))
    folder = out / "analyses" / f"{example.name}-{Path(records).name}-{total}"
    table = simulate(study, folder, workers=workers, progress=False)
    return Case(example, "recorded", list(study.inputs), table, _by_record(table))


def from_table(example: Example, path: Path) -> Case:
    """The runs of the shipped study sac3_records, in which the materials are fixed and the records scaled."""
    table, suite = read_table(path), {record.name: record for record in read_suite(SUITE)}
    columns = ["record", "scale", "collapsed", *example.edps]
    if not set(columns) <= set(table) or not table.record.isin(suite).all():
        raise InputError(f"{path} is not a table of the study sac3_records. Give that, or a folder of records.")
    features = compute_features([suite[run.record].scaled(run.scale) for run in table.itertuples()])
    table = table[columns].join(pd.DataFrame(features, table.index))
    return Case(example, "recorded", list(features), table, _by_record(table))


def _by_record(table: pd.DataFrame) -> list[tuple[pd.Index, pd.Index]]:
    folds = pd.factorize(table.record)[0] % FOLDS  # The records were dealt in random order.
    return [(table.index[folds != fold], table.index[folds == fold]) for fold in range(FOLDS)]
