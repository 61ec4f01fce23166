"""Find the command, run it, and turn expected errors into one message."""

import argparse
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from torchseis import __version__
from torchseis._platform import printable_output
from torchseis._plugins import plugins
from torchseis.cli import _commands, _usage
from torchseis.errors import TorchseisError, with_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `torchseis` command from Python. Errors and warnings are printed, as on the command line.

    Args:
        argv: The words after `torchseis`, such as `["fragility", "model.ckpt"]`. By default, the process's own.

    Returns:
        The exit status: 0 for success, 1 for an error, and 130 after Ctrl-C.

    Raises:
        SystemExit: After `--help` or `--version`, or if the command or one of its options cannot be parsed.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with printable_output(), warnings.catch_warnings():
            warnings.showwarning = _Once()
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
    own = _Parser(prog="torchseis", add_help=False, allow_abbrev=False)
    own.add_argument("--plugin", action="append", default=[])
    given, arguments = own.parse_known_args(arguments)
    with plugins(given.plugin):
        _run(arguments)


def _run(arguments: list[str]) -> None:
    if not arguments or arguments[0] not in _usage.SUMMARIES:
        args = _parser().parse_args(arguments)
        args.run_command(args)
    elif {"-h", "--help"} & set(arguments):
        _parser().parse_args([arguments[0], "--help"])
    else:
        import_module("torchseis.cli._lightning").run(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="torchseis", description="Stochastic emulators of seismic demand.")
    parser.add_argument("--version", action="version", version=f"torchseis {__version__}")
    parser.add_argument(
        "--plugin", metavar="FILE.py", help="with any command: first import your own emulators, kernels and features"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _usage.SUMMARIES.items():
        _usage.describe(commands.add_parser(name, help=summary), name)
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
        command.set_defaults(run_command=module.run)
    return parser


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Without the usage, in which the message would be lost."""
        self.exit(2, f"torchseis: error: {message}\nSee {self.prog} --help.\n")


class _Once:
    """Shows each warning once, however many analyses give it."""

    def __init__(self) -> None:
        self.shown: set[str] = set()

    def __call__(self, message: Warning | str, *_where: object, **_more: object) -> None:
        text = with_flags(message)
        if text not in self.shown:
            self.shown.add(text)
            print(f"torchseis: warning: {text}", file=sys.stderr)
