"""Choosing the next analyses: a list for your own solver, or the loop round a study. Names load on first use."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.active._acquisition import VarianceReduction
    from torchseis.active._learn import learn
    from torchseis.active._model import EmulatorModel
    from torchseis.active._plan import make_candidates, plan
    from torchseis.active._suggest import suggest

__all__ = ["EmulatorModel", "VarianceReduction", "learn", "make_candidates", "plan", "suggest"]
__getattr__ = lazy_names(
    __name__,
    {
        "EmulatorModel": "_model",
        "VarianceReduction": "_acquisition",
        "learn": "_learn",
        "make_candidates": "_plan",
        "plan": "_plan",
        "suggest": "_suggest",
    },
)
