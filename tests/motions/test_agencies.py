"""Records as the agencies publish them, and SAC and miniSEED."""

import sys

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response, Station
from obspy.io.sac import SACTrace

from tests.motions import agency_files as files
from tests.motions.agency_files import FILES, STEP, WAVE
from torchseis import read_record
from torchseis.errors import InputError, TorchseisError, TorchseisWarning
from torchseis.motions import inspect_suite, read_suite
from torchseis.simulation._motions import Motions

pytestmark = pytest.mark.filterwarnings("error::torchseis.errors.TorchseisWarning")


@pytest.mark.parametrize(
    ("name", "dt", "samples", "peaks"),  # The peaks are those of the headers, in cm/s².
    [
        ("ce36456p_CE36456.V2", 0.02, 3251, {"090": 267.957, "UP": 94.805, "000": 256.231}),
        ("Cosmos12TimeSeriesTest.v1", 0.01, 7000, {"340": 161.962}),
        ("0111a.smc", 0.005, 6001, {"360": 104.4078}),
        ("AOM0011801241951.EW", 0.01, 10200, {"E-W": 4.078}),
        ("20161113_110259_WTMC_20.V2A", 0.02, 8192, {"N28W": 973.31, "S62W": 796.64, "Up": 1802.19}),
        ("20170720223109_0921.txt", 0.01, 28683, {"N-S": 13.200332, "E-W": 12.163827, "U-D": 9.840572}),
        ("1-EAS.dat", 0.02, 6000, {"U": 0.837, "N": 2.273, "E": 1.017}),
    ],
)
def test_each_real_component_has_the_peak_in_its_header(shared, name, dt, samples, peaks):
    readings = inspect_suite(shared / "data/agency_records" / name).readings
    found = {reading.component: 100 * np.abs(reading.record.acceleration).max() for reading in readings}
    assert found == pytest.approx(peaks, rel=5e-5)
    assert [100 * reading.stated_peak for reading in readings] == pytest.approx(list(peaks.values()))
    assert {reading.record.dt for reading in readings} == {dt} and readings[0].record.acceleration.size == samples
    assert sum(reading.vertical for reading in readings) == (len(peaks) == 3)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", FILES)
def test_every_component_is_read_whatever_the_defaults(write, name, newline):
    content, sizes = FILES[name]
    readings = inspect_suite(write(content.replace("\n", newline)), dt=0.02, unit="in/s2").readings
    assert [reading.component for reading in readings] == list(sizes)
    for reading, size in zip(readings, sizes.values(), strict=True):
        every = round(STEP / reading.record.dt)
        assert every == (2 if "film" in name else 1) and not reading.cautions and not reading.given
        np.testing.assert_allclose(100 * reading.record.acceleration[::every], size * WAVE, atol=0.05)
        assert reading.stated_peak == pytest.approx(2.5 * size, rel=1e-3)


