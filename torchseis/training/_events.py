"""TensorBoard's writer on a full disk: it fails in a thread of its own, and again at the next write."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger


class EventLogger(TensorBoardLogger):
    """A failed write is an `OSError` during training, and nothing afterwards."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """Lightning reports every failure as a value that cannot be logged."""
        try:
            super().log_metrics(metrics, step)
        except ValueError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise

    def finalize(self, status: str) -> None:
        """Lightning calls this before it tidies up after a failure, which on a full disk it would never get to."""
        with suppress(OSError):
            super().finalize(status)


@contextmanager
def quiet_writers() -> Iterator[None]:
    """Keep a writer's thread from printing the failure that its caller is given too."""
    report = threading.excepthook

    def report_others(failure: Any) -> None:
        if not _is_writer(failure.thread):
            report(failure)

    try:
        threading.excepthook = report_others
        yield
    finally:
        for thread in threading.enumerate():
            if _is_writer(thread) and getattr(thread, "exception", None):  # It may not have got to its report yet.
                thread.join()
        threading.excepthook = report


def _is_writer(thread: threading.Thread | None) -> bool:
    return type(thread).__module__.startswith("tensorboard.")
