"""What a user's function and a user's program have in common: declared names, watched files, and the reply."""

import hashlib
import math
import re
import reprlib
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from torchseis.errors import InputError
from torchseis.structures._settings import is_list, number, unknown
from torchseis.structures._structure import Outcome, Parameter


def declared_edps(edps: Any) -> dict[str, str]:
    """Units by name, from such a mapping or from a list of names."""
    if is_list(edps) and all(isinstance(name, str) for name in edps):
        edps = dict.fromkeys(edps)
    if not isinstance(edps, Mapping) or not edps:
        raise InputError(f"The structure's edps is {reprlib.repr(edps)}. Give each name and its unit: {{drift: m}}.")
    if "collapsed" in edps:
        raise InputError("'collapsed' is how a model reports a collapse, so it cannot be one of its edps. Remove it.")
    return {_name("EDP", name): _unit(unit) for name, unit in edps.items()}


def declared_parameters(parameters: Any) -> dict[str, Parameter]:
    """Parameters by name, each from its default or from a mapping with `default` and `unit`."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            f"The structure's parameters is {reprlib.repr(parameters)}. Give each name and its default: {{mass: 1000}}."
        )
    declared = {}
    for name, entry in (parameters or {}).items():
        details = entry if isinstance(entry, Mapping) else {"default": entry}
        for key in details:
            if key not in ("default", "unit"):
                raise unknown(f"setting of the parameter {name}", key, ("default", "unit"))
        default = number(f"default for {name}", details.get("default"), -math.inf)
        declared[_name("parameter", name)] = Parameter(default, _unit(details.get("unit")), low=-math.inf)
    return declared


def _name(kind: str, name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"{name!r} cannot name a {kind}. Use letters, digits, '_', '-' and '.'.")
    return name


def _unit(unit: Any) -> str:
    return "" if unit is None else str(unit)


def reports_collapse(name: Any, edps: Collection[str]) -> bool:
    """However it is spelled, a collapse must not be passed over as a name that nobody asked for."""
    return isinstance(name, str) and name.lower() in ("collapsed", "collapse") and name not in edps


def outcome_of(reply: Any, edps: Collection[str]) -> Outcome:
    """Judge a model's reply. Only `collapsed` makes a collapse: a missing or infinite EDP is a failure."""
    if not isinstance(reply, Mapping):
        return Outcome("failed", reason=f"the model gave {reprlib.repr(reply)} instead of EDPs by name")
    flags = [reply[name] for name in reply if reports_collapse(name, edps)]
    for flag in flags:
        if not np.isscalar(flag) or flag not in (0, 1):
            return Outcome("failed", reason=f"collapsed is {reprlib.repr(flag)}; it must be true, false, 1 or 0")
    if any(flags):
        return Outcome("collapsed", reason="the model reported a collapse")
    values = {}
    for name in edps:
        if name not in reply:
            return Outcome("failed", reason=f"the model gave no {name}, only {reprlib.repr(list(reply))}")
        try:
            values[name] = math.nan if isinstance(reply[name], bool) else float(reply[name])
        except (TypeError, ValueError, OverflowError, RuntimeError):
            values[name] = math.nan
        if not math.isfinite(values[name]):
            return Outcome("failed", reason=f"the model gave {name} = {reprlib.repr(reply[name])}, not a finite number")
    return Outcome("done", values)


def listed_files(setting: str, entries: Any, root: Path) -> dict[str, Path]:
    """The files that a setting lists, folders expanded, by the name that each has in a run's folder."""
    entries = [entries] if isinstance(entries, str | Path) else entries
    if not is_list(entries) or not all(isinstance(entry, str | Path) for entry in entries):
        raise InputError(f"The structure's {setting} is {reprlib.repr(entries)}. Give a list of paths.")
    found: dict[str, Path] = {}
    for entry in map(Path, entries):
        path = root / entry
        if not exists(path):
            raise InputError(f"{path}, one of the structure's {setting}, does not exist. Correct its path.")
        if root.is_relative_to(path.resolve()):
            raise InputError(f"The structure's {setting} lists {entry}, which holds the study. List the model's files.")
        name = Path(path.resolve().name) if entry.is_absolute() or ".." in entry.parts else entry
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            inside = name / file.relative_to(path)
            wanted = file.is_file() and "__pycache__" not in inside.parts
            if wanted and found.setdefault(inside.as_posix(), file) != file:
                raise InputError(f"Two of the structure's {setting} are called {inside}. Rename one.")
    return found


def exists(path: Path) -> bool:
    """Like `Path.exists`, for text that may be too long to be a path."""
    try:
        return path.exists()
    except OSError:
        return False


class Watched:
    """The user's files as they were when the structure was built."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._files = dict(files)
        self.digests = {name: _digest(path) for name, path in files.items()}

    def check(self) -> None:
        """Refuse to go on if the model's files have changed since its fingerprint was taken."""
        for name, path in self._files.items():
            if _digest(path) != self.digests[name]:
                raise InputError(f"{path} has changed since the study began. Restore it, or start a new campaign.")


def _digest(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size < 2**20:
            return hashlib.sha256(path.read_bytes()).hexdigest()
        return _large_digest(path, status.st_size, status.st_mtime_ns)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Every worker needs it, at this path.") from error


@lru_cache(maxsize=1024)
def _large_digest(path: Path, size: int, modified: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
