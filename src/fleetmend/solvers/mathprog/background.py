"""A solver runs in another thread, so that the caller's can hear Ctrl-C, show progress and keep the time."""

import atexit
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from queue import SimpleQueue
from time import perf_counter
from typing import Protocol

from fleetmend.core.run import Progress, Run
from fleetmend.solvers.mathprog.outcome import Reply

MOST_THREADS = 32
"""They are used again, because SCIP crashes in the 65th thread of a process that takes a derivative."""
POLL = 0.05
FIRST_POLL = 0.001
POLL_SHARE = 0.05
"""A solver is looked at after this share of its time so far, within those two, to time its progress."""
PATIENCE = 0.6
"""Seconds for a solver to stop once it is told to. After that it is left to stop by itself."""


class Session(Protocol):
    """A solver that holds a program."""

    latest: Reply
    """The best solution and bound so far."""

    @staticmethod
    def version() -> str:
        """The solver's own, which need not be that of its Python package."""

    def solve(self) -> Reply:
        """Must release the interpreter's lock."""

    def stop(self) -> None:
        """Called from another thread, perhaps many times."""


_vacancies = threading.Semaphore(MOST_THREADS)
_idle: list[SimpleQueue] = []
_running: dict[Future[Reply], Session] = {}


def supervise(session: Session, run: Run, on_bound: Callable[[float], None] | None) -> Reply:
    while not _vacancies.acquire(timeout=POLL):
        if run.expired():
            return Reply()
    future = _submit(session)
    patience = None
    shown = None
    history: list[Progress] = []
    seen = (session.latest.objective, session.latest.bound)
    started = perf_counter()
    try:
        while not wait([future], min(POLL, FIRST_POLL + POLL_SHARE * (perf_counter() - started))).done:
            latest = session.latest
            if (latest.objective, latest.bound) != seen:
                seen = (latest.objective, latest.bound)
                history.append(Progress(run.elapsed(), *seen))
            if run.expired():
                session.stop()
                patience = patience or Run(PATIENCE)
                if patience.expired():
                    return replace(session.latest, history=tuple(history))
            if on_bound and (bound := latest.bound) is not None and bound != shown:
                on_bound(shown := bound)
    except BaseException:  # A second Ctrl-C, or an error in the caller's progress function.
        session.stop()
        wait([future], PATIENCE)
        raise
    return replace(future.result(), history=tuple(history))


def _submit(session: Session) -> Future[Reply]:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="fleetmend-solver", daemon=True).start()
    future: Future[Reply] = Future()
    _running[future] = session
    inbox.put(future)
    return future


def _serve(inbox: SimpleQueue) -> None:
    while True:
        _fulfil(inbox.get(), inbox)


def _fulfil(future: Future[Reply], inbox: SimpleQueue) -> None:
    try:
        try:
            reply = _running[future].solve()
        finally:
            del _running[future]
            _idle.append(inbox)
            _vacancies.release()
    except BaseException as error:
        future.set_exception(error)
    else:
        future.set_result(reply)


@atexit.register
def _stop_all() -> None:
    """A solver that calls back into an interpreter that is shutting down aborts the process."""
    running = dict(_running)
    for session in running.values():
        session.stop()
    wait(running, 5)


def _forget_threads() -> None:
    global _vacancies
    _vacancies = threading.Semaphore(MOST_THREADS)
    _idle.clear()
    _running.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
