"""The commands that answer a question about an instance."""

from typing import Annotated

import typer

import fleetmend
from fleetmend.cli import options
from fleetmend.cli.benchmarking import counter
from fleetmend.cli.delivery import Outputs, complain, progress


def _settings(assignments: list[str] | None) -> dict[str, str]:
    from fleetmend.core.changes import read_assignments

    return read_assignments(assignments or (), "--option")


def solve(
    file: options.File,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    solver: options.Solver = None,
    option: options.Settings = None,
    verbose: options.Verbose = False,
    changes: options.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Find the best decision."""
    instance = options.load_changed(file, changes)
    outputs = Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    with progress() as note:
        result = fleetmend.solve(
            instance,
            method,
            time_limit=time_limit,
            seed=seed,
            solver=solver,
            progress=note,
            options=_settings(option),
            verbose=verbose,
        )
    outputs.deliver(result)


def evaluate(
    file: options.File,
    decision: Annotated[str, typer.Option(metavar="JSON_OR_FILE", help=options.DECISION_HELP)],
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The evaluator, where there are several.")
    ] = "auto",
    changes: options.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Price a decision of your own, and check it."""
    result = fleetmend.evaluate(options.load_changed(file, changes), decision, method)
    outputs = Outputs(json, plot, report, out)
    outputs.check(result._sources())
    outputs.deliver(result)


def frontier(
    file: options.File,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    option: options.Settings = None,
    verbose: options.Verbose = False,
    changes: options.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Trace the whole trade-off curve."""
    instance = options.load_changed(file, changes)
    outputs = Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    with progress() as note:
        curve = fleetmend.frontier(
            instance,
            method,
            time_limit=time_limit,
            seed=seed,
            progress=note,
            options=_settings(option),
            verbose=verbose,
        )
    outputs.deliver(curve)


def simulate(
    file: options.File,
    decision: Annotated[
        str | None,
        typer.Option(metavar="JSON_OR_FILE", help=f"{options.DECISION_HELP} Default: the best one."),
    ] = None,
    seed: options.Seed = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="How many events, cycles or draws.")
    ] = None,
    changes: options.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Check a decision by simulation, with intervals."""
    from fleetmend.verbs.solving import NoDecisionError

    instance = options.load_changed(file, changes)
    outputs = Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    try:
        with progress():
            simulation = fleetmend.simulate(instance, decision, seed=seed, samples=samples)
    except NoDecisionError as error:
        complain("error", str(error))
        raise typer.Exit(1) from None
    outputs.check(simulation._sources())
    outputs.deliver(simulation)


def sweep(
    file: options.File,
    values: Annotated[
        list[str],
        typer.Option("--set", metavar="KEY=VALUES", help="A,B,C or FROM:TO:COUNT, for one key or two."),
    ],
    method: options.Method = "auto",
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each point.")] = None,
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

    instance = fleetmend.load(file)
    outputs = Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    with counter("points") as count:
        answer = fleetmend.sweep(
            instance,
            read_assignments(values, "--set"),
            method,
            time_limit=time_limit,
            seed=seed,
            solver=solver,
            options=_settings(option),
            verbose=verbose,
            progress=count,
        )
    outputs.deliver(answer)
