"""Solves a model by the first route that its edits allow, and has another algorithm check what is claimed.

1. The *unedited optimum* is the answer if the edits only add to the model, and that plan meets them.
2. The *pattern search* takes edits that are linear in the choices and the reliabilities.
3. The *model as written* goes to a solver, which takes anything but is slow if the model is large.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.edits import Model
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Expired, Run, at_most, checkpoints, finite
from fleetmend.errors import InputError, format_list
from fleetmend.repair_plan.arrays import TooManyMixesError
from fleetmend.repair_plan.evaluate import decision_of, evaluate
from fleetmend.repair_plan.formulation import (
    UnlistedPatternError,
    choice_variables,
    form_of,
    load,
    read,
    set_unless_fixed,
)
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import mathprog
from fleetmend.repair_plan.methods.edited.columns import Columns
from fleetmend.repair_plan.methods.edited.reading import NoRouteError, Reading
from fleetmend.repair_plan.methods.edited.search import Search, is_infeasible, is_unbounded
from fleetmend.repair_plan.methods.exact import solve as exact
from fleetmend.solvers.mathprog.checking import TOLERANCE
from fleetmend.solvers.mathprog.expressions import standard_form
from fleetmend.solvers.mathprog.infeasibility import (
    AS_WRITTEN,
    claims_infeasible,
    confirmed,
    confirming_seconds,
    second_solver,
)
from fleetmend.solvers.mathprog.outcome import UNBOUNDED, goal_of, objective_value

UNEDITED = "unedited optimum"
PATTERNS = "pattern search"
UNEDITED_SECONDS = 5.0
"""The most time for the optimum of the unedited instance."""
UNEDITED_SHARE = 0.25
"""The most of the time limit for it."""
STRICT = 1e-13
"""The tolerance on the user's rows for a plan that was found without them."""
PROOF_PREFERENCE = 1e-9
"""A proved plan replaces an earlier one that seems better by up to this share, which is rounding."""
GAP_SLACK = 1.001
"""A route that stopped at the user's gap still meets it, though the gap is computed otherwise here."""
TURNS = (1.0, 5.0, 25.0, 125.0, math.inf)
"""Seconds for each try at checking a proof. Two algorithms take turns, since either may be far quicker."""
BEATEN = 1e-5
"""A plan refutes a solver's optimum if it gains this share of the objective, ten times their tolerance."""
REFUTED = "the solver's proof is wrong: the pattern search, which is the default route, finds a better plan"


def solve(instance: RepairPlan, run: Run) -> Solution:
    """The methods `minlp` and `milp`. A model without edits goes straight to the solver."""
    if not run.edits:
        return mathprog.solve(instance, run)
    if run.option(PLAIN) or run.solver or run.solver_options():
        solution = _with_route(_unless_beaten(instance, run, mathprog.solve(instance, run)), AS_WRITTEN)
    else:
        solution = _try_routes(instance, run)
    return _confirm_infeasible(instance, run, solution) if claims_infeasible(solution) else solution


def _try_routes(instance: RepairPlan, run: Run) -> Solution:
    unedited = _unedited_optimum(instance, run)
    if claims_infeasible(unedited):
        return _with_route(unedited, UNEDITED)
    best = _BestOfRoutes(run, unedited.bound)
    try:
        reading = Reading(instance, run.model, run.edits)
        if _meets_edits(reading, unedited):
            best.offer(unedited, UNEDITED)
        if not best.is_enough():
            best.offer(_search_patterns(reading, run, unedited.bound), PATTERNS)
        reason = "the pattern search could not prove an answer on these numbers"
    except NoRouteError as error:
        reason = str(error)
    except Expired:
        return best.answer()
    with suppress(Expired):
        if not best.is_enough() and best.solution.decision is None and unedited.decision is not None:
            can_complete = _complete(instance, run, dict(unedited.decision))
            best.offer(unedited if can_complete else Solution(None, bound=unedited.bound), UNEDITED)
        if not best.is_enough():
            best.notes.append(
                f"the model went to the solver as written, which is slow if it is large: {reason}"
            )
            best.offer(mathprog.solve(instance, run), AS_WRITTEN)
    return best.answer()


