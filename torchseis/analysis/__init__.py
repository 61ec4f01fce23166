"""Scores, fragility, risk and sensitivity, each written once against `Demand`. Names load on first use."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.analysis._classical import ProbitFit, fit_probit, fit_stripes
    from torchseis.analysis._exceedance import ExceedanceCurve, exceedance_curve
    from torchseis.analysis._fragility import Fragility, fragility
    from torchseis.analysis._rate import AnnualRate, annual_rate
    from torchseis.analysis._screening import screen
    from torchseis.analysis._sensitivity import Sensitivity, sensitivity
    from torchseis.analysis._surface import FragilitySurface, fragility_surface

__all__ = [
    "AnnualRate",
    "ExceedanceCurve",
    "Fragility",
    "FragilitySurface",
    "ProbitFit",
    "Sensitivity",
    "annual_rate",
    "exceedance_curve",
    "fit_probit",
    "fit_stripes",
    "fragility",
    "fragility_surface",
    "screen",
    "sensitivity",
]
__getattr__ = lazy_names(
    __name__,
    {
        "Fragility": "_fragility",
        "fragility": "_fragility",
        "AnnualRate": "_rate",
        "annual_rate": "_rate",
        "ExceedanceCurve": "_exceedance",
        "exceedance_curve": "_exceedance",
        "FragilitySurface": "_surface",
        "fragility_surface": "_surface",
        "ProbitFit": "_classical",
        "fit_probit": "_classical",
        "fit_stripes": "_classical",
        "Sensitivity": "_sensitivity",
        "sensitivity": "_sensitivity",
        "screen": "_screening",
    },
)
