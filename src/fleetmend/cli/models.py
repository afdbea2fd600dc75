"""The commands that list a model, and write it for another solver."""

import json as json_module
from pathlib import Path
from typing import Annotated

import typer

from fleetmend.cli import changing, options
from fleetmend.cli.delivery import printing


def model(
    file: options.File,
    method: Annotated[str, typer.Option(metavar="NAME", help="The method whose model to list.")] = "auto",
    changes: changing.Set = None,
    json: options.Json = False,
) -> None:
    """List the Pyomo model's sets, parameters, variables and constraints."""
    from fleetmend.report.terminal import show_view
    from fleetmend.verbs.listing import listing_of, view_of
    from fleetmend.verbs.models import formulate

    instance = changing.load(file, changes)
    listing = {"problem": instance.problem, **listing_of(formulate(instance, method))}
    with printing():
        if json:
            print(json_module.dumps(listing))
        else:
            show_view(view_of(listing))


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
