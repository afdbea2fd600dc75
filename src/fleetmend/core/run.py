"""The settings and the clock of one solve."""

import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

from fleetmend.core.edits import Edits
from fleetmend.core.options import GAP, SOLVER_PREFIX, Option

MOST_SEED = 2**31 - 1
GRACE = 0.3
"""Seconds that each of the last steps may take once a run has expired: a fallback, and optional measures."""


class Progress(NamedTuple):
    """The best objective and bound known after some seconds."""

    seconds: float
    objective: float | None
    bound: float | None


class Size(NamedTuple):
    """What a solver is given."""

    variables: int
    constraints: int
    nonzeros: int
    """The linear coefficients of the constraints."""


@dataclass
class Effort:
    """The models that a run has built and solved, from which its result gets its ``statistics``."""

    build_seconds: float | None = None
    size: Size | None = None
    """Of the method's own model, before any cut."""
    largest: Size | None = None
    """Of any model that was solved."""
    relaxation: float | None = None
    """The optimum of the method's own model, if that is a linear program."""
    solvers: list[str] = field(default_factory=list)
    """The name and version of each solver that was called."""
    nodes: int | None = None
    traces: list[list[Progress]] = field(default_factory=list)
    """For each solve of the method's own model, what the solver claimed on its way, and at its end."""


@dataclass
class Run:
    """What a method receives beside the instance. A long loop stops when `expired` says so."""

    time_limit: float | None = None
    """Seconds, or None for no limit."""
    seed: int = 0
    """The seed of any random numbers."""
    solver: str | None = None
    """The Pyomo solver that the user named in place of HiGHS or SCIP."""
    model: Any = None
    """The Pyomo model to solve, for a method that has a formulation. The user may have edited it."""
    edits: Edits = Edits()
    """What the user changed in that model."""
    on_progress: Callable[[Progress], None] | None = None
    """Receives what the method passes to `report`."""
    interrupted: bool = field(default=False, init=False)
    history: list[Progress] = field(default_factory=list, init=False)
    reserved: float = field(default=0.0, init=False)
    """Seconds of the time limit that are kept back: see `reserve`."""
    _start: float = field(default_factory=perf_counter, init=False, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict)
    """The value of each option that the method declares, and of each ``solver.KEY`` that the user gave."""
    verbose: bool = False
    """Whether to write a log to standard error."""
    max_evaluations: int | None = None
    """The most decisions that a heuristic may evaluate."""
    evaluations: int = field(default=0, init=False)
    best: tuple[float, Any, Any] | None = field(default=None, init=False, repr=False)
    """The best feasible vector that an `Encoding` has evaluated: its loss, the encoding and the vector."""

    within_gap: bool = field(default=False, init=False)
    """Whether the objective and bound last reported are as close as the option ``gap`` asks."""

    start: Mapping[str, Any] | None = None
    """A feasible decision to start from, for a method that names a ``start``."""
    _whole: "Run | None" = field(default=None, init=False, repr=False)
    """The run that this one is a part of."""
    _effort: Effort = field(default_factory=Effort, init=False, repr=False)

    def option(self, option: Option) -> Any:
        """The option's value, or its default in a run that was given none.

        Args:
            option: One of the method's options.
        """
        return self.options.get(option.name, option.default)

    def solver_options(self) -> dict[str, Any]:
        """The user's ``solver.KEY`` options, by KEY."""
        given = self.options.items()
        return {
            key.removeprefix(SOLVER_PREFIX): value for key, value in given if key.startswith(SOLVER_PREFIX)
        }

    def allowed(self, evaluations: int) -> int:
        """How many further evaluations the budget allows.

        Args:
            evaluations: How many are wanted.
        """
        if self.max_evaluations is None:
            return evaluations
        return max(0, min(evaluations, self.max_evaluations - self.evaluations))

    def spend(self, evaluations: int = 1) -> int:
        """Count evaluations that are about to be made, and return how many of them the budget allows.

        Args:
            evaluations: How many are wanted.
        """
        evaluations = self.allowed(evaluations)
        self.evaluations += evaluations
        return evaluations

    def exhausted(self) -> bool:
        """Whether ``max_evaluations`` have been made."""
        return self.max_evaluations is not None and self.evaluations >= self.max_evaluations

    def elapsed(self) -> float:
        """Seconds since the run began, without those in `untimed`."""
        return perf_counter() - self._start

    def remaining(self) -> float:
        """Seconds left: infinite without a limit, and 0 after Ctrl-C."""
        if self.interrupted or (self._whole and not self._whole.remaining()):
            return 0.0
        if self.time_limit is None:
            return math.inf
        return max(0.0, self.time_limit - self.reserved - self.elapsed())

    def reserve(self, seconds: float) -> None:
        """Expire early, by at most half the limit, to leave time for pricing the answer.

        Args:
            seconds: About how long that will take.
        """
        if self.time_limit is not None:
            self.reserved = max(self.reserved, min(seconds - 2 * GRACE, self.time_limit / 2))

    def expired(self) -> bool:
        """Whether to return the best so far: for time, Ctrl-C, ``max_evaluations`` or ``gap``."""
        return self.remaining() == 0 or self.exhausted() or self.within_gap

    def report(self, objective: float | None = None, bound: float | None = None) -> None:
        """Note the progress so far.

        Args:
            objective: The best objective of a feasible decision.
            bound: The best bound.
        """
        progress = Progress(self.elapsed(), finite(objective), finite(bound))
        if not self.history or self.history[-1][1:] != progress[1:]:
            self.history.append(progress)
            if self.verbose:
                self._log(progress)
        if (gap := self.option(GAP)) and progress.objective is not None and progress.bound is not None:
            # A gap that has closed altogether is left to become a proof.
            apart = abs(progress.objective - progress.bound)
            size = max(abs(progress.objective), abs(progress.bound))
            self.within_gap = 0 < apart <= gap * size
        if self.on_progress:
            self.on_progress(progress)

    def _log(self, progress: Progress) -> None:
        figures = {
            "evaluations": self.evaluations or None,
            "best": progress.objective,
            "bound": progress.bound,
        }
        known = ", ".join(f"{name} {value:.10g}" for name, value in figures.items() if value is not None)
        print(f"{progress.seconds:9.3f} s  {known or 'nothing feasible yet'}", file=sys.stderr)

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """Stop the clock while a library is imported or compiled code is loaded."""
        before = self.elapsed()
        try:
            with self._whole.untimed() if self._whole else nullcontext():
                yield
        finally:
            self._start = perf_counter() - before

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Make a first Ctrl-C expire the run. A second one stops the program as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def part_of(run: Run, seconds: float, options: Mapping[str, Any] | None = None) -> Run:
    """A run for a solve within another, with the same seed and its own options. It ends no later."""
    part = Run(finite(seconds), run.seed, options=options or {}, verbose=run.verbose)
    part._whole = run
    return part


