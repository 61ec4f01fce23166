"""Reading the records, or the pairs of them, that a command's options choose."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchseis.cli import _options
from torchseis.errors import InputError, warn

if TYPE_CHECKING:
    from torchseis.motions import Record, RecordPair, Suite


def add_pairs(parser: _options.Options) -> None:
    parser.add_argument(
        "--pairs",
        nargs="?",
        const=True,
        metavar="TABLE",
        help="pair the horizontal components: by their names, or as the columns record_h1 and record_h2 of a table do",
    )
    parser.add_argument("--skip_unpaired", action="store_true", help="leave out the records that are in no pair")


def spare_folder(records: str, out: Path) -> None:
    if out.is_dir() and Path(records).is_dir() and out.samefile(records):
        raise InputError(
            f"--out is the folder of records, {records}, where a table would be read as one. Choose another."
        )


def read_motions(
    args: argparse.Namespace, source: str, dt: float | None, unit: str | None, **more: Any
) -> "tuple[Suite, list[Record] | list[RecordPair]]":
    """How the files were read, and their records or pairs, by the options of `add_record_choice` and `add_pairs`."""
    from torchseis.motions import inspect_suite, pair_suite

    options = {name: getattr(args, name) for name in ("components", "ignore_lines", "skip_unreadable")}
    if args.pairs is None:
        _options.refuse(args, ["skip_unpaired"], "--pairs")
    elif args.components in ("all", "horizontal"):
        options["components"] = "horizontal"
    else:
        raise InputError(f"--pairs takes the horizontal components. Leave out --components {args.components}.")
    suite = inspect_suite(source, dt, unit, args.pattern, **options, **more)
    for caution in suite.cautions:
        warn(caution)
    if args.pairs is None:
        return suite, suite.records
    return suite, pair_suite(suite, None if args.pairs is True else args.pairs, skip_unpaired=args.skip_unpaired)
