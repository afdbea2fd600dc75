"""When a page was made, and by what command or call."""

import shlex
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_command: ContextVar[str | None] = ContextVar("command", default=None)


@contextmanager
def command_line(arguments: Sequence[str]) -> Iterator[None]:
    """Pages written within this block were asked for by ``fleetmend`` with these arguments."""
    token = _command.set(shlex.join(["fleetmend", *arguments]))
    try:
        yield
    finally:
        _command.reset(token)


def now() -> str:
    moment = datetime.now().astimezone()
    return f"{moment.day} {moment:%B %Y, %H:%M %Z}"


def made_by() -> tuple[str, str]:
    """A label and its text: the command line, or else the Python script and its call.

    A script's own arguments are left out, since they may hold secrets and a page is passed on.
    """
    if command := _command.get():
        return "Command", command
    frames = [frame for frame in traceback.extract_stack() if _PACKAGE not in Path(frame.filename).parents]
    script = Path(frames[-1].filename)
    line = frames[-1].line or "report()"
    if script.suffix == ".py" and not script.parent.name.startswith("ipykernel"):
        return "Python script", f"{script.name}, line {frames[-1].lineno}: {line}"
    return "Python call", line
