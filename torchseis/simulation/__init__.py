"""From a study (priors, motions, a structure) to a table of analyses. Importing this does not import torch.

Names load on first use, so that a worker process loads only what its runs need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchseis.simulation._campaign import Campaign, simulate
    from torchseis.simulation._study import Study
    from torchseis.simulation._tables import read_runs

_HOMES = {"Campaign": "_campaign", "Study": "_study", "read_runs": "_tables", "simulate": "_campaign"}
__all__ = ["Campaign", "Study", "read_runs", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
