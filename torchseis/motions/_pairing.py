"""Finding the two horizontal components of each recording among the records of a suite."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.motions._directions import Direction, direction, split_name, suffix
from torchseis.motions._pair import RecordPair
from torchseis.motions._read import Words, warn_each
from torchseis.motions._reading import Reading
from torchseis.motions._record import Record
from torchseis.motions._suite import Suite, inspect_suite

_SAME_COMPONENT = 0.999  # The correlation of a component with a copy of it. Real pairs stay well below.
_LISTING = "List the pairs in a table with the columns record_h1 and record_h2 (--pairs pairs.csv)"


class _Member(NamedTuple):
    reading: Reading
    direction: Direction | None


def read_pairs(
    source: PathLike,
    dt: float | None = None,
    unit: str | None = None,
    pattern: str = "*",
    *,
    pairs: Any = None,
    ignore_lines: Words = (),
    skip_unreadable: bool = False,
    skip_unpaired: bool = False,
) -> list[RecordPair]:
    """Read the pairs of horizontal components in a folder, a file or a built-in suite. Verticals are left out.

    Two records are a pair if they share a file, or if their names differ only in the direction. Their directions must
    be at right angles.

    Args:
        source, dt, unit, pattern: The files, and how to read them, as in `read_suite`.
        pairs: A DataFrame or file that lists the pairs, in place of that search. It has the records' names in the
            columns `record_h1` and `record_h2`, and may name the pairs in `record`. Records that it does not list are
            left out.
        ignore_lines: Header lines that contain any of these words are ignored.
        skip_unreadable: Whether to leave out, with a warning, the files that cannot be read as accelerations.
        skip_unpaired: Whether to leave out, with a warning, the records that have no clear partner.

    Returns:
        A list of `RecordPair`. Unless a table lists them, `h1` is the component that comes first in the file or folder.

    Raises:
        InputError: If a record has no clear partner, and `skip_unpaired` is false.
    """
    suite = inspect_suite(
        source, dt, unit, pattern, components="horizontal", ignore_lines=ignore_lines, skip_unreadable=skip_unreadable
    )
    warn_each(suite.cautions)
    return pair_suite(suite, pairs, skip_unpaired=skip_unpaired)


def pair_suite(suite: Suite, pairs: Any = None, *, skip_unpaired: bool = False) -> list[RecordPair]:
    """As `read_pairs`, for the result of `inspect_suite`."""
    readings = [reading for reading in suite.readings if not reading.vertical]
    found = _search(readings, skip_unpaired) if pairs is None else _listed(readings, pairs)
    for name, count in Counter(pair.name for pair in found).items():
        if count > 1:
            twins = " and ".join(pair.h1.name for pair in found if pair.name == name)
            raise InputError(
                f"The pairs of {twins} would both be named {name!r}. Leave one out, with a pattern such as "
                "--pattern '*.AT2', or give each its own name in the column `record` of a table of pairs."
            )
    return found


def _search(readings: Sequence[Reading], skip: bool) -> list[RecordPair]:
    groups: dict[str, list[_Member]] = {}
    verticals = []
    for reading in readings:
        key, named = _key(reading)
        member = _Member(reading, _stated(reading) or named)
        if member.direction == Direction("vertical"):
            verticals.append((key, member))
        else:
            groups.setdefault(key, []).append(member)
    # A name that seems to be a vertical's may be anything, unless there are horizontals that it belongs to.
    recordings = set(map(_pair_name, groups))
    for key, member in verticals:
        if _pair_name(key) not in recordings and _stated(member.reading) is None:
            groups.setdefault(key, []).append(member._replace(direction=None))
    found, faults = [], []
    for key, members in groups.items():
        if fault := _fault(members):
            faults.append(fault)
        else:
            found.append(_pair(members[0].reading, members[1].reading, _pair_name(key)))
    more = f" The same is true of {len(faults) - 1} more." * (len(faults) > 1)
    if not found:
        raise InputError(f"No pair of horizontal components was found. {''.join(faults[:1])}{more} {_LISTING}.")
    if faults and not skip:
        raise InputError(f"{faults[0]}{more} {_LISTING}, or leave such records out with --skip_unpaired.")
    left_out = sum(map(len, groups.values())) - 2 * len(found)
    warn_each([f"Left out {left_out} record(s) that are in no pair. {faults[0]}{more}"] if faults else [])
    return found


def _listed(readings: Sequence[Reading], table: Any) -> list[RecordPair]:
    """The user's table is followed, with a warning where the files contradict it."""
    from torchseis.motions._listing import listed_pairs  # It imports pandas.

    found, doubts = [], []
    for name, first, second in listed_pairs(table, [reading.record.name for reading in readings]):
        one, other = readings[first], readings[second]
        # Outside PEER's names, what looks like a direction may be anything.
        members = (_Member(each, _stated(each) or (_key(each)[1] if _is_peer(each) else None)) for each in (one, other))
        if doubt := _conflict(*members):
            doubts.append(doubt)
        key = _key(one)[0]
        apart = f"{_stem(one.record.name)}+{_stem(other.record.name)}"
        found.append(_pair(one, other, name or (_pair_name(key) if key == _key(other)[0] else apart)))
    more = f" The same is true of {len(doubts) - 1} more." * (len(doubts) > 1)
    warn_each([f"{doubts[0]}{more} They are paired as the table lists them: check it."] if doubts else [])
    return found


