"""Yi & Taflanidis (2024), section 5: er_se against pr_se as the share of unreplicated runs grows, and risk curves.

For each of their three motion models, a fixed budget of runs is split between points that are run ten times and
points that are run once. Each fit is scored against replicated runs at other scenarios and structures, by the
Kullback-Leibler divergence (their equation 6) and the correlations of the median and of the scatter (7). Differences
are paired: the fits of one trial share their runs. Standard errors are over the trials.

What differs from the paper:
- The compiled three-storey shear building stands in for their concrete frame, with as many uncertain properties. It is
  bilinear, so its floor accelerations level off sharply once it yields. Two of their six EDPs are fitted.
- The default budget is their smallest, with fewer trials and reference points, and it gives the risk curves too. Theirs
  are from 1000 or 1500 runs.
- Designs are Sobol sequences, so that those of one trial are nested. They do not give the bounds of their motion
  parameters; here these reach 2.5 standard deviations at every scenario, as the structure's do.
- The reference at a point, and a prediction with the motion parameters averaged out (their equation A8), are each taken
  as lognormal. Their sampling noise adds about 0.005 to 0.01 to every divergence, and drops out of the differences.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import torchseis
from experiments._output import COLOURS, command, log_axes, panels, show, with_errors
from experiments._yi_study import EDPS, HAZARDS, PROPERTIES, SCENARIO, Hazard
from torchseis.analysis import exceedance_curve
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning
from torchseis.tables import write_table

SCORES = {"kl": "KL divergence", "cc_median": "Correlation of the median", "cc_scatter": "Correlation of the scatter"}
CHANCES = (0.1, 0.01)
_THINNING = 16


@dataclass(frozen=True)
class Size:
    runs: int = 500
    trials: int = 10
    replications: int = 10
    shares: tuple[float, ...] = (0.4, 0.8, 1.0)
    points: int = 64
    reference_runs: int = 200
    draws: int = 80
    risk_runs: int = 5000
    edps: tuple[str, ...] = tuple(EDPS)

    def replicated(self, share: float) -> int:
        """The replicated points of a design in which `share` of the runs are not replications."""
        return round((1 - share) * self.runs / self.replications)


QUICK = Size(60, 1, 2, (0.5, 1.0), 6, 6, 8, 30, ("drift_ratio_1",))


def fits(out: Path, hazard: Hazard, trial: int, size: Size) -> Iterator[tuple[float, Emulator]]:
    """Both emulators on each design of one trial. pr_se cannot do without replications."""
    single = hazard.analyses(out, "training", 2 * trial + 2, size.runs)
    repeated = hazard.analyses(out, "training", 2 * trial + 3, size.replicated(min(size.shares)), size.replications)
    for share in size.shares:
        count = size.replicated(share) * size.replications
        table = pd.concat([repeated[:count], single[: size.runs - count]], ignore_index=True)
        for model in ("er_se", "pr_se") if count else ("er_se",):
            yield share, torchseis.fit(table, hazard.inputs, size.edps, model, folds=0, progress=False)


def inputs_at(hazard: Hazard, points: pd.DataFrame, draws: int) -> pd.DataFrame:
    """What the emulator is averaged over at each point: new motion parameters, stratified by Arias intensity."""
    if not hazard.drawn:
        return points
    many = hazard.draw(points, _THINNING * draws, seed=0).sort_values("arias").sort_index(kind="stable")
    return many[_THINNING // 2 :: _THINNING]


def scores(model: Emulator, inputs: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """A row for each EDP. Both tables are indexed by the point."""
    names, demand = model.schema.output_names, model.predict(inputs)
    centres, spreads = (
        pd.DataFrame(values.numpy(), inputs.index, names).groupby(level=0)
        for values in (demand.median.log(), demand.aleatory_std**2 + demand.epistemic_std**2)
    )
    logs = observed[names].map(np.log).groupby(level=0)
    mean, variance = centres.mean(), spreads.mean() + centres.var(ddof=0)
    ratio = logs.var() / variance
    found = {
        "kl": ((ratio - np.log(ratio) - 1 + (logs.mean() - mean) ** 2 / variance) / 2).mean(),
        "cc_median": np.exp(mean).corrwith(np.exp(logs.mean())),
        "cc_scatter": np.sqrt(variance).corrwith(logs.std()),
    }
    return pd.DataFrame(found).rename_axis("edp").reset_index()


def risk_curve(model: Emulator, events: pd.DataFrame, edp: str) -> pd.DataFrame:
    """P(EDP > threshold) from the runs (their equation 8), and from the emulator at the same inputs (9)."""
    thresholds = np.geomspace(events[edp].quantile(0.05), 1.5 * events[edp].max(), 40)
    counted = (events[edp].to_numpy() > thresholds[:, None]).mean(1)
    emulated = exceedance_curve(model, edp, thresholds, population=events, paths=0).probability
    return pd.DataFrame({"edp": edp, "threshold": thresholds, "analyses": counted, "emulator": emulated})


def risk_errors(curve: pd.DataFrame) -> pd.Series:
    """At each of `CHANCES`, the emulator's probability of the runs' demand, and its demand, over the runs' own."""
    level, counted, emulated = (np.log(curve[name].clip(lower=1e-12)) for name in ("threshold", "analyses", "emulator"))
    found = {}
    for chance in CHANCES:
        true, predicted = (np.interp(-np.log(chance), -each, level) for each in (counted, emulated))
        found[f"probability_at_{chance}"] = np.exp(np.interp(true, level, emulated)) / chance
        found[f"demand_at_{chance}"] = np.exp(predicted - true)
    return pd.Series(found)


