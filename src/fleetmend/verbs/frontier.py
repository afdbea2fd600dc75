"""frontier: a problem's own trade-off curve, or the one that tightening a named limit traces."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from fleetmend.answers.results import Frontier
from fleetmend.core.instance import Instance
from fleetmend.core.lazy import lazy_imports, loaded
from fleetmend.core.options import with_plain
from fleetmend.core.problem import Curve, Limit, Method, Problem
from fleetmend.core.registry import choose_method, problem_of
from fleetmend.core.result import Status, plain
from fleetmend.core.run import Expired, Progress, Run, checkpoints, part_of
from fleetmend.core.view import Axis
from fleetmend.errors import InputError, unknown
from fleetmend.findings import once
from fleetmend.report.inputs import dotted_label, objective_label
from fleetmend.solvers.epsilon_constraint import trace_levels
from fleetmend.verbs.methods import configure, new_run, options_in_force, run_method

with lazy_imports():
    from fleetmend.report import plots

MOST_SOLVES = 120
"""A curve that needs more is a sample of its points."""
FINEST_STEP = 1e-6
"""By default, values of a limit that differ by less than this share count as one."""
SAME_OBJECTIVE = 1e-9
"""Objectives within this share of each other differ only by rounding."""


def frontier(
    instance: Instance,
    method: str | None = "auto",
    *,
    time_limit: float | None = None,
    seed: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Frontier:
    """Trace the whole trade-off curve of an instance.

    Args:
        instance: The instance, from `load` or a problem's class.
        method: The method that traces the curve. "auto" takes the best that fits.
        time_limit: Seconds after which the curve holds the points found so far.
        seed: The seed of the random numbers, by default 0.
        progress: Receives the best objective and bound as they improve.
        options: The method's settings.
        verbose: Whether to write a log to standard error.
    """
    problem = problem_of(instance)
    if problem.frontier is None:
        raise InputError(f"{problem.name} has no frontier")
    trace = loaded(problem.frontier)
    run = new_run(time_limit, seed, on_progress=progress, options=options, verbose=verbose)
    name = method or "auto"
    try:
        with run.interruptible(), checkpoints(run):
            if isinstance(trace, Limit):
                curve = _Tightening(instance, trace, choose_method(instance, name), run).curve()
            else:
                _check_method(problem, name)
                configure(run, f"{name} (frontier)", problem.frontier_options.get(name, ()))
                curve = trace(instance, None if name == "auto" else name, run)
    except Expired:
        cause = "Ctrl-C" if run.interrupted or not time_limit else f"the time limit of {run.time_limit:g} s"
        why = f"{cause} ended the search before its first point"
        curve = Curve([], Axis("x", "x"), Axis("y", "y"), name, proved=False, warnings=[why])
    work = {"evaluations": run.evaluations} if run.evaluations else {}
    return Frontier(
        problem=problem.name,
        method=curve.method,
        status=_status(curve),
        seconds=run.elapsed(),
        seed=run.seed if curve.seeded else None,
        points=plain(curve.points),
        options=options_in_force(run),
        measures=plain({**work, **curve.measures}),
        warnings=once(curve.warnings, instance.origin.warnings),
        instance=instance,
        _curve=curve,
    )


def _check_method(problem: Problem, name: str) -> None:
    if problem.frontier_methods and name not in ("auto", *problem.frontier_methods):
        raise InputError(unknown(f"{problem.name} frontier method", name, problem.frontier_methods))


def _status(curve: Curve) -> Status:
    if curve.points:
        return "optimal" if curve.proved else "feasible"
    return "infeasible" if curve.proved else "no-solution"


class _Tightening:
    """Solves copies of an instance under one limit at several values.

    A *level* is a value of the limit, negated if a lower value is the tighter one.
    """

    def __init__(self, instance: Instance, limit: Limit, method: Method, run: Run) -> None:
        self.instance = instance
        self.limit = limit
        self.method = method
        self.run = run
        self.sign = 1 if limit.tightest > limit.loosest else -1
        self.points: list[dict[str, Any]] = []
        self.proved = True
        """Whether every solve so far ended in a proof."""
        self.given_options = run.options
        configure(run, method.name, with_plain(method.options, run.options))

    def curve(self) -> Curve:
        limit = self.limit
        whole = True
        first = self._reach(self.sign * limit.loosest)
        if first is not None:
            last = self.sign * limit.tightest
            step = limit.step or FINEST_STEP * max(abs(first), abs(last))
            whole = trace_levels(self._reach, first, last, step, MOST_SOLVES, self.run)
        elif not self.proved and not self.run.remaining():
            raise Expired
        warnings = []
        if limit.step and self.points:
            whole = False
            warnings.append(
                f"the curve is a sample in steps of {limit.step:g}: other decisions may lie between"
            )
        elif not whole:
            warnings.append("the curve is a sample of the efficient decisions, and others may lie between")
        if not self.proved:
            warnings.append("not every solve ended in a proof, so better decisions may exist")
        curve = Curve(
            self._efficient_points(),
            x=Axis(limit.measure, dotted_label(self.instance, limit.key)),
            y=Axis("objective", objective_label(self.instance)),
            method=self.method.name,
            proved=whole and self.proved,
            steps=True,
            seeded=self.method.seeded,
            warnings=warnings,
        )
        if self.sign > 0:  # A value between two points takes the decision of the higher one.
            return replace(curve, charts=lambda: [plots.curve_chart(curve, "steps-pre")])
        return curve

    def _reach(self, level: float) -> float | None:
        """Keep the best decision under this level of the limit, and return the level that it reaches."""
        limit = self.limit
        changed = self.instance.replace(**{limit.key: self.sign * level})
        run = part_of(self.run, self.run.remaining(), self.given_options)
        _, result = run_method(changed, self.method, run)
        self.proved &= result.status in ("optimal", "infeasible")
        if result.decision is None or result.objective is None:
            return None
        if limit.measure not in result.measures:
            raise InputError(f"frontier: {unknown('measure', limit.measure, result.measures)}")
        reached = result.measures[limit.measure]
        self.points.append(
            {limit.measure: reached, "objective": result.objective, "decision": result.decision}
        )
        return max(level, self.sign * reached)

    def _efficient_points(self) -> list[dict[str, Any]]:
        """The points that no other matches on both axes, in rising order of the limit."""
        measure = self.limit.measure
        sense = 1 if problem_of(self.instance).sense_of(self.instance) == "min" else -1
        tightest_first = sorted(
            self.points, key=lambda point: (-self.sign * point[measure], sense * point["objective"])
        )
        kept = []
        to_beat = math.inf
        for point in tightest_first:
            loss = sense * point["objective"]
            if loss < to_beat:
                kept.append(point)
                to_beat = loss - SAME_OBJECTIVE * abs(loss)
        return sorted(kept, key=lambda point: point[measure])
