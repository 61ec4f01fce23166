"""Gauchy, Feau & Garnier (2023), section 4: constant against ramp noise, bi-level curves, and sensitivity indices.

Ten mechanical parameters are screened down to six. gp and gp_ramp are fitted to runs with those and the spectral
acceleration, and compared by Q² and by the coverage of their intervals. Both then give fragility curves and indices.

What differs from the paper:
- Their piping system is not available. The compiled three-storey shear building stands in for it: bilinear, with a
  first mode at their 5 Hz, and parameters that are uniform with their 15% coefficient of variation. The EDP is the
  first storey's drift. So the numbers are not theirs; only the findings can be compared.
- Motions come from the same stochastic model, with its predictive equations for one scenario and no filter.
- Screening uses the nonlinear reference runs, on drift over spectral acceleration. The four parameters that it drops
  still vary, as scatter.
- Coverage is measured on those reference runs, not by leaving one out, and also in each third of the IM's range.
- The table is over several independent designs, where they have one. The figures and the indices are of the first.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import torchseis
from experiments._output import COLOURS, GREY, command, panels, show, with_errors
from torchseis.analysis import screen, sensitivity
from torchseis.emulators import Emulator
from torchseis.errors import ExtrapolationWarning
from torchseis.simulation import simulate
from torchseis.tables import write_table

MEANS = {f"stiffness_{storey}": 5e8 for storey in (1, 2, 3)} | {f"yield_drift_{storey}": 0.004 for storey in (1, 2, 3)}
MEANS |= {"mass_1": 1e5, "mass_3": 1e5, "hardening": 0.1, "damping_ratio": 0.02}
REACH = 0.15 * 3**0.5
PRIORS = {
    name: {"distribution": "uniform", "low": m * (1 - REACH), "high": m * (1 + REACH)} for name, m in MEANS.items()
}
BUILDING = {"model": "shear_building", "storeys": 3, "mass": 1e5, "stiffness": 5e8, "yield_drift": 0.004}
IM, EDP, THRESHOLD, KEPT = "sa_0.2", "drift_1", 0.006, 6
MODELS = {"gp": "constant noise", "gp_ramp": "ramp noise"}
NOMINAL = np.arange(1, 20) / 20
THIRDS = ["low", "middle", "high"]


@dataclass(frozen=True)
class Size:
    runs: tuple[int, ...] = (100, 200, 500)
    designs: int = 10
    reference: int = 3000
    levels: int = 25
    samples: int = 20_000
    paths: int = 200
    bootstrap: int = 150


QUICK = Size((40,), 2, 80, 4, 32, 20, 20)


def analyses(out: Path, seed: int, runs: int) -> pd.DataFrame:
    study = {
        "seed": seed,
        "design": {"method": "monte_carlo", "runs": runs},
        "priors": PRIORS | {"magnitude": 7.0, "distance": 15.0, "vs30": 760},
        "motions": "rezaeian",
        "structure": BUILDING,
        "features": [IM],
        "outputs": [EDP],
    }
    return simulate(study, out / "analyses" / f"{seed}-{runs}", workers=0, progress=False)


def coverage(model: Emulator, reference: pd.DataFrame) -> pd.DataFrame:
    """The share of the runs in each central interval: of all of them, and of each third by the IM."""
    below = model.predict(reference).cdf(reference[[EDP]].to_numpy())[:, 0].numpy()
    inside = pd.DataFrame(np.abs(2 * below - 1)[:, None] <= NOMINAL, columns=NOMINAL)
    thirds = inside.groupby(pd.qcut(reference[IM].to_numpy(), 3, labels=THIRDS), observed=True).mean().T
    return thirds.set_axis(THIRDS, axis=1).assign(all=inside.mean()).rename_axis("nominal").reset_index()


def curves(model: Emulator, levels: np.ndarray, size: Size) -> pd.DataFrame:
    """The mean, 10% and 90% curves, and the bi-level ones (Algorithm 1)."""
    found = torchseis.fragility(model, IM, EDP, [THRESHOLD], levels, samples=min(size.samples, 512), paths=20)
    families = {"quantile": found.quantiles, "bilevel": found.bilevel}
    columns = {f"{name}_{level:g}": curve[0] for name, family in families.items() for level, curve in family.items()}
    return pd.DataFrame({"level": levels, "mean": found.probability[0]} | columns)


def plot_coverage(table: pd.DataFrame, path: Path) -> None:
    """Their figure 3, for the largest training set."""
    figure, axes = panels(4, 3.2, 3.3)
    for panel, part in zip(axes, ["all", *THIRDS], strict=True):
        panel.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        for colour, (name, rows) in zip(COLOURS, table[table.runs == table.runs.max()].groupby("model"), strict=False):
            panel.plot(rows.nominal, rows[part], "o-", ms=3, color=colour, label=MODELS[str(name)])
        title = "All reference runs" if part == "all" else f"The {part} third by Sa"
        panel.set(title=title, xlabel="Nominal coverage", ylabel="Observed coverage")
    axes[0].legend(frameon=False)
    figure.savefig(path)


def plot_curves(table: pd.DataFrame, reference: pd.DataFrame, path: Path) -> None:
    """Their figures 4 and 5."""
    cases = table.groupby(["model", "runs"])
    bins = reference.assign(failed=reference[EDP] > THRESHOLD).groupby(pd.cut(reference[IM], table.level.unique()[::2]))
    share, count = bins.failed.mean(), bins.size()
    figure, axes = panels(len(cases), 4.0, 3.3, table.runs.nunique())
    for panel, ((name, runs), rows) in zip(axes, cases, strict=True):
        family = rows["quantile_0.1"], rows["quantile_0.9"]
        panel.fill_between(rows.level, *family, color=COLOURS[1], alpha=0.3, label="10% to 90% curves")
        panel.plot(rows.level, rows["mean"], color=COLOURS[1], label="mean")
        panel.plot(rows.level, rows.filter(like="bilevel"), "--", color=COLOURS[2], label=["bi-level", None])
        errors = 1.645 * np.sqrt(share * (1 - share) / count)
        panel.errorbar(bins[IM].mean(), share, errors, fmt="o", ms=3, color=COLOURS[0], label="reference runs")
        title, xlabel = f"{MODELS[str(name)]}, {runs} runs", "Sa at 0.2 s (g)"
        panel.set(title=title, xlabel=xlabel, ylabel=f"P(drift > {THRESHOLD} m)", ylim=(-0.02, 1.02))
    axes[0].legend(frameon=False, fontsize=8)
    figure.savefig(path)


def plot_screening(table: pd.DataFrame, path: Path) -> None:
    rows, (figure, (panel,)) = table.sort_values("hsic"), panels(1, 6.0, 3.8)
    bars = panel.barh(rows.input, rows.hsic, color=[GREY] * (len(rows) - KEPT) + [COLOURS[0]] * KEPT)
    panel.bar_label(bars, ["p < 0.001" if p < 0.001 else f"p = {p:.2g}" for p in rows.p_value], padding=3, fontsize=7)
    panel.set(title=f"The {KEPT} parameters that are kept", xlabel="Normalised HSIC", xlim=(0, 1.2 * rows.hsic.max()))
    figure.savefig(path)


def plot_indices(table: pd.DataFrame, path: Path) -> None:
    """Both kinds of index, with their 90% bands."""
    figure, axes = panels(2, 4.8, 3.8)
    names = table[table["index"] == "sobol_total"].sort_values("estimate").input.tolist()
    for panel, (kind, label) in zip(
        axes, {"sobol": "Aggregated Sobol' index", "beta": "βᵏ index"}.items(), strict=True
    ):
        for colour, order, offset in zip(COLOURS, ("first", "total"), (0.19, -0.19), strict=False):
            rows, places = table[table["index"] == f"{kind}_{order}"].set_index("input").loc[names], np.arange(KEPT)
            panel.barh(places + offset, rows.estimate, 0.36, color=colour, label=order)
            panel.hlines(places + offset, rows.low, rows.high, color="black", linewidth=1)
        panel.set(xlabel=label, xlim=(-0.02, 1.02), yticks=places, yticklabels=names)
    axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(path)


def run(out: Path, size: Size) -> tuple[pd.DataFrame, pd.DataFrame]:
    training, reference = analyses(out, 0, size.designs * max(size.runs)), analyses(out, 1, size.reference)
    screening = screen(reference.assign(drift_per_sa=reference[EDP] / reference[IM]), list(MEANS), ["drift_per_sa"])
    kept = screening.nlargest(KEPT, "hsic").input.tolist()
    priors = {name: PRIORS[name] for name in kept}
    levels = np.linspace(training[IM].quantile(0.02), training[IM].quantile(0.98), size.levels)
    rows, covered, families, indices = [], [], [], []
    for design, name, runs in product(range(size.designs), MODELS, size.runs):
        table = training[design * max(size.runs) :][:runs]
        model = torchseis.fit(table, [IM, *kept], [EDP], name, im=IM, priors=priors, progress=False)
        shares, family = coverage(model, reference), curves(model, levels, size)
        gaps = shares[["all", *THIRDS]].sub(shares.nominal, axis=0).abs().mean()
        rows.append(
            {"design": design, "model": name, "runs": runs, "q2": model.metrics["model"]["mean"]["q2"]}
            | {"coverage_error": gaps["all"], "coverage_error_by_third": gaps[THIRDS].mean()}
            | {f"{k}_width": (family[f"{k}_0.9"] - family[f"{k}_0.1"]).mean() for k in ("quantile", "bilevel")}
        )
        if design == 0:
            covered.append(shares.assign(model=name, runs=runs))
            families.append(family.assign(model=name, runs=runs))
        if design == 0 and runs == max(size.runs):
            found = sensitivity(
                model, IM, EDP, [THRESHOLD], levels, samples=size.samples, paths=size.paths, bootstrap=size.bootstrap
            )
            indices.append(found.table().assign(model=name))
            plot_indices(indices[-1], out / f"indices_{name}.png")
    tables = {"results": pd.DataFrame(rows), "screening": screening, "indices": pd.concat(indices)}
    tables |= {"coverage": pd.concat(covered), "curves": pd.concat(families)}
    for name, table in tables.items():
        write_table(table, out / f"{name}.csv")
    plot_screening(screening, out / "screening.png")
    plot_coverage(tables["coverage"], out / "coverage.png")
    plot_curves(tables["curves"], reference, out / "curves.png")
    return tables["results"], tables["indices"]


def main(arguments: Sequence[str] | None = None) -> None:
    options = command("gauchy2023", __doc__).parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        results, indices = run(options.out, QUICK if options.quick else Size())
    by_model = results.set_index(["model", "design", "runs"])
    gains, scores = (by_model.loc["gp_ramp"] - by_model.loc["gp"]).reset_index(), list(by_model.columns)
    show("Means over the designs", with_errors(results, ["model", "runs"], scores))
    show("The ramp less the constant noise, on the same design", with_errors(gains, ["runs"], scores))
    print("\nThe indices:")
    print(indices.pivot_table("estimate", ["model", "input"], "index", sort=False).round(3).to_string(), end="\n\n")
    print("The largest standard deviations:")
    print(indices.groupby(["model", "index"])[["emulator_std", "monte_carlo_std"]].max().round(4).to_string())
    print(f"The tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
