"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import sys
from typing import Annotated

import typer

import fleetmend
from fleetmend.cli import answering, benchmarking, fitting, listing
from fleetmend.cli.failing import Commands, exit_on_error
from fleetmend.cli.options import Plugins, with_plugins

app = typer.Typer(
    cls=Commands,
    help="Turn fleet-maintenance decisions into optimization models, and solve them.",
    epilog="Exit status: 0 answered; 1 infeasible, nothing found, or a reference missed; 2 bad input; "
    "3 a fault in fleetmend, or out of memory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for command in (
    listing.new,
    answering.solve,
    answering.evaluate,
    answering.frontier,
    answering.sweep,
    answering.simulate,
    fitting.fit,
    listing.model,
    listing.export,
    benchmarking.bench,
    benchmarking.generate,
    listing.methods,
    listing.examples,
    listing.schema,
):
    app.command()(with_plugins(command))


def _version(asked: bool) -> None:
    if asked:
        print(f"fleetmend {fleetmend.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
    plugins: Plugins = None,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with exit_on_error():
        app(prog_name="fleetmend")
