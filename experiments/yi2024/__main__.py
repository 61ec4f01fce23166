"""Yi & Taflanidis (2024): er_se against pr_se, each by default and as published.

The studies:
- replications (sections 5.3 to 5.5): for each of their three motion models, a fixed budget of runs is split between
  points that are run ten times and points that are run once. Each fit is scored against replicated runs at other
  scenarios and structures, by the Kullback-Leibler divergence (their equation 6) and the correlations of the median and
  of the scatter (7). Differences are paired: the fits of one trial share their runs.
- frame (5.5): the risk curves of the concrete frame in OpenSees, from up to 1500 runs. It takes hours by default.
- oscillator (4.2): the median and the scatter against the magnitude, from 70 runs.

What differs from the paper:
- Their scores need 200,000 reference runs for each motion model, so `replications` uses the compiled three-storey shear
  building, with as many uncertain properties. It is bilinear, so its floor accelerations level off sharply once it
  yields. Its default budget is their smallest, with fewer trials and reference points.
- The concrete frame has their uncertain properties, but torchseis's own geometry. It is shaken by the strong part of
  each motion, at a step of 0.02 s. With --quick, the shear building stands in for it.
- Two of their six EDPs are fitted. The trend is linear in every input, in both forms; theirs has at most two.
- The frame's replicated points always have ten runs. For two of the motion models, theirs have five.
- Designs are Sobol sequences, so that those of one trial are nested. They do not give the bounds of their motion
  parameters; here these reach 2.5 standard deviations at every scenario, as the structure's do.
- The reference at a point, and a prediction with the motion parameters averaged out (their equation A8), are each taken
  as lognormal. Their sampling noise adds about 0.005 to 0.01 to every divergence, and drops out of the differences.
"""

import warnings
from collections.abc import Sequence

from experiments._output import add_workers, command, count, plain_errors, resized
from experiments.yi2024 import _frame, _oscillator, _replications
from experiments.yi2024._hazards import HAZARDS
from torchseis.errors import ExtrapolationWarning


@plain_errors()
def main(arguments: Sequence[str] | None = None) -> None:
    parser = command("yi2024", __doc__)
    parser.add_argument("study", nargs="?", choices=("replications", "frame", "oscillator"), default="replications")
    parser.add_argument(
        "--runs", type=count, nargs="+", help="the budget (500); for the frame, several (500 1000 1500)"
    )
    parser.add_argument("--trials", type=count, help="designs (10; theirs, 15); for the oscillator, 30")
    parser.add_argument("--motions", nargs="+", choices=HAZARDS, help="all three by default")
    parser.add_argument("--reference", type=count, help="how many of the frame's 5000 earthquakes to analyse (all)")
    parser.add_argument("--replicated", type=float, help="the share of replications in the frame's second design (0.6)")
    add_workers(parser)
    options = parser.parse_args(arguments)
    out = options.out / options.study
    out.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        if options.study == "oscillator":
            _oscillator.report(out, resized(_oscillator.QUICK if options.quick else _oscillator.Size(), options))
        elif options.study == "frame":
            size = resized(_frame.QUICK if options.quick else _frame.Size(), options)
            if size.reference < 8 or not 0 <= size.replicated <= 1:
                parser.error("Give at least 8 --reference runs, and a share from 0 to 1 for --replicated.")
            _frame.report(out, size, 0 if options.quick else options.workers)
        else:
            if options.runs and (len(options.runs) > 1 or options.runs[0] < 250):
                parser.error("Give one budget, of at least 250 runs: pr_se needs five replicated points.")
            options.runs = options.runs and options.runs[0]
            _replications.report(out, resized(_replications.QUICK if options.quick else _replications.Size(), options))
    print(f"The tables and figures are in {out}.")


if __name__ == "__main__":
    main()
