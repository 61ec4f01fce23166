"""What a line of a header says of the time step. Lines are in lower case, as `units.plain` gives them."""

import math
import re
from collections.abc import Iterator

from torchseis.motions._formats._samples import MAX_FILE_STEP

NUMBER = r"(?:\d{1,30}+(?:\.\d{0,30}+|,\d{1,30}+(?![.\d]))?|[.,]\d{1,30}+)(?:[ed][-+]?\d{1,3}+)?"
CLOCKS = {r"milli ?sec(?:ond)?s?|msecs?|ms": 1e-3, r"micro ?sec(?:ond)?s?|[uμ]s": 1e-6, r"sec(?:ond)?s?|seg|sn|s": 1.0}
_PER_SECOND = r"(?:samples?|pts|points)(?: ?/ ?| per | a )s(?:ec(?:ond)?)?|sps|s/s"
_RATES = {"khz": 1e3, rf"hz|hertz|1/s|{_PER_SECOND}": 1.0}
_CLOCK = rf"(?:{'|'.join(CLOCKS)})(?![a-z/])"
_UNIT = rf"(?:{'|'.join((*_RATES, *CLOCKS))})(?![a-z/])"
_VALUE = rf"(?<![\w.])(?P<value>{NUMBER})(?: ?/ ?(?P<divisor>{NUMBER}))?"

_STEP = (
    r"dt|δ ?t|delta[- ]?t|time[- ]?(?:step|interval|increment|spacing)|sampl(?:e|ing) ?(?:interval|period|time|step)"
)
_RATE = rf"(?:sampl(?:e|ing)|samp|s) ?(?:rate|freq(?:uency)?\.?)|fs|{_PER_SECOND}"
# These name a step only beside a unit of time or frequency.
_VAGUE = r"step(?: size)?|intervals?|increments?|spac(?:ing|ed)|sampling|(?:re|down)?sampled|digiti[sz]ed|delta"
_FIELD = re.compile(
    rf"(?<![a-z])(?:(?P<step>{_STEP})|(?P<rate>{_RATE})|{_VAGUE})(?: ?(?:in |[(\[] ?)?(?P<before>{_UNIT}) ?[)\]]?)?"
    rf"(?: (?:of|is|at|to|every))?[ =:,;\t]++{_VALUE}"
    rf"(?: *+[(\[]? ?(?P<after>{_UNIT})|(?= *+(?:$|[,;\t)]|\w++ *+[=:])))"
)
_PHRASE = re.compile(
    rf"{_VALUE} *+(?P<after>(?:{_PER_SECOND})(?![a-z])|{_UNIT}(?=\.? (?:time )?(?:interval|step|increment|sampling)))"
)
# The step that a record had before it was resampled, and steps that may be of something else.
_FORMER = re.compile(
    rf"(?:\b(?:original|old|previous)|(?:sampled|decimated) from) (?:(?:{_STEP}|{_RATE}|{_VAGUE})[ =:]*+)?{NUMBER}"
    rf"(?: ?{_UNIT})?|(?:{_STEP}|{_RATE})[ =:]*+{NUMBER}(?: ?{_UNIT})? \(?(?:before|prior to) \w++"
)
_ANOTHER = re.compile(r"\b(?:origin\w+|analysis|integration|solver|output|spectr\w+|max\w*|min\w*)\b[^,;\d]{0,30}$")
_HINT = re.compile(r"(?<![a-z])(?:dt|δ|delta|step|interval|incr|spac(?:ing|ed)|sampl(?:ing|ed)|rate|sps|fs\b|muestreo)")
_CHANGED = re.compile(r"resampl|downsampl|upsampl|decimat|interpolat")
_NOT_STEPS = re.compile(r"filter|pass\b|cut|corner|pole|band|natural|instr|damp|resol|dominant|nyquist|\b[hl]p\b")
_LOOSE = re.compile(
    rf"(?:[(\[](?P<before>{_UNIT})[)\]][ =:,;\t]*+)?(?<![\w./-])(?P<value>{NUMBER})(?![/:-]?\d)"
    rf"(?! ?(?:years?|yrs?|[kcm]?m|%|deg|points|pts|g)(?![a-z]))(?: ?(?P<after>{_UNIT}))?"
)
# A field that holds one round number may be a sampling rate in any language, unless its name is one of these.
_ROUND_RATE = re.compile(r"\D{1,60}[ :=,;\t](50|100|125|200|250|500|1000)(?:[.,]0*)?[ ,;\t]*")
_NOT_RATES = re.compile(
    r"dist|depth|elev|height|azim|comp|dir|stat|site|rec|rsn|\b(?:id|no|n|gm|km|m)\b|num|point|dur|len"
)
_USUAL_STEPS = (0.0005, 0.001, 0.002, 0.0025, 1 / 256, 0.004, 0.005, 1 / 128, 0.008, 0.01, 0.0125, 0.02, 0.025)


