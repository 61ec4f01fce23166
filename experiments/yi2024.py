"""Yi & Taflanidis (2024), section 5: er_se against pr_se as the share of unreplicated runs grows, and risk curves.

For each of their three motion models, a fixed budget of runs is split between points that are run ten times and
points that are run once. Each fit is scored against replicated runs at other scenarios and structures, by the
Kullback-Leibler divergence (their equation 6) and the correlations of the median and of the scatter (7).

What differs from the paper:
- The compiled three-storey shear building, with four uncertain properties, stands in for their concrete frame, which
  has ten. The EDPs are the peaks over all storeys.
- The sizes are smaller; see --help. The reference's own sampling noise adds up to 1/(its runs at a point) to every
  divergence, which drops out of the differences between emulators.
- Designs are Sobol sequences, so that those of one trial share their runs. Motion parameters that the emulator sees
  are drawn by the predictive equations, not spread over a box.
- Those parameters are averaged out (their equations 4 and 5) over the reference runs' own values, and the mixture is
  replaced by the normal law with its mean and variance. Sharing those values removes much of the sampling noise, and
  flatters the correlations, under rezaeian and vlachos.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from torchseis.analysis import exceedance_curve
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning
from torchseis.report._style import COLOURS, log_axis, panels, save_figure
from torchseis.simulation import simulate
from torchseis.tables import write_table

BUILDING = {"model": "shear_building", "mass": 1e5, "stiffness": [9e7, 7.5e7, 5e7], "yield_drift": 0.01}
# The median and coefficient of variation of each property. Training spans 2.5 standard deviations either way.
PROPERTIES = {
    "stiffness_factor": (1.0, 0.2),
    "yield_drift_factor": (1.0, 0.1),
    "hardening": (0.05, 0.2),
    "damping_ratio": (0.05, 0.2),
}
SCENARIO = ["magnitude", "distance"]
SCORES = {"kl": "KL divergence", "cc_median": "Correlation of the median", "cc_scatter": "Correlation of the scatter"}


@dataclass(frozen=True)
class Hazard:
    """A motion model, what the emulator sees of it (their Table 2), its domain, and its seismicity (section 5.5)."""

    seen: list[str]
    magnitudes: tuple[float, float]
    distances: tuple[float, float]
    least_magnitude: float
    distance: tuple[float, float]
    fixed: dict[str, float]


HAZARDS = {
    "boore": Hazard(SCENARIO, (5, 8), (3, 60), 5.8, (15, 0.5), {}),
    "rezaeian": Hazard(
        ["arias", "d5_95", "t_mid", "f_mid", "f_slope", "zeta"], (6, 8), (10, 60), 6.8, (20, 0.3), {"vs30": 760}
    ),
    "vlachos": Hazard([*SCENARIO, "arias", "q1"], (6, 8), (10, 60), 6.8, (20, 0.3), {"vs30": 760}),
}


@dataclass(frozen=True)
class Size:
    runs: int = 300
    trials: int = 5
    replications: int = 10
    shares: tuple[float, ...] = (0.4, 0.8, 1.0)
    points: int = 60
    reference_runs: int = 40
    risk_runs: int = 1500
    edps: tuple[str, ...] = ("max_drift_ratio", "max_accel")

    def replicated(self, share: float) -> int:
        """The replicated points of a design in which `share` of the runs are not replications."""
        return round((1 - share) * self.runs / self.replications)


QUICK = Size(40, 1, 4, (0.5, 1.0), 6, 4, 24, ("max_drift_ratio",))


def priors(hazard: Hazard, risk: bool) -> dict[str, Any]:
    """Uniform over the training domain; or, for risk, the inputs' own distributions, cut off at that domain."""
    bounds = {"magnitude": hazard.magnitudes, "distance": hazard.distances}
    bounds |= {name: (m * float(np.exp(-2.5 * c)), m * float(np.exp(2.5 * c))) for name, (m, c) in PROPERTIES.items()}
    laws: dict[str, Any] = {name: {"distribution": "uniform", "low": a, "high": b} for name, (a, b) in bounds.items()}
    if risk:
        laws["magnitude"] |= {"distribution": "gutenberg_richter", "b": 0.9, "low": hazard.least_magnitude}
        for name, (median, cov) in (PROPERTIES | {"distance": hazard.distance}).items():
            laws[name] |= {"distribution": "lognormal", "median": median, "cov": cov}
    return laws | hazard.fixed


