"""Watches a run from outside its process: its time, its memory and its end."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from time import monotonic
from typing import Any

import psutil

from fleetmend.harness.execution.attempt import Outcome, attempt
from fleetmend.harness.execution.jobs import Job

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
