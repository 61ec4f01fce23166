"""One HTML page on an emulator: its results, its validation, and a verdict on how far to trust it."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.report._report import write_report

__all__ = ["write_report"]
__getattr__, __dir__ = lazy_names(__name__)
