"""Packs a run for another process, which may share neither memory nor a disk with this one."""

import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from fleetmend.core.instance import Instance
from fleetmend.core.lazy import Lazy, lazy_module_name, loaded
from fleetmend.core.problem import Method
from fleetmend.core.registry import is_built_in, problem_of, register_method, register_problem
from fleetmend.harness.table import BenchRow


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. The user's code stays packed until the run's own process."""

    code: bytes
    instance: bytes
    modules: tuple[str, ...]
    """What the run is sure to import."""
    seed: int
    solver: str | None
    time_limit: float | None
    options: dict[str, Any]
    max_evaluations: int | None
    grace: float
    """Seconds past the limit in which the method may still hand in its best."""

    def unpack(self) -> tuple[Instance, Method]:
        problem, method = pickle.loads(self.code)
        instance = pickle.loads(self.instance)
        if problem:
            register_problem(problem)
        elif not is_built_in(instance.problem, method.name):
            register_method(instance.problem, method)
        return instance, method


class Packer:
    """Makes jobs, and packs each instance and each method only once."""

    def __init__(self, remote: bool) -> None:
        self._remote = remote
        self._instances: dict[str, bytes] = {}
        self._code: dict[tuple[str, str], bytes] = {}

    def job(self, instance: Instance, method: Method, row: BenchRow, grace: float) -> Job:
        problem = problem_of(instance)
        parts = list(filter(None, (problem.instance, problem.evaluate, method.solve, method.formulate)))
        if (code := (problem.name, method.name)) not in self._code:
            own = None if is_built_in(problem.name) else problem
            self._code[code] = _pack((own, method), [*parts, method.unfit], self._remote)
        if row.instance not in self._instances:
            self._instances[row.instance] = _pack(instance, [type(instance)], self._remote)
        return Job(
            code=self._code[code],
            instance=self._instances[row.instance],
            modules=tuple(map(_module_name, parts)),
            seed=row.seed or 0,
            solver=row.solver,
            time_limit=row.time_limit,
            options=row.options,
            max_evaluations=row.max_evaluations,
            grace=grace,
        )


def source_of(method: Method) -> Iterator[bytes]:
    """The text of a user's method, by which a later benchmark can tell that it was edited."""
    functions: list[Any] = [method.solve, method.formulate]
    if formulation := loaded(method.formulation):
        functions += [getattr(formulation, step) for step in ("read", "load", "cut")]
    for function in filter(None, functions):
        function = loaded(function)
        if isinstance(function, partial):
            settings = (*function.args, *function.keywords.items())
            yield repr([text for text in map(repr, settings) if " at 0x" not in text]).encode()
            function = function.func
        if hasattr(algorithm := getattr(function, "algorithm", None), "__dict__"):  # From `pymoo_method`.
            plain = {
                key: value for key, value in vars(algorithm).items() if isinstance(value, int | float | str)
            }
            yield repr((type(algorithm).__name__, plain)).encode()
        try:
            yield inspect.getsource(function if inspect.isroutine(function) else type(function)).encode()
        except (OSError, TypeError, ImportError, AttributeError):  # Typed at a prompt, or compiled.
            if code := getattr(function, "__code__", None):
                constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
                yield code.co_code + repr((constants, code.co_names)).encode()


def _module_name(part: Any) -> str:
    if isinstance(part, Lazy):
        return lazy_module_name(part)
    return getattr(part.func if isinstance(part, partial) else part, "__module__", None) or ""


def _pack(value: Any, parts: list[Any], remote: bool) -> bytes:
    """Code from a script or notebook goes by value, as does a module that the other side cannot import."""
    with ExitStack() as stack:
        for name in set(map(_module_name, parts)) - cloudpickle.list_registry_pickle_by_value():
            if (module := sys.modules.get(name)) and not _importable(module, remote):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)


def _importable(module: ModuleType, remote: bool) -> bool:
    package, file = module.__name__.split(".")[0], getattr(module, "__file__", None)
    if package in ("fleetmend", "__main__", *sys.stdlib_module_names):
        return True
    if file and {"site-packages", "dist-packages"} & set(Path(file).parts):
        return True
    spec = None if remote or not file else PathFinder.find_spec(package)
    return bool(spec and spec.origin and spec.origin == getattr(sys.modules.get(package), "__file__", None))
