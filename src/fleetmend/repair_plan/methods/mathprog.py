"""Solves either Pyomo model as it is written, and believes the solver only as far as exact arithmetic agrees.

A solver accepts a row that is broken by less than its tolerance, which is too coarse for a target near 1. So
each answer is priced exactly, and one that misses the target or a limit is cut off. If the solver's bound is
too coarse to prove the best plan, further cuts ask for a better one until none is left.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Run, at_most
from fleetmend.diagrams.bdd import START
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.diagrams.structure import Gate, below, factors_of
from fleetmend.modeling.linear_reliability import MOST_FLOWS
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of, undominated_options
from fleetmend.repair_plan.evaluate import decision_of, outcome_of
from fleetmend.repair_plan.formulation import (
    REQUIREMENTS,
    choice_counts,
    choice_variables,
    form_of,
    read,
    unedited_rows,
)
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.listing import layout_of
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.exact.solve import plainly_infeasible, why_infeasible
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.repair_plan.methods.scaling import LEAST_SCALE, capped_weights, scaled
from fleetmend.solvers.incumbent import TIE, Incumbent
from fleetmend.solvers.mathprog.checking import INTEGRALITY
from fleetmend.solvers.mathprog.cutting_planes import MOST_ROUNDS, scratch_block, solve_and_cut
from fleetmend.solvers.mathprog.expressions import terms_of, weighted
from fleetmend.solvers.mathprog.optimize import CHECK_SECONDS
from fleetmend.solvers.mathprog.outcome import Outcome, Request, goal_of, objective_value

GREEDY_SECONDS = 0.5
"""The least time for the greedy start. Building a large model may have used up the time limit."""
COST_GAP = 1e-9
"""The relative gap at which the solver's bound proves the least cost."""
RISK_GAP = 1e-7
"""The relative gap at which it proves the least risk."""
SAME_LOSS = 1e-14
"""A plan that is worse by only this share is a tie, and replaces the best: the model's variables hold it."""
SCALED_OBJECTIVE = 1e4
"""The best plan's objective, as the solver sees it."""
BOUND_TOLERANCE = 1e-6
"""A solver's bound may pass a known plan by this much, relatively and in its own unit, and still be right."""
COARSE_OBJECTIVE = SCALED_OBJECTIVE / 30
"""If the best plan's objective is below this in the solver's unit, that unit was too coarse."""
COARSE_MARGIN = 1e-2
"""What is then taken off the solver's bound, in that unit, since its last digits are not to be trusted."""
MOST_FOR_CUT_SETS = 200
"""The most components for which a cut set is sought. That takes an evaluation of the system for each."""
CUT_SET_MARGIN = 1e-9
"""The share by which the row of a cut set is loosened, so that rounding cuts off no plan."""

PROBING = 2**15
"""The presolve rule of HiGHS that takes seconds on a few thousand patterns, and gains nothing."""
CAREFUL_SCIP = {"nlp/disable": True, "conflict/enable": False}
"""SCIP's local solver can hang past any time limit, and its conflict analysis can cut off the optimum."""
FINE_SCIP = CAREFUL_SCIP | {"numerics/feastol": 1e-7, "numerics/epsilon": 1e-12, "numerics/sumepsilon": 1e-10}

Settings = Mapping[str, Mapping[str, Any]]
"""Options by solver."""
FINE: Settings = {
    "highs": {"mip_feasibility_tolerance": 1e-7, "presolve_rule_off": PROBING},
    "scip": FINE_SCIP,
}
FINE_FOR_NONLINEAR_EDITS: Settings = {"scip": FINE_SCIP | {"numerics/epsilon": 1e-10}}
"""An edit may multiply three variables, which SCIP bounds by an LP that is solved to its epsilon. Below
1e-10, SoPlex complains on standard error."""
NO_PRESOLVE: Settings = {"highs": {"presolve": "off"}, "scip": CAREFUL_SCIP | {"presolving/maxrounds": 0}}
USUAL: Settings = {"scip": CAREFUL_SCIP}


