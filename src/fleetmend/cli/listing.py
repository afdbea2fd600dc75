"""The commands that solve nothing: they list or write out a model, the methods, instances or the schema."""

import json as json_module
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fleetmend
from fleetmend.cli import options
from fleetmend.cli.delivery import printing


def model(
    file: options.File,
    method: Annotated[str, typer.Option(metavar="NAME", help="The method whose model to list.")] = "auto",
    changes: options.Set = None,
    json: options.Json = False,
) -> None:
    """List the Pyomo model's sets, parameters, variables and constraints."""
    from fleetmend.report.terminal import show_view
    from fleetmend.verbs.listing import listing_of, view_of
    from fleetmend.verbs.models import formulate

    instance = options.load_changed(file, changes)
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
    changes: options.Set = None,
) -> None:
    """Write the Pyomo model for another solver, with a key to its names."""
    from fleetmend.report.terminal import printable
    from fleetmend.verbs.models import write_export

    key, remarks = write_export(options.load_changed(file, changes), out, method)
    with printing():
        for line in (f"Wrote {out}", f"The key to its names is {key}", *remarks):
            print(printable(line))


if TYPE_CHECKING:
    from fleetmend.core.problem import Method


def methods(
    problem: Annotated[
        str | None, typer.Argument(metavar="[PROBLEM]", help="One problem only. By default, all of them.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List each method's guarantee and options."""
    from fleetmend.core.registry import get_problem, problem_names
    from fleetmend.report.terminal import printable

    names = [problem] if problem else problem_names()
    listed = {name: {method.name: _facts(method) for method in get_problem(name).methods} for name in names}
    with printing():
        if json:
            print(json_module.dumps(listed, default=str))
            return
        for name, described in listed.items():
            print(printable(f"{name} (auto takes the first method that fits)"))
            for method, facts in described.items():
                print("\n  " + printable(f"{method}: {facts['guarantee']}"))
                for key, option in facts["options"].items():
                    default = json_module.dumps(option["default"], default=str)
                    setting = key if option["default"] is None else f"{key}={default}"
                    print(printable(f"    {setting:<18} {option['about']}".rstrip()))
            print()


def _facts(method: "Method") -> dict[str, Any]:
    guarantee = "exact, proves its answer given time" if method.exact else "heuristic, proves no optimum"
    traits = []
    if method.seeded:
        traits.append("depends on the seed")
    if method.formulate:
        traits.append("solves a Pyomo model")
    return {
        "exact": method.exact,
        "guarantee": "; ".join([guarantee, *traits]),
        "options": {
            option.name: {"default": option.default, "accepts": option.accepts, "about": option.about}
            for option in method.options
        },
    }


def new(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="The problem, such as schedule.")],
    to: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")] = Path(),
) -> None:
    """Write a small commented instance and its tables, to edit."""
    from fleetmend.harness.templates import write_template
    from fleetmend.report.terminal import printable

    paths = write_template(problem, to)
    with printing():
        for path in paths:
            print(printable(f"Wrote {path}"))
        print(printable(f"It solves as it is: fleetmend solve {shlex.quote(str(paths[0]))}"))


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

    print(json_module.dumps(schema.schema(problem), indent=2))
