"""Scores, fragility, risk and sensitivity, each written once against `Demand`. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchseis.analysis._fragility import Fragility, fragility

_HOMES = {"Fragility": "_fragility", "fragility": "_fragility"}
__all__ = ["Fragility", "fragility"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
