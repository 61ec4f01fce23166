"""The layouts of record files. Each is known by its content, since an extension proves nothing."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torchseis.errors import InputError
from torchseis.motions._record import MAX_SAMPLES, Array
from torchseis.motions._text import (
    MAX_HEADER_LINES,
    MAX_HEADER_WIDTH,
    NotAccelerationError,
    numbers,
    too_long,
    uses_decimal_comma,
)

_STEP = r"((?:\d++(?:\.\d*+|,\d++)?|[.,]\d++)(?:[ed][-+]?\d++)?)"
_PEER = (
    re.compile(rf"\bNPTS\s*+=\s*+(\d{{1,12}})[\s,;]*+DT\s*+=\s*+{_STEP}", re.IGNORECASE),
    re.compile(rf"^\s*+(\d{{1,12}})[\s,;]++{_STEP}[\s,;]++NPTS[\s,;]*+DT", re.IGNORECASE),
)
# A field of a header, such as `dt = 0.005 s`, `Time step (ms): 5` or `Sampling rate: 200 Hz`.
_CLOCKS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_RATES = ("hz", "sps")
_STATED_STEP = re.compile(
    r"(?:^|[,;#%\t]|(?<=\d) )\W{0,4}?"
    r"(?:dt|delta[ _]?t|time[ _]?(?:step|interval)|sampl(?:e|ing)[ _](?:interval|period|(rate|freq(?:uency)?)))"
    rf"(?:[ _]?[(\[]?([a-z]{{1,7}})[)\]]?)?[ =:,;\t]++{_STEP}"
    rf" *+(?:({'|'.join((*_CLOCKS, *_RATES))})\b|[(\[] *+([^\s)\]]{{1,12}}) *+[)\]])? *+(?=$|[,;\t(]|\w++ *+[=:])",
    re.IGNORECASE | re.MULTILINE,
)
_UNIT = r"[a-z](?:[a-z^*²\d-]| ?/ ?)*+"
_STATED_UNIT = re.compile(rf"\bunits?(?:\s++(?:of|are|is)\b|\s*+[:=])[\s(\[]*+(?:in\s++)?({_UNIT})", re.IGNORECASE)
_BRACKETED_UNIT = re.compile(rf"[(\[]\s*+({_UNIT})\s*+[)\]]", re.IGNORECASE)
_SERIES = re.compile(r"\b(acceleration|velocity|displacement)\s++time\b", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![a-z])(?<!wave )(acc|vel|dis)(?:e?l|elerations?|ocity|p|placements?)?(?![a-z])")
_QUANTITIES = {"acc": "acceleration", "vel": "velocity", "dis": "displacement"}
# A spreadsheet's error, or two cells of which one is a decimal number and the other is no plain label.
_DAMAGED_ROW = re.compile(
    r"#[A-Z][A-Z/0]+[!?A]|[-+]?\d*\.\d\S*[,;\t][^,;\t]*|(?!# )[^,;\t:=]*[\d/!?][^,;\t:=]*[,;\t][-+]?\d*\.[-+\deE]+"
)
_MIN_COUNT = 10
MAX_FILE_STEP = 0.25  # s; a longer step is a count or is in milliseconds
_TIME_ROUNDING = 0.21  # of a step: 0.0025 s printed to three decimals is off by 0.2, and a missing row by 0.5


@dataclass(frozen=True)
class Contents:
    """What a file itself says. `unit` is stated as such; `labels` are bracketed words that may be units.

    `declared` is whether the file calls its values accelerations.
    """

    values: Array
    dt: float | None = None
    unit: str | None = None
    declared: bool = False
    labels: tuple[str, ...] = ()


def parse(path: Path, lines: list[str]) -> Contents:
    head = [line[:MAX_HEADER_WIDTH] for line in lines[:MAX_HEADER_LINES]]
    if any(line.lstrip().upper().startswith("SAMPLING_INTERVAL_S") for line in head):
        return _esm(path, lines)
    for index, line in enumerate(head):
        if found := _PEER[0].search(line) or _PEER[1].search(line):
            return _peer(path, lines, index + 1, int(found[1]), _step(found[2]))
    return _plain(path, lines)


def _step(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))


def _stated_step(header: str) -> float | None:
    """The step in s, if the header's fields give exactly one."""
    steps = set()
    for rate, before, text, after, bracketed in _STATED_STEP.findall(header):
        value, unit = _step(text), (before or after or bracketed).lower()
        if rate and unit in ("", *_RATES) and value:
            steps.add(1 / value)
        elif not rate and unit in ("", *_CLOCKS):
            steps.add(value * _CLOCKS[unit or "s"])
    steps = {float(f"{step:.10g}") for step in steps if 0 < step <= MAX_FILE_STEP}
    return steps.pop() if len(steps) == 1 else None


