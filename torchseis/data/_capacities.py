"""Each record's capacity, in a table that scales records up until they fail: an incremental dynamic analysis (IDA).

A record has no runs far above its capacity, so the share of failed rows at a level is well below the share of records
that have failed by then. What the table knows of a record is the interval that holds its capacity.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]
_LEAST_RECORDS = 5
_LEAST_LEVELS = 3
_MOST_UNKNOWN = 0.05
_MOST_REVIVED = 0.25


def with_flat_lines(levels: Array, failed: NDArray[np.bool_], record: Rows) -> Array:
    """The levels, with each failure raised by 1% if it only repeats its record's last level, to draw the flat line."""
    runs = pd.MultiIndex.from_arrays([record, levels])
    last = pd.Series(levels[~failed]).groupby(record[~failed]).max()
    flat = failed & (levels == pd.Series(record).map(last).to_numpy())
    drawn = flat.sum() >= max(_LEAST_RECORDS, 0.8 * failed.sum()) and runs[~failed].is_unique
    return np.where(flat, 1.01 * levels, levels) if drawn and len(levels) >= _LEAST_LEVELS * len(last) else levels


@dataclass(frozen=True)
class Capacities:
    """The runs on either side of each record's first failure.

    Attributes:
        levels: (runs,), the IM.
        record: (runs,), each run's record.
        stood: (records,), the highest run below that failure, or -1 if there is none.
        failed: (records,), the failure, or -1 if there is none.
    """

    levels: Array
    record: Rows
    stood: Rows
    failed: Rows

    @classmethod
    def find(cls, levels: Array, failed: NDArray[np.bool_], record: Rows) -> "Capacities | None":
        """None unless the records end at levels of their own, each in a failure or else among the highest."""
        runs = pd.DataFrame({"record": record, "level": levels, "failed": failed}).sort_values(["level", "failed"])
        ends = runs.drop_duplicates("record", keep="last").set_index("record")
        distinct = len(runs.drop_duplicates(["record", "level"]))
        if not _LEAST_RECORDS <= len(ends) <= distinct / _LEAST_LEVELS or ends["level"].nunique() == 1:
            return None
        first = runs[runs["failed"]].reset_index().drop_duplicates("record").set_index("record").reindex(ends.index)
        below = ~(runs["level"] >= runs["record"].map(first["level"]))
        unexplained = first["level"].isna() & (ends["level"] < ends["level"].median())
        # Independent runs that share a label, such as the records of one earthquake, often survive above a failure.
        revived = runs.loc[~below & ~runs["failed"], "record"].nunique()
        if first["level"].isna().all() or unexplained.mean() > _MOST_UNKNOWN or revived > _MOST_REVIVED * len(ends):
            return None
        last = runs[below].reset_index().drop_duplicates("record", keep="last").set_index("record").reindex(ends.index)
        return cls(
            levels, np.asarray(record, np.intp), *(part["index"].fillna(-1).to_numpy(np.intp) for part in (last, first))
        )

    def outcomes(self, levels: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """(levels, records) each: which records have failed by each level, and whose outcome there is known.

        A capacity is taken midway through its interval. At a level that over 5% of the records never reached, though
        they had not failed, no outcome counts as known, since those known would be the failures.
        """
        capacity = self.capacity
        known = np.isfinite(capacity) | (self.levels[self.stood] >= levels[:, None])
        return capacity <= levels[:, None], known & (known.mean(-1, keepdims=True) >= 1 - _MOST_UNKNOWN)

    @property
    def capacity(self) -> Array:
        """(records,); infinite for a record that never failed."""
        failed = np.where(self.failed < 0, np.inf, self.levels[self.failed])
        return np.where(self.stood < 0, failed, (self.levels[self.stood] + failed) / 2)

    def counts(self) -> tuple[Array, Array, Array]:
        """Some levels, and at each the records that have failed and those whose outcome is known."""
        levels = np.unique(self.levels)
        if len(levels) > 30:
            levels = np.unique(np.quantile(self.levels, np.linspace(0, 1, 15), method="lower"))
        failed, known = (part.sum(-1) for part in self.outcomes(levels))
        return levels[known > 0], failed[known > 0], known[known > 0]
