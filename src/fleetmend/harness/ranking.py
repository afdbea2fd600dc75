"""Mean ranks and paired tests over instances, as in Demšar, "Statistical Comparisons of Classifiers over
Multiple Data Sets": Friedman's test, and Wilcoxon's signed-rank test with Holm's correction.

The instance is the unit of the sample. Seeds are averaged first, since runs on one instance are not
independent evidence about other instances.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import fmean, median_low
from typing import Any, TypeVar

from fleetmend.harness.checking import Comparison
from fleetmend.harness.table import BenchRow

# JOINED: How each method did over its runs.


K = TypeVar("K", bound=Hashable)
SHIFT_SECONDS = 0.1
"""Added to each time in the geometric mean, so that differences of a millisecond do not rule it."""


@dataclass(frozen=True)
class Scored:
    """A row, beside the other rows of its instance."""

    row: BenchRow
    comparison: Comparison

    @property
    def at_best(self) -> bool:
        return self.comparison.reaches_best(self.row)

    @property
    def loss(self) -> float | None:
        """The gap to the best objective known. None for a run with no answer to set beside that."""
        row, comparison = self.row, self.comparison
        if self.at_best:
            return 0.0
        if (
            row.contradicted
            or row.objective is None
            or comparison.best is None
            or not comparison.comparable(row)
        ):
            return None
        return comparison.shortfall(row.objective, comparison.best)

    @property
    def charged_seconds(self) -> float:
        """A run that gave no answer costs at least the time limit, however soon it failed."""
        seconds = self.row.seconds or 0.0
        return seconds if self.row.answered else max(seconds, self.row.time_limit or 0.0)


def grouped(runs: Iterable[Scored], key: Callable[[BenchRow], K]) -> dict[K, list[Scored]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run.row)].append(run)
    return dict(groups)


def shifted_geometric_mean(seconds: Sequence[float]) -> float:
    return SHIFT_SECONDS * math.expm1(fmean(math.log1p(value / SHIFT_SECONDS) for value in seconds))


def expected_seconds(runs: Sequence[Scored]) -> float | None:
    """The expected running time to the target, if a run that misses it is started again."""
    reached = [run.row.seconds_to_target for run in runs if run.row.seconds_to_target is not None]
    wasted = [run.charged_seconds for run in runs if run.row.seconds_to_target is None]
    return (sum(reached) + sum(wasted)) / len(reached) if reached else None


def summarise(runs: Sequence[Scored]) -> list[dict[str, Any]]:
    """A line for each problem, method, set of options and solver."""
    return [
        _line(group)
        for of_problem in grouped(runs, lambda row: row.problem).values()
        for group in grouped(of_problem, lambda row: row.label).values()
    ]


def _line(runs: Sequence[Scored]) -> dict[str, Any]:
    rows = [run.row for run in runs]
    gaps = [row.gap for row in rows if row.gap is not None]
    evaluations = [row.evaluations for row in rows if row.evaluations is not None]
    memory = [row.peak_memory_mb for row in rows if row.peak_memory_mb is not None]
    return {
        "problem": rows[0].problem,
        "method": rows[0].method,
        "options": rows[0].options,
        "solver": rows[0].solver,
        "runs": len(rows),
        "proved": sum(row.proved for row in rows),
        "at_best": sum(run.at_best for run in runs),
        "no_answer": sum(not row.answered for row in rows),
        "mean_gap": fmean(gaps) if gaps else None,
        "worst_gap": max(gaps, default=None),
        "seconds": shifted_geometric_mean([run.charged_seconds for run in runs]),
        "peak_memory_mb": max(memory, default=None),
        "evaluations": fmean(evaluations) if evaluations else None,
        "at_target": sum(row.seconds_to_target is not None for row in rows),
        "seconds_to_target": expected_seconds(runs),
    }


def performance_ratios(runs: Sequence[Scored]) -> dict[str, list[float]]:
    """For each method and run, its time over the quickest method's on that instance (Dolan and Moré).

    The ratio is infinite for a run that fell short of the best known objective, and where the method did
    not fit. A seeded method competes for quickest with its median run.
    """

    def seconds(run: Scored) -> float:
        return max(run.row.seconds or 0.0, 1e-3) if run.at_best else math.inf

    seeds = {
        label: len({run.row.seed for run in group})
        for label, group in grouped(runs, lambda row: row.label).items()
    }
    ratios: dict[str, list[float]] = {label: [] for label in seeds}
    for of_instance in grouped(runs, lambda row: row.instance).values():
        ran = grouped(of_instance, lambda row: row.label)
        times = {
            label: sorted(map(seconds, ran.get(label, ()))) or [math.inf] * seeds[label] for label in seeds
        }
        quickest = min(map(median_low, times.values()))
        for label, values in times.items():
            ratios[label] += [max(1.0, value / quickest) if value < math.inf else value for value in values]
    return ratios


LEVEL = 0.05
DECIMALS = 9
"""Gaps that agree to this many decimals tie."""


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, which bounds the chance of any false finding among the tests."""
    adjusted, highest = [1.0] * len(p_values), 0.0
    for step, n in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[n] = highest = min(1.0, max(highest, (len(p_values) - step) * p_values[n]))
    return adjusted


