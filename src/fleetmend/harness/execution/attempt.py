"""One run, inside the process that exists for it alone."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

from fleetmend.core.lazy import loaded
from fleetmend.core.registry import problem_of
from fleetmend.core.run import Progress, Run
from fleetmend.errors import InputError
from fleetmend.harness.execution.jobs import Job
from fleetmend.harness.execution.machine import peak_bytes, resident_bytes
from fleetmend.harness.table.rows import storable
from fleetmend.verbs.solving import run_method

Outcome = dict[str, Any]
"""The columns of a row that its run fills in."""

MOST_HISTORY = 40
HELP = {"started_by": "start", "improved_by": "improvement", "finished_by": "finish"}


@dataclass
class _WatchedRun(Run):
    """Tells the supervisor when the clock stops and starts, so that compiling is never an overrun."""

    supervisor: Connection = field(kw_only=True)
    _paused: bool = field(default=False, init=False)

    @contextmanager
    def untimed(self) -> Iterator[None]:
        if self._paused:
            yield
            return
        with super().untimed():
            self._paused = True
            self.supervisor.send(("pause", resident_bytes()))
            try:
                yield
            finally:
                self._paused = False
                self.supervisor.send(("resume", resident_bytes()))


def attempt(job: Job, supervisor: Connection) -> None:
    before = set(sys.modules)
    try:
        outcome = _solve(job, supervisor)
    except InputError as error:
        outcome = {"status": "refused", "message": str(error)}
    except BaseException as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"in {frame.name}, line {frame.lineno}"
        outcome = {"status": "crashed", "message": f"{type(error).__name__}: {error} ({where})"}
    sys.stdout.flush()
    supervisor.send(
        ("done", (outcome, peak_bytes(), [name for name in list(sys.modules) if name not in before]))
    )


def _solve(job: Job, supervisor: Connection) -> Outcome:
    instance, method = job.unpack()
    functions: list[Any] = [method.solve, method.formulate, problem_of(instance).evaluate]
    for function in functions:
        loaded(function)
    if reason := method.why_not(instance):
        raise InputError(reason)
    if "numpy.random" in sys.modules:  # Every fork would otherwise draw the same global numbers.
        sys.modules["numpy.random"].seed()
    supervisor.send(("resume", resident_bytes()))
    run = _WatchedRun(
        job.time_limit,
        job.seed,
        job.solver,
        options=job.options,
        max_evaluations=job.max_evaluations,
        supervisor=supervisor,
    )
    solution, result = run_method(instance, method, run)
    approximate = False
    if result.status == "feasible" and result.bound is None and result.decision is not None:
        with run.untimed():
            approximate = (
                not problem_of(instance).evaluation(instance, result.decision, solution.evaluator).exact
            )
    evaluations = result.measures.get("evaluations", run.evaluations or None)
    helpers = [f"{name} ({role})" for key, role in HELP.items() if (name := result.measures.get(key))]
    return {
        "status": result.status,
        "objective": result.objective,
        "bound": result.bound,
        "seconds": round(result.seconds, 6),
        "approximate": approximate,
        "message": "; ".join(result.warnings),
        "history": _improvements(result.history),
        "evaluations": evaluations if isinstance(evaluations, int) else None,
        "helped_by": storable(", ".join(helpers)) or None,
    }


def _improvements(history: Sequence[Progress]) -> tuple[tuple[float, float], ...]:
    """When each objective was first reported, thinned to fit in a cell."""
    points: list[tuple[float, float]] = []
    for seconds, objective, _ in history:
        if objective is not None and (not points or points[-1][1] != objective):
            points.append((round(seconds, 6), objective))
    if len(points) > MOST_HISTORY:
        points = [points[step * (len(points) - 1) // (MOST_HISTORY - 1)] for step in range(MOST_HISTORY)]
    return tuple(points)
