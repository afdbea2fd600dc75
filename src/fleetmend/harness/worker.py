"""The warm worker: takes jobs on standard input, and supervises each in a new process.

The worker never solves anything itself, so it holds no solver's threads or memory and is safe to fork. It is
started as a program of its own, so a user's script is not imported again and needs no ``__main__`` guard.

This file goes from the outside in: the worker's loop, the supervisor of one run, and the run's own process.
"""

import gc
import multiprocessing
import os
import pickle
import platform
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

import psutil

from fleetmend.core.instance import Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.problem import Method
from fleetmend.core.registry import problem_names, problem_of
from fleetmend.core.run import Expired, Run, checkpoints
from fleetmend.errors import InputError
from fleetmend.harness.jobs import Job, Outcome
from fleetmend.harness.table import format_helpers
from fleetmend.verbs.effort import figures_of
from fleetmend.verbs.methods import run_method
from fleetmend.verbs.models import build
from fleetmend.version import __version__

IDLE_SECONDS = 60
"""A worker that gets no job for this long ends, since a Dask worker outlives a benchmark that was killed."""
POLL_SECONDS = 0.2
"""How often the supervisor looks at a run's clock and memory."""
UNTIMED_SECONDS = 180.0
"""The most that one run may spend on starting, importing and compiling."""
MOST_HISTORY = 40
"""The most improvements that a row keeps, so that they fit in a cell."""
TIME_DECIMALS = 6
"""Times are saved to the microsecond."""
LIBRARIES = ("highspy", "PySCIPOpt", "Pyomo", "pymoo", "NumPy", "SciPy", "Numba")
"""Those whose versions each row records."""

_SAFE_TO_FORK = {"fleetmend", "highspy", "numba", "numpy", "pymoo", "pyomo", "pyscipopt", "scipy"}
"""The packages that the worker may import for its runs. A user's own may start threads."""


# The worker's loop


def serve(owner: psutil.Process, start_method: str) -> None:
    """Answer each pickled job on standard input with a pickled outcome, while ``owner`` lives."""
    jobs, outcomes = _take_standard_streams()
    forks = start_method == "fork"
    if forks:
        os.register_at_fork(after_in_child=outcomes.close)
        with suppress(Exception):
            problem_names()  # Loads the installed plug-ins once, for all runs.
    last_imported: list[str] = []
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            job = _next_job(jobs)
            if forks:
                _import_for_forks([*job.modules, *last_imported])
            supervisor = Supervisor(job, start_method)
            outcome = supervisor.outcome(is_wanted=lambda: _is_alive(owner))
            last_imported = supervisor.imported
            pickle.dump(outcome | {"versions": versions(), "cpu": cpu()}, outcomes)
            outcomes.flush()


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep the two pipes for the worker. A method then reads nothing, and prints to standard error."""
    jobs = os.fdopen(os.dup(0), "rb")
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return jobs, outcomes


def _next_job(jobs: BinaryIO) -> Job:
    """Wait for a job. Where the system has alarms, one ends this process after `IDLE_SECONDS`."""
    alarm = getattr(signal, "alarm", lambda seconds: 0)
    alarm(IDLE_SECONDS)
    job = pickle.load(jobs)
    alarm(0)
    return job


def _import_for_forks(modules: Iterable[str]) -> None:
    """Import once what every later fork would import again."""
    for name in modules:
        if name not in sys.modules and name.split(".")[0] in _SAFE_TO_FORK:
            with suppress(Exception):  # The run meets the same fault, and makes a row of it.
                import_module(name)
    gc.freeze()  # A collection in the fork would copy every page, on the method's clock.


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


# What a run tells its supervisor


@dataclass(frozen=True)
class _ClockSwitched:
    """The run's clock has started or stopped."""

    running: bool
    resident_bytes: int


@dataclass(frozen=True)
class _Finished:
    """The run has ended by itself."""

    outcome: Outcome
    peak_bytes: int
    imported: list[str]


# The supervisor, which watches a run's time, memory and end from outside its process


