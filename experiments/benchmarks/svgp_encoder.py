"""svgp with its default encoder on the 109 features of 20,000 simulated runs, beside ridge and gradient boosting.

The Bouc-Wen building of Zhu et al. (2022) is shaken by motions of Rezaeian & Der Kiureghian (2010). Every model works
in logarithms, and is scored on 5,000 further runs. The peers choose their settings on the training runs alone. The
encoder was chosen on the seed 1.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import torchseis
from experiments.benchmarks._cases import timed
from experiments.benchmarks._limits import Checks, at_most, between, run
from torchseis.emulators import SpectrumEncoder, VariationalGP
from torchseis.errors import ExtrapolationWarning
from torchseis.simulation import simulate

EDPS = ["max_drift", "max_accel"]
LARGEST_ERRORS = (0.106, 0.0835)
Predictor = Callable[[np.ndarray], np.ndarray]


def simulated(runs: int, seed: int, cache: Path) -> tuple[pd.DataFrame, list[str]]:
    """The table and its features. A campaign that is already in the cache is only read."""
    priors = {
        "magnitude": {"distribution": "uniform", "low": 6, "high": 8},
        "distance": {"distribution": "uniform", "low": 10, "high": 60},
        "vs30": 760,
    }
    study = {"seed": seed, "design": {"method": "monte_carlo", "runs": runs}, "priors": priors, "outputs": EDPS}
    study |= {"motions": {"model": "rezaeian"}, "structure": {"model": "zhu_building"}, "features": ["kim_wang"]}
    table = simulate(study, cache / f"s{seed}-{runs}", workers=0, progress=False)
    features = list(table.loc[:, "pga":"t_45"].columns)
    return pd.DataFrame({name: table[name].to_numpy() for name in [*features, *EDPS]}), features


def ridge(x: np.ndarray, y: np.ndarray) -> Predictor:
    """The penalty is chosen by leaving one out."""
    return make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-4, 1e4, 33))).fit(x, y).predict


def boosting(x: np.ndarray, y: np.ndarray) -> Predictor:
    """The trees' size, their share of the features and their number are chosen on a tenth of the runs."""
    options: dict[str, Any] = {"learning_rate": 0.03, "max_iter": 3000, "n_iter_no_change": 50, "random_state": 0}
    tried = [
        HistGradientBoostingRegressor(max_leaf_nodes=leaves, max_features=share, early_stopping=True, **options).fit(
            x, y
        )
        for leaves, share in product((8, 31, 96), (0.1, 0.4))
    ]
    best = max(tried, key=lambda model: model.validation_score_.max())
    return best.set_params(early_stopping=False, max_iter=best.n_iter_).fit(x, y).predict


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="400 runs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "torchseis-svgp-encoder"))
    args = checks.parse(parser)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    size = 400 if args.quick else 20_000
    table, features = simulated(size * 5 // 4, args.seed, args.cache)
    train, test = table[:size], table[size:]
    x, new, truth = (np.log(part.to_numpy()) for part in (train[features], test[features], test[EDPS]))
    found = {}
    emulator = VariationalGP(encoder=SpectrumEncoder(len(features))) if args.quick else "svgp"
    model, _, seconds = timed(partial(torchseis.fit, train, features, EDPS, emulator, folds=0, progress=False))
    low, median, high = model.predict(test).quantile([0.05, 0.5, 0.95]).log().numpy().transpose(1, 0, 2)
    found["svgp"] = median, seconds
    for peer in (ridge, boosting):
        columns = [timed(partial(peer, x, np.log(train[edp].to_numpy()))) for edp in EDPS]
        found[peer.__name__] = np.column_stack([each[0](new) for each in columns]), sum(each[2] for each in columns)
    errors = pd.DataFrame({name: np.sqrt(((each - truth) ** 2).mean(0)) for name, (each, _) in found.items()}, EDPS).T
    coverage = ((low < truth) & (truth < high)).mean(0)
    print(f"Root mean square error in ln EDP on {len(test):,} runs, after {size:,} with {len(features)} features:")
    print(errors.assign(cpu_seconds=[seconds for _, seconds in found.values()]).round(4).to_string())
    for edp, most, covered in zip(EDPS, LARGEST_ERRORS, coverage, strict=True):
        ours = errors[edp]["svgp"]
        checks.add(f"{edp}: error", ours, at_most(most))
        checks.add(f"{edp}: error over the better peer's", ours / errors[edp].drop("svgp").min(), at_most(1))
        checks.add(f"{edp}: coverage", covered, between(0.885, 0.915))


if __name__ == "__main__":
    raise SystemExit(run(main))
