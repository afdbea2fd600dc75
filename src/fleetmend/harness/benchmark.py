"""What `bench` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from fleetmend.answers.answer import Answer
from fleetmend.core.result import unsaved
from fleetmend.core.view import Chart, Section, View, counted
from fleetmend.errors import some
from fleetmend.harness.cases.sources import Inputs
from fleetmend.harness.comparison import describe
from fleetmend.harness.comparison.checking import Comparison
from fleetmend.harness.comparison.summary import Scored, summarise
from fleetmend.harness.table.rows import BenchRow

MOST_DOUBTS = 10


@dataclass(frozen=True, kw_only=True)
class Benchmark(Answer):
    """Every run of a benchmark, how each method did, and whether the proofs agree."""

    contradictions: list[str]
    """A sentence for each proved result that misses its reference or that another result refutes."""
    unreadable: list[str]
    """What is wrong with each instance file that was left out."""
    resumed: int
    """How many of the rows were already in the table."""
    summary: list[dict[str, Any]] = field(repr=False)
    rows: list[dict[str, Any]] = field(repr=False)
    _runs: Sequence[Scored] = unsaved(())
    _files: Sequence[Path] = unsaved(())

    @classmethod
    def of(
        cls,
        rows: Sequence[BenchRow],
        comparisons: Sequence[Comparison],
        found: Inputs,
        resumed: int,
        warnings: Sequence[str],
        table: Path | None,
    ) -> Self:
        by_name = {comparison.case.name: comparison for comparison in comparisons}
        runs = [Scored(row, by_name[row.instance]) for row in rows]
        doubts = list(dict.fromkeys(doubt for comparison in comparisons for doubt in comparison.doubts()))
        if len(doubts) > MOST_DOUBTS:
            doubts[MOST_DOUBTS:] = [f"and {len(doubts) - MOST_DOUBTS:,} more like these"]
        left_out = [f"left out: {fault}" for fault in found.unreadable]
        return cls(
            contradictions=[sentence for each in comparisons for sentence in each.contradictions()],
            unreadable=found.unreadable,
            resumed=resumed,
            summary=summarise(runs),
            rows=[row.model_dump() for row in rows],
            warnings=[*left_out, *warnings, *doubts, *_about(rows)],
            _runs=runs,
            # Saving this answer over its table would drop the table's rows of other instances.
            _files=[*found.files, *([table.absolute()] if table else [])],
        )

    def _title(self) -> str:
        return "Benchmark"

    def _view(self) -> View:
        return describe.view(self._runs, self.summary, self.contradictions)

    def _verdict(self) -> str:
        return describe.verdict(self._runs, self.resumed, len(self.unreadable))

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.harness.comparison.charts import charts

        return charts(self._runs)

    def _assumptions(self) -> Sequence[str]:
        return describe.ASSUMPTIONS

    def _inputs(self) -> Sequence[Section]:
        return describe.settings(self._runs)

    def _sources(self) -> Sequence[Path]:
        return self._files

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [run.row.cells() for run in self._runs]


def _about(rows: Sequence[BenchRow]) -> Iterator[str]:
    for status, verb in (("crashed", "crashed"), ("overrun", "overran"), ("refused", "met a refusal")):
        if failed := [row for row in rows if row.status == status]:
            first = failed[0]
            example = f"{first.label} on {first.instance}: {first.message}"
            yield f"{counted(len(failed), 'run')} {verb}{', such as' if failed[1:] else ':'} {example}"
    if len(cpus := {row.cpu for row in rows if row.cpu}) > 1:
        yield f"the times come from different computers: {some(f'[{cpu}]' for cpu in sorted(cpus))}"
    if len({row.versions for row in rows if row.versions}) > 1:
        yield "the rows come from different versions of fleetmend or its libraries; a fresh run repeats them"