def solve(instance: RepairPlan, run: Run) -> Solution:
    """Solve ``run.model``, which is left as it came, with the solution in its variables."""
    listing = form_of(run.model).listing
    if listing is None:
        return _solve_checked(instance, run)
    needless = [] if run.edits else listing.dominated
    for variable in needless:
        variable.setub(0)
    try:
        solution = _solve_checked(instance, run)
    finally:
        for variable in needless:
            variable.setub(None)
    if (run.edits and listing.pruned) or (run.edits.altered and instance.candidates):
        note = "this model leaves out patterns that the edit may need; for a proof, edit the minlp model"
        return replace(solution, proved=False, bound=None, warnings=[note, *solution.warnings])
    return solution


def _solve_checked(instance: RepairPlan, run: Run) -> Solution:
    if is_plainly_infeasible(instance, run):
        return Solution(None, proved=True, warnings=[why_infeasible(instance, run)])
    with scaled(instance, run.model, run.edits), scratch_block(run.model) as block:
        return _CheckedSearch(instance, run, block).solve()


def is_plainly_infeasible(instance: RepairPlan, run: Run) -> bool:
    """Whether one limit or the target alone rules out every plan, and no edit has loosened the model."""
    return not run.edits.altered and not greedy.unfit(instance) and bool(plainly_infeasible(instance))


P = TypeVar("P")


@dataclass
class ModelIncumbent(Incumbent[P]):
    """The best solution so far, with the values that ``run.model`` had, which later solves overwrite."""

    values: list[tuple[Any, float | None]] = field(default_factory=list)

    def keep(self, loss: float, plan: P, is_last: bool = False) -> None:
        """Make the solution in the model the best. If no solve follows, its values need not be copied."""
        self.loss = loss
        self.plan = plan
        variables = () if is_last else self.run.model.component_data_objects(pyo.Var)
        self.values = [(variable, variable.value) for variable in variables]

    def restore_values(self) -> None:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)


class _Plan(NamedTuple):
    """A decision with its exact figures."""

    decision: Decision
    hazard: float
    use: Floats
    value: float
    """The cost, or without a target the model's risk."""


class _State(Enum):
    """Where a solve leaves the search."""

    PROVED = auto()
    UNPROVED = auto()
    OPEN = auto()
    """The solver's answer was cut off, or it had none. A better plan can only be in what the cuts leave."""


