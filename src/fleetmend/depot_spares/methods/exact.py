"""The best split of every total of every part, and then a multiple-choice knapsack over the parts."""

import numpy as np

from fleetmend.core.options import GAP
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.depot_spares.allocation.marginal_analysis import settled
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.methods.marginal import allocate
from fleetmend.depot_spares.pipelines.network import network_of
from fleetmend.solvers.knapsack import Knapsack, solve_knapsack
from fleetmend.solvers.whole_units import Units

PROOF_GAP = 1e-9


def solve(instance: DepotSpares, run: Run) -> Solution:
    if answer := settled(instance):
        return answer
    allocation = allocate(instance, run)
    splits, chosen, bound = allocation.splits, allocation.chosen, allocation.bound
    if not splits.complete or run.expired():
        return allocation.solution(chosen, bound)
    entries = np.flatnonzero(np.arange(len(splits.part)) >= allocation.first[splits.part])
    part, prices = splits.part[entries], network_of(instance).prices[:, None]
    units = Units.of(prices)
    costs, losses = units.count(prices)[part, 0] * splits.total[entries], allocation.losses[entries]
    if instance.minimises_cost:
        goal, weight, room, unit = costs, losses, np.array([allocation.allowed]), units.amount(np.ones(1))[0]
    else:
        goal, weight, room, unit = losses, costs, units.most(np.array([allocation.limit])), 1.0
    whole = instance.minimises_cost and units.whole[0]
    # A cost in whole units is proved once the bound is less than one unit below it.
    closed = max(PROOF_GAP, 0.99 * unit / max(allocation.costs[chosen].sum(), unit)) if whole else PROOF_GAP
    packing = solve_knapsack(
        Knapsack(part, goal, weight[:, None], room, entries), run, max(run.option(GAP), closed)
    )
    if packing.items is not None:
        chosen = min(entries[packing.items], chosen, key=lambda choice: allocation.goals[choice].sum())
    bound = max(bound, unit * packing.bound)
    run.report(allocation.objective(chosen), bound)
    proved = run.option(GAP) <= closed or allocation.goals[chosen].sum() <= bound * (1 + PROOF_GAP)
    return allocation.solution(chosen, bound, packing.proved and bool(proved))
