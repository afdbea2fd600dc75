"""What `bench` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fleetmend.answers.answer import Answer
from fleetmend.core.result import unsaved
from fleetmend.core.view import Chart, Section, View, counted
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
TABLE_SUFFIXES = (".tex", ".md")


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
    tests: list[dict[str, Any]] = field(repr=False, default_factory=list)
    """Wilcoxon's test of each pair of methods, and Friedman's of three or more."""
    _rankings: Sequence[Ranking] = unsaved(())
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
        ranked = rankings(runs)
        return cls(
            contradictions=[sentence for each in comparisons for sentence in each.contradictions()],
            unreadable=found.unreadable,
            resumed=resumed,
            summary=[
                line | {"mean_rank": ranking.mean_ranks[label]}
                for ranking in ranked
                for label, line in zip(ranking.by_method, summarise(ranking.runs), strict=True)
            ],
            tests=[test for ranking in ranked for test in (*ranking.pairs, ranking.friedman) if test],
            _rankings=ranked,
            rows=[row.model_dump() for row in rows],
            warnings=[*left_out, *warnings, *doubts, *_about(rows)],
            _runs=runs,
            # Saving this answer over its table would drop the table's rows of other instances.
            _files=[*found.files, *([table.absolute()] if table else [])],
        )

    def to_latex(self, *tables: str) -> str:
        """Tables for a paper, which needs the booktabs package.

        ``tables`` chooses among "ranks", "tests", "methods" and "gaps". By default it is all of them.
        """
        from fleetmend.harness.describe import latex

        return latex(self._tables(tables))

    def to_markdown(self, *tables: str) -> str:
        """The tables of `to_latex`, as Markdown."""
        from fleetmend.harness.describe import markdown

        return markdown(self._tables(tables))

    def _tables(self, kinds: Sequence[str]) -> list[Section]:
        known = ("ranks", "tests", "methods", "gaps")
        for kind in kinds:
            if kind not in known:
                raise InputError(unknown("table", kind, known))
        sections = self._view().sections
        chosen = [each for kind in kinds or known for each in sections if each.title.lower().startswith(kind)]
        if not chosen:
            raise InputError("ranks and tests need two methods on the same problem")
        return chosen

    def save(self, path: str | PathLike[str]) -> None:
        """Write the answer as ``.json``, its rows as ``.csv``, or its tables as ``.tex`` or ``.md``."""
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
        """The pictures, also written to ``path`` (PNG, SVG or PDF) if given.

        ``pictures`` chooses among "ranks", "gaps", "target", "profile", "scaling" and "convergence".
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

    def _title(self) -> str:
        return "Benchmark"

    def _view(self) -> View:
        return describe.view(self._runs, self.summary, self.contradictions, self._rankings)

    def _verdict(self) -> str:
        verdict = describe.verdict(self._runs, self.resumed, len(self.unreadable))
        if self.contradictions or not describe.headline(self._rankings):
            return verdict
        return f"{describe.agreement(self._runs)} {verdict}"

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.harness.charts import charts

        return [chart for _, chart in charts(self._runs, self._rankings)]

    def _assumptions(self) -> Sequence[str]:
        return describe.ASSUMPTIONS

    def _inputs(self) -> Sequence[Section]:
        return describe.settings(self._runs)

    def _sources(self) -> Sequence[Path]:
        return self._files

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [run.row.cells() for run in self._runs]


def _labels(rows: Sequence[BenchRow]) -> str:
    return format_list(dict.fromkeys(row.label for row in rows))


def _about(rows: Sequence[BenchRow]) -> Iterator[str]:
    for status, verb in (("crashed", "crashed"), ("overrun", "overran"), ("refused", "met a refusal")):
        if failed := [row for row in rows if row.status == status]:
            first = failed[0]
            example = f"{first.label} on {first.instance}: {first.message}"
            yield f"{counted(len(failed), 'run')} {verb}{', such as' if failed[1:] else ':'} {example}"
    if over := [row for row in rows if row.max_evaluations and (row.evaluations or 0) > row.max_evaluations]:
        yield f"the budgets are not equal: {_labels(over)} made more evaluations than allowed"
    if silent := [row for row in rows if row.max_evaluations and row.answered and row.evaluations is None]:
        yield f"no evaluations were counted for {_labels(silent)}, so the budget may not hold there"
    if len(cpus := {row.cpu for row in rows if row.cpu}) > 1:
        yield f"the times come from different computers: {format_list(f'[{cpu}]' for cpu in sorted(cpus))}"
    if len({row.versions for row in rows if row.versions}) > 1:
        yield "the rows come from different versions of fleetmend or its libraries; a fresh run repeats them"
