"""From the text of the shared options to what the analyses take. Nothing heavy is imported until it is used."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from torchseis.errors import InputError

if TYPE_CHECKING:
    from torchseis.analysis import Averaging, LimitStates
    from torchseis.emulators import Emulator
    from torchseis.tables import HazardCurve


def assignments(items: Sequence[str], option: str) -> dict[str, str]:
    """NAME=VALUE pairs. A name may itself hold `=`."""
    pairs = {}
    for item in items:
        name, _, value = item.rpartition("=")
        if not name or not value.strip():
            raise InputError(f"{option} has {item!r}. Write NAME=VALUE, with no spaces around the sign.")
        if name in pairs:
            raise InputError(f"{option} has {name!r} twice. Keep one.")
        pairs[name] = value
    return pairs


def number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        advice = ", with spaces between several" if "," in text else ", in the table's units" if "%" in text else ""
        raise InputError(f"{option} has {text!r}, which is not a number. Write it as in 0.02{advice}.") from None


def lists(items: Sequence[str], option: str, parse: Callable[[str, str], float] = number) -> dict[str, list[float]]:
    """NAME=A,B pairs."""
    pairs = assignments(items, option).items()
    return {name: [parse(text, option) for text in values.split(",")] for name, values in pairs}


def fixed(model: "Emulator", args: argparse.Namespace) -> dict[str, Any]:
    """Numbers, or for a category its label."""
    pairs = assignments(args.fixed, "--fixed").items()
    return {name: value if model.schema.category(name) else number(value, "--fixed") for name, value in pairs}


def thresholds(args: argparse.Namespace) -> list[float] | dict[str, list[float]] | None:
    """Numbers for every EDP, or a list for each. Collapse is infinite."""

    def threshold(text: str, option: str) -> float:
        return float("inf") if text.strip().lower() == "collapse" else number(text, option)

    if args.thresholds and any("=" in item for item in args.thresholds):
        return lists(args.thresholds, "--thresholds", threshold)
    return args.thresholds and [threshold(item, "--thresholds") for item in args.thresholds]


def groups(model: "Emulator", args: argparse.Namespace) -> dict[str, list[str]]:
    """The inputs that share each sensitivity index."""
    return {
        label: [names] if names in model.schema.input_names else names.split(",")
        for label, names in assignments(args.groups, "--groups").items()
    }


def limit_states(model: "Emulator", args: argparse.Namespace, count: int | None = None) -> list["LimitStates"]:
    from torchseis.analysis import LimitStates

    return LimitStates.families(model, args.edp, thresholds(args), args.system, count)


def hazard(model: "Emulator", args: argparse.Namespace) -> "HazardCurve":
    """The curve of `--hazard`, in the unit of the emulator's IM."""
    from torchseis.hazard import match_hazard, read_curve

    column = model.schema.inputs[model.schema.input_index(model.schema.im if args.im is None else args.im)]
    curve = read_curve(args.hazard, args.site, args.hazard_im, args.hazard_unit, wanted=column.name)
    return match_hazard(curve, column, args.im_unit)


def averaging(model: "Emulator", args: argparse.Namespace, ims: Sequence[str | None], samples: int) -> "Averaging":
    from torchseis.analysis import averaging_for

    given = [model.schema.input_index(model.schema.im if name is None else name) for name in ims]
    samples = samples if args.samples is None else args.samples
    sources = args.priors, args.population, args.motions
    options = samples, args.seed, args.records_at_large, args.target
    return averaging_for(model, given, fixed(model, args), *sources, *options)
