"""The benchmarks' data without the frozen ones: simulated cases, and real ones from imitations of their clones."""

import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.benchmarks import _building_files, _data, _real_tables, _simulated
from experiments.benchmarks.__main__ import DATA, prepare
from experiments.benchmarks._building_files import LISTINGS, Listing, ida_table, records_folder, tables_folder
from experiments.benchmarks._buildings import buildings
from experiments.benchmarks._cases import split
from experiments.benchmarks._limits import UnavailableError
from torchseis.motions import read_record

RECORDS = [f"GM{pair}_{direction}" for pair in range(1, 51) for direction in "xy"]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(_data, "SHARED", tmp_path / "nowhere")
    monkeypatch.setattr(_data, "OUT", tmp_path / "my runs")
    return tmp_path / "my runs"


def place(source, path):
    (source.clone / path).parent.mkdir(parents=True, exist_ok=True)
    return source.clone / path


def imitate_record(frozen, path):
    """Its first ten values, bare, as the authors keep them. Returns the time step."""
    with frozen.open() as file:
        lines = [next(file) for _ in range(12)]
    np.savetxt(path, np.loadtxt(lines[2:]))
    return float(lines[0].split()[-1])


def assert_same_record(ours, frozen):
    ours, frozen = read_record(ours), read_record(frozen)
    assert ours.dt == frozen.dt
    assert np.array_equal(ours.acceleration, frozen.acceleration[:10])


@pytest.mark.parametrize("name", [name for name in DATA if name not in _simulated.CASES])
def test_missing_real_data_say_what_to_clone_and_where(name, out, capsys):
    assert prepare([name]) == 3
    printed = capsys.readouterr().out
    assert f"SKIPPED: {name}" in printed
    assert "git clone https://github.com/" in printed
    assert f'"{out / "clones"}' in printed
    assert not list(out.glob("*"))


def test_a_clone_without_the_file_says_which_version_has_it():
    _data.PLOM.clone.mkdir(parents=True)
    with pytest.raises(UnavailableError, match=r"(?s)no file example/example3.*checkout d1a090fc316c"):
        _real_tables.rc12_runs()


@pytest.mark.parametrize(
    ("case", "inputs", "reference"),
    [("collapse", 4, (3, 4, 1)), ("frame12", 12, (3, 4, 6)), ("spectra", 114, (5, 1, 6))],
)
def test_a_simulated_case_is_made_once_and_seeded(case, inputs, reference, out, monkeypatch, capsys):
    monkeypatch.setitem(_simulated.CASES, case, replace(_simulated.CASES[case], pool=6))
    for name, value in {"POINTS": 3, "REPLICATIONS": 4, "TEST_RUNS": 5}.items():
        monkeypatch.setattr(_simulated, name, value)
    first, second = split(case, 3, 0), split(case, 3, 1)
    assert (len(first.inputs), first.reference.shape, len(first.points)) == (inputs, reference, reference[0])
    assert len(pd.concat([first.train, second.train, first.points])[first.inputs].drop_duplicates()) == 6 + reference[0]
    printed = capsys.readouterr().out
    assert printed.count("Simulating") == printed.count("simulated by torchseis") == 1
    shutil.rmtree(out / case)
    assert np.array_equal(split(case, 3, 0).reference, first.reference, equal_nan=True)


