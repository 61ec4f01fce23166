"""The default emulator."""

from torchseis.emulators._auto._emulator import Auto

__all__ = ["Auto"]
