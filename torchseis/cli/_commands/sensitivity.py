"""Find which inputs the fragility curve depends on: Sobol' and beta-k indices, with their uncertainty.

Inputs that depend on each other or on the IM must be grouped. A collapse exceeds every threshold.

  torchseis sensitivity model.ckpt --im sa --edp drift --thresholds 0.02
  torchseis sensitivity model.ckpt --edp drift --groups 'stiffness=k*' record=sa,duration --fixed mass=1
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from torchseis.cli import _options, _output, _values

if TYPE_CHECKING:
    from torchseis.analysis import Sensitivity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_limit_states(parser)
    parser.add_argument(
        "--levels", nargs="+", type=float, help="levels of the IM (default: 25 over the training range)"
    )
    parser.add_argument("--out", type=Path, help="the folder for the results (default: the checkpoint's)")
    _options.add_groups(_options.add_other_inputs(parser))
    group = parser.add_argument_group("the estimate")
    group.add_argument("--samples", type=int, default=10_000, help="random samples of the inputs (default: 10000)")
    _options.add_band(group, paths=200)
    group.add_argument(
        "--bootstrap", type=int, default=150, help="resamples, to estimate the sampling error (default: 150)"
    )
    group.add_argument(
        "--bandwidth", type=float, help="the kernel's width for beta-k (default: the median distance between curves)"
    )
    group.add_argument(
        "--exact", action="store_true", help="evaluate the emulator at every sample, with no approximation; slow"
    )
    group.add_argument("--seed", type=int, default=0, help="seeds the random numbers (default: 0)")


def run(args: argparse.Namespace) -> None:
    from torchseis.analysis import sensitivity
    from torchseis.emulators import load
    from torchseis.plots import sensitivity_figure

    model = load(args.checkpoint)
    groups = _values.groups(model, args)
    shared = ("priors", "population", "samples", "paths", "bootstrap", "credibility", "bandwidth", "exact", "seed")
    options = {name: getattr(args, name) for name in shared}
    options.update(groups=groups, fixed=_values.fixed(model, args))
    results = []
    for states in _values.limit_states(model, args):
        results.append(sensitivity(model, args.im, None, states.by_edp, args.levels, **options))
        if len(results) == 1:
            print(results[0].description)
        _print(results[-1])
    figures = _output.numbered("sensitivity", [sensitivity_figure(result) for result in results])
    _output.write_results(args, {"sensitivity.csv": [result.table() for result in results]}, figures)


def _print(result: "Sensitivity") -> None:
    from torchseis.analysis import INDEX_HEADINGS
    from torchseis.cli._print import print_table

    for state, label in enumerate(result.limit_states.captions):
        print(f"\n{label}, with {100 * result.credibility:g}% bands:")
        print_table(["input", *INDEX_HEADINGS], result.index_rows(state, 3))
        sampling = max(values[state].max() for values in result.monte_carlo_std.values())
        parts = [f"{sampling:.2g} from Monte Carlo (more --samples lowers it)"]
        if result.emulator_std is not None:
            emulator = max(values[state].max() for values in result.emulator_std.values())
            parts.append(f"{emulator:.2g} from the emulator (more runs lower it)")
        print(f"Largest standard deviation: {', and '.join(parts)}.")
