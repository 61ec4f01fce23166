"""Minas, Chandler & Rossetto (2018): bea against cloud analysis on pseudo-realities (sections 4 and 5).

A pre-code and a special-code frame are analysed under unscaled records, by response history (high fidelity) and by a
capacity-spectrum method (low). Each set of drifts, against I_Np or Sa, gives realities: known curves with lognormal
scatter. In the first, ln drift is linear in ln IM. The second adds a random field that leaves the curve rising. The
third is built likewise, but from a trend of drift itself against IM. Both methods are fitted to all, three quarters or
half of the runs of many tables drawn from each.

What differs from the paper:
- The frames are torchseis's own, with the paper's mass and periods. Its SIMBAD records are not distributed.
- The capacity-spectrum method follows the paper's description of FRACAS, but pushes with the first mode's forces.
- Records under which a frame collapses are counted, and left out of its realities.
- It does not say how its random field comes from its analyses. Here each table has its own field, drawn given the
  analyses' residuals. Reality "2, imposed" has instead a field of the size that its Table A.2 implies.
- It scores a fit on the very table that it was drawn from. That is done here too, beside a score on fresh runs.
- A median falls if it drops by over 0.1% between two of the IMs.
- With --quick there are no analyses: the drifts of one frame are made up.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from experiments._output import add_workers, command, count, plain_errors, resized, show
from experiments.minas2018._analyses import FIDELITIES, IMS, analyses, usable
from experiments.minas2018._comparison import FORMS, by_covariance, compare, falling
from experiments.minas2018._figures import plot_analyses, plot_example, plot_gains
from experiments.minas2018._frames import FRAMES
from experiments.minas2018._realities import Realities
from torchseis.tables import write_table

EXAMPLE = ("special_code", "low", "i_np")  # The case of their figures 10 to 12.
KERNELS = ("special_code", "high", "i_np")  # That of their section 5.5.
_FEWEST = 24


@dataclass(frozen=True)
class Size:
    """Each cell of a table has `designs` choices of runs, with `tables` tables for each."""

    designs: int = 50
    tables: int = 20


QUICK = Size(1, 3)


def made_up() -> pd.DataFrame:
    rng, im = np.random.default_rng(0), np.geomspace(0.3, 2, 40)
    low = 0.004 * (im + im**4) * rng.lognormal(0, 0.1, len(im))
    table = {"i_np": im, "sa": im * rng.lognormal(0, 0.1, len(im)), "low": low}
    return pd.DataFrame(table).assign(frame=EXAMPLE[0], yielded=True, high=low * rng.lognormal(0, 0.2, len(im)))


def describe(table: pd.DataFrame) -> pd.Series:
    """One frame's counts of records, and its drifts at low fidelity over those at high."""
    ratio = np.log(usable(table).eval("low / high"))
    counts = {"records": len(table), "yielded": table.yielded.sum(), "used": len(ratio)}
    counts |= {f"collapsed_{fidelity}": table[fidelity].isna().sum() for fidelity in FIDELITIES}
    return pd.Series(counts | {"low_over_high": np.exp(ratio.mean()), "log_std": ratio.std()}, dtype=object)


def run(table: pd.DataFrame, size: Size, out: Path) -> dict[str, pd.DataFrame]:
    bases, parts = {}, []
    for (frame, rows), fidelity, im in itertools.product(usable(table).groupby("frame", sort=False), FIDELITIES, IMS):
        ordered = rows.sort_values(im)
        bases[frame, fidelity, im] = Realities(ordered[im].to_numpy(), ordered[fidelity].to_numpy())
    for case in [EXAMPLE] if size == QUICK else bases:
        found = compare(bases[case], FORMS, size.designs, size.tables)
        parts.append(found.assign(**dict(zip(("frame", "fidelity", "im"), case, strict=True))))
        print(f"{', '.join(case)} is done.", flush=True)
    scatter = [(*case, base.scatter) for case, base in bases.items()]
    tables = {
        "frames": table.groupby("frame").apply(describe).reset_index(),
        "scatter": pd.DataFrame(scatter, columns=["frame", "fidelity", "im", "scatter"]),
        "results": pd.concat(parts).set_index(["frame", "fidelity", "im"]).reset_index(),
        "covariances": by_covariance(bases[KERNELS], size.designs, 1 + size.tables // 2),
        "falling": falling(bases[EXAMPLE], 1 if size == QUICK else 4 * size.designs, 1 + size.tables // 3),
    }
    for name, each in (tables | {"analyses": table}).items():
        write_table(each, out / f"{name}.csv")
    plot_analyses(usable(table), out / "analyses.png")
    plot_gains(tables["results"], out / "gains.png")
    plot_example(bases[EXAMPLE], size.designs * size.tables, out / "example.png")
    return tables


@plain_errors()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("minas2018", __doc__)
    parser.add_argument("--records", default="fema_p695", help="a folder or a built-in suite (%(default)s)")
    parser.add_argument("--designs", type=count, help=f"choices of runs for each result ({Size.designs})")
    parser.add_argument("--tables", type=count, help=f"for each design ({Size.tables}; they have 1000 in all)")
    add_workers(parser)
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    if options.quick:
        table = made_up()
    else:
        found = {name: analyses(name, options.records, options.out, options.workers) for name in FRAMES}
        if (fewest := min(len(usable(each)) for each in found.values())) < _FEWEST:
            raise SystemExit(f"Only {fewest} records make a frame yield and stand. Give --records with {_FEWEST} such.")
        table = pd.concat(found, names=["frame"]).reset_index("frame")
    tables = run(table, resized(QUICK if options.quick else Size(), options), options.out)
    show("The analyses", tables["frames"], 2)
    show("The scatter of ln drift", tables["scatter"])
    show("Mean squared error and length of 95% intervals, below cloud's in %, and their coverage", tables["results"])
    show("The same by covariance function, in reality 3", tables["covariances"])
    show("Medians that fall, in %", tables["falling"], 1)
    print(f"The tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
