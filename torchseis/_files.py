"""Finding and reading files, and writing one so that a crash, a full disk or Ctrl-C leaves the earlier one whole."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torchseis.errors import InputError

PathLike = str | os.PathLike[str]
CONFIGS = Path(__file__).with_name("configs")
_MARKS = (  # UTF-32's comes first, since it starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)


def read_bytes(source: PathLike, limit: int, too_large: str) -> bytes:
    """The contents of a file or a pipe. Past `limit` bytes it is refused, in a sentence that `too_large` completes."""
    try:
        path = Path(source).expanduser()
        parts, size, total = [], path.stat().st_size, 0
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
    """Yield a scratch path with the suffix of `path`, and move it into place once the block has succeeded."""
    target = Path(path)
    scratch = target.parent / f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def locate_config(source: PathLike, folder: str, kind: str) -> Path:
    """The file of a `kind` of config, from its path or from the name of one shipped in `folder`."""
    if Path(source).exists() and not Path(source).is_dir():
        return Path(source)
    shipped = {path.stem: path for path in sorted((CONFIGS / folder).glob("*.yaml"))}
    if found := shipped.get(str(source).removesuffix(".yaml")):
        return found
    raise InputError(f"There is no {kind} file {source}. Give a path, or a shipped {kind}: {', '.join(shipped)}.")
