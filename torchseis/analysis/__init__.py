"""Scores, fragility, risk and sensitivity, each written once against `Demand`. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchseis.analysis._exceedance import ExceedanceCurve, exceedance_curve
    from torchseis.analysis._fragility import Fragility, fragility
    from torchseis.analysis._rate import AnnualRate, annual_rate
    from torchseis.analysis._surface import FragilitySurface, fragility_surface

_HOMES = {
    "Fragility": "_fragility",
    "fragility": "_fragility",
    "AnnualRate": "_rate",
    "annual_rate": "_rate",
    "ExceedanceCurve": "_exceedance",
    "exceedance_curve": "_exceedance",
    "FragilitySurface": "_surface",
    "fragility_surface": "_surface",
}
__all__ = [
    "AnnualRate",
    "ExceedanceCurve",
    "Fragility",
    "FragilitySurface",
    "annual_rate",
    "exceedance_curve",
    "fragility",
    "fragility_surface",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
