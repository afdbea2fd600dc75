"""The warm worker: takes jobs on standard input, and supervises each in a new process.

It never solves anything itself, so it holds no solver's threads or memory and is safe to fork. It is
started as a program of its own, so a user's script is not imported again and needs no ``__main__`` guard.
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
from collections.abc import Callable, Iterable, Iterator, Sequence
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

from fleetmend.core.lazy import loaded
from fleetmend.core.registry import problem_names, problem_of
from fleetmend.core.run import Progress, Run
from fleetmend.errors import InputError
from fleetmend.harness.jobs import Job
from fleetmend.harness.table import storable
from fleetmend.verbs.solving import run_method
from fleetmend.version import __version__

# JOINED: What a run was measured on.


LIBRARIES = ("highspy", "PySCIPOpt", "Pyomo", "pymoo", "NumPy", "SciPy", "Numba")


@cache
def versions() -> str:
    found = [f"fleetmend {__version__}", f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)


@cache
def cpu() -> str:
    name = ""
    with suppress(OSError, IndexError):
        if sys.platform == "darwin":
            name = subprocess.getoutput("sysctl -n machdep.cpu.brand_string")
        else:
            name = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip(" \t:")
    name = name or platform.processor() or platform.machine()
    return f"{name}, {usable_cores()} cores, {platform.system()}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    with suppress(OSError, IndexError):  # On Linux, getrusage would count the parent's peak too.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


# JOINED: One run, inside the process that exists for it alone.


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


# JOINED: Watches a run from outside its process: its time, its memory and its end.


POLL_SECONDS = 0.2
UNTIMED_SECONDS = 180.0
"""The most that one run may spend on starting, importing and compiling."""


@dataclass
class _Meter:
    """A run's time and memory, less what went on imports and compiled code."""

    running: bool = False
    timed: float = 0.0
    untimed: float = 0.0
    peak: int = 0
    _libraries: int = 0
    _at_pause: int = 0
    _last: float = field(default_factory=monotonic)

    def tick(self) -> None:
        now = monotonic()
        if self.running:
            self.timed += now - self._last
        else:
            self.untimed += now - self._last
        self._last = now

    def switch(self, running: bool, resident: int) -> None:
        self.running = running
        if running:
            self._libraries += resident - self._at_pause
        else:
            self._at_pause = resident

    def columns(self) -> Outcome:
        if not self._libraries:  # The method never began.
            return {}
        megabytes = max(0, self.peak - self._libraries) / 1e6
        return {"seconds": round(self.timed, 6), "peak_memory_mb": round(megabytes, 1)}


class Supervisor:
    """Starts one run in a process of its own, and leaves nothing of it behind."""

    def __init__(self, job: Job, start_method: str) -> None:
        context: Any = multiprocessing.get_context(start_method)
        self._messages: Connection
        self._messages, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=attempt, args=(job, sender))
        self._process.start()
        sender.close()
        self._job, self._meter = job, _Meter()
        self._family: set[psutil.Process] = set()
        self.imported: list[str] = []
        """The modules that the run had to import for itself."""

    def outcome(self, wanted: Callable[[], bool]) -> Outcome:
        """Wait for the run's end, for as long as its outcome is ``wanted``."""
        try:
            outcome = self._watch(wanted)
        finally:
            kill(self._family)
            self._process.kill()
            self._process.join()
            self._messages.close()
        return self._meter.columns() | outcome

    def _watch(self, wanted: Callable[[], bool]) -> Outcome:
        job, meter, sampled = self._job, self._meter, monotonic()
        while wanted():
            ready = self._messages.poll(POLL_SECONDS)
            meter.tick()
            if ready and (outcome := self._receive()):
                return outcome
            if not self._process.is_alive() and not self._messages.poll():
                return self._crash()
            if monotonic() - sampled >= POLL_SECONDS:
                self._sample()
                sampled = monotonic()
            if job.time_limit is not None and meter.timed > job.time_limit + job.grace:
                return self._overrun(f"stopped {job.grace:g} s after the time limit of {job.time_limit:g} s")
            if job.time_limit is not None and meter.untimed > UNTIMED_SECONDS:
                return self._overrun(f"stopped after {UNTIMED_SECONDS:g} s of importing and compiling")
        return self._overrun("the benchmark ended first")

    def _receive(self) -> Outcome | None:
        try:
            kind, content = self._messages.recv()
        except (EOFError, OSError):
            return self._crash()
        if kind != "done":
            self._meter.switch(kind == "resume", content)
            return None
        outcome, peak, self.imported = content
        self._meter.peak = max(self._meter.peak, peak)
        return outcome

    def _sample(self) -> None:
        """Note the processes that the run has started, such as a solver, and the memory of them all."""
        with suppress(psutil.Error):
            process = psutil.Process(self._process.pid)
            children = process.children(recursive=True)
            self._family.update(children)
            resident = sum(member.memory_info().rss for member in (process, *children))
            self._meter.peak = max(self._meter.peak, resident)

    def _overrun(self, message: str) -> Outcome:
        self._sample()
        return {"status": "overrun", "message": message}

    def _crash(self) -> Outcome:
        self._process.join(1)
        code = self._process.exitcode or 0
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"
        return {"status": "crashed", "message": f"the process ended with {cause}"}


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


IDLE_SECONDS = 60
_SAFE_TO_FORK = {"fleetmend", "highspy", "numba", "numpy", "pymoo", "pyomo", "pyscipopt", "scipy"}


def serve(owner: psutil.Process, start_method: str) -> None:
    # What a method prints goes to standard error, and what it reads is empty: the pipes are ours alone.
    jobs, outcomes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if start_method == "fork":
        os.register_at_fork(after_in_child=outcomes.close)
        with suppress(Exception):
            problem_names()
    needed: list[str] = []
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            job = _next_job(jobs)
            if start_method == "fork":
                _warm([*job.modules, *needed])
            supervisor = Supervisor(job, start_method)
            outcome = supervisor.outcome(wanted=lambda: _alive(owner))
            needed = supervisor.imported
            pickle.dump(outcome | {"versions": versions(), "cpu": cpu()}, outcomes)
            outcomes.flush()


def _next_job(jobs: BinaryIO) -> Job:
    """Wait for a job, but not for ever: a Dask worker outlives a benchmark that was killed."""
    alarm = getattr(signal, "alarm", lambda seconds: 0)
    alarm(IDLE_SECONDS)
    job = pickle.load(jobs)
    alarm(0)
    return job


def _warm(modules: Iterable[str]) -> None:
    """Import once what every later fork would import again."""
    for name in modules:
        if name not in sys.modules and name.split(".")[0] in _SAFE_TO_FORK:
            with suppress(Exception):  # The run meets the same fault, and makes a row of it.
                import_module(name)
    gc.freeze()  # A collection in the fork would copy every page, on the method's clock.


def _alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


if __name__ == "__main__":
    with suppress(psutil.NoSuchProcess):
        serve(psutil.Process(int(sys.argv[1])), sys.argv[2])
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # Whatever a method left running goes with its worker.
    os._exit(0)