def instances_needed(pairs: int) -> int:
    """With fewer no test can succeed, since a method that wins on all n instances has p = 2 ** (1 - n)."""
    return math.ceil(1 + math.log2(max(1, pairs) / LEVEL))


@dataclass(frozen=True)
class Ranking:
    """The methods of one problem, compared by the objectives that they reached."""

    problem: str
    runs: Sequence[Scored]

    @cached_property
    def by_method(self) -> dict[str, list[Scored]]:
        return grouped(self.runs, lambda row: row.label)

    @cached_property
    def losses(self) -> dict[str, dict[str, float]]:
        """For each method and instance, the mean over seeds of the gap to the best objective known."""
        failure = max(1.0, 2 * max(run.loss or 0.0 for run in self.runs))
        return {
            label: {
                name: round(fmean(failure if run.loss is None else run.loss for run in seeds), DECIMALS)
                for name, seeds in grouped(group, lambda row: row.instance).items()
            }
            for label, group in self.by_method.items()
        }

    @cached_property
    def instances(self) -> list[str]:
        return list(grouped(self.runs, lambda row: row.instance))

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        """The best first. Ties share their ranks, and a method comes last where it did not run."""
        ranks: dict[str, list[float]] = {label: [] for label in self.losses}
        for name in self.instances:
            losses = [of_method.get(name, math.inf) for of_method in self.losses.values()]
            for label, loss in zip(ranks, losses, strict=True):
                ranks[label].append(sum(other < loss for other in losses) + (losses.count(loss) + 1) / 2)
        means = {label: fmean(values) for label, values in ranks.items()}
        order = sorted(means, key=lambda label: (means[label], -self.proved(label), self.seconds(label)))
        return {label: means[label] for label in order}

    def proved(self, label: str) -> float:
        return fmean(run.row.proved and not run.row.contradicted for run in self.by_method[label])

    def seconds(self, label: str) -> float:
        return shifted_geometric_mean([run.charged_seconds for run in self.by_method[label]])

    @cached_property
    def pairs(self) -> list[dict[str, Any]]:
        """A two-sided Wilcoxon test for each pair of methods, on the instances that both ran."""
        pairs = [pair for both in combinations(self.mean_ranks, 2) if (pair := self._pair(*both))]
        largest = max((pair["instances"] for pair in pairs), default=0)
        for pair, adjusted in zip(pairs, holm([pair["p"] for pair in pairs]), strict=True):
            pair["p_holm"] = adjusted
            pair["better"] = pair["better"] if adjusted <= LEVEL else None
            pair["too_few"] = largest < instances_needed(len(pairs)) or pair["instances"] < instances_needed(
                1
            )
        return pairs

    def _pair(self, first: str, second: str) -> dict[str, Any] | None:
        ours, theirs = self.losses[first], self.losses[second]
        leads = [round(theirs[name] - ours[name], DECIMALS) for name in ours if name in theirs]
        if not leads:
            return None
        p, better = 1.0, None
        if len(differing := [lead for lead in leads if lead]) > 1:
            from scipy import stats

            p = float(stats.wilcoxon(differing).pvalue)
            ranks = stats.rankdata(list(map(abs, differing)))
            better = first if sum(map(math.copysign, ranks, differing)) > 0 else second
        return {
            "problem": self.problem,
            "test": "wilcoxon",
            "methods": [first, second],
            "instances": len(leads),
            "wins": sum(lead > 0 for lead in leads),
            "ties": leads.count(0),
            "losses": sum(lead < 0 for lead in leads),
            "p": p,
            "better": better,
        }

    def alike(self) -> list[tuple[int, int]]:
        """The first and last place of each longest run of methods, by rank, among which no pair differs."""
        labels = list(self.mean_ranks)
        apart = {tuple(pair["methods"]) for pair in self.pairs if pair["better"]}
        groups: list[tuple[int, int]] = []
        for first in range(len(labels)):
            last = max(
                n
                for n in range(first, len(labels))
                if apart.isdisjoint(combinations(labels[first : n + 1], 2))
            )
            if last > max(first, groups[-1][1] if groups else 0):
                groups.append((first, last))
        return groups

    @cached_property
    def friedman(self) -> dict[str, Any] | None:
        """Whether three or more methods differ at all, on the instances that all of them ran."""
        methods: list[Mapping[str, float]] = list(self.losses.values())
        shared = [name for name in self.instances if all(name in losses for losses in methods)]
        differ = any(len({losses[name] for losses in methods}) > 1 for name in shared)
        if len(methods) < 3 or len(shared) < 3 or not differ:
            return None
        from scipy import stats

        test = stats.friedmanchisquare(*([losses[name] for name in shared] for losses in methods))
        return {
            "problem": self.problem,
            "test": "friedman",
            "methods": list(self.losses),
            "instances": len(shared),
            "statistic": float(test.statistic),
            "p": float(test.pvalue),
            "too_few": len(shared) <= 10,  # For the chi-squared approximation.
        }


def rankings(runs: Sequence[Scored]) -> list[Ranking]:
    return [Ranking(problem, group) for problem, group in grouped(runs, lambda row: row.problem).items()]
