"""Zhu, Broccardo & Sudret (2022): spce beside cloud analysis, kcde and probit, on their three-storey Bouc-Wen frame.

It repeats their figures 2 and 3 (errors as the runs grow), 9a (the CCDF of the drift) and 10 (curves against Sa). Every
method sees the same training sets, which do not overlap at one size, and standard errors are over those sets.

What differs from the paper:
- Three of their five sizes, half of their 20 repeats, and 300 × 200 reference runs for their 400 × 250. The errors
  include the noise of those runs, as theirs do.
- Their curves against PGA (figure 11) are for a steel frame, and these are for the same Bouc-Wen frame.
- The reference curves are counted in narrow bins of the IM, where theirs are smoothed by the kernel estimator.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import torchseis
from experiments._output import COLOURS, command, log_axes, panels, show, with_errors
from torchseis.analysis import fit_probit
from torchseis.emulators import SPCE
from torchseis.errors import InputError, TorchseisWarning
from torchseis.simulation import Campaign, Study
from torchseis.tables import write_table

EDP, THRESHOLDS = "max_drift", (0.02, 0.07)
IMS = {"sa_0.895_2pct": "Sa(T₁, 2%) (g)", "pga": "PGA (g)"}
METHODS = dict(zip(("spce", "cloud", "kcde", "probit"), COLOURS, strict=False))
ERRORS = {"w2": "Normalised Wasserstein distance"} | {f"fragility_{c}": f"Fragility error, {c} m" for c in THRESHOLDS}
CHANCES = (0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005)
RARE = (0.01, 0.002, 0.001)


@dataclass(frozen=True)
class Size:
    """The training sizes and their repeats, the pool, the reference runs, and the runs and bins of the curves."""

    runs: tuple[int, ...] = (250, 1000, 4000)
    repeats: int = 10
    pool: int = 100_000
    points: int = 300
    replications: int = 200
    example: int = 1000
    bins: int = 24
    max_degree: int = 5


QUICK = Size((40, 80), 1, 200, 25, 8, 80, 4, 1)


def simulate(size: Size, seed: int, folder: Path) -> tuple[Study, pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The study, a pool of runs, the reference points, and their drifts (points, replications)."""
    shipped = Study.from_yaml("bouc_wen")
    spec = {"motions": {"model": "kanai_tajimi"}, "structure": {"model": "zhu_building"}, "features": list(IMS)}
    spec |= {"priors": shipped.priors.to_dict(), "inputs": list(shipped.inputs), "outputs": [EDP]}
    study = Study(spec | {"design": {"runs": size.pool}, "seed": seed})
    points = study.priors.sample(size.points, seed + 1)
    with Campaign(study, folder, workers=0) as campaign:
        if campaign.round == 0:
            campaign.plan(points.loc[points.index.repeat(size.replications)])
        table = campaign.run()
    reference = table[table["round"] == 1][EDP].to_numpy().reshape(size.points, size.replications)
    return study, table[table["round"] == 0], points, reference


def fit_all(runs: pd.DataFrame, inputs: Sequence[str], size: Size, priors: Any = None) -> dict[str, Any]:
    models = {"spce": SPCE(size.max_degree), "cloud": "cloud", "kcde": "kcde"}
    return {
        name: torchseis.fit(runs, inputs, [EDP], model, priors=priors, folds=0, progress=False)
        for name, model in models.items()
    }


def fragilities(models: dict[str, Any], runs: pd.DataFrame, points: pd.DataFrame, limit: float) -> dict[str, Any]:
    """Each method's P(drift > limit) at the points; NaN for probit where it has no fit."""
    found = {name: model.predict(points).aleatory.exceedance(limit)[:, 0].numpy() for name, model in models.items()}
    try:
        return found | {"probit": fit_probit(runs, list(points), edp=EDP, threshold=limit).probability(points)}
    except InputError:
        return found | {"probit": np.full(len(points), np.nan)}


def errors(
    models: dict[str, Any], runs: pd.DataFrame, points: pd.DataFrame, reference: np.ndarray
) -> Iterator[tuple[str, str, float]]:
    """The method, the name and the value of each error: the paper's equations 16 and 18."""
    levels, logs = (np.arange(50) + 0.5) / 50, np.log(reference)
    quantiles = np.quantile(logs, levels, axis=1, method="hazen").T
    for name, model in models.items():
        predicted = model.predict(points).aleatory.quantile(levels)[..., 0].log().numpy()
        yield name, "w2", np.mean((predicted - quantiles) ** 2) / logs.var()
    for limit in THRESHOLDS:
        truth = (reference > limit).mean(1)
        for name, predicted in fragilities(models, runs, points, limit).items():
            yield name, f"fragility_{limit}", np.mean((predicted - truth) ** 2) / (truth.var() or np.nan)


