"""Reading a record from a file, in SI units."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from torchseis._files import PathLike
from torchseis.errors import InputError, TorchseisWarning
from torchseis.motions._formats import MAX_FILE_STEP, Contents, parse
from torchseis.motions._record import G, Record
from torchseis.motions._text import NotAccelerationError, read_lines

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
UNITS = {"g": G, **{f"{length}/s2": size for length, size in _LENGTHS.items()}, "gal": 0.01}
_IMPLAUSIBLE_PGA = 10.0  # g


def read_record(path: PathLike, dt: float | None = None, unit: str | None = None) -> Record:
    """Read one component of acceleration from a PEER, ESM/ITACA or plain-text file, whatever its extension.

    Args:
        path: The file. Its name becomes the record's.
        dt: The time step in s, for a file that does not state it.
        unit: For a file that does not state it: g, m/s2, cm/s2, gal, mm/s2, in/s2 or ft/s2.

    What a file states holds, with a warning where `dt` or `unit` differs. Velocities and displacements are refused.
    """
    record, overruled = read_with_defaults(Path(path), dt, unit)
    if overruled:
        warnings.warn(f"{path} states {overruled}. The file's own is used.", TorchseisWarning, stacklevel=2)
    return record


def read_with_defaults(path: Path, dt: float | None, unit: str | None) -> tuple[Record, str]:
    """The record, and a description of what the file states against `dt` and `unit` (empty if nothing)."""
    if unit is not None and _spelling(str(unit)) not in UNITS:
        raise InputError(f"The unit {unit!r} is not one of acceleration. Give one of {', '.join(UNITS)}.")
    if dt is not None and not (isinstance(dt, int | float | np.number) and dt > 0):
        raise InputError(f"The time step dt is {dt!r}. Give a positive number, in s.")
    contents = parse(path, read_lines(path))
    step = dt if contents.dt is None else contents.dt
    chosen = _own_unit(path, contents, unit) or unit
    if step is None or chosen is None:
        lacking = {"time step": "dt in s (--dt 0.01)"} if step is None else {}
        lacking |= {"unit": f"unit (--unit g), one of {', '.join(UNITS)}"} if chosen is None else {}
        raise InputError(f"{path} does not state its {' or '.join(lacking)}. Give {' and '.join(lacking.values())}.")
    if step > MAX_FILE_STEP:
        raise InputError(f"{path} would have a time step of {step:g} s. Give it in s, at most {MAX_FILE_STEP:g}.")
    factor = UNITS[_spelling(chosen)]
    try:
        with np.errstate(over="ignore"):
            record = Record(contents.values * factor, step, path.name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (pga := np.abs(record.acceleration).max() / G) > _IMPLAUSIBLE_PGA:
        message = f"{path} peaks at {pga:.3g} g, above any recorded motion. Check that its unit is {chosen}."
        warnings.warn(message, TorchseisWarning, stacklevel=3)
    if contents.values.size > 5 and (np.diff(record.acceleration) > 0).all():
        message = f"{path} only ever rises, as a time does. Check that it has its column of accelerations."
        warnings.warn(message, TorchseisWarning, stacklevel=3)
    overruled = [f"a step of {step:g} s, not {dt:g} s"] if dt is not None and not math.isclose(dt, step) else []
    overruled += [f"the unit {chosen}, not {unit}"] if unit is not None and UNITS[_spelling(unit)] != factor else []
    return record, " and ".join(overruled)


def _own_unit(path: Path, contents: Contents, given: str | None) -> str | None:
    """The unit that the file states, or else the only unit of acceleration in its column labels."""
    words = [_spelling(word) for word in ([contents.unit] if contents.unit else contents.labels)]
    if known := {UNITS[word]: word for word in words if word in UNITS}:
        return known.popitem()[1] if len(known) == 1 else None
    for word in words:
        if word.removesuffix("/s") in _LENGTHS and not contents.declared:
            quantity = "velocity" if word.endswith("/s") else "displacement"
            raise NotAccelerationError(f"{path} is in {word}, so it holds {quantity}. Use the acceleration file.")
    if contents.unit and given is None:
        raise InputError(f"{path} is in {contents.unit[:40]!r}. Give its unit (--unit) as one of {', '.join(UNITS)}.")
    return None


def _spelling(unit: str) -> str:
    """`CM/SEC/SEC`, `cm/s^2` and `cm/s²` are all `cm/s2`."""
    unit = re.sub(r"[\s^*]", "", unit.lower().replace("²", "2"))
    return re.sub("sec(?:onds?)?", "s", unit).replace("/s/s", "/s2").replace("gals", "gal")
