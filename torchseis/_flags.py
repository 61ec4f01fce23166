"""Messages name an option by its flag. This spells it as the argument that a Python user gives instead."""

import re

_WORDS = "collapse|censored|missing|none|long|wide|pairs|capacities|horizontal"
_CHOICES = ("failed", "group", "layout", "components")
_FLAG = re.compile(
    rf"""(?<![^\s(])--(?:
        (?P<choice>{"|".join(_CHOICES)})\ (?P<words>(?:{_WORDS})\b(?:,\ censored\ or\ missing)?)
        | (?P<name>[a-z][a-z0-9_]*)\b(?:\ (?P<value>'[^']*'|"[^"]*"|\d+(?:\.\d+)?))?
    )(?P<another>(?=\ --))?""",
    re.VERBOSE,
)
_SWITCHES = {"retry_failed": "retry_failed=True", "pairs": "`read_pairs`"}
# Those that take NAME=VALUE, and whether the value is text.
_BY_COLUMN = {"collapse_limit": False, "zero_below": False, "units": True, "names": True}
_OF_READ_HAZARD = {"hazard_im": "im", "hazard_unit": "unit", "site": "site"}


def as_arguments(message: str) -> str:
    """The message with `group="none"` in place of `--group none`, and so on."""
    return _FLAG.sub(lambda flag: _argument(flag) + "," * (flag["another"] is not None), message)


def _argument(flag: re.Match[str]) -> str:
    if flag["choice"]:
        return flag["choice"] + "=" + re.sub(_WORDS, r'"\g<0>"', flag["words"])
    name = flag["name"]
    value = flag["value"]
    if name in _OF_READ_HAZARD:
        return f"read_hazard(..., {_OF_READ_HAZARD[name]}={value or '...'})"
    if value is None:
        return _SWITCHES.get(name, f"`{name}`")
    if name in _BY_COLUMN and "=" in value:
        column, _, given = value[1:-1].rpartition("=")
        value = f"{{{column!r}: {repr(given) if _BY_COLUMN[name] else given}}}"
    return f"{name}={value}"
