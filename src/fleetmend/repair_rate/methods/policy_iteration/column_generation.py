"""Side constraints by column generation: price the limits, find the best policy at those prices, repeat.

This solves the linear program (Dantzig and Wolfe) without ever holding a rare state's tiny share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_rate.methods.policy_iteration.howard import allowed, iterate
from fleetmend.repair_rate.methods.policy_iteration.master_problem import MasterProblem
from fleetmend.repair_rate.process.limits import Limit, priced
from fleetmend.repair_rate.process.policy import Modes, Policy
from fleetmend.repair_rate.process.process import Process

CLOSED = 1e-12
"""The relative gap at which the search ends."""


@dataclass(frozen=True)
class Combination:
    """Policies that take turns, each for its share of time. Without any, none within the limits is known."""

    policies: Sequence[Modes]
    weights: Sequence[float]
    cost: float
    bound: float
    prices: Sequence[float]
    best: Policy
    """The best policy at these prices, in every state."""
    proved: bool
    limits: Sequence[Limit]
    """As they were met: eased by a rounding error, if they could only just be."""
    scale: float
    """The size of the terms that make up the cost and the bound."""


def cheapest_combination(
    process: Process,
    costs: Floats,
    limits: Sequence[Limit],
    run: Run,
    starts: Sequence[Policy],
    report: Callable[[float, float], None] | None = None,
) -> Combination:
    # One tolerance of excess costs more than any policy can save, so more than that proves infeasibility.
    penalty = 100 * float(np.abs(costs).max(initial=1e-100, where=np.isfinite(costs)))
    ceilings = np.array([limit.most for limit in limits])
    master = MasterProblem(ceilings.tolist(), [limit.tolerance for limit in limits], penalty)
    policies: list[Modes] = []

    def offer(policy: Policy) -> float:
        shares, own = process.shares(policy), policy.pick(costs)
        master.add(float(shares @ own), [policy.mean(limit.table, shares) for limit in limits])
        policies.append(policy.modes.astype(np.min_scalar_type(len(costs))))
        return float(shares @ np.abs(own))

    size = [offer(allowed(process, costs, start)) for start in starts][-1]
    bound, latest = float(costs[:, process.recurrent].min()), starts[-1]
    while True:
        prices = master.prices
        found = iterate(process, priced(costs, limits, prices), run, latest)
        latest, charge, scale = found.policy, ceilings @ prices, size + np.abs(ceilings) @ prices
        bound = max(bound, found.bound - charge)
        if report and master.excess is None:
            report(master.cost, bound)
        known = any(np.array_equal(latest.modes, modes) for modes in policies)
        # An infinite gain says that time ran out before any policy was priced.
        closed = found.gain < np.inf and (known or master.cost - (found.gain - charge) <= CLOSED * scale)
        if closed or run.expired():
            break
        size = offer(latest)
    weights, excess = master.weights, master.excess
    used = [policies[column] for column in weights]
    if excess is not None and excess <= 1:
        eased = [replace(limit, most=limit.most + 2 * limit.tolerance) for limit in limits]
        return cheapest_combination(process, costs, eased, run, [Policy(modes) for modes in used], report)
    proved = closed and found.proved if excess is None else bound > penalty / 2
    used = used if excess is None else []
    return Combination(
        used, list(weights.values()), master.cost, bound, prices, latest, proved, limits, scale
    )
