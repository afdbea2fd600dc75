"""Chooses the route for a model: the unedited optimum, the search over patterns, or the model as written."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, at_most, checkpoints, finite
from fleetmend.errors import InputError, format_list
from fleetmend.repair_plan.arrays import TooManyMixesError
from fleetmend.repair_plan.evaluate import decision_of, evaluate
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.edited.columns import Columns
from fleetmend.repair_plan.methods.edited.holding import broken, hold, put
from fleetmend.repair_plan.methods.edited.reading import NoRouteError, Reading
from fleetmend.repair_plan.methods.edited.search.matrices import goal_unit
from fleetmend.repair_plan.methods.edited.search.solve import Search, has_no_choice, is_unbounded
from fleetmend.repair_plan.methods.exact import solve as exact
from fleetmend.repair_plan.methods.exact.solve import plainly_infeasible
from fleetmend.repair_plan.methods.mathprog import milp, solve as mathprog
from fleetmend.repair_plan.system.variables import choices_of, decision_in
from fleetmend.solvers.mathprog.infeasibility import (
    AS_WRITTEN,
    claims_infeasible,
    confirmed,
    confirming_seconds,
    second_solver,
)
from fleetmend.solvers.mathprog.outcome import UNBOUNDED, goal_of, objective_value

UNEDITED, PATTERNS = "unedited optimum", "pattern search"
UNEDITED_SECONDS, UNEDITED_SHARE = 5.0, 0.25
"""The most time, and the most of the time limit, for the optimum of the unedited instance."""
STRICT = 1e-13
"""The tolerance on the user's rows for a plan that was found without them."""
TURNS = (1.0, 5.0, 25.0, 125.0, math.inf)
"""Seconds for each try at checking a proof. Two algorithms take turns, since either may be far quicker."""
BEATEN = 1e-5
"""A plan refutes a solver's optimum if it gains this share of the objective, ten times their tolerance."""
REFUTED = "the solver's proof is wrong: the pattern search, which is the default route, finds a better plan"

Solver = Callable[[RepairPlan, Run], Solution]


def solve(instance: RepairPlan, run: Run) -> Solution:
    written = mathprog.solve if "failure" in run.model.fleetmend_equations else milp.solve
    if not run.edits:
        return written(instance, run)
    solution = _by_route(instance, run, written)
    return _confirmed(instance, run, solution, written) if claims_infeasible(solution) else solution


def _by_route(instance: RepairPlan, run: Run, written: Solver) -> Solution:
    if run.option(PLAIN) or run.solver or run.solver_options():
        return _named(_unless_beaten(instance, run, written(instance, run)), AS_WRITTEN)
    start = _unedited(instance, run)
    if claims_infeasible(start):
        return _named(start, UNEDITED)
    best = _Best(instance, run, start.bound)
    try:
        reading = Reading(instance, run.model, run.edits)
        if not reading.variables and _meets(reading, start):
            best.offer(start, UNEDITED)
        if not best.is_enough():
            best.offer(_search(reading, run, start.bound), PATTERNS)
        why = "the pattern search could not prove an answer on these numbers"
    except NoRouteError as error:
        why = str(error)
    except Expired:
        return best.answer()
    with suppress(Expired):
        if not best.is_enough() and best.solution.decision is None and start.decision is not None:
            best.offer(_completed(instance, run, start, written), UNEDITED)
        if not best.is_enough():
            best.notes.append(f"the model went to the solver as written, which is slow if it is large: {why}")
            best.offer(written(instance, run), AS_WRITTEN)
    return best.answer()


def _unless_beaten(instance: RepairPlan, run: Run, found: Solution) -> Solution:
    """Withdraw a solver's proof for the nonlinear model, if the pattern search soon has a better plan."""
    if not found.proved or found.decision is None or "failure" not in run.model.fleetmend_equations:
        return found
    claimed = objective_value(run.model) or 0.0
    with _aside(run, max(TURNS[0], run.elapsed())), suppress(NoRouteError):
        columns = Columns(Reading(instance, run.model, run.edits))
        search = Search(columns.program, run, 0.0, lambda value, bound: None)
        search.solve()
        if search.items is not None:
            gain = columns.reading.sign * (claimed - columns.objective(search.value))
            if gain > BEATEN * max(abs(claimed), abs(columns.reading.constant), goal_unit(columns.program)):
                return replace(found, proved=False, bound=None, warnings=[REFUTED, *found.warnings])
    return found


