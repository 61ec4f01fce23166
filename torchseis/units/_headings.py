"""Telling a unit, as in `Sa (g)`, from the rest of a name, as in `SA(1.0)`. Units are labels: nothing is converted."""

import re

_WORDS = (
    "[cmkµμ]m|in|inch|inches|ft|feet|met(?:er|re)s?|ms|secs?|seconds?|days?|months?|yrs?|years?|hz|rad|radians?|deg|degrees?|gal|kg"
    "|tons?|tonnes?|[km]nm?|nm|kips?|lbf?|lbs|[kmg]?pa|[kp]s[if]|kj|(?:in|ft|cm|mm|m)ps2?|percent|pct"
)
# Single letters keep their case, so that the T of `Sa(T)` and the M of a magnitude are not units.
_FACTOR = rf"(?:(?i:{_WORDS})|[gmsNJ%°])(?:\^?[-−]?\d|\*\*-?\d|⁻?[¹²³])?"
_NO_DIMENSION = r"-{1,2}|–|—|(?i:unitless|dimensionless|ratio|ea)"
_UNIT = re.compile(
    rf"(?:1/|per )?{_FACTOR}(?:[-/*·. ]?(?<![A-Za-z]){_FACTOR}|[-/*·. ]{_FACTOR}){{0,3}}|{_NO_DIMENSION}"
)
_BRACKETS = re.compile(r"[(（]([^()（）]{1,40})[)）]|\[([^\[\]]{1,40})\]")


def is_unit(text: str) -> bool:
    """Whether `text` is a unit that engineers use, such as `g`, `cm/s^2`, `kip-ft` or `-`."""
    return len(text) <= 40 and _UNIT.fullmatch(text) is not None


def split_unit(name: str) -> tuple[str, str | None]:
    """The name without its bracketed unit, and that unit: `PFA (g)-Story1` gives `PFA-Story1` and `g`."""
    for match in reversed(list(_BRACKETS.finditer(name))):
        unit = (match[1] or match[2]).strip()
        before = name[: match.start()].rstrip()
        if before and is_unit(unit) and before.lower() not in ("ln", "log", "log10", "exp", "sqrt"):
            return before + name[match.end() :], unit
    return name, None


def bracketed(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("[]", "()")


def units_row(cells: list[str]) -> list[str] | None:
    """The units in the row below a header (blank where there is none), or None if that row is not one of units."""
    labelled = cells[0].lower().strip("#%[](): ") in ("unit", "units")
    cells = ["", *cells[1:]] if labelled else cells
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if bracketed(cell) or is_unit(cell)]
    # One unfamiliar unit may come among known ones, but `GM1,-,-` is a run without results.
    telling = [cell for cell in known if cell.strip("-–—")]
    numbers = any(re.match(r"[-+]?[.,]?\d[\d.,eEdD+-]*$", cell) and cell != "1" for cell in filled)
    if (
        labelled
        or (filled and len(known) == len(filled))
        or (telling and 2 * len(known) >= len(filled) and not numbers)
    ):
        return [cell[1:-1].strip() if bracketed(cell) else cell for cell in cells]
    return None
