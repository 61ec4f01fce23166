"""Kim & Wang (2024), sections 4.1 and 4.2: drsm on the SAC frames, under simulated and recorded motions.

It cross-validates drsm, with its defaults and with the paper's procedure, beside cloud analysis. The scores are the
relative mean squared error (their equation 14), and the error in the correlations between EDPs (their figures 9 and
15), both given no collapse. Standard errors come from resampling the held-out records or simulated runs. The
nine-storey case under records has two controls: auto on the same folds, and drsm on folds that share their records.

What differs from the paper:
- The three-storey frame runs in OpenSees. The nine-storey frame takes several seconds a run there, so a shear building
  with its masses, heights and first period stands in for it, unless --sac9 is given.
- The paper's 2,086 NGA-West2 records are not distributed. These are the 100 components of FEMA P695, scaled, and no
  record is in both a training and a test fold. So a fit sees 80 records, where theirs has 600 or 700 runs to draw from
  the 2,086. Under them the three-storey frame is the shipped study sac3_records, whose materials are fixed.
- The paper does not state its site. The simulated motions are on generic soil.
- With --quick, one small shear building stands in for everything.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from experiments._output import COLOURS, GREY, command, log_axes, panels, show
from torchseis.emulators import DRSM
from torchseis.errors import ExtrapolationWarning
from torchseis.motions import compute_features, feature_units, read_suite
from torchseis.simulation import simulate
from torchseis.tables import write_table

FEATURES = list(feature_units("kim_wang"))
MODELS: dict[str, Any] = {
    "drsm": "drsm",
    "drsm, paper's rule": DRSM(selection="threshold", calibrate=False, chain="sampled"),
    "cloud": "cloud",
}
# The means of the errors in the captions of their figures 8, 11, 14 and 17.
PAPER = {(3, "simulated"): 0.180, (3, "recorded"): 0.151, (9, "simulated"): 0.228, (9, "recorded"): 0.123}


def _lognormal(mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


# Their Table 2, and its like for a shear building.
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
SHEAR = {
    "damping_ratio": _lognormal(0.03, 0.2),
    "stiffness_factor": _lognormal(1, 0.05),
    "yield_drift_factor": _lognormal(1, 0.1),
    "hardening": _lognormal(0.03, 0.2),
}
# The first period, and the heights and masses of the storeys (Ohtori et al. 2004).
BUILDINGS = {
    3: (1.01, [3.96] * 3, [9.57e5, 9.57e5, 1.04e6]),
    9: (2.26, [5.49] + [3.96] * 8, [1.01e6] + [9.89e5] * 7 + [1.07e6]),
}


@dataclass(frozen=True)
class Case:
    storeys: int
    structure: str
    motions: str
    table: pd.DataFrame

    @property
    def name(self) -> str:
        return f"{self.structure}, {self.motions}"

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.table if name in (*SCENARIO, *FRAME, *SHEAR, *FEATURES)]


def edps(storeys: int) -> list[str]:
    """The drift ratios, and for the nine-storey frame the displacements too."""
    kinds = ("drift_ratio", "disp") if storeys == 9 else ("drift_ratio",)
    return [f"{kind}_{storey + 1}" for kind in kinds for storey in range(storeys)]


def shear_building(storeys: int) -> dict[str, Any]:
    """A building with a straight first mode at the frame's period, which yields at a drift ratio of 0.8%."""
    period, heights, masses = BUILDINGS[storeys]
    shears = np.cumsum((np.array(masses) * np.cumsum(heights))[::-1])[::-1]
    stiffness = (2 * np.pi / period) ** 2 * shears / heights
    sizes = {"mass": masses, "height": heights, "stiffness": stiffness.tolist()}
    return {"model": "shear_building", "hysteresis": "bouc_wen", "yield_drift": [0.008 * h for h in heights], **sizes}


def run_case(storeys: int, opensees: bool, motions: str, runs: int, out: Path, workers: int | None) -> Case:
    name, simulated = f"sac{storeys}" if opensees else f"shear{storeys}", motions == "simulated"
    scaling = {"scale": {"distribution": "loguniform", "low": 0.25, "high": 1.5}}
    study = {
        "design": {"method": "latin_hypercube", "runs": runs},
        "priors": (SCENARIO if simulated else scaling) | (FRAME if opensees else SHEAR),
        "motions": {"model": "boore", "dt": 0.01, "site": "soil"} if simulated else {"records": "fema_p695"},
        "structure": name if opensees else shear_building(storeys),
        "features": ["kim_wang"],
        "inputs": ["kim_wang"],
        "outputs": edps(storeys),
    }
    table = simulate(study, out / "runs" / f"{name}_{motions}_{runs}", workers=workers if opensees else 0)
    return Case(storeys, name, motions, table)


