"""A benchmark's tables, as plain text. Those of a problem follow its comparison, by proof or by objective."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean, median

from fleetmend.core.formatting import counted, figure, number, percent
from fleetmend.core.view import Section
from fleetmend.errors import format_list
from fleetmend.harness.checking import Comparison
from fleetmend.harness.ranking import (
    SHIFT_SECONDS,
    SIGNIFICANCE,
    Ranking,
    Scored,
    by_instance,
    by_method,
    expected_seconds,
    grouped,
    mean_of,
    mean_open_gap,
    mean_proof_seconds,
)
from fleetmend.report.table import PaperTable

MOST_INSTANCES_IN_TERMINAL = 20
MOST_COLUMNS_IN_TERMINAL = 12
MOST_PAIRS_IN_TERMINAL = 15
"""A larger table of instances or of tests is shown only in the report."""
SHOWN_AS_NO_GAP = 1e-6
"""A smaller gap is within the tolerance of a proof, and is shown as 0%."""
EMPTY = "-"

NEEDS = {
    "ranks": "two methods on the same problem",
    "solvers": "a method with a Pyomo model",
    "models": "a method with a Pyomo model, and rows that hold its size",
    "tests": "two methods on the same instance",
    "methods": "a run",
    "times": "a comparison by proof",
    "gaps": "a run",
    "seeds": "a method that ran with several seeds",
}
"""The kinds of table in their order, and what a benchmark must have for each."""

MARKS = {
    "*": "* is against the best known objective, which is not proved: the true gap may be larger.",
    "^": "^ is against the best bound, since no optimum or reference is known: the true gap may be smaller.",
    "~": "~ is against the best run, since no optimum, reference or bound is known.",
}
"""The marks before a gap that is not against a known optimum, and the footnote to each."""

_MEAN = f"Seconds: the geometric mean shifted by {SHIFT_SECONDS:g} s"
_PROOF_SECONDS = f"{_MEAN}; an unproved run counts as the time limit."
_SECONDS = f"{_MEAN}; a failed run counts as the time limit."
_FINAL_GAP = "Final gap: the mean over unproved runs, each against its own bound, or 100% without one."


def tables_of(ranking: Ranking) -> dict[str, PaperTable]:
    """The tables that one problem's runs allow, by their kind."""
    tables = {
        "ranks": _ranks_by_proof(ranking) if ranking.by_proof else _ranks_by_objective(ranking),
        "solvers": _solvers_table(ranking),
        "models": _models_table(ranking),
        "tests": _tests_table(ranking),
        "methods": _methods_table(ranking),
        "times": _times_table(ranking),
        "gaps": _gaps_table(ranking),
        "seeds": _seeds_table(ranking),
    }
    if not ranking.is_contest:
        del tables["ranks"]
    return {kind: table for kind, table in tables.items() if table.rows}


def usual_kinds(ranking: Ranking) -> list[str]:
    """The tables that a paper gets unless the user names some. By proof, the times show the gaps too."""
    return [kind for kind in NEEDS if kind != "seeds" and not (kind == "gaps" and ranking.by_proof)]


def _table(
    title: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    note: str | dict[str, str] = "",
    detail: bool = False,
    keys: int = 1,
    texts: Sequence[str] = (),
) -> PaperTable:
    """A table without its empty columns. A note that is keyed by a column's heading goes with that column.

    Columns hold figures, apart from the first ``keys`` and those headed by one of the ``texts``.
    """
    kept = [at for at in range(len(columns)) if at < keys or any(row[at] != EMPTY for row in rows)]
    headings = [columns[at] for at in kept]
    if isinstance(note, dict):
        note = " ".join(text for heading, text in note.items() if heading in headings and text)
    is_figures = tuple(at >= keys and columns[at] not in texts for at in kept)
    cells = [tuple(row[at] for at in kept) for row in rows]
    return PaperTable(title, cells, headings, note, detail, keys, is_figures)


# Who won