def thinned(pool: pd.DataFrame, inputs: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """Inputs and weights that stand for the pool: its most severe hundredth, and as many from two more strata."""
    design = np.column_stack([np.log(pool[list(inputs)]), np.ones(len(pool))])
    order = np.argsort(-design @ np.linalg.lstsq(design, np.log(pool[EDP].to_numpy()), rcond=None)[0])
    strata = zip(np.split(order, [len(pool) // 100, len(pool) // 10]), (1, 9, 90), strict=True)
    rows = [(row, step) for stratum, step in strata for row in stratum[step // 2 :: step]]
    chosen, steps = np.array(rows).T
    return pool[list(inputs)].iloc[chosen], steps / steps.sum()


def ccdf(models: dict[str, Any], drifts: np.ndarray, points: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """Each method's probability of the drifts that the pool exceeds with `CHANCES`."""
    table = pd.DataFrame({"drift": drifts, "reference": CHANCES})
    for name, model in models.items():
        table[name] = model.predict(points).aleatory.exceedance(drifts[:, None, None])[..., 0].numpy() @ weights
    return table.melt(["drift", "reference"], var_name="method", value_name="probability")


def curves(runs: pd.DataFrame, pool: pd.DataFrame, size: Size) -> Iterator[pd.DataFrame]:
    """Curves against each IM, beside the share of the pool that fails in each bin."""
    for im in IMS:
        bins = pd.cut(pool[im], np.geomspace(pool[im].quantile(0.3), pool[im].quantile(0.998), size.bins + 1))
        points, models = (
            pool[[im]].groupby(bins, observed=True).mean().reset_index(drop=True),
            fit_all(runs, [im], size),
        )
        for limit in THRESHOLDS:
            counted = (pool[EDP] > limit).groupby(bins, observed=True).mean().to_numpy()
            about = {"im": im, "threshold": limit, "level": points[im], "reference": counted}
            table = pd.DataFrame(about | fragilities(models, runs, points, limit))
            yield table.melt(list(about), var_name="method", value_name="probability")


def summarise(convergence: pd.DataFrame, tails: pd.DataFrame, fragility: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Means over the repeats; for probit, over those in which it has a fit."""

    def by_method(table: pd.DataFrame, keys: list[str], values: pd.Series) -> pd.DataFrame:
        wide = table.assign(value=values).pivot_table("value", [*keys, "repeat"], "method")
        return wide[[name for name in METHODS if name in wide]]

    rare = tails[tails.reference.isin(RARE)]
    wide = by_method(convergence, ["error", "runs"], 1000 * convergence.value)
    found = {
        "Errors × 1000": wide.assign(spce_less_cloud=wide.spce - wide.cloud),
        "P(drift > δ) over the pool's": by_method(rare, ["runs", "reference"], rare.probability / rare.reference),
        "The curves' mean gap to the reference, in %": by_method(
            fragility, ["im", "threshold"], 100 * (fragility.probability - fragility.reference).abs()
        ),
    }
    return {title: with_errors(t.reset_index(), list(t.index.names[:-1]), list(t)) for title, t in found.items()}


def plot_convergence(table: pd.DataFrame, path: Path) -> None:
    figure, axes = panels(3, 4.3, 4)
    for panel, (error, title) in zip(axes, ERRORS.items(), strict=True):
        for name, rows in table[table.error == error].dropna().groupby("method"):
            panel.plot(rows.groupby("runs").value.mean(), color=METHODS[str(name)], label=name)
            panel.plot(rows.runs, rows.value, ".", color=METHODS[str(name)], alpha=0.5)
        log_axes(panel, "xy")
        panel.set(title=title, xlabel="Runs", xticks=table.runs.unique())
    axes[1].legend(frameon=False)
    figure.savefig(path)


def plot_curves(tails: pd.DataFrame, fragility: pd.DataFrame, path: Path) -> None:
    """The mean over the repeats, and their range."""

    def lines(panel: Axes, table: pd.DataFrame, x: str) -> None:
        for name, rows in table.dropna().groupby("method"):
            each, colour = rows.groupby(x).probability, METHODS[str(name)]
            panel.plot(each.mean(), color=colour, label=name)
            panel.fill_between(each.min().index, each.min(), each.max(), color=colour, alpha=0.12, lw=0)
        panel.plot(table.groupby(x).reference.first(), "o", ms=3, color="black", label="analyses")

    figure, (*axes, last) = panels(5, 4.3, 3.6, 3)
    for panel, ((im, limit), rows) in zip(axes, fragility.groupby(["im", "threshold"], sort=False), strict=True):
        lines(panel, rows, "level")
        panel.set(xlabel=IMS[str(im)], ylabel=f"P(drift > {limit} m)")
    lines(last, tails, "drift")
    last.set(xlabel="Greatest drift δ (m)", ylabel="P(drift > δ)", ylim=(min(CHANCES) / 10, 1.2))
    log_axes(last, "xy")
    axes[0].legend(frameon=False)
    figure.savefig(path)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("zhu2022", __doc__)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    size, out = QUICK if options.quick else Size(), options.out
    study, pool, points, reference = simulate(size, options.seed, out / "analyses" / f"{size.pool}-{options.seed}")
    drifts, population = np.quantile(pool[EDP], 1 - np.array(CHANCES)), thinned(pool, study.inputs)
    rows, exceedances, families = [], [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)  # Small designs leave points outside, and have few failures.
        for repeat in range(size.repeats):
            for count in size.runs:
                runs = pool.iloc[repeat * count : (repeat + 1) * count]
                models = fit_all(runs, study.inputs, size, study.priors)
                rows += [(count, repeat, *row) for row in errors(models, runs, points, reference)]
                exceedances.append(ccdf(models, drifts, *population).assign(runs=count, repeat=repeat))
                if count == size.example:
                    families += [each.assign(repeat=repeat) for each in curves(runs, pool, size)]
            print(f"Repeat {repeat + 1} of {size.repeats} is done.", flush=True)
    convergence = pd.DataFrame(rows, columns=["runs", "repeat", "method", "error", "value"])
    tails, fragility = (pd.concat(parts, ignore_index=True) for parts in (exceedances, families))
    for name, table in (("convergence", convergence), ("ccdf", tails), ("fragility", fragility)):
        write_table(table, out / f"{name}.csv")
    plot_convergence(convergence, out / "convergence.png")
    plot_curves(tails[tails.runs == size.example], fragility, out / "curves.png")
    for title, table in summarise(convergence, tails, fragility).items():
        show(title, table)
    print(f"{(pool[EDP] > THRESHOLDS[1]).mean():.2%} of runs pass {THRESHOLDS[1]} m. The results are in {out}.")


if __name__ == "__main__":
    main()
