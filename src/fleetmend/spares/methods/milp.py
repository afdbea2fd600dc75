"""The separable approximation on HiGHS, with its stock evaluated again."""

import math
from dataclasses import replace

import numpy as np

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.spares.decision import decision_of
from fleetmend.spares.evaluate import least_availability, spending_limit
from fleetmend.spares.evaluators.fleet import Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.options import MILP_GAP
from fleetmend.spares.search.goal import settled, solution_of
from fleetmend.spares.search.local_search import Availability, LocalSearch
from fleetmend.spares.search.marginal_analysis import SeparableLoss

ROUNDS = 12
MARGINAL = "marginal analysis"
HIGHS = {"mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}


def solve(instance: Spares, run: Run) -> Solution:
    answer = None if run.edits.altered else settled(instance)
    if answer and not (run.edits and answer.decision):
        return answer
    if run.option(PLAIN):
        found = _optimum(instance, run)
        return (
            Solution(None, warnings=[found])
            if isinstance(found, str)
            else Solution(decision_of(instance, found))
        )
    return replace(_helped(instance, run), started_by=MARGINAL)


def _helped(instance: Spares, run: Run) -> Solution:
    finisher = None
    if instance.target is None or any(name in ("target", "allowance") for name in run.edits.altered):
        found = _optimum(instance, run)
    else:
        allowance = run.model.allowance.value
        try:
            found, finisher = _calibrated(instance, run)
        finally:
            run.model.allowance.value = allowance
    if isinstance(found, str):
        return Solution(None, warnings=[found])
    if run.edits:
        return Solution(decision_of(instance, found))
    fleet, limit = fleet_of(instance), spending_limit(instance)
    if instance.target is None and fleet.cost(found) > limit:  # By less than the solver's tolerance.
        found, finisher = SeparableLoss.around(fleet, found).fit(found, limit), MARGINAL
    return replace(solution_of(instance, found), finished_by=finisher)


def _optimum(instance: Spares, run: Run) -> Stock | str:
    """The model's best stock, or why there is none."""
    outcome = optimize(
        run.model, run, gap=run.option(MILP_GAP), highs=HIGHS, warm_start=not run.option(PLAIN)
    )
    # Out of time, an unedited model still holds the stock that it started from.
    if not outcome.found and (outcome.proved or run.edits or run.option(PLAIN) or not run.expired()):
        return (
            "the model, an approximation, has no solution" if outcome.proved else "the solver found no stock"
        )
    stock = np.array([round(run.model.stock[name].value or 0) for name in fleet_of(instance).names])
    return stock if run.edits else np.minimum(stock, fleet_of(instance).ample)


def _calibrated(instance: Spares, run: Run) -> tuple[Stock | str, str | None]:
    """Tighten the allowance until the evaluator agrees that the model's stock meets the target.

    With the stock comes the algorithm that had to finish it, if any.
    """
    model, fleet, target = run.model, fleet_of(instance), least_availability(instance)
    availability, last = Availability(fleet, None), None
    for attempt in range(ROUNDS):
        found = _optimum(instance, run)
        if isinstance(found, str):
            break
        if availability(last := found) >= target:
            return found, None
        if run.expired():
            break
        shortfall = math.log(target / availability(found)) / model.loss_unit.value
        loss = min(model.loss() or 0.0, model.allowance.value)
        model.allowance.value = max(loss - max(shortfall / 2, 1e-6) * 2**attempt, loss / 4)
    if last is None:
        return found, None
    # Buying more by marginal analysis could break a constraint that the user added.
    enough = (
        None
        if run.edits
        else LocalSearch(SeparableLoss.around(fleet, last), availability, 0).raise_to(last, target)
    )
    if enough is None:
        return "no stock of the model met the target when it was evaluated again", None
    return enough, MARGINAL
