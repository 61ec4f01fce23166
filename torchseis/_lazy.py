"""Names that load on first use, so that importing a package costs nothing."""

import ast
import inspect
import pkgutil
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for the names that it imports under `if TYPE_CHECKING:`.

    So each name is listed once, and a type checker sees what a running program does.
    """
    module = sys.modules[package]
    homes = {
        alias.name: line.module
        for block in ast.parse(inspect.getsource(module)).body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom) and line.module
        for alias in line.names
    }

    parts = {each.name for each in pkgutil.iter_modules(module.__path__) if each.name[0] != "_"}

    def find(name: str) -> Any:
        if name in parts:
            return import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    def names() -> list[str]:
        return sorted({*module.__all__, *parts, *(name for name in vars(module) if name.startswith("__"))})

    return find, names
