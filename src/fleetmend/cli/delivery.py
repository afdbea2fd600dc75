"""Hands an answer over: the terminal or JSON, any files asked for, and the exit status."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from fleetmend.errors import InputError
from fleetmend.findings import doubts_among

if TYPE_CHECKING:
    from fleetmend.answers.answer import Answer
    from fleetmend.core.run import Progress

QUIET_SECONDS = 2.0
"""A run shows no progress until it has taken this long."""
CLEAR_LINE = "\r\x1b[K"


def complain(kind: str, message: str) -> None:
    from fleetmend.report.terminal import printable

    try:
        print(f"{kind}: " + "\n  ".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
    except OSError:  # Nobody reads it any more. The files and the exit status still count.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


@dataclass(frozen=True)
class Outputs:
    """Where an answer goes."""

    json: bool
    plot: Path | None = None
    report: Path | None = None
    out: Path | None = None
    tables: Path | None = None

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse a bad file name now, not after a long solve."""
        from fleetmend.files.output import check_target

        inputs = list(inputs)
        paths = [path for path in (self.plot, self.report, self.out) if path]
        for path in paths:
            check_target(path, inputs)
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError("--plot, --report and --out need a file each")
        if self.out:
            from fleetmend.answers.answer import check_suffix

            check_suffix(self.out)
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{self.report}: a report is written as .html")
        if self.plot:
            from fleetmend.report.plots import check_picture

            check_picture(self.plot)

    def deliver(self, answer: "Answer") -> None:
        """An output that cannot be made is an error only once all the others are."""
        faults = []
        for step in (self._print, self._warn, self._save, self._report, self._tabulate, self._plot):
            try:
                step(answer)
            except InputError as error:
                faults.append(str(error))
        if faults:
            raise InputError("\n".join(faults))
        if getattr(answer, "status", None) in ("infeasible", "no-solution"):
            raise typer.Exit(1)

    def _save(self, answer: "Answer") -> None:
        if self.out and self.out.suffix.lower() == ".csv" and _is_empty(answer):
            complain("warning", f"{self.out} was not written: there is no decision")
        elif self.out:
            answer.save(self.out)

    def _report(self, answer: "Answer") -> None:
        if self.report:
            answer.report(self.report)

    def _tabulate(self, answer: "Answer") -> None:
        if self.tables:
            answer.save(self.tables)

    def _plot(self, answer: "Answer") -> None:
        if not self.plot:
            return
        if _is_empty(answer) or not answer._charts():
            why = "there is no decision" if _is_empty(answer) else "this answer has nothing to plot"
            complain("warning", f"{self.plot} was not drawn: {why}")
            return
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            answer.plot(self.plot)
        for message in dict.fromkeys(str(each.message) for each in caught):
            complain("warning", message)

    def _warn(self, answer: "Answer") -> None:
        from fleetmend.report.terminal import closing

        texts = answer.warnings if self.json else answer._further_warnings()
        # The printed answer opens with its doubts, but whoever watches standard error may not see it.
        for doubt in doubts_among(texts) if self.json or not _streams_meet() else ():
            complain("warning", doubt)
        for kind, text in closing(texts):
            complain(kind, text)

    def _print(self, answer: "Answer") -> None:
        with printing():
            if self.json:
                print(answer.to_json())
            else:
                from fleetmend.report.terminal import show

                show(answer)


def _is_empty(answer: "Answer") -> bool:
    return getattr(answer, "decision", True) is None or getattr(answer, "points", True) == []


def _streams_meet() -> bool:
    """Whether standard output and standard error go to one terminal, pipe or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


@contextmanager
def printing() -> Iterator[None]:
    """Write to standard output, whose reader may have left."""
    try:
        yield
        sys.stdout.flush()
    except (BrokenPipeError, SystemExit):  # Rich exits when its pipe closes.
        # A reader such as `head` has seen enough. The files and the exit status still count.
        discard_output()
    except OSError as error:
        discard_output()
        raise InputError(f"standard output cannot be written: {error.strerror or error}") from None


def discard_output() -> None:
    """Otherwise Python would try once more, at exit, to write what is left."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def progress() -> Iterator[Callable[["Progress"], None]]:
    """Show how a long run is going, on standard error. A short run shows nothing."""
    from fleetmend.core.formatting import figure

    latest: list[Progress] = []
    done = threading.Event()
    live = sys.stderr.isatty()
    try:
        # Pyomo redirects standard error while a solver runs, so keep a line of our own to the user.
        stream = os.fdopen(os.dup(sys.stderr.fileno()), "w")
    except (OSError, ValueError):
        stream = open(os.devnull, "w")  # noqa: SIM115

    def watch() -> None:
        start = time.monotonic()
        wait = QUIET_SECONDS
        while not done.wait(wait):
            parts = [f"working: {time.monotonic() - start:.0f} s"]
            if latest and latest[0].objective is not None:
                parts.append(f"best {figure(latest[0].objective)}")
            if latest and latest[0].bound is not None:
                parts.append(f"bound {figure(latest[0].bound)}")
            line = ", ".join(parts)
            stream.write(f"{CLEAR_LINE}{line}" if live else f"{line}\n")
            stream.flush()
            wait = 0.5 if live else 5.0
        if live and wait != QUIET_SECONDS:
            stream.write(CLEAR_LINE)

    def note(state: "Progress") -> None:
        latest[:] = [state]

    def watch_while_read() -> None:
        with suppress(OSError):
            watch()

    watcher = threading.Thread(target=watch_while_read, daemon=True)
    watcher.start()
    try:
        yield note
    finally:
        done.set()
        watcher.join()
        with suppress(OSError):
            stream.close()
