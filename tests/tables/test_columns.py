import pickle

import numpy as np
import pandas as pd
import pytest

from torchseis.errors import InputError
from torchseis.tables import _columns, read_table
from torchseis.tables._columns import as_table, collapse_flags, find_column, find_columns, numeric_columns, where

NAMES = ["Sa (g)", " Drift ", "SDR2", "SDR10", "SDR1", "m", "M", "u [m]", "u [in]", "SA(1.0)", "EI*", "EIx", "eval_id"]
FRAME = pd.DataFrame(columns=NAMES)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *[(name, "Sa (g)") for name in ("Sa (g)", "sa", "SA (G)", "Sa[g]")],
        ("drift", " Drift "),
        ("M", "M"),
        (" m", "m"),
        ("sa(1.0)", "SA(1.0)"),
        ("%eval_id", "eval_id"),
    ],
)
def test_find_column(name, column):
    assert find_column(FRAME, name) == column


@pytest.mark.parametrize(
    ("name", "message"),
    [("u", r"any of the columns 'u \[m\]', 'u \[in\]'"), ("drfit", "mean ' Drift '"), ("Sa (m/s2)", "no column")],
)
def test_an_ambiguous_or_missing_column(name, message):
    with pytest.raises(InputError, match=message):
        find_column(FRAME, name)


def test_a_requested_unit_must_be_the_columns_own(saved):
    frame = read_table(saved("sa,d\ng,m\n1,2\n"))
    assert find_column(frame, "Sa (g)") == "sa"
    with pytest.raises(InputError):
        find_column(frame, "d (mm)")


def test_wildcards():
    assert find_columns(FRAME, ["SDR1", "sdr*", "sa"]) == ["SDR1", "SDR2", "SDR10", "Sa (g)"]
    assert find_columns(FRAME, ["SDR?", "* [m]", "EI*"]) == ["SDR2", "SDR1", "u [m]", "EI*"]
    with pytest.raises(InputError, match=r"matches 'PFA\*'"):
        find_columns(FRAME, ["PFA*"])


def test_as_table_leaves_the_users_frame_alone():
    frame = pd.DataFrame([[1, 2]])
    assert list(as_table(frame)) == ["0", "1"] and list(frame) == [0, 1]
    for bad in (pd.DataFrame([[1, 2]], columns=[1, "1"]), [[1, 2]]):
        with pytest.raises(InputError):
            as_table(bad)


@pytest.mark.parametrize(
    ("cell", "fault"),
    [("", "is blank"), ("oops", "holds the text 'oops'"), ("inf", "holds inf"), ("1_0", "holds the text")],
)
def test_a_bad_cell_is_refused_only_in_the_rows_asked_for(saved, cell, fault):
    frame = read_table(saved(f"Title\n\nsa,drift\n0.5,1.5D-2\n\n0.7,{cell}\n0.9,0.25\n"))
    with pytest.raises(InputError, match=f"runs.csv, line 6: column 'drift' {fault}.* Use --collapse.$"):
        numeric_columns(frame, ["sa", "drift"], remedy="Use --collapse.")
    values = numeric_columns(frame, ["DRIFT", "sa"], rows=[True, False, True])
    assert values[[0, 2]].tolist() == [[0.015, 0.5], [0.25, 0.9]]
    assert not np.isfinite(values[1, 0])


@pytest.mark.parametrize(
    "cells",
    [[True], [pd.Timestamp(2024, 1, 2)], [pd.Timedelta(1)], [1j], [[1.0]], [None], pd.array([None], dtype="Int64")],
)
def test_what_is_not_a_number_is_refused_by_its_row_label(cells):
    with pytest.raises(InputError, match="^row first: column 'x'"):
        numeric_columns(pd.DataFrame({"x": cells}, index=["first"]), ["x"])


def test_numbers_of_any_dtype():
    frame = pd.DataFrame({"a": pd.array([1], "Int64"), "b": pd.Categorical([2.5]), "c": [" 3e0"], "d": np.float32([4])})
    assert numeric_columns(frame, list("abcd")).tolist() == [[1, 2.5, 3, 4]]


def test_where_follows_a_row_or_falls_back_to_its_label(saved, tmp_path):
    path = saved('Title\nsa,id,d\n1,"two\nlines",5\n\n1,b,6\n2,c,7\n')
    frame = read_table(path)
    assert [where(frame, i) for i in range(3)] == [f"{path}, line {line}" for line in (3, 6, 7)]
    turned = pickle.loads(pickle.dumps(frame[frame["d"] > 5].iloc[::-1].assign(extra=1)))
    assert [where(turned, i) for i in range(2)] == [f"{path}, line 7", f"{path}, line 6"]
    assert where(frame.iloc[1:].reset_index(drop=True), 0) == f"{path}, row labelled 0"
    assert where(pd.concat([frame, frame], ignore_index=True), 4) == f"{path}, row labelled 4"
    assert where(frame.set_index("id"), 1) == f"{path}, row labelled b"
    frame.to_parquet(tmp_path / "attrs_can_be_stored")


@pytest.mark.parametrize("pair", ["0 1", "0.0 1.0", "-1 +1", "FALSE TRUE", "no Yes", "n y"])
def test_collapse_flags(saved, pair):
    no, yes = pair.split()
    assert collapse_flags(read_table(saved(f"a,c\n1,{no}\n2,{yes}\n3,{no}\n")), "C").tolist() == [False, True, False]


@pytest.mark.parametrize(("cell", "message"), [("", "line 4.*blank"), ("2", "line 4.*holds 2"), ("-1", "both 0 .* -1")])
def test_unclear_collapse_flags(saved, cell, message):
    with pytest.raises(InputError, match=message):
        collapse_flags(read_table(saved(f"a,c\n1,0\n2,1\n3,{cell}\n")), "c")


def test_many_names_take_one_pass_over_the_header(monkeypatch):
    frame = pd.DataFrame([np.arange(300.0)], columns=[f"Sa{j} (g)" for j in range(300)])
    calls, split_unit = [], _columns.split_unit
    monkeypatch.setattr(_columns, "split_unit", lambda name: calls.append(name) or split_unit(name))
    assert numeric_columns(frame, [f"sa{j}" for j in reversed(range(300))]).tolist() == [list(range(299, -1, -1))]
    assert len(calls) < 10 * 300
