"""Cross-validate emulators on a table, and rank them.

Every emulator gets the same folds and is trained from scratch in each, so this
takes about as long as --folds fits of each. They are ranked by the log score
of ln EDP, given no collapse. The column `collapse` is the log score of the
probability of collapse. One that cannot be fitted is listed with the reason.

Example:
  torchseis compare runs.csv --inputs sa period --outputs drift --models cloud gp svgp
"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from torchseis.cli._output import spare_inputs
from torchseis.cli._print import print_table
from torchseis.cli._shortcuts import collection
from torchseis.cli._table_options import add_table_options, table_options
from torchseis.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"nargs": "+", "metavar": "COLUMN"}
    parser.add_argument("table", help="a row for each analysis: CSV, TSV, text, xlsx or Parquet")
    parser.add_argument("--inputs", required=True, help="the input columns; * and ? are wildcards", **names)
    parser.add_argument(
        "--outputs", required=True, help="the columns of engineering demand parameters (EDPs), such as drifts", **names
    )
    parser.add_argument("--models", nargs="+", metavar="NAME", help="as fit's --model (default: every emulator)")
    parser.add_argument("--collapse", metavar="COLUMN", help="a 0/1 column that flags collapses")
    parser.add_argument(
        "--collapse_limit", nargs="+", metavar="[COLUMN=]VALUE", help="a run whose EDP reaches this value is a collapse"
    )
    parser.add_argument(
        "--group", metavar="COLUMN", help="each run's record, which stays in one fold (default: detected)"
    )
    parser.add_argument("--im", metavar="COLUMN", help="the input that is the intensity measure")
    parser.add_argument("--linear", help="columns to model as they are, not in logarithms", **names)
    parser.add_argument("--folds", type=int, default=5, metavar="K", help="the number of folds (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seeds the folds and the training")
    parser.add_argument("--out", type=Path, default="comparison.csv", help="CSV, TSV, xlsx or Parquet (%(default)s)")
    add_table_options(parser)


def run(args: argparse.Namespace) -> None:
    from torchseis.tables import write_table
    from torchseis.training import Comparison, labelled

    def listed(option: str) -> Any:
        return getattr(args, option) and collection(f"--{option}", getattr(args, option))

    emulators = labelled(args.models and " ".join(args.models).replace(",", " ").split())
    roles = {"collapse": args.collapse, "group": args.group, "im": args.im}
    roles |= {"collapse_limit": listed("collapse_limit"), "linear": listed("linear")} | table_options(args)
    comparison = Comparison(args.table, listed("inputs"), listed("outputs"), args.folds, args.seed, **roles)
    _check_out(args.out, args)
    if not args.models:
        emulators |= comparison.peers()
    trials = {}
    for number, (label, emulator) in enumerate(emulators.items(), 1):
        print(f"{number} of {len(emulators)}: {label} ...", end=" ", file=sys.stderr, flush=True)
        trials[label] = trial = comparison.trial(emulator)
        print(f"log score {trial.outcomes.log_score.mean():.3f}" if trial.outcomes else "refused", file=sys.stderr)
    ranking = comparison.ranking(trials)
    if ranking["rank"].isna().all():
        reasons = "".join(f"\n  {label}: {note}" for label, note in ranking["note"].items())
        raise InputError(f"No emulator could be fitted.{reasons}")
    _print_ranking(ranking, comparison)
    write_table(ranking, args.out)
    print(f"Wrote {args.out}")


def _check_out(out: Path, args: argparse.Namespace) -> None:
    """Before the work, which can take long."""
    spare_inputs(vars(args), [out])
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if out.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"--out {out} cannot be written as a file. Choose another, such as comparison.csv.")


def _print_ranking(ranking: Any, comparison: Any) -> None:
    runs = comparison.runs
    ranked = ranking[ranking["rank"].notna()]
    which = " without collapse" * bool(runs.collapsed.any())
    whole = f" that keep each {runs.schema.group} whole" if runs.schema.group else ""
    print(f"{len(runs.z)} runs{which}. Scores of ln EDP in {comparison.folds} folds{whole}:")
    columns = {
        "log score": "{log_score:.3f} ± {log_score_se:.3f}",
        "behind best": "{log_score_behind:.3f} ± {log_score_behind_se:.3f}",
        **({"joint": "{joint_log_score:.3f}"} if len(runs.schema.outputs) > 1 else {}),
        **({"collapse": "{collapse_log_score:.3f}"} if "collapse_log_score" in ranking else {}),
        "CRPS": "{crps:.3f}",
        "Q²": "{q2:.3f}",
        "90% cover": "{coverage:.3f}",
        "s/fit": "{seconds:.2f}",
    }
    rows = ([label, *(cell.format(**row) for cell in columns.values())] for label, row in ranked.iterrows())
    print_table(["", *columns], rows)
    print("A lower log score is better. ± is one standard error: a gap of less than two may be chance.")
    for label, note in ranking["note"].items():
        if note:
            print(f"{label} {'warned' if label in ranked.index else 'is not ranked'}: {note}")
