"""Write demands, fragility or vulnerability for pelicun or OpenQuake, or the emulator as a torch program.

torchseis export model.ckpt --to pelicun_demands --level 0.8 --names 'SDR*=PID-*-1' --out demands.csv
torchseis export model.ckpt --to nrml_discrete --edp drift --thresholds 0.01 0.02 --imt 'SA(1.0)' --out fragility.xml
torchseis export model.ckpt --to nrml_vulnerability --loss_functions storeys.csv --imt 'SA(1.0)'
torchseis export model.ckpt --to torch --out emulator.pt2
"""

import argparse
import json
from pathlib import Path

from torchseis.cli import _loss_options, _options, _output, _values
from torchseis.errors import InputError

_FORMATS = {
    "pelicun_demands": "csv",
    "pelicun_fragility": "csv",
    "nrml_discrete": "xml",
    "nrml_continuous": "xml",
    "nrml_vulnerability": "xml",
    "torch": "pt2",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_limit_states(parser)
    parser.add_argument("--to", required=True, choices=_FORMATS, help="the format")
    parser.add_argument("--out", type=Path, help="the file (default: named after the format, beside the checkpoint)")
    parser.add_argument("--units", nargs="+", default=[], metavar="NAME=UNIT", help="units that the table did not give")
    curves = parser.add_argument_group("fragility curves and vulnerability functions")
    curves.add_argument(
        "--levels", nargs="+", type=float, help="levels of the IM (default: 40 over the training range)"
    )
    curves.add_argument("--imt", help="the IM, such as PGA or 'SA(1.0)' (default: what its name spells)")
    curves.add_argument("--ids", nargs="+", help="the component or taxonomy of each EDP (default: from its name)")
    curves.add_argument("--states", nargs="+", help="NRML: the names of the limit states, from the lightest")
    curves.add_argument("--loss_category", help="NRML: structural (the default), nonstructural or contents")
    demands = parser.add_argument_group("demand samples")
    demands.add_argument("--level", type=float, help="the level of the IM (default: its whole distribution)")
    demands.add_argument("--names", nargs="+", default=[], metavar="COLUMN=NAME", help="such as 'SDR*=PID-*-1'")
    demands.add_argument("--realizations", type=int, help="the number of rows (default: 1000)")
    _loss_options.add_dispersions(parser)
    _loss_options.add_losses(parser)
    _options.add_averaging(parser, band=False)


def run(args: argparse.Namespace) -> None:
    name = f"{args.to}.{_FORMATS[args.to]}"
    path = _output.file(args, name)
    if path.suffix.lower() != Path(name).suffix:
        raise InputError(f"--out is {path}, but {args.to} is a {Path(name).suffix} file. Give a name that ends so.")
    if not args.to.startswith("nrml"):
        _options.refuse(args, ["states", "loss_category"], "the NRML formats")
    if args.to != "nrml_vulnerability":
        _options.refuse(args, _loss_options.LOSSES, "--to nrml_vulnerability")
    {"pelicun_demands": _demands, "nrml_vulnerability": _vulnerability, "torch": _program}.get(args.to, _fragility)(
        args, path
    )
    print(f"Wrote {path}")


def _program(args: argparse.Namespace, path: Path) -> None:
    from torchseis.emulators import load
    from torchseis.export import write_torch_program

    unused = ["im", "edp", "thresholds", "system", "units", "levels", "imt", "ids", "level", "names", "realizations"]
    unused += ["fixed", "priors", "population", "motions", "samples", "aleatory", "target"]
    unused += ["capacity_correlation"]
    _options.refuse(args, unused, "the pelicun and NRML formats")
    model = load(args.checkpoint)
    write_torch_program(model, path, **_loss_options.dispersions(args))
    print("Call torch.export.load(file).module() with the tensors points, thresholds and levels.")
    print(f"The columns of points: {', '.join(column.label for column in model.schema.inputs)}")
    print(f"The columns of thresholds: {', '.join(column.label for column in model.schema.outputs)}")


def _demands(args: argparse.Namespace, path: Path) -> None:
    from torchseis.emulators import load
    from torchseis.export import write_pelicun_demands

    _options.refuse(args, ["edp", "thresholds", "system", "levels", "imt", "ids", "samples"], "the fragility formats")
    model = load(args.checkpoint)
    notes = write_pelicun_demands(
        model,
        path,
        args.level,
        im=args.im,
        names=_values.assignments(args.names, "--names"),
        units=_values.assignments(args.units, "--units"),
        realizations=1000 if args.realizations is None else args.realizations,
        fixed=_values.fixed(model, args),
        priors=args.priors,
        population=args.population,
        motions=args.motions,
        epistemic=not args.aleatory,
        seed=args.seed,
        target=args.target,
        **_loss_options.dispersions(args),
    )
    print(notes["description"])
    print(f"pelicun keeps the correlation only with demand.generate_sample({notes['sampling']}).")
    if limits := notes["collapse_limits"]:
        print(f"{notes['collapsed']} realizations collapse. They alone exceed these limits, in the file's units:")
        print(f"  {json.dumps(limits)}")


def _fragility(args: argparse.Namespace, path: Path) -> None:
    from torchseis.analysis import fragilities, warn_of
    from torchseis.cli._print import print_table
    from torchseis.emulators import load
    from torchseis.export import by_column, write_nrml, write_pelicun_fragility

    _options.refuse(args, ["level", "names", "realizations"], "--to pelicun_demands")
    model = load(args.checkpoint)
    families = _loss_options.limit_states(model, args)
    averaging = _values.averaging(model, args, [args.im], 1024)
    units = by_column(model.schema, _values.assignments(args.units, "--units"), "--units")
    options = {"imt": args.imt, "unit": units.get(averaging.given[0]), "ids": args.ids}
    results = fragilities(model, families, averaging, args.levels, epistemic=not args.aleatory, paths=0, progress=True)
    warn_of(results)
    if args.to == "pelicun_fragility":
        table = write_pelicun_fragility(results, path, **options)
    else:
        options |= {"states": args.states, "loss_category": args.loss_category or "structural"}
        table = write_nrml(results, path, continuous=args.to == "nrml_continuous", **options)
    print(results[0].description)
    print_table([name.replace("_", " ") for name in table.columns], table.to_numpy())


def _vulnerability(args: argparse.Namespace, path: Path) -> None:
    from torchseis.analysis import LOSS_SAMPLES, vulnerability_of, warn_of_vulnerability
    from torchseis.emulators import load
    from torchseis.export import by_column, write_nrml_vulnerability

    _options.refuse(args, ["level", "names", "realizations"], "--to pelicun_demands")
    _options.refuse(args, ["states"], "the NRML fragility formats")
    model = load(args.checkpoint)
    loss = _loss_options.loss_model(model, args)
    averaging = _values.averaging(model, args, [args.im], LOSS_SAMPLES)
    unit = by_column(model.schema, _values.assignments(args.units, "--units"), "--units").get(averaging.given[0])
    result = vulnerability_of(model, loss, averaging, args.levels, epistemic=not args.aleatory, paths=0, progress=True)
    warn_of_vulnerability(result)
    category = args.loss_category or "structural"
    table = write_nrml_vulnerability(result, path, imt=args.imt, unit=unit, ids=args.ids, loss_category=category)
    first, last = table.iloc[0], table.iloc[-1]
    print(result.description)
    print(
        f"The mean loss ratio of {first['id']} runs from {first['mean_loss_ratio']:.3g} at {first['level']:.3g} to "
        f"{last['mean_loss_ratio']:.3g} at {last['level']:.3g}, in OpenQuake's unit."
    )
