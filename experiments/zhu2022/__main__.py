"""Zhu, Broccardo & Sudret (2022): spce, by default and as published, beside cloud analysis, kcde and probit.

The studies:
- building: their Bouc-Wen building (section 4.2). Errors as the runs grow, the exceedance curve of the drift, and
  fragility curves against Sa and PGA. Every method sees the same training sets.
- frame: the same for their steel frame in OpenSees (4.3). At the paper's size, the default, it takes two days of one
  core. With --points 0 there are no replicated runs, and the methods are scored on the pool's other runs alone.
- readings: the building under other readings of the paper's text.

What differs from the paper:
- The building has three of their five sizes, half of their 20 repeats, and 300 × 200 reference runs for their
  400 × 250. The errors include the noise of those runs, as theirs do.
- The frame's bays, damping and fibres are not in their text. It is shaken by the strong part of each motion, at 0.02 s.
- The reference curves are counted in narrow bins of the IM, where theirs are smoothed by the kernel estimator. They
  leave out each fit's own runs, which would flatter it if the pool is small.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from experiments._output import add_workers, command, count, plain_errors, resized, show
from experiments.zhu2022._comparison import compare, summarise
from experiments.zhu2022._examples import BUILDING, FRAME, Analyses, Size
from experiments.zhu2022._figures import plot_convergence, plot_curves
from experiments.zhu2022._readings import CHANCE, compare_readings
from torchseis.errors import TorchseisWarning
from torchseis.tables import write_table

QUICK = Size((100,), 1, 600, 25, 8, 100, 4, 1)


@plain_errors()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("zhu2022", __doc__)
    parser.add_argument("study", nargs="?", choices=("building", "frame", "readings"), default="building")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=count, nargs="+", help="the sizes of the training sets")
    parser.add_argument("--repeats", type=count, help="training sets of each size")
    parser.add_argument("--pool", type=count, help="independent runs, for the training sets and the reference curves")
    parser.add_argument("--points", type=int, help="reference points")
    parser.add_argument("--replications", type=count, help="runs at each reference point")
    add_workers(parser)
    options = parser.parse_args(arguments)
    if options.quick and options.study == "frame":
        parser.error("The frame has no --quick. Give a small --pool and --runs, with --points 0.")
    example, out = FRAME if options.study == "frame" else BUILDING, options.out / options.study
    size = resized(QUICK if options.quick else example.size, options)
    if options.study == "readings":
        table = compare_readings(options.seed, size.pool, options.out)
        write_table(table, options.out / "readings.csv")
        show(f"PGA in g, the runs past {BUILDING.thresholds[1]} m, and cloud's exceedance curve at {CHANCE}", table)
        return
    if max(size.runs) >= size.pool:
        parser.error(f"The pool has {size.pool} runs. Give smaller --runs, so that some are left to score.")
    size = replace(size, example=min(size.runs, key=lambda runs: abs(runs - size.example)))
    data = Analyses.run(example, size, options.seed, options.out, options.workers)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchseisWarning)  # Small designs leave points outside, and have few failures.
        tables = compare(data, size)
    out.mkdir(exist_ok=True)
    for name, table in tables.items():
        write_table(table, out / f"{name}.csv")
    if size.points:
        plot_convergence(tables["convergence"], out / "convergence.png")
    plot_curves(example, tables["ccdf"].query(f"runs == {size.example}"), tables.get("fragility"), out / "curves.png")
    for title, table in summarise(tables):
        show(title, table)
    limit, past = example.thresholds[1], (data.pool[example.edp] > example.thresholds[1]).mean()
    print(f"{past:.2%} of the runs pass {limit}, and {data.pool.collapsed.sum()} collapse. The results are in {out}.")


if __name__ == "__main__":
    main()
