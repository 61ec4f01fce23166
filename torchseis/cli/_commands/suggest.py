"""Choose the next analyses to run, and write them as a table for your own solver.

The goal is the whole distribution of the EDPs; with --thresholds, their fragility or the collapse boundary; and with
--hazard too, their annual rates. With --target, the goal is that site's.

  torchseis suggest model.ckpt --candidates pool.csv --runs 20 --edp drift --thresholds 0.04
  torchseis suggest model.ckpt --bounds sa=0.1,3 --thresholds collapse --pending running.csv
"""

import argparse
from pathlib import Path
from typing import Any

from torchseis._files import all_or_none, atomic_path
from torchseis._platform import command_line
from torchseis.cli import _loss_options, _options, _output, _values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_checkpoint(parser)
    parser.add_argument("--runs", type=int, default=20, help="how many runs to choose (default: 20)")
    parser.add_argument("--pending", type=Path, help="a table of runs that have been started and are not fitted yet")
    parser.add_argument("--out", type=Path, help="the table to write (default: suggested.csv, beside the checkpoint)")
    parser.add_argument("--seed", type=int, default=0, help="seeds the random numbers (default: 0)")
    group = parser.add_argument_group("what to choose from (default: draws from the inputs' distribution)")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--candidates", type=Path, help="a table with the inputs; its other columns are kept")
    source.add_argument("--bounds", nargs="*", metavar="NAME=LOW,HIGH", help="an input left out has its training range")
    goal = parser.add_argument_group("the goal")
    _options.add_thresholds(goal, "none, for the whole distribution")
    _options.add_hazard(goal, years=False)
    _options.add_target(goal)
    goal.add_argument("--im", help="the input that is the intensity measure (default: the one chosen in training)")
    _loss_options.add_dispersions(parser, systems=False)
    title = "the inputs' distribution (default: the stored one, or the candidates or bounds)"
    _options.add_distribution(parser.add_argument_group(title))


def run(args: argparse.Namespace) -> None:
    if not args.hazard:
        _options.refuse(
            args, [*["im"] * (args.target is None and not args.modelling_dispersion), *_options.HAZARD], "--hazard"
        )
    out = _output.file(args, "suggested.csv")
    thresholds = _values.thresholds(args)
    bounds = None if args.bounds is None else _values.lists(args.bounds, "--bounds")

    from torchseis.active import choose
    from torchseis.emulators import load
    from torchseis.tables import write_table

    model = load(args.checkpoint)
    hazard = args.hazard and _values.hazard(model, args)
    goal = {"edp": args.edp, "threshold": thresholds, "hazard": hazard, "im": args.im, "target": args.target}
    goal |= _loss_options.dispersions(args)
    found = choose(
        model, args.candidates, args.runs, goal, bounds, args.pending, args.priors, args.population, args.seed
    )
    rows = found.rows
    if args.candidates and "candidate" not in rows:
        rows.insert(0, "candidate", rows.index + 1)
    options = {"--priors": args.priors, "--population": args.population}
    with all_or_none():
        write_table(rows.reset_index(drop=True), out)
        if found.assumed_population is not None and args.candidates:
            options["--population"] = args.candidates
        elif found.assumed_population is not None:
            options["--population"] = out.with_name(f"{out.stem}_population.csv")
            write_table(found.assumed_population, options["--population"])
        elif not any(options.values()):
            options = _stored(model, out)
    print(f"Wrote {len(rows)} runs for {found.goal.description}, best first, to {out}")
    if found.assumed_population is not None:
        source = "The candidates were" if args.candidates else "An even spread within the bounds was"
        print(f"{source} taken as the inputs' distribution. If it is another, give --priors or --population.")
    words = command_line(str(word) for pair in options.items() if pair[1] for word in pair)
    print(f"These runs are not a random sample. Add their results to your table, and fit it with:\n  {words}")


def _stored(model: Any, out: Path) -> dict[str, Path | None]:
    """Write out the distribution that the checkpoint holds, since the next fit needs it too."""
    import yaml

    from torchseis.active import population_table
    from torchseis.tables import write_table

    runs = model.runs
    options = {}
    if runs.priors is not None:
        options["--priors"] = out.with_name(f"{out.stem}_priors.yaml")
        with atomic_path(options["--priors"]) as scratch:
            scratch.write_text(yaml.safe_dump({"priors": runs.priors}, sort_keys=False), encoding="utf-8")
    if runs.population is not None:
        options["--population"] = out.with_name(f"{out.stem}_population.csv")
        write_table(population_table(model), options["--population"])
    return dict(options)
