"""Structural models behind one interface: `Structure.analyse` turns records into outcomes.

`STRUCTURES` holds the models by the names that a study file and `build_structure` use.

Importing this package loads neither torch, Numba nor OpenSeesPy.
"""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.structures._catalogue import STRUCTURES, build_structure
    from torchseis.structures._catalogue import takes_setting as takes_setting
    from torchseis.structures._shear import ShearBuilding
    from torchseis.structures._structure import Outcome, Parameter, Structure

__all__ = ["STRUCTURES", "Outcome", "Parameter", "ShearBuilding", "Structure", "build_structure"]
__getattr__, __dir__ = lazy_names(__name__)
