"""The emulators and their checkpoint. Nothing here imports Lightning or BoTorch."""

from torchseis._lazy import lazy_names
from torchseis.emulators._checkpoint import load
from torchseis.emulators._emulator import Emulator
from torchseis.emulators._registry import CLASSES as _CLASSES

__all__ = ["Emulator", "load"]
__all__ += sorted(_CLASSES.keys() - {"Hurdle"})  # Only a fit makes one.
__getattr__ = lazy_names(__name__, _CLASSES)
