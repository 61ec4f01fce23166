"""What a campaign knows beyond its table: the runs that failed, and the distribution that its design came from."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from torchseis.data._notes import Notes, counted
from torchseis.tables import Place, numbers_in, read_table

TABLE = "table.csv"
FAILED = "failed.csv"
PRIORS = "priors.yaml"
POPULATION = "population.csv"
STRATIFIED = "stratified"
"""The column of ones in the table of a stratified design."""
FAILED_MARK = "failed"
"""The word in the EDPs of a run that failed."""


@dataclass(frozen=True)
class Campaign:
    """The files that lie beside a campaign's table.

    Attributes:
        priors: The study's priors.
        population: A sample of the inputs, which a campaign writes if its runs are not one.
        changed: The columns that no longer hold what the campaign wrote, of which those files say nothing.
    """

    priors: Path | None = None
    population: Path | None = None
    changed: frozenset[str] = frozenset()

    def of_part(self) -> "Campaign":
        """For some of the runs. Part of a random sample is its own population, but part of another design is not."""
        return Campaign() if self.population is None else self


def with_campaign(table: object, frame: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, Campaign | None]:
    """The table with a row for each failed run, if it is a campaign's. `table` is what was read as `frame`."""
    if not {"run", "round", "seed"} <= set(frame.columns) or frame["run"].dtype.kind not in "iu":
        return frame, None
    source = frame.attrs.get("source")
    folder = frame.attrs.get("campaign") or (source and Path(source).expanduser().parent)
    files = {name: path for name in (FAILED, PRIORS, POPULATION) if folder and (path := Path(folder, name)).is_file()}
    failed = read_table(files[FAILED]) if FAILED in files else frame[:0]
    if "run" not in failed.columns or failed["run"].dtype.kind not in "iu" or failed["run"].isin(frame["run"]).any():
        failed = frame[:0]  # It is another table's, or these runs have been added to this one already.
    numbers = np.union1d(frame["run"], failed["run"])
    own = not files or (source and Path(source).name == TABLE and isinstance(table, str | os.PathLike))
    written = None if own or not Path(str(folder), TABLE).is_file() else read_table(Path(str(folder), TABLE))
    changed = frozenset() if written is None else _changed_since(frame, written)
    campaign = Campaign(files.get(PRIORS), files.get(POPULATION), changed)
    if absent := int(numbers.max(initial=-1)) + 1 - len(numbers):
        if len(failed) or not files:
            notes.doubt(
                f"The table lacks {counted(absent, 'run')} of its campaign, so the runs that failed cannot be counted. "
                f"If they had the strongest motions, the curves are too low. Fit the whole table, with {FAILED} and "
                f"{PRIORS} beside it, and choose rows with --where."
            )
        return frame, campaign.of_part()
    if len(failed):
        added = failed.drop(columns=["reason", *changed], errors="ignore").assign(collapsed=0)
        added = added.assign(**dict.fromkeys(frame.columns.difference(added.columns), FAILED_MARK))[frame.columns]
        added.index = pd.Index([Place(f"{files[FAILED]}, run {run}") for run in added["run"]], dtype=object)
        attrs = frame.attrs
        frame = pd.concat([frame, added])
        frame.attrs = attrs
    return frame, campaign


def changed_columns(frame: pd.DataFrame, before: pd.DataFrame) -> frozenset[str]:
    """The columns whose numbers differ between two tables of the same runs, by more than a spreadsheet rounds."""
    names = [name for name in frame.columns if name in before.columns]
    same = np.isclose(numbers_in(frame, names), numbers_in(before, names), rtol=1e-4, atol=0, equal_nan=True).all(0)
    return frozenset(names[index] for index in np.flatnonzero(~same))


def _changed_since(frame: pd.DataFrame, written: pd.DataFrame) -> frozenset[str]:
    if "run" not in written.columns or not written["run"].is_unique:
        return frozenset(frame.columns) - {"run"}
    rows = pd.Index(written["run"]).get_indexer(frame["run"])
    return changed_columns(frame[rows >= 0], written.iloc[rows[rows >= 0]])