def cases(options: argparse.Namespace) -> Iterator[Case]:
    out, workers = options.out, options.workers
    if options.quick:
        yield run_case(3, False, "simulated", 120, out, 0)
        return
    yield run_case(3, True, "simulated", options.runs, out, workers)
    if options.records:
        table = torchseis.read_table(options.records)
    else:
        table = simulate("sac3_records", out / "runs" / "sac3_records", workers=workers)
    suite = {record.name: record for record in read_suite("fema_p695")}
    found = compute_features([suite[name].scaled(scale) for name, scale in zip(table.record, table.scale, strict=True)])
    yield Case(3, "sac3", "recorded", table[["record", "collapsed", *edps(3)]].join(pd.DataFrame(found, table.index)))
    for motions in ("simulated", "recorded"):
        yield run_case(9, options.sac9, motions, 875, out, workers)


def fits(case: Case, quick: bool) -> Iterator[tuple[str, Case, Any, float]]:
    """The label, the data, the model and the share of the training runs of each cross-validation."""
    if not quick:
        yield "drsm", case, "drsm", 0.5
    for name, model in MODELS.items():
        if name != "cloud" or (0.5 if quick else 0.8) * (case.table.collapsed == 0).sum() > 1.2 * len(case.inputs):
            yield name, case, model, 1.0  # Cloud analysis needs more runs than inputs.
    if (case.storeys, case.motions) == (9, "recorded"):
        yield "auto", case, "auto", 1.0
        yield "drsm, records shared", replace(case, table=case.table.drop(columns="record")), "drsm", 1.0


def cross_validate(case: Case, model: Any, share: float, folds: int) -> dict[str, Any]:
    """Each run's held-out mean, median, 90% interval and draws, from fits to `share` of the other folds."""
    table, outputs = case.table[case.table.collapsed == 0], edps(case.storeys)
    group = "record" if "record" in table else None
    labels = pd.factorize(table[group])[0] if group else np.arange(len(table))
    order = np.random.default_rng(0).permutation(labels.max() + 1)[labels]
    parts, chosen, units = [], [], []
    for fold in range(folds):
        train, test = table[(order % folds != fold) & (order <= share * order.max())], table[order % folds == fold]
        fitted = torchseis.fit(train, case.inputs, outputs, model, group=group, folds=0, progress=False)
        demand = fitted.predict(test[case.inputs])
        draws, bounds = demand.sample((400,), seed=fold).numpy(), demand.quantile([0.05, 0.95]).numpy()
        centres = draws.mean(0), demand.median.numpy()
        parts.append((test[outputs].to_numpy(), *centres, bounds, draws[:20].reshape(-1, len(outputs))))
        units.append(order[order % folds == fold])
        chosen.append({"training_runs": len(train), **getattr(fitted, "selected", {})})
    joined = [np.concatenate(each) for each in zip(*parts, strict=True)]
    found = dict(zip(("true", "mean", "median", "bounds", "draws"), joined, strict=True))
    return found | {"units": np.concatenate(units), "chosen": pd.DataFrame(chosen).mean()}


