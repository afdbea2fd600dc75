"""What `bench` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fleetmend.answers.answer import Answer
from fleetmend.core.formatting import counted
from fleetmend.core.result import unsaved
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.output import write_text
from fleetmend.harness import describe
from fleetmend.harness.cases import Inputs
from fleetmend.harness.checking import Comparison
from fleetmend.harness.ranking import Ranking, Scored, rankings, summarise
from fleetmend.harness.table import BenchRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DOUBTS = 10
"""Further doubts are only counted, so that they do not bury the answer."""
TABLE_SUFFIXES = (".tex", ".md")

_FAILURES = {"crashed": "crashed", "overrun": "overran", "refused": "met a refusal"}
"""The statuses that bring a warning, and its verb."""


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
    """A line for each problem, method, set of options and solver: its counts, gaps, time and mean rank."""
    tests: list[dict[str, Any]] = field(repr=False, default_factory=list)
    """Wilcoxon's test of each pair of methods, and Friedman's of three or more."""
    _rankings: Sequence[Ranking] = unsaved(())
    rows: list[dict[str, Any]] = field(repr=False)
    """A row for each run, with the columns of the saved table."""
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
        """The answer to a benchmark that has ended. `bench` calls this.

        Args:
            rows: The rows of the runs that were asked for.
            comparisons: For each instance, all its rows, with those of earlier benchmarks.
            found: The instances and their files.
            resumed: How many of the rows were already in the table.
            warnings: What was asked for and could not run.
            table: The CSV file that holds the rows, if any.
        """
        by_name = {comparison.case.name: comparison for comparison in comparisons}
        runs = [Scored(row, by_name[row.instance]) for row in rows]
        ranked = rankings(runs)
        summary = []
        tests = []
        for ranking in ranked:
            for label, line in zip(ranking.runs_of, summarise(ranking.runs), strict=True):
                summary.append(line | {"mean_rank": ranking.mean_ranks[label]})
            tests += ranking.pairs
            if ranking.friedman:
                tests.append(ranking.friedman)
        left_out = [f"left out: {fault}" for fault in found.unreadable]
        files = list(found.files)
        if table:  # Saving this answer over its table would drop the table's rows of other instances.
            files.append(table.absolute())
        return cls(
            contradictions=[sentence for each in comparisons for sentence in each.contradictions()],
            unreadable=found.unreadable,
            resumed=resumed,
            summary=summary,
            tests=tests,
            rows=[row.model_dump() for row in rows],
            warnings=[*left_out, *warnings, *_doubts(comparisons), *_failures(rows), *_unequal_terms(rows)],
            _rankings=ranked,
            _runs=runs,
            _files=files,
        )

    def to_latex(self, *tables: str) -> str:
        """Tables for a paper, which needs the booktabs package.

        Args:
            *tables: Any of "ranks", "tests", "methods" and "gaps". By default, all of them.
        """
        return "\n".join(map(describe.latex_table, self._tables(tables)))

    def to_markdown(self, *tables: str) -> str:
        """The tables of `to_latex`, as Markdown.

        Args:
            *tables: Any of "ranks", "tests", "methods" and "gaps". By default, all of them.
        """
        return "\n".join(map(describe.markdown_table, self._tables(tables)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the benchmark to a file.

        Args:
            path: Its suffix says what is written: the whole answer as ``.json``, the rows as ``.csv``, or
                the tables as ``.tex`` or ``.md``.
        """
        match Path(path).suffix.lower():
            case ".tex":
                write_text(Path(path), self.to_latex(), self._sources())
            case ".md":
                write_text(Path(path), self.to_markdown(), self._sources())
            case ".json" | ".csv":
                super().save(path)
            case _:
                raise InputError(f"{path}: a benchmark is saved as .json, .csv, .tex or .md")

    def plot(self, path: str | PathLike[str] | None = None, *pictures: str) -> "Figure":
        """The pictures, as one Matplotlib figure.

        Args:
            path: A PNG, SVG or PDF file to write them to as well.
            *pictures: Any of "ranks", "gaps", "target", "profile", "scaling" and "convergence". By default,
                all that this benchmark has.
        """
        from fleetmend.harness.charts import charts
        from fleetmend.report.plots import plot

        drawn = charts(self._runs, self._rankings)
        kinds = dict.fromkeys(kind for kind, _ in drawn)
        for name in pictures:
            if name not in kinds:
                raise InputError(f"this benchmark has no picture {name!r}; it has {format_list(kinds, 6)}")
        chosen = [chart for kind, chart in drawn if not pictures or kind in pictures]
        return plot(chosen, None if path is None else Path(path), self._sources())

    def _tables(self, kinds: Sequence[str]) -> list[Section]:
        tables = describe.paper_tables(self._runs, self.summary, self._rankings)
        known = list(tables)
        for kind in kinds:
            if kind not in known:
                raise InputError(unknown("table", kind, known))
        chosen = [section for kind in kinds or known for section in tables[kind]]
        if not chosen:
            raise InputError("ranks and tests need two methods on the same problem")
        return chosen

    # What every `Answer` provides

    def _title(self) -> str:
        return "Benchmark"

    def _view(self) -> View:
        return describe.view(self._runs, self.summary, self.contradictions, self._rankings)

    def _verdict(self) -> str:
        verdict = describe.verdict(self._runs, self.resumed, len(self.unreadable))
        has_winner = any(ranking.is_contest for ranking in self._rankings)
        if has_winner and not self.contradictions:  # Otherwise the headline says whether the proofs agree.
            return f"{describe.agreement(self._runs)} {verdict}"
        return verdict

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.harness.charts import charts

        return [chart for _, chart in charts(self._runs, self._rankings)]

    def _assumptions(self) -> Sequence[str]:
        return describe.ASSUMPTIONS

    def _inputs(self) -> Sequence[Section]:
        return [describe.settings_table(self._runs)]

    def _sources(self) -> Sequence[Path]:
        return self._files

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [run.row.cells() for run in self._runs]


