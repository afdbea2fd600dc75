"""Which runs a benchmark asks for, and which of them a saved table already holds."""

import math
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral, Real
from typing import Any

from fleetmend.core.changes import read_assignments, read_value, split_list
from fleetmend.core.options import MAX_EVALUATIONS, settle, with_plain
from fleetmend.core.problem import Method
from fleetmend.core.registry import choose_method, get_problem, is_built_in, problem_of
from fleetmend.core.result import plain
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.harness.cases import Case, digest, generated_size
from fleetmend.harness.jobs import source_of
from fleetmend.harness.table import BenchRow

# JOINED: The methods that a benchmark names, each with its options: ``exact,ga[plain=true,population=200]``.


Methods = str | Sequence[str | tuple[str, Mapping[str, Any]]]


@dataclass(frozen=True)
class Entrant:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


def read_entrants(given: Any, known: Container[str]) -> list[Entrant]:
    """Empty for every method. A ``known`` name is taken whole, whatever brackets it holds."""
    if given is None:
        return []
    parts = split_list(given) if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | set):
        raise _malformed(given)
    if not (
        entrants := [_entrant(part, known) for part in parts if not isinstance(part, str) or part.strip()]
    ):
        raise InputError("methods: should name at least one")
    return entrants


def _entrant(part: Any, known: Container[str]) -> Entrant:
    match part:
        case str() if part.strip() in known or not re.search(r"[\[\]]", part):
            return Entrant(part.strip())
        case str():
            if not (match := re.fullmatch(r"([^\[\]]+)\[(.*)\]", part.strip())):
                raise InputError(f"methods: options go in brackets, as in ga[plain=true], not {part!r}")
            texts = read_assignments(filter(None, split_list(match[2])), f"methods: {part}")
            return Entrant(match[1].strip(), {key: read_value(text) for key, text in texts.items()})
        case (str(name), Mapping() as options):
            return Entrant(name, options)
    raise _malformed(part)


def _malformed(given: Any) -> InputError:
    return InputError(f"methods: should be names, in a list or with commas between them, not {given!r}")


MOST_SEEDS = 10_000


@dataclass(frozen=True)
class Settings:
    methods: Methods | None
    solvers: tuple[str, ...]
    seeds: int
    time_limit: float | None
    max_evaluations: int | None

    @classmethod
    def checked(cls, methods: Any, solvers: Any, seeds: Any, time_limit: Any, budget: Any) -> "Settings":
        if not (isinstance(seeds, Integral) and 1 <= int(seeds) <= MOST_SEEDS):
            raise InputError(f"seeds: should be a count from 1 to {MOST_SEEDS:,}, not {seeds!r}")
        if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
            raise InputError(f"time limit: should be a positive number of seconds, not {time_limit!r}")
        limit = None if time_limit in (None, math.inf) else float(time_limit)
        settings = cls(methods, _names(solvers, "solver"), int(seeds), limit, MAX_EVALUATIONS.read(budget))
        for solver in settings.solvers:
            from fleetmend.solvers.mathprog.optimize import require_solver

            require_solver(solver)
        return settings


def _names(given: Any, what: str) -> tuple[str, ...]:
    if given is None:
        return ()
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | set) or not all(isinstance(part, str) for part in parts):
        raise InputError(f"{what}: should be names, in a list or with commas between them, not {given!r}")
    if not (names := tuple(dict.fromkeys(filter(None, map(str.strip, parts))))):
        raise InputError(f"{what}: should name at least one")
    return names


@dataclass(frozen=True)
class Task:
    """A run that the benchmark asks for."""

    case: Case
    method: Method
    row: BenchRow
    """What is known before the run."""

    def done_by(self, saved: BenchRow | None) -> bool:
        """Whether a saved row is still this run's result."""
        terms = ("fingerprint", "method_fingerprint", "time_limit", "max_evaluations")
        return saved is not None and all(getattr(saved, term) == getattr(self.row, term) for term in terms)


