import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from torchseis import read_table
from torchseis.errors import InputError, TorchseisWarning
from torchseis.simulation import Campaign, Study, read_runs, simulate

VERSION_1 = Path(__file__).parent / "version_1"


def test_the_table_depends_on_neither_workers_nor_batches(building, tmp_path):
    study = Study(building)
    table = simulate(study, tmp_path / "a", workers=2)
    study.structure.batch_size = 3
    assert simulate(study, tmp_path / "b", workers=0).equals(table)
    assert (tmp_path / "a" / "table.csv").read_bytes() == (tmp_path / "b" / "table.csv").read_bytes()
    assert not simulate(building | {"seed": 1}, tmp_path / "c", workers=0)["pga"].isin(table["pga"]).any()


def test_collapses_stay_in_the_table_with_blank_edps(solver, tmp_path):
    table = simulate(solver, tmp_path / "out", workers=0)
    assert table["collapsed"].tolist() == (table["k"] < 1.2).tolist() == table["drift"].isna().tolist()
    assert table["collapsed"].sum() == 2
    written = read_table(tmp_path / "out" / "table.csv")
    pd.testing.assert_frame_equal(written, table, check_dtype=False, check_exact=True)
    assert written.attrs["units"] == {"drift": "m"}


def test_a_motion_that_cannot_be_made_fails_its_own_run(building, tmp_path):
    building["priors"]["t_mid"] = {"distribution": "uniform", "low": -1, "high": 3}
    building["design"]["method"] = "latin_hypercube"
    with pytest.warns(TorchseisWarning, match="10 of 40 runs failed.*t_mid"):
        table = simulate(building, tmp_path, workers=0)
    assert len(table) == 30 and not table["collapsed"].any()
    assert (read_table(tmp_path / "failed.csv")["t_mid"] < 0).all()


def test_an_external_program_has_a_folder_per_run(solver, tmp_path):
    program = "import sys; open('output.txt', 'w').write('drift ' + sys.argv[1])"
    command = [sys.executable, "-S", "-c", program, "{{k}}"]
    solver["structure"] = {"model": "external", "command": command, "edps": ["drift"], "parameters": {"k": 1}}
    table = simulate(solver | {"design": {"runs": 2}}, tmp_path / "out", workers=0)
    assert table["drift"].equals(table["k"])
    assert sorted(path.name for path in (tmp_path / "out" / "runs").iterdir()) == ["000000", "000001"]


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("seed", 1),
        ("design", {"runs": 19}),
        ("design", {"runs": 21, "method": "sobol"}),
        ("priors", {"pga": {"distribution": "loguniform", "low": 0.1, "high": 3}}),
        ("structure", {"model": "shear_building", "mass": 2e3, "stiffness": 1e5}),
        ("features", ["pgv"]),
    ],
)
def test_a_changed_study_is_refused(suite, tmp_path, key, change):
    Campaign(suite, tmp_path / "out").close()
    before = (tmp_path / "out" / "runs.sqlite").read_bytes()
    with pytest.raises(InputError, match=f"differs in {key}\\."):
        simulate(suite | {key: change}, tmp_path / "out", workers=0)
    assert (tmp_path / "out" / "runs.sqlite").read_bytes() == before


@pytest.mark.parametrize("method", ["monte_carlo", "sobol"])
def test_more_runs_continue_a_design_as_if_asked_for_at_once(suite, tmp_path, method):
    small, large = (suite | {"design": {"runs": runs, "method": method}} for runs in (7, 20))
    simulate(small, tmp_path / "grown", workers=0)
    with Campaign(large, tmp_path / "grown", workers=0) as campaign:
        assert campaign.counts["planned"] == 13
    grown, whole = (simulate(large, tmp_path / name, workers=0) for name in ("grown", "whole"))
    pd.testing.assert_frame_equal(grown, whole, rtol=1e-12)


@pytest.mark.parametrize(
    ("design", "later"), [({"method": "latin_hypercube"}, False), ({"replications": 2}, False), ({}, True)]
)
def test_other_campaigns_cannot_be_given_more_runs(suite, tmp_path, design, later):
    with Campaign(suite | {"design": design | {"runs": 6}}, tmp_path / "out") as campaign:
        if later:
            campaign.plan({"pga": [0.5]})
    with pytest.raises(InputError, match="It has 6 runs by design; only a monte_carlo"):
        Campaign(suite | {"design": design | {"runs": 8}}, tmp_path / "out")


