"""Modules that are slow to load, and so are loaded when they are first named."""

import importlib
from collections.abc import Callable
from types import ModuleType


def at_first_use(package: str, module: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`."""

    def load(name: str) -> ModuleType:
        if name != module:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return load
