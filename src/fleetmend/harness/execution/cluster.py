"""Runs jobs on the workers of a Dask scheduler, each under the same supervision as at home."""

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any
from uuid import uuid4

from fleetmend.errors import InputError
from fleetmend.harness.execution.attempt import Outcome
from fleetmend.harness.execution.jobs import Job
from fleetmend.harness.execution.local import Pool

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
