"""The accuracy of `auto` and `er_se`, beside cloud analysis in the same run.

Each figure is a mean over the case's splits.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

import torchseis
from experiments.benchmarks._cases import SPLITS, split
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, Limit, at_most, between, run
from experiments.benchmarks._real_tables import eeuq_runs, rc12_runs
from torchseis.analysis._scores import Outcomes
from torchseis.errors import ExtrapolationWarning


class Trial(NamedTuple):
    """For each score, the emulator's limit, and the most that cloud analysis's may be."""

    emulator: str
    case: str
    size: int
    limits: dict[str, tuple[Limit, float | None]]


TRIALS = [
    Trial("auto", "bouc_wen", 250, {"w2": (at_most(4.5), 6.1)}),
    Trial("auto", "bouc_wen", 1000, {"w2": (at_most(2.25), 5.0)}),
    Trial("auto", "frame12", 500, {"w2": (at_most(7.5, target=6.5), 77), "correlation_error": (at_most(0.138), 0.285)}),
    Trial("auto", "collapse", 500, {"fragility_error": (at_most(0.0095), 0.055)}),
    Trial("auto", "spectra", 500, {"relative_mse": (at_most(0.125), 0.21)}),
    Trial("auto", "rc12_frame", 380, {"joint_log_score": (at_most(-0.82), -0.76)}),
    Trial("auto", "eeuq_three_storey", 100, {"rmse": (at_most(0.435), 0.455)}),
    Trial("auto", "log_linear", 30, {"log_score_over_cloud": (at_most(0.025), None)}),
    Trial("er_se", "bouc_wen", 1000, {"w2": (at_most(3.85), None)}),
    Trial("er_se", "frame12", 500, {"kl": (at_most(0.16), 0.55)}),
    Trial("er_se", "frame12", 1500, {"kl": (at_most(0.09), 0.535)}),
]
COVERAGE = between(0.885, 0.915)
# On the cases that torchseis simulates, the most that each of a trial's scores may be, as a share of cloud analysis's.
SIMULATED_SHARES = {
    ("auto", "bouc_wen", 250): (0.98,),
    ("auto", "bouc_wen", 1000): (0.57,),
    ("auto", "frame12", 500): (0.088, 0.475),
    ("auto", "collapse", 500): (0.59,),
    ("auto", "spectra", 500): (0.6,),
    ("er_se", "bouc_wen", 1000): (1,),
    ("er_se", "frame12", 500): (1,),
    ("er_se", "frame12", 1500): (1,),
}
SIMULATED_COVERAGE = between(0.87, 0.93)
COUNTS = SPLITS | {"rc12_frame": 5, "eeuq_three_storey": 1, "log_linear": 90}


def held_out(name: str, train: pd.DataFrame, test: pd.DataFrame, inputs: int) -> dict[str, float]:
    """Scores on `test`, for tables whose first columns are the inputs."""
    columns = list(train.columns)
    dependence = "constant" if name == "cloud" else "varying"
    model = torchseis.fit(train, columns[:inputs], columns[inputs:], name, dependence=dependence, folds=0)
    values = torch.tensor(test[columns[inputs:]].to_numpy())
    return Outcomes.of(model.predict(test), values).summary(columns[inputs:])["mean"]


def log_linear(name: str, size: int, seed: int) -> dict[str, float]:
    """A table that cloud analysis describes exactly, with 1, 4 or 8 inputs."""
    rng, inputs = np.random.default_rng(seed), (1, 4, 8)[seed % 3]
    x, slopes = 0.5 * rng.normal(size=(size + 500, inputs)), np.r_[1, 0.6 * rng.normal(size=inputs - 1)]
    table = pd.DataFrame(np.exp(np.c_[x, x @ slopes + 0.3 * rng.normal(size=len(x))])).add_prefix("c")
    ours, cloud = (held_out(model, table[:size], table[size:], inputs) for model in (name, "cloud"))
    return ours | {"log_score_over_cloud": ours["log_score"] - cloud["log_score"]}


def scores(name: str, case: str, size: int, index: int) -> dict[str, float]:
    if case == "log_linear":
        return log_linear(name, size, index)
    if case == "rc12_frame":
        table = rc12_runs()
        return held_out(name, table[table.index % 5 != index], table[table.index % 5 == index], 3)
    if case == "eeuq_three_storey":
        table = eeuq_runs()
        return torchseis.fit(table, list(table.columns[:7]), list(table.columns[7:]), name).metrics["model"]["mean"]
    data = split(case, size, index)
    return data.scores(data.fit(name, folds=0, dependence="constant" if name == "cloud" else "varying"))


def judge(checks: Checks, trial: Trial, splits: int) -> None:
    name, case, size = trial[:3]
    ours, cloud = (pd.DataFrame([scores(m, case, size, i) for i in range(splits)]).mean() for m in (name, "cloud"))
    for model, found in ((name, ours), ("cloud", cloud)):
        print(f"{model} on {case}, {size} runs: {found.round(4).to_dict()}", flush=True)
    simulated = case in SPLITS and not is_frozen(case)
    if simulated:
        for score, most in zip(trial.limits, SIMULATED_SHARES[name, case, size], strict=True):
            checks.add(f"{name}, {case}, {size} runs: {score} over cloud's", ours[score] / cloud[score], at_most(most))
    else:
        for score, (limit, clouds_most) in trial.limits.items():
            checks.add(f"{name}, {case}, {size} runs: {score}", ours[score], limit)
            if clouds_most is not None:
                checks.add(f"cloud, {case}, {size} runs: {score}", cloud[score], at_most(clouds_most))
    if name == "auto" and case != "log_linear":
        limit = SIMULATED_COVERAGE if simulated else COVERAGE
        checks.add(f"{name}, {case}, {size} runs: coverage", ours["coverage"], limit)


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one split of each case, at no more than 500 runs")
    parser.add_argument("--models", nargs="+", choices=["auto", "er_se"], default=["auto", "er_se"])
    parser.add_argument("--cases", nargs="+", choices=list(COUNTS), default=list(COUNTS))
    args = checks.parse(parser)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    warnings.filterwarnings("ignore", "The table has no collapse")  # True of rc12_frame, which is scored given none.
    for trial in TRIALS:
        if trial.emulator in args.models and trial.case in args.cases and not (args.quick and trial.size > 500):
            with checks.skipping(trial.case):
                judge(checks, trial, 1 if args.quick else COUNTS[trial.case])


if __name__ == "__main__":
    raise SystemExit(run(main))
