"""Reading the records of one file, in SI units."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from torchseis._files import PathLike
from torchseis.errors import InputError, warn
from torchseis.motions._formats import read_components
from torchseis.motions._reading import FLAGS, Reading, check_defaults, interpret
from torchseis.motions._record import Record

Words = str | Sequence[str]


def read_record(
    path: PathLike,
    dt: float | None = None,
    unit: str | None = None,
    *,
    component: str | None = None,
    ignore_lines: Words = (),
) -> Record:
    """Read one component of acceleration from a file in an agency's format or in plain text, whatever its extension.

    A time step or unit that the file states is used, with a warning if `dt` or `unit` differs.

    Args:
        path: The file. Its name becomes the record's, with the component before the suffix if it has several.
        dt: The time step in s, for a file that does not state it.
        unit: The unit, for a file that does not state it: g, m/s2, cm/s2, gal, mm/s2, in/s2 or ft/s2. For a recorder's
            counts, give the size of one count, as in `"2.4e-6 m/s2"`.
        component: Which one, if the file has several, such as `"N-S"` or `"090"`. `read_suite` reads them all.
        ignore_lines: Header lines that contain any of these words are ignored.

    Returns:
        A `Record`, with its `acceleration` in m/s² and its `dt` in s.

    Raises:
        InputError: If the time step or the unit is not known; if a header line may state a unit, a step or a scale, but
            is not clear; or if the file holds velocities or displacements.

    Example:
        >>> import numpy as np, torchseis
        >>> np.savetxt("motion.txt", [0, 0.1, -0.2, 0.05])
        >>> record = torchseis.read_record("motion.txt", dt=0.01, unit="g")
        >>> record.acceleration.round(2)  # in m/s²
        array([ 0.  ,  0.98, -1.96,  0.49])
    """
    reading = _choose(read_file(Path(path), dt, unit, ignore_lines), component)
    overruled = [f"{path} states {reading.overruled}. The file's own is used."] * bool(reading.overruled)
    warn_each([*reading.cautions, *overruled])
    return reading.record


def read_with_defaults(path: Path, dt: float | None, unit: str | None) -> tuple[Record, str]:
    """The only record of a file, and what the file states against `dt` and `unit` (empty if nothing)."""
    reading = _choose(read_file(path, dt, unit), None)
    warn_each(reading.cautions)
    return reading.record, reading.overruled


def read_file(
    path: Path, dt: float | None, unit: str | None, ignore_lines: Words = (), flags: tuple[str, str] = FLAGS
) -> list[Reading]:
    """Every component of a file, without warnings."""
    check_defaults(dt, unit)
    components = read_components(path, check_words(ignore_lines))
    labels = [re.sub(r"[^\w.+-]+", "_", component.label).strip("_")[:40] for component in components]
    if len({label.lower() for label in labels if label}) < len(labels):  # As on the floors of a building.
        labels = [f"{number}_{label}".strip("_") for number, label in enumerate(labels, 1)]
    names = [path.name] if len(labels) == 1 else [f"{path.stem}_{label}{path.suffix}" for label in labels]
    return [
        interpret(path, name, component, dt, unit, flags) for name, component in zip(names, components, strict=True)
    ]


def check_words(ignore_lines: Words) -> tuple[str, ...]:
    words = tuple(ignore_lines) if isinstance(ignore_lines, list | tuple) else (ignore_lines,)
    if not all(isinstance(each, str) and each.strip() for each in words):
        raise InputError(f"ignore_lines is {ignore_lines!r:.80}. Give some words of each line, such as 'Scale factor'.")
    return tuple(map(str, words))


def warn_each(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def _choose(readings: list[Reading], component: str | None) -> Reading:
    def key(label: str) -> str:
        return re.sub(r"[\W_]", "", label.lower()).lstrip("0") or label[:1]

    path = readings[0].file
    assert path is not None
    several = len(readings) > 1
    labels = [
        r.record.name[len(path.stem) + 1 :].removesuffix(path.suffix) if several else r.component for r in readings
    ]
    pairs = zip(readings, labels, strict=True)
    found = readings if component is None else [r for r, label in pairs if key(label) == key(str(component))]
    if len(found) != 1:
        problem = f"has {len(readings)} components" if component is None else f"has no component {component!r}"
        choice = f"Choose one (component=) of {', '.join(map(repr, labels))}, or read them all with read_suite."
        raise InputError(f"{path} {problem}. {choice if several else 'It has only one, so leave that argument out.'}")
    return found[0]
