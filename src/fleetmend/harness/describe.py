"""A benchmark in words and tables."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from fleetmend.core.view import Section, View, counted, figure, number, percent
from fleetmend.errors import format_list
from fleetmend.harness.ranking import (
    LEVEL,
    SHIFT_SECONDS,
    Ranking,
    Scored,
    expected_seconds,
    grouped,
    instances_needed,
)
from fleetmend.harness.table import method_label
from fleetmend.report.terminal import numeric_columns, printable

# JOINED: Who won, and how sure that is, in words and tables.


CLEAR_SECONDS = 0.05
"""A win on time takes half the time, and this much less. Anything closer may be noise."""


def headline(rankings: Sequence[Ranking]) -> str:
    """Empty where no problem had two methods."""
    contests = [ranking for ranking in rankings if len(ranking.mean_ranks) > 1]
    if len(rankings) == 1:
        return " ".join(f"{_winner(ranking)}. {_evidence(ranking)}".strip() for ranking in contests)
    return " ".join(f"On {ranking.problem}, {_winner(ranking)}." for ranking in contests)


def _winner(ranking: Ranking) -> str:
    if all(run.loss is None for run in ranking.runs):
        return "no method won, since none gave an answer"
    ranks = ranking.mean_ranks
    first, *tied = (label for label in ranks if ranks[label] == min(ranks.values()))
    over = counted(len(ranking.instances), "instance")
    if not tied:
        return f"{first} won, with a mean rank of {ranks[first]:.3g} among {len(ranks)} methods over {over}"
    level = f"level with {format_list(tied)} in mean rank over {over}"
    if ranking.proved(first) > ranking.proved(tied[0]):
        return f"{first} won on proofs, {level}"
    if ranking.seconds(tied[0]) > max(2 * ranking.seconds(first), ranking.seconds(first) + CLEAR_SECONDS):
        return f"{first} won on time, {level}"
    return f"{format_list(sorted([first, *tied]), 8)} tied for first place over {over}"


def _evidence(ranking: Ranking) -> str:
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
    return f"The objectives of {first} are significantly better than those of {format_list(beaten)}" + (
        f". That is not shown against {format_list(others)}." if others else "."
    )


def _contest(ranking: Ranking) -> Iterator[Section]:
    if len(ranking.mean_ranks) > 1:
        yield _ranks(ranking)
        if ranking.pairs:
            yield _tests(ranking)


def _ranks(ranking: Ranking) -> Section:
    rows = []
    for label, rank in ranking.mean_ranks.items():
        runs = ranking.by_method[label]
        counts = [run.row.evaluations for run in runs if run.row.evaluations is not None]
        gaps = [run.loss for run in runs if run.loss is not None]
        told = ", ".join(run.row.helped_by for run in runs if run.row.helped_by)
        helpers = dict.fromkeys(filter(None, re.split(r" \(\w+\)(?:, |$)", told)))
        rows.append(
            (
                label,
                f"{rank:.2f}",
                percent(sum(gaps) / len(gaps) if gaps else None),
                f"{sum(run.row.seconds_to_target is not None for run in runs):,} of {len(runs):,}",
                number(expected_seconds(runs), 2),
                f"{sum(counts) / len(counts):,.0f}" if counts else "-",
                format_list(helpers, 3) or "-",
            )
        )
    gap = ranking.runs[0].comparison.target_gap
    target = f"within {percent(gap)} of the best objective known" if gap else "the best objective known"
    note = f"The target is {target}. The time to it is all runs' seconds over the count that got there."
    if any(len(losses) < len(ranking.instances) for losses in ranking.losses.values()):
        note += " A method ranks last on an instance that it does not fit."
    columns = ("Method", "Mean rank", "Gap to best", "At target", "To target (s)", "Evaluations", "Helped by")
    return Section(f"Ranks: {ranking.problem}", rows, columns, note)


def _tests(ranking: Ranking) -> Section:
    rows = [
        (
            *pair["methods"],
            "/".join(str(pair[key]) for key in ("wins", "ties", "losses")),
            number(pair["p"], 2),
            number(pair["p_holm"], 2),
            _finding(pair),
        )
        for pair in ranking.pairs
    ]
    note = (
        f"Two-sided Wilcoxon signed-rank tests over instances, at {percent(LEVEL)} after Holm's correction."
    )
    if test := ranking.friedman:
        rough = ", which is rough on so few instances" if test["too_few"] else ""
        note += f" Friedman's test of all the methods gives p = {number(test['p'], 2)}{rough}."
    columns = ("Method", "Against", "Won/tied/lost", "p", "Holm's p", "Better")
    pointless = all(pair["too_few"] for pair in ranking.pairs)
    return Section(f"Tests: {ranking.problem}", rows, columns, note, detail=pointless)


def _finding(pair: Mapping[str, Any]) -> str:
    if pair["better"]:
        return str(pair["better"])
    return "too few instances" if pair["too_few"] else "not shown"


MOST_INSTANCES_IN_TERMINAL = 20
MARKS = {
    "*": "* is against the best known objective, which is not proved: the true gap may be larger.",
    "^": "^ is against the best bound, since no optimum or reference is known: the true gap may be smaller.",
    "~": "~ is against the best run, since no optimum, reference or bound is known.",
}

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
    runs: Sequence[Scored],
    summary: Sequence[Mapping[str, Any]],
    contradictions: Sequence[str],
    rankings: Sequence[Ranking] = (),
) -> View:
    sections = [section for ranking in rankings for section in _contest(ranking)]
    sections += [_methods(summary), *_side_by_side(runs), *_across_seeds(runs), _every_run(runs)]
    if not contradictions:
        return View(headline(rankings) or agreement(runs), sections)
    if contradictions[1:]:
        sections.insert(0, Section("Contradictions", [[sentence] for sentence in contradictions]))
    return View(f"{counted(len(contradictions), 'contradiction')}. {contradictions[0]}.", sections)


def agreement(runs: Sequence[Scored]) -> str:
    proved = [run.row for run in runs if run.row.proved]
    checked = sum(row.reference is not None for row in proved)
    words = f"No contradiction in {counted(len(runs), 'run')}: {len(proved):,} proved"
    return words + (f", {checked:,} of them against a reference." if checked else ".")


def verdict(runs: Sequence[Scored], resumed: int, unreadable: int) -> str:
    limit = runs[0].row.time_limit
    parts = [
        counted(len({run.row.instance for run in runs}), "instance"),
        "no time limit" if limit is None else f"{limit:g} s a run",
    ]
    if budgets := {run.row.max_evaluations for run in runs} - {None}:
        parts.append(f"a budget of {budgets.pop():,} evaluations")
    if failed := sum(not run.row.answered for run in runs):
        parts.append(f"{counted(failed, 'run')} without an answer")
    parts += [f"{counted(resumed, 'row')} resumed"] if resumed else []
    parts += [f"{counted(unreadable, 'file')} left out"] if unreadable else []
    return ", ".join(parts) + "."


def settings(runs: Sequence[Scored]) -> list[Section]:
    rows = [run.row for run in runs]
    seeds = sorted({row.seed for row in rows if row.seed is not None})
    lines = [
        ("Time limit", "none" if rows[0].time_limit is None else f"{rows[0].time_limit:g} s"),
        ("Seeds", format_list(seeds, 10) or "none"),
    ]
    for title, values in (("CPU", [r.cpu for r in rows]), ("Versions", [r.versions for r in rows])):
        counts = Counter(filter(None, values))
        lines += [(title, text + f" ({counted(n, 'run')})" * (len(counts) > 1)) for text, n in counts.items()]
    return [Section("Settings and computers", lines)]


def _gap(gap: float | None) -> str:
    return "0%" if gap is not None and abs(gap) < 1e-6 else percent(gap)


def _format_seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:,.3f}"


def _methods(summary: Sequence[Mapping[str, Any]]) -> Section:
    rows = [
        (
            line["problem"],
            method_label(line["method"], line["options"], line["solver"]),
            *(f"{line[key]:,}" for key in ("runs", "proved", "at_best", "no_answer")),
            _gap(line["mean_gap"]),
            _gap(line["worst_gap"]),
            _format_seconds(line["seconds"]),
            "-" if line["peak_memory_mb"] is None else f"{line['peak_memory_mb']:,.0f}",
        )
        for line in summary
    ]
    counts = ("Runs", "Proved", "At best", "Failed")
    note = f"Seconds: geometric mean shifted by {SHIFT_SECONDS:g} s; a failed run counts as the time limit."
    return Section(
        "Methods", rows, ("Problem", "Method", *counts, "Mean gap", "Worst gap", "Seconds", "MB"), note
    )


def _side_by_side(runs: Sequence[Scored]) -> Iterator[Section]:
    crowded = len({run.row.instance for run in runs}) > MOST_INSTANCES_IN_TERMINAL
    for problem, of_problem in grouped(runs, lambda row: row.problem).items():
        labels = list(grouped(of_problem, lambda row: row.label))
        open_cases = any(run.comparison.case.instance.best_known for run in of_problem)
        rows = []
        for name, of_instance in grouped(of_problem, lambda row: row.instance).items():
            by_label = grouped(of_instance, lambda row: row.label)
            cells = (_cell(by_label[label]) if label in by_label else "-" for label in labels)
            rows.append(
                (name, figure(of_instance[0].comparison.best), *[_bound(of_instance)] * open_cases, *cells)
            )
        cells_shown = [cell for row in rows for cell in row[2:]]
        note = " ".join(text for mark, text in MARKS.items() if any(c.startswith(mark) for c in cells_shown))
        yield Section(
            f"Gaps: {problem}",
            rows,
            ("Instance", "Best", *["Known bound"] * open_cases, *labels),
            note,
            detail=crowded,
        )


def _bound(runs: Sequence[Scored]) -> str:
    known = runs[0].comparison.case.instance.best_known
    return figure(known.bound if known else None)


def _cell(runs: Sequence[Scored]) -> str:
    """How one method did on one instance, over its seeds."""
    rows, comparison = [run.row for run in runs], runs[0].comparison
    if any(row.contradicted for row in rows):
        return "contradicted"
    gaps = [gap for row in rows if (gap := comparison.distance(row)) is not None]
    if len(gaps) == len(rows) and not all(row.proved for row in rows):
        mark = {"bound": "^", "best known": "*"}.get(comparison.target[1], "") if comparison.target else "~"
        return mark + _gap(fmean(gaps))
    states = Counter("approximate" if row.approximate else row.status for row in rows)
    return ", ".join(f"{n} {state}" if len(states) > 1 else state for state, n in states.items())


def _across_seeds(runs: Sequence[Scored]) -> Iterator[Section]:
    rows = []
    for (name, label), group in grouped(runs, lambda row: (row.instance, row.label)).items():
        if group[1:] and (gaps := [run.row.gap for run in group if run.row.gap is not None]):
            at_best = f"{sum(run.at_best for run in group):,}"
            rows.append(
                (name, label, f"{len(group):,}", at_best, *(_gap(f(gaps)) for f in (min, median, max)))
            )
    if rows:
        columns = ("Instance", "Method", "Seeds", "At best", "Least gap", "Median gap", "Worst gap")
        yield Section("Across seeds", rows, columns, detail=True)


def _every_run(runs: Sequence[Scored]) -> Section:
    ordered = sorted((run.row for run in runs), key=lambda row: (not row.contradicted, row.answered))
    rows = [
        (
            row.instance,
            row.label,
            "-" if row.seed is None else str(row.seed),
            row.status,
            number(row.objective, 9),
            _gap(row.gap),
            _format_seconds(row.seconds),
        )
        for row in ordered
    ]
    columns = ("Instance", "Method", "Seed", "Status", "Objective", "Gap", "Seconds")
    return Section("Every run", rows, columns, "Contradicted and failed runs come first.", detail=True)


# JOINED: Tables as LaTeX and as Markdown. Users' text stays text in both.


_LATEX = str.maketrans(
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


def latex(sections: Sequence[Section]) -> str:
    """A ``table`` for each section, with the rules of the booktabs package."""
    return "\n".join(map(_latex_table, sections))


def _latex_table(section: Section) -> str:
    def text(cell: str) -> str:
        return printable(cell).translate(_LATEX)

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{text(f'{section.title}. {section.note}'.strip())}}}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric_columns(section))}}}",
        r"\toprule",
        row(section.columns),
        r"\midrule",
        *map(row, section.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown(sections: Sequence[Section]) -> str:
    """A heading and a pipe table for each section."""
    return "\n".join(map(_markdown_table, sections))


def _markdown_table(section: Section) -> str:
    def text(cell: str) -> str:
        escaped = re.sub(r"[\\`*_\[\]|~$^]", r"\\\g<0>", printable(cell))
        return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(text, cells))} |"

    rule = row(["---:" if right else "---" for right in numeric_columns(section)])
    lines = [f"### {text(section.title)}", "", row(section.columns), rule, *map(row, section.rows)]
    return "\n".join([*lines, *(["", text(section.note)] if section.note else [])]) + "\n"
