"""What the sessions of Gurobi, CPLEX and Xpress share: options, the start, stopping and errors."""

import ctypes
import math
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

from fleetmend.core.formatting import counted
from fleetmend.core.run import Run, checkpoint
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.outcome import Reply, Request
from fleetmend.solvers.mathprog.program import Program
from fleetmend.solvers.mathprog.settings import options_for, refusal, time_limit_for
from fleetmend.solvers.mathprog.solver_table import Solver

INFINITY = 1e20
"""From here on, a solver's bound stands for none."""
# Python's C functions, since signal.signal works only in the main thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class _CtrlC:
    """Keeps the program's handler of Ctrl-C, which the libraries replace as they work.

    Each puts back the one that it found, which between threads may be another library's. So the program's is
    noted only while none is at work.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._at_work = 0
        self._handler: int | None = None

    @contextmanager
    def kept(self) -> Iterator[None]:
        with self._lock:
            if not self._at_work:
                self._handler = _get_handler(signal.SIGINT)
            self._at_work += 1
        try:
            yield
        finally:
            with self._lock:
                self.restore()
                self._at_work -= 1

    def restore(self) -> None:
        """Only within `kept`."""
        _set_handler(signal.SIGINT, self._handler)


CTRL_C = _CtrlC()


class LibrarySession(ABC):
    """A program in a solver's own Python library. A subclass knows only that library's calls."""

    title: ClassVar[str]
    solver: ClassVar[Solver]
    errors: ClassVar[tuple[type[Exception], ...]]

    def __init__(self, program: Program, request: Request, run: Run) -> None:
        self.latest = Reply()
        self._program = program
        self._run = run
        solver = self.solver
        if program.is_linear and not program.integer.any():  # Only branching suffers from fine tolerances.
            solver = replace(solver, defaults={**solver.defaults, **solver.strict})
        self._options = options_for(solver, request, run)
        self._closing = threading.Lock()
        self._closed = False
        with CTRL_C.kept(), self._explained():
            self._open()
            try:
                self._configure()
                self._load()
                if request.warm_start and (start := program.start()):
                    self._start_from(start)
            except BaseException:
                self._close()  # It holds a licence.
                raise

    def solve(self) -> Reply:
        with CTRL_C.kept():
            try:
                with self._explained():
                    if (seconds := time_limit_for(self.solver, self._options, self._run)) is not None:
                        self._set(str(self.solver.time_limit), seconds)
                    return replace(self._optimize(), nodes=self._nodes())
            finally:
                with self._closing:
                    self._closed = True
                    self._close()

    def stop(self) -> None:
        with self._closing:
            if not self._closed:
                self._interrupt()

    def _configure(self) -> None:
        refused: tuple[type[Exception], ...] = (
            *self.errors,
            AttributeError,
            OverflowError,
            TypeError,
            ValueError,
        )
        for name, value in self._options.items():
            try:
                self._set(name, value)
            except refused:
                raise refusal(self.title, name, value, self._option_names()) from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the library's errors into one line."""
        try:
            yield
        except self.errors as error:
            if self._is_size_limit(error):
                columns = counted(len(self._program.variables), "variable")
                rows = counted(len(self._program.constraints), "constraint")
                raise InputError(
                    f"a model of {columns} and {rows} is too large for this size-limited edition of "
                    f"{self.title}; use a full licence, or HiGHS or SCIP"
                ) from None
            raise InputError(f"{self.title} could not run: {' '.join(str(error).split())}") from None

    @abstractmethod
    def _open(self) -> None:
        """Take a licence and an empty model, with nothing written to standard output."""

    @abstractmethod
    def _set(self, name: str, value: Any) -> None: ...

    @abstractmethod
    def _option_names(self) -> list[str]: ...

    @abstractmethod
    def _load(self) -> None: ...

    @abstractmethod
    def _start_from(self, start: dict[int, float]) -> None: ...

    @abstractmethod
    def _optimize(self) -> Reply:
        """Solve, and keep ``latest`` up to date meanwhile."""

    @abstractmethod
    def _nodes(self) -> int:
        """How many nodes the solve took, which is 0 for a linear program."""

    @abstractmethod
    def _interrupt(self) -> None: ...

    @abstractmethod
    def _is_size_limit(self, error: Any) -> bool: ...

    @abstractmethod
    def _close(self) -> None: ...


def bound_of(value: float) -> float | None:
    return float(value) if abs(value) < INFINITY else None


def one_sided_rows(program: Program) -> Iterator[tuple[int, str, float]]:
    """Each row's number, its sense as E, G or L, and its side. A row with two sides comes twice."""
    sides = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    for row, (low, high) in enumerate(sides):
        checkpoint()
        senses = {"E": low} if low == high else {"G": low, "L": high}
        yield from ((row, sense, side) for sense, side in senses.items() if math.isfinite(side))
