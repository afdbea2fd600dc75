"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fleetmend
from fleetmend.errors import InputError

File = Annotated[Path, Argument(metavar="FILE", help="An instance, as TOML or JSON.")]
Method = Annotated[str, Option(metavar="NAME", help="The method; auto is the best that fits.")]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help="Stop after this many seconds, with the best so far.")
]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the random numbers (default 0).")]
Solver = Annotated[
    str | None, Option(metavar="NAME", help="An installed Pyomo solver, in place of HiGHS or SCIP.")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--option", metavar="KEY=VALUE", help="A setting of the method: see `fleetmend methods`. Repeatable."
    ),
]
Verbose = Annotated[bool, Option("--verbose", help="Write the solver's log to standard error.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the tables.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the answer as PNG, SVG or PDF.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a self-contained page.")]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Save the answer as .json or .xlsx, or its main table as .csv.")
]

DECISION_HELP = "JSON text, a saved result, or a decision saved as JSON, CSV or XLSX."


def _load_plugins(paths: list[Path] | None) -> list[Path] | None:
    for path in paths or ():
        from fleetmend.verbs.plugins import load_plugin

        load_plugin(path)
    return paths


Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        callback=_load_plugins,
        help="Run this script first, for the problems and methods that it brings. Repeatable.",
    ),
]


def with_plugins(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the option ``--plugin``, whose work is done before the command runs."""

    @wraps(command)
    def run(plugins: Plugins = None, **arguments: Any) -> None:
        command(**arguments)

    signature = inspect.signature(command)
    added = inspect.Parameter("plugins", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Plugins)
    vars(run)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    run.__annotations__ = {**command.__annotations__, "plugins": Plugins}
    return run


# --set, which changes an instance's keys as it is read


if TYPE_CHECKING:
    from fleetmend.core.instance import Instance

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change an input; a dotted key reaches into it. Repeatable."),
]


def read_changes(assignments: Sequence[str] | None) -> dict[str, Any]:
    from fleetmend.core.changes import read_assignments, read_value

    return {key: read_value(text) for key, text in read_assignments(assignments or (), "--set").items()}


def load_changed(file: Path, assignments: Sequence[str] | None) -> "Instance":
    changes = read_changes(assignments)
    return changed(fleetmend.load(file), changes)


def changed(instance: "Instance", changes: dict[str, Any]) -> "Instance":
    """The instance with these changes, which its name then tells."""
    from fleetmend.core.changes import spelt

    if not changes:
        return instance
    file = instance.origin.file
    name = instance.name or (file.stem if file else instance.problem)
    told = ", ".join(f"{key}={spelt(value)}" for key, value in changes.items())
    try:
        return instance.replace(**{"name": f"{name} [{told}]"} | changes)
    except InputError as error:
        raise InputError(f"{file or name} with --set {told}: {error}") from None
