"""An external program as a structure."""

import codecs
import errno
import json
import os
import re
import reprlib
import shutil
import stat
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from torchseis import _platform
from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.motions import RecordPair
from torchseis.structures._process import run_program
from torchseis.structures._settings import is_list, number, unknown
from torchseis.structures._structure import Outcome, Run, Structure
from torchseis.structures._user import (
    Watched,
    declared_edps,
    declared_parameters,
    exists,
    listed_files,
    outcome_of,
    reports_collapse,
)

_INPUT = "input.json"
_RECORD = "record.txt"
_LOG = "log.txt"
_PAIR = ("record_h1.txt", "record_h2.txt")
_RUN_FIELDS = ("dt", "samples", "seed")
_FIELD = re.compile(r"\{\{[ \t]*(\w[\w.-]*)[ \t]*\}\}")
_LINE = re.compile(r"""["']?(\w[\w.-]*)["']?[\s=:,;]+["']?(.*?)["']?[\s,;]*""")
_MAX_OUTPUT = 10_000_000  # bytes


class ExternalProgram(Structure):
    """Runs a program once per run, in a folder of its own, and never through a shell.

    The folder holds `record.txt` (one acceleration in m/s² a line), `input.json` (`dt`, `samples`, `seed`, `record` and
    `parameters`), and the `files` and `templates`. The program must exit with 0 and leave its EDPs in `output`: a JSON
    object, or a name and a value a line. `collapsed` as 1 or true reports a collapse. What it prints goes to `log.txt`.
    A pair of components comes as `record_h1.txt` and `record_h2.txt`, of one step and length, in place of `record.txt`.

    Args:
        command: The program and its arguments. `{{name}}` is replaced by a parameter, `dt`, `samples` or `seed`.
        edps: The unit of each EDP, by name.
        parameters: The default of each parameter, or its `default` and `unit`, by name.
        files: Files or folders to copy into each run's folder.
        templates: Files to copy with each `{{name}}` filled in.
        output: The file that the program writes.
        time_limit: The seconds after which the program, and all that it started, is killed and the run fails.
        root: Where relative paths start.
    """

    takes_pairs = True

    def __init__(
        self,
        command: Sequence[str],
        edps: Mapping[str, str] | Sequence[str],
        *,
        parameters: Mapping[str, Any] | None = None,
        files: Sequence[str] = (),
        templates: Sequence[str] = (),
        output: str = "output.txt",
        time_limit: float = 3600.0,
        root: PathLike = ".",
    ) -> None:
        folder = Path(root).resolve()
        self.edps = declared_edps(edps)
        self.parameters = declared_parameters(parameters)
        self._time_limit = number("time_limit", time_limit, 0, 1e8)
        if not isinstance(output, str) or not Path(output).name or Path(output).anchor or ".." in Path(output).parts:
            raise InputError(f"The structure's output is {output!r}. Name a file inside the run's folder.")
        self._output = Path(output).as_posix()
        if not is_list(command) or not command or not all(type(word) in (str, int, float) for word in command):
            raise InputError(
                f"The structure's command is {reprlib.repr(command)}. No shell is used, so give a list of the program "
                'and its arguments, each in quotes: ["python", "model.py"].'
            )
        self._command = [str(word) for word in command]
        self._templates = listed_files("templates", templates, folder)
        self._copied = listed_files("files", files, folder) | self._templates
        for name in (*self._copied, *[self._output] * (self._output in (_INPUT, _RECORD))):
            if name in (_INPUT, _RECORD, _LOG, self._output):
                raise InputError(f"Each run writes its own {name}, so the structure cannot list it. Rename it.")
        self._program, named = self._locate(folder)
        self._files = Watched(self._copied | named)
        self._check_fields()

    def _locate(self, root: Path) -> tuple[str, dict[str, Path]]:
        """The program to start, and the files of the model that the command names outside the run's folder."""
        program, *arguments = self._command
        named = {}
        for i, word in enumerate(arguments):
            path = root / word
            if not (exists(path) and path.is_file()):
                continue
            if Path(word).is_absolute():
                named[f":{i + 1}"] = path
            elif Path(word).as_posix() not in (*self._copied, _INPUT, _RECORD, _LOG, self._output):
                raise InputError(f"The command names {word}, but each run has a folder of its own. Add it to files.")
        if _is_bare(program):
            if not _executable(program):
                raise InputError(f"The program {program!r} is not on the PATH. Give its path, as in ./{program}.")
            return program, named  # found again by each worker, on its own PATH
        if Path(program).as_posix() in self._copied:
            return program, named
        if not (found := _executable(str(root / program))):
            raise InputError(f"The program {root / program} does not exist or is not executable. Correct the command.")
        if found.is_relative_to(root):
            name = found.relative_to(root).as_posix()
            if name in self._copied and not Path(program).is_absolute():  # ./solver, for solver.exe
                return f"./{name}", named
            named[":0"] = found
        return str(found), named

    def _check_fields(self) -> None:
        if taken := [name for name in _RUN_FIELDS if name in self.parameters]:
            raise InputError(f"Each run has its own {taken[0]}, so no parameter can have that name. Rename it.")
        texts = {"the command": " ".join(self._command)}
        texts |= {name: _template(path)[0] for name, path in self._templates.items()}
        fields = (*self.parameters, *_RUN_FIELDS)
        for place, text in texts.items():
            for name in _FIELD.findall(text):
                if name not in fields:
                    raise unknown(f"parameter, though {place} asks for it", name, fields)

    def _definition(self) -> Any:
        files = [self._files.digests, sorted(self._templates), self._output]
        return [self._command, list(self.edps.items()), self._defaults(), files]

    def _analyse(self, runs: Sequence[Run], threads: int) -> list[Outcome]:
        outcomes = []
        for run in runs:
            self._files.check()
            try:
                if run.folder is not None:
                    outcomes.append(self._run(run, run.folder.resolve()))
                    continue
                with tempfile.TemporaryDirectory(prefix="torchseis-", ignore_cleanup_errors=True) as scratch:
                    outcomes.append(self._run(run, Path(scratch)))
            except (OSError, ValueError) as error:
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):  # no fault of this run
                    place = run.folder or tempfile.gettempdir()
                    raise InputError(f"Cannot write in {place}: {error.strerror}. Free some disk space.") from error
                outcomes.append(Outcome("failed", reason=f"the program could not be run: {error}"))
        return outcomes

    def _run(self, run: Run, folder: Path) -> Outcome:
        motion = run.motion
        records = (
            dict(zip(_PAIR, (motion.h1, motion.h2), strict=True))
            if isinstance(motion, RecordPair)
            else {_RECORD: motion}
        )
        if taken := sorted(records.keys() & {*self._copied, self._output}):
            return Outcome("failed", reason=f"each run writes its own {taken[0]}; rename the structure's file")
        facts = {"dt": motion.dt, "samples": round(motion.duration / motion.dt) + 1, "seed": run.seed}

        def fill(text: str) -> str:
            return _FIELD.sub(lambda match: repr((facts | run.parameters)[match[1]]), text)

        output = folder / self._output
        output.parent.mkdir(parents=True, exist_ok=True)
        _remove(output)  # left by an earlier attempt
        names = {"record": motion.name}
        for name, record in records.items():
            lines = "".join(f"{value:.16e}\n" for value in record.acceleration.tolist())
            (folder / name).write_text(lines, encoding="ascii")
            names[Path(name).stem] = record.name
        (folder / _INPUT).write_text(json.dumps(facts | names | {"parameters": run.parameters}), encoding="ascii")
        for name, source in self._copied.items():
            target = folder / name
            if target.resolve() == source.resolve():
                return Outcome("failed", reason=f"the run's folder, {folder}, is the model's own; give it another")
            target.parent.mkdir(parents=True, exist_ok=True)
            _remove(target)
            if name in self._templates:
                text, encoding = _template(source)
                target.write_bytes(fill(text).encode(encoding, "surrogateescape"))
            else:
                shutil.copyfile(source, target)
            shutil.copymode(source, target)

        # Windows looks for a program neither in the run's folder nor, if it is a batch file, by its bare name.
        program = _executable(self._program) if _is_bare(self._program) else folder / self._program
        if program is None:
            return Outcome("failed", reason=f"the program {self._program} is not on its worker's PATH")
        code = run_program([str(program), *map(fill, self._command[1:])], folder, folder / _LOG, self._time_limit)
        if code is None:
            return Outcome("failed", reason=f"the program passed its time limit of {self._time_limit:g} s")
        if code or not output.is_file():
            ending = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
            ending += "" if code else f" but wrote no {self._output}"
            return Outcome("failed", reason=f"the program {ending}{_last_words(folder / _LOG)}")
        try:
            return outcome_of(_read_output(output, self.edps), self.edps)
        except (ValueError, RecursionError) as error:
            return Outcome("failed", reason=f"{self._output} cannot be read: {error}")


