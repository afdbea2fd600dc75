"""What `bench` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from warnings import warn

from fleetmend.answers.answer import Answer
from fleetmend.core.formatting import counted
from fleetmend.core.problem import Method
from fleetmend.core.result import unsaved
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.output import write_text
from fleetmend.harness import describe
from fleetmend.harness.cases import Inputs
from fleetmend.harness.checking import Comparison
from fleetmend.harness.ranking import Compare, Ranking, Scored, by_method, rankings, summarise
from fleetmend.harness.sections import NEEDS, settings_table, tables_of, usual_kinds
from fleetmend.harness.table import BenchRow
from fleetmend.report.table import PaperTable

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

    _MAIN_TABLE = "runs"

    @classmethod
    def of(
        cls,
        rows: Sequence[BenchRow],
        comparisons: Sequence[Comparison],
        found: Inputs,
        resumed: int,
        warnings: Sequence[str],
        table: Path | None,
        methods: Mapping[tuple[str, str], Method] | None = None,
        compare: Compare | None = None,
    ) -> Self:
        """The answer to a benchmark that has ended. `bench` calls this.

        Args:
            rows: The rows of the runs that were asked for.
            comparisons: For each instance, all its rows, with those of earlier benchmarks.
            found: The instances and their files.
            resumed: How many of the rows were already in the table.
            warnings: What was asked for and could not run.
            table: The CSV file that holds the rows, if any.
            methods: The methods that ran, by their problem and name.
            compare: As in `bench`.
        """
        by_name = {comparison.case.name: comparison for comparison in comparisons}
        runs = []
        for row in rows:
            method = (methods or {}).get((row.problem, row.method)) or Method(row.method)
            runs.append(Scored(row, by_name[row.instance], method))
        ranked = rankings(runs, compare)
        summary = []
        tests = []
        for ranking in ranked:
            labels = list(by_method(ranking.entered))
            last_rank = (len(ranking.runs_of) + 1 + len(labels)) / 2  # Shared by those that took no part.
            for label, line in zip(labels, summarise(ranking.entered), strict=True):
                rank = ranking.mean_ranks.get(label, last_rank)
                summary.append(line | {"compare": ranking.compare, "mean_rank": rank})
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
        """Tables for a paper, which needs the booktabs package. Each has a label, as "tab:ranks-spares".

        Args:
            *tables: Any of "ranks", "tests", "solvers", "models", "methods", "times", "gaps" and "seeds".
                By default, those that suit the comparison.
        """
        from fleetmend.report.latex import latex_tables

        return latex_tables(self._tables(tables))

    def to_markdown(self, *tables: str) -> str:
        """The tables of `to_latex`, as Markdown.

        Args:
            *tables: As in `to_latex`.
        """
        from fleetmend.report.markdown import markdown_table

        return "\n".join(markdown_table(table) for _, table in self._tables(tables))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the benchmark to a file.

        Args:
            path: Its suffix says what is written: the whole answer as ``.json``, the rows as ``.csv``, the
                tables as ``.tex`` or ``.md``, or rows and tables as ``.xlsx``.
        """
        match Path(path).suffix.lower():
            case ".tex":
                write_text(Path(path), self.to_latex(), self._sources())
            case ".md":
                write_text(Path(path), self.to_markdown(), self._sources())
            case ".json" | ".csv" | ".xlsx":
                super().save(path)
            case _:
                raise InputError(f"{path}: a benchmark is saved as .json, .csv, .xlsx, .tex or .md")

    def plot(self, path: str | PathLike[str] | None = None, *pictures: str) -> "Figure":
        """The pictures, as one Matplotlib figure.

        Args:
            path: A PNG, SVG or PDF file to write them to as well. In a PDF file each has its own page, unless
                all fit on one.
            *pictures: Any of "ranks", "proved", "profile", "gaps", "scaling", "progress", "target" and
                "convergence". By default, those that suit the comparison. Of one that is named and left out,
                a warning or an error says why.
        """
        from fleetmend.harness.charts import KINDS, pictures_of
        from fleetmend.report.plots import plot

        for name in pictures:
            if name not in KINDS:
                raise InputError(unknown("picture", name, KINDS))
            drawn, left_out = pictures_of(self._rankings, [name])
            if not drawn:
                reasons = "; ".join(dict.fromkeys(reason for _, _, reason in left_out))
                raise InputError(f"this benchmark has no picture {name!r}, since {reasons}")
        for reason in self._left_out(pictures) if pictures else ():
            warn(f"{path or 'the figure'} leaves out {reason}", stacklevel=2)
        charts = pictures_of(self._rankings, pictures).charts
        return plot(charts, None if path is None else Path(path), self._sources(), for_paper=True)

    def _left_out(self, kinds: Sequence[str] = ()) -> list[str]:
        """Each picture that is not drawn, with its problems and the reason."""
        from fleetmend.harness.charts import pictures_of

        problems: dict[tuple[str, str], list[str]] = {}
        for kind, problem, reason in pictures_of(self._rankings, kinds).left_out:
            problems.setdefault((kind, reason), []).append(problem)
        return [
            f"{kind!r} for {format_list(dict.fromkeys(names))}: {reason}"
            for (kind, reason), names in problems.items()
        ]

    def _tables(self, kinds: Sequence[str]) -> list[tuple[str, PaperTable]]:
        """The tables of these kinds, each with a name of its kind and its problem."""
        for kind in kinds:
            if kind not in NEEDS:
                raise InputError(unknown("table", kind, NEEDS))
        tables = [(ranking, tables_of(ranking)) for ranking in self._rankings]
        chosen = [
            (f"{kind}-{ranking.problem}", own[kind])
            for kind in kinds or NEEDS
            for ranking, own in tables
            if kind in own and (kinds or kind in usual_kinds(ranking))
        ]
        if not chosen:
            raise InputError("; ".join(f"the table {kind!r} needs {NEEDS[kind]}" for kind in kinds))
        return chosen

    # What every `Answer` provides

    def _title(self) -> str:
        return "Benchmark"

    def _view(self) -> View:
        return describe.view(self._runs, self.contradictions, self._rankings)

    def _verdict(self) -> str:
        verdict = describe.verdict(self._runs, self.resumed, len(self.unreadable))
        has_winner = any(ranking.is_contest for ranking in self._rankings)
        if has_winner and not self.contradictions:  # Otherwise the headline says whether the proofs agree.
            return f"{describe.agreement(self._runs)} {verdict}"
        return verdict

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.harness.charts import pictures_of

        return pictures_of(self._rankings).charts

    def _assumptions(self) -> Sequence[str]:
        return describe.assumptions(self._rankings)

    def _inputs(self) -> Sequence[Section]:
        left_out = [[reason] for reason in self._left_out()]
        return [settings_table(self._runs), *([Section("Pictures left out", left_out)] if left_out else [])]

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
    for solver in dict.fromkeys(row.solver for row in rows if row.solver):
        versions = sorted({row.solver_version for row in rows if row.solver == solver and row.solver_version})
        if len(versions) > 1:
            yield f"the runs on {solver} come from different versions: {'; '.join(versions)}"


def _format_labels(rows: Sequence[BenchRow]) -> str:
    return format_list(dict.fromkeys(row.label for row in rows))
