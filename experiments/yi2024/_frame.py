"""Risk curves of the concrete frame in OpenSees (their section 5.5), from one design of each size.

The reference curve comes from a pool of earthquakes, of which those with a high Sa are analysed more often than the
others and weigh less. The emulators' curves are means over the same pool.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from experiments._output import COLOURS, log_axes, panels, show
from experiments._strata import stratified
from experiments.yi2024._forms import fit_each
from experiments.yi2024._hazards import EDPS, HAZARDS, Hazard
from experiments.yi2024._replications import CHANCES, risk_errors
from torchseis.analysis import exceedance_curve
from torchseis.simulation import Campaign, Study
from torchseis.tables import write_table

_IM = "sa_0.6"  # at the frame's first period
_STRATA = (0.02, 0.08, 0.3)
_REPLICATIONS = 10


@dataclass(frozen=True)
class Size:
    """The budgets, the share of each that a second design spends on replications, and the reference's runs."""

    runs: tuple[int, ...] = (500, 1000, 1500)
    replicated: float = 0.6
    pool: int = 5000
    reference: int = 5000
    motions: tuple[str, ...] = tuple(HAZARDS)
    structure: str = "concrete_frame"


QUICK = Size((100,), 0.5, 400, 120, ("boore",), "shear_building")


def reference_runs(hazard: Hazard, size: Size, out: Path, workers: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pool, and the runs of some of its earthquakes, with their `stratum` and `weight`."""
    study = Study(hazard.study("risk", 1, 1) | {"features": [_IM]})
    pool = study.candidates(size.pool)
    each = size.pool if size.reference >= size.pool else size.reference // (len(_STRATA) + 1)
    chosen = stratified(pool[_IM].to_numpy(), _STRATA, each)
    folder = hazard.folder(out, f"risk-{size.pool}-{size.reference}")
    with Campaign(study, folder, workers=workers, progress=False) as campaign:
        if campaign.round == 0:
            campaign.plan(pool.iloc[chosen.row])
        runs = campaign.run()
    runs = runs[runs["round"] == 1]  # Round 0 is the one run that a design must have.
    return pool, weighted(runs, chosen).fillna(dict.fromkeys(EDPS, np.inf))


def weighted(runs: pd.DataFrame, chosen: pd.DataFrame) -> pd.DataFrame:
    """The runs of the `chosen` rows, with their `stratum` and `weight`. A stratum keeps its weight if runs failed."""
    stratum = chosen.stratum.set_axis(chosen.index + 1).loc[runs.run].set_axis(runs.index)
    weights = chosen.groupby("stratum").weight.sum() / stratum.value_counts()
    return runs.assign(stratum=stratum, weight=stratum.map(weights))


def counted(runs: pd.DataFrame, edp: str, thresholds: np.ndarray, pool: int) -> pd.DataFrame:
    """P(EDP > threshold), with its standard error: that of the pool, and that of analysing only a part of it."""
    exceeded = pd.DataFrame(runs[edp].to_numpy()[:, None] > thresholds).groupby(runs.stratum.to_numpy())
    shares, sizes = (runs.groupby("stratum").weight.sum() / runs.weight.sum()), exceeded.size()
    chance = shares @ exceeded.mean()
    unsampled = (1 - sizes / (shares * pool)).clip(lower=0)
    variance = chance * (1 - chance) / pool + (shares**2 * unsampled / sizes) @ exceeded.var()
    return pd.DataFrame({"threshold": thresholds, "analyses": chance, "analyses_se": np.sqrt(variance)})


def designs(hazard: Hazard, size: Size, out: Path, workers: int | None) -> Iterator[tuple[int, str, pd.DataFrame]]:
    """The smaller designs are the first runs of the largest."""
    single = hazard.analyses(out, "training", 2, max(size.runs), workers=workers)
    for runs in size.runs:
        yield runs, "unreplicated", single[:runs]
    if size.replicated:
        points = {runs: round(size.replicated * runs / _REPLICATIONS) for runs in size.runs}
        repeated = hazard.analyses(out, "training", 3, max(points.values()), _REPLICATIONS, workers)
        for runs in size.runs:
            count = points[runs] * _REPLICATIONS
            yield runs, "partly replicated", pd.concat([repeated[:count], single[: runs - count]], ignore_index=True)


def curves(size: Size, out: Path, workers: int | None) -> Iterator[pd.DataFrame]:
    for hazard in (replace(HAZARDS[name], structure=size.structure) for name in size.motions):
        pool, reference = reference_runs(hazard, size, out, workers)
        for runs, design, table in designs(hazard, size, out, workers):
            for name, model in fit_each(table, hazard.inputs, list(EDPS)):
                for edp in EDPS:
                    finite = reference[edp][np.isfinite(reference[edp])]
                    thresholds = np.geomspace(finite.quantile(0.05), finite.max(), 40)
                    found = exceedance_curve(model, edp, thresholds, population=pool[hazard.inputs], paths=0)
                    about = {"motions": hazard.name, "edp": edp, "design": design, "model": name, "runs": runs}
                    yield counted(reference, edp, thresholds, size.pool).assign(emulator=found.probability, **about)
            print(f"{hazard.name}: {runs} runs, {design}, are fitted.", flush=True)


def errors(curve: pd.DataFrame) -> pd.Series:
    """`risk_errors`, with the standard errors that the reference alone gives to the ratios of probabilities."""
    found = risk_errors(curve)
    for chance in CHANCES:
        error = np.interp(-chance, -curve.analyses, curve.analyses_se) / chance
        found[f"probability_at_{chance}_se"] = error * found[f"probability_at_{chance}"]
    return found


def plot_risk(table: pd.DataFrame, path: Path) -> None:
    """Their figures 16 to 18, at the largest budget. Bars are standard errors."""
    cases = table[table.runs == table.runs.max()].groupby(["edp", "motions"])
    figure, axes = panels(len(cases), 4.4, 3.5, max(2, table.motions.nunique()))
    for panel, ((edp, motions), rows) in zip(axes, cases, strict=True):
        for colour, ((design, model), part) in zip(COLOURS, rows.groupby(["design", "model"]), strict=False):
            panel.plot(part.threshold, part.emulator, color=colour, label=f"{model}, {design}")
        seen = part[part.analyses > 0]
        panel.errorbar(seen.threshold, seen.analyses, seen.analyses_se, fmt="o", ms=3, color="black", label="analyses")
        panel.set(title=motions, xlabel=EDPS[str(edp)], ylabel="P(exceeded | earthquake)", ylim=(1e-3, 1.2))
        log_axes(panel, "xy")
    axes[0].legend(frameon=False, fontsize=8, loc="lower left")
    figure.savefig(path)


def report(out: Path, size: Size, workers: int | None) -> None:
    table = pd.concat(curves(size, out, workers), ignore_index=True)
    results = table.groupby(["motions", "edp", "design", "model", "runs"]).apply(errors).reset_index()
    write_table(table, out / "risk.csv")
    write_table(results, out / "risk_errors.csv")
    plot_risk(table, out / "risk.png")
    show("Risk curves over the analyses', at probabilities of 0.1 and 0.01", results, 2)