def test_the_original_files_give_the_frozen_tables(shared):
    data = shared / "data"
    for name in ("response_rcf12_msa_la_nc.csv", "response_frame12_ida_comb.csv"):
        shutil.copy(data / "rc12_frame" / name, place(_data.PLOM, f"example/example3/data/{name}"))
    shutil.copy(data / "eeuq_three_storey/SimGpModel.json", place(_data.EEUQ, "Examples/eeuq-0010/src/SimGpModel.json"))
    for ours, name, tolerance in (
        (_real_tables.eeuq_runs(), "eeuq_three_storey/derived_training.csv", {"rtol": 1e-12}),
        (_real_tables.rc12_ida(), "rc12_site/derived_ida.csv", {"rtol": 1e-5}),
        (_real_tables.rc12_target(), "rc12_site/derived_target.csv", {"atol": 5e-4}),
    ):
        pd.testing.assert_frame_equal(ours, pd.read_csv(data / name), **tolerance)
    ours, frozen = _real_tables.rc12_stripes(), pd.read_csv(data / "rc12_site/derived_stripes.csv")
    np.testing.assert_allclose(ours["collapsed"], frozen["collapses"] / frozen["records"])
    np.testing.assert_allclose(ours["median_drift"], frozen["median_max_drift"], rtol=5e-4)

    curve = data / "table_formats/openquake/case_34-hazard_curve-mean-SA(2.0).csv"
    path = "openquake/qa_tests_data/classical/case_34/expected/hazard_curve-mean-SA(2.0).csv"
    shutil.copy(curve, place(_data.OPENQUAKE, path))
    assert _real_tables.italian_hazard().read_bytes() == curve.read_bytes()


def test_berkeleys_spectra_from_a_clone(shared):
    frozen = pd.read_csv(shared / "data/berkeley_cs/derived_targets.csv").drop(columns="ln_std")
    folder = "extra/structural_analysis/results/site_hazard"
    names = {"level": "hazard_level", "magnitude": "M_bar", "rjb_km": "Rjb", "epsilon": "eps_bar"}
    scenarios = frozen[list(names)].drop_duplicates().rename(columns=names)
    both = pd.concat([scenarios.assign(M_bar=5, code="smrf_3_ii"), scenarios.assign(code="smrf_9_iv")])
    both.to_csv(place(_data.BERKELEY, f"{folder}/CS_Selection_input_file.csv"))
    for level, rows in frozen.groupby("level"):
        path = place(_data.BERKELEY, f"{folder}/smrf_9_iv/target_mean_{level}.csv")
        rows[["period_s", "ln_mean_g"]].to_csv(path, header=False, index=False)
    pd.testing.assert_frame_equal(_real_tables.berkeley_spectra(), frozen)


@pytest.mark.parametrize("turned", [False, True])
def test_a_record_has_collapsed_once_it_passes_the_limit_or_its_runs_end(turned, tmp_path):
    sheet = pd.DataFrame(0.01, [0.1, 0.15, 0.2, 0.3], RECORDS)
    sheet["GM1_x"] = [0.01, 0.08, 0.03, 0.04]  # It passes the limit between two of the table's levels, and recovers.
    sheet["GM1_y"] = [0.01, np.nan, 0.02, np.nan]  # It misses one level, and ends before the last.
    (100 * sheet.rename("{}g".format).T if turned else sheet).to_excel(tmp_path / "max_drift.xlsx")
    table = ida_table(tmp_path / "max_drift.xlsx", Listing("score", 1, 0, 0.07, (0.1, 0.2, 0.3)), np.arange(1, 51))
    assert table["collapsed"].tolist() == [0, 1, 1, 0, 0, 1] + [0] * 294
    np.testing.assert_allclose(table["max_drift"][:7], [0.01, np.nan, np.nan, 0.01, 0.02, np.nan, 0.01])
    np.testing.assert_allclose(table["scale"][3:9], [0.1, 0.2, 0.3, 0.05, 0.1, 0.15])


def test_a_sheet_of_another_layout_is_refused(tmp_path):
    pd.DataFrame({"drift": [0.01]}).to_excel(tmp_path / "max_drift.xlsx")
    with pytest.raises(UnavailableError, match="GM1_x to GM50_y"):
        ida_table(tmp_path / "max_drift.xlsx", LISTINGS["rc_ida"]["RC_3S_Dr20"], np.ones(50))


