"""How each method did over its runs, and whether one did better than another.

Ranks and tests follow Demšar, "Statistical Comparisons of Classifiers over Multiple Data Sets": mean ranks,
Friedman's test, and Wilcoxon's signed-rank test with Holm's correction. The instance is the unit of the
sample. Seeds are averaged first, since runs on one instance are not independent evidence about others.

Methods are compared by their objectives, or by their times to a proof. The two differ only in the loss that
a run is given.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import fmean, median_low
from typing import Any, Literal, TypeVar

from fleetmend.core.problem import Method
from fleetmend.harness.checking import Comparison
from fleetmend.harness.table import BenchRow

K = TypeVar("K", bound=Hashable)
Compare = Literal["proof", "objective"]
COMPARISONS = ("proof", "objective")

SHIFT_SECONDS = 0.1
"""Added to each time in the geometric mean, so that differences of a millisecond do not rule it."""
SHORTEST_RATIO_SECONDS = 1e-3
"""In a performance ratio, a shorter time counts as this, since the difference would be noise."""
SIGNIFICANCE = 0.05
"""The level of the tests."""
TIE_DECIMALS = 9
"""Gaps that agree to this many decimals tie."""
FEW_FOR_FRIEDMAN = 10
"""With no more instances than this, the chi-squared approximation in Friedman's test is rough."""
CLEAR_SECONDS = 0.05
"""A tie is won on time with half the rival's time, and this much less. Anything closer may be noise."""
UNPROVED = 1e5
"""The loss of an unproved run, before its own gap is added. It outweighs the logarithm of any time."""
WITHOUT_BOUND = 3.0
WITHOUT_DECISION = 4.0
"""What stands for the gap of such a run. A gap is at most 2, where objective and bound differ in sign."""
_UNKNOWN_METHOD = Method("")


# Runs


@dataclass(frozen=True)
class Scored:
    """A row, beside the other rows of its instance."""

    row: BenchRow
    comparison: Comparison
    method: Method = _UNKNOWN_METHOD

    @property
    def has_model(self) -> bool:
        return self.method.formulate is not None

    @property
    def proved(self) -> bool:
        """Whether the run ended in a proof that stands."""
        return self.row.proved and not self.row.contradicted

    @property
    def open_gap(self) -> float:
        """The gap that the run left between its objective and its own bound: 100% if it lacks either."""
        if self.proved:
            return 0.0
        gap = self.row.own_gap
        return 1.0 if gap is None or self.row.contradicted else gap

    @property
    def proof_seconds(self) -> float:
        """The run's time. Without a proof, no less than the limit or, with none, the instance's longest."""
        seconds = self.row.seconds or 0.0
        if self.proved:
            return seconds
        longest = max(row.seconds or 0.0 for row in self.comparison.rows)
        return max(seconds, self.row.time_limit or longest)

    @property
    def proof_loss(self) -> float:
        """Orders the runs: proofs by the logarithm of their shifted time, and the rest by their own gaps."""
        if self.proved:
            return math.log(max(self.proof_seconds, SHORTEST_RATIO_SECONDS) + SHIFT_SECONDS)
        if self.row.objective is None or self.row.contradicted:
            return UNPROVED + WITHOUT_DECISION
        gap = self.row.own_gap
        return UNPROVED + (WITHOUT_BOUND if gap is None else gap)

    @property
    def at_best(self) -> bool:
        return self.comparison.reaches_best(self.row)

    @property
    def loss(self) -> float | None:
        """The gap to the best objective known. None for a run with no answer to set beside that."""
        if self.at_best:
            return 0.0
        objective = self.row.objective
        best = self.comparison.best
        if objective is None or best is None:
            return None
        if self.row.contradicted or not self.comparison.is_comparable(self.row):
            return None
        return self.comparison.shortfall(objective, best)

    @property
    def charged_seconds(self) -> float:
        """The run's time. One that gave no answer is charged the time limit, however soon it failed."""
        seconds = self.row.seconds or 0.0
        return seconds if self.row.answered else max(seconds, self.row.time_limit or 0.0)


def grouped(runs: Iterable[Scored], key: Callable[[BenchRow], K]) -> dict[K, list[Scored]]:
    """The runs by a key of their rows, in order of first appearance."""
    groups = defaultdict(list)
    for run in runs:
        groups[key(run.row)].append(run)
    return dict(groups)


