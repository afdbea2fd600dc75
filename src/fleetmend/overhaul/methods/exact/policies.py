"""The kinds of policy, and the best of each kind under an instance's restrictions."""

import math
from collections.abc import Mapping

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Expired, Run
from fleetmend.overhaul.decision import is_case_of
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.exact.constrained import GAP, PER_REMOVAL, cheapest_within
from fleetmend.overhaul.methods.exact.dinkelbach import ROUNDING, CostRate, Optimum
from fleetmend.overhaul.methods.exact.optimal_stopping import ANY, NEVER, Box
from fleetmend.overhaul.methods.exact.scan import cost_rate_of
from fleetmend.overhaul.renewal.cycles import Count, Cycles, priced
from fleetmend.overhaul.renewal.unit import cycles_of, prices_of

BOXES: dict[Policy, Box] = {
    "run-to-failure": Box(NEVER, NEVER),
    "hard-time": Box(ANY, NEVER),
    "soft-time": Box(NEVER, ANY),
    "combined": Box(ANY, ANY),
    "block": Box(ANY, NEVER),
}
ENDED_EARLY = "the search ended early, so a policy may have a better interval than the one shown"
TIE = 1e-9
"""A policy must save this share of the cost of a simpler one to be preferred."""


def best_of_each(instance: Overhaul, run: Run) -> dict[Policy, Optimum | None]:
    """The best policy of each kind that the costs allow, or None where the least MTBUR is out of reach.

    A kind is left out if time ran out before any policy of it was found.
    """
    found: dict[Policy, Optimum | None] = {}
    for policy in instance.policies:
        simpler = {kind: best for kind, best in found.items() if is_case_of(kind, policy)}
        try:
            found[policy] = simplest_best(
                {**simpler, policy: best_of(instance, cycles_of(instance), policy, run)}
            )
        except Expired:
            if best := simplest_best(simpler):
                found[policy] = best._replace(bound=0.0)
    if instance.searched not in found:
        raise Expired
    return found


def is_proved(found: Optimum) -> bool:
    return found.bound >= found.cost * (1 - 2 * GAP)


def all_proved(instance: Overhaul, each: Mapping[Policy, Optimum | None]) -> bool:
    return list(each) == instance.policies and all(not found or is_proved(found) for found in each.values())


def simplest_best(found: Mapping[Policy, Optimum | None]) -> Optimum | None:
    """The first that no other beats by more than a tie, with the bound of them all."""
    feasible = [best for best in found.values() if best]
    if not feasible:
        return None
    least = min(best.cost for best in feasible)
    first = next(best for best in feasible if best.cost <= least * (1 + TIE))
    return first._replace(bound=min(best.bound for best in feasible))


def best_of(instance: Overhaul, cycles: Cycles, policy: Policy, run: Run) -> Optimum | None:
    """The best policy of one kind, for the instance's own life or a resample of it."""
    box, limit = BOXES[policy], 1 / instance.min_mtbur if instance.min_mtbur else math.inf
    if policy == "run-to-failure":
        cost = float(priced(prices_of(instance), cycles.run_to_failure))
        return (
            Optimum(math.inf, math.inf, cost, cost)
            if cycles.undiscounted.run_to_failure[Count.REMOVAL] <= limit * (1 + ROUNDING)
            else None
        )
    if instance.intervals:
        return _best_listed(instance, cycles, box, prices_of(instance), limit)
    cost_rate = cost_rate_of(cycles, prices_of(instance))
    return cheapest_within(cost_rate, limit, box, run) if instance.min_mtbur else cost_rate.cheapest(box, run)


def greatest_mtbur(instance: Overhaul) -> float:
    box, cycles = BOXES[instance.searched], cycles_of(instance).undiscounted
    if instance.intervals:
        found = _best_listed(instance, cycles, box, PER_REMOVAL, math.inf)
    else:
        found = cost_rate_of(cycles, PER_REMOVAL).cheapest(box)
    return 1 / found.cost if found and found.cost else math.inf


def _best_listed(
    instance: Overhaul, cycles: Cycles, box: Box, prices: Floats, limit: float
) -> Optimum | None:
    """Try every allowed interval, and "never". With them as edges, no pair needs its own integral."""
    listed = np.array(instance.intervals or (), dtype=float)
    hard, soft = np.meshgrid(*(np.append(listed if ages == ANY else [], np.inf) for ages in box))
    distinct = (soft < hard) | np.isinf(soft)
    hard, soft, cycles = hard[distinct], soft[distinct], cycles.of(cycles.life.split_at(listed))
    if limit < math.inf:
        feasible = CostRate(cycles.undiscounted, PER_REMOVAL).cost(hard, soft) <= limit * (1 + ROUNDING)
        hard, soft = hard[feasible], soft[feasible]
    return CostRate(cycles, prices).cheapest_of(hard, soft) if len(hard) else None