def _ranks_by_objective(ranking: Ranking) -> PaperTable:
    rows = []
    for label, rank in ranking.mean_ranks.items():
        runs = ranking.runs_of[label]
        row = (
            label,
            f"{rank:.2f}",
            percent(mean_of(run.loss for run in runs)),
            _format_share(sum(run.row.seconds_to_target is not None for run in runs), runs),
            number(expected_seconds(runs), 2),
            _format_count(mean_of(run.row.evaluations for run in runs)),
            _format_helpers(runs),
        )
        rows.append(row)
    gap = ranking.runs[0].comparison.target_gap
    target = f"within {percent(gap)} of the best objective known" if gap else "the best objective known"
    notes = {
        "At target": f"The target is {target}.",
        "To target (s)": "The time to it is all runs' seconds over the count that got there.",
        "Mean rank": _unfit_note(ranking),
    }
    columns = ("Method", "Mean rank", "Gap to best", "At target", "To target (s)", "Evaluations", "Helped by")
    return _table(f"Ranks: {ranking.problem}", columns, rows, notes, texts=["Helped by"])


def _ranks_by_proof(ranking: Ranking) -> PaperTable:
    rows = []
    for label, rank in ranking.mean_ranks.items():
        runs = ranking.runs_of[label]
        row = (
            label,
            f"{rank:.2f}",
            _format_proved(runs),
            _format_seconds(mean_proof_seconds(runs)),
            _format_open_gap(mean_open_gap(runs)),
            _format_nodes(runs),
            _format_integral(runs),
            _format_helpers(runs),
        )
        rows.append(row)
    notes = {
        "Method": "Ranked by time to a proof, with unproved runs after them in the order of their own gaps.",
        "Mean rank": _unfit_note(ranking),
        "Proved": _refused_note(ranking),
        "Seconds": _PROOF_SECONDS,
        "Final gap": _FINAL_GAP,
        "Primal integral": "Nodes and the primal integral, in seconds, are arithmetic means.",
    }
    columns = (
        "Method",
        "Mean rank",
        "Proved",
        "Seconds",
        "Final gap",
        "Nodes",
        "Primal integral",
        "Helped by",
    )
    return _table(f"Ranks: {ranking.problem}", columns, rows, notes, texts=["Helped by"])


def _unfit_note(ranking: Ranking) -> str:
    if all(len(losses) == len(ranking.instances) for losses in ranking.losses.values()):
        return ""
    return "A method ranks last on an instance that it does not fit, and its other figures leave that out."


def _refused_note(ranking: Ranking) -> str:
    labels = format_list(ranking.refused, MOST_COLUMNS_IN_TERMINAL)
    return f"Left out, since every run was refused: {labels}." if labels else ""


def _tests_table(ranking: Ranking) -> PaperTable:
    rows = []
    for pair in ranking.pairs:
        record = f"{pair['wins']}/{pair['ties']}/{pair['losses']}"
        undecided = "too few instances" if pair["too_few"] else "not shown"
        p_values = (number(pair["p"], 2), number(pair["p_holm"], 2))
        rows.append((*pair["methods"], record, *p_values, pair["better"] or undecided))
    measure = "the time to a proof" if ranking.by_proof else "the gap to the best objective"
    note = (
        f"Two-sided Wilcoxon signed-rank tests of {measure} over instances, "
        f"at {percent(SIGNIFICANCE)} after Holm's correction."
    )
    if test := ranking.friedman:
        rough = ", which is rough on so few instances" if test["too_few"] else ""
        note += f" Friedman's test of all the methods gives p = {number(test['p'], 2)}{rough}."
    columns = ("Method", "Against", "Won/tied/lost", "p", "Holm's p", "Better")
    is_pointless = all(pair["too_few"] for pair in ranking.pairs)
    detail = is_pointless or len(rows) > MOST_PAIRS_IN_TERMINAL
    return _table(f"Tests: {ranking.problem}", columns, rows, note, detail, keys=2, texts=["Better"])


# Formulations and solvers


