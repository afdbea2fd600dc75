"""Runs jobs on this computer, through a pool of warm workers."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

import psutil

from fleetmend.harness.execution.attempt import Outcome
from fleetmend.harness.execution.jobs import Job
from fleetmend.harness.execution.machine import usable_cores
from fleetmend.harness.execution.supervising import kill

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""Windows cannot fork, and the system libraries of macOS do not survive it."""
MOST_DEFAULT_JOBS = 8
_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


class _Worker:
    """This side of a warm worker."""

    def __init__(self) -> None:
        one_thread = {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        python = [sys.executable, "-P", "-Wignore:plug-in"]  # This process has named any broken plug-in.
        self._process = subprocess.Popen(
            [*python, "-m", "fleetmend.harness.execution.worker", str(os.getpid()), START_METHOD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread | dict(os.environ) | {"PYTHONPATH": path},
            # Ctrl-C is for the benchmark alone: a method that caught it would save a row cut short.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def perform(self, job: Job) -> Outcome:
        assert self._process.stdin and self._process.stdout
        pickle.dump(job, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def stop(self) -> None:
        with suppress(psutil.Error):
            kill(psutil.Process(self._process.pid).children(recursive=True))
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


class Pool:
    """As many warm workers as there are threads that call `perform` at once."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, job: Job) -> Outcome:
        # A worker's end is seldom its run's fault, so the run gets a second one.
        outcome = self._try(job, reuse=True) or self._try(job, reuse=False)
        return outcome or {"status": "crashed", "message": "the process that supervised the run ended"}

    def _try(self, job: Job, reuse: bool) -> Outcome | None:
        with self._lock:
            if self._closed:
                return None
            worker = self._idle.pop() if reuse and self._idle else _Worker()
            self._busy.add(worker)
        outcome = None
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            outcome = worker.perform(job)
        with self._lock:
            if not self._closed:
                self._busy.remove(worker)
                if outcome:
                    self._idle.append(worker)
                else:
                    worker.stop()
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in (*self._busy, *self._idle):
                worker.stop()
            self._busy.clear()
            self._idle.clear()


def default_jobs() -> int:
    """A run for each physical core, since two that share a core time each other."""
    return min(usable_cores(), psutil.cpu_count(logical=False) or MOST_DEFAULT_JOBS, MOST_DEFAULT_JOBS)


def run_locally(jobs: Sequence[Job], at_once: int) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, as it ends."""
    pool, threads = Pool(), ThreadPoolExecutor(at_once)
    try:
        positions = {threads.submit(pool.perform, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()
