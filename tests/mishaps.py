"""A full disk or Ctrl-C, at a chosen write."""

import errno
import os
from itertools import count
from pathlib import Path

from tensorboard.summary.writer.record_writer import RecordWriter


def full_disk():
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def halfway_through(monkeypatch, stem, failure, after=0):
    """Each checkpoint whose name has this stem is half written and then fails, but for the first `after` of them."""
    write, writes = Path.write_bytes, count()

    def half(path, data):
        if not path.name.startswith(f".{stem}.") or next(writes) < after:
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise failure()

    monkeypatch.setattr(Path, "write_bytes", half)


def no_room_for_event(monkeypatch, tag):
    """TensorBoard's thread finds the disk full at the first event with this tag."""
    write = RecordWriter.write

    def failing(writer, data):
        if tag.encode() in data:
            raise full_disk()
        write(writer, data)

    monkeypatch.setattr(RecordWriter, "write", failing)


def half_written(folder):
    return [path for path in folder.rglob(".*.*") if path.is_file()]