def differences(each: pd.DataFrame) -> pd.DataFrame:
    """The paper's claims, as differences in the divergence within each trial."""
    kl = each.pivot_table("kl", ["motions", "trial"], ["model", "unreplicated"])
    low, high = kl["pr_se"].columns.min(), kl["pr_se"].columns.max()
    pairs = [(("pr_se", high), ("pr_se", low)), (("er_se", 1.0), ("er_se", low)), (("er_se", 1.0), ("pr_se", low))]
    pairs += [(("er_se", share), ("pr_se", share)) for share in kl["pr_se"]]
    found = {"{} at {:.0%} less {} at {:.0%}".format(*a, *b): kl[a] - kl[b] for a, b in pairs if a != b}
    table = pd.concat(found, names=["difference"]).rename("kl").reset_index()
    return with_errors(table, ["motions", "difference"], ["kl"])


def plot_scores(table: pd.DataFrame, path: Path) -> None:
    """Their figures 6 and 13 to 15. Bars are standard errors over the trials."""
    figure, axes = panels(len(SCORES) * len(HAZARDS), 3.6, 2.8, len(HAZARDS))
    for panel, (score, motions) in zip(axes, ((s, h.name) for s in SCORES for h in HAZARDS), strict=True):
        for colour, (model, rows) in zip(COLOURS, table[table.motions == motions].groupby("model"), strict=False):
            errors = rows[f"{score}_se"].fillna(0)
            panel.errorbar(100 * rows.unreplicated, rows[score], errors, fmt="o-", color=colour, capsize=3, label=model)
        panel.set(title=motions, xlabel="Runs without replication (%)", ylabel=SCORES[score])
    axes[0].legend(frameon=False)
    figure.savefig(path)


def plot_risk(curves: pd.DataFrame, path: Path) -> None:
    """Their figures 16 to 18: the mean over the trials, and the range."""
    cases = curves.groupby(["edp", "motions"])
    figure, axes = panels(len(cases), 3.8, 3.2, len(HAZARDS))
    for panel, ((edp, motions), rows) in zip(axes, cases, strict=True):
        counted = rows[rows.analyses > 0].groupby("threshold").analyses.first()
        for colour, ((model, share), part) in zip(COLOURS, rows.groupby(["model", "unreplicated"]), strict=False):
            trials = part.groupby("threshold").emulator
            panel.plot(trials.mean(), color=colour, label=f"{model}, {share:.0%} unreplicated")
            panel.fill_between(trials.min().index, trials.min(), trials.max(), color=colour, alpha=0.2, lw=0)
        panel.plot(counted, "o", ms=3, color="black", label="analyses")
        panel.set(title=motions, xlabel=EDPS[str(edp)], ylabel="P(exceeded | earthquake)", ylim=(counted.min(), 1.2))
        log_axes(panel, "xy")
    axes[0].legend(frameon=False, fontsize=8, loc="lower left")
    figure.savefig(path)


def run(out: Path, size: Size) -> dict[str, pd.DataFrame]:
    rows, curves = [], []
    for hazard in HAZARDS:
        reference = hazard.analyses(out, "reference", 0, size.points, size.reference_runs)
        reference.index = pd.Index(reference.groupby(SCENARIO).ngroup())
        inputs = inputs_at(hazard, reference[[*PROPERTIES, *SCENARIO]].groupby(level=0).first(), size.draws)
        events = hazard.analyses(out, "risk", 1, size.risk_runs)
        for trial in range(size.trials):
            for share, model in fits(out, hazard, trial, size):
                about = {"motions": hazard.name, "model": model.name, "unreplicated": share, "trial": trial}
                rows.append(scores(model, inputs, reference).assign(**about))
                if (model.name, share) in (("er_se", 1.0), ("pr_se", min(size.shares))):
                    curves += [risk_curve(model, events, edp).assign(**about) for edp in size.edps]
            print(f"{hazard.name}: trial {trial + 1} of {size.trials} is done.", flush=True)
    trials, risk, keys = pd.concat(rows), pd.concat(curves), ["motions", "model", "unreplicated"]
    each = trials.groupby([*keys, "trial"])[list(SCORES)].mean().reset_index()
    errors = risk.groupby(["edp", *keys, "trial"]).apply(risk_errors)
    tables = {"results": with_errors(each, keys, list(SCORES)), "differences": differences(each)}
    tables["risk_errors"] = with_errors(errors.reset_index(), ["edp", *keys], list(errors))
    for name, table in (tables | {"trials": trials, "risk": risk}).items():
        write_table(table, out / f"{name}.csv")
    plot_scores(tables["results"], out / "scores.png")
    plot_risk(risk, out / "risk.png")
    return tables


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("yi2024", __doc__)
    parser.add_argument("--runs", type=int, default=Size.runs, help="the budget (%(default)s; theirs, 500 to 1500)")
    parser.add_argument("--trials", type=int, default=Size.trials, help="designs (%(default)s; theirs, 15)")
    options = parser.parse_args(arguments)
    if options.runs < 250 or options.trials < 1:
        parser.error("Give at least one trial, and 250 runs: pr_se needs five replicated points.")
    size = QUICK if options.quick else replace(Size(), runs=options.runs, trials=options.trials)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        tables = run(options.out, size)
    show(f"Scores from {size.runs} runs, as means over the EDPs", tables["results"])
    show("Paired differences in the divergence", tables["differences"], 4)
    show("Risk curves over the analyses', at probabilities of 0.1 and 0.01", tables["risk_errors"], 2)
    noise = " and ".join(f"{((1 - chance) / chance / size.risk_runs) ** 0.5:.0%}" for chance in CHANCES)
    print(f"The analyses' own probabilities are uncertain by {noise}. The tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
