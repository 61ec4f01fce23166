"""The structures that a study file can name."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.structures._fibre import ConcreteFrame, ZhuFrame
from torchseis.structures._frame import Frame
from torchseis.structures._function import PythonFunction
from torchseis.structures._oscillator import EquivalentOscillator
from torchseis.structures._program import ExternalProgram
from torchseis.structures._sac import Sac3, Sac9
from torchseis.structures._settings import unknown
from torchseis.structures._shear import ZHU_BUILDING, ShearBuilding
from torchseis.structures._structure import Structure

_FRAMES: dict[str, Callable[..., Frame]] = {
    "zhu_frame": ZhuFrame,
    "sac3": Sac3,
    "sac9": Sac9,
    "concrete_frame": ConcreteFrame,
}


def _equivalent_oscillator(
    frame: str,
    *,
    fit_drift_ratio: float = 0.03,
    p_delta: bool = True,
    collapse_drift_ratio: float = 0.1,
    residual_drift: bool = False,
) -> Structure:
    """The equivalent oscillator of the frame called `frame`, fitted up to a roof drift ratio of `fit_drift_ratio`."""
    if not isinstance(frame, str) or frame not in _FRAMES:
        raise unknown("frame", frame, _FRAMES)
    model = _FRAMES[frame](p_delta=p_delta, collapse_drift_ratio=collapse_drift_ratio, residual_drift=residual_drift)
    return EquivalentOscillator(model, fit_drift_ratio)


STRUCTURES: Mapping[str, Callable[..., Structure]] = MappingProxyType(
    {
        "shear_building": ShearBuilding,
        "zhu_building": partial(ShearBuilding, **ZHU_BUILDING),
        **_FRAMES,
        "equivalent_oscillator": _equivalent_oscillator,
        "python": PythonFunction,
        "external": ExternalProgram,
    }
)


def takes_setting(name: Any, setting: str) -> bool:
    """Whether there is a structure called `name` that has this setting."""
    return isinstance(name, str) and name in STRUCTURES and setting in inspect.signature(STRUCTURES[name]).parameters


def build_structure(name: str, settings: Mapping[str, Any] | None = None, *, root: PathLike = ".") -> Structure:
    """Build a structure by its name, as a study does.

    Args:
        name: A key of `STRUCTURES`: shear_building, zhu_building, zhu_frame, sac3, sac9, concrete_frame,
            equivalent_oscillator, python or external. The frames and their oscillator need the `opensees` extra.
        settings: That structure's settings by name, in SI units. Those of a shear building are the arguments of
            `ShearBuilding`, and the manual's page on structures lists the others.
        root: The folder from which relative paths in the settings start.

    Returns:
        A `Structure`, whose `analyse` runs it under records.
    """
    if not isinstance(name, str) or name not in STRUCTURES:
        raise unknown("structure", name, STRUCTURES)
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The settings of {name} are {settings!r}. Give names and their values.")
    arguments = dict(inspect.signature(STRUCTURES[name]).parameters)
    located = {"root": root} if arguments.pop("root", None) else {}
    settings = settings or {}
    for key in settings:
        if key not in arguments:
            raise unknown(f"setting of {name}", key, arguments)
    missing = [key for key, argument in arguments.items() if argument.default is argument.empty and key not in settings]
    if missing:
        raise InputError(f"The structure {name} lacks {' and '.join(missing)}. Add each to its settings.")
    return STRUCTURES[name](**settings, **located)