def _solvers_table(ranking: Ranking) -> PaperTable:
    """A column for each solver, and for each formulation a row for each measure."""
    runs = [run for run in ranking.entered if run.has_model]
    solvers = list(dict.fromkeys(run.row.solver for run in runs))
    measures: dict[str, Callable[[Sequence[Scored]], str]] = {
        "Proved": _format_proved,
        "Seconds": lambda runs: _format_seconds(mean_proof_seconds(runs)),
        "Quickest seed": lambda runs: _format_seed_seconds(runs, min),
        "Slowest seed": lambda runs: _format_seed_seconds(runs, max),
        "Final gap": lambda runs: _format_open_gap(mean_open_gap(runs)),
        "Nodes": _format_nodes,
        "Primal integral": _format_integral,
        "Failed": lambda runs: _format_count(sum(not run.row.answered for run in runs) or None),
    }
    rows = []
    for formulation, group in grouped(runs, lambda row: row.formulation).items():
        runs_on = grouped(group, lambda row: row.solver)
        ran = {solver for solver, own in runs_on.items() if any(run.row.status != "refused" for run in own)}
        for measure, format_cell in measures.items():
            cells = []
            for solver in solvers:
                otherwise = "refused" if solver in runs_on and measure == "Proved" else EMPTY
                cells.append(format_cell(runs_on[solver]) if solver in ran else otherwise)
            if set(cells) != {EMPTY}:
                rows.append((formulation if measure == "Proved" else "", measure, *cells))
    shown = {row[1] for row in rows}
    notes = [_PROOF_SECONDS]
    if "Quickest seed" in shown:
        notes.append("A seed's time is that mean over the instances.")
    if "Final gap" in shown:
        notes.append(_FINAL_GAP)
    if any(run.method.nonlinear and run.proved for run in runs):
        notes.append("The time of a nonlinear model includes the search by SCIP that checks its proof.")
    if versions := dict.fromkeys(run.row.solver_version for run in runs if run.row.solver_version):
        notes.append(f"Solvers: {'; '.join(versions)}.")
    columns = ("Formulation", "Measure", *(solver or "default solver" for solver in solvers))
    detail = len(solvers) < 2 and "Quickest seed" not in shown
    return _table(f"Formulation by solver: {ranking.problem}", columns, rows, " ".join(notes), detail, keys=2)


def _format_seed_seconds(runs: Sequence[Scored], pick: Callable[[list[float]], float]) -> str:
    means = [mean_proof_seconds(group) for group in grouped(runs, lambda row: row.seed or 0).values()]
    return _format_seconds(pick(means)) if len(means) > 1 else EMPTY


def _models_table(ranking: Ranking) -> PaperTable:
    """Each formulation's size and relaxation gap. An instance counts once, however often it was run."""
    runs = [run for run in ranking.entered if run.has_model and run.row.variables is not None]
    rows: list[tuple[str, ...]] = []
    for method, group in grouped(runs, lambda row: row.method).items():
        instances = by_instance(group).values()
        once = [of_instance[0] for of_instance in instances]
        # An approximate model may have an objective of another kind.
        gaps = [run.comparison.relaxation_gap(run.row) for run in once if run.method.exact]
        known = [gap for gap in gaps if gap is not None]
        builds = (mean_of(run.row.build_seconds for run in of_instance) for of_instance in instances)
        row = (
            method,
            f"{len(once):,}",
            _format_count(mean_of(run.row.variables for run in once)),
            _format_count(mean_of(run.row.constraints for run in once)),
            _format_count(mean_of(run.row.nonzeros for run in once)),
            _format_seconds(mean_of(builds)),
            _format_gap(mean_of(known)) + (f" ({len(known):,})" if 0 < len(known) < len(once) else ""),
            _format_gap(max(known, default=None)),
        )
        rows.append(row)
    gap_note = "The relaxation gap is that of the linear relaxation, as a share of the best objective known."
    if any(row[6].endswith(")") for row in rows):
        gap_note += " In brackets is the count of instances that have one."
    counts = {row[1] for row in rows}
    scope = "the instances"
    if counts == {f"{len(ranking.instances):,}"}:  # The note can say that.
        scope = counted(len(ranking.instances), "instance")
        rows = [(row[0], EMPTY, *row[2:]) for row in rows]
    notes = {"Model": f"Means over {scope}.", "Relaxation gap": gap_note}
    size = ("Variables", "Constraints", "Nonzeros")
    columns = ("Model", "Instances", *size, "Build (s)", "Relaxation gap", "Worst gap")
    return _table(f"Models: {ranking.problem}", columns, rows, notes, detail=not ranking.by_proof)


# Each method, instance and run


def _methods_table(ranking: Ranking) -> PaperTable:
    rows = []
    for label, runs in ranking.runs_of.items():
        gaps = [run.row.gap for run in runs if run.row.gap is not None]
        format_gap = _format_gap
        if ranking.by_proof:
            gaps = [run.open_gap for run in runs if not run.proved]
            format_gap = _format_open_gap
        memory = [run.row.peak_memory_mb for run in runs if run.row.peak_memory_mb is not None]
        row = (
            label,
            f"{len(runs):,}",
            f"{sum(run.proved for run in runs):,}",
            f"{sum(run.at_best for run in runs):,}",
            f"{sum(not run.row.answered for run in runs):,}",
            format_gap(mean_of(gaps)),
            format_gap(max(gaps, default=None)),
            _format_seconds(ranking.seconds(label)),
            _format_count(max(memory, default=None)),
        )
        rows.append(row)
    gap = "Final gap" if ranking.by_proof else "Mean gap"
    columns = ("Method", "Runs", "Proved", "At best", "Failed", gap, "Worst gap", "Seconds", "MB")
    notes = {
        "Seconds": _PROOF_SECONDS if ranking.by_proof else _SECONDS,
        "Final gap": _FINAL_GAP,
        "Runs": _refused_note(ranking),
    }
    detail = ranking.by_proof and ranking.is_contest  # The ranks say nearly the same.
    return _table(f"Methods: {ranking.problem}", columns, rows, notes, detail)


