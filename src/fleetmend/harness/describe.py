"""A benchmark in words: who won, how sure that is, and what the comparison assumes."""

from collections.abc import Sequence

from fleetmend.core.formatting import counted, number
from fleetmend.core.view import Section, View
from fleetmend.errors import format_list
from fleetmend.harness.ranking import Ranking, Scored, by_instance, instances_needed
from fleetmend.harness.sections import runs_table, tables_of

MOST_TIED = 8
"""Further methods that tie for first place are only counted."""

_ALWAYS_ASSUMED = (
    "Every objective is recomputed from its decision by the problem's evaluator.",
    "A gap to the best is the shortfall against a proved optimum, else the reference, else the best known "
    "objective, else the best bound of any run. A final gap is against the run's own bound.",
    "The tests take the instances for independent draws from those that the comparison is about.",
    "A run is at best when it comes within one part in a million of the best objective known.",
    "Times leave out start-up, imports, compiling and reading. Runs may have shared the computer.",
    "Memory is the most that a run added to its process, its solver's processes included.",
)
_ASSUMED = {
    "objective": (
        "By objective, ranks and tests compare, on each instance, the mean over seeds of the gap to the best "
        "objective known. A run without an answer counts as twice the worst such gap, and at least 100%.",
        "By objective, a performance profile shows the share of a method's runs that were at best within a "
        "multiple of the quickest method's time on the same instance. An instance that a method does not fit "
        "counts against it.",
    ),
    "proof": (
        "By proof, ranks and tests compare, on each instance, the share of seeds that were proved, and then "
        "their times. Unproved runs follow in the order of their final gaps.",
        "By proof, a performance profile shows the share of a method's runs that were proved within a "
        "multiple of the quickest proof's time. An instance that a method does not fit counts against it.",
        "A run's time includes building its model and checking the solver's answer, but not the relaxation.",
    ),
}


def assumptions(rankings: Sequence[Ranking]) -> list[str]:
    used = dict.fromkeys(ranking.compare for ranking in rankings)
    return [*_ALWAYS_ASSUMED, *(sentence for compare in used for sentence in _ASSUMED[compare])]


def view(runs: Sequence[Scored], contradictions: Sequence[str], rankings: Sequence[Ranking]) -> View:
    """The headline and every table. A contradiction comes before all else."""
    sections = []
    if len(contradictions) > 1:
        sections.append(Section("Contradictions", [[sentence] for sentence in contradictions]))
    sections += [table for ranking in rankings for table in tables_of(ranking).values()]
    sections.append(runs_table(runs))
    if contradictions:
        return View(f"{counted(len(contradictions), 'contradiction')}. {contradictions[0]}.", sections)
    return View(_headline(rankings) or agreement(runs), sections)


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
        (ranking,) = rankings
        if _why_no_winner(ranking):
            return f"{_winner(ranking)}."
        return " ".join(filter(None, [f"{_winner(ranking)}.", _proofs(ranking), _evidence(ranking)]))
    return " ".join(
        f"On {ranking.problem}, {_winner(ranking)}." for ranking in rankings if ranking.is_contest
    )


def _why_no_winner(ranking: Ranking) -> str | None:
    if ranking.by_proof and not any(run.proved or run.row.own_gap is not None for run in ranking.runs):
        return "none gave a proof, or a decision with a bound"
    if not ranking.by_proof and all(run.loss is None for run in ranking.runs):
        return "none gave an answer"
    return None


def _winner(ranking: Ranking) -> str:
    """Who won: by mean rank, else by proofs, else by time."""
    if reason := _why_no_winner(ranking):
        return f"no method won, since {reason}"
    by_rank, by_proofs, by_time = ranking.leaders
    first, *level = by_rank
    instances = counted(len(ranking.instances), "instance")
    if len(by_time) > 1:
        return f"{format_list(sorted(by_time), MOST_TIED)} tied for first place over {instances}"
    if level:
        ground = "proofs" if len(by_proofs) == 1 else "time"
        return f"{first} won on {ground}, level with {format_list(level)} in mean rank over {instances}"
    ground = ""
    if ranking.by_proof:
        ground = " on time to a proof" if any(run.proved for run in ranking.runs) else " on its final gaps"
    rank = f"a mean rank of {ranking.mean_ranks[first]:.3g} among {len(ranking.mean_ranks)} methods"
    return f"{first} won{ground}, with {rank} over {instances}"


def _proofs(ranking: Ranking) -> str:
    """The count proved and the mean time of the first two, which say how far apart they are."""
    if not ranking.by_proof:
        return ""
    if not any(run.proved for run in ranking.runs):
        return "No run was proved."

    def record(label: str) -> str:
        runs = ranking.runs_of[label]
        proved = f"{sum(run.proved for run in runs):,} of {counted(len(runs), 'run')}"
        return f"proved {proved}, with a mean time of {number(ranking.seconds(label), 2)} s"

    first, second, *_ = ranking.mean_ranks
    subject = "It" if len(ranking.leaders[-1]) == 1 else first
    return f"{subject} {record(first)}; {second} {record(second)}."


def _evidence(ranking: Ranking) -> str:
    """What the tests say of the winner."""
    first = next(iter(ranking.mean_ranks))
    pairs = [pair for pair in ranking.pairs if first in pair["methods"]]
    if all(pair["ties"] == pair["instances"] for pair in pairs):
        return ""
    if all(pair["too_few"] for pair in pairs):
        needed = instances_needed(len(ranking.pairs))
        return f"The instances are too few to tell from chance: the tests need at least {needed} instances."
    beaten = [pair["methods"][1] for pair in pairs if pair["better"] == first]
    better = [pair["better"] for pair in pairs if pair["better"] not in (first, None)]
    undecided = [pair["methods"][1] for pair in pairs if pair["better"] is None]
    if not beaten:
        virtue = "is quicker to a proof" if ranking.by_proof else "finds better objectives"
        sentences = [f"The tests do not show that {first} {virtue} than any other."]
    elif ranking.by_proof:
        sentences = [f"The tests put {first} significantly ahead of {format_list(beaten)}."]
    else:
        sentences = [
            f"The objectives of {first} are significantly better than those of {format_list(beaten)}."
        ]
    if beaten and undecided:
        sentences.append(f"That is not shown against {format_list(undecided)}.")
    if better:
        sentences.append(f"On the instances that both ran, {format_list(better)} did significantly better.")
    return " ".join(sentences)
