"""Pictures of a benchmark. A method keeps its colour through the pictures of its problem."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import counted, percent, shortened
from fleetmend.core.instance import BENCHMARK_KEYS
from fleetmend.core.view import Chart
from fleetmend.harness.cases import generated_family
from fleetmend.harness.ranking import (
    Ranking,
    Scored,
    by_instance,
    by_method,
    by_problem,
    grouped,
    performance_ratios,
    shifted_geometric_mean,
)

Styles = Mapping[str, Mapping[str, Any]]
"""How each method's line is drawn."""
Trace = list[tuple[float, float]]
"""The seconds and the gap in percent at each report of a run, and at its end."""

SMALLEST_GAP = 1e-3
"""In percent. The gap axis is linear below this, so that it can show 0."""
SHORTEST_TIME = 1e-4
"""A shorter time is drawn as this, since a logarithmic axis has no 0."""
LONGEST_LABEL = 46
"""In characters. A longer one would squeeze the plot."""
HEIGHT = 3.2
"""In inches, for a chart whose height does not depend on the number of methods."""

_COLOURS = 8
_LINE_STYLES = ("-", "--", "-.", ":")


def charts(runs: Sequence[Scored], rankings: Sequence[Ranking]) -> list[tuple[str, Chart]]:
    """Every picture that the runs allow, each with the name of its kind."""
    found = [("ranks", _ranks(ranking)) for ranking in rankings if ranking.is_contest]
    found += [("gaps", chart) for chart in _gaps(runs)]
    for problem, group in by_problem(runs).items():
        styles = {label: _style(label, position) for position, label in enumerate(by_method(group))}
        found.append(("target", _time_to_target(problem, group, styles)))
        found.append(("profile", _profile(problem, group, styles)))
        found += [("scaling", chart) for chart in _scaling_by_family(problem, group, styles)]
        found += [("convergence", chart) for chart in _convergence(problem, group, styles)]
    return found


def _style(label: str, position: int) -> dict[str, Any]:
    legend = shortened(label, LONGEST_LABEL)
    if label.startswith("_"):  # Matplotlib would leave it out of the legend.
        legend = "\N{ZERO WIDTH SPACE}" + legend
    return {
        "label": legend,
        "color": f"C{position % _COLOURS}",
        "linestyle": _LINE_STYLES[position % len(_LINE_STYLES)],
    }


def _short_name(problem: str) -> str:
    return shortened(problem, 36, 15)


def _ranks(ranking: Ranking) -> Chart:
    """Demšar's diagram: bars join the methods that the tests do not tell apart."""
    labels = list(ranking.mean_ranks)
    ranks = list(ranking.mean_ranks.values())

    def draw(axes: Axes) -> None:
        axes.plot(ranks, range(len(ranks)), "o", color="C0", markersize=7)
        for line, rank in enumerate(ranks):
            axes.annotate(f"{rank:.2f}", (rank, line), (8, 0), textcoords="offset points", va="center")
        cliques = ranking.cliques()
        legend = "not shown to differ (Wilcoxon and Holm, 5%)"
        for position, (first, last) in enumerate(cliques):
            x = 0.85 - 0.1 * position  # The bars stand side by side, left of rank 1.
            axes.plot([x, x], [first, last], color="C7", linewidth=3, label=legend)
        axes.set_yticks(range(len(labels)), [shortened(label, LONGEST_LABEL) for label in labels])
        axes.set_xticks(range(1, len(labels) + 1))
        axes.set(xlabel=f"Mean rank over {counted(len(ranking.instances), 'instance')} (1 is best)")
        axes.set(xlim=(0.8 - 0.1 * len(cliques), 1.07 * len(labels) + 0.1), ylim=(len(labels) - 0.5, -0.5))

    return Chart(f"Mean ranks: {_short_name(ranking.problem)}", draw, 1.4 + 0.3 * len(labels))