# Warnings


def _doubts(comparisons: Sequence[Comparison]) -> list[str]:
    doubts = list(dict.fromkeys(doubt for comparison in comparisons for doubt in comparison.doubts()))
    if len(doubts) > MOST_DOUBTS:
        return [*doubts[:MOST_DOUBTS], f"and {len(doubts) - MOST_DOUBTS:,} more like these"]
    return doubts


def _failures(rows: Sequence[BenchRow]) -> Iterator[str]:
    """For each way to fail, how many runs did, and the first of them."""
    for status, verb in _FAILURES.items():
        failed = [row for row in rows if row.status == status]
        if failed:
            first = failed[0]
            link = ", such as" if len(failed) > 1 else ":"
            example = f"{first.label} on {first.instance}: {first.message}"
            yield f"{counted(len(failed), 'run')} {verb}{link} {example}"


def _unequal_terms(rows: Sequence[BenchRow]) -> Iterator[str]:
    """What makes the comparison unfair: budgets that did not hold, and different computers or versions."""
    if over := [row for row in rows if row.max_evaluations and (row.evaluations or 0) > row.max_evaluations]:
        yield f"the budgets are not equal: {_format_labels(over)} made more evaluations than allowed"
    if silent := [row for row in rows if row.max_evaluations and row.answered and row.evaluations is None]:
        yield f"no evaluations were counted for {_format_labels(silent)}, so the budget may not hold there"
    computers = sorted({row.cpu for row in rows if row.cpu})
    if len(computers) > 1:
        yield f"the times come from different computers: {format_list(f'[{cpu}]' for cpu in computers)}"
    if len({row.versions for row in rows if row.versions}) > 1:
        yield "the rows come from different versions of fleetmend or its libraries; a fresh run repeats them"


def _format_labels(rows: Sequence[BenchRow]) -> str:
    return format_list(dict.fromkeys(row.label for row in rows))
