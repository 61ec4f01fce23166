"""The JSON of the USGS's hazard tools, as a table with a row for each level of each curve."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from torchseis._files import PathLike, read_bytes
from torchseis.errors import InputError
from torchseis.hazard._reading._meaning import kind_of
from torchseis.tables import decode

MAX_BYTES = 20_000_000
MAX_POINTS = 1_000_000
# The column that each key gives. The editions of the tools differ in their spelling, and in how they nest these.
_COLUMNS = {
    **dict.fromkeys(("xvals", "xvalues", "xs"), "levels"),
    **dict.fromkeys(("yvals", "yvalues", "ys"), "values"),
    **{key: key for key in ("xlabel", "ylabel", "imt", "component", "vs30", "siteclass", "longitude", "latitude")},
}
_KEYS = ("longitude", "latitude", "imt", "component", "vs30", "siteclass")


def is_json(path: Path) -> bool:
    with suppress(OSError, ValueError, RuntimeError):
        if path.expanduser().is_file():
            with path.expanduser().open("rb") as file:
                return file.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return False


def read_json(path: PathLike) -> pd.DataFrame:
    source = os.fspath(path)
    raw = read_bytes(source, MAX_BYTES, f"the limit of {MAX_BYTES // 10**6} MB for a hazard in JSON. Keep one site.")
    try:
        curves = list(_curves(json.loads(decode(source, raw, None), parse_int=float), {}))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not whole JSON: {error}. Fetch it again.") from error
    if not curves:
        raise InputError(f"{source} has no hazard curve as the USGS's tools write them. Give their file, or a table.")
    if sum(len(curve["values"]) for curve in curves) > MAX_POINTS:
        raise InputError(f"{source} passes the limit of {MAX_POINTS:,} values for a hazard in JSON. Keep one site.")
    keys = [key for key in _KEYS if all(key in curve for curve in curves)]
    rows = []
    for curve in curves:
        if not isinstance(curve.get("levels"), list) or len(curve["levels"]) != len(curve["values"]):
            raise InputError(
                f"{source}: a curve of {curve.get('imt')!r:.40} has no level for each value. Fetch it again."
            )
        pairs = (map(_cell, pair) for pair in zip(curve["levels"], curve["values"], strict=True))
        rows += [[*(str(curve[key]) for key in keys), *pair] for pair in pairs]
    if not rows:
        raise InputError(f"{source} has curves without levels. Fetch it again.")
    levels, values = str(curves[0].get("xlabel", "")), str(curves[0].get("ylabel", ""))
    # One label is used for every IM, though velocities are not in g.
    levels = "level" if any("PGV" in str(curve.get("imt")) for curve in curves) or "(" not in levels else levels
    names = [
        *keys,
        f"level {levels[levels.find('(') :]}" if "(" in levels else "level",
        values if kind_of(values) else "annual rate",
    ]
    frame = pd.DataFrame(rows, columns=names)
    frame.attrs = {"source": source, "units": {}, "usgs": True}
    return frame


def _cell(value: Any) -> float | str:
    return value if isinstance(value, float) else str(value)[:40]


def _curves(node: Any, known: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each list of values, with what the objects round it and their metadata say."""
    if isinstance(node, list):
        for item in node:
            yield from _curves(item, known)
    elif isinstance(node, dict):
        known = known | _fields(node.get("metadata")) | _fields(node)
        if isinstance(_fields(node).get("values"), list):
            yield known
        else:
            for key, child in node.items():
                yield from () if key == "metadata" else _curves(child, known)


def _fields(node: Any) -> dict[str, Any]:
    pairs = node.items() if isinstance(node, dict) else ()
    found = {_COLUMNS[key.lower()]: value for key, value in pairs if key.lower() in _COLUMNS}
    return {key: value.get("value") if isinstance(value, dict) else value for key, value in found.items()}
