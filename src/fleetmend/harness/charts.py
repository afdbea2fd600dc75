"""Pictures of a benchmark. A method keeps its colour through the pictures of its problem."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.instance import BENCHMARK_KEYS
from fleetmend.core.view import Chart, counted, percent, shortened
from fleetmend.harness.cases import generated_family
from fleetmend.harness.ranking import Ranking, Scored, grouped, performance_ratios, shifted_geometric_mean

Styles = Mapping[str, Mapping[str, Any]]
SMALLEST_GAP = 1e-3
"""In percent. The gap axis is linear below this, so that it can show 0."""
SHORTEST_TIME = 1e-4


def charts(runs: Sequence[Scored], rankings: Sequence[Ranking]) -> list[tuple[str, Chart]]:
    """Each with the name of its kind."""
    found = [("ranks", _ranks(ranking)) for ranking in rankings if len(ranking.mean_ranks) > 1]
    found += [("gaps", chart) for chart in _gaps(runs)]
    for problem, group in grouped(runs, lambda row: row.problem).items():
        styles = {
            label: {"label": _legend(label), "color": f"C{n % 8}", "linestyle": ("-", "--", "-.", ":")[n % 4]}
            for n, label in enumerate(grouped(group, lambda row: row.label))
        }
        found += [
            ("target", _to_target(problem, group, styles)),
            ("profile", _profile(problem, group, styles)),
        ]
        found += [("scaling", chart) for chart in _scaling(problem, group, styles)]
        found += [("convergence", chart) for chart in _convergence(problem, group, styles)]
    return found


def _legend(label: str) -> str:
    # Matplotlib leaves out of a legend any label that starts with an underscore.
    return "\u200b" * label.startswith("_") + shortened(label, 46)


def _ranks(ranking: Ranking) -> Chart:
    """Demšar's diagram: bars join the methods that the tests do not tell apart."""
    labels, ranks = list(ranking.mean_ranks), list(ranking.mean_ranks.values())

    def draw(axes: Axes) -> None:
        axes.plot(ranks, range(len(ranks)), "o", color="C0", markersize=7)
        for line, rank in enumerate(ranks):
            axes.annotate(f"{rank:.2f}", (rank, line), (8, 0), textcoords="offset points", va="center")
        groups = ranking.alike()
        for n, (first, last) in enumerate(groups):
            style: dict[str, Any] = {
                "color": "C7",
                "linewidth": 3,
                "label": "not shown to differ (Wilcoxon and Holm, 5%)",
            }
            axes.plot([0.85 - 0.1 * n] * 2, [first, last], **style)
        axes.set_yticks(range(len(labels)), [shortened(label, 46) for label in labels])
        axes.set_xticks(range(1, len(labels) + 1))
        axes.set(xlabel=f"Mean rank over {counted(len(ranking.instances), 'instance')} (1 is best)")
        axes.set(xlim=(0.8 - 0.1 * len(groups), 1.07 * len(labels) + 0.1), ylim=(len(labels) - 0.5, -0.5))

    return Chart(f"Mean ranks: {_short(ranking.problem)}", draw, 1.4 + 0.3 * len(labels))


def _to_target(problem: str, runs: Sequence[Scored], styles: Styles) -> Chart:
    """The empirical distribution of each method's time to the target."""
    by_label = grouped(runs, lambda row: row.label)
    reached = {
        label: sorted(max(s, SHORTEST_TIME) for run in group if (s := run.row.seconds_to_target) is not None)
        for label, group in by_label.items()
    }
    start = min((times[0] for times in reached.values() if times), default=SHORTEST_TIME) / 2
    end = 2 * max(SHORTEST_TIME, *(run.row.seconds or 0.0 for run in runs))
    gap = runs[0].comparison.target_gap

    def draw(axes: Axes) -> None:
        for label, times in reached.items():
            shares = 100 * np.array([*range(len(times) + 1), len(times)]) / len(by_label[label])
            axes.step([start, *times, end], shares, where="post", **styles[label])
        axes.set(xscale="log", xlim=(start, end), xlabel="Time (s)", ylim=(-3, 103))
        axes.set_ylabel(
            f"Runs within {percent(gap)} of the best (%)" if gap else "Runs at the best objective (%)"
        )

    return Chart(f"Time to target: {_short(problem)}", draw, 3.2)


def _gaps(runs: Sequence[Scored]) -> Iterator[Chart]:
    several = len({run.row.problem for run in runs}) > 1
    unproved = {run.row.problem for run in runs if run.row.status == "feasible" and run.row.gap is not None}
    gaps = {
        f"{_short(problem)}: " * several + shortened(label, 46): [
            100 * max(0, run.row.gap) for run in group if run.row.gap is not None
        ]
        for (problem, label), group in grouped(runs, lambda row: (row.problem, row.label)).items()
        if problem in unproved and any(run.row.gap is not None for run in group)
    }

    def draw(axes: Axes) -> None:
        for line, values in enumerate(gaps.values()):
            spread = np.random.default_rng(0).uniform(-0.22, 0.22, len(values))
            axes.plot(values, line + spread, "o", color="C0", alpha=0.45, markersize=4, label="one run")
            axes.plot(median(values), line, "|", color="C1", markersize=17, markeredgewidth=2, label="median")
        axes.set_yticks(range(len(gaps)), list(gaps))
        axes.set_xscale("symlog", linthresh=SMALLEST_GAP)
        axes.xaxis.set_major_formatter("{x:g}")
        widest = max(map(max, gaps.values()))
        axes.set(xlabel="Gap (%)", xlim=(-SMALLEST_GAP / 5, max(1, 2 * widest)), ylim=(len(gaps) - 0.5, -0.5))

    if gaps:
        yield Chart("Gaps across instances and seeds", draw, 1.5 + 0.32 * len(gaps))


