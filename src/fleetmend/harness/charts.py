"""Pictures of a benchmark, and why one is left out. A method keeps its curve through those of its problem."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import counted, percent
from fleetmend.core.instance import BENCHMARK_KEYS
from fleetmend.core.view import Chart
from fleetmend.harness.cases import generated_family
from fleetmend.harness.ranking import Ranking, Scored, by_instance, by_method, performance_ratios
from fleetmend.harness.styles import Styles, fitted, short_labels, styles_of
from fleetmend.report.plots import legend_height
from fleetmend.verbs.judge import PROOF_TOLERANCE

Trace = list[tuple[float, float]]
"""Seconds, each with a value that holds from then on."""
Drawn = Iterator[Chart | str]
"""The charts of one kind, and the reason for any that is left out."""

SMALLEST_GAP = 1e-3
"""In percent. The gap axis is linear below this, so that it can show 0."""
SHORTEST_TIME = 1e-4
"""A shorter time is drawn as this, since a logarithmic axis has no 0."""
LONGEST_NAME = 38
"""The characters of a name in a title. Where labels stand left of the axes, there is room for half."""
HEIGHT = 3.3
"""In inches, for a chart of curves without its legend."""
USUAL_PROGRESS = 4
MOST_PROGRESS = 60
"""How many charts of progress a problem gets unasked, and how many all get together if they are asked for."""
PROGRESS_REACH = 4
"""A chart of progress shows this many times the median distance from the best objective."""
MOST_MARKERS = 12
"""On one curve."""

USUAL = {
    "proof": ("ranks", "proved", "profile", "gaps", "scaling", "progress"),
    "objective": ("ranks", "gaps", "target", "profile", "scaling", "convergence"),
}
"""The pictures that each comparison gets, unless the user names some."""
KINDS = tuple(dict.fromkeys([*USUAL["proof"], *USUAL["objective"]]))


class Pictures(NamedTuple):
    charts: list[Chart]
    left_out: list[tuple[str, str, str]]
    """The kind, the problem and the reason."""


def pictures_of(rankings: Sequence[Ranking], kinds: Sequence[str] = ()) -> Pictures:
    """The pictures of these kinds, or the usual ones, problem by problem."""
    entered = [run.row for ranking in rankings for run in ranking.entered]
    solvers = list(dict.fromkeys(row.solver for row in entered if row.solver))
    most_progress = max(1, MOST_PROGRESS // len(rankings)) if kinds else USUAL_PROGRESS
    makers: dict[str, Callable[[Ranking, Styles], Drawn]] = {
        "ranks": _ranks,
        "proved": _proved,
        "profile": _profile,
        "gaps": _gaps,
        "scaling": _scaling_by_family,
        "progress": lambda ranking, styles: _progress_by_instance(ranking, styles, most_progress),
        "target": _time_to_target,
        "convergence": _convergence,
    }
    pictures = Pictures([], [])
    for ranking in rankings:
        styles = styles_of(ranking.runs, solvers)
        for kind in dict.fromkeys(kinds or USUAL[ranking.compare]):
            for made in makers[kind](ranking, styles):
                if isinstance(made, Chart):
                    pictures.charts.append(made)
                else:
                    pictures.left_out.append((kind, ranking.problem, made))
    return pictures


def _curves(title: str, name: str, draw: Callable[[Axes], None], styles: Styles, remark: str = "") -> Chart:
    """A chart with room for the legend of these styles."""
    height = HEIGHT + legend_height([style["label"] for style in styles.values()])
    return Chart(f"{title}: {fitted(name, LONGEST_NAME)}\n{remark}".strip(), draw, height)


def _draw_steps(axes: Axes, across: Iterable[float], up: Iterable[float], **style: Any) -> None:
    points = list(across)
    axes.step(points, list(up), where="post", markevery=math.ceil(len(points) / MOST_MARKERS), **style)


# A line for each method


def _ranks(ranking: Ranking, _: Styles) -> Drawn:
    """Demšar's diagram: bars join the methods that the tests do not tell apart."""
    labels = list(short_labels(ranking.mean_ranks).values())
    ranks = list(ranking.mean_ranks.values())

    def draw(axes: Axes) -> None:
        axes.plot(ranks, range(len(ranks)), "o", color="C0", markersize=7)
        for line, rank in enumerate(ranks):
            axes.annotate(f"{rank:.2f}", (rank, line), (8, 0), textcoords="offset points", va="center")
        cliques = ranking.cliques()
        legend = "not shown to differ (Wilcoxon and Holm, 5%)"
        spacing = 0.025 * len(labels)
        for position, (first, last) in enumerate(cliques, 2):
            x = 1 - spacing * position  # The bars stand side by side, left of rank 1.
            axes.plot([x, x], [first, last], color="C7", linewidth=3, label=legend)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_xticks(range(1, len(labels) + 1, math.ceil(len(labels) / 12)))
        measure = "by proof" if ranking.by_proof else "by objective"
        axes.set(xlabel=f"Mean rank {measure} over {counted(len(ranking.instances), 'instance')} (1 is best)")
        axes.set_xlim(1 - spacing * (len(cliques) + 2.5), 1.15 * len(labels))
        axes.set_ylim(len(labels) - 0.5, -0.5)

    if ranking.is_contest:
        title = f"Mean ranks: {fitted(ranking.problem, LONGEST_NAME // 2)}"
        yield Chart(title, draw, _height_of_lines(len(labels)))
    else:
        yield "only one method ran"


