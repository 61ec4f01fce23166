import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from torchseis.errors import InputError
from torchseis.tables import read_table, write_table

pytestmark = pytest.mark.filterwarnings("error")
TEXT = ["=1+1", "+a", "-a", "@SUM(A1)", "'=quoted", "#N/A", "# not a comment", "<script>", 'a,"b";c\nd', "!", "-"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "txt"])
def test_round_trip(tmp_path, suffix):
    floats = [0.1 + 0.2, -1 / 3, 5e-324, 1.7976931348623157e308, np.inf, -np.inf, np.nan, 1.0, 1e15, 1e22, 1.234]
    frame = pd.DataFrame({"=1+1": TEXT, "x": floats, "Sa (g)": 2.0, "n": range(-5, 6), "ok": True, "-y, z": 0.5})
    frame.loc[5, "x"] = np.nan
    frame.attrs["units"] = {"x": "furlong", "Sa (g)": "g"}
    write_table(frame, path := tmp_path / "new" / f"out.{suffix}")
    back = read_table(path)
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    assert back.attrs["units"] == frame.attrs["units"]


def test_no_formula_reaches_a_spreadsheet(tmp_path):
    frame = pd.DataFrame({"=1+1": [*TEXT, " \t=2+2"], "x": -1.5})
    write_table(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert not any(row[0].strip().startswith(tuple("=+-@")) for row in rows)
    assert rows[0] == ["'=1+1", "x"] and rows[1][1] == "-1.5"
    write_table(frame, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert (sheet["A2"].value, sheet["B2"].value) == ("=1+1", -1.5)


def test_plain_output_has_no_needless_units_row_and_keeps_a_named_index_and_blank_rows(tmp_path):
    frame = pd.DataFrame({"Sa (g)": [0.5, np.nan], "d": [1.0, np.nan]}, index=[7, 3])
    frame.attrs["units"] = {"Sa (g)": "g", "gone": "m"}
    write_table(frame, path := tmp_path / "out.csv")
    assert path.read_text() == "Sa (g),d\n0.5,1.0\nNaN,\n"
    write_table(frame.rename_axis("run"), path)
    assert path.read_text() == "run,Sa (g),d\n7,0.5,1.0\n3,,\n"


@pytest.mark.parametrize(("text", "suffix"), [("\ud800", "csv"), ("\ud800", "parquet"), ("\x07", "xlsx"), ("a", "xls")])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, text, suffix):
    (path := tmp_path / f"out.{suffix}").write_text("earlier")
    with pytest.raises(InputError, match="Cannot write"):
        write_table(pd.DataFrame({"a": [text]}, dtype=object), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
