"""Zhu, Broccardo & Sudret (2022): spce beside cloud analysis, kcde and probit, on their three-storey Bouc-Wen frame.

It repeats their figures 2 and 3 (errors as the runs grow), 9a (the CCDF of the drift) and 10 (curves against Sa).
Their curves against PGA (figure 11) are for a steel frame that is not built in, so these use the same Bouc-Wen frame.
The errors include the noise of the replicated reference runs, as theirs do.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import torchseis
from torchseis.analysis import fit_probit
from torchseis.emulators import SPCE
from torchseis.errors import InputError, TorchseisWarning
from torchseis.simulation import Campaign, Study

EDP, THRESHOLDS = "max_drift", (0.02, 0.07)
IMS = {"sa_0.895_2pct": "Sa(T₁, 2%) (g)", "pga": "PGA (g)"}
COLOURS = {"spce": "#0072B2", "cloud": "#D55E00", "kcde": "#009E73", "probit": "#CC79A7"}
ERRORS = {"w2": "Normalised Wasserstein distance"} | {f"fragility_{c}": f"Fragility error, {c} m" for c in THRESHOLDS}


@dataclass(frozen=True)
class Size:
    """The training sizes and their repeats, the pool, the reference runs, and the runs behind the CCDF and curves."""

    runs: tuple[int, ...] = (250, 1000, 4000)
    repeats: int = 3
    pool: int = 12_000
    points: int = 200
    replications: int = 150
    example: int = 1000
    max_degree: int = 5


QUICK = Size((40, 80), 1, 200, 25, 8, 80, 1)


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


def ccdf(models: dict[str, Any], pool: pd.DataFrame, inputs: Sequence[str]) -> pd.DataFrame:
    """P(drift > δ), by each emulator over the pool's inputs, and as counted in the pool."""
    drifts = np.geomspace(pool[EDP].quantile(0.05), pool[EDP].quantile(1 - 5 / len(pool)), 16)
    table = pd.DataFrame({"drift": drifts, "reference": (pool[EDP].to_numpy() > drifts[:, None]).mean(1)})
    for name, model in models.items():
        table[name] = model.predict(pool[list(inputs)]).aleatory.exceedance(drifts[:, None, None]).mean((1, 2)).numpy()
    return table


def curves(runs: pd.DataFrame, pool: pd.DataFrame, size: Size) -> Iterator[pd.DataFrame]:
    """Curves against each IM. The reference is the kernel estimator on the whole pool, as in the paper."""
    for im in IMS:
        points = pd.DataFrame({im: np.geomspace(pool[im].quantile(0.3), pool[im].quantile(0.998), 40)})
        models = fit_all(runs, [im], size)
        models["reference"] = torchseis.fit(pool, [im], [EDP], "kcde", folds=0, progress=False)
        for limit in THRESHOLDS:
            found = fragilities(models, runs, points, limit)
            yield pd.DataFrame({"im": im, "threshold": limit, "level": points[im]} | found)


def draw(out: Path, convergence: pd.DataFrame, exceedance: pd.DataFrame, fragility: pd.DataFrame) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    for panel, (error, title) in zip(figure.subplots(1, 3), ERRORS.items(), strict=True):
        for name, rows in convergence[convergence["error"] == error].dropna().groupby("method"):
            panel.loglog(rows.groupby("runs")["value"].mean(), color=COLOURS[name], label=name)
            panel.plot(rows["runs"], rows["value"], ".", color=COLOURS[name])
        panel.set(title=title, xlabel="Runs")
        panel.set_xticks(sizes := convergence["runs"].unique(), map(str, sizes))
        panel.set_xticks([], minor=True)
        if panel.lines:
            panel.legend()
    figure.savefig(out / "convergence.png", dpi=130)

    figure = Figure(figsize=(15, 4), layout="constrained")
    first, *others = figure.subplots(1, 3)
    _lines(first, exceedance, "drift", labelled=True)
    first.set(xscale="log", yscale="log", xlabel="Greatest drift δ (m)", ylabel="P(drift > δ)")
    for panel, (im, label) in zip(others, IMS.items(), strict=True):
        for limit, rows in fragility[fragility["im"] == im].groupby("threshold"):
            _lines(panel, rows, "level", labelled=limit == THRESHOLDS[0])
        panel.set(xlabel=label, ylabel=f"P(drift > {THRESHOLDS[0]} m) and P(drift > {THRESHOLDS[1]} m)")
    figure.legend(*others[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(out / "curves.png", dpi=130)


def _lines(panel: Any, table: pd.DataFrame, x: str, labelled: bool) -> None:
    for name, colour in (COLOURS | {"reference": "black"}).items():
        if name in table:
            panel.plot(table[x], table[name], "--" if name == "reference" else "-", color=colour, label=name * labelled)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a few runs, to check that it works")
    parser.add_argument("--out", type=Path, default="runs/zhu2022", help="analyses found there are not repeated")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    size, rows = QUICK if args.quick else Size(), []
    study, pool, points, reference = simulate(size, args.seed, args.out / f"analyses_{size.pool}_{args.seed}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)  # Small designs leave points outside, and have few failures.
        for count in size.runs:
            for repeat in range(size.repeats):
                runs = pool.iloc[repeat * count : (repeat + 1) * count]
                models = fit_all(runs, study.inputs, size, study.priors)
                rows += [(count, repeat, *row) for row in errors(models, runs, points, reference)]
                if (count, repeat) == (size.example, 0):
                    exceedance = ccdf(models, pool, study.inputs)
        fragility = pd.concat(curves(pool.iloc[: size.example], pool, size))
    convergence = pd.DataFrame(rows, columns=["runs", "repeat", "method", "error", "value"])
    for name, table in (("convergence", convergence), ("ccdf", exceedance), ("fragility", fragility)):
        table.to_csv(args.out / f"{name}.csv", index=False)
    draw(args.out, convergence, exceedance, fragility)

    means = 1000 * convergence.pivot_table("value", ["error", "runs"], "method")
    print(f"Errors × 1000, means of {size.repeats} (of those with a fit, for probit):\n{means.round(1)}\n")
    print(f"P(drift > δ), from {size.example} runs:\n{exceedance.iloc[-7::2].to_string(index=False)}\n")
    gaps = fragility[list(COLOURS)].sub(fragility["reference"], axis=0).abs()
    print(
        f"Largest gap to the reference curve:\n{gaps.groupby([fragility['im'], fragility['threshold']]).max().round(3)}"
    )
    print(f"\n{(pool[EDP] > THRESHOLDS[1]).mean():.2%} of runs pass {THRESHOLDS[1]} m. The results are in {args.out}.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
