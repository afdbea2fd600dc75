"""The command that writes a model for another solver."""

from pathlib import Path
from typing import Annotated

import typer

import fleetmend
from fleetmend.cli import options


def export(
    file: options.File,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write: .lp, .mps or .nl.")],
    method: Annotated[str, typer.Option(metavar="NAME", help="The method whose model to write.")] = "auto",
) -> None:
    """Write the Pyomo model for another solver."""
    from fleetmend.report.terminal import printable

    fleetmend.export(fleetmend.load(file), out, method)
    print(printable(f"Wrote {out}"))
