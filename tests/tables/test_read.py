import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables import _limits, read_table, write_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "record,sa,drift\nDüzce,0.25,0.0012\nKobe,1.125,0.031\n"
VALUES = {"record": ["Düzce", "Kobe"], "sa": [0.25, 1.125], "drift": [0.0012, 0.031]}
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", "\n\n", "\n,,\n", ",\n", ",,,\n")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "   ", " , ", " \t")},
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": 'record,sa,drift\nDüzce,"0,25","0,0012"\nKobe,"1,125","0,031"\n',
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Results of 2024\n" + CLEAN,
    "padded title": "Frame A,,\n,,\n" + CLEAN,
    "title as wide as the table": "Frame A, soft soil, second try\n" + CLEAN,
    "title with numbers": "Damping,0.05\nStoreys,12\n" + CLEAN,
    "title with an inch mark": '12" columns\n' + CLEAN,
    "title of three words": "Frame A results\n" + CLEAN.replace(",", " "),
    "long title over spaces": "Run 3 of 12 on the soft soil site\n" + CLEAN.replace(",", " "),
    "comments": f"# made by a script, v2\n{HEADER}\n# first batch\n{BODY}# end\n",
    "commented header": "# " + CLEAN.replace(",", " "),
    "ruled header": f"{HEADER}\n------  ---  ---\n{BODY}".replace(",", "  "),
    "trailing separators in rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header only": HEADER + ",\n" + BODY,
    "tabs that align": "record\t\tsa\tdrift\nDüzce\t0.25\t0.0012\nKobe\t1.125\t0.031\n",
    "Fortran": CLEAN.replace("0.0012", "1.2D-03").replace("0.031", ".31d-1"),
    "Fortran with commas": EUROPEAN.replace("0,0012", "1,2D-03"),
    "unnamed index": ",record,sa,drift\n0,Düzce,0.25,0.0012\n1,Kobe,1.125,0.031\n",
    "R": '"record" "sa" "drift"\n"1" "Düzce" 0.25 0.0012\n"2" "Kobe" 1.125 0.031\n',
    "printed by pandas": pd.DataFrame(VALUES).to_string(),
    "joined files": "\ufeff" + CLEAN.replace("Kobe", f"\ufeff{HEADER}\nKobe"),
    "no last line end": CLEAN.rstrip(),
    "Ctrl-Z": CLEAN + "\x1a",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_as_people_save_it_reads_as_the_clean_one(saved, content):
    path = saved(content)
    frame = read_table(path)
    assert frame.to_dict("list") == VALUES
    assert isinstance(frame.index, pd.RangeIndex)
    assert (frame.attrs["source"], frame.attrs["units"]) == (str(path), {})


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("%eval_id interface E\n1 NO_ID 2.5 \n", {"eval_id": [1], "interface": ["NO_ID"], "E": [2.5]}),
        ("idx\tE\t\n1\t2.5\t\n", {"idx": [1], "E": [2.5]}),
        ("% E d\n1 2.5 0.1\n2 3.5 0.2\n", {"eval_id": [1, 2], "E": [2.5, 3.5], "d": [0.1, 0.2]}),
        ("% E d\n1 2.5\n2 3.5\n", {"E": [1, 2], "d": [2.5, 3.5]}),
        ("Sa (g) drift [-]\n0.5 0.1\n", {"Sa (g)": [0.5], "drift [-]": [0.1]}),
        ("record name   peak drift\nEl Centro   0.1\n", {"record name": ["El Centro"], "peak drift": [0.1]}),
        ("peak drift\n0,5\n1,25\n", {"peak drift": [0.5, 1.25]}),
        ("Spectra\nrecord,0.1,0.5\nA,0.3,0.2\n", {"record": ["A"], "0.1": [0.3], "0.5": [0.2]}),
        ("Damping,0.05\nid,d\nA,0.5\n", {"id": ["A"], "d": [0.5]}),
        ("Author,Smith\nsa,d\n1,0.5\n", {"sa": [1], "d": [0.5]}),
        ("2024-01-02\ndrift\n0.5\n", {"drift": [0.5]}),
        ("id,size\n1,m\n2,s\n", {"id": [1, 2], "size": ["m", "s"]}),
        ("m,g\n1,2\n", {"m": [1], "g": [2]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("id,d\nA,collapse\nB,0.5\n", {"id": ["A", "B"], "d": ["collapse", "0.5"]}),
        ("id;d\nA;0,5\nB;collapse\nC;0,25\n", {"id": ["A", "B", "C"], "d": ["0.5", "collapse", "0.25"]}),
        ("id,d\n#1,0.5\n#2,0.25\n", {"id": ["#1", "#2"], "d": [0.5, 0.25]}),
        ("a,b\n#DIV/0!,1\n2,3\n4,5\n", {"a": ["#DIV/0!", "2", "4"], "b": [1, 3, 5]}),
        ("case,sa\nmin,1\nmedian,2\nmax,3\n", {"case": ["min", "median", "max"], "sa": [1, 2, 3]}),
        (",a\n7,0.5\n3,0.25\n", {"index": [7, 3], "a": [0.5, 0.25]}),
        ('a,"b\n(m)"\n"x,\n""y""",2\n', {"a": ['x,\n"y"'], "b (m)": [2]}),
        ("a,b\n2D1,5.6e69\n3D1,0.1234-100\n", {"a": ["2D1", "3D1"], "b": [5.6e69, 0.1234e-100]}),
        ("a,b\n−1.5,TRUE\n+2,false\n", {"a": [-1.5, 2], "b": [True, False]}),
        ("seed,b\n18446744073709551615,none\n1,none\n", {"seed": [2**64 - 1, 1], "b": ["none", "none"]}),
        ("a;b\n1,234;2\n", {"a": [1.234], "b": [2]}),
        ("a;b\n1.234;0.5\n", {"a": [1.234], "b": [0.5]}),
        ("a;b\n1.234,5;0,5\n2.000;1 500,5\n", {"a": [1234.5, 2000], "b": [0.5, 1500.5]}),
        ('a,b\n"29,000",0.5\n950,"1,234.5"\n', {"a": [29000, 950], "b": [0.5, 1234.5]}),
        ('a,b\n"1,234",0.5\n0.75,0.25\n', {"a": ["1,234", "0.75"], "b": [0.5, 0.25]}),
    ],
)
def test_other_forms(saved, content, values):
    assert read_table(saved(content)).to_dict("list") == values