def _height_of_lines(lines: int) -> float:
    """In inches. Many lines move closer, so that a few dozen fit on a page."""
    return 1.4 + lines * min(0.3, max(0.16, 7 / lines))


def _gaps(ranking: Ranking, _: Styles) -> Drawn:
    """A dot for each run's gap: against its own bound by proof, and otherwise against the best."""
    gaps = {}
    for label, short in short_labels(ranking.runs_of).items():
        shares = [run.open_gap if ranking.by_proof else _gap(run) for run in ranking.runs_of[label]]
        if percentages := [100 * max(0, share) for share in shares if share is not None]:
            gaps[short] = percentages

    def draw(axes: Axes) -> None:
        for line, values in enumerate(gaps.values()):
            jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(values))
            axes.plot(values, line + jitter, "o", color="C0", alpha=0.45, markersize=4, label="one run")
            axes.plot(median(values), line, "|", color="C1", markersize=13, markeredgewidth=2, label="median")
        axes.set_yticks(range(len(gaps)), list(gaps))
        axes.set_xscale("symlog", linthresh=SMALLEST_GAP)
        axes.xaxis.set_major_formatter("{x:g}")
        widest = max(map(max, gaps.values()))
        axes.set(xlabel="Final gap (%), or 100 without one" if ranking.by_proof else "Gap (%)")
        axes.set(xlim=(-SMALLEST_GAP / 5, max(1, 2 * widest)), ylim=(len(gaps) - 0.5, -0.5))

    unproved = [run for run in ranking.runs if not run.proved and (ranking.by_proof or run.row.answered)]
    if not gaps:
        yield "no run has a decision to compare"
    elif not unproved:
        yield "every answer was proved"
    else:
        title = f"Gaps across runs: {fitted(ranking.problem, LONGEST_NAME // 2)}"
        yield Chart(title, draw, _height_of_lines(len(gaps)))


def _gap(run: Scored) -> float | None:
    """Among heuristics alone, there is only the best run to measure against."""
    return run.loss if run.row.gap is None else run.row.gap


# How many runs got there, and how soon


def _draw_counts(
    axes: Axes, ranking: Ranking, times: dict[str, list[float]], weights: dict[str, float], styles: Styles
) -> None:
    """For each method, how many of its ``times`` have passed, each with the method's weight."""
    start = max(SHORTEST_TIME, min((min(own) for own in times.values() if own), default=0.0)) / 2
    end = 2 * max(SHORTEST_TIME, *(run.row.seconds or 0.0 for run in ranking.runs))
    for label, own in times.items():
        moments = sorted(max(seconds, SHORTEST_TIME) for seconds in own)
        counts = np.array([*range(len(own) + 1), len(own)])
        _draw_steps(axes, [start, *moments, end], counts * weights[label], **styles[label])
    axes.set(xscale="log", xlim=(start, end), xlabel="Time (s)")


def _proved(ranking: Ranking, styles: Styles) -> Drawn:
    """The count of instances proved against time. With several seeds, it is their mean."""
    times = {}
    weights = {}
    for label, runs in ranking.runs_of.items():
        times[label] = [run.proof_seconds for run in runs if run.proved]
        weights[label] = len(by_instance(runs)) / len(runs)
    count = len(ranking.instances)
    remark = "The mean over seeds." if min(weights.values()) < 1 else ""

    def draw(axes: Axes) -> None:
        _draw_counts(axes, ranking, times, weights, styles)
        _draw_limit(axes.axvline, ranking.runs)
        axes.set(ylim=(-0.03 * count, 1.03 * count), ylabel=f"Instances proved, of {count:,}")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))

    if any(times.values()):
        yield _curves("Proved against time", ranking.problem, draw, styles, remark)
    else:
        yield "no run was proved"


