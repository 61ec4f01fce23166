"""Turning columns of text into numbers: exactly, and without guessing what `1,234` means."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torchseis.errors import InputError

MISSING = ("", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—")
_LABELS = pa.array(["none", "null", "-", "--", "–", "—"])
# The apostrophe that keeps a spreadsheet from running text as a formula, and this reader from skipping it as a comment.
ESCAPED = r"^'('*[-=+@#%!/])"

# These patterns serve both Python's `re` and Arrow's RE2.
_SIGN = "[-+−–]?"
_PLAIN = rf"(?i)^{_SIGN}(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+−]?[0-9]+)?|inf|infinity)$"
# Fortran writes D for E, and leaves the letter out of a three-digit exponent. A label such as `2D1` stays text.
_FORTRAN = rf"(?i)^({_SIGN}(?:[0-9]+\.[0-9]*|\.[0-9]+))d([-+]?[0-9]+)$|^({_SIGN}[0-9]+)d([-+][0-9]+)$"
_FORTRAN_BARE = rf"^({_SIGN}[0-9]?\.[0-9]{{4,}})([-+][123][0-9][0-9])$"
_SPACERS = " \u00a0\u202f\u2009'’"
_FIRST_GROUP = f"{_SIGN}[1-9][0-9]{{0,2}}"


def _pointed(mark: str, grouping: str) -> str:
    """A number with a decimal `mark`, or with its thousands set apart by one of `grouping`."""
    return (
        rf"^{_SIGN}[0-9]*[{mark}][0-9]+(?:[eEdD][-+−]?[0-9]+|[-+][0-9]{{3}})?$"
        rf"|^{_FIRST_GROUP}(?:[{grouping}][0-9]{{3}})+(?:[{mark}][0-9]+)?$"
    )


_POINTED = {".": _pointed(".", "," + _SPACERS), ",": _pointed(",", "." + _SPACERS)}
_EITHER = rf"^{_FIRST_GROUP}[.,][0-9]{{3}}$"
_LOOKS = re.compile("|".join(p.removeprefix("(?i)") for p in (_PLAIN, _FORTRAN, *_POINTED.values())), re.IGNORECASE)
_OTHER = {".": ",", ",": "."}

Cells: TypeAlias = pa.ChunkedArray


def shown(value: object) -> str:
    """A user's text for a message: quoted, on one line, and short."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def looks_numeric(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return len(cell) < 400 and _LOOKS.match(cell) is not None


def parse_number(text: str) -> float | None:
    """The value of a number written with a decimal point, or None."""
    text = text.strip()
    if match := re.fullmatch(_FORTRAN, text) or re.fullmatch(_FORTRAN_BARE, text):
        text = "e".join(part for part in match.groups() if part)
    return float(re.sub("[−–]", "-", text)) if re.fullmatch(_PLAIN, text, re.ASCII) else None


def convert(
    columns: dict[str, Cells], separator: str, decimal: str | None, place: Callable[[int], str]
) -> dict[str, pd.Series]:
    """Each column as integers, floats, booleans or text; `place` names a row for a message.

    In a column that holds both text and numbers, the numbers stay text but take a decimal point.
    """
    plain = {name: _cast(cells) for name, cells in columns.items()}
    has_commas = any(plain[name] is None and _any(cells, ",") for name, cells in columns.items())
    if not has_commas and decimal != ",":
        return {name: _series(cells, plain[name]) for name, cells in columns.items()}
    mark = decimal or _decimal_mark(columns, separator)
    converted = {}
    for name, cells in columns.items():
        if mark == "." and plain[name] is not None:
            converted[name] = _series(cells, plain[name])
            continue
        cells = _with_points(name, cells, mark, separator, decimal is not None, place)
        converted[name] = _series(cells, _cast(cells))
    return converted


def _any(cells: Cells, text: str) -> bool:
    return any(pc.any(pc.match_substring(chunk, text)).as_py() for chunk in cells.chunks)


def _proves(cells: Cells, mark: str) -> bool:
    """Whether some cell is a number only if `mark` is the decimal mark, as `0,5` and `1.234,5` are for the comma."""
    for chunk in cells.chunks:
        chunk = chunk.filter(pc.match_substring_regex(chunk, "[.,]"))
        fits, either = (pc.match_substring_regex(chunk, pattern) for pattern in (_POINTED[mark], _EITHER))
        if pc.any(pc.and_not(fits, either)).as_py():
            return True
    return False


