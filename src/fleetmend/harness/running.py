"""`bench`: plan the runs, skip those that are saved, perform the rest, and compare them."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, nullcontext
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from fleetmend.errors import InputError
from fleetmend.files.output import check_target
from fleetmend.harness.benchmark import Benchmark
from fleetmend.harness.cases import Case, Inputs, Source, find, name_cases
from fleetmend.harness.checking import Comparison
from fleetmend.harness.jobs import Packer
from fleetmend.harness.planning import Methods, Settings, Task, plan
from fleetmend.harness.pools import default_jobs, run_locally, run_on_cluster
from fleetmend.harness.table import BenchRow, Key, TableWriter, locked, read_table, storable
from fleetmend.harness.worker import Outcome

# JOINED: The rows of a benchmark, saved and new, kept in step with its table.


class RunTable:
    """One row for each key. A saved row goes only when the run that replaces it is due."""

    def __init__(
        self,
        saved: Sequence[BenchRow],
        tasks: Sequence[Task],
        path: Path | None,
        fresh: bool,
        target_gap: float,
    ) -> None:
        self._rows: dict[str, dict[Key, BenchRow]] = defaultdict(dict)
        for row in saved:
            self._rows[row.instance][row.key] = row
        self._tasks = tasks
        self._target_gap = target_gap
        self.due = [task for task in tasks if fresh or not task.done_by(self._row(task))]
        for task in self.due:
            self._rows[task.case.name].pop(task.row.key, None)
        self._writer = path and TableWriter(path)
        self.save()

    def _row(self, task: Task) -> BenchRow | None:
        return self._rows[task.case.name].get(task.row.key)

    def _comparison(self, case: Case) -> Comparison:
        return Comparison(
            case, [row for row in self._rows[case.name].values() if case.owns(row)], self._target_gap
        )

    def add(self, case: Case, row: BenchRow) -> BenchRow:
        rows = self._rows[case.name]
        rows[row.key] = row
        rows[row.key] = row = self._comparison(case).assessed(row)
        if self._writer:
            self._writer.append(row)
        return row

    def comparisons(self) -> list[Comparison]:
        cases = {task.case.name: task.case for task in self._tasks}
        return list(map(self._comparison, cases.values()))

    def asked_for(self) -> list[BenchRow]:
        """The finished rows of this benchmark's own runs, in their planned order."""
        return list(filter(None, map(self._row, self._tasks)))

    def save(self) -> None:
        """Put the rows in order, and bring each gap up to date with the rows that ended after it."""
        for row in self.asked_for():
            self._rows[row.instance][row.key] = self._rows[row.instance].pop(row.key)
        for comparison in self.comparisons():
            case = comparison.case
            for row in comparison.rows:
                self._rows[case.name][row.key] = comparison.assessed(row).having(file=case.file or row.file)
        if self._writer:
            self._writer.rewrite([row for rows in self._rows.values() for row in rows.values()])


GRACE_SECONDS = 3.0
GRACE_SHARE = 0.1
LONGEST_MESSAGE = 1000


class Step(NamedTuple):
    """How far a benchmark has come, and the row that has just ended."""

    done: int
    total: int
    row: dict[str, Any]


def bench(
    instances: Source | Iterable[Source] | Inputs,
    methods: Methods | None = None,
    *,
    seeds: int = 1,
    time_limit: float | None = 60.0,
    max_evaluations: int | None = None,
    target_gap: float = 0.0,
    solver: str | Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    fresh: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Benchmark:
    """Run methods on instances, files, folders or named suites, and check them against each other.

    By default every method that fits runs, and a seeded one with each of ``seeds`` seeds, from 0. A method
    with a Pyomo model runs on each ``solver`` named. Rows are saved to the CSV file ``out`` as they end;
    those already there are not run again unless they are outdated, or ``fresh`` is set. Runs go ``jobs``
    at a time on this computer, or to the Dask ``scheduler`` at that address.

    A method takes options as ``"ga[plain=true]"`` or ``("ga", {"plain": True})``. ``max_evaluations`` is
    the budget of every heuristic. A run's time to target ends within ``target_gap`` of the best known.
    """
    settings = Settings.checked(methods, solver, seeds, time_limit, max_evaluations)
    if not (isinstance(target_gap, Real) and 0 <= float(target_gap) < 1):
        raise InputError(f"target gap: should be a share from 0 to below 1, such as 0.01, not {target_gap!r}")
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs: should be a whole number, 1 or more, not {jobs!r}")
    found = instances if isinstance(instances, Inputs) else find(instances)
    table = None if out is None else _checked_table(Path(out), found.files)
    with locked(table) if table else nullcontext():
        saved = read_table(table) if table else []
        tasks, warnings = plan(name_cases(found.instances, saved), settings)
        runs = RunTable(saved, tasks, table, fresh, float(target_gap))
        resumed = len(tasks) - len(runs.due)
        try:
            with closing(_outcomes(runs.due, int(jobs or default_jobs()), scheduler)) as outcomes:
                for done, (task, outcome) in enumerate(outcomes, resumed + 1):
                    row = runs.add(task.case, _filled(task.row, outcome))
                    if progress:
                        progress(Step(done, len(tasks), row.model_dump()))
        finally:
            runs.save()
    return Benchmark.of(runs.asked_for(), runs.comparisons(), found, resumed, warnings, table)


def _checked_table(path: Path, inputs: Sequence[Path]) -> Path:
    check_target(path, inputs)
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the rows of a benchmark are saved as .csv")
    return path


def _outcomes(
    tasks: Sequence[Task], at_once: int, scheduler: str | None
) -> Generator[tuple[Task, Outcome], None, None]:
    packer = Packer(remote=scheduler is not None)
    packed, jobs = [], []
    for task in tasks:
        limit = task.row.time_limit
        try:
            jobs.append(packer.job(task.case.instance, task.method, task.row, _grace(limit)))
            packed.append(task)
        except Exception as error:  # Pickling runs the user's own code, which may raise anything.
            yield task, {"status": "refused", "message": f"cannot be sent to another process: {error}"}
    if not jobs:
        return
    with closing(
        run_locally(jobs, at_once) if scheduler is None else run_on_cluster(jobs, scheduler)
    ) as ends:
        for position, outcome in ends:
            yield packed[position], outcome


def _grace(time_limit: float | None) -> float:
    return GRACE_SECONDS + GRACE_SHARE * (time_limit or 0)


def _filled(row: BenchRow, outcome: Outcome) -> BenchRow:
    message = " ".join(outcome.get("message", "").split())[:LONGEST_MESSAGE]
    return row.having(**outcome | {"message": storable(message) or None})