def _confirmed(instance: RepairPlan, run: Run, claim: Solution, written: Solver) -> Solution:
    """Check a claim of infeasibility by another algorithm than the one that made it.

    The model as written is judged here by exact arithmetic, since a solver alone cannot tell whether a plan
    meets a target near 1. Where that model is too large to settle, the patterns go to HiGHS as one program.
    """
    route = claim.measures["route"]
    second = Solution(None)
    with at_most(confirming_seconds(run), run):
        if not (run.edits.altered or greedy.unfit(instance)) and plainly_infeasible(instance):
            # The model as written gives this answer without a solver, so it and `exact` check each other.
            if route == UNEDITED:
                return confirmed(claim, AS_WRITTEN)
            return confirmed(claim, "exact" if claims_infeasible(_exact(instance, run)) else None)
        for seconds in TURNS:
            with second_solver(run.model, run, seconds):
                second = written(instance, run)
            if claims_infeasible(second):
                return confirmed(claim, AS_WRITTEN)
            if second.decision is not None:
                break
            with at_most(seconds, run), suppress(NoRouteError):
                if has_no_choice(Columns(Reading(instance, run.model, run.edits)).program, run):
                    return confirmed(claim, "pattern MILP")
    refuted = second.decision is not None
    if refuted and route != AS_WRITTEN and (found := written(instance, run)).decision is not None:
        return _named(found, AS_WRITTEN)
    return confirmed(claim, None)


class _Best:
    """The best plan and the best bound of all the routes so far."""

    def __init__(self, instance: RepairPlan, run: Run, bound: float | None) -> None:
        self.instance, self.run, self.bound = instance, run, bound
        self.sign = 1 if goal_of(run.model).is_minimizing() else -1
        self.solution, self.route, self.level = Solution(None), PATTERNS, self.sign * math.inf
        self.notes: list[str] = []
        self.values: list[tuple[Any, float | None]] = []

    def offer(self, found: Solution, route: str) -> None:
        """The model holds the plan that was found."""
        self.bound = _tighter(self.bound, found.bound, self.sign)
        if found.decision is None:
            if self.solution.decision is None:
                self.solution, self.route = found, route
            return
        level = objective_value(self.run.model) or 0.0
        level = math.exp(level) if _in_logarithms(self.instance, self.run) else level
        if self.sign * (level - self.level) < 1e-9 * abs(level) * found.proved or level == self.level:
            self.solution, self.route, self.level = found, route, level
            variables = () if found.proved else self.run.model.component_data_objects(pyo.Var)
            self.values = [(variable, variable.value) for variable in variables]

    def is_enough(self) -> bool:
        if self.solution.proved or self.run.expired():
            return True
        if self.solution.decision is None or self.bound is None or not (gap := self.run.option(GAP)):
            return False
        return bool(abs(self.level - self.bound) <= 1.001 * gap * max(abs(self.level), abs(self.bound)))

    def answer(self) -> Solution:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        bound = None if self.solution.proved else self.bound
        return _named(
            replace(self.solution, bound=bound, warnings=[*self.solution.warnings, *self.notes]), self.route
        )


def _named(solution: Solution, route: str) -> Solution:
    return replace(solution, measures={**solution.measures, "route": route})


@contextmanager
def _aside(run: Run, seconds: float) -> Iterator[None]:
    """A step with a time limit of its own, whose progress says nothing of the edited model."""
    listener, history, run.on_progress = run.on_progress, len(run.history), None
    try:
        with at_most(seconds, run):
            yield
    finally:
        run.on_progress, run.within_gap = listener, False
        del run.history[history:]


