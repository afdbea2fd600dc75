"""Turns an exception into a message and an exit status. Status 1 is an answer, so no failure may give it."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import typer
from typer.core import TyperGroup

import fleetmend
from fleetmend.cli.delivery import complain, discard_output
from fleetmend.errors import InputError
from fleetmend.report.provenance import command_line

BAD_INPUT = 2
FAULT = 3
CLOSED_PIPE = 141
"""What a shell reports for a program that SIGPIPE ended."""
SHOW_TRACEBACK = "FLEETMEND_TRACEBACK"
LONGEST_CAUSE = 200


class Commands(TyperGroup):
    """Notes the command line for pages, and takes the two exceptions that Typer would turn into status 1."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            with command_line(ctx.meta["arguments"]):
                return super().invoke(ctx)
        except BrokenPipeError:
            discard_output()
            raise typer.Exit(CLOSED_PIPE) from None
        except EOFError as error:
            _report_fault(error)
            raise typer.Exit(FAULT) from None


@contextmanager
def exit_on_error() -> Iterator[None]:
    try:
        try:
            yield
        except InputError as error:
            with suppress(OSError):
                complain("error", str(error))
            sys.exit(BAD_INPUT)
    except Exception as error:
        _report_fault(error)
        sys.exit(FAULT)


def _report_fault(error: Exception) -> None:
    """This imports nothing, since the fault may be a broken installation or a lack of memory."""
    traceback.clear_frames(error.__traceback__)  # Their variables may hold all the memory.
    if isinstance(error, MemoryError):
        message = "fleetmend ran out of memory. Try a smaller instance, or another method."
    else:
        cause = type(error).__name__ + "".join(f": {line}" for line in str(error).strip().splitlines()[:1])
        cause = "".join(c if c.isprintable() else " " for c in cause[:LONGEST_CAUSE])
        message = f"a fault in fleetmend {fleetmend.__version__} stopped the command: {cause}"
    with suppress(OSError):
        if os.environ.get(SHOW_TRACEBACK, "") in ("", "0"):
            message += f"\n  For the traceback, run it again with {SHOW_TRACEBACK}=1 in the environment."
        else:
            traceback.print_exception(error)
        print(f"error: {message}", file=sys.stderr)
