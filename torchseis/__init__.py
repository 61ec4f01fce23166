"""Stochastic emulators of seismic demand.

The public interface is the `__all__` of this package and of each of its parts. Modules whose names start with an
underscore are private. Names load on first use, so that importing torchseis costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Demand": "distributions",
    "fit": "training",
    "fragility": "analysis",
    "load": "emulators",
    "read_record": "motions",
    "read_table": "tables",
    "response_spectrum": "motions",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchseis' has no attribute {name!r}")
    return getattr(import_module(f"torchseis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
