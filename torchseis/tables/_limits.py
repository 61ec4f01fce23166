"""How large a table may be. A usual one has a few thousand rows and a few dozen columns."""

from torchseis.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000
MAX_WORKBOOK_CELLS = 5_000_000
MAX_WORKBOOK_BYTES = 300_000_000  # Once unpacked.


def check_size(source: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"There are more than {limit:,} {what} in {source}, which is the limit. "
                "Keep only the rows and columns that you need."
            )
