"""The Pyomo model on HiGHS, edited or not."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.depot_spares.allocation.marginal_analysis import settled
from fleetmend.depot_spares.decision import decision_of
from fleetmend.depot_spares.evaluate import GOAL_TOLERANCE, excess, loss
from fleetmend.depot_spares.formulation import SMALLEST, tangent
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.methods import marginal
from fleetmend.depot_spares.pipelines.exact import exact
from fleetmend.depot_spares.pipelines.network import network_of
from fleetmend.solvers.mathprog.optimize import optimize

HIGHS = {"mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
ROUNDS = 20
FALLBACK_SECONDS = 0.3


def solve(instance: DepotSpares, run: Run) -> Solution:
    answer = None if run.edits.altered else settled(instance)
    if answer and not (run.edits and answer.decision):
        return answer
    run.model.further_tangents = pyo.ConstraintList()
    try:
        found = _outer_approximation(instance, run)
    finally:
        run.model.del_component("further_tangents")
    if found.decision is not None or found.proved or run.edits or run.option(PLAIN):
        return found
    quick = marginal.solve(instance, Run(FALLBACK_SECONDS))
    return replace(quick, proved=False, warnings=[*found.warnings, *quick.warnings], finished_by="marginal")


def _misses_target(instance: DepotSpares, run: Run, backorders: Floats) -> bool:
    """Whether the row ``target``, as the user left it, holds only because tangents understate the losses."""
    model, row = run.model, run.model.component("target")
    rewritten = {name.partition("[")[0] for name in run.edits.altered}
    if not instance.target or row is None or not row.active or rewritten & {"tangent", "summed"}:
        return False
    losses: list[Any] = [model.loss[part] for part in model.parts]
    solved = [each.value for each in losses]
    for each, true in zip(losses, loss(instance, backorders).tolist(), strict=True):
        each.set_value(min(true, 1e30), skip_validation=True)
    missed = any(
        each.has_ub() and pyo.value(each.body) > each.ub + GOAL_TOLERANCE * abs(each.ub)
        for each in row.values()
    )
    for each, value in zip(losses, solved, strict=True):
        each.set_value(value, skip_validation=True)
    return missed


def _outer_approximation(instance: DepotSpares, run: Run) -> Solution:
    """Solve, and add tangents at the stock for as long as it misses the target (Duran and Grossmann)."""
    model, network = run.model, network_of(instance)
    for _ in range(ROUNDS):
        outcome = optimize(model, run, highs=HIGHS)
        if not outcome.found:
            return Solution(None, outcome.proved, outcome.bound, warnings=outcome.warnings)
        stock = np.array(
            [[round(model.stock[part, site].value or 0) for site in model.sites] for part in model.parts]
        )
        backorders = exact(network.pipelines, stock)[0].sum(axis=1)
        if not (
            _misses_target(instance, run, backorders) if run.edits.altered else excess(instance, backorders)
        ):
            bound = outcome.bound
            of_backorders = not (instance.minimises_cost or run.edits.altered or run.edits.objective)
            if of_backorders and bound is not None and 0 < backorders.sum() - bound <= SMALLEST * stock.size:
                bound = float(backorders.sum())  # They differ only by the tails that the model leaves out.
            return Solution(decision_of(instance, stock), outcome.proved, bound, warnings=outcome.warnings)
        if not instance.target:
            break
        for part, mean in zip(network.parts, backorders, strict=True):
            model.further_tangents.add(tangent(model, instance, part, mean))
    return Solution(
        None, bound=outcome.bound, warnings=["the solver's stock misses the goal, within its tolerance"]
    )