def _draw_limit(draw_line: Callable[..., object], runs: Sequence[Scored]) -> None:
    limit = runs[0].row.time_limit
    if limit and any((run.row.seconds or 0.0) > limit / 2 for run in runs):
        draw_line(limit, color="#999999", linewidth=0.8, label="time limit")


def _time_to_target(ranking: Ranking, styles: Styles) -> Drawn:
    """The empirical distribution of each method's time to the target."""
    times = {}
    weights = {}
    for label, runs in ranking.runs_of.items():
        times[label] = [run.row.seconds_to_target for run in runs if run.row.seconds_to_target is not None]
        weights[label] = 100 / len(runs)
    gap = ranking.runs[0].comparison.target_gap
    measure = f"Runs within {percent(gap)} of the best (%)" if gap else "Runs at the best objective (%)"

    def draw(axes: Axes) -> None:
        _draw_counts(axes, ranking, times, weights, styles)
        axes.set(ylim=(-3, 103), ylabel=measure)

    yield _curves("Time to target", ranking.problem, draw, styles)


def _profile(ranking: Ranking, styles: Styles) -> Drawn:
    """The performance profile of Dolan and Moré."""
    ratios = performance_ratios(ranking.runs, ranking.compare)
    finite = [ratio for values in ratios.values() for ratio in values if ratio < math.inf]
    end = 2 * max(finite, default=1)

    def draw(axes: Axes) -> None:
        for label, values in ratios.items():
            ordered = sorted(values)
            steps = [1, *(ratio for ratio in ordered if ratio < math.inf), end]
            shares = [100 * bisect_right(ordered, step) / len(ordered) for step in steps]
            _draw_steps(axes, steps, shares, **styles[label])
        axes.set(xscale="log", xlim=(1, end), xlabel="Time, as a multiple of the quickest method's")
        axes.set(ylim=(-3, 103))
        axes.set(ylabel="Runs proved (%)" if ranking.by_proof else "Runs at the best objective (%)")

    yield _curves("Performance profile", ranking.problem, draw, styles)


# Time against size


def _scaling_by_family(ranking: Ranking, styles: Styles) -> Drawn:
    """A chart for each family of generated instances, since their sizes mean different things."""
    families = defaultdict(list)
    for run in ranking.runs:
        families[generated_family(run.comparison.case.instance)].append(run)
    for family, group in families.items():
        yield _scaling(ranking, family, group, styles)


def _scaling(ranking: Ranking, family: str | None, runs: Sequence[Scored], styles: Styles) -> Chart | str:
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
            of_size = defaultdict(list)
            for run in group:
                if size := sizes.get(run.row.instance):
                    of_size[size].append(run)
            means = [max(ranking.mean_seconds(of_size[size]), SHORTEST_TIME) for size in sorted(of_size)]
            style: dict[str, Any] = styles[label] | {"marker": styles[label]["marker"] or "."}
            axes.plot(sorted(of_size), means, **style)
        _draw_limit(axes.axhline, runs)
        axes.set(xscale="log", yscale="log", xlabel=measure)
        axes.set(ylabel="Mean time to a proof (s)" if ranking.by_proof else "Mean time (s)")

    if max(sizes.values()) < 2 * min(sizes.values()):
        return "no instance is twice the size of another of its family"
    return _curves("Scaling", f"{ranking.problem}, {family}" if family else ranking.problem, draw, styles)


def _count_numbers(data: object) -> int:
    """How many numbers an instance's keys hold, apart from those that only benchmarks use."""
    if isinstance(data, dict):
        return sum(_count_numbers(value) for key, value in data.items() if key not in BENCHMARK_KEYS)
    if isinstance(data, list):
        return sum(map(_count_numbers, data))
    return 1 if isinstance(data, int | float) else 0


# The course of the runs


def _progress_by_instance(ranking: Ranking, styles: Styles, most: int) -> Drawn:
    """A chart for each instance and seed, as far as ``most`` allow: the first seed, and the slowest first."""
    seeds = sorted({run.row.seed or 0 for run in ranking.runs})
    groups = []
    for seed in seeds:
        known = [
            run
            for run in ranking.runs
            if (run.row.seed or 0) == seed and (run.row.objective, run.row.bound) != (None, None)
        ]
        groups += sorted(by_instance(known).values(), key=ranking.mean_seconds, reverse=True)
    for runs in groups[:most]:
        seed_note = f" Seed {runs[0].row.seed or 0}." if len(seeds) > 1 else ""
        yield _progress(runs, styles, seed_note)
    if not groups:
        yield "no run has a decision or a bound"
    elif len(groups) > most:
        more = "" if most > USUAL_PROGRESS else f"; plot(path, 'progress') draws up to {MOST_PROGRESS}"
        yield f"only the {most} slowest of its {len(groups):,} charts are drawn{more}"


