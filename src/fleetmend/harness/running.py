"""`bench`: plan the runs, skip those that are saved, perform the rest, and compare them."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from fleetmend.core.run import Size
from fleetmend.errors import InputError
from fleetmend.files.output import check_target
from fleetmend.harness.benchmark import Benchmark
from fleetmend.harness.cases import Case, Inputs, Source, find, name_cases
from fleetmend.harness.checking import Comparison
from fleetmend.harness.jobs import Job, Outcome, Packer
from fleetmend.harness.planning import Methods, Settings, Task, plan
from fleetmend.harness.pools import default_jobs, run_locally, run_on_cluster
from fleetmend.harness.ranking import COMPARISONS, Compare
from fleetmend.harness.table import BenchRow, Key, TableWriter, locked, read_table, storable

GRACE_SECONDS = 3.0
"""How long past its time limit a method may take to hand in its best, before its process is stopped."""
GRACE_SHARE = 0.1
"""The share of the time limit that is added to that."""
LONGEST_MESSAGE = 1000
"""A row's message is cut to this many characters, to keep the table readable."""
INSPECTION_SECONDS = 10.0
"""To build a model and solve its relaxation may take a run's time limit, or this long if that is more."""


class Step(NamedTuple):
    """How far a benchmark has come."""

    done: int
    """The runs that have ended, with those that were resumed."""
    total: int
    """All the runs of the benchmark."""
    row: dict[str, Any]
    """The row of the run that has just ended."""


