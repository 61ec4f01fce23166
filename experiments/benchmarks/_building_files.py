"""The tables and records of `rc_ida` and `steel_cloud`, from clones of their authors' repositories.

Neither may be distributed. The readers of the spreadsheets and of `Data.zip` were written from the authors' own
scripts and notes, and have not met the files themselves. So each table must have the fingerprint of the frozen one.
"""

import re
import zipfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.benchmarks._data import AUTOSDA, BURTON_BAKER, PLEDGER, Source, case_folder
from experiments.benchmarks._limits import UnavailableError


class Listing(NamedTuple):
    """Defaults are chosen on the buildings whose `use` is "develop", and reported on those of "score"."""

    use: str
    period: float
    fingerprint: float
    limit: float | None = None
    levels: tuple[float, ...] = ()


# A run has collapsed at 97% of the drift at which the author stops it. The levels, in g, are shared by all the records.
_FRAME, _WALL = 0.0679, 0.0485
LISTINGS = {
    "rc_ida": {
        "RC_3S_Dr20": Listing("score", 1.39, -0.77466, _FRAME, (0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.4, 1.9)),
        "RC_3S_Dr10": Listing("develop", 0.79, -0.36933, _FRAME, (0.5, 0.7, 0.9, 1.2, 1.6, 2.2, 2.9, 3.9)),
        "RC_6S_Dr10": Listing("develop", 1.11, -0.38888, _FRAME, (0.4, 0.5, 0.7, 1, 1.4, 1.9, 2.6, 3.5)),
        "RC_6S_Dr05": Listing("score", 0.63, 0.15695, _FRAME, (1, 1.4, 1.9, 2.7, 3.8, 5.3, 7.4, 10.3)),
        "RC_10S_Dr20": Listing("develop", 2.52, -0.74860, _FRAME, (0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.1)),
        "RC_10S_Dr10": Listing("score", 1.56, -0.42761, _FRAME, (0.3, 0.4, 0.6, 0.8, 1.1, 1.6, 2.2, 3)),
        "RCW_5S_10DL": Listing("score", 0.48, 0.22138, _WALL, (1.6, 2, 2.8, 3.6, 4.6, 6, 8, 10.4)),
        "RCW_5S_15DL": Listing("develop", 0.73, -0.24013, _WALL, (0.6, 0.8, 1.2, 1.6, 2, 2.8, 3.8, 5.2)),
        "RCW_10S_10DL": Listing("develop", 0.8, 0.03781, _WALL, (1, 1.4, 1.8, 2.4, 3.2, 4.4, 5.8, 7.8)),
        "RCW_10S_25DL": Listing("score", 2.11, -0.52734, _WALL, (0.2, 0.4, 0.6, 0.8, 1, 1.4)),
        "RCW_15S_10DL": Listing("score", 1.26, -0.06037, _WALL, (0.7, 0.9, 1.3, 1.7, 2.3, 3.2, 4.3, 5.8)),
        "RCW_20S_15DL": Listing("develop", 2.41, -0.61879, _WALL, (0.2, 0.3, 0.4, 0.55, 0.75, 1.05, 1.45, 2)),
    },
    "steel_cloud": {
        "smf_5": Listing("develop", 1.21, -3.22156),
        "smf_9": Listing("score", 1.41, -3.55061),
    },
}
_RECORDS = [f"GM{pair}_{direction}" for pair in range(1, 51) for direction in "xy"]
_MOTIONS = "Ground motions and IMs"
_CM_PER_G = 980.665


def fingerprint(table: pd.DataFrame) -> float:
    """A mean of the logarithms of a table's numbers, with weights that change from row to row and column to column."""
    logs = np.log(table.drop(columns=["record", "collapsed"], errors="ignore").to_numpy(float))
    return float(np.average(np.nan_to_num(logs).ravel(), weights=1 + np.arange(logs.size) ** 2 % 101))


def _write_table(table: pd.DataFrame, case: str, name: str, source: Source, folder: Path) -> None:
    found, expected = fingerprint(table), LISTINGS[case][name].fingerprint
    if not abs(found - expected) < 1e-4:
        raise UnavailableError(
            f"{source.clone} does not give the table {name} on which the limits were measured: its fingerprint is "
            f"{found:.5f}, not {expected:.5f}. First check the version:\n  {source.checkout}\n"
            f"If that is right, the fault is in the reader, {Path(__file__).name}."
        )
    table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")


def _write_record(original: Path, dt: float, path: Path) -> None:
    """To four digits, as the frozen records are."""
    np.savetxt(path, np.loadtxt(original), "%.4g", header=f"dt = {dt:g}\nunits: g", comments="")


