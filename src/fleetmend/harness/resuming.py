"""The rows of a benchmark, saved and new, kept in step with its table."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from fleetmend.harness.cases.naming import Case
from fleetmend.harness.comparison.checking import Comparison
from fleetmend.harness.planning import Task
from fleetmend.harness.table.rows import BenchRow, Key
from fleetmend.harness.table.storage import TableWriter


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
