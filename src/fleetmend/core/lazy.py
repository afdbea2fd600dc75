"""References to functions whose modules are imported on first use, so that start-up stays cheap.

A module that uses them imports the real modules under ``TYPE_CHECKING``, where editors and mypy follow them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar, cast

from fleetmend.core.run import untimed

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class LazyFunction:
    module: str
    name: str

    def load(self) -> Callable[..., Any]:
        with untimed():
            return getattr(import_module(self.module), self.name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.load()(*args, **kwargs)


class LazyModule:
    """Stands for a module. Each attribute is a `LazyFunction`."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> LazyFunction:
        if name.startswith("_"):
            raise AttributeError(name)
        return LazyFunction(self._module, name)


def lazy_modules(package: str, *names: str) -> list[LazyModule]:
    return [LazyModule(f"{package}.{name}") for name in names]


def loaded(function: F) -> F:
    """The function itself, with its imports done, so that they are not timed."""
    return cast(F, function.load()) if isinstance(function, LazyFunction) else function
