"""Kim & Wang (2024), section 4: drsm on the SAC frames and a transmission tower, under simulated and recorded motions.

It scores drsm, with its defaults and as published, beside cloud analysis. The scores are the relative mean squared
error (their equation 14), the coverage of 90% intervals, and the error in the correlations between EDPs, all given no
collapse. Under simulated motions, the training runs are on a decorrelated Latin hypercube and the test runs are
independent, as in the paper.

What differs from the paper:
- The tower is torchseis's own design, with the height, the 25 levels and the steels of theirs.
- torchseis does not ship the paper's 2,086 NGA-West2 records. Each record of --records is run once, unscaled, and the
  scores are over five folds. Their magnitudes and distances are not inputs.
- The paper does not state its site. The simulated motions are on generic soil.
- The structures are shaken by the strong part of each motion, at a step of 0.02 s.
- With --quick, one small shear building stands in for everything.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments._output import COLOURS, GREY, add_workers, command, count, log_axes, panels, plain_errors, show
from experiments.kim2024._cases import EXAMPLES, QUICK, SUITE, Case, from_table, recorded, simulated
from experiments.kim2024._scores import HeldOut, held_out, relative_errors, scores
from torchseis.emulators import DRSM
from torchseis.tables import write_table

MODELS: dict[str, Any] = {
    "drsm": "drsm",
    "drsm as published": DRSM(selection="threshold", calibrate=False, chain="sampled"),
    "cloud": "cloud",
}
MOTIONS = ("simulated", "recorded")


def cases(options: argparse.Namespace) -> Iterator[Case]:
    if options.quick:
        yield simulated(QUICK, QUICK.runs[0], 60, options.out, 0)
        return
    is_table = Path(options.records).is_file()
    records = SUITE if is_table else options.records
    for example in (EXAMPLES[name] for name in options.structures):
        if "simulated" in options.motions:
            yield simulated(example, options.runs or example.runs[0], options.tests, options.out, options.workers)
        if "recorded" in options.motions and is_table and example.name == "sac3":
            yield from_table(example, Path(options.records))
        elif "recorded" in options.motions:
            yield recorded(example, options.runs or example.runs[1], records, options.out, options.workers)


def plot_case(case: Case, found: HeldOut, path: Path) -> None:
    """Their figures 8 and 9: the runs in order of predicted mean, and the correlations."""
    names, (figure, axes) = case.example.edps, panels(6, 4.2, 3.5, 3)
    for panel, index in zip(axes, (0, (len(names) - 1) // 2, len(names) - 1), strict=False):
        order = found.mean[:, index].argsort()
        ranks = np.arange(len(order))
        panel.fill_between(ranks, *found.bounds[order, :, index].T, color=GREY, alpha=0.3, lw=0, label="90% interval")
        panel.plot(ranks, found.true[order, index], ".", ms=3, color=COLOURS[0], label="analysis")
        panel.plot(ranks, found.mean[order, index], color="black", label="predicted mean")
        panel.set(xlabel="held-out runs, by predicted mean", ylabel=names[index])
        log_axes(panel, "y")
    axes[0].legend()
    first, levels = found.true[:, 0], np.linspace(0.005, 0.995, 100)
    axes[3].plot(np.quantile(first, levels), levels, color=COLOURS[0], label="analyses")
    axes[3].plot(np.quantile(found.draws[:, 0], levels), levels, "--", color=COLOURS[1], label="drsm")
    axes[3].set(xlabel=names[0], ylabel="share of runs below")
    log_axes(axes[3], "x")
    axes[3].legend()
    matrices = {"analyses": np.corrcoef(found.true.T), "drsm": np.corrcoef(found.draws.T)}
    ticks = np.arange(0, len(names), 1 + len(names) // 7)
    for panel, (title, matrix) in zip(axes[4:], matrices.items(), strict=True):
        image = panel.imshow(matrix, vmin=min(each.min() for each in matrices.values()), vmax=1)
        panel.set(title=f"Correlations: {title}", xticks=ticks, xticklabels=[], yticks=ticks)
        panel.set_yticklabels([names[tick] for tick in ticks])
        panel.grid(False)
    figure.colorbar(image, ax=axes[5])
    figure.suptitle(case.name)
    figure.savefig(path)


@plain_errors()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("kim2024", __doc__)
    parser.add_argument("--structures", nargs="+", choices=EXAMPLES, default=list(EXAMPLES))
    parser.add_argument("--motions", nargs="+", choices=MOTIONS, default=MOTIONS)
    parser.add_argument("--runs", type=count, help="for training; by default the paper's, 500 to 700")
    parser.add_argument("--tests", type=count, default=1000, help="test runs under simulated motions (%(default)s)")
    parser.add_argument(
        "--records",
        default=SUITE,
        help="a folder or a built-in suite (%(default)s); or, for sac3 alone, the table of the study sac3_records",
    )
    parser.add_argument(
        "--sac9", action="store_true", help="has no effect: the nine-storey frame is always in OpenSees"
    )
    add_workers(parser)
    options = parser.parse_args(arguments)
    if min(options.runs or 40, options.tests) < 40:
        parser.error("Give at least 40 --runs and 40 --tests.")
    rows, by_edp = [], []
    for case in cases(options):
        about = {"case": case.name, "runs": len(case.table), "collapsed": int(case.table.collapsed.sum())}
        for name, model in MODELS.items():
            if name == "cloud" and len(case.splits[0][0]) - about["collapsed"] < 1.2 * len(case.inputs):
                continue  # Cloud analysis needs more runs than inputs.
            found = held_out(case, model)
            rows.append(about | {"model": name, **found.chosen, **scores(found)})
            errors = {"edp": case.example.edps, "relative_mse": relative_errors(found.true, found.mean)}
            by_edp.append(pd.DataFrame({"case": case.name, "model": name} | errors))
            if name == "drsm":
                plot_case(case, found, options.out / f"{case.example.name}_{case.motions}.png")
        print(f"{case.name} is done.", flush=True)
    table = pd.DataFrame(rows)
    write_table(pd.concat(by_edp), options.out / "edps.csv")
    write_table(table, options.out / "results.csv")
    show("Held-out scores, as means over the EDPs", table)
    print(f"The tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