class Supervisor:
    """Starts one run in a process of its own, and leaves nothing of it behind."""

    def __init__(self, job: Job, start_method: str) -> None:
        context: Any = multiprocessing.get_context(start_method)
        receiver, sender = context.Pipe(duplex=False)
        self._messages: Connection = receiver
        self._process = context.Process(target=_perform, args=(job, sender))
        self._process.start()
        sender.close()
        self._job = job
        self._meter = _Meter()
        self._descendants: set[psutil.Process] = set()
        self.imported: list[str] = []
        """The modules that the run had to import for itself."""

    def outcome(self, is_wanted: Callable[[], bool]) -> Outcome:
        """Wait for the run's end, for as long as its outcome is wanted."""
        try:
            outcome = self._watch(is_wanted)
        finally:
            kill(self._descendants)
            self._process.kill()
            self._process.join()
            self._messages.close()
        return self._meter.columns() | outcome

    def _watch(self, is_wanted: Callable[[], bool]) -> Outcome:
        limit = self._job.time_limit
        grace = self._job.grace
        sampled = monotonic()
        while is_wanted():
            has_message = self._messages.poll(POLL_SECONDS)
            self._meter.tick()
            outcome = self._receive() if has_message else None
            if outcome:
                return outcome
            if not self._process.is_alive() and not self._messages.poll():
                return self._crash()
            if monotonic() - sampled >= POLL_SECONDS:
                self._sample()
                sampled = monotonic()
            if limit is not None and self._meter.timed > limit + grace:
                return self._overrun(f"stopped {grace:g} s after the time limit of {limit:g} s")
            if limit is not None and self._meter.untimed > UNTIMED_SECONDS:
                return self._overrun(f"stopped after {UNTIMED_SECONDS:g} s of importing and compiling")
        return self._overrun("the benchmark ended first")

    def _receive(self) -> Outcome | None:
        """Take one message, and return the outcome if the run has ended."""
        try:
            message: _ClockSwitched | _Finished = self._messages.recv()
        except (EOFError, OSError):
            return self._crash()
        if isinstance(message, _ClockSwitched):
            self._meter.switch(message.running, message.resident_bytes)
            return None
        self.imported = message.imported
        self._meter.note_memory(message.peak_bytes)
        return message.outcome

    def _sample(self) -> None:
        """Note the processes that the run has started, such as a solver, and the memory of them all."""
        with suppress(psutil.Error):
            process = psutil.Process(self._process.pid)
            children = process.children(recursive=True)
            self._descendants.update(children)
            self._meter.note_memory(sum(member.memory_info().rss for member in (process, *children)))

    def _overrun(self, message: str) -> Outcome:
        self._sample()
        return {"status": "overrun", "message": message}

    def _crash(self) -> Outcome:
        self._process.join(1)
        code = self._process.exitcode or 0
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"
        return {"status": "crashed", "message": f"the process ended with {cause}"}


@dataclass
class _Meter:
    """A run's time and memory, less what went on imports and compiled code."""

    running: bool = False
    timed: float = 0.0
    """The seconds while the run's clock ran."""
    untimed: float = 0.0
    """The seconds while it stood."""
    _peak_bytes: int = 0
    _untimed_bytes: int = 0
    """The memory that was taken while the clock stood."""
    _bytes_at_pause: int = 0
    _last_tick: float = field(default_factory=monotonic)

    def tick(self) -> None:
        now = monotonic()
        if self.running:
            self.timed += now - self._last_tick
        else:
            self.untimed += now - self._last_tick
        self._last_tick = now

    def switch(self, running: bool, resident_bytes: int) -> None:
        self.running = running
        if running:
            self._untimed_bytes += resident_bytes - self._bytes_at_pause
        else:
            self._bytes_at_pause = resident_bytes

    def note_memory(self, resident_bytes: int) -> None:
        self._peak_bytes = max(self._peak_bytes, resident_bytes)

    def columns(self) -> Outcome:
        if not self._untimed_bytes:  # The method never began.
            return {}
        megabytes = max(0, self._peak_bytes - self._untimed_bytes) / 1e6
        return {"seconds": round(self.timed, TIME_DECIMALS), "peak_memory_mb": round(megabytes, 1)}


