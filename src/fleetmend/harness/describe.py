"""A benchmark in words and tables, and those tables as LaTeX and as Markdown."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from fleetmend.core.formatting import counted, figure, number, percent
from fleetmend.core.view import Section, View
from fleetmend.errors import format_list
from fleetmend.harness.checking import Comparison
from fleetmend.harness.ranking import (
    SHIFT_SECONDS,
    SIGNIFICANCE,
    Ranking,
    Scored,
    by_instance,
    by_method,
    by_problem,
    expected_seconds,
    grouped,
    instances_needed,
)
from fleetmend.harness.table import method_label

Summary = Sequence[Mapping[str, Any]]
"""The lines of `ranking.summarise`."""

MOST_INSTANCES_IN_TERMINAL = 20
"""With more instances, the table of gaps is shown only in the report."""
CLEAR_SECONDS = 0.05
"""A win on time takes half the rival's time, and this much less. Anything closer may be noise."""
SHOWN_AS_NO_GAP = 1e-6
"""A smaller gap is within the tolerance of a proof, and is shown as 0%."""

MARKS = {
    "*": "* is against the best known objective, which is not proved: the true gap may be larger.",
    "^": "^ is against the best bound, since no optimum or reference is known: the true gap may be smaller.",
    "~": "~ is against the best run, since no optimum, reference or bound is known.",
}
"""The marks before a gap that is not against a known optimum, and the footnote to each."""

ASSUMPTIONS = (
    "Every objective is recomputed from its decision by the problem's evaluator.",
    "A gap is the shortfall against a proved optimum, else the reference, else the best known objective, "
    "else the best bound of any run.",
    "Ranks and tests compare, on each instance, the mean over seeds of the gap to the best objective known. "
    "A run without an answer counts as twice the worst such gap, and at least 100%.",
    "The tests take the instances for independent draws from those that the comparison is about.",
    "A run is at best when it comes within one part in a million of the best objective known.",
    "Times leave out start-up, imports, compiling and reading. Runs may have shared the computer.",
    "Memory is the most that a run added to its process, its solver's processes included.",
    "A performance profile shows the share of a method's runs that were at best within a multiple of the "
    "quickest method's time on the same instance. An instance that a method does not fit counts against it.",
)


def view(
    runs: Sequence[Scored], summary: Summary, contradictions: Sequence[str], rankings: Sequence[Ranking] = ()
) -> View:
    """The headline and every table. A contradiction comes before all else."""
    sections = []
    if len(contradictions) > 1:
        sections.append(Section("Contradictions", [[sentence] for sentence in contradictions]))
    for ranking in rankings:
        if ranking.is_contest:
            sections.append(_ranks_table(ranking))
        if ranking.pairs:
            sections.append(_tests_table(ranking))
    sections += [_methods_table(summary), *_gaps_tables(runs), *_seeds_tables(runs), _runs_table(runs)]
    if contradictions:
        return View(f"{counted(len(contradictions), 'contradiction')}. {contradictions[0]}.", sections)
    return View(_headline(rankings) or agreement(runs), sections)


def paper_tables(
    runs: Sequence[Scored], summary: Summary, rankings: Sequence[Ranking]
) -> dict[str, list[Section]]:
    """The tables that a paper may want, by the name of their kind."""
    return {
        "ranks": [_ranks_table(ranking) for ranking in rankings if ranking.is_contest],
        "tests": [_tests_table(ranking) for ranking in rankings if ranking.pairs],
        "methods": [_methods_table(summary)],
        "gaps": _gaps_tables(runs),
    }


# Sentences


def agreement(runs: Sequence[Scored]) -> str:
    """The sentence for a benchmark without contradictions."""
    proved = [run.row for run in runs if run.row.proved]
    checked = sum(row.reference is not None for row in proved)
    words = f"No contradiction in {counted(len(runs), 'run')}: {len(proved):,} proved"
    return f"{words}, {checked:,} of them against a reference." if checked else f"{words}."


