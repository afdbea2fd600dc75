"""The commands that compare methods, and make instances to compare them on."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated, Any, cast

from typer import Argument, Exit, Option

from fleetmend.cli import options
from fleetmend.cli.delivery import QUIET_SECONDS, Outputs, complain
from fleetmend.errors import InputError

CONTRADICTED = 1
"""The exit code if a proof cannot be right."""
UNREADABLE = 2
"""The exit code if an instance file was left out."""
INTERRUPTED = 130
"""The exit code after Ctrl-C, as a shell gives it."""
MOST_CONTRADICTIONS = 10
"""So many are repeated on standard error. The answer holds them all."""
LOG_SECONDS = 5
"""The time between two counts of the work done, where each takes a line of a log."""
CLEAR_LINE = "\r\x1b[K"


def bench(
    paths: Annotated[
        list[str],
        Argument(
            metavar="PATH...",
            help="Instance files, folders, or suites: papers, small, large, families, hard.",
        ),
    ],
    methods: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The methods, with any options: 'exact,ga[plain=true]'. Default: all that fit.",
        ),
    ] = None,
    seeds: Annotated[
        int, Option(metavar="N", help="How many seeds each seeded method and each solver gets.")
    ] = 1,
    time_limit: Annotated[float, Option(metavar="S", help="Seconds for each run; inf for no limit.")] = 60,
    max_evaluations: Annotated[
        int | None, Option(metavar="N", help="The same budget for every method that counts evaluations.")
    ] = None,
    target_gap: Annotated[
        float, Option(metavar="SHARE", help="Time each run until it is this close to the best known.")
    ] = 0,
    compare: Annotated[
        str | None,
        Option(
            metavar="proof|objective",
            help="Rank by time to a proof, or by objective. Default: proof where every method is exact.",
        ),
    ] = None,
    changes: options.Set = None,
    solver: Annotated[
        str | None, Option(metavar="A,B", help="Installed Pyomo solvers, in place of HiGHS or SCIP.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A .csv file gets each row as it ends, and resumes. Or a .xlsx workbook."
        ),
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
    tables: Annotated[
        Path | None, Option(metavar="FILE", help="Write the tables as LaTeX (.tex) or Markdown (.md).")
    ] = None,
) -> None:
    """Compare methods, and check every proof."""
    from fleetmend.files.output import check_target
    from fleetmend.harness import cases, running
    from fleetmend.harness.benchmark import TABLE_SUFFIXES

    found = cases.find(paths)
    workbook = out if out and out.suffix.lower() == ".xlsx" else None
    out = None if workbook else out
    outputs = Outputs(json, plot, report, workbook, tables)
    if tables:
        check_target(tables, found.files)
        if tables.suffix.lower() not in TABLE_SUFFIXES:
            raise InputError(f"{tables}: the tables are written as .tex or .md")
    new = options.read_changes(changes)
    found.instances = [options.changed(instance, new) for instance in found.instances]
    found.files += [path for instance in found.instances for path in instance.origin.sources]
    outputs.check([*found.files, out] if out else found.files)
    try:
        with counter("runs") as count:
            benchmark = running.bench(
                found,
                methods,
                seeds=seeds,
                time_limit=time_limit,
                max_evaluations=max_evaluations,
                target_gap=target_gap,
                compare=cast(Any, compare),
                solver=solver,
                out=out,
                fresh=fresh,
                jobs=jobs,
                scheduler=scheduler,
                progress=lambda step: count(step.done, step.total),
            )
    except KeyboardInterrupt:
        kept = (
            f"the same command resumes from {out}" if out else "with --out FILE.csv, finished rows are kept"
        )
        complain("interrupted", kept)
        raise Exit(INTERRUPTED) from None
    try:
        outputs.deliver(benchmark)
        for reason in benchmark._left_out() if plot else ():
            complain("note", f"{plot} leaves out {reason}")
    finally:
        for sentence in benchmark.contradictions[:MOST_CONTRADICTIONS]:
            complain("contradiction", sentence)
    if benchmark.contradictions:
        raise Exit(CONTRADICTED)
    if benchmark.unreadable:
        raise Exit(UNREADABLE)


def generate(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="The problem, such as repair-plan.")],
    size: Annotated[int | None, Option(metavar="N", help="How large. Default: a small one.")] = None,
    seed: options.Seed = None,
    family: Annotated[
        str | None, Option(metavar="NAME", help="A family of instances, such as network.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write .toml or .json, in place of printing JSON.")
    ] = None,
) -> None:
    """Make a random instance from a seed."""
    from fleetmend.files.output import write_text
    from fleetmend.harness import cases
    from fleetmend.report.terminal import printable

    instance = cases.generate(problem, size, seed or 0, family)
    text = cases.instance_text(instance, out)
    if out:
        write_text(out, text)
        print(printable(f"Wrote {out}"))
    else:
        print(text.rstrip())


@contextmanager
def counter(things: str) -> Iterator[Callable[[int, int], None]]:
    """Count finished work on standard error: in place on a terminal, and now and then in a log."""
    on_terminal = sys.stderr.isatty()
    due = monotonic() + QUIET_SECONDS

    def count(done: int, total: int) -> None:
        nonlocal due
        text = f"working: {done:,} of {total:,} {things} done"
        if on_terminal:
            print(CLEAR_LINE + text, end="", file=sys.stderr, flush=True)
        elif monotonic() >= due:
            print(text, file=sys.stderr, flush=True)
            due = monotonic() + LOG_SECONDS

    try:
        yield count
    finally:
        if on_terminal:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)