def _progress(runs: Sequence[Scored], styles: Styles, seed_note: str) -> Chart:
    """Each run's best objective and its bound against time. They meet at a proof."""
    comparison = runs[0].comparison
    plans = {run.row.label: comparison.plans(run.row) for run in runs}
    bounds = {run.row.label: _bounds(run) for run in runs}
    traces = [trace for trace in (*plans.values(), *bounds.values()) if trace]

    def draw(axes: Axes) -> None:
        for run in runs:
            label = run.row.label
            end = max(run.row.seconds or 0.0, SHORTEST_TIME)
            for trace, linewidth in ((plans[label], 1.9), (bounds[label], 0.9)):
                if trace:
                    moments = [max(seconds, SHORTEST_TIME) for seconds, _ in trace]
                    values = [value for _, value in trace]
                    style = styles[label] | {"linewidth": linewidth}
                    if trace is bounds[label] and plans[label]:
                        del style["label"]
                    _draw_steps(axes, [*moments, end], [*values, values[-1]], **style)
                    face = style["color"] if run.proved else "white"
                    axes.plot(end, values[-1], "o", color=style["color"], markerfacecolor=face, markersize=5)
        axes.set(xscale="log", xlabel="Time (s)", ylabel="Objective")
        _limit_to_the_close(axes, traces, comparison.best)

    remark = f"Thick: best plan. Thin: bound. Filled dot: proved.{seed_note}"
    shown = {label: styles[label] for label in plans}
    return _curves("Plan and bound", runs[0].row.instance, draw, shown, remark)


def _bounds(run: Scored) -> Trace:
    """The run's bound over time. One that ended without a bound has withdrawn those that it reported."""
    row = run.row
    return [] if row.bound is None else [*row.bound_history, (row.seconds or 0.0, row.bound)]


def _limit_to_the_close(axes: Axes, traces: Sequence[Trace], best: float | None) -> None:
    """Cut off first plans and bounds that are so poor that they would flatten the rest. Every end stays."""
    centre = median(trace[-1][1] for trace in traces) if best is None else best
    values = [value for trace in traces for _, value in trace]
    distances = [
        abs(value - centre) for value in values if not math.isclose(value, centre, rel_tol=PROOF_TOLERANCE)
    ]
    if not distances:
        margin = 0.01 * abs(centre) or 1.0
        axes.set_ylim(centre - margin, centre + margin)
        return
    reach = max(PROGRESS_REACH * median(distances), *(abs(trace[-1][1] - centre) for trace in traces))
    low = max(min(values), centre - reach)
    high = min(max(values), centre + reach)
    if low < high:
        axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))


def _convergence(ranking: Ranking, styles: Styles) -> Drawn:
    """The median gap over time, for the methods that reported progress and ended without a proof."""
    traces = {}
    for label, group in ranking.runs_of.items():
        usable = [run for run in group if run.comparison.is_comparable(run.row)]
        if any(run.row.history and not run.row.proved for run in usable):
            traces[label] = [_trace(run) for run in usable]

    def draw(axes: Axes) -> None:
        for label, group in traces.items():
            moments = [seconds for trace in group for seconds, _ in trace]
            times = np.geomspace(min(moments), 1.1 * max(moments), 200)
            gaps = np.array([_gaps_at(times, trace) for trace in group])
            low, middle, high = np.quantile(gaps, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf")
            _draw_steps(axes, times, middle, **styles[label])
            if len(traces) == 1 and len(group) > 1:  # Several bands would hide each other.
                shade = {"color": styles[label]["color"], "alpha": 0.15, "linewidth": 0}
                axes.fill_between(times, low, high, step="post", label="10% to 90% of runs", **shade)
        axes.set_yscale("symlog", linthresh=SMALLEST_GAP)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xscale="log", xlabel="Time (s)", ylabel="Median gap to the best (%)")
        axes.set_ylim(-SMALLEST_GAP / 5, max(1, 2 * axes.get_ylim()[1]))

    if traces:
        yield _curves("Convergence", ranking.problem, draw, {label: styles[label] for label in traces})
    else:
        yield "no run reported its progress and then ended without a proof"


def _trace(run: Scored) -> Trace:
    """The gap in percent at each report of a run, and at its end."""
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