def relative_errors(true: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """(runs, EDPs), whose mean over the runs is their equation 14."""
    return (mean - true) ** 2 / true.var(0)


def scores(found: dict[str, Any]) -> dict[str, float]:
    true, mean, bounds = found["true"], found["mean"], found["bounds"]
    members, rng = (
        [np.flatnonzero(found["units"] == unit) for unit in np.unique(found["units"])],
        np.random.default_rng(0),
    )
    resamples = (
        np.concatenate([members[i] for i in rng.integers(len(members), size=len(members))]) for _ in range(500)
    )
    by_run = np.sort(relative_errors(true, mean).mean(1))
    pairs = np.triu_indices(true.shape[1], 1)
    gaps = (np.corrcoef(found["draws"].T) - np.corrcoef(true.T))[pairs]
    return {
        "relative_mse": by_run.mean(),
        "relative_mse_se": np.std([relative_errors(true[rows], mean[rows]).mean() for rows in resamples]).item(),
        "share_of_worst_5pct": by_run[-(len(by_run) // 20) :].sum() / by_run.sum(),
        "relative_mse_of_medians": relative_errors(true, found["median"]).mean(),
        "relative_mse_of_logs": relative_errors(np.log(true), np.log(mean)).mean(),
        "coverage_90": np.mean((bounds[:, 0] <= true) & (true <= bounds[:, 1])),
        "correlation_error": np.sqrt(np.mean(gaps**2)),
    }


def plot_case(case: Case, found: dict[str, Any], path: Path) -> None:
    """Their figures 8 and 9: the runs in order of predicted mean, and the correlations."""
    names, (figure, axes) = edps(case.storeys), panels(6, 4.2, 3.5, 3)
    for panel, index in zip(axes, (0, (len(names) - 1) // 2, len(names) - 1), strict=False):
        order = found["mean"][:, index].argsort()
        ranks = np.arange(len(order))
        panel.fill_between(
            ranks, *found["bounds"][order, :, index].T, color=GREY, alpha=0.3, lw=0, label="90% interval"
        )
        panel.plot(ranks, found["true"][order, index], ".", ms=3, color=COLOURS[0], label="analysis")
        panel.plot(ranks, found["mean"][order, index], color="black", label="predicted mean")
        panel.set(xlabel="held-out runs, by predicted mean", ylabel=names[index])
        log_axes(panel, "y")
    axes[0].legend()
    first, levels = found["true"][:, 0], np.linspace(0.005, 0.995, 100)
    axes[3].plot(np.quantile(first, levels), levels, color=COLOURS[0], label="analyses")
    axes[3].plot(np.quantile(found["draws"][:, 0], levels), levels, "--", color=COLOURS[1], label="drsm")
    axes[3].set(xlabel=names[0], ylabel="share of runs below")
    log_axes(axes[3], "x")
    axes[3].legend()
    matrices = {"analyses": np.corrcoef(found["true"].T), "drsm": np.corrcoef(found["draws"].T)}
    ticks = np.arange(0, len(names), 1 + len(names) // 7)
    for panel, (title, matrix) in zip(axes[4:], matrices.items(), strict=True):
        image = panel.imshow(matrix, vmin=min(each.min() for each in matrices.values()), vmax=1)
        panel.set(title=f"Correlations: {title}", xticks=ticks, xticklabels=[], yticks=ticks)
        panel.set_yticklabels([names[tick] for tick in ticks])
        panel.grid(False)
    figure.colorbar(image, ax=axes[5])
    figure.suptitle(case.name)
    figure.savefig(path)


def plot_errors(table: pd.DataFrame, path: Path) -> None:
    figure, axes = panels(table.case.nunique(), 4, 3.5)
    for panel, (name, rows) in zip(axes, table.groupby("case", sort=False), strict=True):
        for colour, (model, curve) in zip(COLOURS, rows.groupby("model", sort=False), strict=False):
            errors = curve.relative_mse_se
            panel.errorbar(
                curve.training_runs, curve.relative_mse, errors, fmt="o-", color=colour, capsize=3, label=model
            )
        panel.axhline(rows.paper_relative_mse.iloc[0], color=GREY, ls="--", label="paper, 500 to 700 runs")
        panel.set(title=name, xlabel="training runs", ylabel="relative mean squared error")
        log_axes(panel, "y")
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside right center", fontsize="small")
    figure.savefig(path)


def main(arguments: list[str] | None = None) -> None:
    parser = command("kim2024", __doc__)
    parser.add_argument("--runs", type=int, default=300, help="of the three-storey frame under simulated motions")
    parser.add_argument("--records", type=Path, help="the table of the study sac3_records, if it has been run already")
    parser.add_argument("--sac9", action="store_true", help="run the nine-storey frame in OpenSees, for some hours")
    parser.add_argument("--workers", type=int, help="processes for OpenSees; by default one for each core")
    options = parser.parse_args(arguments)
    rows, by_edp = [], []
    for case in cases(options):
        about = {"case": case.name, "runs": len(case.table), "collapsed": int(case.table.collapsed.sum())}
        for name, data, model, share in fits(case, options.quick):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ExtrapolationWarning)
                found = cross_validate(data, model, share, 2 if options.quick else 5)
            paper = {"paper_relative_mse": PAPER[case.storeys, case.motions]}
            rows.append(about | {"model": name, **found["chosen"], **scores(found)} | paper)
            print(f"{case.name}: {name} on {share:.0%} of the runs gives {rows[-1]['relative_mse']:.3f}.", flush=True)
            if (name, share) == ("drsm", 1.0):
                plot_case(case, found, options.out / f"{case.structure}_{case.motions}.png")
                errors = relative_errors(found["true"], found["mean"]).mean(0)
                by_edp.append(pd.DataFrame({"case": case.name, "edp": edps(case.storeys), "relative_mse": errors}))
    table = pd.DataFrame(rows)
    write_table(pd.concat(by_edp), options.out / "edps.csv")
    write_table(table, options.out / "results.csv")
    plot_errors(table, options.out / "errors.png")
    show("Held-out scores, as means over the EDPs", table)
    print(f"The table and figures are in {options.out}.")


if __name__ == "__main__":
    main()