def _decimal_mark(columns: dict[str, Cells], separator: str) -> str | None:
    votes = {mark: sum(_any(cells, mark) and _proves(cells, mark) for cells in columns.values()) for mark in ".,"}
    if not any(votes.values()):
        return "," if separator == ";" else None
    return "," if votes[","] + (separator == ";") > votes["."] and votes[","] else "."


def _with_points(
    name: str, cells: Cells, mark: str | None, separator: str, told: bool, place: Callable[[int], str]
) -> Cells:
    """The cells with decimal points and no thousands separators, where the file's decimal `mark` makes that certain."""
    if mark == "," and not _any(cells, "."):
        swapped = pc.replace_substring(cells, ",", ".")
        if _cast(swapped) is not None:
            return swapped
    doubtful = pc.and_(pc.match_substring_regex(cells, _EITHER), pc.match_substring(cells, _OTHER[mark or "."]))
    if mark == "," and not told and _proves(cells, ".") and not _any(cells, ","):
        return cells
    # `1,234` is a thousand-odd only on evidence: the column also has `1,234.5`, or it is all whole numbers in quotes.
    certain = told or (
        mark is not None
        and (
            pc.any(pc.match_substring_regex(cells, rf"[0-9][{_OTHER[mark]}][0-9]{{3}}[.,][0-9]")).as_py()
            or (mark == "." and separator == "," and not _any(cells, "."))
        )
    )
    if not certain and mark != "." and pc.any(doubtful).as_py():
        row = pc.index(doubtful, True).as_py()
        cell = cells[row].as_py()
        raise InputError(
            f"{place(row)}: {shown(cell)} in column {shown(name)} could be {re.sub('[.,]', '', cell)} or a number "
            "with three decimals. Save the table with one decimal mark throughout (a point is safest) and no "
            "thousands separators, or as xlsx. Or name the mark: decimal='.' or ',', or for runs --decimal."
        )
    return _rewrite(cells, mark or ".", None if certain else doubtful)


def _rewrite(cells: Cells, mark: str, leave: Cells | None = None) -> Cells:
    fits = pc.match_substring_regex(cells, _POINTED[mark])
    rewritten = pc.replace_substring(pc.replace_substring_regex(cells, f"[{_OTHER[mark]}{_SPACERS}]", ""), mark, ".")
    return pc.if_else(fits if leave is None else pc.and_not(fits, leave), rewritten, cells)


def _cast(cells: Cells) -> Cells | None:
    """The quick way, for a column of plain numbers and blanks."""
    cells = pc.if_else(blank, None, cells) if pc.any(blank := pc.equal(cells, "")).as_py() else cells
    try:
        floats = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if not floats.null_count and pc.all(pc.equal(floats, pc.floor(floats))).as_py():
        for kind in (pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                return pc.utf8_ltrim(cells, "+").cast(kind)
    return floats


def _series(cells: Cells, numbers: Cells | None) -> pd.Series:
    if numbers is not None:
        return numbers.to_pandas()
    lower = pc.utf8_lower(cells)
    if pc.all(pc.is_in(lower, pa.array(["true", "false"]))).as_py():
        return pc.equal(lower, "true").to_pandas()
    if pc.any(pc.match_substring_regex(cells, f"[0-9][{_SPACERS}][0-9]{{3}}")).as_py():
        cells = _rewrite(cells, ".", pc.match_substring(cells, ","))
    digits = pc.if_else(pc.is_in(lower, pa.array(MISSING)), "", cells)
    for pattern, replacement in ((_FORTRAN, r"\1\3e\2\4"), (_FORTRAN_BARE, r"\1e\2"), ("[−–]", "-")):
        if numbers is None:
            digits = pc.replace_substring_regex(digits, pattern, replacement)
            numbers = _cast(digits)
    # A column of `none` or `-` with no number in it is a column of labels.
    if numbers is not None and (numbers.null_count < len(numbers) or not pc.any(pc.is_in(lower, _LABELS)).as_py()):
        return numbers.to_pandas()
    text = pc.replace_substring_regex(cells, ESCAPED, r"\1")
    return pc.if_else(pc.equal(text, ""), None, text).to_pandas()