def test_records_count_by_their_contents_and_columns_may_be_chosen_again(suite, tmp_path):
    table = simulate(suite, tmp_path / "out", workers=0)
    suite["motions"]["records"] = str((tmp_path / "records").rename(tmp_path / "moved"))
    wider = simulate(suite | {"outputs": ["max_drift", "max_accel"], "time_limit": 9}, tmp_path / "out", workers=0)
    assert wider.drop(columns="max_accel").equals(table)
    np.savetxt(tmp_path / "moved" / "r1.txt", np.loadtxt(tmp_path / "moved" / "r1.txt")[::-1])
    with pytest.raises(InputError, match="differs in motions"):
        Campaign(suite, tmp_path / "out")


def test_planned_rounds_outlive_their_campaign(building, tmp_path):
    points = {"arias": [0.02, 0.02, 0.5]}
    with Campaign(building, tmp_path / "a", workers=0) as campaign:
        first = campaign.run()
        assert (campaign.round, campaign.plan(points)) == (0, 1)
    with Campaign(building, tmp_path / "a", workers=0) as campaign:
        assert (campaign.round, campaign.counts["planned"]) == (1, 3)
        table = campaign.run()
    assert table[:40].equals(first)
    added = table[40:]
    assert added[["run", "round", "arias"]].to_numpy().tolist() == [[40, 1, 0.02], [41, 1, 0.02], [42, 1, 0.5]]
    assert table["seed"].is_unique and added["stiffness_factor"].between(0.8, 1.2).all()
    with Campaign(building, tmp_path / "b", workers=0) as campaign:
        campaign.plan(points)
        assert campaign.run().equals(table)


def test_workers_are_kept_between_rounds(solver, tmp_path):
    with Campaign(solver, tmp_path / "out", workers=1) as campaign:
        campaign.run()
        campaign.plan({"k": [2.0]})
        assert len(campaign.run()) == 13
    assert len({line.split()[1] for line in (tmp_path / "started").read_text().splitlines()}) == 1


@pytest.mark.parametrize("kind", ["building", "suite"])
def test_candidates_are_run_under_the_motions_that_were_measured(request, kind, tmp_path):
    study = Study(request.getfixturevalue(kind) | {"features": ["pga", "sa_0.5"], "inputs": ["sa_0.5"]})
    pool = study.candidates(30, seed=4)
    assert pool[:7].equals(study.candidates(7, seed=4))
    assert not pool["seed"].isin(study.candidates(30)["seed"]).any()
    chosen = pool.nlargest(3, "sa_0.5")
    with Campaign(study, tmp_path / "out", workers=0) as campaign:
        with pytest.raises(InputError, match="cannot be made to have a given sa_0.5"):
            campaign.plan(chosen[["sa_0.5"]])
        campaign.plan(chosen)
        assert campaign.run()[list(pool)][-3:].to_numpy().tolist() == chosen.to_numpy().tolist()


def test_given_records_and_scale_factors(suite, tmp_path):
    with Campaign(suite, tmp_path / "out", workers=0) as campaign:
        names = sorted(set(campaign.run()["record"]))
        for bad, message in [
            ({"record": ["r9"]}, "A record of the points is 'r9'"),
            ({"scal": [1]}, "Did you mean 'scale'"),
            ({"scale": [1, np.nan]}, "scale in row 2"),
            ({"scale": []}, "no points"),
        ]:
            with pytest.raises(InputError, match=message):
                campaign.plan(bad)
        assert campaign.plan({"record": names[1:3], "scale": [2, 3]}) == 1
        np.testing.assert_allclose(campaign.run()["pga"][20:], [0.4, 0.9])


def test_foreign_files_are_left_alone(building, tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="table.csv would be overwritten"):
        Campaign(building, tmp_path)
    (tmp_path / "runs.sqlite").write_text("not a database, but long enough to be read as one " * 20)
    with pytest.raises(InputError, match="damaged or foreign"):
        Campaign(building, tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"


def test_a_store_from_a_newer_release_is_refused(building, tmp_path):
    Campaign(building, tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as store:
        store.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format version 2.*Upgrade"):
        read_runs(tmp_path)


def test_a_version_1_store_opens_and_continues(tmp_path):
    """The fixture was written by release 0.1 and must never be made again. It has runs in each of the four states."""
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    old = read_runs(tmp_path)
    pd.testing.assert_frame_equal(old, pd.read_csv(tmp_path / "expected.csv"), rtol=1e-12, atol=0)
    assert read_runs(tmp_path, failed=True)["reason"].str.contains("stiffness_factor").tolist() == [True]
    with Campaign(tmp_path / "study.yaml", tmp_path, workers=0) as campaign:
        assert min(campaign.counts.values()) > 0
        with pytest.warns(TorchseisWarning, match="1 of 9 runs failed"):
            table = campaign.run()
    assert table[:-1].equals(old)
    # The run that was left planned repeats the first, seed and all.
    assert table["max_drift"].iloc[-1] == pytest.approx(old["max_drift"][0], rel=0.01)
