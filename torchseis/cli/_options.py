"""The options that several commands declare."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from torchseis._files import CONFIGS
from torchseis.errors import InputError

# A parser, or a group of its options.
Options = argparse._ActionsContainer
# The options that say how to read --hazard.
HAZARD = ("site", "hazard_im", "hazard_unit", "im_unit")


def add_checkpoint(parser: Options) -> None:
    parser.add_argument("checkpoint", type=Path, help="a model.ckpt, or the folder of the run that exported it")


def add_thresholds(parser: Options, default: str) -> None:
    parser.add_argument(
        "--edp", nargs="+", help="the engineering demand parameters (EDPs); * and ? are wildcards (default: all)"
    )
    parser.add_argument(
        "--thresholds",
        nargs="+",
        help="the limit states, in the table's units: numbers for all EDPs, or EDP=0.01,0.02 for each; `collapse` is "
        f"allowed too (default: {default})",
    )


def add_limit_states(parser: Options, default: str = "typical values") -> None:
    add_checkpoint(parser)
    parser.add_argument(
        "--im", help="the input that is the intensity measure, IM (default: the one chosen in training)"
    )
    add_thresholds(parser, default)
    parser.add_argument(
        "--system", action="store_true", help="one limit state, reached when any EDP exceeds its threshold"
    )


def add_hazard(parser: Options, years: bool = True) -> None:
    parser.add_argument(
        "--hazard", type=Path, help="an OpenQuake or USGS hazard curve, or a table of IM and annual rate"
    )
    parser.add_argument("--site", help="which curve, if the file has several: an id, lon,lat or a number from 1")
    parser.add_argument("--hazard_im", help="the curve's IM, to choose among several or where the file is not clear")
    parser.add_argument(
        "--hazard_unit",
        help="the unit of the hazard curve's levels, if the file does not state it: g, m/s2, cm/s2, ...",
    )
    parser.add_argument("--im_unit", help="the unit of the emulator's IM, if the training table gave none")
    if years:
        parser.add_argument(
            "--years", type=float, help="the number of years for the probability of exceedance (default: 50)"
        )


def add_record_choice(parser: Options, components: str = "all") -> None:
    parser.add_argument("--pattern", default="*", help="only the file names that match, such as '*.AT2'")
    parser.add_argument("--components", default=components, help="all, horizontal or vertical (default: %(default)s)")
    parser.add_argument("--ignore_lines", nargs="+", default=[], metavar="WORDS", help="header lines to ignore")
    parser.add_argument("--skip_unreadable", action="store_true", help="leave out the files that give no record")


def add_distribution(parser: Options) -> None:
    parser.add_argument("--priors", type=Path, help="a YAML file with a `priors` key")
    parser.add_argument("--population", type=Path, help="a table that samples the inputs")


def add_target(parser: Options) -> None:
    parser.add_argument("--target", type=Path, help="a site's target: its table, or OpenQuake's conditional spectra")


def add_other_inputs(parser: argparse.ArgumentParser) -> Options:
    group = parser.add_argument_group("the other inputs (default: as stored by fit, or else as in the training runs)")
    group.add_argument("--fixed", nargs="+", default=[], metavar="NAME=VALUE", help="hold these inputs at these values")
    add_distribution(group)
    return group


def add_averaging(parser: argparse.ArgumentParser, band: bool = True) -> None:
    group = add_other_inputs(parser)
    add_target(group)
    group.add_argument("--motions", help="a motion model, whose predictive equations draw inputs from the scenario")
    parser.set_defaults(records_at_large=False)
    if band:
        group.add_argument(
            "--records_at_large",
            action="store_true",
            help="for hybrid: widen the band, since its suite is only a sample of all records",
        )
    group.add_argument("--samples", type=int, help="the number of points to average over")
    group.add_argument("--seed", type=int, default=0, help="seeds the random numbers (default: 0)")
    parser.add_argument("--aleatory", action="store_true", help="leave the emulator's own uncertainty out of the mean")


def add_band(parser: Options, paths: int = 400) -> None:
    parser.add_argument(
        "--credibility", type=float, default=0.9, help="the band's probability (default: 0.9, for a 90%% band)"
    )
    parser.add_argument(
        "--paths",
        type=int,
        help=f"plausible curves (posterior paths) to draw for the band; 0 for no band (default: {paths})",
    )


def add_groups(parser: Options) -> None:
    parser.add_argument(
        "--groups", nargs="+", default=[], metavar="LABEL=A,B", help="inputs that share one sensitivity index"
    )


def add_campaign(parser: argparse.ArgumentParser, kind: str, shipped_in: str, out: str) -> None:
    """The file of this `kind` that defines a campaign, its folder, and where its analyses run."""
    shipped = ", ".join(sorted(path.stem for path in (CONFIGS / shipped_in).glob("*.yaml")))
    parser.add_argument(kind, help=f"a {kind} file, or a shipped {kind}: {shipped}")
    parser.add_argument("--out", type=Path, help=f"the campaign's folder (default: {out})")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: one per core; 0: none, for debugging)")
    where.add_argument("--cluster", help="a Dask scheduler's address, or a YAML file of dask-jobqueue settings")
    parser.add_argument("--retry_failed", action="store_true", help="run again the runs that failed")
    parser.add_argument("--print_config", action="store_true", help=f"print the {kind}, to copy and edit, and stop")


def refuse(args: argparse.Namespace, options: Sequence[str], needs: str) -> None:
    """An option that would have no effect is an error."""
    for option in options:
        if (value := getattr(args, option)) not in (None, []) and value is not False:
            raise InputError(f"--{option} applies only with {needs}. Leave it out.")
