"""A part uses another only through the names that the other exports. import-linter holds the rest of this rule."""

import ast
import importlib
from collections import defaultdict
from pathlib import Path

import pytest

import torchseis

ROOT = Path(torchseis.__file__).parent
PARTS = sorted(folder.name for folder in ROOT.iterdir() if (folder / "__init__.py").exists())


def _private(name):
    return name.startswith("_") and not name.startswith("__")


def _own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


def _members(tree):
    """The members that the classes of a module define."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for line in node.body:
                targets = line.targets if isinstance(line, ast.Assign) else [getattr(line, "target", line)]
                for target in targets:
                    yield from (
                        getattr(each, "name", getattr(each, "id", "")) for each in getattr(target, "elts", [target])
                    )
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and _own(node):
            yield node.attr


def trespasses(sources):
    """Each use of another part's private module, name or member, in {(part, file): text}."""
    trees = {place: ast.parse(text) for place, text in sources.items()}
    owners = defaultdict(set)
    for (part, _), tree in trees.items():
        for name in _members(tree):
            owners[name].add(part)
    for (part, file), tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and _private(node.attr) and part not in owners.get(node.attr, {part}):
                yield f"{file}:{node.lineno} {ast.unparse(node)}"
            if isinstance(node, ast.ImportFrom) and node.module.startswith("torchseis."):
                _, other, *inside = node.module.split(".")
                if other != part and (inside or any(_private(alias.name) for alias in node.names)):
                    yield f"{file}:{node.lineno} {node.module}"


def test_no_part_uses_the_private_names_of_another():
    files = [file.relative_to(ROOT) for file in ROOT.rglob("*.py")]
    sources = {(file.parts[0].removesuffix(".py"), file): (ROOT / file).read_text(encoding="utf-8") for file in files}
    assert not list(trespasses(sources))


def test_such_a_use_would_be_found():
    owner = "class A:\n    def _hidden(self): ...\n"
    user = "from torchseis.a._inner import x\nfrom torchseis.a import _y\nx._hidden()\n"
    assert len(list(trespasses({("a", "a.py"): owner, ("b", "b.py"): user}))) == 3


@pytest.mark.parametrize("part", PARTS)
def test_every_public_name_loads_and_is_listed(part):
    module = importlib.import_module(f"torchseis.{part}")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert name in dir(module)


def test_tab_completion_lists_every_part_and_function():
    assert {*PARTS, "errors", "schema", *torchseis.__all__} <= set(dir(torchseis))
    assert torchseis.__getattr__("errors") is importlib.import_module("torchseis.errors")