def by_problem(runs: Iterable[Scored]) -> dict[str, list[Scored]]:
    return grouped(runs, lambda row: row.problem)


def by_instance(runs: Iterable[Scored]) -> dict[str, list[Scored]]:
    return grouped(runs, lambda row: row.instance)


def by_method(runs: Iterable[Scored]) -> dict[str, list[Scored]]:
    """The runs by their label, so that a method with other options or another solver counts as another."""
    return grouped(runs, lambda row: row.label)


# Each method by itself


def summarise(runs: Sequence[Scored]) -> list[dict[str, Any]]:
    """A line for each problem, method, set of options and solver."""
    lines = []
    for of_problem in by_problem(runs).values():
        lines += [_summary_line(of_method) for of_method in by_method(of_problem).values()]
    return lines


def _summary_line(runs: Sequence[Scored]) -> dict[str, Any]:
    rows = [run.row for run in runs]
    gaps = [row.gap for row in rows if row.gap is not None]
    memory = [row.peak_memory_mb for row in rows if row.peak_memory_mb is not None]
    return {
        "problem": rows[0].problem,
        "method": rows[0].method,
        "options": rows[0].options,
        "solver": rows[0].solver,
        "runs": len(rows),
        "proved": sum(run.proved for run in runs),
        "at_best": sum(run.at_best for run in runs),
        "no_answer": sum(not row.answered for row in rows),
        "mean_gap": fmean(gaps) if gaps else None,
        "worst_gap": max(gaps, default=None),
        "seconds": shifted_geometric_mean([run.charged_seconds for run in runs]),
        "peak_memory_mb": max(memory, default=None),
        "evaluations": mean_of(row.evaluations for row in rows),
        "at_target": sum(row.seconds_to_target is not None for row in rows),
        "seconds_to_target": expected_seconds(runs),
        "seconds_to_proof": mean_proof_seconds(runs),
        "final_gap": mean_open_gap(runs),
        "nodes": mean_of(row.nodes for row in rows),
        "primal_integral": mean_of(row.primal_integral for row in rows),
    }


