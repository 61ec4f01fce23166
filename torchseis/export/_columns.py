"""The columns that the keys of `names` and `units` refer to."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

from torchseis.analysis import position
from torchseis.errors import InputError
from torchseis.schema import Schema
from torchseis.tables import listed
from torchseis.units import split_unit

_MOST_CARRIED = 3


def by_column(schema: Schema, pairs: Mapping[str, str], option: str) -> dict[int, str]:
    """The value for each column that a key names, by its position among the inputs and then the EDPs."""
    assigned: dict[int, str] = {}
    for key, value in pairs.items():
        if not (found := matches(schema, str(key), str(value))):
            columns = listed(schema.output_names + schema.input_names)
            raise InputError(f"{option} has {key!r}, which matches no column. Choose among: {columns}.")
        assigned |= found
    return assigned


def matches(schema: Schema, key: str, value: str) -> dict[int, str]:
    """The columns that `key` names, with or without their units. `*` and `?` are wildcards, unless a name has them."""
    columns = schema.input_names + schema.output_names
    if key in columns:
        return {columns.index(key): value}
    if not {"*", "?"} & set(key):
        index = position(replace(schema, inputs=schema.inputs + schema.outputs), key)
        return {} if index is None else {index: value}
    pattern = key.strip().lower()
    found = {}
    for index, column in enumerate(columns):
        for name in (split_unit(column)[0].strip(), column.strip()):
            if index not in found and fnmatchcase(name.lower(), pattern.replace("[", "[[]")):
                found[index] = _filled(value, pattern, name)
    return found


def _filled(value: str, pattern: str, name: str) -> str:
    """The text that each run of wildcards matches takes the place of one in the value, in turn: `SDR?=PID-?-1`."""
    pieces = re.split(r"([*?]+)", pattern)
    if len(pieces) > 2 * _MOST_CARRIED + 1:
        return value
    for index, piece in enumerate(pieces):
        pieces[index] = f"(.{{{piece.count('?')}{',' * ('*' in piece)}}})" if index % 2 else re.escape(piece)
    found = re.fullmatch("".join(pieces), name, re.IGNORECASE | re.DOTALL)
    if found is None:
        return value
    parts = iter(found.groups())
    return re.sub(r"(?<=-)[*?]+", lambda _: next(parts, found[1]), value)