def test_the_listings_are_those_of_the_frozen_buildings(shared):
    for case, listings in LISTINGS.items():
        frozen = pd.read_csv(shared / "benchmarks" / case / "buildings.csv")
        assert list(listings) == list(frozen["building"])
        for row in frozen.to_dict("records"):
            listing = listings[row["building"]]
            table = pd.read_csv(shared / "benchmarks" / case / f"{row['building']}.csv")
            assert (listing.use, listing.period, listing.limit) == (
                row["use"],
                row["period"],
                row.get("collapse_drift"),
            )
            assert listing.levels == (tuple(np.unique(table["sa"])) if case == "rc_ida" else ())
            assert _building_files.fingerprint(table) == pytest.approx(listing.fingerprint, abs=1e-5)


def test_the_concrete_buildings_from_a_clone(shared, monkeypatch):
    name, folder, motions = "RCW_10S_25DL", shared / "benchmarks/rc_ida", "Ground motions and IMs"
    monkeypatch.setitem(LISTINGS, "rc_ida", {name: LISTINGS["rc_ida"][name]})
    frozen = pd.read_csv(folder / f"{name}.csv")
    for direction in "xy":
        paths = {pair: place(_data.PLEDGER, f"{motions}/gacc_{pair}_{direction}.txt") for pair in range(1, 51)}
        steps = [imitate_record(folder / f"records/GM{pair}_{direction}.txt", path) for pair, path in paths.items()]
        np.savetxt(place(_data.PLEDGER, f"{motions}/DT_{direction}.txt"), steps)
    own = frozen.eval("sa / scale").to_numpy()[::12]
    np.savetxt(place(_data.PLEDGER, f"{motions}/RotD50.txt"), [[2.1, *2 * own], [2.11, *own], [2.12, *own / 2]])
    sheet = frozen.pivot(index="sa", columns="record", values="max_drift")
    path = place(_data.PLEDGER, f"IDA results/{name}/max_drift.xlsx")

    sheet.rename(columns={"GM1_x": "GM1_y", "GM1_y": "GM1_x"}).to_excel(path)
    with pytest.raises(UnavailableError, match=f"does not give the table {name}"):
        tables_folder("rc_ida")

    sheet.to_excel(path)
    (building,) = buildings("rc_ida", "score")
    pd.testing.assert_frame_equal(building.table, frozen, rtol=2e-5)
    for record in ("GM1_x.txt", "GM30_y.txt"):
        assert_same_record(building.records / record, folder / "records" / record)


def test_the_steel_frames_from_their_clones(shared):
    folder, models = shared / "benchmarks/steel_cloud", "BuildingNonlinearModels"
    paths = {number: place(_data.AUTOSDA, f"{models}/Histories/{number}.txt") for number in range(1, 241)}
    steps = [imitate_record(folder / f"records/GM{number}.txt", path) for number, path in paths.items()]
    text = "".join(f"{step:.4f}\n".lstrip("0") for step in steps)
    place(_data.AUTOSDA, f"{models}/GroundMotionInfo/GMTimeSteps.txt").write_text(text)
    assert_same_record(records_folder("steel_cloud") / "GM21.txt", folder / "records/GM21.txt")

    frozen = {storeys: pd.read_csv(folder / f"smf_{storeys}.csv") for storeys in (5, 9)}
    files = {"groundMotionSpectra": [[1.21, *frozen[5]["sa"]], [1.41, *frozen[9]["sa"]]]}
    for storeys, table in frozen.items():
        files[f"{storeys}StoryPSDR"] = table.filter(like="drift").T
        files[f"{storeys}StoryPFA"] = table.filter(like="accel").T / 0.00101971621
    with zipfile.ZipFile(place(_data.BURTON_BAKER, "Data.zip"), "w") as archive:
        for name, rows in files.items():
            archive.writestr(f"Data/Raw/{name}.csv", "\ufeff" + pd.DataFrame(rows).to_csv(header=False, index=False))
    for use, storeys in (("develop", 5), ("score", 9)):
        pd.testing.assert_frame_equal(buildings("steel_cloud", use)[0].table, frozen[storeys], rtol=1e-5)