def kill(processes: Iterable[psutil.Process]) -> None:
    """End the processes that are still there."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


# The run, inside the process that exists for it alone


def _perform(job: Job, supervisor: Connection) -> None:
    """Solve, and send the outcome whatever happens."""
    modules_before = set(sys.modules)
    run = None
    try:
        instance, method = _prepare(job)
        run = _start(job, supervisor)
        outcome = _inspect(instance, method, run) if job.inspects else _solve(instance, method, run)
    except InputError as error:
        outcome = {"status": "refused", "message": str(error)}
    except BaseException as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"in {frame.name}, line {frame.lineno}"
        outcome = {"status": "crashed", "message": f"{type(error).__name__}: {error} ({where})"}
    if run and not job.inspects:
        outcome |= figures_of(run._effort)
        if outcome["build_seconds"] is not None:
            outcome["build_seconds"] = round(outcome["build_seconds"], TIME_DECIMALS)
    sys.stdout.flush()
    peak = _peak_bytes()
    imported = [name for name in list(sys.modules) if name not in modules_before]
    supervisor.send(_Finished(outcome, peak, imported))


def _prepare(job: Job) -> tuple[Instance, Method]:
    """Unpack the job and import what it needs, before the clock starts."""
    instance, method = job.unpack()
    problem = problem_of(instance)
    loaded(method.solve)
    loaded(method.formulate)
    loaded(problem.evaluate)
    if reason := method.why_not(instance):
        raise InputError(reason)
    if "numpy.random" in sys.modules:  # Every fork would otherwise draw the same global numbers.
        sys.modules["numpy.random"].seed()
    return instance, method


def _start(job: Job, supervisor: Connection) -> Run:
    supervisor.send(_ClockSwitched(True, _resident_bytes()))
    return _WatchedRun(
        job.time_limit,
        job.seed,
        job.solver,
        options=job.options,
        max_evaluations=job.max_evaluations,
        supervisor=supervisor,
    )


def _inspect(instance: Instance, method: Method, run: Run) -> Outcome:
    """The size of the method's model as it is built, and its relaxation."""
    with run.untimed():
        from fleetmend.solvers.mathprog.program import compile_model
        from fleetmend.solvers.mathprog.recording import size_of
        from fleetmend.solvers.mathprog.relaxation import relaxation_of
    outcome: Outcome = {"relaxation": None}
    with suppress(Expired), checkpoints(run):
        model = build(instance, method)
        program = compile_model(model)
        outcome |= size_of(program)._asdict()
        outcome["relaxation"] = relaxation_of(model, program, loaded(method.formulation), run)
    return outcome


def _solve(instance: Instance, method: Method, run: Run) -> Outcome:
    problem = problem_of(instance)
    solution, result = run_method(instance, method, run)

    approximate = False
    if result.status == "feasible" and result.bound is None and result.decision is not None:
        with run.untimed():
            approximate = not problem.evaluation(instance, result.decision, solution.evaluator).exact
    evaluations = result.measures.get("evaluations", run.evaluations or None)
    return {
        "status": result.status,
        "objective": result.objective,
        "bound": result.bound,
        "seconds": round(result.seconds, TIME_DECIMALS),
        "approximate": approximate,
        "message": "; ".join(result.warnings),
        "history": _improvements((point.seconds, point.objective) for point in result.history),
        "bound_history": _improvements((point.seconds, point.bound) for point in result.history),
        "evaluations": evaluations if isinstance(evaluations, int) else None,
        "helped_by": format_helpers(result.measures),
    }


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
            self.supervisor.send(_ClockSwitched(False, _resident_bytes()))
            try:
                yield
            finally:
                self._paused = False
                self.supervisor.send(_ClockSwitched(True, _resident_bytes()))


def _improvements(reports: Iterable[tuple[float, float | None]]) -> tuple[tuple[float, float], ...]:
    """When each value was first reported, thinned evenly to `MOST_HISTORY` points."""
    points: list[tuple[float, float]] = []
    for seconds, value in reports:
        if value is not None and (not points or value != points[-1][1]):
            points.append((round(seconds, TIME_DECIMALS), value))
    if len(points) > MOST_HISTORY:
        last = len(points) - 1
        points = [points[step * last // (MOST_HISTORY - 1)] for step in range(MOST_HISTORY)]
    return tuple(points)


# The computer that a run was measured on


@cache
def versions() -> str:
    """The versions of fleetmend, Python and the installed `LIBRARIES`."""
    found = [f"fleetmend {__version__}", f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)


@cache
def cpu() -> str:
    """The processor, its usable cores and the operating system."""
    name = ""
    with suppress(OSError, IndexError):
        if sys.platform == "darwin":
            name = subprocess.getoutput("sysctl -n machdep.cpu.brand_string")
        else:
            name = _read_entry("/proc/cpuinfo", "model name")
    name = name or platform.processor() or platform.machine()
    return f"{name}, {usable_cores()} cores, {platform.system()}"


def usable_cores() -> int:
    """The logical cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def _peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    with suppress(OSError, IndexError):  # On Linux, getrusage would count the parent's peak too.
        kilobytes = _read_entry("/proc/self/status", "VmHWM:").split()[0]
        return int(kilobytes) * 1024
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def _read_entry(file: str, name: str) -> str:
    """The value on a line ``name: value`` of a Linux status file. Without one, it raises IndexError."""
    after_name = Path(file).read_text().split(name)[1]
    return after_name.split("\n")[0].strip(" \t:")


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        serve(psutil.Process(int(sys.argv[1])), sys.argv[2])
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # Whatever a method left running goes with its worker.
    os._exit(0)
