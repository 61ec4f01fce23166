"""The `torchseis` command: parse, call, print."""

from torchseis.cli._main import main

__all__ = ["main"]
