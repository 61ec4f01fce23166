"""Choosing the next analyses: a list for your own solver, or the loop round a study. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchseis.active._acquisition import VarianceReduction
    from torchseis.active._learn import learn
    from torchseis.active._model import EmulatorModel
    from torchseis.active._suggest import suggest

_HOMES = {"EmulatorModel": "_model", "VarianceReduction": "_acquisition", "learn": "_learn", "suggest": "_suggest"}
__all__ = ["EmulatorModel", "VarianceReduction", "learn", "suggest"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
