"""Which runs a benchmark asks for: each instance with each method, set of options, solver and seed."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Self

from fleetmend.core.changes import read_assignments, read_value, split_list
from fleetmend.core.options import MAX_EVALUATIONS, settle, with_plain
from fleetmend.core.problem import Method, Problem
from fleetmend.core.registry import get_problem, is_built_in, problem_of
from fleetmend.core.result import plain
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.harness.cases import Case, digest, generated_size
from fleetmend.harness.jobs import source_of
from fleetmend.harness.table import BenchRow, Key
from fleetmend.verbs.methods import new_run
from fleetmend.verbs.models import method_for

AUTO = "auto"
MOST_SEEDED_RUNS = 10_000
"""The most seeds for one method on one instance. A larger count is surely a slip."""

Methods = str | Sequence[str | tuple[str, Mapping[str, Any]]]
"""The methods as a user names them: ``"exact,ga[plain=true]"``, or ``["exact", ("ga", {"plain": True})]``."""


@dataclass(frozen=True)
class Settings:
    """What the user asks of every instance."""

    methods: Methods | None
    solvers: tuple[str, ...]
    seeds: int
    time_limit: float | None
    max_evaluations: int | None

    @classmethod
    def checked(
        cls, methods: Methods | None, solvers: object, seeds: object, time_limit: object, budget: object
    ) -> Self:
        """Settings from a user's arguments. The methods are checked later, once the problems are known."""
        if not (isinstance(seeds, Integral) and 1 <= int(seeds) <= MOST_SEEDED_RUNS):
            raise InputError(f"seeds: should be a count from 1 to {MOST_SEEDED_RUNS:,}, not {seeds!r}")
        limit = new_run(time_limit, seed=None).time_limit
        settings = cls(methods, _read_solvers(solvers), int(seeds), limit, MAX_EVALUATIONS.read(budget))
        if settings.solvers:
            from fleetmend.solvers.mathprog.optimize import require_solver

            for solver in settings.solvers:
                require_solver(solver)
        return settings


@dataclass(frozen=True)
class Entrant:
    """A method as the user named it, which may be ``auto``."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """A run that the benchmark asks for."""

    case: Case
    method: Method
    row: BenchRow
    """What is known before the run."""

    def is_done_by(self, saved: BenchRow | None) -> bool:
        """Whether a saved row is still this run's result."""
        terms = ("fingerprint", "method_fingerprint", "time_limit", "max_evaluations")
        return saved is not None and all(getattr(saved, term) == getattr(self.row, term) for term in terms)


def plan(cases: Sequence[Case], settings: Settings) -> tuple[list[Task], list[str]]:
    """The runs, instance by instance, and warnings about what was asked for and cannot run."""
    planner = _Planner(cases, settings)
    idle = []
    tasks: dict[Key, Task] = {}  # By key, since ``auto`` may ask for a run that a name asks for too.
    for case in cases:
        own = list(planner.tasks_on(case))
        tasks |= {task.row.key: task for task in own}
        if not own:
            idle.append(case.name)

    warnings = planner.about_unfit_methods()
    if not tasks:
        raise InputError("\n".join(["there is nothing to run", *warnings]))
    if settings.solvers and not any(task.row.solver for task in tasks.values()):
        warnings.append(f"no chosen method has a Pyomo model, so none ran on {format_list(settings.solvers)}")
    if idle:
        warnings.append(f"no chosen method fits {format_list(idle)}")
    return list(tasks.values()), warnings