def _key(reading: Reading) -> tuple[str, Direction | None]:
    """What the names of a recording's components share, and the direction that this one's name gives."""
    name = reading.record.name
    if reading.file is not None and reading.file.name != name:
        return reading.file.name, None
    if reading.format == "SMC" and (channel := re.fullmatch(r"(.*\d)[a-z]((?:_a)?\.smc)", name, re.IGNORECASE)):
        return f"{channel[1]}*{channel[2]}", None
    return split_name(name, _is_peer(reading)) or (name, None)


def _is_peer(reading: Reading) -> bool:
    return reading.format == "PEER" or _sequence_number(reading) is not None


def _sequence_number(reading: Reading) -> int | None:
    found = re.match(r"RSN(\d+)_", reading.record.name, re.IGNORECASE)
    return int(found[1]) if found else None


def _stated(reading: Reading) -> Direction | None:
    label = reading.origin.direction or reading.component
    # A column that is called 1 or 2 is numbered, and has no azimuth.
    return None if reading.format == "plain text" and re.fullmatch(r"[1-9]", label) else direction(label)


def _stem(name: str) -> str:
    return name.removesuffix(suffix(name))


def _pair_name(key: str) -> str:
    return re.sub(r"[-_. ]*\*", "", _stem(key)).strip("-_. ") or "pair"


def _fault(members: Sequence[_Member]) -> str:
    """Why the records that share a key are no pair, or an empty string."""
    names = [member.reading.record.name for member in members]
    if len(members) == 1:
        return f"The record {names[0]} has no second horizontal component."
    if len(members) > 2:
        return f"It is not clear which of the {len(names)} records {', '.join(names[:3])}, … belong together."
    one, other = members
    if one.direction is None or other.direction is None or one.direction.axes != other.direction.axes:
        return f"The directions of {names[0]} and {names[1]} are not clear."
    return _conflict(one, other)


def _conflict(one: _Member, other: _Member) -> str:
    """What says that two records are not the components of one recording, or an empty string."""
    both = f"{one.reading.record.name} and {other.reading.record.name}"
    first = one.reading.origin
    second = other.reading.origin
    if first.recording and second.recording and first.recording.casefold() != second.recording.casefold():
        return f"{both} are of different recordings, by their headers: {first.recording!r} and {second.recording!r}."
    if len({_sequence_number(one.reading), _sequence_number(other.reading)} - {None}) > 1:
        return f"{both} are of different recordings, by their names."
    if _delay(one.reading, other.reading) is None:
        return f"{both} were recorded at different times, by their headers."
    if one.direction and other.direction and not one.direction.is_square_to(other.direction):
        return f"{both} are not at right angles."
    return ""


def _delay(one: Reading, other: Reading) -> float | None:
    """How long after `one` the `other` starts, in s. None if they overlap by less than half of the shorter."""
    if one.origin.start is None or other.origin.start is None:
        return 0.0
    delay = other.origin.start - one.origin.start
    durations = (one.record.duration, other.record.duration)
    overlap = min(durations[0], delay + durations[1]) - max(0, delay)
    return delay if overlap >= min(durations) / 2 else None


def _pair(one: Reading, other: Reading, name: str) -> RecordPair:
    delay = _delay(one, other) or 0.0
    pair = RecordPair(_delayed(one.record, -delay), _delayed(other.record, delay), name)
    x = pair.h1.acceleration
    y = pair.h2.acceleration
    shorter, longer = sorted((one.record, other.record), key=lambda record: record.duration)
    doubts = []
    if abs(x @ y) > _SAME_COMPONENT * np.sqrt((x @ x) * (y @ y)):
        doubts.append(f"{pair.h1.name} and {pair.h2.name} differ only by a factor. Check that neither is a copy.")
    if shorter.duration < 0.75 * longer.duration:
        doubts.append(
            f"{shorter.name} lasts {shorter.duration:g} s, and {longer.name} {longer.duration:g} s. The shorter is "
            "filled with zeros. Check that it is whole, and that it has the right step."
        )
    warn_each(doubts)
    return pair


def _delayed(record: Record, delay: float) -> Record:
    samples = round(delay / record.dt)
    return replace(record, acceleration=np.pad(record.acceleration, (samples, 0))) if samples > 0 else record
