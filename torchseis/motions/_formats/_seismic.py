"""SAC and miniSEED, through ObsPy. Counts become accelerations by the sensitivity in a StationXML file beside them."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from torchseis.errors import InputError, TorchseisError
from torchseis.motions._formats._component import Component, Doubt, Origin
from torchseis.motions._formats._text import (
    MAX_FILE_VALUES,
    NotAccelerationError,
    Text,
    check_components,
    read_file,
    too_long,
)
from torchseis.motions._record import MAX_SAMPLES
from torchseis.units import G, acceleration_size, parse_unit

_NAMES = {"MSEED": "miniSEED", "SAC": "SAC", "SACXY": "SAC"}
_SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}  # type: ignore[arg-type]
_SAC_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration", 50: "volts"}
# Small faults in the headers of real recorders, after which ObsPy still reads every sample.
_HARMLESS = re.compile(r"fractional seconds?|Number of blockettes in fixed header")
_FIXED_HEADER = 48
_SAMPLE_BYTES = {"ASCII": 1, "INT16": 2, "INT32": 4, "FLOAT32": 4, "FLOAT64": 8}
_LEAST_PEAK = 1e-6 * G / 1e-9  # in nm/s². Many programs mark accelerations as SAC's own do, but keep another unit.


def binary(text: Text, raw: bytes) -> list[Component] | None:
    if raw.startswith(b"MS\x03"):
        raise InputError(f"{text.path} is miniSEED 3, which is not read. Ask the data centre for miniSEED 2 or SAC.")
    if re.match(rb"[\d \0]{6}[DRQM][ \0]", raw) and b"\0" in raw[20:64]:
        return _components(text, raw, "MSEED")
    return _components(text, raw, "SAC") if len(raw) >= 632 and raw[304:308] in _SAC_VERSIONS else None


def text_sac(text: Text) -> list[Component] | None:
    lines = text.lines[:30]
    if len(lines) == 30 and lines[15][:200].split()[1:2] == ["6"] and any("-12345" in line for line in lines[:14]):
        return _components(text, "\n".join(text.lines).encode("ascii", "replace"), "SACXY")
    return None


def is_station_file(path: Path) -> bool:
    """Whether a file is StationXML, which describes the instruments of the records beside it."""
    with suppress(OSError):
        if path.suffix.lower() == ".xml" and path.is_file():
            with path.open("rb") as file:
                return b"FDSNStationXML" in file.read(2000)
    return False


@contextmanager
def _obspy(path: Path, name: str) -> Iterator[Any]:
    """ObsPy, with its errors as ours. Its warnings count as errors, since it skips what it cannot read."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            import obspy
        except ImportError as error:
            raise TorchseisError(f'{path} is {name}, which needs `pip install "torchseis[obspy]"`: {error}.') from error
        caught.clear()
        try:
            yield obspy
            for each in caught:
                if (
                    "mseed" in f"{each.category.__name__} {each.filename}".lower()
                    and each.category is not DeprecationWarning
                    and not _HARMLESS.search(str(each.message))
                ):
                    raise ValueError(each.message)
        except TorchseisError:
            raise
        except Exception as error:  # ObsPy raises errors of many kinds, and bare ones.
            reason = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(f"{path} is damaged {name}: {reason}. Fetch it again.") from error


def _components(text: Text, raw: bytes, kind: str) -> list[Component]:
    path = text.path
    with _obspy(path, _NAMES[kind]) as obspy:
        # ObsPy loses the errors that would quote such a name.
        unnamed = re.finditer(rb"[\d \0]{6}[DRQM][ \0](?=[\0-\x7f]{0,11}[\x80-\xff])", raw) if kind == "MSEED" else ()
        if any(found.start() % 128 == 0 for found in unnamed):
            raise ValueError("a station's name is not text")
        heads = obspy.read(io.BytesIO(raw), format=kind, headonly=True, check_compression=False)
        check_components(path, len(heads))
        sizes = [trace.stats.npts for trace in heads]
        if max(sizes) > MAX_SAMPLES or sum(sizes) > MAX_FILE_VALUES:
            raise too_long(path)
        # ObsPy would take whatever follows a block for the samples that it lacks.
        for block, size in ((trace.stats.get("mseed"), trace.stats.npts) for trace in heads):
            room = block and block.number_of_records * (block.record_length - _FIXED_HEADER)
            if block and size * _SAMPLE_BYTES.get(block.encoding, 0) > room:
                raise ValueError("a block has fewer samples than it states")
        traces = obspy.read(io.BytesIO(raw), format=kind, check_compression=False).merge(-1)
        if kind == "MSEED" and len(raw) % min(trace.stats.mseed.record_length for trace in heads):
            raise ValueError("it ends within a block of samples")
    ids = [trace.id for trace in traces]
    for name in (name for name in ids if ids.count(name) > 1):
        raise InputError(f"{path}: {name!r} has gaps or overlaps. Fetch it again, or cut out one whole stretch.")
    channels = [trace.stats.channel for trace in traces]
    labels = channels if len(set(channels)) == len(channels) else ids
    components, others = [], []
    for trace, label in zip(traces, labels, strict=True):
        try:
            components.append(_component(text, trace, _NAMES[kind], label))
        except NotAccelerationError as error:
            others.append((label, error))
    if not components:
        raise others[0][1] if others else InputError(f"{path} holds no samples. Fetch it again.")
    components[0].cautions += [f"also has the channel {label!r}, which holds no accelerations" for label, _ in others]
    return components


