"""The command that writes a model for another solver."""

from pathlib import Path
from typing import Annotated

import typer

from fleetmend.cli import changing, options
from fleetmend.cli.delivery import printing


def export(
    file: options.File,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write: .lp, .mps or .nl.")],
    method: Annotated[str, typer.Option(metavar="NAME", help="The method whose model to write.")] = "auto",
    changes: changing.Set = None,
) -> None:
    """Write the Pyomo model for another solver, with a key to its names."""
    from fleetmend.report.terminal import printable
    from fleetmend.verbs.models import write_export

    key, remarks = write_export(changing.load(file, changes), out, method)
    with printing():
        for line in (f"Wrote {out}", f"The key to its names is {key}", *remarks):
            print(printable(line))
