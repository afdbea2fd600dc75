"""Hands jobs to warm workers: on this computer, or on each computer of a Dask cluster.

Either way a job goes through a `Pool`, and so runs under the same supervision.
"""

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
from typing import TYPE_CHECKING
from uuid import uuid4

import psutil

from fleetmend.core import registry
from fleetmend.errors import InputError
from fleetmend.harness import worker
from fleetmend.harness.jobs import Job, Outcome

if TYPE_CHECKING:
    from distributed import Client, Future

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""Windows cannot fork, and the system libraries of macOS do not survive it."""
MOST_DEFAULT_JOBS = 8
"""The most runs at a time, unless the user asks for more."""
CONNECT_SECONDS = 10
"""How long to wait for a Dask scheduler to answer."""

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


# On this computer


def default_jobs() -> int:
    """One run for each physical core, since two runs that share a core slow each other down."""
    physical_cores = psutil.cpu_count(logical=False) or MOST_DEFAULT_JOBS
    return min(worker.usable_cores(), physical_cores, MOST_DEFAULT_JOBS)


def run_locally(jobs: Sequence[Job], at_once: int) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, as it ends."""
    pool = Pool()
    threads = ThreadPoolExecutor(at_once)
    try:
        positions = {threads.submit(pool.perform, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()  # This frees the threads that are waiting for a worker's answer.
        threads.shutdown()


class Pool:
    """As many warm workers as there are threads that call `perform` at once."""

    def __init__(self) -> None:
        self._idle: list[_WorkerProcess] = []
        self._busy: set[_WorkerProcess] = set()
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, job: Job) -> Outcome:
        """Wait for the job's outcome. A worker's end is seldom its run's fault, so the run gets a second."""
        outcome = self._attempt(job, reuse=True) or self._attempt(job, reuse=False)
        return outcome or {"status": "crashed", "message": "the process that supervised the run ended"}

    def close(self) -> None:
        """Stop every worker, also in the middle of a run."""
        with self._lock:
            self._closed = True
            for process in (*self._busy, *self._idle):
                process.stop()
            self._busy.clear()
            self._idle.clear()

    def _attempt(self, job: Job, reuse: bool) -> Outcome | None:
        """The job's outcome, or None if its worker ended or the pool was closed."""
        with self._lock:
            if self._closed:
                return None
            process = self._idle.pop() if reuse and self._idle else _WorkerProcess()
            self._busy.add(process)
        outcome = None
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            outcome = process.perform(job)
        with self._lock:
            if not self._closed:
                self._busy.remove(process)
                if outcome:
                    self._idle.append(process)
                else:
                    process.stop()
        return outcome


class _WorkerProcess:
    """This side of a warm worker, whose other side is `worker.serve`."""

    def __init__(self) -> None:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        # The registry warns of each broken plug-in, which this process has done already.
        python = [sys.executable, "-P", f"-Wignore::UserWarning:{registry.__name__}"]
        self._process = subprocess.Popen(
            [*python, "-m", worker.__name__, str(os.getpid()), START_METHOD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path},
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
        """End the worker, and every process that it or its runs have started."""
        with suppress(psutil.Error):
            worker.kill(psutil.Process(self._process.pid).children(recursive=True))
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


# On a Dask cluster

_pools: dict[str, Pool] = {}
"""In a Dask worker: the pool of each benchmark that uses it."""


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, as it ends. Dask repeats the jobs of a worker that dies."""
    with _connect(address) as client:
        import distributed

        if not client.nthreads():
            logging.getLogger(__name__).warning("the scheduler at %s has no worker yet; waiting", address)
        benchmark = uuid4().hex
        positions = {}
        for position, job in enumerate(jobs):
            key = f"fleetmend-{benchmark}-{position}"
            future = client.submit(_perform_in_pool, benchmark, job, key=key, priority=-position)
            positions[future] = position
        try:
            for future in distributed.as_completed(positions, loop=client.loop):
                outcome = _outcome_of(future, address)
                # A future that is kept would be computed again if the worker that holds it died.
                position = positions.pop(future)
                future.release()
                yield position, outcome
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.cancel(list(positions))
                    client.run(_close_pool, benchmark, on_error="ignore")


def _connect(address: str) -> "Client":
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


def _outcome_of(future: "Future[Outcome]", address: str) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return {"status": "crashed", "message": "every Dask worker that took the run died"}
    except (Exception, CancelledError) as error:
        raise InputError(f"scheduler {address}: the work was lost: {error!r}") from None


def _perform_in_pool(benchmark: str, job: Job) -> Outcome:
    return _pools.setdefault(benchmark, Pool()).perform(job)


def _close_pool(benchmark: str) -> None:
    pool = _pools.pop(benchmark, None)
    if pool:
        pool.close()
