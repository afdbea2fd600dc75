"""Modules that are imported on first use, so that start-up stays cheap."""

import builtins
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar

from fleetmend.core.run import untimed

T = TypeVar("T")
_importing = threading.RLock()


@dataclass(frozen=True)
class Lazy:
    """Stands for a module, or for a dotted name in it. A call imports the module."""

    _module: str
    _name: str = ""

    def __getattr__(self, name: str) -> "Lazy":
        if name.startswith("_"):
            raise AttributeError(name)
        return Lazy(self._module, f"{self._name}.{name}".lstrip("."))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return loaded(self)(*args, **kwargs)


def loaded(value: T) -> T:
    """What a `Lazy` stands for, imported off the clock. Any other value is returned as it is."""
    if not isinstance(value, Lazy):
        return value
    with untimed():
        return attrgetter(value._name)(import_module(value._module))


def lazy_module_name(value: Lazy) -> str:
    return value._module


def lazy_modules(package: str, *names: str) -> list[Any]:
    """Stand-ins for modules, each imported when one of its functions is first called.

    Args:
        package: The package that holds the modules.
        names: The modules' names within it.
    """
    return [Lazy(f"{package}.{name}") for name in names]


@contextmanager
def lazy_imports() -> Iterator[None]:
    """Make each ``from package import module`` in this block lazy. Editors and mypy see a plain import."""
    caller = sys._getframe(2).f_globals  # Past this generator and its context manager.

    def lazy_import(
        name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> Any:
        if globals is caller:
            return _Package(name)
        return plain_import(name, globals, locals, fromlist, level)

    with _importing:
        plain_import = builtins.__import__
        builtins.__import__ = lazy_import  # type: ignore[assignment]
        try:
            yield
        finally:
            builtins.__import__ = plain_import


@dataclass(frozen=True)
class _Package:
    _name: str

    def __getattr__(self, module: str) -> Lazy:
        return Lazy(f"{self._name}.{module}")