def _gaps(runs: Sequence[Scored]) -> Iterator[Chart]:
    """A dot for each run's gap, on the problems where some answer was not proved."""
    names_problems = len(by_problem(runs)) > 1
    unproved = {run.row.problem for run in runs if run.row.status == "feasible" and run.row.gap is not None}
    gaps = {}
    for (problem, label), group in grouped(runs, lambda row: (row.problem, row.label)).items():
        percentages = [100 * max(0, run.row.gap) for run in group if run.row.gap is not None]
        if problem in unproved and percentages:
            prefix = f"{_short_name(problem)}: " if names_problems else ""
            gaps[prefix + shortened(label, LONGEST_LABEL)] = percentages

    def draw(axes: Axes) -> None:
        for line, values in enumerate(gaps.values()):
            jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(values))
            axes.plot(values, line + jitter, "o", color="C0", alpha=0.45, markersize=4, label="one run")
            axes.plot(median(values), line, "|", color="C1", markersize=17, markeredgewidth=2, label="median")
        axes.set_yticks(range(len(gaps)), list(gaps))
        axes.set_xscale("symlog", linthresh=SMALLEST_GAP)
        axes.xaxis.set_major_formatter("{x:g}")
        widest = max(map(max, gaps.values()))
        axes.set(xlabel="Gap (%)", xlim=(-SMALLEST_GAP / 5, max(1, 2 * widest)), ylim=(len(gaps) - 0.5, -0.5))

    if gaps:
        yield Chart("Gaps across instances and seeds", draw, 1.5 + 0.32 * len(gaps))


def _time_to_target(problem: str, runs: Sequence[Scored], styles: Styles) -> Chart:
    """The empirical distribution of each method's time to the target."""
    runs_of = by_method(runs)
    reached = {}
    for label, group in runs_of.items():
        times = [run.row.seconds_to_target for run in group]
        reached[label] = sorted(max(seconds, SHORTEST_TIME) for seconds in times if seconds is not None)
    start = min((times[0] for times in reached.values() if times), default=SHORTEST_TIME) / 2
    end = 2 * max(SHORTEST_TIME, *(run.row.seconds or 0.0 for run in runs))
    gap = runs[0].comparison.target_gap
    measure = f"Runs within {percent(gap)} of the best (%)" if gap else "Runs at the best objective (%)"

    def draw(axes: Axes) -> None:
        for label, times in reached.items():
            counts = np.array([*range(len(times) + 1), len(times)])
            axes.step([start, *times, end], 100 * counts / len(runs_of[label]), where="post", **styles[label])
        axes.set(xscale="log", xlim=(start, end), xlabel="Time (s)", ylim=(-3, 103), ylabel=measure)

    return Chart(f"Time to target: {_short_name(problem)}", draw, HEIGHT)


def _profile(problem: str, runs: Sequence[Scored], styles: Styles) -> Chart:
    """The performance profile of Dolan and Moré."""
    ratios = performance_ratios(runs)
    finite = [ratio for values in ratios.values() for ratio in values if ratio < math.inf]
    end = 2 * max(finite, default=1)

    def draw(axes: Axes) -> None:
        for label, values in ratios.items():
            ordered = sorted(values)
            steps = [1, *(ratio for ratio in ordered if ratio < math.inf), end]
            shares = [100 * bisect_right(ordered, step) / len(ordered) for step in steps]
            axes.step(steps, shares, where="post", **styles[label])
        axes.set(xscale="log", xlim=(1, end), xlabel="Time, as a multiple of the quickest method's")
        axes.set(ylim=(-3, 103), ylabel="Runs at the best objective (%)")

    return Chart(f"Performance profile: {_short_name(problem)}", draw, HEIGHT)


