"""Where the records of an IDA end, and the runs that stripes lack, as failed runs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from torchseis.data import _absent
from torchseis.data._capacities import Capacities, with_flat_lines
from torchseis.data._checked import CheckedRuns
from torchseis.data._evidence import Array
from torchseis.data._labels import Rows
from torchseis.data._markers import at_cap
from torchseis.data._notes import counted
from torchseis.data._options import TableOptions
from torchseis.errors import InputError
from torchseis.tables import Place


def with_raised_ends(runs: CheckedRuns, ended: np.ndarray) -> CheckedRuns:
    """With each run that only draws its record's flat line put just above the last one without collapse."""
    levels = with_flat_lines(runs.levels, ended, runs.record) if ended.any() else runs.levels
    if (levels == runs.levels).all() or Capacities.find(levels, ended, runs.record) is None:
        return runs
    x = runs.x.copy()
    x[:, runs.inputs.index(runs.im)] = levels
    runs.notes.facts.append("Each record's last row repeats the level before it, so its collapse is put 1% higher.")
    return replace(runs, x=x)


def with_absent(runs: CheckedRuns, options: TableOptions, fill: bool) -> CheckedRuns:
    """With a failed run for each that a stripe lacks, or where a record of an IDA was stopped."""
    im = runs.inputs.index(runs.im)
    if (stripe_runs := options.get("stripe_runs")) is not None:
        if not fill:
            raise InputError("--stripe_runs cannot say which records are absent. Put their runs in the table.")
        rows = _absent.copied_rows(runs.x, im, stripe_runs, runs.im)
        others = " Their other inputs are taken to be like those of the rest." * (len(runs.inputs) > 1)
        runs.notes.facts.append(
            f"The stripes lack {counted(len(rows), 'run')}, which are taken to have failed.{others}"
        )
        return _extended(runs, rows, runs.x[rows], runs.record.max() + 1 + np.arange(len(rows)))
    if not (fill and runs.outputs and len(runs)) or runs.collapsed.any() or runs.campaign is not None:
        return runs
    if (repeated := _repeated_ends(runs)).any():
        runs.notes.tell(
            f"{len(np.unique(runs.record[repeated]))} of the {runs.records} records repeat their last demand exactly "
            f"at every higher {runs.im!r}, so those runs are taken to have failed."
        )
        return replace(runs, y=np.where(repeated[:, None], np.nan, runs.y), failed=runs.failed | repeated)
    for name, values in () if runs.failed.any() else zip(runs.outputs, runs.y.T, strict=True):
        if not (capped := at_cap(values)).any():
            continue
        if Capacities.find((runs := with_raised_ends(runs, capped)).levels, capped, runs.record):
            runs.notes.tell(
                f"The records end where {name!r} is exactly {values.max():g}, so those runs are taken to have been "
                f"stopped. If that value is a collapse, give --collapse_limit '{name}={float(values.max())!r}'."
            )
            return replace(runs, failed=capped)
    if (found := _absent.next_steps(runs.x, im, runs.record, options.get("layout") in ("wide", "pairs"))) is None:
        return runs
    unmarked = ~np.isin(runs.record[found[0]], runs.record[runs.failed])
    if 2 * unmarked.sum() <= len(unmarked):  # Where most failures are marked, the other records were only not run on.
        return runs
    rows = found[0][unmarked]
    x = found[1][unmarked]
    runs.notes.tell(
        f"{len(rows)} of the {runs.records} records stop below the highest {runs.im!r}, with no run marked as a "
        "collapse. The next run of each is taken to have failed."
    )
    return _extended(runs, rows, x, runs.record[rows])


def _repeated_ends(runs: CheckedRuns) -> np.ndarray:
    """The runs of an IDA that only copy their record's last demands, as a script does that fills a table.

    Rounding also repeats a demand, but as often in the middle of a curve as at its end. A strength or a cap does too,
    but at one value for all the records.
    """
    order = np.lexsort((runs.levels, runs.record))
    y = runs.y[order]
    record = runs.record[order]
    rising = np.append(False, (np.diff(record) == 0) & (np.diff(runs.levels[order]) > 0))
    equal = rising & (y == np.roll(y, 1, 0)).all(-1) & (y != 0).any(-1)
    last = pd.Series(equal[::-1]).groupby(record[::-1]).cummin().to_numpy()[::-1]
    records = len(np.unique(record[last]))
    distinct = len(np.unique(y[last], axis=0))
    found = np.zeros(len(runs), bool)
    if records >= 3 and 2 * distinct > records and 10 * (equal & ~last).sum() < records:
        found[order] = last
    return found


def _extended(runs: CheckedRuns, rows: Rows, x: Array, record: Rows) -> CheckedRuns:
    """With failed runs at `x`, whose rows in the table are copies of `rows`."""
    longer = runs.take(np.append(np.arange(len(runs)), rows))
    added = slice(len(runs), None)
    longer.x[added], longer.record[added] = x, record
    longer.y[added], longer.collapsed[added], longer.failed[added] = np.nan, False, True
    labels = [*runs.frame.index, *[Place("a run that the table lacks")] * len(rows)]
    return replace(longer, frame=longer.frame.set_axis(pd.Index(labels, dtype=object)))
