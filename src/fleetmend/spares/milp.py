"""The separable approximation on HiGHS, with its stock evaluated again."""

import math
from typing import Any

import numpy as np

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.solvers.mathprog import optimize
from fleetmend.spares.decision import decision_of
from fleetmend.spares.evaluate import least_availability
from fleetmend.spares.fleet import Stock
from fleetmend.spares.goal import settled, solution_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search import Availability

GAP = 1e-4
"""Far below the error of the approximation itself."""
ROUNDS = 12
HIGHS = {"mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}


def solve(instance: Spares, run: Run) -> Solution:
    answer = None if run.edits.altered else settled(instance)
    if answer and not (run.edits and answer.decision):
        return answer
    if instance.target is None or any(name in ("target", "allowance") for name in run.edits.altered):
        found = _optimum(instance, run)
    else:
        allowance = run.model.allowance.value
        try:
            found = _calibrated(instance, run)
        finally:
            run.model.allowance.value = allowance
    if isinstance(found, str):
        return Solution(None, warnings=[found])
    return Solution(decision_of(instance, found)) if run.edits else solution_of(instance, found)


def _optimum(instance: Spares, run: Run) -> Stock | str:
    """The model's best stock, or why there is none. Only an approximation was solved, so nothing is proved."""
    outcome = optimize(run.model, run, gap=GAP, highs=HIGHS)
    if not outcome.found:
        return (
            "the model, an approximation, has no solution" if outcome.proved else "the solver found no stock"
        )
    stock = np.array([round(run.model.stock[name].value or 0) for name in instance.fleet.names])
    return stock if run.edits else np.minimum(stock, instance.fleet.ample)


def _calibrated(instance: Spares, run: Run) -> Stock | str:
    """Tighten the allowance until the evaluator agrees that the model's stock meets the target."""
    model, availability = run.model, Availability(instance.fleet, None)
    target = least_availability(instance)
    for attempt in range(ROUNDS):
        stock = _optimum(instance, run)
        if isinstance(stock, str) or availability(stock) >= target:
            return stock
        shortfall = math.log(target / availability(stock)) / model.loss_unit.value
        loss = min(_value(model.loss), model.allowance.value)
        model.allowance.value = max(loss - max(shortfall / 2, 1e-6) * 2**attempt, loss / 4)
    return "no stock of the model met the target when it was evaluated again"


def _value(expression: Any) -> float:
    return float(expression() or 0)