def _peer(path: Path, lines: list[str], start: int, count: int, step: float) -> Contents:
    header = "\n".join(line[:MAX_HEADER_WIDTH] for line in lines[:start])
    series = _SERIES.search(header)
    declared = _is_declared(path, series[1] if series else _quantity(header))
    values = _counted(path, lines, start, count)
    last = lines[-1].upper().split()[-1:]
    before = " ".join(lines[-2:]).upper().split()[-2:-1]
    if last and before and re.search(r"E[-+]\d\d$", before[0]) and not re.search(r"E[-+]\d\d$", last[0]) and values[-1]:
        raise InputError(
            f"{path}, line {len(lines)}: the file ends within the number {last[0][:40]!r}. Fetch it again."
        )
    unit = _STATED_UNIT.search(header)
    return Contents(values, step, unit[1] if unit else None, declared)


def _esm(path: Path, lines: list[str]) -> Contents:
    start = _first_numbers(lines, uses_decimal_comma(lines))
    pairs = (line.partition(":") for line in lines[:start])
    header = {key.strip().upper(): value.strip(" \t,;") for key, _, value in pairs}
    declared = _is_declared(path, header.get("DATA_TYPE"))

    def number(key: str) -> float:
        found = numbers(header.get(key, ""), decimal_comma=True)
        if not found or len(found) > 1 or not math.isfinite(found[0]):
            raise InputError(f"{path}: the header has {key} = {header.get(key, '')[:40]!r}. It must be a number.")
        return found[0]

    values = _counted(path, lines, start, int(number("NDATA")))
    return Contents(values, number("SAMPLING_INTERVAL_S"), header.get("UNITS") or None, declared)


def _plain(path: Path, lines: list[str]) -> Contents:
    start = _first_numbers(lines, uses_decimal_comma(lines))
    header = "\n".join(line[:MAX_HEADER_WIDTH] for line in lines[:start])
    declared, stated = _is_declared(path, _quantity(header)), _STATED_UNIT.search(header)
    unit = stated[1] if stated else None
    # A unit beside a number, as in "PGA (g): 0.3", is that number's and not the column's.
    wordy = [line for line in header.split("\n") if not re.search(r"\d", _BRACKETED_UNIT.sub("", line))]
    labels = tuple(_BRACKETED_UNIT.findall("\n".join(wordy)))

    rows = _rows(path, lines, start, touching=False)
    if not rows:
        raise NotAccelerationError(
            f"{path} holds no samples: no line has only numbers. Give a PEER or ESM file, or one or two bare columns."
        )
    above = header.strip().rpartition("\n")[2]
    if _DAMAGED_ROW.fullmatch(above):
        raise InputError(
            f"{path}: {above[:60]!r}, above line {start + 1}, looks like a damaged row. "
            "Correct it, or start it with '# ' if it belongs to the header."
        )
    (line, first), step = rows[0], None
    # A first line of "count" or "count step" is a header, and what follows must bear it out.
    if len(rows) > 2 and len(first) <= 2 and first[0] >= _MIN_COUNT and first[0].is_integer():
        times_go_on = len(first) == len(rows[1][1]) == 2 and 0 < rows[1][1][0] - first[0] <= 1
        if not times_go_on and (len(first) == 2 or first[0] == len(rows) - 1):
            rows, step = rows[1:], first[1] if len(first) == 2 else None
            if len(rows[0][1]) != 2 or sum(len(row) for _, row in rows) == first[0]:
                values = _counted(path, lines, line, int(first[0]))
                return Contents(values, _stated_step(header) if step is None else step, unit, declared, labels)
            _check_count(path, len(rows), int(first[0]))

    width = len(rows[0][1])
    for line, row in rows:
        if len(row) != width or width > 2:
            earlier = "" if len(row) == width else f", where earlier lines have {width}"
            raise InputError(
                f"{path}, line {line} has {len(row)} number(s){earlier}. "
                "Give one column (acceleration) or two (time and acceleration), or start with a line 'NPTS= …, DT= …'."
            )
    table = np.array([row for _, row in rows])
    if width == 2:
        spacing = _time_step(path, table[:, 0], [line for line, _ in rows])
        if step is not None and not math.isclose(step, spacing, rel_tol=0.01):
            raise InputError(f"{path} states a step of {step:g} s, but its times are {spacing:g} s apart. Correct one.")
        step = spacing
    return Contents(table[:, -1], _stated_step(header) if step is None else step, unit, declared, labels)