def analyses(out: Path, motions: str, seed: int, seen: list[str], points: int, each: int, risk: bool) -> pd.DataFrame:
    """`each` runs at each of some points, where a point fixes the building and the variables in `seen`."""
    study = {
        "seed": seed,
        "design": {"method": "sobol", "runs": points * each, "replications": each},
        "priors": priors(HAZARDS[motions], risk),
        "motions": motions,
        "structure": BUILDING,
        "inputs": [*PROPERTIES, *seen],
    }
    return simulate(study, out / "analyses" / f"{motions}-{seed}-{points}x{each}", workers=0, progress=False)


def fits(out: Path, motions: str, trial: int, size: Size) -> Iterator[tuple[float, Emulator]]:
    """Both emulators on each design of one trial. pr_se cannot do without replications."""
    seen, most = HAZARDS[motions].seen, size.replicated(min(size.shares))
    single = analyses(out, motions, 2 * trial + 2, seen, size.runs, 1, False)
    repeated = analyses(out, motions, 2 * trial + 3, seen, most, size.replications, False)
    for share in size.shares:
        count = size.replicated(share) * size.replications
        table = pd.concat([repeated[:count], single[: size.runs - count]], ignore_index=True)
        for model in ("er_se", "pr_se") if count else ("er_se",):
            yield share, torchseis.fit(table, [*PROPERTIES, *seen], size.edps, model, folds=0, progress=False)


def scores(model: Emulator, reference: pd.DataFrame) -> pd.DataFrame:
    """A row for each EDP."""
    names, point = model.schema.output_names, reference.groupby([*PROPERTIES, *SCENARIO]).ngroup().to_numpy()
    distinct, index = np.unique(reference[model.schema.input_names].to_numpy(), axis=0, return_inverse=True)
    demand = model.predict(distinct)
    centres, spreads, observed = (
        pd.DataFrame(values, columns=names).groupby(point)
        for values in (
            demand.median.log().numpy()[index],
            (demand.aleatory_std**2 + demand.epistemic_std**2).numpy()[index],
            np.log(reference[names].to_numpy()),
        )
    )
    mean, variance = centres.mean(), spreads.mean() + centres.var()
    ratio = observed.var() / variance
    found = {
        "kl": ((ratio - np.log(ratio) - 1 + (observed.mean() - mean) ** 2 / variance) / 2).mean(),
        "cc_median": np.exp(mean).corrwith(np.exp(observed.mean())),
        "cc_scatter": np.sqrt(variance).corrwith(observed.std()),
    }
    return pd.DataFrame(found).rename_axis("edp").reset_index()


def risk_curves(models: dict[str, Emulator], runs: pd.DataFrame, edp: str) -> pd.DataFrame:
    """P(EDP > threshold) from the runs (their equation 8), and from each emulator at the same inputs (9)."""
    thresholds = np.geomspace(runs[edp].min(), runs[edp].max(), 40)[:-1]
    curves = {"edp": edp, "threshold": thresholds, "analyses": (runs[edp].to_numpy() > thresholds[:, None]).mean(1)}
    for label, model in models.items():
        curves[label] = exceedance_curve(model, edp, thresholds, population=runs, paths=0).probability
    return pd.DataFrame(curves)


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """Means over EDPs and trials, with each divergence's excess over er_se's without replications in the same trial."""
    keys = ["motions", "model", "unreplicated"]
    each = trials.groupby([*keys, "trial"])[list(SCORES)].mean()
    each["kl_excess"] = (
        each.kl - each.kl.xs(("er_se", 1.0), level=keys[1:]).reindex(each.index.droplevel(keys[1:])).values
    )
    grouped = each.groupby(keys)
    return grouped.mean().join(grouped.sem().add_suffix("_se")).sort_index(axis=1).reset_index()


