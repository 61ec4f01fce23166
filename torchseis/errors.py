"""The errors and warnings that torchseis raises on purpose.

Each message names the file, row, column or option, the value, and the remedy. The command line prints the message
alone; any other exception is a bug.
"""

import inspect
import warnings

from torchseis._flags import as_arguments

__all__ = ["CheckpointError", "ExtrapolationWarning", "InputError", "TorchseisError", "TorchseisWarning"]

# The libraries whose code may lie between the user's call and a warning of ours.
_BETWEEN = {"torchseis", "lightning", "torch", "gpytorch", "linear_operator", "botorch"}
_BETWEEN |= {"numpy", "pandas", "scipy", "matplotlib", "contextlib", "functools"}


class TorchseisError(Exception):
    """Something that the user can put right."""


class InputError(TorchseisError, ValueError):
    """A file, a value or an option cannot be used as given."""


class CheckpointError(InputError):
    """A checkpoint is damaged, foreign, or from a newer release."""


class TorchseisWarning(UserWarning):
    """A result was produced, but it needs care."""

    def __str__(self) -> str:
        """The message, with options spelt as Python's arguments. The command line prints them as flags."""
        return as_arguments(super().__str__())


class ExtrapolationWarning(TorchseisWarning):
    """A result lies outside the range of the training data."""


def warn(message: str | Warning, category: type[Warning] = TorchseisWarning) -> None:
    """Give a warning at the line of the user's code that led to it, however deep in the package it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _BETWEEN:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def with_flags(warning: Warning | str) -> str:
    """A warning's text as the command line and the report give it."""
    return Warning.__str__(warning) if isinstance(warning, TorchseisWarning) else str(warning)
