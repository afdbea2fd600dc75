"""The four ways to find a stock.

All but ``milp`` start from each part's best split of every total. What is left is to choose one total for
each part, which is a multiple-choice knapsack. ``marginal`` solves it by marginal analysis, ``exact`` proves
its optimum, and ``ga`` evolves the totals.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.formatting import money
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.depot_spares.evaluate import decision_of, encode, objectives_and_violations, stock_of
from fleetmend.depot_spares.goals import (
    GOAL_TOLERANCE,
    allowance,
    allowed_loss,
    excess,
    loss,
    require_goal,
    shortage_by_part,
    spending_limit,
)
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.moves import with_fewest_moves
from fleetmend.depot_spares.pipelines import network_of
from fleetmend.depot_spares.splits import Splits, splits_of
from fleetmend.solvers.knapsack import Knapsack, solve_knapsack
from fleetmend.solvers.marginal_analysis import MarginalAnalysis
from fleetmend.solvers.whole_units import Units

with lazy_imports():
    from fleetmend.depot_spares import formulation
    from fleetmend.solvers import genetic

PROOF_GAP = 1e-9
"""A stock that is relatively this close to the bound is optimal."""
UNDER_ONE_UNIT = 0.99
"""A cost in whole units is optimal once the bound is less than one unit below it."""
POPULATION = 60
PATIENCE = 40
"""The generations without a better stock after which the genetic algorithm stops."""
MUTATED_PARTS = 3
"""A mutation moves about so many parts: on a tight goal, one change alone is worse or infeasible."""
MUTATION_STEPS = (-2, -1, -1, 1, 1, 2)


def _answer_without_search(instance: DepotSpares) -> Solution | None:
    """The answer to a goal that needs no stock, or that no stock can meet. None for any other."""
    require_goal(instance)
    network = network_of(instance)
    unstocked = network.pipelines.unstocked
    if instance.minimises_cost and not excess(
        instance, network.pipelines.shortage(unstocked, np.sign(unstocked))
    ):
        return Solution(decision_of(instance, network.today), proved=True)
    if allowance(instance) == 0:
        return Solution(None, proved=True, warnings=["every stock leaves some chance of a backorder"])
    return None


# Marginal analysis


def solve_marginal(instance: DepotSpares, run: Run) -> Solution:
    """Marginal analysis on the exact backorders, with the bound of their convex hull (Sherbrooke)."""
    if answer := _answer_without_search(instance):
        return answer
    allocation = _allocate(instance, run)
    run.evaluations += 1  # It builds one stock, and prices no other.
    return allocation.solution(allocation.choice, allocation.bound)


class Allocation:
    """Marginal analysis for an instance's own goal. A *choice* holds one row of the splits for each part."""

    def __init__(self, instance: DepotSpares, splits: Splits, run: Run) -> None:
        self.instance = instance
        self.run = run
        self.splits = splits
        self.budget = spending_limit(instance)
        self.analysis = analysis = self._analyse(splits.shortage)
        relaxation = analysis if splits.complete else self._analyse(splits.floor)
        if instance.minimises_cost:
            self.choice = analysis.choice_after(analysis.purchases_to_reach(analysis.allowed))
            self.bound = relaxation.least_cost(analysis.allowed)
        else:
            self.choice = analysis.choice_within(self.budget)
            self.bound = relaxation.least_loss(self.budget)

    def _analyse(self, shortage: Floats) -> MarginalAnalysis:
        network = network_of(self.instance)
        splits = self.splits
        losses = loss(self.instance, shortage, splits.part)
        allowed = allowed_loss(self.instance)
        return MarginalAnalysis(splits.part, splits.total, losses, network.prices, allowed, network.owned)

    def cost(self, choice: Indices) -> float:
        return float(self.analysis.costs[choice].sum())

    def objective(self, choice: Indices) -> float:
        if self.instance.minimises_cost:
            return self.cost(choice)
        return float(self.analysis.losses[choice].sum())

    def report(self, run: Run, choice: Indices, bound: float) -> None:
        """Tell the run of a bound, and of a choice if it is within the budget."""
        run.report(self.objective(choice) if self.cost(choice) <= self.budget else None, bound)

    def solution(self, choice: Indices, bound: float, proved: bool = False) -> Solution:
        """The stock of a choice. One that meets the goal only above the budget is no answer."""
        if self.cost(choice) <= self.budget:
            decision = decision_of(
                self.instance, with_fewest_moves(self.instance, self.splits.stock(choice), self.run)
            )
            return Solution(decision, proved, None if proved else bound)
        cost = money(self.cost(choice), self.instance.currency)
        cheapest = "the cheapest stock" if proved else "the cheapest stock found"
        is_infeasible = proved or bound > self.budget * (1 + GOAL_TOLERANCE)
        reason = f"{cheapest} for the goal costs {cost}, above the budget"
        return Solution(None, is_infeasible, warnings=[reason])