def verdict(runs: Sequence[Scored], resumed: int, unreadable: int) -> str:
    """The size and the limits of a benchmark, and what is missing from it."""
    limit = runs[0].row.time_limit
    parts = [
        counted(len(by_instance(runs)), "instance"),
        "no time limit" if limit is None else f"{limit:g} s a run",
    ]
    if budgets := {run.row.max_evaluations for run in runs} - {None}:
        parts.append(f"a budget of {budgets.pop():,} evaluations")
    if failed := sum(not run.row.answered for run in runs):
        parts.append(f"{counted(failed, 'run')} without an answer")
    if resumed:
        parts.append(f"{counted(resumed, 'row')} resumed")
    if unreadable:
        parts.append(f"{counted(unreadable, 'file')} left out")
    return ", ".join(parts) + "."


def _headline(rankings: Sequence[Ranking]) -> str:
    """Who won on each problem. It is empty if no problem had two methods."""
    if len(rankings) == 1 and rankings[0].is_contest:
        return f"{_winner(rankings[0])}. {_evidence(rankings[0])}".strip()
    return " ".join(
        f"On {ranking.problem}, {_winner(ranking)}." for ranking in rankings if ranking.is_contest
    )


def _winner(ranking: Ranking) -> str:
    """Who won: by mean rank, else by proofs, else by time."""
    if all(run.loss is None for run in ranking.runs):
        return "no method won, since none gave an answer"
    ranks = ranking.mean_ranks
    best_rank = min(ranks.values())
    first, *tied = [label for label in ranks if ranks[label] == best_rank]
    instances = counted(len(ranking.instances), "instance")
    if not tied:
        return f"{first} won, with a mean rank of {best_rank:.3g} among {len(ranks)} methods over {instances}"
    level = f"level with {format_list(tied)} in mean rank over {instances}"
    if ranking.share_proved(first) > ranking.share_proved(tied[0]):
        return f"{first} won on proofs, {level}"
    seconds = ranking.seconds(first)
    if ranking.seconds(tied[0]) > max(2 * seconds, seconds + CLEAR_SECONDS):
        return f"{first} won on time, {level}"
    return f"{format_list(sorted([first, *tied]), 8)} tied for first place over {instances}"


def _evidence(ranking: Ranking) -> str:
    """What the tests say of the winner."""
    first = next(iter(ranking.mean_ranks))
    pairs = [pair for pair in ranking.pairs if first in pair["methods"]]
    if all(pair["ties"] == pair["instances"] for pair in pairs):
        return ""
    if all(pair["too_few"] for pair in pairs):
        needed = instances_needed(len(ranking.pairs))
        return f"That is too few to tell from chance: the tests need at least {needed} instances."
    beaten = [pair["methods"][1] for pair in pairs if pair["better"] == first]
    others = [pair["methods"][1] for pair in pairs if pair["better"] != first]
    if not beaten:
        return f"The tests do not show that {first} finds better objectives than any other."
    finding = f"The objectives of {first} are significantly better than those of {format_list(beaten)}."
    return f"{finding} That is not shown against {format_list(others)}." if others else finding


# Tables


def _ranks_table(ranking: Ranking) -> Section:
    rows = []
    for label, rank in ranking.mean_ranks.items():
        runs = ranking.runs_of[label]
        gaps = [run.loss for run in runs if run.loss is not None]
        at_target = sum(run.row.seconds_to_target is not None for run in runs)
        evaluations = [run.row.evaluations for run in runs if run.row.evaluations is not None]
        helpers = dict.fromkeys(name for run in runs for name in run.row.helpers)
        row = (
            label,
            f"{rank:.2f}",
            percent(sum(gaps) / len(gaps) if gaps else None),
            f"{at_target:,} of {len(runs):,}",
            number(expected_seconds(runs), 2),
            f"{sum(evaluations) / len(evaluations):,.0f}" if evaluations else "-",
            format_list(helpers, 3) or "-",
        )
        rows.append(row)
    gap = ranking.runs[0].comparison.target_gap
    target = f"within {percent(gap)} of the best objective known" if gap else "the best objective known"
    note = f"The target is {target}. The time to it is all runs' seconds over the count that got there."
    if any(len(losses) < len(ranking.instances) for losses in ranking.losses.values()):
        note += " A method ranks last on an instance that it does not fit."
    columns = ("Method", "Mean rank", "Gap to best", "At target", "To target (s)", "Evaluations", "Helped by")
    return Section(f"Ranks: {ranking.problem}", rows, columns, note)


