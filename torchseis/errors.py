"""The errors and warnings that torchseis raises on purpose.

Each message names the file, row, column or option, the value, and the remedy. The command line prints the message
alone; any other exception is a bug.
"""

__all__ = ["CheckpointError", "ExtrapolationWarning", "InputError", "TorchseisError", "TorchseisWarning"]


class TorchseisError(Exception):
    """Something that the user can put right."""


class InputError(TorchseisError, ValueError):
    """A file, a value or an option cannot be used as given."""


class CheckpointError(InputError):
    """A checkpoint is damaged, foreign, or from a newer release."""


class TorchseisWarning(UserWarning):
    """A result was produced, but it needs care."""


class ExtrapolationWarning(TorchseisWarning):
    """A result lies outside the range of the training data."""
