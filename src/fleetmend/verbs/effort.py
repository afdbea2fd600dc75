"""The figures by which runs of a model are compared, and a solver's progress as the result bears it out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

from fleetmend.answers.edited import KEY as EDITED
from fleetmend.answers.results import Result
from fleetmend.core.problem import Method, Sense
from fleetmend.core.run import Effort, Progress, Run, Size

AGREEMENT = 1e-5
"""A solver's figure within this share of the result's is that figure, to the solver's tolerances."""
NEAR_ZERO = 1e-9
"""Two figures that differ by less are the same, where one of them is 0."""


def with_statistics(result: Result, method: Method, run: Run, sense: Sense) -> Result:
    """The result of a method that built or solved a model, with its ``statistics`` and all its history."""
    if not (method.formulate or run._effort.solvers):
        return result
    edited = result.measures.get(EDITED, {}) if run.edits else {}  # Its objective may be the user's own.
    end = Progress(
        result.seconds, edited.get("objective", result.objective), edited.get("bound", result.bound)
    )
    sign = 1 if edited.get("sense", sense) == "min" else -1
    history = result.history
    if borne_out := list(_borne_out(run._effort.traces, end, sign)):
        history = _best_so_far([*history, *borne_out, end], sign)
    integral = None
    if end.objective is not None:
        plans = [(seconds, objective) for seconds, objective, _ in history if objective is not None]
        plans = plans_until(plans, end.seconds, end.objective, sign)
        integral = primal_integral(plans, end.objective, end.seconds)
    figures = {"final_gap": edited.get("gap", result.gap), "primal_integral": integral}
    return replace(result, history=history, statistics=figures_of(run._effort) | figures)


def figures_of(effort: Effort) -> dict[str, Any]:
    """What is known of a run's models and solvers, however the run ends."""
    size = effort.size or effort.largest
    return {
        **(size._asdict() if size else dict.fromkeys(Size._fields)),
        "build_seconds": effort.build_seconds,
        "relaxation": effort.relaxation,
        "solver_version": ", ".join(effort.solvers) or None,
        "nodes": effort.nodes,
    }


# A solver's progress


def _borne_out(traces: Sequence[Sequence[Progress]], end: Progress, sign: int) -> Iterator[Progress]:
    """The solver's solutions and bounds that count as the run's.

    A model may leave rules to its cuts, or have an objective in another unit. So the solver's figures count
    only if it ended where the result does. Once a solution has been cut off, those that the solver met on its
    way may be false too, and only the last one counts.
    """
    solved = [trace for trace in traces if any(point.objective is not None for point in trace)]
    confirmed = [trace for trace in solved if _agree(trace[-1].objective, end.objective)]
    if end.objective is not None and confirmed:
        last = confirmed[-1]
        for seconds, objective, _ in last if last is solved[0] else last[-1:]:
            if _agree(objective, end.objective):
                yield Progress(seconds, end.objective, None)
            elif objective is not None and sign * objective > sign * end.objective:
                yield Progress(seconds, objective, None)
    if end.bound is not None and (confirmed or any(_agree(trace[-1].bound, end.bound) for trace in traces)):
        for seconds, _, bound in (point for trace in traces for point in trace):
            if bound is not None and sign * bound <= sign * end.bound:
                yield Progress(seconds, None, bound)


def _agree(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return False
    return math.isclose(first, second, rel_tol=AGREEMENT, abs_tol=0.0 if first and second else NEAR_ZERO)


def _best_so_far(points: Iterable[Progress], sign: int) -> tuple[Progress, ...]:
    """The best objective and bound at each time at which one of them improves."""
    history = []
    objective = None
    bound = None
    for point in sorted(points, key=attrgetter("seconds")):
        before = (objective, bound)
        if point.objective is not None and (objective is None or sign * point.objective < sign * objective):
            objective = point.objective
        if point.bound is not None and (bound is None or sign * point.bound > sign * bound):
            bound = point.bound
        if (objective, bound) != before:
            history.append(Progress(point.seconds, objective, bound))
    return tuple(history)


# The primal integral


def plans_until(
    reports: Iterable[tuple[float, float]], seconds: float, objective: float, sign: int
) -> list[tuple[float, float]]:
    """When each better objective was reported, up to the run's last. A report that beats that is false."""
    plans: list[tuple[float, float]] = []
    for moment, value in [*reports, (seconds, objective)]:
        value = objective if _agree(value, objective) and sign * value < sign * objective else value
        if sign * value >= sign * objective and (not plans or sign * value < sign * plans[-1][1]):
            plans.append((min(moment, seconds), value))
    return plans


def primal_integral(plans: Sequence[tuple[float, float]], best: float, seconds: float) -> float:
    """The primal gap, integrated up to ``seconds`` (Berthold, "Measuring the impact of primal heuristics").

    That gap is 1 until the first of the ``plans``, and while the objective's sign is not that of ``best``.
    """
    integral = 0.0
    since = 0.0
    gap = 1.0
    for moment, objective in plans:
        integral += gap * (moment - since)
        since = moment
        gap = min(1.0, relative_gap(objective, best))
    return integral + gap * (seconds - since)


def relative_gap(first: float, second: float) -> float:
    """The distance between two objectives, as a share of the larger."""
    larger = max(abs(first), abs(second))
    if larger < NEAR_ZERO and not (first and second):
        return 0.0
    return abs(first / larger - second / larger)
