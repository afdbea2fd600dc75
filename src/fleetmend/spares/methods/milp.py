"""The Pyomo model on a solver, edited or not. Marginal analysis starts it, and mends what it gets wrong."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Run
from fleetmend.solvers.mathprog.cutting_planes import scratch_block, solve_and_cut
from fleetmend.solvers.mathprog.optimize import optimize, usual_request
from fleetmend.solvers.mathprog.outcome import Outcome
from fleetmend.spares.evaluate import (
    answer_without_search,
    decision_of,
    least_availability,
    solution_of,
    spending_limit,
    stock_of,
)
from fleetmend.spares.fleet import Stock, fleet_of
from fleetmend.spares.formulation import MILP, cut
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss, buy_to_target
from fleetmend.spares.methods import MILP_GAP

MARGINAL = "marginal analysis"
TARGET_MISSED = "no stock of the model met the target when it was evaluated again"


def solve(instance: Spares, run: Run) -> Solution:
    # With altered rows, the instance's goal may no longer be the model's.
    answer = None if run.edits.altered else answer_without_search(instance)
    # A user's added rows may rule out that stock, but cannot bring a target within reach.
    if answer and (answer.decision is None or not run.edits):
        return answer
    if run.option(PLAIN):
        outcome = optimize(run.model, run, gap=run.option(MILP_GAP), highs=MILP.highs)
        return Solution(_read(instance, run)) if outcome.found else _no_stock(outcome)
    return replace(_solve_from_reference(instance, run), started_by=MARGINAL)


def _solve_from_reference(instance: Spares, run: Run) -> Solution:
    outcome, rejected = _solve_and_tighten(instance, run)
    if run.edits:  # Buying or selling afterwards could break a constraint that the user added.
        if outcome.found:
            return Solution(_read(instance, run))
        return Solution(None, warnings=[TARGET_MISSED]) if rejected else _no_stock(outcome)
    # Out of time, the model still holds the stock that it started from, or the last one found.
    if outcome.found or (run.expired() and not outcome.proved):
        return _mended(instance, stock_of(instance, _read(instance, run)))
    if rejected:
        return _mended(instance, stock_of(instance, rejected[-1]))
    return _no_stock(outcome)


def _solve_and_tighten(instance: Spares, run: Run) -> tuple[Outcome, list[Decision]]:
    """Solve and cut until a stock meets the target. The stocks that missed it come with the outcome."""
    model = run.model
    request = usual_request(MILP.highs, MILP.scip, gap=run.option(MILP_GAP), warm_start=True)
    rejected: list[Decision] = []

    def separate(_: Outcome) -> bool:
        decision = _read(instance, run)
        rows = cut(instance, model, decision, run.edits, earlier=len(rejected))
        for row in rows:
            block.cuts.add(row)
        if rows:
            rejected.append(decision)
        return bool(rows)

    with scratch_block(model) as block:
        block.cuts = pyo.ConstraintList()
        return solve_and_cut(model, run, request, separate, MILP.rounds), rejected


def _read(instance: Spares, run: Run) -> Decision:
    """The model's stock. Spares beyond the ample level are dropped, unless an edit may ask for them."""
    decision = MILP.read(instance, run.model)
    if run.edits:
        return decision
    counts = list(decision["stock"].values())
    return decision_of(instance, np.minimum(counts, fleet_of(instance).ample))


def _mended(instance: Spares, stock: Stock) -> Solution:
    """The answer with this stock, after marginal analysis has brought it within the goal if it was not."""
    fleet = fleet_of(instance)
    if instance.target is None:
        budget = spending_limit(instance)
        if fleet.cost(stock) <= budget:
            return solution_of(instance, stock)
        # It is above the budget by less than the solver's tolerance.
        mended: Stock | None = SeparableLoss.around(fleet, stock).fit(stock, budget)
    else:
        availability = Availability(fleet, None)
        target = least_availability(instance)
        if availability(stock) >= target:
            return solution_of(instance, stock)
        mended = buy_to_target(SeparableLoss.around(fleet, stock), availability, stock, target)
    if mended is None:
        return Solution(None, warnings=[TARGET_MISSED])
    return replace(solution_of(instance, mended), finished_by=MARGINAL)


def _no_stock(outcome: Outcome) -> Solution:
    if outcome.proved:
        return Solution(None, warnings=["the model, an approximation, has no solution"])
    return Solution(None, warnings=["the solver found no stock"])
