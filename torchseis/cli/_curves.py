"""The options that `fragility`, `risk` and `export` share. Nothing heavy is imported until they are used."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from torchseis.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from torchseis.analysis._averaging import Averaging
    from torchseis.analysis._states import LimitStates
    from torchseis.emulators import Emulator


def add_limit_states(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkpoint", type=Path, help="a model.ckpt, or the folder of the run that exported it")
    parser.add_argument("--im", help="the input that is the intensity measure (default: the one chosen in training)")
    parser.add_argument("--edp", nargs="+", help="the EDPs; * and ? are wildcards (default: all)")
    parser.add_argument(
        "--thresholds",
        nargs="+",
        help="numbers for every EDP, or EDP=0.01,0.02 for each; `collapse` is one too (default: typical values)",
    )
    parser.add_argument("--system", action="store_true", help="one limit state over the EDPs: any of them exceeds")


def add_averaging(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the other inputs")
    group.add_argument("--fixed", nargs="+", default=[], metavar="NAME=VALUE", help="hold these; average over the rest")
    group.add_argument("--priors", type=Path, help="a YAML file with a `priors` key (default: the stored priors)")
    group.add_argument("--population", type=Path, help="a table that samples the inputs (default: the training runs)")
    group.add_argument("--motions", help="a motion model, whose predictive equations draw inputs from the scenario")
    group.add_argument("--samples", type=int, help="the points to average over")
    group.add_argument("--seed", type=int, default=0)
    parser.add_argument("--aleatory", action="store_true", help="leave the emulator's own uncertainty out of the mean")


def add_band(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--credibility", type=float, default=0.9, help="of the band (default: 0.9)")
    parser.add_argument("--paths", type=int, help="posterior paths for the band; 0 for none (default: 400)")


def refuse(args: argparse.Namespace, options: Sequence[str], needs: str) -> None:
    """An option that would have no effect is an error."""
    for option in options:
        if (value := getattr(args, option)) not in (None, []) and value is not False:
            raise InputError(f"--{option} applies only with {needs}. Leave it out.")


def assignments(items: Sequence[str], option: str) -> dict[str, str]:
    """NAME=VALUE pairs. A name may itself hold `=`."""
    pairs = {}
    for item in items:
        name, _, value = item.rpartition("=")
        if not name or not value.strip():
            raise InputError(f"{option} has {item!r}. Write NAME=VALUE, with no spaces round the sign.")
        if name in pairs:
            raise InputError(f"{option} has {name!r} twice. Keep one.")
        pairs[name] = value
    return pairs


def fixed(args: argparse.Namespace) -> dict[str, float]:
    return {name: _number(value, "--fixed") for name, value in assignments(args.fixed, "--fixed").items()}


def averaging(model: "Emulator", args: argparse.Namespace, ims: Sequence[str | None], samples: int) -> "Averaging":
    from torchseis.analysis._averaging import Averaging

    given = [model.schema.input_index(model.schema.im if name is None else name) for name in ims]
    samples = samples if args.samples is None else args.samples
    return Averaging(model, given, fixed(args), args.priors, args.population, args.motions, samples, args.seed)


def limit_states(model: "Emulator", args: argparse.Namespace, count: int | None = None) -> list["LimitStates"]:
    """One family for each EDP, or one for the system."""
    from torchseis.analysis._states import LimitStates, find_edps

    schema, given = model.schema, args.thresholds
    names, thresholds = args.edp or schema.output_names, given
    if given and not any("=" in item for item in given):
        thresholds = [_threshold(item) for item in given]
    elif given:
        thresholds = {
            schema.output_names[index]: [_threshold(item) for item in values.split(",")]
            for name, values in assignments(given, "--thresholds").items()
            for index in find_edps(schema, name)
        }
        names = args.edp or list(thresholds)
    edps = [schema.output_names[index] for index in find_edps(schema, names)]
    if args.system:
        return [LimitStates.parse(model, edps, thresholds, count)]
    if isinstance(thresholds, dict):
        own = [{name: values for name, values in thresholds.items() if name == edp} for edp in edps]
        return [LimitStates.parse(model, edp, values, count) for edp, values in zip(edps, own, strict=True)]
    return [LimitStates.parse(model, edp, thresholds, count) for edp in edps]


def folder(args: argparse.Namespace) -> Path:
    """`--out`, or else the checkpoint's own folder."""
    return args.out or (args.checkpoint if args.checkpoint.is_dir() else args.checkpoint.parent)


def write_results(out: Path, tables: Mapping[str, Sequence["DataFrame"]], figures: Mapping[str, "Figure"]) -> None:
    """Write each list of tables as one CSV file, and each figure, and say where they are."""
    import pandas as pd

    from torchseis.report._style import save_figure
    from torchseis.tables import write_table

    for name, parts in tables.items():
        write_table(pd.concat(parts, ignore_index=True), out / name)
    for name, figure in figures.items():
        save_figure(figure, out / name)
    print(f"Wrote {', '.join([*tables, *figures])} in {out}")


def numbered(stem: str, figures: Sequence["Figure"]) -> dict[str, "Figure"]:
    """File names for one figure, or for one of each EDP."""
    return {f"{stem}{f'_{i}' * (len(figures) > 1)}.png": figure for i, figure in enumerate(figures, 1)}


def _threshold(text: str) -> float:
    return float("inf") if text.strip().lower() == "collapse" else _number(text, "--thresholds")


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} has {text!r}, which is not a number. Write it as in 0.02.") from None


def groups(model: "Emulator", args: argparse.Namespace) -> dict[str, list[str]]:
    """The inputs that share each sensitivity index."""
    return {
        label: [names] if names in model.schema.input_names else names.split(",")
        for label, names in assignments(args.groups, "--groups").items()
    }
