"""The command that solves an instance over a range of its inputs."""

from typing import Annotated

from typer import Option

import fleetmend
from fleetmend.cli import options
from fleetmend.cli.benchmarking import counter
from fleetmend.cli.delivery import Outputs


def sweep(
    file: options.File,
    values: Annotated[
        list[str],
        Option("--set", metavar="KEY=VALUES", help="A,B,C or FROM:TO:COUNT, for one key or two."),
    ],
    method: options.Method = "auto",
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds for each point.")] = None,
    seed: options.Seed = None,
    solver: options.Solver = None,
    option: options.Settings = None,
    verbose: options.Verbose = False,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Solve over a range of one or two inputs."""
    from fleetmend.core.changes import read_assignments
    from fleetmend.verbs import sweeping

    instance, outputs = fleetmend.load(file), Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    with counter("points") as count:
        answer = sweeping.sweep(
            instance,
            read_assignments(values, "--set"),
            method,
            time_limit=time_limit,
            seed=seed,
            solver=solver,
            options=read_assignments(option or (), "--option"),
            verbose=verbose,
            progress=count,
        )
    outputs.deliver(answer)