class _BestOfRoutes:
    """The best plan and the best bound of all the routes so far."""

    def __init__(self, run: Run, bound: float | None) -> None:
        self.run = run
        self.sign = 1 if goal_of(run.model).is_minimizing() else -1
        """A loss is the objective times this."""
        self.incumbent = mathprog.ModelIncumbent[Solution](run, bound=-math.inf)
        self.incumbent.plan = _with_route(Solution(None), PATTERNS)
        self.notes: list[str] = []
        self._take_bound(bound)

    @property
    def solution(self) -> Solution:
        assert self.incumbent.plan is not None
        return self.incumbent.plan

    def offer(self, found: Solution, route: str) -> None:
        """Take what a route found. If that is a plan, the model holds it."""
        best = self.incumbent
        self._take_bound(found.bound)
        if found.decision is None:
            if self.solution.decision is None:
                best.plan = _with_route(found, route)
            return
        loss = self.sign * _as_reported(self.run, objective_value(self.run.model) or 0.0)
        if loss <= best.loss or (found.proved and loss - best.loss < PROOF_PREFERENCE * abs(loss)):
            best.keep(loss, _with_route(found, route), is_last=found.proved)

    def _take_bound(self, bound: float | None) -> None:
        # `Incumbent.tighten` would cut a false bound down to the loss, where it would pass for a proof.
        if bound is not None:
            self.incumbent.bound = max(self.incumbent.bound, self.sign * bound)

    def is_enough(self) -> bool:
        """Whether no further route should be tried."""
        if self.solution.proved or self.run.expired():
            return True
        best = self.incumbent
        gap = self.run.option(GAP)
        if not gap or self.solution.decision is None or best.bound == -math.inf:
            return False
        return bool(abs(best.loss - best.bound) <= GAP_SLACK * gap * max(abs(best.loss), abs(best.bound)))

    def answer(self) -> Solution:
        self.incumbent.restore_values()
        bound = None if self.solution.proved else finite(self.sign * self.incumbent.bound)
        return replace(self.solution, bound=bound, warnings=[*self.solution.warnings, *self.notes])


def _with_route(solution: Solution, route: str) -> Solution:
    return replace(solution, measures={**solution.measures, "route": route})


def _as_reported(run: Run, objective: float) -> float:
    """A value of the model's objective as the result has it, which is R where our own objective is ln R."""
    is_own = not (run.edits.objective or run.edits.altered)
    return math.exp(objective) if is_own and form_of(run.model).maximises_logarithm else objective


@contextmanager
def _side_step(run: Run, seconds: float) -> Iterator[None]:
    """A step with a time limit of its own, whose progress says nothing of the edited model."""
    listener = run.on_progress
    reports = len(run.history)
    effort = deepcopy(run._effort)
    run.on_progress = None
    try:
        with at_most(seconds, run):
            yield
    finally:
        run.on_progress = listener
        run.within_gap = False
        del run.history[reports:]
        run._effort = replace(effort, solvers=run._effort.solvers, nodes=run._effort.nodes)


# The unedited optimum


def _unedited_optimum(instance: RepairPlan, run: Run) -> Solution:
    """While edits only add, the instance's own optimum is a bound. Otherwise it says nothing."""
    if run.edits.altered or run.edits.objective:
        return Solution(None)
    found = _solve_unedited(instance, run)
    if found.proved and found.decision is not None:
        return replace(found, bound=evaluate(instance, dict(found.decision)).objective)
    return found


def _solve_unedited(instance: RepairPlan, run: Run) -> Solution:
    """What `exact` makes of the instance, in a share of the time."""
    seconds = min(UNEDITED_SECONDS, UNEDITED_SHARE * run.remaining())
    with _side_step(run, seconds), suppress(TooManyMixesError):
        return exact.solve(instance, run)
    return Solution(None)


def _meets_edits(reading: Reading, unedited: Solution) -> bool:
    """Whether the unedited plan alone meets the edits. The model then holds it."""
    if unedited.decision is None or reading.variables:
        return False
    if len(reading.rows) > len(reading.constraints):
        return False  # The search reads a fixed variable as a row, and is as quick.
    is_loaded = _try_to_load(reading.instance, reading.model, dict(unedited.decision))
    return is_loaded and not _broken_rows(reading.constraints, STRICT)


def _complete(instance: RepairPlan, run: Run, decision: Decision) -> bool:
    """Whether the solver finds values of the other variables with which a plan meets the edits."""
    if not _try_to_load(instance, run.model, decision) or read(instance, run.model) != decision:
        return False
    free = [choice for choice in choice_variables(instance, run.model) if not choice.fixed]
    if any(choice.value < choice.lb or (choice.has_ub() and choice.value > choice.ub) for choice in free):
        return False
    found = Solution(None)
    try:
        for choice in free:
            choice.fix()
        with _side_step(run, UNEDITED_SHARE * run.remaining()):
            found = mathprog.solve(instance, run)
    finally:
        for choice in free:
            choice.unfix()
    return found.decision is not None


def _try_to_load(instance: RepairPlan, model: Model, decision: Decision) -> bool:
    try:
        load(instance, model, decision)
    except UnlistedPatternError:
        return False
    return True


