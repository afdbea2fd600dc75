"""Who won, and how sure that is, in words and tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fleetmend.core.view import Section, counted, number, percent
from fleetmend.errors import format_list
from fleetmend.harness.comparison.ranking import LEVEL, Ranking, instances_needed
from fleetmend.harness.comparison.summary import expected_seconds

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


def sections(ranking: Ranking) -> Iterator[Section]:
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
