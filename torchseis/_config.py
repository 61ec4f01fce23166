"""Reading a hand-written YAML file, and checking its keys and values with messages that say where the fault is."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import yaml

from torchseis._files import PathLike, marked_encoding, read_bytes
from torchseis.errors import InputError

_MAX_BYTES = 2_000_000
_MAX_VALUES = 200_000
# YAML 1.1 reads `2e8` as text, `010` as eight, `1:30` as ninety and a name such as `no` as false.
# These are the rules of YAML 1.2.
_SCALARS = [
    ("null", r"~|null|Null|NULL|"),
    ("bool", r"true|True|TRUE|false|False|FALSE"),
    ("int", r"[-+]?[0-9]+(?:_[0-9]{3})*"),
    ("float", r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?\.(?:inf|Inf|INF)"),
    ("merge", r"<<"),
]


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                if value.tag.endswith(":null") and not value.value:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} has no value", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in _SCALARS:
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def read_text(path: PathLike) -> str:
    """The text of a small file, in UTF-8 unless a byte-order mark says otherwise."""
    raw = read_bytes(path, _MAX_BYTES, f"{_MAX_BYTES // 10**6} MB, so it is no settings file. Check the path.")
    try:
        return raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from error


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML (or JSON) file, as plain data."""
    try:
        loader = _Loader(read_text(path).replace("\N{NO-BREAK SPACE}", " "))
        node = loader.get_single_node()
        _refuse_expansion(node, path)
        content = node and loader.construct_document(node)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else "Correct the YAML there."
        if "escape" in str(error.problem):
            remedy = "Put a Windows path in single quotes, or write it with / in place of each backslash."
        raise InputError(f"{path}{where}: {error.problem}. {remedy}") from error
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be read as YAML: {reason}. Save it as plain UTF-8 text.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no `key: value` lines. Check that it is the right YAML file.")
    return content


def _refuse_expansion(root: yaml.Node | None, path: PathLike) -> None:
    """Aliases let a small file expand to a huge or endless one."""
    pending = [root]
    count = 0
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.CollectionNode):
            pending += [item for pair in node.value for item in pair] if node.id == "mapping" else node.value  # type: ignore[attr-defined]
            count += len(node.value)
        if count > _MAX_VALUES:
            raise InputError(f"{path} expands to more than {_MAX_VALUES} values. Remove its nested aliases.")


def hint(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    lowered = {option.lower(): option for option in names}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    if near:
        return f"Did you mean {lowered[near[0]]!r}?"
    if not names:
        return "Remove it."
    return f"Choose from {', '.join(names[:40])}{', …' if len(names) > 40 else ''}."


def section(
    value: Any, where: str, known: Collection[str] | None = None, required: Iterable[str] = ()
) -> dict[str, Any]:
    """`value` as a dictionary with text keys, all of them `known` if that is given."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} is {value!r:.80}, but must be a mapping. Write it as `key: value` lines.")
    for key in value:
        if known is not None and key not in known:
            raise InputError(f"{where} has the unknown key {key!r}. {hint(key, known)}")
        if not isinstance(key, str) or not key.strip():
            raise InputError(f"{where} has the key {key!r}, which is not a name. Write a name, in quotes.")
    for key in required:
        if key not in value:
            raise InputError(f"{where} lacks the key {key!r}. Add it.")
    return dict(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def number(value: Any, where: str, positive: bool = False) -> float:
    """`value` as a finite float."""
    if not _is_number(value) or not abs(value) < 1e300:
        raise InputError(f"{where} is {value!r:.80}, but must be a finite number, such as 0.5 or 2e8, with no unit.")
    if positive and value <= 0:
        raise InputError(f"{where} is {value!r}, but must be above zero.")
    return float(value)


def integer(value: Any, where: str, low: int, high: int) -> int:
    """`value` as a whole number from `low` to `high`."""
    if not _is_number(value) or not low <= value <= high or value % 1:
        raise InputError(f"{where} is {value!r:.80}, but must be a whole number from {low} to {high}.")
    return int(value)


def choice(value: Any, where: str, known: Collection[str]) -> str:
    """`value` as one of the `known` names."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{where} is {value!r:.80}, which is not known. {hint(value, known)}")
    return value


def names(value: Any, where: str) -> tuple[str, ...]:
    """`value` as distinct names; a single name is taken as a list of one."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) and item.strip() for item in items):
        raise InputError(f"{where} is {value!r:.80}, but must be a list of names, such as [a, b].")
    if len(set(items)) < len(items):
        twice = next(item for item in items if items.count(item) > 1)
        raise InputError(f"{where} names {twice!r} twice. Remove one.")
    return tuple(items)
