"""The units and intensity measures that hazard curves and other programs use."""

import math
import re

from torchseis.errors import InputError
from torchseis.schema import Column

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_G = 9.80665
_NO_UNIT = ("-", "1", "ratio", "unitless", "dimensionless")
# Each unit's kind, and its size in SI.
_UNITS = {
    **{name: ("length", size) for name, size in _LENGTHS.items()},
    **{name + per: ("velocity", size) for name, size in _LENGTHS.items() for per in ("/s", "ps")},
    **{name + per: ("acceleration", size) for name, size in _LENGTHS.items() for per in ("/s2", "ps2", "/s/s")},
    **{"g": ("acceleration", _G), "%g": ("acceleration", _G / 100), "gal": ("acceleration", 0.01)},
    **dict.fromkeys(("rad", "m/m", "in/in", *_NO_UNIT), ("ratio", 1.0)),
    **dict.fromkeys(("%", "percent", "pct"), ("ratio", 0.01)),
}
_EXAMPLES = {
    "length": "m, mm or in",
    "velocity": "m/s, cm/s or in/s",
    "acceleration": "g, m/s2 or in/s2",
    "ratio": "% or rad",
}
# A period, as in 1.5, 1p5 and 1_5; but not 020, 5% or 1st.
_PERIOD = r"((?!0\d)\d++(?:[.p_]\d++)?+(?! ?%|(?!s(?:ec)?(?![a-z]))[a-z]))"
# What a name may say of its quantity, anywhere in it and with or without a period. The first that matches counts.
_QUANTITIES = {
    "AvgSA": "avg_?sa|sa_?avg",
    "SaRatio": "sa_?ratio",
    "SA": "p?sa",
    **{name.upper(): name for name in ("pga", "pgv", "pgd", "cav")},
    "IA": "ia|arias",
    "magnitude": "magnitude|mw",
    "distance": "distance|r_?rup|r_?jb",
    "duration": "duration|ds|d5",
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


def examples(unit: str) -> str:
    """Usual units of the same kind, in words."""
    return _EXAMPLES[_UNITS[_plain(unit)][0]]


def measure(name: str) -> tuple[str, str] | None:
    """The kind of IM that a name spells, as OpenQuake writes it, and its period as text: `sa_1.0` is SA and 1.0."""
    found = re.fullmatch(
        r"(?i)\s*(?:(avg_?sa|p?sa)[ _(]*(?:t=)?(\d+\.?\d*)\s*s?\)?|(pg[avd]|ia))(?:\s*[(\[]\D.*)?", name
    )
    if found is None:
        return None
    return (found[3].upper(), "") if found[3] else ("AvgSA" if "avg" in found[1].lower() else "SA", found[2])


def differ(first: str, second: str) -> bool:
    """Whether two names are plainly of different IMs, as `PGA` and `Sa (g)` are. An unfamiliar name may be any."""
    (kind, period), (other, its_period) = _quantity(first), _quantity(second)
    periods = period and its_period and not math.isclose(period, its_period, rel_tol=0.02)
    return bool(kind and other and (kind != other or periods))


def unit_suffix(name: str, unit: str) -> str:
    """What follows a value of this column: its unit, unless the name shows that or it is none to speak of."""
    shown = f"({unit})" in name or f"[{unit}]" in name
    return "" if shown or _plain(unit) in ("", *_NO_UNIT) else f" {unit}"


def require_magnitude(column: Column, use: str) -> None:
    """Refuse a column that holds logarithms, or anything else that can be negative."""
    if column.low < 0:
        raise InputError(
            f"{column.name!r} is as low as {column.low:.4g} in the training table, so it cannot be {use}. "
            "If it holds logarithms, fit the emulator to the values themselves."
        )


def _quantity(name: str) -> tuple[str | None, float]:
    """The kind of IM and its period; zero where it has none, or the name does not say."""
    for kind, spelling in _QUANTITIES.items():
        if found := re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])[ _(]*(?:t=)?{_PERIOD}?", name.lower()):
            return kind, float(re.sub("[p_]", ".", found[1] or "0")) if kind.endswith("SA") else 0.0
    return None, 0.0


def _plain(unit: str) -> str:
    return re.sub(r"[\s^*]", "", unit.lower()).replace("²", "2").replace("sec", "s")
