"""Run a study adaptively: simulate, refit, choose the next runs, and export the emulator.

It stops at the budget, or once the credible band of the goal is narrow enough. The same command continues a loop that
was stopped, and a larger --budget extends one that has ended.

  torchseis learn bouc_wen --out runs/learn
  torchseis learn bouc_wen --print_config > my_loop.yaml
"""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shipped = ", ".join(sorted(path.stem for path in (Path(__file__).parents[2] / "configs/learn").glob("*.yaml")))
    parser.add_argument("config", help=f"a config file, or a shipped config: {shipped}")
    parser.add_argument("--out", type=Path, help="the campaign's folder (default: runs/learn_<config>)")
    parser.add_argument("--budget", type=int, help="replaces the config's most runs")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: one per core; 0: none, for debugging)")
    where.add_argument("--cluster", help="a Dask scheduler's address, or a YAML file of dask-jobqueue settings")
    parser.add_argument("--retry_failed", action="store_true", help="run again the runs that failed")
    parser.add_argument("--print_config", action="store_true", help="print the config, to copy and edit, and stop")


def run(args: argparse.Namespace) -> None:
    from torchseis.active._settings import locate
    from torchseis.priors._config import read_text

    if args.print_config:
        print(read_text(locate(args.config)), end="")
        return
    locate(args.config)

    from torchseis.active._learn import MODEL, learn
    from torchseis.cli._print import print_metrics

    out = args.out or Path("runs") / f"learn_{Path(args.config).stem}"
    options = {name: getattr(args, name) for name in ("budget", "workers", "cluster", "retry_failed")}
    print_metrics(learn(args.config, out, **options).metrics)
    print(f"Wrote {MODEL}, table.csv, rounds.csv and sampling.png in {out}")
    print(f"Next:\n  {shlex.join(['torchseis', 'fragility', str(out / MODEL)])}")
