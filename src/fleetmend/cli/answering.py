"""The commands that answer a question about an instance."""

from typing import Annotated

import typer

import fleetmend
from fleetmend.cli import changing, options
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
    changes: changing.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Find the best decision."""
    instance, outputs = changing.load(file, changes), Outputs(json, plot, report, out)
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
    changes: changing.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Price a decision of your own, and check it."""
    result, outputs = (
        fleetmend.evaluate(changing.load(file, changes), decision, method),
        Outputs(json, plot, report, out),
    )
    outputs.check(result._sources())
    outputs.deliver(result)


def frontier(
    file: options.File,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    option: options.Settings = None,
    verbose: options.Verbose = False,
    changes: changing.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Trace the whole trade-off curve."""
    instance, outputs = changing.load(file, changes), Outputs(json, plot, report, out)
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
    changes: changing.Set = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Check a decision by simulation, with intervals."""
    from fleetmend.verbs.solving import NoDecisionError

    instance, outputs = changing.load(file, changes), Outputs(json, plot, report, out)
    outputs.check(instance.origin.sources)
    try:
        with progress():
            simulation = fleetmend.simulate(instance, decision, seed=seed, samples=samples)
    except NoDecisionError as error:
        complain("error", str(error))
        raise typer.Exit(1) from None
    outputs.check(simulation._sources())
    outputs.deliver(simulation)