class _CheckedSearch:
    """The cutting-plane loop on a scaled model. ``block`` takes the cuts and the scaled objective."""

    def __init__(self, instance: RepairPlan, run: Run, block: pyo.Block) -> None:
        self.instance = instance
        self.run = run
        self.model = run.model
        self.block = block
        self.form = form_of(run.model)
        self.risk = self.form.risk
        altered = run.edits.altered_components
        self.cuts = _Cuts(instance, run, block)
        self.can_check = altered.issubset([*REQUIREMENTS, "copy_count"])
        """False once the equations are rewritten, as the instance then cannot say what a plan is worth."""
        self.own_objective = self.can_check and not run.edits.objective
        self.best = ModelIncumbent[_Plan](run)
        """Its loss is the plan's ``value`` under our own objective, and else the model's objective."""
        self.best_is_cut_off = False
        """Whether the cuts now ask for something better than the best plan."""
        self.edited_bound: float | None = None
        """The solver's bound on an objective that is not ours."""
        self.unit = 1.0
        """What 1 in the solver's objective stands for."""
        self.rounds = 0
        self.state = _State.OPEN
        self.stopped_by_user = False
        """Whether the user's gap or solver options ended the search."""
        self.warnings: list[str] = []

    def solve(self) -> Solution:
        started_by = self._start()
        proved = False
        first = FINE_FOR_NONLINEAR_EDITS if _has_nonlinear_edit(self.run) else FINE
        # Each is tried if the one before fails, or claims a bound that a known plan beats.
        for settings in (first, NO_PRESOLVE, USUAL):
            if proved or self.stopped_by_user or self.run.expired():
                break
            proved = self._prove(settings)
        if proved and self.run.edits and not self.form.is_linear:
            proved = self._prove_again()
        return replace(self._solution(proved), started_by=started_by)

    def _start(self) -> str | None:
        """Start an unedited model from the greedy plan. Returns that method's name if it gave one."""
        instance = self.instance
        if self.run.edits or self.run.option(PLAIN) or greedy.unfit(instance):
            return None
        options = greedy_plan(instance, Run(max(self.run.remaining(), GREEDY_SECONDS)))
        if options is None:
            return None
        plan = self._price(decision_of(instance, undominated_options(instance), options))
        self.best.offer(plan.value, plan)
        return "greedy"

    def _prove(self, settings: Settings) -> bool:
        """Solve, check and cut. Returns whether the best plan is proved optimal, or that there is none."""
        self.state = _State.OPEN
        if self._can_go_on():
            outcome = solve_and_cut(
                self.model, self.run, partial(self._next_request, settings), self._separate
            )
            if not outcome.found:
                self.state = self._judge(outcome)
        if self.state is not _State.OPEN:
            return self.state is _State.PROVED
        # Nothing is left. That is a proof, unless a plan is known which no cut has removed.
        return self.rounds < MOST_ROUNDS and (self.best.plan is None or self.best_is_cut_off)

    def _prove_again(self) -> bool:
        """Check a proof without presolve, which on tiny chances can cut off an edited model's optimum.

        `Request.cross_check` would not do: only a plan that passes the exact check may overturn the proof.
        """
        claimed = self.best.loss
        bound = self.best.bound
        self.best.bound = 0.0
        proved = False
        with at_most(max(CHECK_SECONDS, self.run.elapsed()), self.run):
            proved = self._prove(NO_PRESOLVE)
        if self.best.loss < claimed and not math.isclose(self.best.loss, claimed, rel_tol=COST_GAP):
            self.edited_bound = None
            return proved
        self.best.bound = bound
        return True

    def _can_go_on(self) -> bool:
        return self.rounds < MOST_ROUNDS and not self.cuts.leave_nothing

    # Before each solve

    def _next_request(self, settings: Settings) -> Request:
        self._report()
        self.rounds += 1
        if self.own_objective:
            self._rescale_objective()
        return Request(
            settings,
            rechecked=self._rechecked_rows(),
            on_bound=self._report,
            objective_at=self._objective_at_solvers if self.own_objective else None,
        )

    def _rescale_objective(self) -> None:
        """Put the objective in a unit that suits the best plan so far."""
        weights, variables = terms_of(self.model.risk if self.instance.target is None else self.model.cost)
        largest = weights.max(initial=0)
        expected = self.best.loss if self.best.plan else largest
        size = max(expected, LEAST_SCALE * largest) or 1.0
        for objective in self.model.component_data_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.block.del_component("objective")
        weights = capped_weights(weights, variables, size) / size * SCALED_OBJECTIVE
        self.block.objective = pyo.Objective(expr=weighted(weights, variables))
        self.unit = size / SCALED_OBJECTIVE

    def _rechecked_rows(self) -> list[Any] | Literal["all"]:
        """The rows that are checked here in exact arithmetic. A plan that just misses one is cut off."""
        if not self.run.edits:
            return "all"
        rows: list[Any] = []
        if self.can_check:
            for name in REQUIREMENTS:
                rows += unedited_rows(self.model, name, self.run.edits).values()
        return [*rows, *self.block.cut_sets.values()]

    # After each solve

    def _separate(self, outcome: Outcome) -> bool:
        self.state = self._judge(outcome)
        return self.state is _State.OPEN and self._can_go_on()

    def _judge(self, outcome: Outcome) -> _State:
        """Take the solver's plan and bound as far as they hold, and cut the plan off unless it is proved."""
        self.warnings = list(outcome.warnings)
        if outcome.proved and not outcome.found:
            return _State.OPEN
        plan = self._take_plan() if outcome.found else None
        is_tuned = bool(self.run.option(GAP) or self.run.solver_options())
        self.stopped_by_user = is_tuned and plan is not None and not outcome.proved
        if self.own_objective:
            if not self._is_gap_closed():
                bound = self._in_own_unit(outcome.bound or 0.0)
                if self._is_refuted(bound):
                    return _State.UNPROVED
                self._take_bound(bound)
            if self._is_gap_closed():
                return _State.PROVED
        else:
            if outcome.bound is not None:
                self.edited_bound = outcome.bound
            if plan:
                return _State.PROVED if outcome.proved else _State.UNPROVED
        if not outcome.proved:
            self._report()
            return _State.UNPROVED
        if plan:
            self._ask_for_better(plan)
        return _State.OPEN

    def _take_plan(self) -> _Plan | None:
        """The plan in the model, which is kept if it is the best. None if it had to be cut off."""
        plan = self._price(read(self.instance, self.model))
        if self.can_check and self._cut_off_if_infeasible(plan):
            return None
        loss = plan.value
        if not self.own_objective:
            loss = goal_of(self.model).sense * (objective_value(self.model) or 0.0)
        if loss <= self.best.loss + SAME_LOSS * abs(self.best.loss):
            self.best.keep(loss, plan)
        return plan

    def _price(self, decision: Decision) -> _Plan:
        outcome = outcome_of(self.instance, decision)
        system_hazard = _system_hazard(self.instance, outcome.works, outcome.fails)
        use = np.array([math.fsum(amounts) for amounts in outcome.use.T])
        value = self.risk.at_hazard(system_hazard) if self.instance.target is None else float(use[0])
        return _Plan(decision, system_hazard, use, value)

    def _cut_off_if_infeasible(self, plan: _Plan) -> bool:
        """Cut off a plan that misses the target or a limit which the user left alone, and say if it does."""
        required = requirements_of(self.instance)
        edits = self.run.edits
        if plan.hazard > required.most_hazard and "target" not in edits.altered_components:
            self.cuts.ask_more_reliable(plan.decision, lambda level: level > required.most_hazard)
            self.cuts.limit_cut_set(plan.decision, -math.expm1(-required.most_hazard))
            return True
        limits = unedited_rows(self.model, "limit", edits)
        for resource in np.flatnonzero(plan.use > required.most_use).tolist():
            if self.instance.resources[resource] in limits:
                self.cuts.ask_less_use(plan.decision, resource, required.most_use[resource])
                return True
        return False

    def _ask_for_better(self, plan: _Plan) -> None:
        most = self.best.loss * (1 - TIE)
        self.best_is_cut_off = True
        if self.instance.target is None:
            self.cuts.ask_more_reliable(plan.decision, lambda level: self.risk.at_hazard(level) > most)
            self.cuts.limit_cut_set(plan.decision, most)  # A hazard is no less than its chance of failure.
        else:
            self.cuts.ask_less_use(plan.decision, 0, most)

    def _in_own_unit(self, solvers_bound: float) -> float:
        bound = solvers_bound * self.unit
        return min(bound, self.risk.at_hazard(math.inf)) if self.instance.target is None else bound

    def _is_refuted(self, bound: float) -> bool:
        """Whether a plan that is still in the model beats the solver's bound."""
        most = self.best.loss * (1 + BOUND_TOLERANCE) + BOUND_TOLERANCE * self.unit
        return not self.best_is_cut_off and bound > most

    def _take_bound(self, bound: float) -> None:
        if self.best.plan is None or self.best.loss < self.unit * COARSE_OBJECTIVE:
            bound -= COARSE_MARGIN * self.unit
        self.best.tighten(bound)

    def _is_gap_closed(self) -> bool:
        if self.best.plan is None:
            return False
        loss = self.best.loss
        gap = loss - self.best.bound
        if self.instance.target is not None:
            return gap <= COST_GAP * loss
        # The bound must be close in the chance of failure, and in that of working too.
        size = min(loss, 1 if self.risk.is_hazard else 1 - loss)
        return gap <= RISK_GAP * size or self.risk.reliability(loss) == 1

    # The answer

    def _objective_at(self, loss: float) -> float:
        return self.risk.reliability(loss) if self.instance.target is None else loss

    def _objective_at_solvers(self, value: float) -> float:
        return self._objective_at(max(0.0, value * self.unit))

    def _report(self, running_bound: float = 0.0) -> None:
        """Report progress. ``running_bound`` is from a solver that is still at work, in its unit."""
        best = self.best
        if self.own_objective and (best.plan or running_bound > 0):
            bound = min(max(best.bound, running_bound * self.unit), best.loss)
            self.run.report(self._objective_at(best.loss) if best.plan else None, self._objective_at(bound))

    def _solution(self, proved: bool) -> Solution:
        self.best.restore_values()
        warnings = [] if proved else self.warnings
        if not (proved or warnings or self.stopped_by_user or self.run.expired()):
            warnings.append("the solver's tolerances are too coarse for a proof on these numbers")
        if self.best.plan is None:
            if proved and not self.run.edits:
                warnings.append(why_infeasible(self.instance, self.run))
            return Solution(None, proved, warnings=warnings)
        if self.run.edits.altered and self._has_fractional_choice():
            warnings.append("the model's choices are fractional, and the decision rounds them")
        return Solution(self.best.plan.decision, proved, None if proved else self._bound(), warnings=warnings)

    def _has_fractional_choice(self) -> bool:
        counts = (variable.value or 0.0 for variable in choice_variables(self.instance, self.model))
        return any(abs(count - round(count)) > INTEGRALITY for count in counts)

    def _bound(self) -> float | None:
        if not self.own_objective:
            return self.edited_bound
        bound = min(self.best.bound, self.best.loss)
        if self.run.edits.altered and self.form.maximises_logarithm:
            return -bound  # With a row altered, a result's bound is on the model's own objective.
        return self._objective_at(bound)