def _profile(problem: str, runs: Sequence[Scored], styles: Styles) -> Chart:
    ratios = performance_ratios(runs)
    end = 2 * max((r for values in ratios.values() for r in values if r < math.inf), default=1)

    def draw(axes: Axes) -> None:
        for label, values in ratios.items():
            ordered = sorted(values)
            steps = [1, *(ratio for ratio in ordered if ratio < math.inf), end]
            shares = [100 * bisect_right(ordered, step) / len(ordered) for step in steps]
            axes.step(steps, shares, where="post", **styles[label])
        axes.set(xscale="log", xlim=(1, end), xlabel="Time, as a multiple of the quickest method's")
        axes.set(ylim=(-3, 103), ylabel="Runs at the best objective (%)")

    return Chart(f"Performance profile: {_short(problem)}", draw, 3.2)


def _scaling(problem: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    families = defaultdict(list)
    for run in runs:
        families[generated_family(run.comparison.case.instance)].append(run)
    for family, group in families.items():
        yield from _family_scaling(f"{problem}, {family}" if family else problem, group, styles)


def _family_scaling(problem: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    by_instance = grouped(runs, lambda row: row.instance)
    sizes = {name: group[0].row.size for name, group in by_instance.items() if group[0].row.size}
    measure = "Size given to the generator"
    if len(set(sizes.values())) < 2:
        sizes = {
            name: _numbers(group[0].comparison.case.instance.to_dict()) for name, group in by_instance.items()
        }
        measure = "Numbers in the instance"

    def draw(axes: Axes) -> None:
        for label, group in grouped(runs, lambda row: row.label).items():
            times = defaultdict(list)
            for run in group:
                if size := sizes.get(run.row.instance):
                    times[size].append(max(run.charged_seconds, SHORTEST_TIME))
            means = [shifted_geometric_mean(times[size]) for size in sorted(times)]
            axes.plot(sorted(times), means, marker="o", markersize=3.5, **styles[label])
        if (limit := runs[0].row.time_limit) and any(run.charged_seconds > limit / 2 for run in runs):
            axes.axhline(limit, color="#999999", linewidth=0.8, label="time limit")
        axes.set(xscale="log", yscale="log", xlabel=measure, ylabel="Mean time (s)")

    if max(sizes.values()) >= 2 * min(sizes.values()):
        yield Chart(f"Scaling: {_short(problem)}", draw, 3.2)


def _numbers(data: Any) -> int:
    if isinstance(data, dict):
        data = [value for key, value in data.items() if key not in BENCHMARK_KEYS]
    return sum(map(_numbers, data)) if isinstance(data, list) else int(isinstance(data, int | float))


def _convergence(problem: str, runs: Sequence[Scored], styles: Styles) -> Iterator[Chart]:
    traces = {
        label: list(map(_trace, usable))
        for label, group in grouped(runs, lambda row: row.label).items()
        if (usable := [run for run in group if run.comparison.comparable(run.row)])
        and any(run.row.history and not run.row.proved for run in usable)
    }

    def draw(axes: Axes) -> None:
        for label, group in traces.items():
            moments = [seconds for trace in group for seconds, _ in trace]
            times = np.geomspace(min(moments), 1.1 * max(moments), 200)
            gaps = np.array([_gaps_at(times, trace) for trace in group])
            low, middle, high = np.quantile(gaps, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf")
            axes.step(times, middle, where="post", **styles[label])
            if len(traces) == 1 and group[1:]:  # Several bands would hide each other.
                shade = {"color": styles[label]["color"], "alpha": 0.15, "linewidth": 0}
                axes.fill_between(times, low, high, step="post", label="10% to 90% of runs", **shade)
        axes.set_yscale("symlog", linthresh=SMALLEST_GAP)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xscale="log", xlabel="Time (s)", ylabel="Median gap to the best (%)")
        axes.set_ylim(-SMALLEST_GAP / 5, max(1, 2 * axes.get_ylim()[1]))

    if traces:
        yield Chart(f"Convergence: {_short(problem)}", draw, 3.2)


def _trace(run: Scored) -> list[tuple[float, float]]:
    """The gap in percent at each report of a run, and at its end."""
    row, comparison = run.row, run.comparison
    assert row.objective is not None and comparison.best is not None
    return [
        (max(seconds, SHORTEST_TIME), 100 * max(0.0, comparison.shortfall(objective, comparison.best)))
        for seconds, objective in (*row.history, (row.seconds or 0.0, row.objective))
    ]


def _gaps_at(times: np.ndarray, trace: Sequence[tuple[float, float]]) -> np.ndarray:
    moments, gaps = zip(*trace, strict=True)
    return np.array([np.inf, *gaps])[np.searchsorted(moments, times, side="right")]


def _short(text: str) -> str:
    return shortened(text, 36, 15)