def _instances_table(
    title: str, ranking: Ranking, format_cell: Callable[[Sequence[Scored]], str], note: str, detail: bool
) -> PaperTable:
    """A row for each instance of a problem, and a column for each method."""
    rows = []
    for name, of_instance in by_instance(ranking.runs).items():
        comparison = of_instance[0].comparison
        known = comparison.case.instance.best_known
        ran = by_method(of_instance)
        cells = [format_cell(ran[label]) if label in ran else EMPTY for label in ranking.runs_of]
        rows.append((name, figure(comparison.best), figure(known.bound if known else None), *cells))
    marks = {cell[0] for row in rows for cell in row[3:]}
    note = " ".join([note, *(footnote for mark, footnote in MARKS.items() if mark in marks)]).strip()
    is_crowded = len(rows) > MOST_INSTANCES_IN_TERMINAL or len(ranking.runs_of) > MOST_COLUMNS_IN_TERMINAL
    columns = ("Instance", "Best", "Known bound", *ranking.runs_of)
    return _table(f"{title}: {ranking.problem}", columns, rows, note, detail or is_crowded)


def _times_table(ranking: Ranking) -> PaperTable:
    if not ranking.by_proof:
        return PaperTable("", [])
    note = "Seconds to a proof."
    if not all(run.proved for run in ranking.runs):
        note += " In square brackets is the final gap of a run without one."
    if len({run.row.seed or 0 for run in ranking.runs}) > 1:
        note += " Seeds are averaged; if only some were proved, their count is in round brackets."
    return _instances_table("Times", ranking, _time_cell, note, detail=False)


def _time_cell(runs: Sequence[Scored]) -> str:
    proved = sum(run.proved for run in runs)
    if proved and not any(run.row.contradicted for run in runs):
        seconds = _format_seconds(mean_proof_seconds(runs))
        return seconds if proved == len(runs) else f"{seconds} ({proved}/{len(runs)})"
    cell = _own_gap_cell(runs)
    return f"[{cell}]" if cell.endswith("%") else cell


def _gaps_table(ranking: Ranking) -> PaperTable:
    if not ranking.by_proof:
        return _instances_table("Gaps", ranking, _gap_cell, "", detail=False)
    is_proved = all(run.proved for run in ranking.runs)
    note = "" if is_proved else "Each gap is against the run's own bound, and is the mean over seeds."
    return _instances_table("Gaps", ranking, _own_gap_cell, note, detail=True)


def _own_gap_cell(runs: Sequence[Scored]) -> str:
    """How far one method came towards a proof on one instance, over its seeds."""
    is_open = any(not run.proved and run.row.own_gap is not None for run in runs)
    if is_open and not any(run.row.contradicted for run in runs):
        return _format_open_gap(fmean(run.open_gap for run in runs))
    return _format_statuses(runs)


def _gap_cell(runs: Sequence[Scored]) -> str:
    """How one method did on one instance over its seeds: a gap after any of the `MARKS`, or a status."""
    rows = [run.row for run in runs]
    comparison = runs[0].comparison
    gaps = [gap for gap in map(comparison.distance, rows) if gap is not None]
    if len(gaps) < len(rows) or all(row.proved for row in rows) or any(row.contradicted for row in rows):
        return _format_statuses(runs)
    return _mark_of(comparison) + _format_gap(fmean(gaps))


def _format_statuses(runs: Sequence[Scored]) -> str:
    if any(run.row.contradicted for run in runs):
        return "contradicted"
    statuses = Counter("approximate" if run.row.approximate else run.row.status for run in runs)
    if len(statuses) == 1:
        return next(iter(statuses))
    return ", ".join(f"{count} {status}" for status, count in statuses.items())


