"""Mean ranks and paired tests over instances, as in Demšar, "Statistical Comparisons of Classifiers over
Multiple Data Sets": Friedman's test, and Wilcoxon's signed-rank test with Holm's correction.

The instance is the unit of the sample. Seeds are averaged first, since runs on one instance are not
independent evidence about other instances.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import fmean
from typing import Any

from fleetmend.harness.comparison.summary import Scored, grouped, shifted_geometric_mean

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
