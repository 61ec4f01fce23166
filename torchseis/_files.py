"""Finding shipped files, and writing one so that a crash, a full disk or Ctrl-C leaves the earlier one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torchseis.errors import InputError

PathLike = str | os.PathLike[str]
CONFIGS = Path(__file__).with_name("configs")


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