def _mark_of(comparison: Comparison) -> str:
    if comparison.target is None:
        return "~"
    return {"bound": "^", "best known": "*"}.get(comparison.target.kind, "")


def _seeds_table(ranking: Ranking) -> PaperTable:
    """On each instance, the spread over seeds of the times to a proof, or of the gaps."""
    rows = []
    for (name, label), runs in grouped(ranking.runs, lambda row: (row.instance, row.label)).items():
        if ranking.by_proof:
            values = [run.proof_seconds for run in runs]
            solved = sum(run.proved for run in runs)
        else:
            values = [run.row.gap for run in runs if run.row.gap is not None]
            solved = sum(run.at_best for run in runs)
        if len(runs) > 1 and values:
            format_value = _format_seconds if ranking.by_proof else _format_gap
            spread = map(format_value, (min(values), median(values), max(values)))
            rows.append((name, label, f"{len(runs):,}", f"{solved:,}", *spread))
    measures = ("At best", "Least gap", "Median gap", "Worst gap")
    note = ""
    if ranking.by_proof:
        measures = ("Proved", "Least (s)", "Median (s)", "Most (s)")
        note = "An unproved run counts as the time limit."
    columns = ("Instance", "Method", "Seeds", *measures)
    return _table(f"Across seeds: {ranking.problem}", columns, rows, note, detail=True, keys=2)


def runs_table(runs: Sequence[Scored]) -> PaperTable:
    ordered = sorted((run.row for run in runs), key=lambda row: (not row.contradicted, row.answered))
    rows = [
        (
            row.instance,
            row.label,
            EMPTY if row.seed is None else str(row.seed),
            row.status,
            number(row.objective, 9),
            _format_gap(row.gap),
            (_format_gap if row.proved else _format_open_gap)(row.own_gap),
            _format_count(row.nodes),
            _format_seconds(row.seconds),
        )
        for row in ordered
    ]
    outcome = ("Status", "Objective", "Gap to best", "Final gap", "Nodes", "Seconds")
    note = "Contradicted and failed runs come first."
    return _table(
        "Every run",
        ("Instance", "Method", "Seed", *outcome),
        rows,
        note,
        detail=True,
        keys=2,
        texts=["Status"],
    )


def settings_table(runs: Sequence[Scored]) -> Section:
    """The limits, the seeds, and the computers and versions that the rows come from."""
    rows = [run.row for run in runs]
    limit = rows[0].time_limit
    seeds = sorted({row.seed for row in rows if row.seed is not None})
    lines = [
        ("Time limit", "none" if limit is None else f"{limit:g} s"),
        ("Seeds", format_list(seeds, 10) or "none"),
    ]
    for title, texts in (
        ("CPU", [row.cpu for row in rows]),
        ("Versions", [row.versions for row in rows]),
        ("Solver", [row.solver_version for row in rows]),
    ):
        counts = Counter(filter(None, texts))
        for text, count in counts.items():
            lines.append((title, f"{text} ({counted(count, 'run')})" if len(counts) > 1 else text))
    return Section("Settings and computers", lines)


# Cells


def _format_gap(gap: float | None) -> str:
    return "0%" if gap is not None and abs(gap) < SHOWN_AS_NO_GAP else percent(gap)


def _format_open_gap(gap: float | None) -> str:
    """The gap of a run without a proof, which never reads as 0%."""
    if gap is not None and gap < SHOWN_AS_NO_GAP:
        return f"<{percent(SHOWN_AS_NO_GAP)}"
    return percent(gap)


def _format_seconds(seconds: float | None) -> str:
    return EMPTY if seconds is None else f"{seconds:,.3f}"


def _format_count(count: float | None) -> str:
    return EMPTY if count is None else f"{count:,.0f}"


def _format_share(count: int, runs: Sequence[Scored]) -> str:
    return f"{count:,} of {len(runs):,}"


def _format_proved(runs: Sequence[Scored]) -> str:
    return _format_share(sum(run.proved for run in runs), runs)


def _format_nodes(runs: Sequence[Scored]) -> str:
    """A search without a model of its own has nodes that no solver counts."""
    return _format_count(mean_of(run.row.nodes for run in runs if run.has_model))


def _format_integral(runs: Sequence[Scored]) -> str:
    return _format_seconds(mean_of(run.row.primal_integral for run in runs))


def _format_helpers(runs: Sequence[Scored]) -> str:
    return format_list(dict.fromkeys(name for run in runs for name in run.row.helpers), 3) or EMPTY