@pytest.mark.parametrize("row", ["A,,", "A,-,-", "A,n/a,NaN"])
@pytest.mark.parametrize("position", [0, 2])
def test_a_run_without_results_is_neither_a_header_nor_units_nor_a_note(saved, row, position):
    rows = BODY.splitlines()
    rows.insert(position, row)
    frame = read_table(saved("\n".join([HEADER, *rows])))
    assert len(frame) == 3 and frame["record"][position] == "A"
    assert frame["sa"].isna().tolist() == [i == position for i in range(3)]


@pytest.mark.parametrize(
    ("row", "units"),
    [
        (",g,rad", {"sa": "g", "drift": "rad"}),
        ("Units,inps2,furlong", {"sa": "inps2", "drift": "furlong"}),
        ("-,m/s²,%", {"record": "-", "sa": "m/s²", "drift": "%"}),
        ("[-] [cm/s^2] [mm]", {"record": "-", "sa": "cm/s^2", "drift": "mm"}),
        (",G,rad", {"sa": "G", "drift": "rad"}),
        (",,(furlong)", {"drift": "furlong"}),
    ],
)
def test_a_units_row(saved, row, units):
    content = f"Title\n{HEADER}\n{row}\n{BODY}"
    frame = read_table(saved(content if "," in row else content.replace(",", " ")))
    assert frame.to_dict("list") == VALUES
    assert frame.attrs["units"] == units


