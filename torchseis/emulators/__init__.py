"""The emulators and their checkpoint. Nothing here imports Lightning or BoTorch."""

from typing import Any

from torchseis.emulators._checkpoint import load
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._registry import CLASSES as _CLASSES
from torchseis.emulators._registry import emulator_class as _emulator_class

__all__ = ["Emulator", "load"]
__all__ += sorted(_CLASSES)


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _emulator_class(name)
