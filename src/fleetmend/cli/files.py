"""The commands that hand out files."""

import json
from pathlib import Path
from typing import Annotated

import typer

import fleetmend


def examples(
    to: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Copy the files into this folder.")
    ] = None,
) -> None:
    """List the bundled instances, or copy them out."""
    from rich.console import Console

    from fleetmend.core.view import Section
    from fleetmend.files.documents import read_document
    from fleetmend.report.terminal import printable, show_sections

    if to is not None:
        print(
            printable(f"Copied {len(fleetmend.examples(to))} instances, with their tables and logs, to {to}")
        )
        return
    documents = {path.name: read_document(path) for path in fleetmend.examples().values()}
    rows = [(name, document["problem"], document.get("name", "")) for name, document in documents.items()]
    note = "Copy them out, with their tables and logs: fleetmend examples --to FOLDER"
    show_sections([Section("Bundled instances", rows, ("File", "Problem", "Case"), note)], Console(width=120))


def schema(
    problem: Annotated[
        str | None, typer.Argument(metavar="[PROBLEM]", help="One problem only. By default, all of them.")
    ] = None,
) -> None:
    """Print the JSON Schema of instance files, for an editor."""
    from fleetmend.verbs import schema

    print(json.dumps(schema.schema(problem), indent=2))