def bench(
    instances: Source | Iterable[Source] | Inputs,
    methods: Methods | None = None,
    *,
    seeds: int = 1,
    time_limit: float | None = 60.0,
    max_evaluations: int | None = None,
    target_gap: float = 0.0,
    compare: Compare | None = None,
    solver: str | Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    fresh: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Benchmark:
    """Run methods on instances, and check them against each other.

    Args:
        instances: An instance, a file, a folder or the name of a suite, or several of them.
        methods: Names, in a list or with commas between them. A method takes options as
            ``"ga[plain=true]"`` or ``("ga", {"plain": True})``, and ``"auto"`` is the one that `solve`
            would choose. By default, every method that fits runs.
        seeds: How many seeds each seeded method and each solver gets, counted from 0.
        time_limit: The seconds for each run, or None for no limit.
        max_evaluations: The budget of every heuristic.
        target_gap: A run's time to target ends when it is within this share of the best objective known.
        compare: "proof" ranks by the time to a proof, and "objective" by the gap to the best objective
            known. By default, a problem's methods are compared by proof if all of them are exact.
        solver: Installed solvers. A method with a Pyomo model runs on each of them.
        out: A CSV file, to which each row is saved as its run ends. The runs that it already holds are
            not repeated, unless they are outdated.
        fresh: Whether to repeat the runs that ``out`` holds all the same.
        jobs: How many runs go at a time on this computer. By default one for each core, up to 8.
        scheduler: The address of a Dask scheduler, whose workers then perform the runs.
        progress: Called with a `Step` as each run ends.
    """
    settings = Settings.checked(methods, solver, seeds, time_limit, max_evaluations)
    if not (isinstance(target_gap, Real) and 0 <= float(target_gap) < 1):
        raise InputError(f"target gap: should be a share from 0 to below 1, such as 0.01, not {target_gap!r}")
    if compare is not None and compare not in COMPARISONS:
        raise InputError(f"compare: should be {' or '.join(COMPARISONS)}, not {compare!r}")
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs: should be a whole number, 1 or more, not {jobs!r}")
    found = instances if isinstance(instances, Inputs) else find(instances)
    path = None if out is None else _checked_path(Path(out), found.files)

    with locked(path) if path else nullcontext():
        saved = read_table(path) if path else []
        tasks, warnings = plan(name_cases(found.instances, saved), settings)
        table = RunTable(saved, tasks, path, fresh, float(target_gap))
        resumed = len(tasks) - len(table.due)
        try:
            with closing(_outcomes(table.due, int(jobs or default_jobs()), scheduler)) as outcomes:
                for done, (task, outcome) in enumerate(outcomes, resumed + 1):
                    row = table.add(task.case, _with_outcome(task.row, outcome))
                    if progress:
                        progress(Step(done, len(tasks), row.model_dump()))
        finally:
            table.save()
    entered = {(task.row.problem, task.row.method): task.method for task in tasks}
    return Benchmark.of(
        table.asked_for(), table.comparisons(), found, resumed, warnings, path, entered, compare
    )


def _checked_path(path: Path, inputs: Sequence[Path]) -> Path:
    check_target(path, inputs)
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the rows of a benchmark are saved as .csv")
    return path


def _outcomes(
    tasks: Sequence[Task], at_once: int, scheduler: str | None
) -> Generator[tuple[Task, Outcome], None, None]:
    """Perform the tasks, and give each with its outcome as it ends.

    Each model of an instance is inspected in a job of its own, once for all its solvers and seeds.
    """
    packer = Packer(remote=scheduler is not None)
    sent = []
    jobs = []
    waiting: dict[tuple[str, str], list[tuple[Task, Outcome]]] = {}
    """For each model whose inspection has yet to end, the runs that have ended."""
    for task in tasks:
        grace = GRACE_SECONDS + GRACE_SHARE * (task.row.time_limit or 0)
        try:
            job = packer.job(task.case.instance, task.method, task.row, grace)
        except Exception as error:  # Pickling runs the user's own code, which may raise anything.
            yield task, {"status": "refused", "message": f"cannot be sent to another process: {error}"}
            continue
        if task.method.formulate and _model_of(task) not in waiting:
            waiting[_model_of(task)] = []
            sent.append(task)
            jobs.append(_inspection(job))
        sent.append(task)
        jobs.append(job)
    if not jobs:
        return
    outcomes = run_locally(jobs, at_once) if scheduler is None else run_on_cluster(jobs, scheduler)
    figures: dict[tuple[str, str], Outcome] = {}
    with closing(outcomes):
        for position, outcome in outcomes:
            task = sent[position]
            model = _model_of(task)
            if jobs[position].inspects:
                figures[model] = {
                    key: outcome[key] for key in (*Size._fields, "relaxation") if key in outcome
                }
                for earlier, its_outcome in waiting.pop(model):
                    yield earlier, its_outcome | figures[model]
            elif model in waiting:
                waiting[model].append((task, outcome))
            else:
                yield task, outcome | figures.get(model, {})


def _model_of(task: Task) -> tuple[str, str]:
    return task.case.name, task.method.name


def _inspection(job: Job) -> Job:
    limit = None if job.time_limit is None else max(job.time_limit, INSPECTION_SECONDS)
    return replace(job, inspects=True, time_limit=limit, seed=0, solver=None, options={})


def _with_outcome(row: BenchRow, outcome: Outcome) -> BenchRow:
    """The planned row with the columns that its run filled in."""
    one_line = " ".join(outcome.get("message", "").split())
    message = storable(one_line[:LONGEST_MESSAGE]) or None
    row = row.having(**outcome | {"message": message})
    return row.having(final_gap=row.own_gap)


class RunTable:
    """The rows of a benchmark, saved and new, kept in step with its file.

    There is one row for each key. A saved row goes only when the run that replaces it is due.
    """

    def __init__(
        self,
        saved: Sequence[BenchRow],
        tasks: Sequence[Task],
        path: Path | None,
        fresh: bool,
        target_gap: float,
    ) -> None:
        self._tasks = tasks
        self._target_gap = target_gap
        self._writer = TableWriter(path) if path else None
        self._rows: dict[str, dict[Key, BenchRow]] = defaultdict(dict)
        """By the instance's name, and then by the row's key."""
        for row in saved:
            self._rows[row.instance][row.key] = row
        self.due = [task for task in tasks if fresh or not task.is_done_by(self._row_of(task))]
        """The tasks that have yet to run."""
        for task in self.due:
            self._rows[task.case.name].pop(task.row.key, None)
        for task in tasks:  # A solver's only run so far becomes the first of several seeds.
            if (done := self._row_of(task)) and done.seed is None:
                self._rows[task.case.name][done.key] = done.having(seed=task.row.seed)
        self.save()

    def add(self, case: Case, row: BenchRow) -> BenchRow:
        """Keep the row of a run that has ended, and return it with its gap."""
        rows = self._rows[case.name]
        rows[row.key] = row  # First, since the row takes part in the comparison that assesses it.
        comparison = self._comparison_of(case)
        assessed = comparison.assessed(row).having(primal_integral=comparison.primal_integral(row))
        rows[row.key] = assessed
        if self._writer:
            self._writer.append(assessed)
        return assessed

    def save(self) -> None:
        """Put the rows in order, and bring each gap up to date with the rows that ended after it."""
        for row in self.asked_for():
            rows = self._rows[row.instance]
            del rows[row.key]
            rows[row.key] = row  # It is now the last of its instance.
        for comparison in self.comparisons():
            case = comparison.case
            for row in comparison.rows:
                self._rows[case.name][row.key] = comparison.assessed(row).having(file=case.file or row.file)
        if self._writer:
            self._writer.rewrite([row for rows in self._rows.values() for row in rows.values()])

    def asked_for(self) -> list[BenchRow]:
        """The finished rows of this benchmark's own runs, in their planned order."""
        return [row for row in map(self._row_of, self._tasks) if row]

    def comparisons(self) -> list[Comparison]:
        """The comparison of each instance in this benchmark."""
        cases = {task.case.name: task.case for task in self._tasks}
        return [self._comparison_of(case) for case in cases.values()]

    def _row_of(self, task: Task) -> BenchRow | None:
        return self._rows[task.case.name].get(task.row.key)

    def _comparison_of(self, case: Case) -> Comparison:
        rows = [row for row in self._rows[case.name].values() if case.owns(row)]
        return Comparison(case, rows, self._target_gap)