def test_units_in_names(saved):
    units = {"Sa (g)": "g", "drift [m]": "m", "PFA (g)-Story1": "g", "SA(1.0) (cm/s2)": "cm/s2", "M(kip-ft)": "kip-ft"}
    units["v （m/s）"] = "m/s"
    names = [*units, "1-PSA(0.5s)-0-1", "SA(1.0)", "Sa (T1)", "Sa(T)", "x[1]", "ln(g)", "drift (max)", "d (mins)"]
    frame = read_table(saved(",".join(names) + "\n" + ",".join("1" * len(names))))
    assert list(frame) == names
    assert frame.attrs["units"] == units


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows below"),
        ("0.1,0.2\n0.3,0.4\n", "line 1.*not a header"),
        ("a,b,a\n1,2,3\n", "2 columns are named 'a'"),
        ("a,b\n0,5,0,25\n1,5,0,75\n", "line 2.*4 cells.*decimal points"),
        ("a,b,\n0.5,0.25,\n1,5,0.75,\n2.5,0.5,\n", "line 3.*4 cells"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", "line 3.*NaN for a blank"),
        ("storey drift\n1 0.1 0.2\n2 0.3 0.4\n", "line 2.*3 cells"),
        ('a,b\n"x,1\ny,2\n"z",3\n', "line 2.*never closed"),
        ("a\tb\n1\t2\n1,234\t3\n", "line 3: '1,234' in column 'a' could be 1234"),
        ("a;b\n29.000;0,5\n", "line 2: '29.000' in column 'a' could be 29000"),
        (b"\xd0\xcf\x11\xe0rest", "old .* workbook"),
        (b"a,b\n1,2\n\0\0\0\0", "damaged"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04 half a workbook", "not a whole xlsx"),
        (b"PAR1\x15 half", "not a whole Parquet"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match="runs.csv.*" + message):
        read_table(saved(content))


@pytest.mark.parametrize(
    "extra",
    ["Mean,0.6875,0.0161\n", "\nAll values are for soft soil\n", "Note: soft soil only here,,\n", "#Chi,2,0.5\n"],
)
def test_totals_notes_and_commented_runs_are_left_out_with_a_warning(saved, extra):
    with pytest.warns(TorchseisWarning, match="line [45].*left out"):
        assert read_table(saved(CLEAN + extra)).to_dict("list") == VALUES


def test_a_file_cut_short_warns(saved):
    with pytest.warns(TorchseisWarning, match="line 4.*whole"):
        assert np.isnan(read_table(saved(CLEAN + "Chi,0.7"))["drift"][2])


def test_options_settle_what_is_ambiguous(saved):
    path = saved("a\tb\n1,234\t2\n")
    assert read_table(path, decimal=",")["a"][0] == 1.234
    assert read_table(path, decimal=".")["a"][0] == 1234
    path = saved("Запись,b\n1,2\n".encode("cp1251"))
    with pytest.warns(TorchseisWarning, match="Windows-1252"):
        assert read_table(path)["b"][0] == 2
    assert list(read_table(path, encoding="cp1251")) == ["Запись", "b"]
    for options in ({"encoding": "klingon"}, {"decimal": ";"}, {"sheet": "Runs"}):
        with pytest.raises(InputError, match=next(iter(options.values()))):
            read_table(path, **options)


def test_bad_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, "a\0b", 3):
        with pytest.raises(InputError, match="path"):
            read_table(path)


def test_a_workbook_as_people_lay_it_out(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.dat"
    book.active.append(["Notes", datetime.date(2024, 1, 2), 2])
    rows = [["Frame A"], [], ["record", "sa", "drift"], [None, "g", "rad"], ["Düzce", 0.25, "0.0012"], []]
    for name in ("Runs", "Old"):
        sheet = book.create_sheet(name)
        for row in [*rows, ["Kobe", 1.125, 0.031]]:
            sheet.append([None, *row])
    book.save(path)
    with pytest.raises(InputError, match="several sheets: 'Runs', 'Old'. Hide"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'New'"):
        read_table(path, sheet="New")
    assert read_table(path, sheet="old").to_dict("list") == VALUES
    book["Old"].sheet_state = "hidden"
    book.save(path)
    frame = read_table(path)
    assert frame.to_dict("list") == VALUES
    assert frame.attrs["units"] == {"sa": "g", "drift": "rad"}


def test_parquet_from_pandas_keeps_a_named_index_only(tmp_path):
    for frame in (pd.DataFrame(VALUES, index=[9, 4]), pd.DataFrame(VALUES).set_index("record")):
        frame.to_parquet(tmp_path / "runs")
        assert read_table(tmp_path / "runs").to_dict("list") == VALUES


def test_parquet_with_a_column_of_lists(tmp_path):
    pd.DataFrame({"history": [[1.0, 2.0], [3.0]], "sa": [0.5, 0.25]}).to_parquet(tmp_path / "runs")
    assert read_table(tmp_path / "runs")["sa"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("limit", "suffix"),
    [
        *((limit, suffix) for limit in ("BYTES", "ROWS", "COLUMNS", "CELLS") for suffix in ("csv", "xlsx", "parquet")),
        ("WORKBOOK_CELLS", "xlsx"),
        ("WORKBOOK_BYTES", "xlsx"),
    ],
)
def test_each_limit_refuses(tmp_path, monkeypatch, limit, suffix):
    write_table(pd.DataFrame(VALUES), path := tmp_path / f"runs.{suffix}")
    monkeypatch.setattr(_limits, f"MAX_{limit}", 1)
    with pytest.raises(InputError, match="the limit"):
        read_table(path)


def test_the_real_limits_refuse_before_parsing(saved, tmp_path):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_limits.MAX_BYTES + 1)
    for path in (huge, saved("a\n" + "1\n" * 2_100_000, "long.csv"), saved("a," * 10_001 + "\n1", "wide.csv")):
        with pytest.raises(InputError, match="the limit"):
            read_table(path)
    with zipfile.ZipFile(other := tmp_path / "runs.zip", "w") as archive:
        archive.writestr("runs.csv", CLEAN)
    with pytest.raises(InputError, match="Unpack it"):
        read_table(other)


def test_real_tables_agree_with_pandas(shared):
    data = shared / "data"
    for path in [*data.glob("r*/*.csv"), *data.glob("[ew]*/*.csv"), *data.glob("table_formats/dakota/*.out")]:
        expected = pd.read_csv(path, sep=r"\s+" if path.suffix == ".out" else ",", skipinitialspace=True)
        expected.columns = expected.columns.str.lstrip("%")
        pd.testing.assert_frame_equal(read_table(path), expected, rtol=1e-14)
    demands = read_table(data / "table_formats/pelicun/demands_s4.csv")
    assert demands.shape == (50, 19) and demands.attrs["units"]["1-SA_1.13-0-1"] == "g"
