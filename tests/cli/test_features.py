import numpy as np
import pytest

from torchseis import read_table
from torchseis.cli import main


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "records").mkdir()
    for name, amplitude in (("=b.txt", 0.2), ("a.txt", 0.5)):
        np.savetxt(tmp_path / "records" / name, amplitude * np.sin(np.arange(401) * np.pi / 20))
    return tmp_path / "records"


def test_a_folder_becomes_a_table_that_reads_back(folder, tmp_path):
    out = tmp_path / "out/features.csv"
    assert main(["features", str(folder), "--dt", "0.01", "--unit", "g", "--out", str(out)]) == 0
    table = read_table(out)
    assert table.shape == (2, 110)
    assert table["record"].tolist() == ["=b.txt", "a.txt"]
    assert table["pga"].tolist() == pytest.approx([0.2, 0.5])
    assert table["arias"].tolist() == pytest.approx(np.pi * 9.80665 * np.array([0.2, 0.5]) ** 2)
    assert table.attrs["units"]["arias"] == "m/s"


def test_features_and_files_can_be_chosen(folder, tmp_path):
    out = tmp_path / "features.csv"
    options = ["--dt", "0.01", "--unit", "g", "--pattern", "a*", "--features", "sa_ratio_0.4", "cav"]
    assert main(["features", str(folder), *options, "--out", str(out)]) == 0
    table = read_table(out)
    assert list(table) == ["record", "sa_ratio_0.4", "cav"]
    assert table["cav"].tolist() == pytest.approx([0.5 * 9.80665 * 4 * 2 / np.pi], rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "--dt"), (["--features", "sa"], "no feature 'sa'"), (["--dt", "0.01", "--unit", "g"], "one of the records")],
)
def test_a_mistake_gives_one_message_and_loses_nothing(folder, capsys, options, message):
    before = (folder / "a.txt").read_bytes()
    assert main(["features", str(folder), *options, "--out", str(folder / "a.txt")]) == 1
    assert message in capsys.readouterr().err
    assert (folder / "a.txt").read_bytes() == before