def _unedited(instance: RepairPlan, run: Run) -> Solution:
    """While edits only add, the instance's own optimum is a bound."""
    if run.edits.altered or run.edits.objective:
        return Solution(None)
    found = _exact(instance, run)
    bound = found.bound
    if found.proved and found.decision is not None:
        bound = evaluate(instance, dict(found.decision)).objective
    return replace(found, bound=bound)


def _exact(instance: RepairPlan, run: Run) -> Solution:
    """What `exact` makes of the unedited instance, in a share of the time."""
    with _aside(run, min(UNEDITED_SECONDS, UNEDITED_SHARE * run.remaining())), suppress(TooManyMixesError):
        return exact.solve(instance, run)
    return Solution(None)


def _meets(reading: Reading, start: Solution) -> bool:
    """Whether the unedited plan meets the edits. The model then holds it."""
    if start.decision is None or len(reading.rows) > len(reading.constraints):
        return False  # The search reads a fixed variable as a row, and is as quick.
    if not hold(reading.instance, reading.model, dict(start.decision)):
        return False
    return not broken(reading.constraints, STRICT)


def _completed(instance: RepairPlan, run: Run, start: Solution, written: Solver) -> Solution:
    """The unedited plan, if the solver finds values of the other variables with which it meets the edits."""
    assert start.decision
    nothing = Solution(None, bound=start.bound)
    if (
        not hold(instance, run.model, dict(start.decision))
        or decision_in(instance, run.model) != start.decision
    ):
        return nothing
    free = [choice for choice in choices_of(instance, run.model) if not choice.fixed]
    if any(
        not choice.lb <= choice.value <= (math.inf if choice.ub is None else choice.ub) for choice in free
    ):
        return nothing
    found = nothing
    try:
        for choice in free:
            choice.fix()
        with _aside(run, UNEDITED_SHARE * run.remaining()):
            found = written(instance, run)
    finally:
        for choice in free:
            choice.unfix()
    return nothing if found.decision is None else start


def _search(reading: Reading, run: Run, known: float | None) -> Solution:
    instance, columns = reading.instance, Columns(reading)

    def report(value: float, bound: float) -> None:
        shown = [_shown(columns, run, level) for level in (value, bound)]
        run.report(shown[0], _tighter(shown[1], known, reading.sign))

    search = Search(columns.program, run, run.option(GAP) or 0.0, report)
    search.solve()
    if search.bound == -math.inf and not run.expired() and is_unbounded(columns.program, run):
        raise InputError(UNBOUNDED)
    if search.items is None:
        return Solution(None, search.proved, _shown(columns, run, search.bound))
    plan, values = columns.solution(search.items, search.others)
    decision, bound = decision_of(instance, columns.options, plan), _shown(columns, run, search.bound)
    with checkpoints(None):
        if not hold(instance, run.model, decision):
            raise NoRouteError("the best plan needs a pattern that this model leaves out")
        for variable, value in zip(reading.variables, values.tolist(), strict=True):
            put(variable, value)
        if names := broken(reading.constraints):
            raise NoRouteError(f"the plan of the pattern search breaks {format_list(names)}")
    return Solution(decision, search.proved, None if search.proved else bound)


def _shown(columns: Columns, run: Run, value: float) -> float | None:
    """A value of the goal as the result has it: the model's objective if edited, and else the instance's."""
    if not math.isfinite(value):
        return None
    objective = columns.objective(value)
    return finite(math.exp(objective) if _in_logarithms(columns.instance, run) else objective)


def _in_logarithms(instance: RepairPlan, run: Run) -> bool:
    """Whether the model maximises ln R, where the result speaks of R."""
    own = not (run.edits.objective or run.edits.altered)
    linear = "failure" not in run.model.fleetmend_equations
    return own and linear and instance.target is None and run.model.fleetmend_risk.is_hazard


def _tighter(first: float | None, second: float | None, sign: int) -> float | None:
    return max(
        (bound for bound in (first, second) if bound is not None),
        key=lambda bound: sign * bound,
        default=None,
    )