def mean_of(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are known."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def mean_proof_seconds(runs: Sequence[Scored]) -> float:
    return shifted_geometric_mean([run.proof_seconds for run in runs])


def mean_open_gap(runs: Sequence[Scored]) -> float | None:
    """The mean gap that the unproved runs left, or None if all were proved."""
    return mean_of(run.open_gap for run in runs if not run.proved)


def shifted_geometric_mean(seconds: Sequence[float]) -> float:
    """The geometric mean of the times plus `SHIFT_SECONDS`, less that shift."""
    return SHIFT_SECONDS * math.expm1(fmean(math.log1p(value / SHIFT_SECONDS) for value in seconds))


def expected_seconds(runs: Sequence[Scored]) -> float | None:
    """The expected running time to the target, if a run that misses it is started again."""
    reached = [run.row.seconds_to_target for run in runs if run.row.seconds_to_target is not None]
    wasted = [run.charged_seconds for run in runs if run.row.seconds_to_target is None]
    return (sum(reached) + sum(wasted)) / len(reached) if reached else None


def performance_ratios(runs: Sequence[Scored], compare: Compare = "objective") -> dict[str, list[float]]:
    """For each method and run, its time over the quickest method's on that instance (Dolan and Moré).

    The ratio is infinite for a run without a proof or, by objective, one that fell short of the best known,
    and where the method did not fit.
    A seeded method competes for quickest with its median run.
    """
    seed_counts = {
        label: len({run.row.seed or 0 for run in group}) for label, group in by_method(runs).items()
    }
    ratios: dict[str, list[float]] = {label: [] for label in seed_counts}
    for of_instance in by_instance(runs).values():
        times = {label: [math.inf] * count for label, count in seed_counts.items()}
        for label, group in by_method(of_instance).items():
            times[label] = sorted(_seconds_to_solve(run, compare) for run in group)
        quickest = min(map(median_low, times.values()))
        if quickest == math.inf:  # No method solved it on most seeds.
            quickest = min(map(min, times.values()))
        for label, values in times.items():
            ratios[label] += [max(1.0, value / quickest) if value < math.inf else value for value in values]
    return ratios


def _seconds_to_solve(run: Scored, compare: Compare) -> float:
    is_solved = run.proved if compare == "proof" else run.at_best
    return max(run.row.seconds or 0.0, SHORTEST_RATIO_SECONDS) if is_solved else math.inf


# The methods against each other


@dataclass(frozen=True)
class Ranking:
    """The methods of one problem, compared by their objectives or by their times to a proof."""

    problem: str
    entered: Sequence[Scored]
    """All the problem's runs."""
    compare: Compare = "objective"

    @cached_property
    def refused(self) -> list[str]:
        """The methods that take no part by proof, since they never started: a nonlinear model on CBC, say."""
        started = {run.row.label for run in self.entered if run.row.status != "refused"}
        if not (self.by_proof and started):
            return []
        return [label for label in by_method(self.entered) if label not in started]

    @cached_property
    def runs(self) -> list[Scored]:
        """The runs that are compared."""
        return [run for run in self.entered if run.row.label not in self.refused]

    @property
    def by_proof(self) -> bool:
        return self.compare == "proof"

    @cached_property
    def runs_of(self) -> dict[str, list[Scored]]:
        """The runs of each method."""
        return by_method(self.runs)

    @cached_property
    def instances(self) -> list[str]:
        return list(by_instance(self.runs))

    @property
    def is_contest(self) -> bool:
        """Whether there are two methods to compare."""
        return len(self.runs_of) > 1

    @cached_property
    def losses(self) -> dict[str, dict[str, float]]:
        """For each method and instance, the mean loss over seeds.

        By objective, that is the gap to the best objective known. A run without an answer then counts as
        twice the worst gap, and as at least 100%.
        """
        worst = max(run.loss or 0.0 for run in self.runs)
        without_answer = max(1.0, 2 * worst)

        def loss_of(run: Scored) -> float:
            if self.by_proof:
                return run.proof_loss
            return without_answer if run.loss is None else run.loss

        losses: dict[str, dict[str, float]] = {}
        for label, of_method in self.runs_of.items():
            losses[label] = {}
            for name, runs in by_instance(of_method).items():
                losses[label][name] = round(fmean(map(loss_of, runs)), TIE_DECIMALS)
        return losses

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        """Each method's mean rank, the best first. A method ranks last where it did not run.

        Among equal means, the method with more proofs comes first, and then the quicker one.
        """
        ranks: dict[str, list[float]] = {label: [] for label in self.losses}
        for name in self.instances:
            losses = [of_method.get(name, math.inf) for of_method in self.losses.values()]
            for label, loss in zip(ranks, losses, strict=True):
                ahead = sum(other < loss for other in losses)
                ranks[label].append(ahead + (losses.count(loss) + 1) / 2)  # Ties share their ranks.
        means = {label: fmean(values) for label, values in ranks.items()}
        order = sorted(
            means, key=lambda label: (means[label], -self.share_proved(label), self.seconds(label))
        )
        return {label: means[label] for label in order}

    def share_proved(self, label: str) -> float:
        """The share of a method's runs that ended in a proof which stands."""
        return fmean(run.proved for run in self.runs_of[label])

    def seconds(self, label: str) -> float:
        """A method's mean time."""
        return self.mean_seconds(self.runs_of[label])

    def mean_seconds(self, runs: Sequence[Scored]) -> float:
        """The shifted geometric mean, in which a run that fails in this comparison counts as the limit."""
        if self.by_proof:
            return mean_proof_seconds(runs)
        return shifted_geometric_mean([run.charged_seconds for run in runs])

    @cached_property
    def leaders(self) -> tuple[list[str], list[str], list[str]]:
        """Those of the best mean rank; of them, those with most proofs; of them, all but the slow."""
        best_rank = min(self.mean_ranks.values())
        by_rank = [label for label, rank in self.mean_ranks.items() if rank == best_rank]
        first = by_rank[0]
        by_proofs = [label for label in by_rank if self.share_proved(label) == self.share_proved(first)]
        close = max(2 * self.seconds(first), self.seconds(first) + CLEAR_SECONDS)
        return by_rank, by_proofs, [label for label in by_proofs if self.seconds(label) <= close]

    @cached_property
    def pairs(self) -> list[dict[str, Any]]:
        """A two-sided Wilcoxon test for each pair of methods, with the better ranked method first."""
        tests = [self._wilcoxon(first, second) for first, second in combinations(self.mean_ranks, 2)]
        pairs = [test for test in tests if test]
        most_instances = max((pair["instances"] for pair in pairs), default=0)
        none_can_succeed = most_instances < instances_needed(len(pairs))
        for pair, adjusted in zip(pairs, holm([pair["p"] for pair in pairs]), strict=True):
            pair["p_holm"] = adjusted
            if adjusted > SIGNIFICANCE:
                pair["better"] = None
            pair["too_few"] = none_can_succeed or pair["instances"] < instances_needed(1)
        return pairs

    def _wilcoxon(self, first: str, second: str) -> dict[str, Any] | None:
        """The test on the instances that both methods ran, or None if there are none."""
        ours = self.losses[first]
        theirs = self.losses[second]
        leads = [round(theirs[name] - ours[name], TIE_DECIMALS) for name in ours if name in theirs]
        if not leads:
            return None
        differences = [lead for lead in leads if lead]
        p_value = 1.0
        better = None
        if len(differences) > 1:
            from scipy import stats

            p_value = float(stats.wilcoxon(differences).pvalue)
            ranks = stats.rankdata([abs(lead) for lead in differences])
            signed_rank_sum = sum(map(math.copysign, ranks, differences))
            better = first if signed_rank_sum > 0 else second
        return {
            "problem": self.problem,
            "compare": self.compare,
            "test": "wilcoxon",
            "methods": [first, second],
            "instances": len(leads),
            "wins": sum(lead > 0 for lead in leads),
            "ties": leads.count(0),
            "losses": sum(lead < 0 for lead in leads),
            "p": p_value,
            "better": better,
        }

    @cached_property
    def friedman(self) -> dict[str, Any] | None:
        """The test of whether three or more methods differ at all, on the instances that all of them ran."""
        methods = list(self.losses.values())
        shared = [name for name in self.instances if all(name in losses for losses in methods)]
        samples = [tuple(losses[name] for name in shared) for losses in methods]
        if len(methods) < 3 or len(shared) < 3 or len(set(samples)) == 1:
            return None
        from scipy import stats

        test = stats.friedmanchisquare(*samples)
        return {
            "problem": self.problem,
            "compare": self.compare,
            "test": "friedman",
            "methods": list(self.losses),
            "instances": len(shared),
            "statistic": float(test.statistic),
            "p": float(test.pvalue),
            "too_few": len(shared) <= FEW_FOR_FRIEDMAN,
        }

    def cliques(self) -> list[tuple[int, int]]:
        """The first and last place of each longest stretch of ranks in which no two methods differ."""
        labels = list(self.mean_ranks)
        differing = {tuple(pair["methods"]) for pair in self.pairs if pair["better"]}
        cliques = []
        last_covered = 0
        for first in range(len(labels)):
            last = first
            while last + 1 < len(labels) and differing.isdisjoint(combinations(labels[first : last + 2], 2)):
                last += 1
            if last > max(first, last_covered):
                cliques.append((first, last))
                last_covered = last
        return cliques


def rankings(runs: Sequence[Scored], compare: Compare | None = None) -> list[Ranking]:
    """A ranking for each problem. By default it is by proof where every method is exact."""
    found = []
    for problem, group in by_problem(runs).items():
        usual: Compare = "proof" if all(run.method.exact for run in group) else "objective"
        found.append(Ranking(problem, group, compare or usual))
    return found


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, which bounds the chance of any false finding among the tests."""
    count = len(p_values)
    adjusted = [1.0] * count
    highest = 0.0
    for step, test in enumerate(sorted(range(count), key=p_values.__getitem__)):
        highest = min(1.0, max(highest, (count - step) * p_values[test]))
        adjusted[test] = highest
    return adjusted


def instances_needed(pairs: int) -> int:
    """The fewest instances on which one of so many tests can succeed.

    A method that wins on all n instances has p = 2 ** (1 - n).
    """
    return math.ceil(1 + math.log2(max(1, pairs) / SIGNIFICANCE))
