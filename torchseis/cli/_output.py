"""Where results go, without costing the user a file or leaving old results to pass for new."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchseis._files import all_or_none
from torchseis.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_READ = (
    "checkpoint",
    "table",
    "hazard",
    "target",
    "priors",
    "population",
    "candidates",
    "pending",
    "replications",
    "damage_states",
    "loss_functions",
)
# What the commands write beside a checkpoint by default.
_RESULTS = (
    "fragility*",
    "exceedance",
    "annual_rate",
    "sensitivity*",
    "report",
    "pelicun_*",
    "nrml_*",
    "suggested",
    "annual_loss",
    "loss_shares",
    "loss_exceedance",
    "vulnerability",
    "collapse_margin",
    "hclpf",
)
_SUFFIXES = (".csv", ".png", ".html", ".xml")


def folder(args: argparse.Namespace) -> Path:
    """`--out`, or else the checkpoint's own folder."""
    return args.out or (args.checkpoint if args.checkpoint.is_dir() else args.checkpoint.parent)


def file(args: argparse.Namespace, name: str) -> Path:
    """`--out` if it is no folder, or else the file of this name in the `folder`."""
    path = args.out if args.out and not args.out.is_dir() else folder(args) / name
    spare_inputs(vars(args), [path])
    return path


def spare_inputs(options: Mapping[str, Any], paths: Iterable[Path]) -> None:
    """Refuse to write over a file that the command reads."""
    read = {name: Path(options[name]) for name in _READ if isinstance(options.get(name), str | Path)}
    joined = options.get("join") or ()
    others = [("joined", Path(each)) for each in ([joined] if isinstance(joined, str) else joined)]
    for path in filter(Path.exists, paths):
        for name, source in [*read.items(), *others]:
            source = source / "model.ckpt" if name == "checkpoint" and source.is_dir() else source
            if source.exists() and path.samefile(source):
                raise InputError(f"{path} is the {name} file itself, and would be overwritten. Choose another --out.")


def write_results(
    args: argparse.Namespace, tables: Mapping[str, Sequence["DataFrame"]], figures: Mapping[str, "Figure"]
) -> None:
    """Write each list of tables as one CSV file, and each figure, in the `folder`, and say where they are."""
    import pandas as pd

    from torchseis.plots import save_figure
    from torchseis.tables import write_table

    out = folder(args)
    spare_inputs(vars(args), [out / name for name in (*tables, *figures)])
    with all_or_none():
        for name, parts in tables.items():
            write_table(pd.concat(parts, ignore_index=True), out / name)
        for name, figure in figures.items():
            save_figure(figure, out / name)
    print(f"Wrote {', '.join([*tables, *figures])} in {'the current folder' if out == Path() else out}")


def numbered(stem: str, figures: Sequence["Figure"]) -> dict[str, "Figure"]:
    """File names for one figure, or for one of each EDP."""
    return {f"{stem}{f'_{i}' * (len(figures) > 1)}.png": figure for i, figure in enumerate(figures, 1)}


def warn_of_earlier_results(checkpoint: Path) -> None:
    """Results beside a checkpoint look like its own, even once it has been replaced."""
    found = (path for stem in _RESULTS for path in sorted(checkpoint.parent.glob(f"{stem}.*")))
    written = checkpoint.stat().st_mtime
    if old := [path.name for path in found if path.suffix in _SUFFIXES and path.stat().st_mtime < written]:
        warn(f"{checkpoint.parent} holds results from before this fit: {', '.join(old)}. Redo or delete them.")
