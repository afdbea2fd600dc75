"""Runs jobs on this computer, through a pool of warm workers."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any
from uuid import uuid4

import psutil

from fleetmend.errors import InputError
from fleetmend.harness.jobs import Job
from fleetmend.harness.worker import Outcome, kill, usable_cores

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
            [*python, "-m", "fleetmend.harness.worker", str(os.getpid()), START_METHOD],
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


# JOINED: Runs jobs on the workers of a Dask scheduler, each under the same supervision as at home.


CONNECT_SECONDS = 10

_pools: dict[str, Pool] = {}
"""In a Dask worker: the warm workers of each benchmark that uses it."""


def _perform(benchmark: str, job: Job) -> Outcome:
    return _pools.setdefault(benchmark, Pool()).perform(job)


def _release(benchmark: str) -> None:
    if pool := _pools.pop(benchmark, None):
        pool.close()


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, as it ends. Dask repeats the jobs of a worker that dies."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            logging.getLogger(__name__).warning("the scheduler at %s has no worker yet; waiting", address)
        benchmark = uuid4().hex
        positions = {
            client.submit(_perform, benchmark, job, key=f"fleetmend-{benchmark}-{n}", priority=-n): n
            for n, job in enumerate(jobs)
        }
        try:
            for future in as_completed(positions, loop=client.loop):
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = {"status": "crashed", "message": "every Dask worker that took the run died"}
                except (Exception, CancelledError) as error:
                    raise InputError(f"scheduler {address}: the work was lost: {error!r}") from None
                # A future that is kept would be computed again if the worker that holds it died.
                position = positions.pop(future)
                future.release()
                yield position, outcome
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.cancel(list(positions))
                    client.run(_release, benchmark, on_error="ignore")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install fleetmend with its 'cluster' extra") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: should be an address such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"scheduler {address}: cannot be reached: {error}") from None
