"""The warm worker: takes jobs on standard input, and supervises each in a new process.

It never solves anything itself, so it holds no solver's threads or memory and is safe to fork. It is
started as a program of its own, so a user's script is not imported again and needs no ``__main__`` guard.
"""

import gc
import os
import pickle
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import BinaryIO

import psutil

from fleetmend.core.registry import problem_names
from fleetmend.harness.execution import machine
from fleetmend.harness.execution.jobs import Job
from fleetmend.harness.execution.supervising import Supervisor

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
            pickle.dump(outcome | {"versions": machine.versions(), "cpu": machine.cpu()}, outcomes)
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
