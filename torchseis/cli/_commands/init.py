"""Write a starter config to edit: an emulator's, a study, or an active-learning loop.

torchseis init er_se
torchseis init studies/bouc_wen --out my_study.yaml
"""

import argparse
from pathlib import Path

from torchseis._files import CONFIGS, atomic_path
from torchseis.errors import InputError


def _shipped() -> dict[str, Path]:
    return {path.relative_to(CONFIGS).with_suffix("").as_posix(): path for path in sorted(CONFIGS.rglob("*.yaml"))}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = list(_shipped())
    parser.add_argument("name", nargs="?", default="auto", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--out", type=Path, help="the new file (default: NAME.yaml)")


def run(args: argparse.Namespace) -> None:
    source = _shipped()[args.name]
    out = args.out or Path(source.name)
    if out.exists():
        raise InputError(f"{out} exists already. Choose another name with --out.")
    with atomic_path(out) as scratch:
        scratch.write_bytes(source.read_bytes())
    print(f"Wrote {out}.")