def _has_nonlinear_edit(run: Run) -> bool:
    expressions = [goal_of(run.model).expr] if run.edits.objective else []
    edited = run.edits.components
    for constraint in run.model.component_objects(pyo.Constraint):
        if constraint.name in edited:
            expressions += [row.body for row in constraint.values() if row.active]
    return any(pyo.polynomial_degree(expression) not in (0, 1) for expression in expressions)


def _system_hazard(instance: RepairPlan, works: Floats, fails: Floats) -> float:
    """The system's hazard, from its components' chances."""
    node_works, node_fails = structure_of(instance).chances(works, fails)
    return float(hazard(node_works[-1], node_fails[-1]))


class _Cuts:
    """Rows that cut off a plan, and all that are no better.

    Each asks that one of a few components change, in the direction that could help. With copies, a binary
    *switch* for each candidate says that its count is the one that changes.
    """

    def __init__(self, instance: RepairPlan, run: Run, block: pyo.Block) -> None:
        self.instance = instance
        self.table = table_of(instance)
        self.block = block
        self.taken = choice_variables(instance, run.model)
        self.allows_any_count = "copy_count" in run.edits.altered_components
        """Whether a component may have no copy, or more than ``max_copies``."""
        self.leave_nothing = False
        """Whether a cut has left no plan at all."""
        block.cuts = pyo.ConstraintList()
        block.cut_sets = pyo.ConstraintList()
        block.switches = pyo.VarList(domain=pyo.Binary)

    def ask_more_reliable(self, decision: Decision, is_too_high: Callable[[float], bool]) -> None:
        """Cut off a decision whose hazard is too high."""
        instance = self.instance
        table = self.table
        structure = structure_of(instance)
        now = outcome_of(instance, decision)
        if instance.actions:
            best_works = np.maximum.reduceat(table.works, table.start[:-1])
            best_fails = np.minimum.reduceat(table.fails, table.start[:-1])
        else:
            best_works = np.ones(structure.size)
            best_fails = np.zeros(structure.size)

        def falls_short(at_best: Mask) -> bool:
            works = np.where(at_best, best_works, now.works)
            fails = np.where(at_best, best_fails, now.fails)
            return is_too_high(_system_hazard(instance, works, fails))

        importance = structure.importance(*structure.chances(now.works, now.fails))
        possible_gain = (now.fails - best_fails) * importance[: structure.size]
        may_change = _must_change_one(possible_gain, falls_short)[table.component]
        if instance.actions:
            is_better = log_odds(table.works, table.fails) < log_odds(now.works, now.fails)[table.component]
            self._ask_one_of([self.taken[row] for row in np.flatnonzero(may_change & is_better)])
            return
        counts = choice_counts(instance, decision)
        switches = []
        for row in np.flatnonzero(may_change & (table.works > 0)):
            switch = self.block.switches.add()
            self.block.cuts.add(self.taken[row] >= (int(counts[row]) + 1) * switch)
            switches.append(switch)
        self._ask_one_of(switches)

    def ask_less_use(self, decision: Decision, resource: int, most: float) -> None:
        """Cut off a decision that uses more than ``most`` of a resource."""
        instance = self.instance
        table = self.table
        use = table.use[:, resource]
        now = outcome_of(instance, decision).use[:, resource]
        least = np.zeros(len(now)) if self.allows_any_count else np.minimum.reduceat(use, table.start[:-1])

        def falls_short(at_best: Mask) -> bool:
            return bool(np.where(at_best, least, now).sum() > most)

        may_change = _must_change_one(now - least, falls_short)[table.component]
        if instance.actions:
            uses_less = use < now[table.component]
            self._ask_one_of([self.taken[row] for row in np.flatnonzero(may_change & uses_less)])
            return
        counts = choice_counts(instance, decision)
        max_copies = np.inf if self.allows_any_count or not instance.max_copies else instance.max_copies
        switches = []
        for row in np.flatnonzero(may_change & (use > 0) & (counts > 0)):
            switch = self.block.switches.add()
            big_m = min(most // use[row], max_copies) + 1
            self.block.cuts.add(self.taken[row] <= int(counts[row]) - 1 + big_m * (1 - switch))
            switches.append(switch)
        self._ask_one_of(switches)

    def limit_cut_set(self, decision: Decision, most: float) -> None:
        """Ask that the decision's likeliest cut set fail with a chance of at most ``most``, if it does not.

        The system fails at least as often as all of a cut set does, and the logarithm of that chance is
        linear in the choices. So this row holds where the chance itself is below any solver's tolerance.
        """
        table = self.table
        fails = outcome_of(self.instance, decision).fails
        if len(fails) > MOST_FOR_CUT_SETS or not 0 < most < 0.5:
            return
        # Fail every component. Then mend each, the most reliable first, unless the system would work again.
        failed = np.ones(len(fails))
        for component in np.argsort(fails):
            failed[component] = 0
            works, _ = structure_of(self.instance).chances(1 - failed, failed)
            failed[component] = works[-1] > 0.5
        if fails[failed > 0].prod() > most:
            needed = -math.log(most) * (1 - CUT_SET_MARGIN)
            gains = np.minimum(hazard(table.fails, table.works), needed) * failed[table.component]
            if gains.any():
                self.block.cut_sets.add(weighted(gains, self.taken) >= needed)

    def _ask_one_of(self, binaries: list[Any]) -> None:
        if binaries:
            self.block.cuts.add(sum(binaries) >= 1)
        else:
            self.leave_nothing = True


def _must_change_one(possible_gain: Floats, falls_short: Callable[[Mask], bool]) -> Mask:
    """Components of which one must change: all but the least promising, which fall short at their best."""
    rank = np.argsort(np.argsort(possible_gain, kind="stable"))
    left_out = bisect_left(range(1, len(rank) + 1), True, key=lambda count: not falls_short(rank < count))
    return rank >= left_out


# Which instances fit

MOST_ROWS = 100_000
"""The most actions or candidates for which a Pyomo model is built."""
MOST_STATES = 10_000
"""The most states of decision diagrams in the nonlinear model, each of which is a product of variables."""
STATES_PER_COMPONENT = 10
"""A long series of small blocks may have this many instead, since edits of it are not solved as written."""


def minlp_unfit(instance: RepairPlan) -> str | None:
    structure = structure_of(instance)
    nodes = [node for factor in factors_of(structure) for node in below(structure, factor)]
    states = sum(_count_states(structure.gate(node)) for node in nodes if node >= structure.size)
    most = max(MOST_STATES, STATES_PER_COMPONENT * structure.size)
    if states > most:
        return f"its blocks need {states:,} products of variables, and minlp takes at most {most:,}"
    return _too_many_rows(instance)


def milp_unfit(instance: RepairPlan) -> str | None:
    if reason := _too_many_rows(instance) or greedy.unfit(instance):
        return reason
    if layout_of(instance):
        return None
    return f"its blocks have too many patterns of actions to list: milp takes at most {MOST_FLOWS:,} flows"


def _count_states(gate: Gate) -> int:
    if gate.network:
        return sum(len(layer) - START for layer in gate.network.high)
    return gate.k * (len(gate.inputs) - gate.k + 1)


def _too_many_rows(instance: RepairPlan) -> str | None:
    rows = len(instance.rows)
    if rows > MOST_ROWS:
        return f"it has {rows:,} rows, and a Pyomo model takes at most {MOST_ROWS:,}"
    return None