@pytest.mark.parametrize("name", [name for name in FILES if name != "cwb"])
def test_a_file_cut_short_is_refused(write, name):
    lines = FILES[name][0].splitlines(keepends=True)
    for cut in (2, 5, len(lines) // 2 - 1):
        with pytest.raises(InputError, match="motion.dat"):
            read_suite(write("".join(lines[:-cut])))


def test_a_geonet_file_cut_between_components_gives_a_warning(write):
    with pytest.warns(TorchseisWarning, match="2 of GeoNet's three components"):
        read_suite(write(files.geonet().rpartition("Corrected")[0]))


def test_components_are_named_and_can_be_chosen(write, tmp_path):
    path = write(files.csmip_2(), "site.V2")
    write("Response and Fourier amplitude spectra\n", "site.V3")
    with pytest.warns(TorchseisWarning, match='vertical.*components="horizontal"'), pytest.warns(match="site.V3"):
        assert [record.name for record in read_suite(tmp_path)] == ["site_090.V2", "site_UP.V2", "site_000.V2"]
    assert [record.name for record in read_suite(path, components="horizontal")] == ["site_090.V2", "site_000.V2"]
    with pytest.raises(InputError, match="3 components.*'090', 'UP', '000'"):
        read_record(path)
    peaks = [np.abs(read_record(path, component=name).acceleration).max() for name in ("90", "up", "0")]
    assert peaks == pytest.approx([2.5, 1.25, 5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (files.smc("3 VELOCITY"), "holds no accelerations"),
        (files.cosmos("counts (50)"), "counts.*no unit of acceleration"),
        (files.cosmos().replace("10.000000", " 2.000000").replace("    1 secs", "   70 secs"), "step of 0.002 s"),
        (files.knet().replace("6182761", "0"), "no scale"),
        (files.knet().replace("Sampling", "Samp9"), "does not give the sampling rate"),
        (files.csmip_1(True).replace("g/10", "g/1"), "does not give the unit"),
        (files.csmip_2() * 101, "limit of 100 components"),
        (files.csmip_2().replace("  100 POINTS", "2000001 POINTS"), "limit of 2,000,000 samples"),
    ],
    ids=range(8),
)
def test_refusals(write, content, message):
    with pytest.raises(InputError, match=message):
        read_suite(write(content))


def test_knet_agrees_with_obspy(write):
    path = write(files.knet())
    (trace,) = obspy.read(path, format="KNET")
    np.testing.assert_allclose(read_record(path).acceleration, trace.stats.calib * (trace.data - trace.data.mean()))


@pytest.mark.parametrize("added", ["", "NPTS= 25, DT= 0.01\n"])
def test_knet_counts_with_no_offset_keep_their_mean(write, added):
    head = "Sampling Freq(Hz) 100Hz\nScale Factor      3920(gal)/6182761\nMax. Acc. (gal)   3.000\nMemo.\n"
    counts = np.round(4732 * np.sin(np.arange(25) * np.pi / 24)).astype(int)
    record = read_record(write(head + added + files.text(files.block(counts, "9d", 8))))
    assert np.abs(record.acceleration).max() / 9.80665 == pytest.approx(0.00306, rel=1e-3)


def stream(values, *channels):
    codes = {"network": "XX", "station": "TEST", "delta": STEP, "starttime": obspy.UTCDateTime(2020, 1, 1)}
    return obspy.Stream([obspy.Trace(values.copy(), codes | {"channel": channel}) for channel in channels])


def station_file(path, channels):
    response = {
        code: Response(instrument_sensitivity=InstrumentSensitivity(value, 1.0, unit, "COUNTS"))
        for code, (value, unit) in channels.items()
    }
    described = [Channel(code, "", 0, 0, 0, 0, response=response[code]) for code in channels]
    Inventory([Network("XX", [Station("TEST", 0, 0, 0, described)])]).write(str(path), format="STATIONXML")


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
def test_counts_need_a_station_file_or_the_size_of_one(tmp_path, kind):
    path = tmp_path / "motion.bin"
    stream(np.round(4000 * WAVE).astype("int32") + 777, "HNE").write(str(path), format=kind)
    with pytest.raises(InputError, match="counts.*StationXML.*--unit '2.4e-6 m/s2'"):
        read_record(path, unit="gal")
    records = [read_record(path, unit="2.5e-6 m/s2")]
    station_file(tmp_path / "XX.TEST.xml", {"HNN": (1.0, "M/S**2"), "HNE": (4e5, "M/S**2")})
    for record in [*records, *read_suite(tmp_path)]:
        assert record.dt == STEP
        np.testing.assert_allclose(100 * record.acceleration, WAVE, atol=1e-3)


def test_miniseed_channels(tmp_path):
    path = tmp_path / "motion.mseed"
    stream(WAVE, "HNE", "HNN", "HNZ", "BHZ").write(str(path), format="MSEED")
    with pytest.raises(InputError, match="does not state its unit"):
        read_suite(path)
    with pytest.warns(TorchseisWarning, match="'BHZ', which holds no accelerations"):
        records = read_suite(path, unit="gal", components="horizontal")
    assert [record.name for record in records] == ["motion_HNE.mseed", "motion_HNN.mseed"]
    np.testing.assert_allclose(100 * records[1].acceleration, WAVE)

    stream(WAVE, "BHE").write(str(path), format="MSEED")
    with pytest.raises(InputError, match="'velocity'.*--ignore_lines BHE"):
        read_record(path, unit="gal")
    np.testing.assert_allclose(100 * read_record(path, unit="gal", ignore_lines="BHE").acceleration, WAVE)

    pieces = stream(WAVE, "HNE", "HNE")
    pieces[1].stats.starttime += 5
    pieces.write(str(path), format="MSEED")
    with pytest.raises(InputError, match="gaps"):
        read_record(path, unit="gal")

    stream(np.tile(WAVE, 5), "HNE").write(str(path), format="MSEED", reclen=512)
    whole = path.read_bytes()
    for damaged, reason in (
        (whole[:-300], ""),
        (whole[:30] + b"\x3f" + whole[31:], ": a block has fewer"),
        (whole[:521] + b"\xff" + whole[522:], ": a station's name"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged miniSEED" + reason):
            read_record(path, unit="gal")


@pytest.mark.parametrize("form", [{"byteorder": "little"}, {"byteorder": "big"}, {"ascii": True}])
@pytest.mark.parametrize(
    ("header", "times", "options"),
    [
        ({"idep": "iacc"}, 1e7, {}),
        ({"idep": "iacc"}, 0.01, {"unit": "m/s2"}),
        ({"idep": "iacc", "kuser0": "cm/s/s"}, 1, {}),
        ({"scale": 4e5}, 1, {"unit": "gal", "ignore_lines": "scale"}),
    ],
)
def test_sac_states_its_unit_or_asks(tmp_path, form, header, times, options):
    path = tmp_path / "motion.sac"
    SACTrace(data=(times * WAVE).astype("float32"), delta=STEP, **header).write(str(path), **form)
    if options:
        with pytest.raises(InputError, match="scale = 400000" if "scale" in header else "does not state its unit"):
            read_record(path)
    record = read_record(path, **options)
    assert record.dt == STEP
    np.testing.assert_allclose(100 * record.acceleration, WAVE, atol=1e-3)


def test_sac_velocities_are_refused_and_the_extra_is_named(tmp_path, monkeypatch):
    path = tmp_path / "motion.sac"
    SACTrace(data=WAVE.astype("float32"), delta=STEP, idep="ivel").write(str(path))
    with pytest.raises(InputError, match="'velocity'"):
        read_record(path, unit="g")
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(TorchseisError, match=r"torchseis\[obspy\]"):
        read_record(path, unit="g")


def test_a_study_chooses_among_components(write, tmp_path):
    write(files.csmip_2(), "site.V2")
    write("", "failed.V2")
    settings = {"records": ".", "components": "horizontal"}
    with pytest.raises(InputError, match="failed.V2 holds no samples"):
        Motions.parse(settings, tmp_path)
    with pytest.warns(TorchseisWarning, match="failed.V2"):
        assert list(Motions.parse(settings | {"skip_unreadable": True}, tmp_path).suite) == [
            "site_000.V2",
            "site_090.V2",
        ]
