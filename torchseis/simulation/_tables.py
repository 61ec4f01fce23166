"""The tables that a run store gives: the finished runs, and the failed ones."""

import math
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torchseis._files import PathLike
from torchseis.data import STRATIFIED
from torchseis.errors import InputError
from torchseis.simulation._store import FILE, Store

RESERVED = ("run", "round", "seed", "record", "collapsed", "reason")


@dataclass(frozen=True)
class Layout:
    """The columns of a study's table. `variables` and `edps` map names to units."""

    records: bool
    variables: dict[str, str]
    edps: dict[str, str]
    inputs: list[str]
    outputs: list[str]


def read_runs(folder: PathLike, *, failed: bool = False) -> pd.DataFrame:
    """Read the runs that a campaign has finished so far, even while it is running. It needs no study file.

    Args:
        folder: The campaign's folder, or its `runs.sqlite`.
        failed: Whether to give the failed runs instead, each with its `reason` in place of the results.

    Returns:
        A DataFrame with a row for each run. The columns are `run`, `round`, `seed`, any `record`, the variables, the
        features, the EDPs and `collapsed` (0 or 1). A collapse has NaN for its EDPs. The units are in `attrs["units"]`.
    """
    path = Path(folder) / FILE if Path(folder).is_dir() else Path(folder)
    if not path.is_file():
        raise InputError(f"There is no run store at {path}. Give the folder that a campaign wrote.")
    with closing(Store(path)) as store:
        if store.is_new:
            raise InputError(f"The run store {path} has no runs yet. Start its campaign.")
        return tabulate(store, failed)


def tabulate(store: Store, failed: bool = False) -> pd.DataFrame:
    """A row per run, in the order of their numbers. A collapse has blank EDPs."""
    statuses = ("failed",) if failed else ("done", "collapsed")
    with store.transaction("DEFERRED"):
        layout = Layout(**store.meta("layout"))
        counts = store.counts()
        units = layout.variables | {name: layout.edps[name] for name in layout.outputs if not failed}
        stratified = store.meta("identity")["design"]["method"] == "stratified"
        size = sum(counts[status] for status in statuses)
        whole, values = np.empty((4, size), dtype=np.int64), np.empty((len(units), size))
        records: list[str] = []
        reasons = []
        for i, (run, round, seed, record, status, reason, found) in enumerate(store.rows(*statuses)):
            whole[:, i] = run, round, seed, status == "collapsed"
            values[:, i] = [found.get(name, math.nan) for name in units]
            if layout.records:
                records.append(sys.intern(record))
            if failed:
                reasons.append(reason)
    columns: dict[str, Any] = dict(zip(("run", "round", "seed"), whole, strict=False))
    columns |= {"record": records} if layout.records else {}
    columns |= dict(zip(units, values, strict=True)) | ({"reason": reasons} if failed else {"collapsed": whole[3]})
    if stratified:  # So that a table which is moved away from its priors still shows that it is no sample of them.
        columns.setdefault(STRATIFIED, np.ones(size, dtype=np.int64))
    table = pd.DataFrame(columns, copy=False)
    table.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    table.attrs["campaign"] = str(store.path.absolute().parent)  # Where `fit` finds the failed runs and the priors.
    return table