def plan(cases: Sequence[Case], settings: Settings) -> tuple[list[Task], list[str]]:
    """The runs, instance by instance, and warnings about what was asked for and cannot run."""
    problems = [get_problem(name) for name in dict.fromkeys(case.instance.problem for case in cases)]
    known = dict.fromkeys(["auto", *(method.name for problem in problems for method in problem.methods)])
    entrants = read_entrants(settings.methods, known)
    names = list(dict.fromkeys(entrant.name for entrant in entrants))
    for name in names:
        if name not in known:
            raise InputError(unknown("method", name, known))

    @cache
    def mark(problem: str, name: str) -> str | None:
        method = next(method for method in get_problem(problem).methods if method.name == name)
        return None if is_built_in(problem, name) else digest(source_of(method))

    tasks: list[Task] = []
    idle: list[str] = []
    reasons: dict[str, str] = {}
    for case in cases:
        methods, unfit = _choose(case, entrants)
        reasons |= {name: f"{case.name}: {reason}" for name, reason in unfit.items()}
        idle += [] if methods else [case.name]
        for method, options in methods:
            tasks += _tasks(case, method, options, mark(case.instance.problem, method.name), settings)
    tasks = list({task.row.key: task for task in tasks}.values())
    used = {task.method.name for task in tasks}
    unused = [name for name in names or ([] if tasks else known) if name in reasons.keys() - used]
    warnings = [f"method {name!r} fits no instance ({reasons[name]})" for name in unused]
    if settings.solvers and tasks and not any(task.row.solver for task in tasks):
        warnings.append(f"no chosen method has a Pyomo model, so none ran on {format_list(settings.solvers)}")
    if not tasks:
        raise InputError("\n".join(["there is nothing to run", *warnings]))
    return tasks, warnings + ([f"no chosen method fits {format_list(idle)}"] if idle else [])


def _choose(
    case: Case, entrants: Sequence[Entrant]
) -> tuple[list[tuple[Method, Mapping[str, Any]]], dict[str, str]]:
    """The named methods that fit, each with its options, and why each of the others does not."""
    auto = None
    if any(entrant.name == "auto" for entrant in entrants):
        with suppress(InputError):
            auto = choose_method(case.instance, "auto").name
    chosen, unfit = [], {}
    for method in problem_of(case.instance).methods:
        asked = [
            each.options for each in entrants if method.name == (auto if each.name == "auto" else each.name)
        ]
        if entrants and not asked:
            continue
        try:
            reason = method.why_not(case.instance)
        except Exception:  # The run meets the same fault, and makes a row of it.
            reason = None
        if reason:
            unfit[method.name] = reason
        else:
            chosen += [(method, options) for options in asked or [{}]]
    return chosen, unfit


def _tasks(
    case: Case, method: Method, given: Mapping[str, Any], mark: str | None, settings: Settings
) -> Iterator[Task]:
    instance = case.instance
    try:
        values = plain(settle(method.name, with_plain(method.options, given), given))
    except (InputError, TypeError) as error:
        raise InputError(f"methods: {method.name} of {instance.problem}: {error}") from None
    budgeted = (MAX_EVALUATIONS in method.options or not method.exact) and not given.get(MAX_EVALUATIONS.name)
    solvers: Sequence[str | None] = settings.solvers if method.formulate and settings.solvers else [None]
    for solver in solvers:
        for seed in range(settings.seeds) if method.seeded else [None]:
            row = BenchRow(
                instance=case.name,
                problem=instance.problem,
                method=method.name,
                seed=seed,
                status="no-solution",
                reference=instance.reference.objective if instance.reference else None,
                time_limit=settings.time_limit,
                solver=solver,
                file=case.file,
                size=generated_size(instance),
                fingerprint=case.fingerprint,
                method_fingerprint=mark,
                options={key: values[key] for key in given},
                defaults={
                    key: value for key, value in values.items() if key not in given and value is not None
                },
                max_evaluations=settings.max_evaluations if budgeted else None,
            )
            yield Task(case, method, row)