class _Planner:
    """Lists the tasks of each instance, and remembers which methods did not fit."""

    def __init__(self, cases: Sequence[Case], settings: Settings) -> None:
        self._settings = settings
        problems = [get_problem(name) for name in dict.fromkeys(case.instance.problem for case in cases)]
        names = [method.name for problem in problems for method in problem.methods]
        self._known = dict.fromkeys([AUTO, *names])
        self._entrants = _read_entrants(settings.methods, self._known)
        """Empty if every method is to run."""
        for entrant in self._entrants:
            if entrant.name not in self._known:
                raise InputError(unknown("method", entrant.name, self._known))
        self._used: set[str] = set()
        self._reasons: dict[str, str] = {}
        """For each method, the last instance that it did not fit, and why."""
        self._fingerprints: dict[tuple[str, str], str] = {}

    def tasks_on(self, case: Case) -> Iterator[Task]:
        """The tasks of one instance, in the order of its problem's methods."""
        automatic = self._automatic_choices(case)
        for method in problem_of(case.instance).methods:
            requests = list(self._requests_for(method, automatic))
            if requests and self._fits(method, case):
                self._used.add(method.name)
                for options, solvers in requests:
                    yield from self._tasks(case, method, options, solvers)

    def about_unfit_methods(self) -> list[str]:
        """A warning for each method that was named and never fitted. If nothing ran, all count as named."""
        names = dict.fromkeys(entrant.name for entrant in self._entrants)
        if not names and not self._used:
            names = self._known
        unfit = [name for name in names if name in self._reasons and name not in self._used]
        return [f"method {name!r} fits no instance ({self._reasons[name]})" for name in unfit]

    def _automatic_choices(self, case: Case) -> dict[str | None, str]:
        """The method that `solve` would choose for each named solver, or for None if there is none."""
        choices: dict[str | None, str] = {}
        if not any(entrant.name == AUTO for entrant in self._entrants):
            return choices
        for solver in self._settings.solvers or [None]:
            try:
                choices[solver] = method_for(case.instance, AUTO, None, solver).name
            except InputError as error:
                if solver:  # Other methods may well fit, so the user needs to hear why none was taken.
                    self._reasons[AUTO] = f"{case.name}: {error}"
            else:
                self._used.add(AUTO)
        return choices

    def _requests_for(
        self, method: Method, automatic: Mapping[str | None, str]
    ) -> Iterator[tuple[Mapping[str, Any], Sequence[str | None]]]:
        """Each set of options with which the method is asked for, and the solvers to run it on."""
        solvers: Sequence[str | None] = [None]
        if method.formulate and self._settings.solvers:
            solvers = self._settings.solvers
        chosen_for = [solver for solver, name in automatic.items() if name == method.name]
        for entrant in self._entrants or [Entrant(method.name)]:
            if entrant.name == method.name:
                yield entrant.options, solvers
            elif entrant.name == AUTO and chosen_for:
                yield entrant.options, chosen_for

    def _fits(self, method: Method, case: Case) -> bool:
        try:
            reason = method.why_not(case.instance)
        except Exception:  # The run meets the same fault, and makes a row of it.
            return True
        if reason:
            self._reasons[method.name] = f"{case.name}: {reason}"
        return not reason

    def _tasks(
        self, case: Case, method: Method, given: Mapping[str, Any], solvers: Sequence[str | None]
    ) -> Iterator[Task]:
        """A task for each solver and seed, with the options ``given``."""
        instance = case.instance
        settings = self._settings
        fingerprint = self._fingerprint(problem_of(instance), method)
        try:
            values = plain(settle(method.name, with_plain(method.options, given), given))
        except (InputError, TypeError) as error:
            raise InputError(f"methods: {method.name} of {instance.problem}: {error}") from None
        defaults = {key: value for key, value in values.items() if key not in given and value is not None}
        counts_evaluations = MAX_EVALUATIONS in method.options or not method.exact
        takes_budget = counts_evaluations and not given.get(MAX_EVALUATIONS.name)
        # A solver's time varies with its seed, though its answer does not.
        takes_seeds = method.seeded or (method.formulate and settings.seeds > 1)
        seeds = range(settings.seeds) if takes_seeds else [None]
        for solver in solvers:
            for seed in seeds:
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
                    method_fingerprint=fingerprint,
                    options={key: values[key] for key in given},
                    defaults=defaults,
                    max_evaluations=settings.max_evaluations if takes_budget else None,
                )
                yield Task(case, method, row)

    def _fingerprint(self, problem: Problem, method: Method) -> str | None:
        """A hash that changes when a user's method is edited. A built-in method has none."""
        if is_built_in(problem.name, method.name):
            return None
        key = (problem.name, method.name)
        if key not in self._fingerprints:
            self._fingerprints[key] = digest(source_of(problem, method))
        return self._fingerprints[key]


# Reading the names that a user gives


def _read_solvers(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | set) or not all(isinstance(part, str) for part in parts):
        raise _not_names("solver", given)
    names = tuple(dict.fromkeys(part.strip() for part in parts if part.strip()))
    if not names:
        raise InputError("solver: should name at least one")
    return names


def _read_entrants(given: object, known: Collection[str]) -> list[Entrant]:
    if given is None:
        return []
    parts = split_list(given) if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | set):
        raise _not_names("methods", given)
    entrants = [_read_entrant(part, known) for part in parts if not isinstance(part, str) or part.strip()]
    if not entrants:
        raise InputError("methods: should name at least one")
    return entrants


def _read_entrant(part: object, known: Collection[str]) -> Entrant:
    """One method with its options. A ``known`` name is taken whole, whatever brackets it holds."""
    match part:
        case str() if part.strip() in known or not re.search(r"[\[\]]", part):
            return Entrant(part.strip())
        case str():
            written = re.fullmatch(r"(?P<name>[^\[\]]+)\[(?P<options>.*)\]", part.strip())
            if not written:
                raise InputError(f"methods: options go in brackets, as in ga[plain=true], not {part!r}")
            texts = read_assignments(filter(None, split_list(written["options"])), f"methods: {part}")
            return Entrant(written["name"].strip(), {key: read_value(text) for key, text in texts.items()})
        case (str(name), Mapping() as options):
            return Entrant(name, options)
    raise _not_names("methods", part)


def _not_names(argument: str, given: object) -> InputError:
    return InputError(f"{argument}: should be names, in a list or with commas between them, not {given!r}")
