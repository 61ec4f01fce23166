"""Finding and reading files, and writing them so that a crash, a full disk or Ctrl-C leaves the earlier ones whole."""

import codecs
import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from torchseis import _platform
from torchseis.errors import InputError, warn

PathLike = str | os.PathLike[str]
CONFIGS = Path(__file__).with_name("configs")
_MARKS = (  # UTF-32's comes first, since it starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
# Within `all_or_none`: each finished scratch file, or None for a deletion, and the file that it is to replace.
_WAITING: ContextVar[list[tuple[Path | None, Path]] | None] = ContextVar("waiting", default=None)
_PASSING_OVER: ContextVar[tuple[str, ...]] = ContextVar("passing_over", default=())
_PAUSES = (0.05, 0.15, 0.3, 0.5, 1.0)  # s; a virus scanner or a backup holds a new file only briefly


def read_bytes(source: PathLike, limit: int, too_large: str) -> bytes:
    """The contents of a file or a pipe. Past `limit` bytes it is refused, in a sentence that `too_large` completes."""
    try:
        path = Path(source).expanduser()
        parts = []
        size = path.stat().st_size
        total = 0
        with path.open("rb") as file:  # In pieces, because a pipe does not know its size.
            while max(size, total) <= limit and (part := file.read(max(size - total, 1 << 16))):
                parts.append(part)
                total += len(part)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}. Check the path.") from error
    if max(size, total) > limit:
        raise InputError(f"{source} is larger than {too_large}")
    return b"".join(parts)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, as a codec that removes the mark."""
    return next((name for marks, name in _MARKS if data.startswith(marks)), None)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the suffix of `path`, and move it into place once the block has succeeded.

    Within `all_or_none`, the move waits for the end of that block.
    """
    target = Path(path)
    scratch = _scratch(target)
    waiting = _WAITING.get()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if waiting is not None:
            waiting.append((scratch, target))
        elif _can_change(target):
            scratch.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    finally:
        if (scratch, target) not in (waiting or ()):
            _delete(scratch)


@contextmanager
def all_or_none() -> Iterator[None]:
    """The files that the block writes through `atomic_path`, or gives to `discard`, all change at its end or none does.

    Until then, reading one of them gives its earlier contents.
    """
    if _WAITING.get() is not None:
        yield
        return
    waiting: list[tuple[Path | None, Path]] = []
    token = _WAITING.set(waiting)
    try:
        yield
        _replace_all(waiting)
    finally:
        _WAITING.reset(token)
        for scratch, _ in waiting:
            _delete(scratch)


def discard(path: PathLike) -> None:
    """Delete an earlier result that the new ones do not replace, if it is there."""
    with all_or_none():
        waiting = _WAITING.get()
        if waiting is not None and Path(path).is_file():
            waiting.append((None, Path(path)))


@contextmanager
def passing_over_open(*suffixes: str) -> Iterator[None]:
    """Within the block, a file of these kinds that is open in another program is left as it is, with a warning."""
    token = _PASSING_OVER.set(suffixes)
    try:
        yield
    finally:
        _PASSING_OVER.reset(token)


def _can_change(target: Path) -> bool:
    """Windows neither replaces nor deletes a file that is open. That is an error, unless the file is passed over."""
    if not (_platform.WINDOWS and target.is_file()):
        return True
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            target.rename(target)  # It changes nothing, but is refused in the same way.
            return True
        except OSError as error:
            if getattr(error, "winerror", None) != 32:  # ERROR_SHARING_VIOLATION
                return True  # The write reports any other fault.
    why = "it is open in another program, such as Excel. Close it, and run the same command again."
    if target.suffix not in _PASSING_OVER.get():
        raise InputError(f"Cannot write {target}: {why}")
    warn(f"{target} is not up to date: {why}")
    return False


def _replace_all(changes: list[tuple[Path | None, Path]]) -> None:
    """Each earlier file keeps a second name until the last new one is in place, so that it can be put back."""
    changes = [(scratch, target) for scratch, target in changes if _can_change(target)]
    earlier: list[tuple[Path | None, Path]] = []
    try:
        for scratch, target in changes:
            if target.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            spare = _scratch(target) if os.path.lexists(target) else None
            earlier.append((spare, target))
            if spare is not None:
                _keep(target, spare)
            if scratch is None:
                target.unlink(missing_ok=True)
            else:
                scratch.replace(target)
    except BaseException as error:
        for spare, changed in reversed(earlier):
            with suppress(OSError):
                changed.unlink() if spare is None else spare.replace(changed)
                _delete(spare)
        if isinstance(error, OSError):
            raise _cannot_write(target, error) from error
        raise
    for spare, _ in earlier:
        _delete(spare)


def _keep(path: Path, spare: Path) -> None:
    try:
        os.link(path, spare, follow_symlinks=False)
    except (OSError, NotImplementedError):  # Not every file system has links.
        path.replace(spare)


def _scratch(target: Path) -> Path:
    return target.parent / f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}"


def _delete(path: Path | None) -> None:
    if path is not None:
        with suppress(OSError):
            path.unlink()


def _cannot_write(target: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.")


def locate_config(source: PathLike, folder: str, kind: str) -> Path:
    """The file of a `kind` of config, from its path or from the name of one shipped in `folder`."""
    if Path(source).exists() and not Path(source).is_dir():
        return Path(source)
    shipped = {path.stem: path for path in sorted((CONFIGS / folder).glob("*.yaml"))}
    if found := shipped.get(str(source).removesuffix(".yaml")):
        return found
    raise InputError(f"There is no {kind} file {source}. Give a path, or a shipped {kind}: {', '.join(shipped)}.")
