"""The one list of problems and methods: built in, registered by a call, or found as entry points."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

from fleetmend.core.instance import Instance, prefix
from fleetmend.core.problem import Method, Problem
from fleetmend.core.run import GRACE, Expired, Run, checkpoints
from fleetmend.errors import Advice, InputError, format_list, unknown

ENTRY_POINTS = "fleetmend.plugins"

_BUILT_IN = {
    "repair-rate": "fleetmend.repair_rate.problem",
    "repair-plan": "fleetmend.repair_plan.problem",
    "overhaul": "fleetmend.overhaul.problem",
    "spares": "fleetmend.spares.problem",
    "contract": "fleetmend.contract.problem",
    "fleet-plan": "fleetmend.fleet_plan.problem",
    "depot-spares": "fleetmend.depot_spares.problem",
    "on-condition": "fleetmend.on_condition.problem",
    "schedule": "fleetmend.schedule.problem",
}
_problems: dict[str, Problem] = {}
_discovered = False


def register_problem(problem: Problem) -> None:
    """Add a problem, which then loads, solves and benchmarks like the others.

    Registering a name again replaces the earlier one, as when a notebook cell is run twice.

    Args:
        problem: The problem. Its name may not be that of a built-in one.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")
    if is_built_in(problem.name):
        raise InputError(f"problem {problem.name!r} is built in; choose another name")
    kind = problem.instance
    if not (isinstance(kind, type) and issubclass(kind, Instance)):
        raise InputError(f"problem {problem.name!r}: instance should be a subclass of Instance, not {kind!r}")
    if kind.model_fields["problem"].default != problem.name:
        raise InputError(
            f"problem {problem.name!r}: give {kind.__name__} the field problem = {problem.name!r}"
        )
    if not (callable(problem.sense) or problem.sense in ("min", "max")):
        raise InputError(f"problem {problem.name!r}: sense should be 'min' or 'max', not {problem.sense!r}")
    names = [_checked(method).name for method in problem.methods]
    if len(set(names)) < len(names):
        raise InputError(f"problem {problem.name!r}: two methods have the same name")
    for method in problem.methods:
        _check_start(method, names)
    _discover()  # First, so that a plug-in never replaces what the user registered.
    _problems[problem.name] = problem


def register_method(problem: str, method: Method) -> None:
    """Add a method to a problem, last in the order of preference.

    Args:
        problem: The problem's name.
        method: The method. It replaces an earlier one of the user's that has its name.
    """
    known = get_problem(problem)
    if is_built_in(problem, _checked(method).name):
        raise InputError(f"method {method.name!r} of {problem} is built in; choose another name")
    others = [other for other in known.methods if other.name != method.name]
    _check_start(method, [other.name for other in others])
    _problems[problem] = replace(known, methods=(*others, method))


def _checked(method: Method) -> Method:
    if not (isinstance(method, Method) and callable(method.solve)):
        raise InputError(f"expected Method(name, solve) with a function, or a formulation, not {method!r}")
    if method.name == "auto" or not re.fullmatch(r"[^,\s]([^,\r\n]*[^,\s])?", str(method.name)):
        raise InputError(
            f"method {method.name!r}: choose a name other than 'auto', on one line, with no comma"
        )
    return method


def _check_start(method: Method, names: Sequence[str]) -> None:
    others = [name for name in names if name != method.name]
    if method.start is not None and method.start not in others:
        raise InputError(f"method {method.name!r}: start: {unknown('method', method.start, others)}")


def is_built_in(problem: str, method: str | None = None) -> bool:
    """Whether fleetmend itself brings this problem, or this method of it."""
    if problem not in _BUILT_IN or method is None:
        return problem in _BUILT_IN
    return any(own.name == method for own in import_module(_BUILT_IN[problem]).PROBLEM.methods)


def problem_names() -> list[str]:
    _discover()
    return list(_BUILT_IN | _problems)


def get_problem(name: str) -> Problem:
    if name not in problem_names():
        raise InputError(unknown("problem", name, problem_names()))
    if name not in _problems:
        _problems[name] = import_module(_BUILT_IN[name]).PROBLEM
    return _problems[name]


def problem_of(instance: Instance) -> Problem:
    if not isinstance(instance, Instance):
        raise InputError(f"expected an instance, not {type(instance).__name__}; read a file with load(path)")
    return get_problem(instance.problem)


def unless_encoded(instance: Instance) -> str | None:
    """The ``unfit`` of a method that needs nothing but the problem's encoding."""
    return None if problem_of(instance).encode else f"{instance.problem} has no encoding"


def choose_method(
    instance: Instance, name: str | None, *, with_model: bool = False, linear_first: bool = False
) -> Method:
    """The named method if it fits the instance, or for ``auto`` the first that does."""
    problem = problem_of(instance)
    methods = [method for method in problem.methods if method.formulate or not with_model]
    if not methods:
        raise InputError(f"{problem.name} has no Pyomo model")
    if linear_first:
        methods.sort(key=lambda method: method.nonlinear)
    if name in (None, "auto"):
        return _first_that_fits(instance, methods, with_model)
    named = {method.name: method for method in methods}
    if name not in named:
        if any(method.name == name for method in problem.methods):
            raise InputError(f"method {name!r} has no Pyomo model; choose from {format_list(named)}")
        raise InputError(unknown(f"{problem.name} method", name, named))
    if reason := named[name].why_not(instance):
        others = [method for method in methods if method.name != name]
        other = None if isinstance(reason, Advice) else _quick_alternative(instance, others)
        hint = f". Method {other!r} does" if other else ""
        raise InputError(f"{prefix(instance)}method {name!r} does not fit this instance: {reason}{hint}")
    return named[name]


def _first_that_fits(instance: Instance, methods: list[Method], with_model: bool) -> Method:
    unfit: dict[str, list[str]] = {}
    for method in methods:
        reason = method.why_not(instance)
        if not reason and not with_model and method.slow and (slow := method.slow(instance)):
            reason = slow if isinstance(slow, str) else "it would take long; name it to run it all the same"
        if not reason:
            return method
        unfit.setdefault(reason, []).append(method.name)
    reasons = [f"{', '.join(names)}: {reason}" for reason, names in unfit.items()]
    kind = "Pyomo model" if with_model else "method"
    raise InputError("\n".join([f"{prefix(instance)}no {kind} fits this instance", *reasons]))


def _quick_alternative(instance: Instance, methods: list[Method]) -> str | None:
    """The first method that fits, unless finding it would hold up the refusal."""
    with suppress(Expired, InputError), checkpoints(Run(GRACE)):
        return next((method.name for method in methods if not method.why_not(instance)), None)
    return None


def _discover() -> None:
    """Load each installed plug-in once: a problem, or a function or module that registers what it brings."""
    global _discovered
    if _discovered:
        return
    _discovered = True
    from importlib.metadata import entry_points
    from warnings import warn

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            plugin = entry.load()
            if isinstance(plugin, Problem):
                register_problem(plugin)
            elif callable(plugin):
                plugin()
        except Exception as error:  # One broken plug-in must not take the other problems with it.
            warn(f"plug-in {entry.name!r} ({entry.value}) failed to load: {error}", stacklevel=2)
