"""Checked runs, and the ways to count those that failed."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from torchseis.data._campaign import Campaign
from torchseis.data._censored import filled
from torchseis.data._evidence import Array, Mask
from torchseis.data._labels import Rows, row_codes
from torchseis.data._notes import Notes
from torchseis.errors import InputError


@dataclass(frozen=True, eq=False)
class CheckedRuns:
    """The runs of a table, as every command sees them.

    Attributes:
        frame: The table's row for each run.
        inputs: The columns of `x`, with a 0/1 input such as `soil=D` for each label of a category but the first.
        outputs: The columns of `y`.
        x: (runs, inputs).
        y: (runs, EDPs); +inf throughout a collapsed run. Until it is `treated`, a failed run may have NaN.
        collapsed: (runs,) booleans.
        failed: (runs,) booleans, for the runs that neither finished nor are known to have collapsed.
        record: (runs,), equal for the runs of one record.
        im: The input that is the intensity measure.
        categories: The labels of each input that is a category.
        collapse: The column that flags collapses, if any.
        limits: For each column named, the value at which a run counts as collapsed.
        group: The column that names the records, if any.
        units: By column.
        treatment: How failed runs count: "collapse", "censored" or "missing".
        chosen: Whether the user chose that.
        notes: What was done and assumed.
        campaign: What its campaign knows, if it is a campaign's table.
        zeros: For each EDP that is often zero, the size up to which it counts as zero.
    """

    frame: pd.DataFrame
    inputs: list[str]
    outputs: list[str]
    x: Array
    y: Array
    collapsed: Mask
    failed: Mask
    record: Rows
    im: str
    categories: dict[str, tuple[str, ...]]
    collapse: str | None
    limits: dict[str, float]
    group: str | None
    units: dict[str, str]
    treatment: str
    chosen: bool
    notes: Notes
    campaign: Campaign | None
    zeros: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def standing(self) -> Mask:
        """(runs,): those that finished without collapse."""
        return ~self.collapsed & ~self.failed

    @property
    def levels(self) -> Array:
        """(runs,): the IM."""
        return self.x[:, self.inputs.index(self.im)]

    @property
    def records(self) -> int:
        return len(np.unique(self.record))

    def take(self, rows: Rows | Mask) -> "CheckedRuns":
        """Some of the runs, by a mask or by their positions."""
        arrays = {name: getattr(self, name)[rows] for name in ("x", "y", "collapsed", "failed", "record")}
        return replace(self, frame=self.frame.iloc[rows], **arrays)

    def in_order(self) -> "CheckedRuns":
        """In an order that follows from the runs alone: not from the file's, nor from the records' names or any unit.

        Whatever picks rows by a seed then picks the same ones. The records are shuffled, as in a random sample.
        """
        rank = row_codes(self.x, np.nan_to_num(self.y, nan=-np.inf, posinf=np.inf), self.collapsed, self.failed)
        _, record, sizes = np.unique(self.record, return_inverse=True, return_counts=True)
        ordered = rank[np.lexsort((rank, record))].astype(">u4").tobytes()
        contents = [
            ordered[4 * (end - size) : 4 * end]
            for size, end in zip(sizes.tolist(), np.cumsum(sizes).tolist(), strict=True)
        ]
        numbers = np.empty(len(sizes), np.intp)
        numbers[sorted(range(len(sizes)), key=contents.__getitem__)] = np.random.default_rng(0).permutation(len(sizes))
        return replace(self, record=numbers[record]).take(np.lexsort((rank, numbers[record])))

    def treated(self, treatment: str | None = None) -> "CheckedRuns":
        """With each failed run left out, made a collapse, or given demands. Those that stay are still `failed`."""
        treatment = treatment or self.treatment
        if not self.failed.any():
            return self
        if treatment == "missing" or (treatment == "censored" and not self.outputs):
            return self.take(~self.failed)
        y = self.y.copy()
        if treatment == "collapse":
            y[self.failed] = np.inf
            return replace(self, y=y, collapsed=self.collapsed | self.failed)
        y[self.failed] = filled(self.x, y, self.standing, self.failed, self.record, self.inputs.index(self.im))
        if not np.isfinite(y[self.failed]).all():
            raise InputError("The runs that finished say too little of those that failed. Choose another --failed.")
        y[y <= [self.zeros.get(name, -np.inf) for name in self.outputs]] = 0
        collapsed = self.collapsed | (y >= np.array([self.limits.get(name, np.inf) for name in self.outputs])).any(-1)
        y[collapsed] = np.inf
        return replace(self, y=y, collapsed=collapsed)