def _tests_table(ranking: Ranking) -> Section:
    rows = []
    for pair in ranking.pairs:
        record = f"{pair['wins']}/{pair['ties']}/{pair['losses']}"
        undecided = "too few instances" if pair["too_few"] else "not shown"
        p_values = (number(pair["p"], 2), number(pair["p_holm"], 2))
        rows.append((*pair["methods"], record, *p_values, pair["better"] or undecided))
    level = percent(SIGNIFICANCE)
    note = f"Two-sided Wilcoxon signed-rank tests over instances, at {level} after Holm's correction."
    if test := ranking.friedman:
        rough = ", which is rough on so few instances" if test["too_few"] else ""
        note += f" Friedman's test of all the methods gives p = {number(test['p'], 2)}{rough}."
    columns = ("Method", "Against", "Won/tied/lost", "p", "Holm's p", "Better")
    is_pointless = all(pair["too_few"] for pair in ranking.pairs)
    return Section(f"Tests: {ranking.problem}", rows, columns, note, detail=is_pointless)


def _methods_table(summary: Summary) -> Section:
    rows = [
        (
            line["problem"],
            method_label(line["method"], line["options"], line["solver"]),
            *(f"{line[key]:,}" for key in ("runs", "proved", "at_best", "no_answer")),
            _format_gap(line["mean_gap"]),
            _format_gap(line["worst_gap"]),
            _format_seconds(line["seconds"]),
            "-" if line["peak_memory_mb"] is None else f"{line['peak_memory_mb']:,.0f}",
        )
        for line in summary
    ]
    counts = ("Runs", "Proved", "At best", "Failed")
    columns = ("Problem", "Method", *counts, "Mean gap", "Worst gap", "Seconds", "MB")
    note = f"Seconds: geometric mean shifted by {SHIFT_SECONDS:g} s; a failed run counts as the time limit."
    return Section("Methods", rows, columns, note)


def _gaps_tables(runs: Sequence[Scored]) -> list[Section]:
    is_crowded = len(by_instance(runs)) > MOST_INSTANCES_IN_TERMINAL
    return [_gaps_table(problem, group, is_crowded) for problem, group in by_problem(runs).items()]


def _gaps_table(problem: str, runs: Sequence[Scored], detail: bool) -> Section:
    """A row for each instance of a problem, and a column for each method."""
    labels = list(by_method(runs))
    shows_bounds = any(run.comparison.case.instance.best_known for run in runs)
    rows = []
    marks = set()
    for name, of_instance in by_instance(runs).items():
        comparison = of_instance[0].comparison
        row = [name, figure(comparison.best)]
        if shows_bounds:
            known = comparison.case.instance.best_known
            row.append(figure(known.bound if known else None))
        ran = by_method(of_instance)
        for label in labels:
            mark, text = _gap_cell(ran[label]) if label in ran else ("", "-")
            marks.add(mark)
            row.append(mark + text)
        rows.append(tuple(row))
    leading = ("Instance", "Best", "Known bound") if shows_bounds else ("Instance", "Best")
    note = " ".join(footnote for mark, footnote in MARKS.items() if mark in marks)
    return Section(f"Gaps: {problem}", rows, (*leading, *labels), note, detail=detail)


def _gap_cell(runs: Sequence[Scored]) -> tuple[str, str]:
    """How one method did on one instance over its seeds: one of the `MARKS` or "", and a gap or a status."""
    rows = [run.row for run in runs]
    comparison = runs[0].comparison
    if any(row.contradicted for row in rows):
        return "", "contradicted"
    gaps = [gap for gap in map(comparison.distance, rows) if gap is not None]
    if len(gaps) == len(rows) and not all(row.proved for row in rows):
        return _mark_of(comparison), _format_gap(fmean(gaps))
    statuses = Counter("approximate" if row.approximate else row.status for row in rows)
    if len(statuses) == 1:
        return "", next(iter(statuses))
    return "", ", ".join(f"{count} {status}" for status, count in statuses.items())