def _ida_drifts(path: Path) -> pd.DataFrame:
    """Peak drift ratios (levels, records), blank where there is no run. The sheet may lie either way round."""
    sheet = pd.read_excel(path, index_col=0)
    sheet = sheet.T if _RECORDS[0] in sheet.index else sheet
    levels = pd.to_numeric([re.sub(r"\s*g$", "", str(label)) for label in sheet.index], errors="coerce")
    if not set(_RECORDS) <= set(sheet.columns) or np.isnan(levels).all():
        raise UnavailableError(
            f"{path} should have the records GM1_x to GM50_y along one side, and Sa in g along the other. "
            f"If it is unchanged, the fault is in the reader, {Path(__file__).name}."
        )
    drifts = sheet[_RECORDS].apply(pd.to_numeric, errors="coerce").set_axis(levels.round(4))
    drifts = drifts[~np.isnan(levels)].sort_index().where(lambda drift: drift > 0)
    in_percent = np.nanmedian(drifts) > 0.1  # No run is taken to a drift of 10%.
    return drifts / 100 if in_percent else drifts


def ida_table(path: Path, listing: Listing, unscaled_sa: np.ndarray) -> pd.DataFrame:
    """A record has collapsed from the first level at which its drift passes the limit, and beyond its last run."""
    drifts = _ida_drifts(path)
    drifts = drifts.reindex(drifts.index.union(listing.levels))
    collapsed = ((drifts > listing.limit).cummax() | drifts.bfill().isna()).loc[list(listing.levels)]
    sa = np.tile(listing.levels, len(_RECORDS))
    table = pd.DataFrame({"record": np.repeat(_RECORDS, len(listing.levels))})
    table["scale"] = sa / np.repeat(unscaled_sa, 2 * len(listing.levels))
    table["sa"] = sa
    table["max_drift"] = drifts.loc[collapsed.index].mask(collapsed).to_numpy().ravel("F")
    return table.assign(collapsed=collapsed.to_numpy(int).ravel("F"))


def _at_period(spectra: np.ndarray, period: float) -> np.ndarray:
    """Each record's Sa, from a table whose first column is the period."""
    return spectra[np.abs(spectra[:, 0] - period).argmin(), 1:]


def _write_rc_ida(folder: Path) -> None:
    """The author scales both components of a pair by the pair's RotD50."""
    spectra = np.loadtxt(PLEDGER.file(f"{_MOTIONS}/RotD50.txt"))
    for name, listing in LISTINGS["rc_ida"].items():
        path = PLEDGER.file(f"IDA results/{name}/max_drift.xlsx")
        _write_table(ida_table(path, listing, _at_period(spectra, listing.period)), "rc_ida", name, PLEDGER, folder)
    (folder / "records").mkdir()
    for direction in "xy":
        for pair, dt in enumerate(np.loadtxt(PLEDGER.file(f"{_MOTIONS}/DT_{direction}.txt")), 1):
            original = PLEDGER.file(f"{_MOTIONS}/gacc_{pair}_{direction}.txt")
            _write_record(original, dt, folder / "records" / f"GM{pair}_{direction}.txt")


def _zipped(archive: Path, name: str) -> np.ndarray:
    """A file of Data/Raw. Those of the demands have a row for each storey, and a column for each record."""
    with zipfile.ZipFile(archive) as opened:
        for member in opened.namelist():
            if member.endswith(f"Raw/{name}"):
                return pd.read_csv(opened.open(member), header=None).to_numpy(float)
    raise UnavailableError(f"{archive} has no Raw/{name}. Get the version that has:\n  {BURTON_BAKER.checkout}")


def _write_steel_tables(folder: Path) -> None:
    read = partial(_zipped, BURTON_BAKER.file("Data.zip"))
    for name, listing in LISTINGS["steel_cloud"].items():
        storeys = int(name.removeprefix("smf_"))
        sa = _at_period(read("groundMotionSpectra.csv"), listing.period)
        columns = {"record": [f"GM{number}" for number in range(1, len(sa) + 1)], "scale": 1, "sa": sa}
        demands = {"drift": read(f"{storeys}StoryPSDR.csv"), "accel": read(f"{storeys}StoryPFA.csv") / _CM_PER_G}
        for kind, rows in demands.items():
            columns |= {f"{kind}_{storey}": row for storey, row in enumerate(rows[-storeys:], 1)}  # not the ground's
        _write_table(pd.DataFrame(columns), "steel_cloud", name, BURTON_BAKER, folder)


def _write_steel_records(folder: Path) -> None:
    steps = np.loadtxt(AUTOSDA.file("BuildingNonlinearModels/GroundMotionInfo/GMTimeSteps.txt"))
    for number, dt in enumerate(steps, 1):
        _write_record(AUTOSDA.file(f"BuildingNonlinearModels/Histories/{number}.txt"), dt, folder / f"GM{number}.txt")


def tables_folder(case: str) -> Path:
    return case_folder(case, _write_rc_ida if case == "rc_ida" else _write_steel_tables, "read from the clone")


def records_folder(case: str) -> Path:
    """The steel frames' records come from a repository of their own, and can be had without the tables."""
    if case == "rc_ida":
        return tables_folder(case) / "records"
    return case_folder("steel_cloud/records", _write_steel_records, "read from the clone")
