"""The units and intensity measures that hazard curves and other programs use."""

import re

from torchseis.errors import InputError
from torchseis.schema import Column

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_G = 9.80665
# Each unit's kind, and its size in SI.
_UNITS = {
    **{name: ("length", size) for name, size in _LENGTHS.items()},
    **{name + per: ("velocity", size) for name, size in _LENGTHS.items() for per in ("/s", "ps")},
    **{name + per: ("acceleration", size) for name, size in _LENGTHS.items() for per in ("/s2", "ps2", "/s/s")},
    **{"g": ("acceleration", _G), "%g": ("acceleration", _G / 100), "gal": ("acceleration", 0.01)},
    **dict.fromkeys(("rad", "-", "1", "ratio", "unitless", "dimensionless", "m/m", "in/in"), ("ratio", 1.0)),
    **dict.fromkeys(("%", "percent", "pct"), ("ratio", 0.01)),
}
OPENQUAKE_UNITS = {"PGA": "g", "SA": "g", "AvgSA": "g", "PGV": "cm/s", "PGD": "cm", "IA": "m/s"}


def factor(unit: str, target: str, what: str) -> float:
    """What a value in `unit` is multiplied by to be in `target`."""
    plain = [_plain(unit), _plain(target)]
    if plain[0] == plain[1]:
        return 1.0
    source, wanted = (_UNITS.get(text) for text in plain)
    if source is None or wanted is None or source[0] != wanted[0]:
        raise InputError(
            f"{what} is in {unit!r}, which cannot be converted to {target!r}. Check that it is the right quantity, and "
            "write its unit as in g, m/s2, cm/s, in, rad or %."
        )
    return source[1] / wanted[1]


def known(unit: str) -> bool:
    """Whether the unit is one that can be converted."""
    return _plain(unit) in _UNITS


def measure(name: str) -> tuple[str, str] | None:
    """The kind of IM that a name spells, as OpenQuake writes it, and its period as text: `sa_1.0` is SA and 1.0."""
    found = re.fullmatch(
        r"(?i)\s*(?:(avg_?sa|p?sa)[ _(]*(?:t=)?(\d+\.?\d*)\s*s?\)?|(pg[avd]|ia))(?:\s*[(\[]\D.*)?", name
    )
    if found is None:
        return None
    return (found[3].upper(), "") if found[3] else ("AvgSA" if "avg" in found[1].lower() else "SA", found[2])


def require_magnitude(column: Column, use: str) -> None:
    """Refuse a column that holds logarithms, or anything else that can be negative."""
    if column.low < 0:
        raise InputError(
            f"{column.name!r} is as low as {column.low:.4g} in the training table, so it cannot be {use}. "
            "If it holds logarithms, fit the emulator to the values themselves."
        )


def _plain(unit: str) -> str:
    return re.sub(r"[\s^*]", "", unit.lower()).replace("²", "2").replace("sec", "s")