def plot_scores(table: pd.DataFrame, path: Path) -> None:
    """Their figures 6 and 13 to 15. Bars are standard errors over the trials."""
    figure, axes = panels(len(SCORES) * len(HAZARDS), 3.6, 2.8, len(HAZARDS))
    for panel, (score, motions) in zip(axes, ((s, m) for s in SCORES for m in HAZARDS), strict=True):
        for colour, (model, rows) in zip(COLOURS, table[table.motions == motions].groupby("model"), strict=False):
            errors = rows[f"{score}_se"].fillna(0)
            panel.errorbar(100 * rows.unreplicated, rows[score], errors, fmt="o-", color=colour, capsize=3, label=model)
        panel.set(title=motions, xlabel="Runs without replication (%)", ylabel=SCORES[score])
    axes[0].legend(frameon=False)
    save_figure(figure, path)


def plot_risk(curves: pd.DataFrame, path: Path) -> None:
    """Their figures 16 to 18."""
    cases = curves.groupby(["edp", "motions"])
    figure, axes = panels(len(cases), 3.8, 3.2, len(HAZARDS))
    for panel, ((edp, motions), rows) in zip(axes, cases, strict=True):
        panel.plot(rows.threshold, rows.analyses, "o", ms=3, color="black", label="analyses")
        for colour, label in zip(COLOURS, rows.filter(like="_se"), strict=False):
            panel.plot(rows.threshold, rows[label], color=colour, label=label)
        name = "Peak floor acceleration (g)" if edp == "max_accel" else "Peak drift ratio"
        panel.set(title=motions, xlabel=name, ylabel="P(exceeded | earthquake)", ylim=(rows.analyses.min() / 2, 1.2))
        log_axis(panel, "x")
        log_axis(panel, "y")
    axes[0].legend(frameon=False)
    save_figure(figure, path)


def run(out: Path, size: Size) -> pd.DataFrame:
    rows, curves = [], []
    for motions in HAZARDS:
        reference = analyses(out, motions, 0, SCENARIO, size.points, size.reference_runs, False)
        shown = {}
        for trial in range(size.trials):
            for share, model in fits(out, motions, trial, size):
                about = {"motions": motions, "model": model.name, "unreplicated": share, "trial": trial}
                rows.append(scores(model, reference).assign(**about))
                if trial == 0 and share in (min(size.shares), 1.0):
                    shown[f"{model.name}, {share:.0%} unreplicated"] = model
        events = analyses(out, motions, 1, SCENARIO, size.risk_runs, 1, True)
        curves += [risk_curves(shown, events, edp).assign(motions=motions) for edp in size.edps]
    trials, risk = pd.concat(rows, ignore_index=True), pd.concat(curves, ignore_index=True)
    table = summarise(trials)
    for name, frame in (("results", table), ("trials", trials), ("risk", risk)):
        write_table(frame, out / f"{name}.csv")
    plot_scores(table, out / "scores.png")
    plot_risk(risk, out / "risk.png")
    return table


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a few seconds, too small to conclude anything")
    parser.add_argument("--out", type=Path, default=Path("runs/yi2024"), help="analyses found there are not repeated")
    parser.add_argument(
        "--runs", type=int, default=Size.runs, help="the budget (%(default)s; the paper's, 500 to 1500)"
    )
    parser.add_argument("--trials", type=int, default=Size.trials, help="designs (%(default)s; the paper's, 15)")
    options = parser.parse_args(arguments)
    if options.runs < 250 or options.trials < 1:
        parser.error("Give at least one trial, and 250 runs: pr_se needs five replicated points.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        table = run(options.out, QUICK if options.quick else replace(Size(), runs=options.runs, trials=options.trials))
    print(table.round(3).to_string(index=False, na_rep=""))
    print(f"The tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