def _component(text: Text, trace: Any, name: str, label: str) -> Component:
    stats = trace.stats
    sac = trace.stats.get("sac", {})
    if trace.data.dtype.kind not in "iuf" or sac.get("iftype", 1) != 1 or not sac.get("leven", 1):
        raise NotAccelerationError(f"{text.path}: {trace.id!r} is no time series at an even step. Use another file.")
    with np.errstate(invalid="ignore"):
        values = np.array(trace.data, dtype=np.float64)
    component = Component(name, values, float(f"{sac.get('delta', stats.delta):.7g}"), label=label)
    azimuth = f"{sac['cmpaz'] % 360:.1f}" if "cmpaz" in sac else ""
    component.origin = Origin(trace.id.rpartition(".")[0].strip("."), azimuth, float(stats.starttime.timestamp))
    if sac.get("cmpinc") in (0, 180) and not component.vertical:
        component.label = f"{label} up".strip()
    quantity = _SAC_QUANTITIES.get(sac.get("idep"))
    source = "its header's idep"
    whole = bool(values.any() and np.isfinite(values).all() and (values == np.round(values)).all())
    sensitivity = _sensitivity(text.path, trace) if whole and quantity is None else None
    if sensitivity is not None:
        size, unit, source = sensitivity
        quantity = (found.kind if (found := parse_unit(unit)) else unit).replace("length", "displacement")
    elif quantity is None and re.fullmatch(r"[A-Z][HLP][A-Z\d]", stats.channel) and not text.ignores(stats.channel):
        quantity = "velocity"
        source = f"its code (if it does not, give --ignore_lines {stats.channel})"
    if quantity not in (None, "acceleration"):
        raise NotAccelerationError(f"{text.path}: {trace.id!r} holds {quantity!r}, by {source}. Use an accelerogram.")
    if sensitivity is not None:
        component.values = values - values.mean()
        component.unit = f"{1 / size:.12g} {unit}"
        component.notes = [f"counts were divided by the sensitivity in {source}", "the mean was removed"]
        return component
    stated = (str(sac.get(key, "")).strip() for key in ("kuser0", "kuser1", "kuser2", "kinst"))
    component.unit = next((word for word in stated if acceleration_size(word)), None)
    if quantity and not component.unit and np.abs(values).max(initial=0) > _LEAST_PEAK:
        component.unit = "nm/s2"
    component.counts = whole and not component.unit
    if sac.get("scale", 1) not in (0, 1) and not text.ignores("scale"):
        component.doubts = [Doubt("counts" if component.counts else "scale", f"its header: 'scale = {sac['scale']:g}'")]
    return component


def _sensitivity(path: Path, trace: Any) -> tuple[float, str, str] | None:
    """The counts for one unit, that unit, and the name of the StationXML file that gives them."""
    for file in sorted(filter(is_station_file, path.parent.glob("*.[xX][mM][lL]"))):
        stats = trace.stats
        status = file.stat()
        inventory = _inventory(file, status.st_mtime_ns, status.st_size)
        codes = stats.network, stats.station, stats.location, stats.channel
        for station in (s for network in inventory for s in network if (network.code, s.code) == codes[:2]):
            for channel in station:
                if (channel.location_code, channel.code) == codes[2:] and channel.is_active(stats.starttime):
                    found = channel.response and channel.response.instrument_sensitivity
                    if found and found.value and found.value > 0 and found.input_units:
                        return found.value, found.input_units, file.name
    return None


@lru_cache(maxsize=256)
def _inventory(path: Path, *_version: int) -> Any:
    raw = read_file(path)
    with _obspy(path, "StationXML") as obspy:
        return obspy.read_inventory(io.BytesIO(raw), format="STATIONXML")
