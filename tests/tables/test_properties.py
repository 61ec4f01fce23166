import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from torchseis.errors import InputError
from torchseis.tables import read_hazard, read_table, write_table
from torchseis.tables._columns import numeric_columns, where

quick = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
floats = st.floats(allow_nan=False, allow_infinity=False)
rows = st.lists(st.tuples(floats, floats, floats), min_size=1, max_size=5)
labels = st.text("ab =+-@#%'\",;|\t\n[]é", max_size=6).map(lambda text: (text + "x").strip())


@quick
@given(
    rows,
    st.sampled_from([",.", ";.", ";,", "\t.", " ."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r", "\r\n"]),
    st.lists(st.sampled_from(["", "Résultats", "# seed 3", "Frame A, run 2"]), max_size=3),
    st.booleans(),
)
def test_every_dialect_gives_the_same_floats_and_lines(saved, rows, marks, encoding, end, titles, units):
    separator, decimal = marks
    lines = [*titles, separator.join(["sa", "drift", "pfa"]), *[separator.join(["g", "rad", "m/s²"])] * units]
    lines += [separator.join(repr(value).replace(".", decimal) for value in row) for row in rows]
    frame = read_table(saved(end.join(lines).encode(encoding)))
    assert numeric_columns(frame, ["sa", "drift", "pfa"]).tolist() == list(map(list, rows))
    assert where(frame, len(rows) - 1).endswith(f"line {len(lines)}")
    assert len(frame.attrs["units"]) == 3 * units


@quick
@given(st.lists(st.tuples(labels, floats, labels), min_size=1, max_size=4), labels, st.sampled_from(["csv", "tsv"]))
def test_written_text_and_floats_read_back(tmp_path, rows, name, suffix):
    frame = pd.DataFrame(rows, columns=[" ".join(name.split()), "value", "note"])
    write_table(frame, path := tmp_path / f"out.{suffix}")
    assert read_table(path).to_dict("list") == frame.to_dict("list")


@quick
@given(st.lists(st.floats(1e-12, 0.1), min_size=2, max_size=8), st.sampled_from([1, 30, 50.0]))
def test_rates_survive_being_written_as_probabilities(saved, rates, years):
    rates = np.sort(rates)[::-1]
    header = ",".join(f"poe-{level:e}" for level in range(1, len(rates) + 1))
    row = ",".join(map(str, -np.expm1(-rates * years)))
    curve = read_hazard(saved(f"# investigation_time={years}\nlon,lat,{header}\n0,0,{row}\n"))
    np.testing.assert_allclose(curve.rates, rates, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
@quick
@given(
    st.lists(
        st.tuples(st.integers(0, 50), st.sampled_from([b"", *(bytes([b]) for b in b'\n",;# 0-e\0\xff')])), max_size=4
    )
)
def test_a_damaged_file_gives_a_valid_curve_or_a_message(saved, edits):
    data = bytearray(b"Site A\nsa,rate\ng,1/yr\n0.1,0.02\n0.5,0.004\n1.5,1e-5\n")
    for position, byte in edits:
        data[position : position + 1] = byte
    with contextlib.suppress(InputError):
        curve = read_hazard(saved(bytes(data)))
        assert (np.diff(curve.levels) > 0).all() and (np.diff(curve.rates) <= 0).all() and (curve.rates > 0).all()