def _allocate(instance: DepotSpares, run: Run) -> Allocation:
    allocation = Allocation(instance, splits_of(instance, run), run)
    allocation.report(run, allocation.choice, allocation.bound)
    return allocation


# The exact knapsack


def solve_exact(instance: DepotSpares, run: Run) -> Solution:
    """The optimum of the multiple-choice knapsack, or the stock of marginal analysis if time runs out."""
    if answer := _answer_without_search(instance):
        return answer
    allocation = _allocate(instance, run)
    choice = allocation.choice
    if not allocation.splits.complete or run.expired():
        return allocation.solution(choice, allocation.bound)

    units = Units.of(network_of(instance).prices[:, None])
    unit = units.amount(np.ones(1))[0] if instance.minimises_cost else 1.0
    closing_gap = PROOF_GAP
    if instance.minimises_cost and units.whole[0]:
        closing_gap = max(PROOF_GAP, UNDER_ONE_UNIT * unit / max(allocation.cost(choice), unit))
    rows, knapsack = _knapsack(allocation, units)
    packing = solve_knapsack(knapsack, run, max(run.option(GAP), closing_gap))

    if packing.items is not None:
        choice = min(rows[packing.items], choice, key=allocation.objective)
    bound = max(allocation.bound, unit * packing.bound)
    allocation.report(run, choice, bound)
    is_closed = run.option(GAP) <= closing_gap or allocation.objective(choice) <= bound * (1 + PROOF_GAP)
    return allocation.solution(choice, bound, packing.proved and bool(is_closed))


def _knapsack(allocation: Allocation, units: Units) -> tuple[Indices, Knapsack]:
    """The rows of the splits that can be chosen, and the knapsack with those as items. Costs are in units."""
    splits = allocation.splits
    analysis = allocation.analysis
    rows = np.flatnonzero(np.arange(len(splits.part)) >= analysis.first[splits.part])
    parts = splits.part[rows]
    prices = units.count(network_of(allocation.instance).prices[:, None])
    costs = prices[parts, 0] * analysis.bought[rows]
    losses = analysis.losses[rows]
    if allocation.instance.minimises_cost:
        return rows, Knapsack(parts, costs, losses[:, None], np.array([analysis.allowed]), rows)
    return rows, Knapsack(parts, losses, costs[:, None], units.most(np.array([allocation.budget])), rows)


# The Pyomo model


def solve_milp(instance: DepotSpares, run: Run) -> Solution:
    """The Pyomo model on a solver, edited or not."""
    if run.edits.altered:  # The instance's goal may no longer be the model's.
        return formulation.MILP.solve(instance, run)
    answer = _answer_without_search(instance)
    # A user's added rows may rule out that stock, but cannot bring a goal within reach.
    if answer and (answer.decision is None or not run.edits):
        return answer

    solution = formulation.MILP.solve(instance, run)
    if solution.decision is None:
        return solution
    stock = stock_of(instance, dict(solution.decision))
    if excess(instance, shortage_by_part(instance, stock)):
        reason = "the solver's stock misses the goal, within its tolerance"
        return Solution(None, bound=solution.bound, warnings=[reason])
    if not run.edits:
        stock = with_fewest_moves(instance, stock, run)
    solution = replace(solution, decision=decision_of(instance, stock))
    if instance.minimises_cost or run.edits.objective or solution.bound is None:
        return solution
    # A bound on backorders that falls short only by the tails which the model leaves out is no gap.
    total = float(shortage_by_part(instance, stock).sum())
    if 0 < total - solution.bound <= formulation.most_understated(stock):
        return replace(solution, bound=total)
    return solution


# The genetic algorithm


def solve_ga(instance: DepotSpares, run: Run) -> Solution:
    """Evolve each part's total stock, at its best split, from the stock of marginal analysis."""
    if run.option(PLAIN):
        return genetic.textbook(encode(instance), run)
    if answer := _answer_without_search(instance):
        return answer
    allocation = _allocate(instance, run)
    first = allocation.analysis.first
    last = allocation.analysis.last

    def score(choices: Indices) -> tuple[Floats, Floats]:
        costs = allocation.analysis.costs[choices].sum(axis=1)
        return objectives_and_violations(instance, costs, allocation.splits.shortage[choices])

    def mutate(choices: Indices, rng: np.random.Generator) -> Indices:
        is_moved = rng.random(choices.shape) < min(0.5, MUTATED_PARTS / len(first))
        steps = rng.choice(MUTATION_STEPS, choices.shape)
        return np.clip(choices + is_moved * steps, first, last)

    start = mutate(np.tile(allocation.choice, (POPULATION, 1)), np.random.default_rng(run.seed))
    start[0] = allocation.choice
    search = genetic.Search(
        first, last, score, start=start, mutate=mutate, population=POPULATION, patience=PATIENCE
    )
    evolved = None
    if not run.expired():
        with suppress(Expired):
            evolved = genetic.evolve(search, run)
    choice = allocation.choice if evolved is None else evolved
    return replace(allocation.solution(choice, allocation.bound), started_by="marginal")