def _is_bare(program: str) -> bool:
    return os.sep not in program and "/" not in program


def _executable(program: str) -> Path | None:
    """The file that a name on the PATH, or a path, refers to. On Windows, `abaqus` may be `abaqus.bat`."""
    suffixes = (".exe", ".com", ".bat", ".cmd") if _platform.WINDOWS and not _is_bare(program) else ()
    # Before Python 3.12, `which` tries the suffixes only on a bare name.
    found = next(filter(None, (shutil.which(program + suffix) for suffix in (*suffixes, ""))), None)
    return Path(found).absolute() if found else None


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        if not _platform.WINDOWS:
            raise
        path.chmod(stat.S_IWRITE)  # Windows does not delete a read-only file.
        path.unlink()


def _encoding(data: bytes) -> str:
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "utf-8")


def _template(path: Path) -> tuple[str, str]:
    """The text of a template, such that encoding it again gives the same bytes, and that encoding."""
    data = path.read_bytes()
    try:
        return data.decode(_encoding(data), "surrogateescape"), _encoding(data)
    except UnicodeDecodeError as error:
        raise InputError(f"The template {path} is not text: {error.reason}. List it under files instead.") from error


def _read_output(path: Path, edps: Collection[str]) -> Any:
    if path.stat().st_size > _MAX_OUTPUT:
        raise ValueError(f"it is larger than {_MAX_OUTPUT:,} bytes; write only the EDPs to it")
    data = path.read_bytes()
    text = data.decode(_encoding(data), "replace").lstrip("\ufeff").strip()
    if text.startswith(("{", "[")):
        return json.loads(text)
    reply: dict[str, Any] = {}
    for line in text.splitlines():
        if match := _LINE.fullmatch(" ".join(line.partition("#")[0].split())[:500]):
            name = "collapsed" if reports_collapse(match[1], edps) else match[1]
            value = _value(match[2])
            if (name in edps or name == "collapsed") and name in reply and reply[name] != value:
                raise ValueError(f"it gives {name} twice, as {reply[name]} and {value}")
            reply[name] = value
        elif reports_collapse(line.strip(), edps):
            reply["collapsed"] = True
    return reply


def _value(text: str) -> Any:
    """A number (Fortran's 1.5D-02 too), true or false; anything else stays text, for the error message."""
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def _last_words(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 300))
        words = "".join(c if c.isprintable() else " " for c in file.read().decode(errors="replace")).split()
    return f": {' '.join(words)}" if words else ""
