"""Every public name documents its arguments and its result, and the examples in docstrings run.

ruff's rules for this cannot tell which names are public, as those are defined in private modules.
"""

import ast
import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import typing
from functools import cached_property
from pathlib import Path

import pytest
from docstring_parser import google

import torchseis

ROOT = Path(torchseis.__file__).parent
PARTS = [each.name for each in pkgutil.iter_modules([str(ROOT)]) if not each.name.startswith("_")]
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(ROOT.rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]


def _internal():
    """The members of each class that the site leaves out, since they serve only the package's other parts."""
    lines = ast.parse((ROOT.parent / "docs" / "conf.py").read_text(encoding="utf-8")).body
    table = next(line for line in lines if isinstance(line, ast.Assign) and line.targets[0].id == "_INTERNAL")
    return {owner: names.split() for owner, names in ast.literal_eval(table.value).items()}


def _ours(thing):
    return thing.__module__.startswith(("torchseis", __name__))


def _parsed(thing):
    return google.parse(inspect.cleandoc(thing.__doc__ or ""))


def _described(thing):
    """The names under Args and Attributes. One entry may describe several, as in `low, high: ...`."""
    entries = [entry.arg_name for entry in _parsed(thing).params if entry.description]
    return {name.strip(" *\\") for entry in entries for name in entry.split(",")}


def _arguments(function):
    bound = {"self", "cls"} if "." in function.__qualname__ else set()
    return {name for name in inspect.signature(function).parameters if name[0] != "_"} - bound


def _function_faults(name, function):
    if not function.__doc__:
        yield f"{name}: no docstring"
        return
    arguments = _arguments(function)
    yield from (f"{name}: {each} is not described" for each in sorted(arguments - _described(function)))
    if not inspect.getfullargspec(inspect.unwrap(function)).varkw:  # Else the keywords may be described one by one.
        yield from (f"{name}: there is no {each}" for each in sorted(_described(function) - arguments))
    returns = inspect.signature(function).return_annotation not in (None, "None", typing.NoReturn, "NoReturn")
    # Without arguments, the first line says what is returned.
    if returns and arguments and not _parsed(function).returns:
        yield f"{name}: no Returns"


def _class_faults(name, kind, internal):
    # A dataclass or a named tuple without a docstring is given its signature as one.
    if not kind.__doc__ or kind.__doc__.startswith(f"{kind.__name__}("):
        yield f"{name}: no docstring"
        return
    bases = [base for base in kind.__mro__ if _ours(base)]
    constructor = next((vars(base)["__init__"] for base in bases if "__init__" in vars(base)), None)
    annotated = {each for base in bases for each in inspect.get_annotations(base)}
    if typing.is_typeddict(kind) or issubclass(kind, tuple):
        needed = annotated
    else:
        needed = _arguments(constructor) if constructor else set()
    if dataclasses.is_dataclass(kind):
        needed |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    described = _described(kind) | (_described(constructor) if constructor else set())
    yield from (f"{name}: {each} is not described" for each in sorted(needed - described - set(internal)))
    for each in sorted(described - needed - annotated - set(dir(kind))):
        if not any(f"self.{each}" in inspect.getsource(base) for base in bases):
            yield f"{name}: there is no {each}"
    for each, member in _members(kind, bases):
        if each not in internal and each not in annotated:  # A field's default may be a function.
            yield from _function_faults(f"{name}.{each}", member)


def _members(kind, bases):
    """The public methods and properties that we define. An override without a docstring inherits one."""
    from torchseis.emulators import Emulator

    if issubclass(kind, Emulator) and kind is not Emulator:
        return  # Their methods are the hooks, which `Emulator` describes.
    for name in sorted({name for base in bases for name in vars(base) if name[0] != "_"}):
        owners = [base for base in kind.__mro__ if name in vars(base)]
        member = vars(owners[0])[name]
        member = member.func if isinstance(member, cached_property) else getattr(member, "fget", member)
        member = inspect.unwrap(member)
        if inspect.isfunction(member) and _ours(owners[0]) and (member.__doc__ or len(owners) == 1):
            yield name, member


def faults(name, thing, internal=()):
    if inspect.isclass(thing):
        return list(_class_faults(name, thing, internal))
    return list(_function_faults(name, thing)) if callable(thing) else []


@pytest.mark.parametrize("part", PARTS)
def test_every_public_name_is_documented(part):
    """The names of the package itself are all names of its parts too."""
    module = importlib.import_module(f"torchseis.{part}")
    internal = _internal()
    found = [fault for name in module.__all__ for fault in faults(name, getattr(module, name), internal.get(name, ()))]
    assert not found, "\n" + "\n".join(found)


def test_gaps_would_be_found():
    @dataclasses.dataclass
    class Curve:
        """A curve.

        Attributes:
            median: In g.
            slope: Of the curve.
        """

        median: float
        dispersion: float

        @property
        def mean(self) -> float: ...

        def at(self, level, *, band) -> float:
            """The probability.

            Args:
                level: In g.
                seed: Of the draws.
            """

    assert faults("Curve", Curve) == [
        "Curve: dispersion is not described",
        "Curve: there is no slope",
        "Curve.at: band is not described",
        "Curve.at: there is no seed",
        "Curve.at: no Returns",
        "Curve.mean: no docstring",
    ]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_run(module, tmp_path, monkeypatch):
    """Each starts with no names and in an empty folder, as when a user pastes it."""
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for example in doctest.DocTestFinder().find(importlib.import_module(module), globs={"__name__": "__main__"}):
        (tmp_path / example.name).mkdir()
        monkeypatch.chdir(tmp_path / example.name)
        runner.run(example, out=report.append)
    assert runner.tries > 0
    assert not runner.failures, "".join(report)