def number(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))


def seconds(unit: str) -> float | None:
    """The length of a unit of time."""
    return next((size for spelling, size in CLOCKS.items() if re.fullmatch(spelling, unit)), None)


def is_usual_step(step: float) -> bool:
    return any(math.isclose(step, usual, rel_tol=1e-3) for usual in _USUAL_STEPS)


def stated_steps(line: str) -> tuple[list[float], str]:
    """The steps in s that a line states clearly, and the rest of the line."""
    steps: list[float] = []

    def take(found: re.Match[str]) -> str:
        parts = found.groupdict()
        unit = parts["after"] or parts.get("before") or ("hz" if parts.get("rate") else "s" * bool(parts.get("step")))
        value = number(parts["value"]) / (number(parts["divisor"] or "1") or float("inf"))
        step = _as_step(value, unit)
        if not 0 < step <= MAX_FILE_STEP or _ANOTHER.search(found.string[: found.start()][-60:]):
            return found[0]
        steps.append(float(f"{step:.10g}"))
        return " ; "

    rest = _PHRASE.sub(take, _FIELD.sub(take, _FORMER.sub(" ; ", line)))
    return steps, rest


def possible_steps(line: str) -> tuple[tuple[float, ...], bool]:
    """The steps that the rest of a line could mean, and whether it may contradict even a step that is stated."""
    changed = bool(_CHANGED.search(line))
    hinted = changed or bool(_HINT.search(line))
    clauses = [line] if hinted else [clause for clause in re.split(r"[,;] ", line) if not _NOT_STEPS.search(clause)]
    steps = [step for clause in clauses for step in _loose_steps(clause, hinted or "freq" in clause)]
    if clauses and (found := _ROUND_RATE.fullmatch(line)) and not _NOT_RATES.search(line):
        steps.append(1 / int(found[1]))
    if found := re.search(rf"nyquist\D{{0,20}}({NUMBER})", line):
        steps.append(_as_step(2 * number(found[1]), "hz"))
    return tuple(step for step in steps if 0 < step <= MAX_FILE_STEP), changed


def _loose_steps(clause: str, hinted: bool) -> Iterator[float]:
    """After a word such as "interval", any number may be the step; elsewhere, only a usual one."""
    for found in _LOOSE.finditer(clause):
        value = number(found["value"])
        unit = found["after"] or found["before"]
        if hinted:
            yield from [_as_step(value, unit)] if unit else [value, value / 1000, _as_step(value, "hz")]
        elif is_usual_step(step := _as_step(value, unit or "s")):
            yield step


def _as_step(value: float, unit: str) -> float:
    """From a time or a frequency. Without a unit it is 0."""
    for spelling, size in _RATES.items():
        if re.fullmatch(spelling, unit):
            return 1 / (value * size) if value else 0.0
    return value * (seconds(unit) or 0.0)
