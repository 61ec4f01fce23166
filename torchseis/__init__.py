"""Stochastic emulators of seismic demand: from a few nonlinear analyses to fragility, risk and loss.

`fit` learns the distribution of a structure's engineering demand parameters (EDPs) from a table of analyses. The
emulator that it returns has `predict`, `metrics` and `save`, and `load` opens a saved one. `fragility` gives its
curves. `plan` and `suggest` choose the analyses to run, and `compare` ranks several emulators on one table. Annual
rates, losses and sensitivity are in `torchseis.analysis`.

The public interface is the `__all__` of this package and of each of its parts. Modules whose names start with an
underscore are private. Names load on first use, so that importing torchseis is quick.
"""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.active import plan, suggest
    from torchseis.analysis import fragility
    from torchseis.distributions import Demand
    from torchseis.emulators import load, register
    from torchseis.motions import read_record, response_spectrum
    from torchseis.tables import read_table
    from torchseis.training import compare, fit

__version__ = "0.1.0"
__all__ = [
    "Demand",
    "compare",
    "fit",
    "fragility",
    "load",
    "plan",
    "read_record",
    "read_table",
    "register",
    "response_spectrum",
    "suggest",
]
__getattr__, __dir__ = lazy_names(__name__)