# The pattern search


def _search_patterns(reading: Reading, run: Run, known_bound: float | None) -> Solution:
    """Search, put the best plan into the model, and check the user's rows there."""
    instance = reading.instance
    columns = Columns(reading)
    tightest = max if reading.sign > 0 else min

    def objective_at(goal: float) -> float | None:
        return finite(_as_reported(run, columns.objective(goal))) if math.isfinite(goal) else None

    def report(goal: float, bound: float) -> None:
        bounds = [each for each in (objective_at(bound), known_bound) if each is not None]
        run.report(objective_at(goal), tightest(bounds, default=None))

    search = Search(columns.program, run, run.option(GAP) or 0.0, report)
    best = search.solve()
    if best.bound == -math.inf and not run.expired() and is_unbounded(columns.program, run):
        raise InputError(UNBOUNDED)
    if best.plan is None:
        return Solution(None, search.proved, objective_at(best.bound))
    plan, values = columns.solution(best.plan)
    decision = decision_of(instance, columns.options, plan)
    with checkpoints(None):
        if not _try_to_load(instance, run.model, decision):
            raise NoRouteError("the best plan needs a pattern that this model leaves out")
        for variable, value in zip(reading.variables, values.tolist(), strict=True):
            set_unless_fixed(variable, value)
        if broken := _broken_rows(reading.constraints, TOLERANCE):
            raise NoRouteError(f"the plan of the pattern search breaks {format_list(broken)}")
    return Solution(decision, search.proved, None if search.proved else objective_at(best.bound))


def _broken_rows(rows: list[Any], tolerance: float) -> list[str]:
    return [row.name for row in rows if _is_broken(row, tolerance)]


def _is_broken(row: Any, tolerance: float) -> bool:
    """Whether a row fails, as Pyomo evaluates it, by more than this share of its largest term."""
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    try:
        level = pyo.value(body, exception=False)
    except (ArithmeticError, ValueError):
        return True
    if level is None:
        return True
    shortfall = 0 if low is None else low - level
    excess = 0 if high is None else level - high
    breach = max(shortfall, excess)
    if not breach > 0:
        return False
    terms = standard_form(body)
    sizes = [
        abs(weight) * max(1, abs(variable.value))
        for weight, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True)
    ]
    return bool(breach > tolerance * max([abs(level), abs(terms.constant), *sizes]))


# Checks of a proof by another algorithm


def _unless_beaten(instance: RepairPlan, run: Run, found: Solution) -> Solution:
    """Withdraw a solver's proof for the nonlinear model, if the pattern search soon has a better plan."""
    if not found.proved or found.decision is None or form_of(run.model).is_linear:
        return found
    claimed = objective_value(run.model) or 0.0
    with _side_step(run, max(TURNS[0], run.elapsed())), suppress(NoRouteError):
        reading = Reading(instance, run.model, run.edits)
        columns = Columns(reading)
        best = Search(columns.program, run).solve()
        if best.plan is not None:
            gain = reading.sign * (claimed - columns.objective(best.loss))
            if gain > BEATEN * max(abs(claimed), abs(reading.constant), columns.program.goal_unit):
                return replace(found, proved=False, bound=None, warnings=[REFUTED, *found.warnings])
    return found


def _confirm_infeasible(instance: RepairPlan, run: Run, claim: Solution) -> Solution:
    """Check a claim of infeasibility by another algorithm than the one that made it.

    The model as written is judged here by exact arithmetic, since a solver alone cannot tell whether a plan
    meets a target near 1. Where that model is too large to settle, the patterns go to HiGHS as one program.
    """
    route = claim.measures["route"]
    second = Solution(None)
    with at_most(confirming_seconds(run), run):
        if mathprog.is_plainly_infeasible(instance, run):
            # The model as written gives this answer without a solver, so it and `exact` check each other.
            if route == UNEDITED:
                return confirmed(claim, AS_WRITTEN)
            return confirmed(claim, "exact" if claims_infeasible(_solve_unedited(instance, run)) else None)
        for seconds in TURNS:
            with second_solver(run.model, run, seconds):
                second = mathprog.solve(instance, run)
            if claims_infeasible(second):
                return confirmed(claim, AS_WRITTEN)
            if second.decision is not None:
                break
            with at_most(seconds, run), suppress(NoRouteError):
                if is_infeasible(Columns(Reading(instance, run.model, run.edits)).program, run):
                    return confirmed(claim, "pattern MILP")
    if second.decision is not None and route != AS_WRITTEN:  # The claim was false.
        found = mathprog.solve(instance, run)
        if found.decision is not None:
            return _with_route(found, AS_WRITTEN)
    return confirmed(claim, None)
