"""Tables that name their records wrongly, and records that are not what the table says."""

import re
import shutil
import warnings

import numpy as np
import pytest

import torchseis
from tests import shaken
from tests.shaken import everything, some
from torchseis.errors import InputError, TorchseisWarning
from torchseis.motions import compute_features
from torchseis.training import RunsDataModule


def read(table, records=None, inputs=("sa",), **options):
    """The checked runs, without training."""
    records = shaken.records() if records is None else records
    return RunsDataModule(table, list(inputs), ["max_drift_ratio"], records=records, **options)._runs


def changed(table, column, value):
    table = table.astype({column: object}).reset_index(drop=True)
    table.loc[3, column] = value
    return table


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("record", "gm99", r"no record 'gm99' in .*Correct the name"),
        ("record", None, "column 'record' is blank"),
        ("scale", None, r"'scale' is blank.*Write 1"),
        ("scale", 0, "is 0, but must be above zero"),
        ("scale", -1.5, r"is -1.5, but must be above zero.*without its sign"),
    ],
)
def test_a_bad_cell_gets_one_message_with_its_row(column, value, message):
    with pytest.raises(InputError, match=f"(?i)row.*{message}"):
        read(changed(some(), column, value))
    with pytest.raises(InputError, match=message):
        torchseis.plan(changed(everything(), column, value), records=shaken.records())


def test_a_name_that_two_files_share_is_refused_until_it_is_written_whole(folder):
    (folder / "gm05.dat").write_text((folder / "gm06.txt").read_text())
    table = everything()[20:35].drop(columns="record_checksum")
    with pytest.raises(InputError, match=r"'gm05' could be 'gm05.dat' or 'gm05.txt'.*whole file name"):
        read(table.assign(record=table["record"].str[:-4]), folder)
    assert len(read(table, folder, population=table).background["names"]) == 3


def test_one_record_under_two_names_is_refused(folder):
    shutil.copy(folder / "gm01.txt", folder / "gm02.txt")
    with pytest.raises(InputError, match=r"'gm01.txt' and 'gm02.txt' .* hold the same record"):
        read(everything().drop(columns="record_checksum"), folder)


def test_spellings_of_one_record_are_one_record():
    table = everything()[:20].copy()
    table.loc[::2, "record"] = "records\\" + table["record"][::2].str.upper()
    table.loc[1::2, "record"] = "records/" + table["record"][1::2].str[:-4]
    assert read(table).groups.bincount().tolist() == [5] * 4


def test_columns_may_have_other_names_and_the_scale_may_be_absent():
    table = some().rename(columns={"record": "GM file", "scale": "SF"})
    named = read(table, record_column="gm file", scale_column="SF")
    assert sorted(named.motions[:, 1].tolist()) == sorted(table["SF"])
    with pytest.raises(InputError, match=r"no column 'record'.*--record_column"):
        read(table)
    with pytest.warns(TorchseisWarning, match="far from what the scaled records give"):
        assert (read(table, record_column="GM file").motions[:, 1] == 1).all()


def test_a_changed_record_is_noticed_wherever_it_matters(folder):
    plain = everything().drop(columns="record_checksum")
    model = shaken.fit(some(12, table=plain), records=folder, population=plain)
    name = some(12)["record"].iloc[0]
    shaken.write(folder, [record.scaled(1.5) for record in shaken.records() if record.name == name])
    message = f"record '{name}' .*has changed since"
    for use in (
        lambda: model.predict(plain, records=folder),
        lambda: torchseis.suggest(model, plain, 2),
        lambda: read(some(12), folder),
        lambda: shaken.quiet(shaken.fit, some(12, table=plain), records=folder, population=plain, warm_start=model),
    ):
        with pytest.raises(InputError, match=message):
            use()
    with pytest.warns(TorchseisWarning, match=r"0.6\d+ times what the row's scaled record gives.*has changed"):
        read(some(12, table=plain), folder, population=plain)


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda table: table["sa"] * 3, "3 times the scaled records' own"),
        (lambda table: table["sa"].to_numpy()[::-1], "far from what the scaled records give"),
        (
            lambda table: table["sa"] * np.r_[5, np.ones(len(table) - 1)],
            r"[45][.\d]* times what the row's scaled record gives",
        ),
    ],
)
def test_an_im_that_the_records_do_not_give_gets_a_warning_that_the_checkpoint_keeps(alter, message):
    with pytest.warns(TorchseisWarning, match=message):
        runs = read(some(40).assign(sa=alter(some(40))))
    assert any(re.search(message, doubt) for doubt in runs.doubts)


def test_an_im_in_another_unit_or_of_another_kind_or_of_both_components_is_fine():
    table, suite = some(40), {record.name: record for record in shaken.records()}
    pgv = compute_features([suite[name] for name in table["record"]], "pgv")["pgv"] * table["scale"]
    table.attrs = {}
    both = dict(zip(suite, np.random.default_rng(0).lognormal(0, 0.2, len(suite)), strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for im, values in (
            ("sa", table["sa"] * 386.1),
            ("pgv", 100 * pgv),
            ("sa", table["sa"] * table["record"].map(both)),
        ):
            assert read(table.assign(**{im: values}), inputs=[im]).background["exponents"] == [1.0]
    with pytest.warns(TorchseisWarning, match="9.81 times the scaled records' own"):
        read(table.assign(sa=table["sa"] * 9.81), units={"sa": "g"})


def test_an_unreadable_file_matters_only_if_the_table_names_it(folder):
    (folder / "log.txt").write_text("Run on Monday.")
    assert read(some(), folder).background["intensities"] is None
    name = some()["record"].iloc[0]
    (folder / name).write_text("\n".join((folder / name).read_text().splitlines()[2:]))
    with pytest.raises(InputError, match=f"{name}.*--record_dt.*--record_unit"):
        read(some(), folder)
    assert len(read(some(), folder, record_dt=0.02, record_unit="m/s2")) == 30


@pytest.mark.parametrize(("factor", "unit"), [(1, "g"), (9.80665, "m/s2"), (980.665, "cm/s2"), (1.2, "")])
def test_the_records_show_the_unit_of_an_im_that_has_none(factor, unit):
    table = some().assign(sa=some()["sa"] * factor)
    table.attrs = {}
    assert read(table).schema.inputs[0].unit == unit


def test_a_point_whose_im_is_not_its_scaled_records_gets_a_warning(model):
    row = everything().iloc[2]
    with pytest.warns(TorchseisWarning, match=r"sa is 0.8, but the record scaled by .* gives 0.5.*set 'scale'"):
        model.predict({"record": row["record"], "scale": row["scale"], "sa": [0.5, 0.8]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict({"record": row["record"], "scale": row["scale"] * 0.8 / 0.5, "sa": 0.8})


def test_a_record_unit_that_puts_the_im_in_another_unit_is_questioned(tmp_path):
    for record in shaken.records():
        np.savetxt(tmp_path / record.name, record.acceleration / 9.80665)
    table = some().drop(columns="record_checksum")
    table.attrs = {}
    with pytest.warns(TorchseisWarning, match=r"'sa' is in .*If it is in g, `record_unit` is wrong"):
        assert read(table, tmp_path, record_dt=0.02, record_unit="m/s2").schema.inputs[0].unit == ""
    assert read(table, tmp_path, record_dt=0.02, record_unit="g").schema.inputs[0].unit == "g"
