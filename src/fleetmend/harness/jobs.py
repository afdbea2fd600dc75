"""A run packed for another process, which may share neither memory nor a disk with this one.

The functions of a method matter twice: they must reach the worker, and their source tells a later benchmark
whether the method was edited.
"""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from fleetmend.core.instance import Instance
from fleetmend.core.lazy import Lazy, lazy_module_name, loaded
from fleetmend.core.problem import Method, Problem
from fleetmend.core.registry import is_built_in, problem_of, register_method, register_problem
from fleetmend.harness.table import BenchRow

Outcome = dict[str, Any]
"""The columns of a row that its run fills in."""

_FORMULATION_STEPS = ("solve", "read", "load", "cut")
"""The functions of a `Formulation` besides ``build``, which its method holds as ``formulate``."""
_FORMULATION_SETTINGS = ("exact", "highs", "scip", "rounds")
_ADDRESS = " at 0x"
"""Marks the ``repr`` of an object that shows only its address, which differs from process to process."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. The user's code stays packed until the run's own process."""

    code: bytes
    """The problem if it is a user's, the method's starter if that is a user's, and the method."""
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
    inspects: bool = False
    """Whether to find the size and the relaxation of the method's model, in place of running the method."""

    def unpack(self) -> tuple[Instance, Method]:
        """The instance and the method, with what the user brought registered in this process."""
        problem, starter, method = pickle.loads(self.code)
        instance = pickle.loads(self.instance)
        if problem:
            register_problem(problem)
        elif not is_built_in(instance.problem, method.name):
            if starter:
                register_method(instance.problem, starter)
            register_method(instance.problem, method)
        return instance, method


class Packer:
    """Makes jobs, and packs each instance and each method only once."""

    def __init__(self, remote: bool) -> None:
        self._remote = remote
        """Whether the workers are on other computers, and so cannot import a user's files."""
        self._instances: dict[str, bytes] = {}
        self._code: dict[tuple[str, str], bytes] = {}

    def job(self, instance: Instance, method: Method, row: BenchRow, grace: float) -> Job:
        """The job whose outcome fills in ``row``."""
        problem = problem_of(instance)
        key = (problem.name, method.name)
        if key not in self._code:
            self._code[key] = self._pack_code(problem, method)
        if row.instance not in self._instances:
            self._instances[row.instance] = self._pack(instance, [type(instance)])
        needed = [problem.instance, problem.evaluate, method.solve, method.formulate]
        return Job(
            code=self._code[key],
            instance=self._instances[row.instance],
            modules=tuple(_module_name(part) for part in needed if part),
            seed=row.seed or 0,
            solver=row.solver,
            time_limit=row.time_limit,
            options=row.options,
            max_evaluations=row.max_evaluations,
            grace=grace,
        )

    def _pack_code(self, problem: Problem, method: Method) -> bytes:
        if is_built_in(problem.name):
            starter = _users_starter(problem, method)
            code: tuple[Problem | None, Method | None, Method] = (None, starter, method)
            methods = [starter, method] if starter else [method]
        else:
            code = (problem, None, method)
            methods = list(problem.methods)
        parts: list[object] = [problem.instance, problem.evaluate]
        for each in methods:
            parts += [each.unfit, *_functions_of(each)]
        return self._pack(code, parts)

    def _pack(self, value: object, parts: Iterable[object]) -> bytes:
        """Pickle a value, and with it the modules of ``parts`` that the other side cannot import.

        Code from a script or a notebook always goes along.
        """
        names = set(map(_module_name, parts)) - cloudpickle.list_registry_pickle_by_value()
        with ExitStack() as stack:
            for name in names:
                module = sys.modules.get(name)
                if module and not self._is_importable(module):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(value)

    def _is_importable(self, module: ModuleType) -> bool:
        """Whether a worker that imports the module by its name gets this very module."""
        package = module.__name__.split(".")[0]
        if package in ("fleetmend", "__main__", *sys.stdlib_module_names):
            return True
        file = getattr(module, "__file__", None)
        if not file:
            return False
        if {"site-packages", "dist-packages"} & set(Path(file).parts):
            return True
        if self._remote:
            return False
        spec = PathFinder.find_spec(package)
        package_file = getattr(sys.modules.get(package), "__file__", None)
        return bool(spec and spec.origin and spec.origin == package_file)


def _users_starter(problem: Problem, method: Method) -> Method | None:
    """The method that gives this one its start, unless it is built in. A starter runs without a start."""
    for other in problem.methods:
        if other.name == method.start and not is_built_in(problem.name, other.name):
            return replace(other, start=None)
    return None


def _functions_of(method: Method) -> list[Callable[..., Any]]:
    """The functions that make a method's answer. Those of a lazy formulation stay lazy."""
    steps = [getattr(method.formulation, step, None) for step in _FORMULATION_STEPS]
    return [function for function in (method.solve, method.formulate, *steps) if function]


def _module_name(part: object) -> str:
    """The module in which a function or a class is defined, or "" if that is unknown."""
    if isinstance(part, Lazy):
        return lazy_module_name(part)
    if isinstance(part, partial):
        part = part.func
    return getattr(part, "__module__", None) or ""


# The source of a method


def source_of(problem: Problem, method: Method) -> Iterator[bytes]:
    """The text of a user's method, with its formulation and the method that it starts from."""
    functions = map(loaded, _functions_of(method))
    for function in filter(None, functions):  # A step of a lazy formulation may turn out to be None.
        yield from _function_source(function)
    if method.formulation:
        formulation = loaded(method.formulation)
        yield _stable_repr(getattr(formulation, name, None) for name in _FORMULATION_SETTINGS)
    if method.start:
        yield method.start.encode()
    if starter := _users_starter(problem, method):
        yield from source_of(problem, starter)


def _function_source(function: Callable[..., Any]) -> Iterator[bytes]:
    """The text of a function or of a callable object's class, with the settings that are bound to it."""
    if isinstance(function, partial):
        yield _stable_repr([*function.args, *function.keywords.items()])
        function = function.func
    algorithm = getattr(function, "algorithm", None)  # From `pymoo_method`.
    if hasattr(algorithm, "__dict__"):
        settings = {name: value for name, value in vars(algorithm).items() if _is_plain(value)}
        yield repr((type(algorithm).__name__, settings)).encode()
    try:
        yield inspect.getsource(function if inspect.isroutine(function) else type(function)).encode()
    except (OSError, TypeError, ImportError, AttributeError):  # Typed at a prompt, or compiled.
        if code := getattr(function, "__code__", None):
            constants = [value for value in code.co_consts if _is_plain(value)]
            yield code.co_code + repr((constants, code.co_names)).encode()


def _stable_repr(values: Iterable[object]) -> bytes:
    """The values as text, without those whose text would differ in the next process."""
    return repr([text for text in map(repr, values) if _ADDRESS not in text]).encode()


def _is_plain(value: object) -> bool:
    return isinstance(value, int | float | str)
