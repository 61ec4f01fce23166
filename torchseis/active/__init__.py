"""Choosing the next analyses: as a list for your own solver, or in a loop that runs a study."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.active._acquisition import VarianceReduction
    from torchseis.active._learn import MODEL as MODEL
    from torchseis.active._learn import learn
    from torchseis.active._model import EmulatorModel
    from torchseis.active._plan import make_candidates, plan
    from torchseis.active._settings import locate as locate
    from torchseis.active._suggest import choose as choose
    from torchseis.active._suggest import population_table as population_table
    from torchseis.active._suggest import suggest

__all__ = ["EmulatorModel", "VarianceReduction", "learn", "make_candidates", "plan", "suggest"]
__getattr__, __dir__ = lazy_names(__name__)
