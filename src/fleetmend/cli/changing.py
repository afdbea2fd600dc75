"""``--set``, which changes an instance's keys as it is read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fleetmend
from fleetmend.errors import InputError

if TYPE_CHECKING:
    from fleetmend.core.instance import Instance

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change an input; a dotted key reaches into it. Repeatable."),
]


def read_changes(assignments: Sequence[str] | None) -> dict[str, Any]:
    from fleetmend.core.changes import read_assignments, read_value

    return {key: read_value(text) for key, text in read_assignments(assignments or (), "--set").items()}


def load(file: Path, assignments: Sequence[str] | None) -> "Instance":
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