def _mark_of(comparison: Comparison) -> str:
    if comparison.target is None:
        return "~"
    return {"bound": "^", "best known": "*"}.get(comparison.target.kind, "")


def _seeds_tables(runs: Sequence[Scored]) -> Iterator[Section]:
    """The spread of the gaps over seeds, if any method had several."""
    rows = []
    for (name, label), group in grouped(runs, lambda row: (row.instance, row.label)).items():
        gaps = [run.row.gap for run in group if run.row.gap is not None]
        if len(group) > 1 and gaps:
            at_best = sum(run.at_best for run in group)
            spread = map(_format_gap, (min(gaps), median(gaps), max(gaps)))
            rows.append((name, label, f"{len(group):,}", f"{at_best:,}", *spread))
    if rows:
        columns = ("Instance", "Method", "Seeds", "At best", "Least gap", "Median gap", "Worst gap")
        yield Section("Across seeds", rows, columns, detail=True)


def _runs_table(runs: Sequence[Scored]) -> Section:
    ordered = sorted((run.row for run in runs), key=lambda row: (not row.contradicted, row.answered))
    rows = [
        (
            row.instance,
            row.label,
            "-" if row.seed is None else str(row.seed),
            row.status,
            number(row.objective, 9),
            _format_gap(row.gap),
            _format_seconds(row.seconds),
        )
        for row in ordered
    ]
    columns = ("Instance", "Method", "Seed", "Status", "Objective", "Gap", "Seconds")
    return Section("Every run", rows, columns, "Contradicted and failed runs come first.", detail=True)


def settings_table(runs: Sequence[Scored]) -> Section:
    """The limits, the seeds, and the computers and versions that the rows come from."""
    rows = [run.row for run in runs]
    limit = rows[0].time_limit
    seeds = sorted({row.seed for row in rows if row.seed is not None})
    lines = [
        ("Time limit", "none" if limit is None else f"{limit:g} s"),
        ("Seeds", format_list(seeds, 10) or "none"),
    ]
    computers = Counter(row.cpu for row in rows if row.cpu)
    versions = Counter(row.versions for row in rows if row.versions)
    for title, counts in (("CPU", computers), ("Versions", versions)):
        for text, count in counts.items():
            lines.append((title, f"{text} ({counted(count, 'run')})" if len(counts) > 1 else text))
    return Section("Settings and computers", lines)


def _format_gap(gap: float | None) -> str:
    return "0%" if gap is not None and abs(gap) < SHOWN_AS_NO_GAP else percent(gap)


def _format_seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:,.3f}"


# LaTeX and Markdown. A user's text stays text in both.

_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, these would be read as arguments of the line break before them.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def latex_table(section: Section) -> str:
    """A ``table`` with the rules of the booktabs package."""
    from fleetmend.report.terminal import numeric_columns, printable

    def escape(text: str) -> str:
        return printable(text).translate(_LATEX_ESCAPES)

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    caption = escape(f"{section.title}. {section.note}".strip())
    alignment = "".join("r" if is_numeric else "l" for is_numeric in numeric_columns(section))
    lines = [
        r"\begin{table}",
        r"\centering\small",
        r"\caption{" + caption + "}",
        r"\begin{tabular}{" + alignment + "}",
        r"\toprule",
        row(section.columns),
        r"\midrule",
        *map(row, section.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown_table(section: Section) -> str:
    """A heading and a pipe table."""
    from fleetmend.report.terminal import numeric_columns, printable

    def escape(text: str) -> str:
        escaped = re.sub(r"[\\`*_\[\]|~$^]", r"\\\g<0>", printable(text))
        return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(escape, cells))} |"

    rule = row(["---:" if is_numeric else "---" for is_numeric in numeric_columns(section)])
    lines = [f"### {escape(section.title)}", "", row(section.columns), rule, *map(row, section.rows)]
    if section.note:
        lines += ["", escape(section.note)]
    return "\n".join(lines) + "\n"
