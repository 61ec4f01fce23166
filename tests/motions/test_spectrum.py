import gzip
import json

import numpy as np
import pytest
from scipy import signal

from torchseis import read_record, response_spectrum
from torchseis.errors import InputError
from torchseis.motions import Record

G = 9.80665


def noise(size=400, dt=0.01):
    return Record(np.random.default_rng(size).normal(size=size), dt)


def test_spectra_match_those_of_peer(shared):
    folder = shared / "data/peer_spectra"
    events = json.loads(gzip.decompress((folder / "peer_nga_west2.json.gz").read_bytes()))
    assert len(events) == 2
    for event in events:
        published = next(each for each in event["spectra"] if each["damping"] == 0.05)
        found = response_spectrum([read_record(folder / name) for name in event["fnames"]], event["period"])
        np.testing.assert_allclose(found, [published["h1"], published["h2"]], rtol=0.005)


@pytest.mark.parametrize("size", [2, 3, 4, 7, 9, 202])
@pytest.mark.parametrize(("period", "readings"), [(0.013, 8), (0.04, 3), (0.1, 1), (0.7, 1), (30.0, 1)])
@pytest.mark.parametrize("damping", [0.0, 0.05, 0.9])
def test_the_recurrence_equals_a_state_space_solution(size, period, readings, damping):
    record, omega = noise(size), 2 * np.pi / period
    time = np.linspace(0, record.duration, (size - 1) * readings + 1)
    fine = np.interp(time, np.arange(size) * record.dt, record.acceleration)
    response = signal.lsim(([omega**2], [1, 2 * damping * omega, omega**2]), fine, time)[1]
    assert response_spectrum(record, period, damping)[0, 0] == pytest.approx(np.abs(response).max() / G, rel=1e-7)


@pytest.mark.parametrize(("period", "dt"), [(1.0, 0.001), (100.0, 1e-4)])
def test_a_sudden_constant_acceleration_overshoots_as_in_closed_form(period, dt):
    record = Record(np.full(round(0.6 * period / dt), G), dt)
    expected = 1 + np.exp(-0.05 * np.pi / np.sqrt(1 - 0.05**2))
    assert response_spectrum(record, period)[0, 0] == pytest.approx(expected, rel=1e-5)


def test_a_value_does_not_depend_on_the_other_periods_or_records():
    records, periods = [noise(300, 0.02), noise(501, 0.005)], np.geomspace(5, 0.01, 37)
    alone = [[response_spectrum(record, period)[0, 0] for period in periods] for record in records]
    np.testing.assert_array_equal(response_spectrum(records, periods), alone)


def test_limits_of_the_spectrum():
    record = noise()
    pga = np.abs(record.acceleration).max() / G
    assert response_spectrum(record, [0, 1e-4])[0] == pytest.approx([pga, pga], rel=1e-3)
    assert not response_spectrum(record.scaled(0), [0, 1]).any()
    assert response_spectrum([], [1, 2]).shape == (0, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((noise(), [-1]), "period of -1 s"),
        ((noise(), [np.nan]), "period of nan s"),
        ((noise(), ["a"]), "must be numbers"),
        ((noise(), np.ones(10_001)), "at most 10,000"),
        ((noise(), [1], 5), "0.05 for 5%"),
        ((noise(dt=1e-6), [10]), "longer step"),
        ((np.zeros(9), [1]), r"Record\(acceleration, dt\)"),
        (("a.AT2", [1]), "read_record"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        response_spectrum(*arguments)
