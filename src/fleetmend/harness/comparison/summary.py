"""How each method did over its runs."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median_low
from typing import Any, TypeVar

from fleetmend.harness.comparison.checking import Comparison
from fleetmend.harness.table.rows import BenchRow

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
