"""The speed of `auto` beside BoTorch's SingleTaskGP and hetGPy, on one thread in the same run.

Our time is that of the whole `torchseis.fit`, with Lightning and validation. The peers get default settings, one model
per EDP, log inputs scaled to the unit cube, and log EDPs. Times are the processor's.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm

from experiments.benchmarks._cases import Split, peak_gb, split, timed
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_least, at_most, needs_peer, run
from experiments.benchmarks._scores import PROBABILITIES, w2
from torchseis.cli._print import print_table

Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def single_task_gp(x: np.ndarray, y: np.ndarray) -> Predictor:
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = SingleTaskGP(torch.tensor(x), torch.tensor(y[:, None]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    @torch.no_grad()
    def predict(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moments = np.empty((2, len(points)))
        for start in range(0, len(points), 512):
            law = model.posterior(torch.tensor(points[start : start + 512]), observation_noise=True)
            moments[:, start : start + 512] = law.mean[:, 0].numpy(), law.variance[:, 0].sqrt().numpy()
        return moments[0], moments[1]

    return predict


def hetgpy(x: np.ndarray, y: np.ndarray) -> Predictor:
    from hetgpy import hetGP

    model = hetGP()
    model.mleHetGP(X=x, Z=y, covtype="Matern5_2")

    def predict(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = model.predict(x=points)
        return found["mean"], np.sqrt(found["sd2"] + found["nugs"])

    return predict


def cube(data: Split, points: pd.DataFrame) -> np.ndarray:
    logs = np.log(data.train[data.inputs].to_numpy())
    return (np.log(points[data.inputs].to_numpy()) - logs.min(0)) / np.ptp(logs, axis=0)


def fit_peer(peer: Callable[[np.ndarray, np.ndarray], Predictor], data: Split) -> list[Predictor]:
    return [peer(cube(data, data.train), np.log(data.train[edp].to_numpy())) for edp in data.outputs]


def peer_w2(models: list[Predictor], data: Split) -> float:
    mean, spread = np.stack([model(cube(data, data.points)) for model in models], -1)[:, :, None]
    return w2(np.exp(mean + spread * norm.ppf(PROBABILITIES)[:, None]), data.reference)


def many_points(data: Split, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return data.points.sample(count, replace=True, random_state=0) * rng.lognormal(0, 0.02, (count, len(data.inputs)))


def exceedance_cost(size: int, count: int) -> tuple[float, float]:
    """Seconds, and the peak GB of a process that fits and then evaluates `count` points."""
    warnings.simplefilter("ignore")
    data = split("bouc_wen", size, 0)
    model, points = data.fit("auto"), many_points(data, count)
    return timed(lambda: model.predict(points).exceedance(0.04))[2], peak_gb()


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of every size")
    share = 10 if checks.parse(parser).quick else 1
    needs_peer("hetgpy")
    warnings.simplefilter("ignore")
    split("bouc_wen", 30, 0)  # Simulating the case, if that is needed, is no part of the child's memory.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        ours_many, peak = pool.apply(exceedance_cost, (1000 // share, 1_000_000 // share))
    contests: list[tuple[str, int, Any, float]] = [
        ("bouc_wen", 1000, single_task_gp, 10),
        ("frame12", 500, single_task_gp, 8),
        ("bouc_wen", 1000, hetgpy, 35),
    ]
    rows = []
    for work in (lambda d: d.fit("auto"), lambda d: fit_peer(single_task_gp, d), lambda d: fit_peer(hetgpy, d)):
        work(split("bouc_wen", 30, 0))  # Imports and compilation are no part of a fit.
    for case, size, peer, least in contests:
        data = split(case, size // share, 0)
        model, _, ours = timed(lambda data=data: data.fit("auto"))
        models, _, theirs = timed(lambda data=data, peer=peer: fit_peer(peer, data))
        least *= 1 if is_frozen(case) else 0.7  # A fit takes more or fewer steps on other runs.
        name = f"fit {case} {len(data.train)}"
        rows.append([name, peer.__name__, ours, theirs, data.scores(model)["w2"], peer_w2(models, data)])
        checks.add(f"{name}: {peer.__name__}'s time over ours", theirs / ours, at_least(least))
        if case == "bouc_wen" and peer is single_task_gp:
            points = cube(data, many_points(data, 1_000_000 // share))
            theirs = timed(lambda m=models[0], x=points: norm.sf(np.log(0.04), *m(x)))[2]
            name = f"{len(points):,} points"
            rows.append([name, peer.__name__, ours_many, theirs, "", ""])
            checks.add(f"{name}: {peer.__name__}'s time over ours", theirs / ours_many, at_least(1))
            checks.add(f"{name}: GB", peak, at_most(1.2))
    print_table(["work", "peer", "ours (s)", "peer's (s)", "our W2", "peer's W2"], rows)


if __name__ == "__main__":
    raise SystemExit(run(main))
