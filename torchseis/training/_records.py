"""What the hybrid emulator is told beyond the table: the records, the period, a pushover curve or a cheap model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from torchseis.emulators._runs import Runs
from torchseis.errors import InputError


@dataclass(frozen=True)
class Physics:
    """The arguments of `torchseis.fit` with these names."""

    records: Any = None
    period: float | None = None
    pushover: Any = None
    cheap: Sequence[str] | None = None
    record_column: str | None = None
    scale_column: str | None = None
    record_dt: float | None = None
    record_unit: str | None = None

    @property
    def source(self) -> Any:
        """The records, as an emulator's `_points` takes them."""
        return self.records

    def roles(self, frame: pd.DataFrame, inputs: Sequence[str], roles: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The inputs and the other columns' roles, as `read_runs` takes them."""
        return inputs, roles

    def attach(self, runs: Runs, frame: pd.DataFrame, population: Any) -> Runs:
        """The runs with their records. `frame` has a row for each run, in the same order."""
        if self.records is not None or self.cheap:
            raise InputError("No emulator takes records or a cheap model yet.")
        return runs
