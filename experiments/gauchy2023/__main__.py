"""Gauchy, Feau & Garnier (2023), section 4: constant against ramp noise, bi-level curves, and sensitivity indices.

Ten mechanical parameters are screened down to six. gp and gp_ramp are fitted to runs with those and the spectral
acceleration, and compared by Q² and by the coverage of their intervals. Both then give fragility curves, which are set
against a K-means reference curve, and indices. The study `kernels` is their Appendix C: gp with the Matérn 1/2 and the
squared-exponential kernel, beside its own Matérn 5/2.

What differs from the paper:
- Their piping system is not available. The compiled three-storey shear building stands in for it: bilinear, with a
  first mode at their 5 Hz, and parameters that are uniform with their 15% coefficient of variation. The EDP is the
  first storey's drift. So the numbers are not theirs; only the findings can be compared.
- Motions come from the same stochastic model, with its predictive equations for one scenario and no filter.
- The spectral acceleration is for 5% damping, and theirs for 1%.
- Screening uses the nonlinear reference runs, on drift over spectral acceleration. The four parameters that it drops
  still vary, as scatter.
- Coverage is measured on those reference runs, not by leaving one out, and also in each third of the IM's range.
- They do not give the number of K-means clusters, which is 15 here.
- The table is over several independent designs, where they have one. The figures and the indices are of the first.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchseis
from experiments._output import command, count, plain_errors, resized, show, with_errors
from experiments.gauchy2023._analyses import EDP, IM, KEPT, MEANS, PRIORS, THIRDS, THRESHOLD, analyses, reference_curve
from experiments.gauchy2023._figures import plot_coverage, plot_curves, plot_indices, plot_screening
from torchseis.analysis import screen, sensitivity
from torchseis.emulators import Emulator, GaussianProcess
from torchseis.errors import ExtrapolationWarning
from torchseis.tables import write_table

# In each study, the others are compared with the first.
MODELS: dict[str, dict[str, Any]] = {
    "noise": {"gp": "gp", "gp_ramp": "gp_ramp"},
    "kernels": {
        "Matérn 5/2": "gp",
        "Matérn 1/2": GaussianProcess(kernel="product_exponential"),
        "squared exponential": GaussianProcess(kernel="squared_exponential"),
    },
}
NOMINAL = np.arange(1, 20) / 20


@dataclass(frozen=True)
class Size:
    runs: tuple[int, ...] = (100, 200, 500)
    designs: int = 10
    reference: int = 3000
    levels: int = 25
    samples: int = 20_000
    paths: int = 200
    bootstrap: int = 150
    clusters: int = 15


QUICK = Size((40,), 2, 80, 4, 32, 20, 20, 4)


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


def reference_gap(family: pd.DataFrame, reference: pd.DataFrame) -> float:
    """The mean distance from the mean curve to the reference, over the reference runs within the curve's range."""
    within = reference[reference.level.between(family.level.min(), family.level.max())]
    gaps = np.abs(np.interp(within.level, family.level, family["mean"]) - within.probability)
    return float(np.average(gaps, weights=within.runs))


def fits(study: str, training: pd.DataFrame, kept: list[str], size: Size) -> Iterator[tuple[dict[str, Any], Emulator]]:
    priors = {name: PRIORS[name] for name in kept}
    for design, (name, model), runs in product(range(size.designs), MODELS[study].items(), size.runs):
        table = training[design * max(size.runs) :][:runs]
        fitted = torchseis.fit(table, [IM, *kept], [EDP], model, im=IM, priors=priors, progress=False)
        yield {"design": design, "model": name, "runs": runs}, fitted


def run(study: str, out: Path, size: Size) -> dict[str, pd.DataFrame]:
    training, reference = analyses(out, 0, size.designs * max(size.runs)), analyses(out, 1, size.reference)
    screening = screen(reference.assign(drift_per_sa=reference[EDP] / reference[IM]), list(MEANS), ["drift_per_sa"])
    levels = np.linspace(training[IM].quantile(0.02), training[IM].quantile(0.98), size.levels)
    counted, out = reference_curve(reference, size.clusters), out / study
    out.mkdir(exist_ok=True)
    rows, parts = [], {"coverage": [], "curves": [], "indices": []}
    for about, model in fits(study, training, screening.nlargest(KEPT, "hsic").input.tolist(), size):
        found = {"coverage": coverage(model, reference)}
        gaps = found["coverage"][["all", *THIRDS]].sub(NOMINAL, axis=0).abs().mean()
        row = about | {"q2": model.metrics["model"]["mean"]["q2"]}
        row |= {"coverage_error": gaps["all"], "coverage_error_by_third": gaps[THIRDS].mean()}
        if study == "noise":
            family = found["curves"] = curves(model, levels, size)
            row |= {f"{k}_width": (family[f"{k}_0.9"] - family[f"{k}_0.1"]).mean() for k in ("quantile", "bilevel")}
            row |= {"reference_gap": reference_gap(family, counted)}
            if about["design"] == 0 and about["runs"] == max(size.runs):
                counts = {"samples": size.samples, "paths": size.paths, "bootstrap": size.bootstrap}
                found["indices"] = sensitivity(model, IM, EDP, [THRESHOLD], levels, **counts).table()
                plot_indices(found["indices"], out / f"indices_{about['model']}.png")
        rows.append(row)
        for name, table in found.items() if about["design"] == 0 else ():
            parts[name].append(table.assign(model=about["model"], runs=about["runs"]))
    tables = {name: pd.concat(each) for name, each in parts.items() if each}
    tables |= {"results": pd.DataFrame(rows), "screening": screening, "reference": counted}
    for name, table in tables.items():
        write_table(table, out / f"{name}.csv")
    plot_screening(screening, out / "screening.png")
    plot_coverage(tables["coverage"], out / "coverage.png")
    if study == "noise":
        plot_curves(tables["curves"], counted[counted.level <= levels[-1]], out / "curves.png")
    return tables


@plain_errors()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("gauchy2023", __doc__)
    parser.add_argument("study", nargs="?", choices=MODELS, default="noise")
    parser.add_argument("--designs", type=count, help=f"independent training sets ({Size.designs})")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        tables = run(options.study, options.out, resized(QUICK if options.quick else Size(), options))
    by_model, first = tables["results"].set_index(["model", "design", "runs"]), next(iter(MODELS[options.study]))
    changes, scores = (by_model.drop(first, level=0) - by_model.loc[first]).reset_index(), list(by_model.columns)
    show("Means over the designs", with_errors(tables["results"], ["model", "runs"], scores))
    show(f"The same, less those of {first} on the same design", with_errors(changes, ["model", "runs"], scores), 4)
    if (indices := tables.get("indices")) is not None:
        show("The K-means reference curve", tables["reference"])
        print("\nThe indices:")
        print(indices.pivot_table("estimate", ["model", "input"], "index", sort=False).round(3).to_string())
        print("\nThe largest standard deviations:")
        print(indices.groupby(["model", "index"])[["emulator_std", "monte_carlo_std"]].max().round(4).to_string())
    print(f"The tables and figures are in {options.out / options.study}.")


if __name__ == "__main__":
    main()