def _scaling_by_family(problem: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    """A chart for each family of generated instances, since their sizes mean different things."""
    families = defaultdict(list)
    for run in runs:
        families[generated_family(run.comparison.case.instance)].append(run)
    for family, group in families.items():
        yield from _scaling(f"{problem}, {family}" if family else problem, group, styles)


def _scaling(title: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    """Mean time against size, if the largest instance is at least twice the smallest."""
    first_runs = {name: group[0] for name, group in by_instance(runs).items()}
    sizes = {name: run.row.size for name, run in first_runs.items() if run.row.size}
    measure = "Size given to the generator"
    if len(set(sizes.values())) < 2:
        instances = {name: run.comparison.case.instance for name, run in first_runs.items()}
        sizes = {name: _count_numbers(instance.to_dict()) for name, instance in instances.items()}
        measure = "Numbers in the instance"

    def draw(axes: Axes) -> None:
        for label, group in by_method(runs).items():
            times = defaultdict(list)
            for run in group:
                if size := sizes.get(run.row.instance):
                    times[size].append(max(run.charged_seconds, SHORTEST_TIME))
            means = [shifted_geometric_mean(times[size]) for size in sorted(times)]
            axes.plot(sorted(times), means, marker="o", markersize=3.5, **styles[label])
        limit = runs[0].row.time_limit
        if limit and any(run.charged_seconds > limit / 2 for run in runs):
            axes.axhline(limit, color="#999999", linewidth=0.8, label="time limit")
        axes.set(xscale="log", yscale="log", xlabel=measure, ylabel="Mean time (s)")

    if max(sizes.values()) >= 2 * min(sizes.values()):
        yield Chart(f"Scaling: {_short_name(title)}", draw, HEIGHT)


def _count_numbers(data: object) -> int:
    """How many numbers an instance's keys hold, apart from those that only benchmarks use."""
    if isinstance(data, dict):
        return sum(_count_numbers(value) for key, value in data.items() if key not in BENCHMARK_KEYS)
    if isinstance(data, list):
        return sum(map(_count_numbers, data))
    return 1 if isinstance(data, int | float) else 0


def _convergence(problem: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    """The median gap over time, for the methods that reported progress and ended without a proof."""
    traces = {}
    for label, group in by_method(runs).items():
        usable = [run for run in group if run.comparison.is_comparable(run.row)]
        if any(run.row.history and not run.row.proved for run in usable):
            traces[label] = [_trace(run) for run in usable]

    def draw(axes: Axes) -> None:
        for label, group in traces.items():
            moments = [seconds for trace in group for seconds, _ in trace]
            times = np.geomspace(min(moments), 1.1 * max(moments), 200)
            gaps = np.array([_gaps_at(times, trace) for trace in group])
            low, middle, high = np.quantile(gaps, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf")
            axes.step(times, middle, where="post", **styles[label])
            if len(traces) == 1 and len(group) > 1:  # Several bands would hide each other.
                shade = {"color": styles[label]["color"], "alpha": 0.15, "linewidth": 0}
                axes.fill_between(times, low, high, step="post", label="10% to 90% of runs", **shade)
        axes.set_yscale("symlog", linthresh=SMALLEST_GAP)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xscale="log", xlabel="Time (s)", ylabel="Median gap to the best (%)")
        axes.set_ylim(-SMALLEST_GAP / 5, max(1, 2 * axes.get_ylim()[1]))

    if traces:
        yield Chart(f"Convergence: {_short_name(problem)}", draw, HEIGHT)


def _trace(run: Scored) -> Trace:
    row = run.row
    best = run.comparison.best
    assert row.objective is not None and best is not None
    reports = [*row.history, (row.seconds or 0.0, row.objective)]
    return [
        (max(seconds, SHORTEST_TIME), 100 * max(0.0, run.comparison.shortfall(objective, best)))
        for seconds, objective in reports
    ]


def _gaps_at(times: Floats, trace: Trace) -> Floats:
    """A run's gap at each of these times. It is infinite before the first report."""
    moments, gaps = zip(*trace, strict=True)
    return np.array([np.inf, *gaps])[np.searchsorted(moments, times, side="right")]
