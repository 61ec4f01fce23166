"""Find which inputs the fragility curve depends on: Sobol' and beta-k indices, with their uncertainty.

Inputs that depend on each other or on the IM must be grouped. A collapse exceeds every threshold.

  torchseis sensitivity model.ckpt --im sa --edp drift --thresholds 0.02
  torchseis sensitivity model.ckpt --edp drift --groups 'stiffness=k*' record=sa,duration --fixed mass=1
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from torchseis.cli import _curves

if TYPE_CHECKING:
    from torchseis.analysis._sensitivity import Sensitivity

_HEADINGS = ["input", "Sobol' first", "Sobol' total", "βᵏ first", "βᵏ total"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _curves.add_limit_states(parser)
    parser.add_argument("--levels", nargs="+", type=float, help="of the IM (default: 25 over the training range)")
    parser.add_argument("--out", type=Path, help="the folder for the results (default: the checkpoint's)")
    group = parser.add_argument_group("the other inputs")
    group.add_argument("--groups", nargs="+", default=[], metavar="LABEL=A,B", help="inputs that share one index")
    group.add_argument("--fixed", nargs="+", default=[], metavar="NAME=VALUE", help="hold these")
    group.add_argument("--priors", type=Path, help="a YAML file with a `priors` key (default: the stored priors)")
    group.add_argument("--population", type=Path, help="a table that samples the inputs (default: the training runs)")
    group = parser.add_argument_group("the estimate")
    group.add_argument("--samples", type=int, default=10_000, help="rows of the pick-freeze design (default: 10000)")
    group.add_argument("--paths", type=int, help="posterior paths; 0 for none (default: 200)")
    group.add_argument("--bootstrap", type=int, default=150, help="resamples of the design (default: 150)")
    group.add_argument("--credibility", type=float, default=0.9, help="of the bands (default: 0.9)")
    group.add_argument("--bandwidth", type=float, help="of the kernel (default: the median gap between curves)")
    group.add_argument("--exact", action="store_true", help="evaluate the emulator at every row; slow")
    group.add_argument("--seed", type=int, default=0)


def run(args: argparse.Namespace) -> None:
    from torchseis.analysis._sensitivity import sensitivity
    from torchseis.emulators import load
    from torchseis.report._sensitivity_plots import sensitivity_figure

    model = load(args.checkpoint)
    groups = _curves.groups(model, args)
    shared = ("priors", "population", "samples", "paths", "bootstrap", "credibility", "bandwidth", "exact", "seed")
    options = {name: getattr(args, name) for name in shared}
    options.update(groups=groups, fixed=_curves.fixed(args))
    results = []
    for states in _curves.limit_states(model, args):
        thresholds = {column.name: values for column, values in zip(states.columns, states.thresholds.T, strict=True)}
        results.append(sensitivity(model, args.im, None, thresholds, args.levels, **options))
        if len(results) == 1:
            print(results[0].description)
        _print(results[-1])
    figures = _curves.numbered("sensitivity", [sensitivity_figure(result) for result in results])
    _curves.write_results(_curves.folder(args), {"sensitivity.csv": [result.table() for result in results]}, figures)


def _print(result: "Sensitivity") -> None:
    from torchseis.cli._print import print_table

    for state, label in enumerate(result.labels):
        print(f"\n{label}, with {100 * result.credibility:g}% bands:")
        columns = [
            [
                "{:z.3f} ({:z.3f} to {:z.3f})".format(*cell)
                for cell in zip(values[state], *result.band[name][:, state], strict=True)
            ]
            for name, values in result.estimate.items()
        ]
        order = (-result.estimate["sobol_total"][state]).argsort(kind="stable")
        print_table(_HEADINGS, [[result.inputs[i], *(column[i] for column in columns)] for i in order])
        sampling = max(values[state].max() for values in result.monte_carlo_std.values())
        parts = [f"{sampling:.2g} from Monte Carlo (more --samples lowers it)"]
        if result.emulator_std is not None:
            emulator = max(values[state].max() for values in result.emulator_std.values())
            parts.append(f"{emulator:.2g} from the emulator (more runs lower it)")
        print(f"Largest standard deviation: {', and '.join(parts)}.")
