"""The commands that compare methods, and make instances to compare them on."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from fleetmend.cli import options
from fleetmend.cli.delivery import QUIET_SECONDS, Outputs, complain

if TYPE_CHECKING:
    from fleetmend.harness.running import Step

INTERRUPTED = 130


def bench(
    paths: Annotated[
        list[str],
        Argument(metavar="PATH...", help="Instance files, folders, or suites: papers, small, large."),
    ],
    methods: Annotated[
        str | None, Option(metavar="A,B", help="The methods to run. Default: every one that fits.")
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each seeded method gets.")] = 1,
    time_limit: Annotated[float, Option(metavar="S", help="Seconds for each run; inf for no limit.")] = 60,
    solver: Annotated[
        str | None, Option(metavar="A,B", help="Installed Pyomo solvers, in place of HiGHS or SCIP.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Save each row as it ends, and resume from this table.")
    ] = None,
    fresh: Annotated[bool, Option("--fresh", help="Repeat the runs that the table already holds.")] = False,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Runs at a time. Default: one for each core, up to 8.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
) -> None:
    """Compare methods, and check every proof."""
    from fleetmend.harness import running
    from fleetmend.harness.cases import sources

    found, outputs = sources.find(paths), Outputs(json, plot, report)
    outputs.check([*found.files, *filter(None, [out])])
    try:
        with _counter() as count:
            benchmark = running.bench(
                found,
                methods,
                seeds=seeds,
                time_limit=time_limit,
                solver=solver,
                out=out,
                fresh=fresh,
                jobs=jobs,
                scheduler=scheduler,
                progress=count,
            )
    except KeyboardInterrupt:
        kept = f"the same command resumes from {out}" if out else "with --out, finished rows are kept"
        complain("interrupted", kept)
        raise Exit(INTERRUPTED) from None
    outputs.deliver(benchmark)
    for sentence in benchmark.contradictions[:10]:
        complain("contradiction", sentence)
    if benchmark.contradictions or benchmark.unreadable:
        raise Exit(1 if benchmark.contradictions else 2)


def generate(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="The problem, such as repair-plan.")],
    size: Annotated[int | None, Option(metavar="N", help="How large. Default: a small one.")] = None,
    seed: options.Seed = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write .toml or .json, in place of printing JSON.")
    ] = None,
) -> None:
    """Make a random instance from a seed."""
    from fleetmend.files.output import write_text
    from fleetmend.harness.cases import suites
    from fleetmend.report.terminal import printable

    text = suites.instance_text(suites.generate(problem, size, seed or 0), out)
    if out:
        write_text(out, text)
    print(printable(f"Wrote {out}") if out else text.rstrip())


@contextmanager
def _counter() -> Iterator[Callable[["Step"], None]]:
    """Count the finished runs on standard error: in place on a terminal, and now and then in a log."""
    live, due = sys.stderr.isatty(), monotonic() + QUIET_SECONDS

    def count(step: "Step") -> None:
        nonlocal due
        if live or monotonic() >= due:
            text = f"working: {step.done:,} of {step.total:,} runs done"
            print(f"\r\x1b[K{text}" if live else text, end="" if live else "\n", file=sys.stderr, flush=True)
            due = monotonic() + 5

    try:
        yield count
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