class Expired(BaseException):
    """Raised by `checkpoint`. Like KeyboardInterrupt it is no Exception, so no handler of errors takes it."""


_current: ContextVar[Run | None] = ContextVar("run", default=None)
_timed: ContextVar[Run | None] = ContextVar("timed", default=None)
_finishing: ContextVar[tuple[Run, Run] | None] = ContextVar("finishing", default=None)


def current_run() -> Run | None:
    """The run of the method that is at work in this thread."""
    return _current.get()


def checkpoint() -> None:
    """Raise `Expired` if the current run is out of time. Outside a run, do nothing.

    This is for long work that has no answer to return yet. `solve` and `frontier` then answer
    ``no-solution``, unless a caller with an answer in hand catches it first. Whatever outlives the run,
    such as a cache on the instance, must be stored only once it is whole.
    """
    run = _current.get()
    if run is not None and run.expired() and (not run.remaining() or not (run.exhausted() or run.within_gap)):
        raise Expired


@contextmanager
def checkpoints(run: Run | None) -> Iterator[None]:
    """Make `checkpoint` watch this run, in this thread. With None, the work inside always finishes."""
    watched = _current.set(run)
    timed = _timed.set(run or _timed.get())
    try:
        yield
    finally:
        _current.reset(watched)
        _timed.reset(timed)


@contextmanager
def at_most(seconds: float, run: Run) -> Iterator[None]:
    """Give a step of the work a time limit of its own. A checkpoint in it ends only that step.

    Args:
        seconds: The step's limit.
        run: The run that the step is part of.
    """
    limit = run.time_limit
    if seconds < run.remaining():
        run.time_limit = run.elapsed() + run.reserved + seconds
    try:
        with suppress(Expired):
            yield
    finally:
        run.time_limit = limit


def untimed() -> AbstractContextManager[None]:
    """`Run.untimed` of the current run, if there is one."""
    run = _timed.get()
    return run.untimed() if run else nullcontext()


@contextmanager
def finishing(run: Run) -> Iterator[None]:
    """Evaluate a run's decision. No checkpoint stops that, but `overdue` tells when to leave extras out."""
    token = _finishing.set((run, Run(GRACE)))
    try:
        with checkpoints(None):
            yield
    finally:
        _finishing.reset(token)


def overdue() -> bool:
    """Whether an expired run's decision has been under evaluation for longer than `GRACE`."""
    clocks = _finishing.get()
    return clocks is not None and not any(clock.remaining() for clock in clocks)


def finite(value: float | None) -> float | None:
    """A plain float, or None in place of an infinity or a NaN."""
    return float(value) if value is not None and math.isfinite(value) else None