def _time_step(path: Path, times: Array, lines: list[int]) -> float:
    if times.size < 2 or np.abs(times).max() > 1e12:
        raise InputError(f"{path}: the first column does not hold the times of two or more samples. Give them in s.")
    step = (times[-1] - times[0]) / (times.size - 1)
    if step <= 0 or np.abs(times - times[0] - step * np.arange(times.size)).max() > _TIME_ROUNDING * step:
        gaps = np.diff(times)
        worst = int(np.abs(gaps - np.median(gaps)).argmax()) + 1
        raise InputError(
            f"{path}, line {lines[worst]}: the time goes from {times[worst - 1]:g} to {times[worst]:g}. "
            "The first of two columns must be a time that rises in equal steps; resample the record if it does not."
        )
    if step > MAX_FILE_STEP:
        raise InputError(
            f"{path}: the first column rises by {step:g} a row, like sample numbers or milliseconds. "
            "Give it in s, or delete it and give the step."
        )
    return float(f"{step:.10g}")


def _first_numbers(lines: list[str], decimal_comma: bool) -> int:
    head = lines[:MAX_HEADER_LINES]
    return next((index for index, line in enumerate(head) if numbers(line, decimal_comma)), len(head))


def _rows(path: Path, lines: list[str], start: int, touching: bool) -> list[tuple[int, list[float]]]:
    """The line number and the numbers of each line from `start` that is not blank or a comment."""
    if sum(map(bool, map(str.strip, lines[start:]))) > MAX_SAMPLES + 1:
        raise too_long(path)
    decimal_comma, rows, total = uses_decimal_comma(lines[start:]), [], 0
    for number, line in enumerate(lines[start:], start + 1):
        row = numbers(line, decimal_comma, touching)
        if row is None and line.lstrip().startswith(("# ", "***")):
            continue
        if row is None or not all(map(math.isfinite, row)):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} is not a row of finite numbers. "
                "Correct it; only the header may hold text."
            )
        if row:
            rows.append((number, row))
            total += len(row)
        if total > 2 * MAX_SAMPLES + 2:
            raise too_long(path)
    return rows


def _counted(path: Path, lines: list[str], start: int, count: int) -> Array:
    if count > MAX_SAMPLES:
        raise too_long(path)
    rows = _rows(path, lines, start, touching=True)
    values = [value for _, row in rows for value in row]
    # Some writers fill the last line with zeros.
    if rows and 0 < len(values) - count < len(rows[-1][1]) and not any(values[count:]):
        del values[count:]
    _check_count(path, len(values), count)
    return np.array(values)


def _check_count(path: Path, found: int, stated: int) -> None:
    if found != stated or found < 2:
        raise InputError(
            f"{path} holds {found} samples, and its header says {stated}. "
            "The file is cut short or was edited: fetch it again, or correct the header."
        )


def _quantity(header: str) -> str | None:
    """The first quantity on the last line that names any, which is the nearest to the samples."""
    found = next(filter(None, map(_QUANTITY.search, reversed(header.lower().split("\n")))), None)
    return _QUANTITIES[found[1]] if found else None


def _is_declared(path: Path, quantity: str | None) -> bool:
    """Whether the file names its quantity, which must then be acceleration."""
    if quantity and quantity.lower() != "acceleration":
        raise NotAccelerationError(f"{path} holds {quantity[:40].lower()!r}. Use the record's acceleration file.")
    return bool(quantity)
