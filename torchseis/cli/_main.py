"""Find the command, run it, and turn expected errors into one message."""

import argparse
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from torchseis import __version__
from torchseis.cli import _commands
from torchseis.errors import TorchseisError

_LIGHTNING_COMMANDS = {
    "fit": "Train an emulator on a table of analyses, validate it and export a checkpoint.",
    "validate": "Cross-validate a checkpoint on its training table, beside cloud analysis.",
    "test": "Score a checkpoint on another table, or against replicated reference runs.",
    "predict": "Write a checkpoint's demand quantiles at the points of a table.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `torchseis` with the given arguments (by default the process's own) and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            dispatch(arguments)
    except (TorchseisError, OSError) as error:
        print(f"torchseis: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("torchseis: interrupted.", file=sys.stderr)
        return 130
    return 0


def dispatch(arguments: list[str]) -> None:
    """Run one command, letting its errors through."""
    if arguments and arguments[0] in _LIGHTNING_COMMANDS:
        import_module("torchseis.cli._lightning").run(arguments)
    else:
        args = _parser().parse_args(arguments)
        args._run(args)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="torchseis", description="Stochastic emulators of seismic demand.")
    parser.add_argument("--version", action="version", version=f"torchseis {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _LIGHTNING_COMMANDS.items():
        commands.add_parser(name, help=summary)
    for found in pkgutil.iter_modules(_commands.__path__):
        module = import_module(f"{_commands.__name__}.{found.name}")
        text = module.__doc__ or ""
        command = commands.add_parser(
            found.name,
            help=text.partition("\n")[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(_run=module.run)
    return parser


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    print(f"torchseis: warning: {message}", file=sys.stderr)
