"""The best policy for any costs and limits, with its bound and the price of each limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoints
from fleetmend.repair_rate.methods.policy_iteration.column_generation import cheapest_combination
from fleetmend.repair_rate.methods.policy_iteration.howard import iterate, savings
from fleetmend.repair_rate.methods.policy_iteration.purification import purify
from fleetmend.repair_rate.process.limits import Limit, by_key, priced
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process


@dataclass(frozen=True)
class ConstrainedOptimum:
    policy: Policy | None
    proved: bool
    """With a policy: it is optimal. Without one: none keeps within the limits."""
    bound: float | None = None
    prices: dict[str, Any] = field(default_factory=dict)


def search(
    process: Process,
    costs: Floats,
    limits: Sequence[Limit],
    run: Run,
    start: Policy | None = None,
    report: Callable[[float, float], None] | None = None,
) -> ConstrainedOptimum:
    open_costs, bans = _with_bans(costs, limits)
    if np.isinf(open_costs).all(axis=0).any():
        return ConstrainedOptimum(None, proved=True)
    rest = [limit for limit in limits if limit not in bans]
    free = iterate(process, open_costs, run, start, None if rest else report)
    if not rest:
        prices = [(ban, _price_of_ban(process, costs, free.policy, ban)) for ban in bans if free.proved]
        return ConstrainedOptimum(
            free.policy, free.proved, _closed(free.gain, free.bound, free.proved), by_key(prices)
        )
    if free.gain == np.inf:  # Time ran out in the first round.
        return ConstrainedOptimum(None, False, free.bound)
    combination = cheapest_combination(
        process, open_costs, rest, run, [*filter(None, [start]), free.policy], report
    )
    if not combination.policies:
        return ConstrainedOptimum(None, combination.proved, None if combination.proved else free.bound)
    charged = priced(costs, rest, combination.prices)
    prices = [
        (ban, _price_of_ban(process, charged, combination.best, ban)) for ban in bans if combination.proved
    ]
    prices = [*zip(rest, combination.prices, strict=True), *prices]
    bound = _closed(combination.cost, max(combination.bound, free.bound), combination.proved)
    return ConstrainedOptimum(
        purify(process, open_costs, combination, run), combination.proved, bound, by_key(prices)
    )


def _closed(cost: float, bound: float, proved: bool) -> float | None:
    """A proved optimum is its own bound. Naming it again would only add rounding."""
    return None if proved else min(cost, bound)


def _with_bans(costs: Floats, limits: Sequence[Limit]) -> tuple[Floats, list[Limit]]:
    """A ceiling of 0 forbids a mode outright, also in states too rare for any price to reach."""
    bans = []
    for limit in limits:
        if limit.most == 0 and limit.table.min() >= 0 and not limit.table[:, 0].any():
            narrowed = np.where(limit.table > 0, np.inf, costs)
            if np.isfinite(narrowed).any(axis=0).all():
                costs = narrowed
                bans.append(limit)
    return costs, bans


def _price_of_ban(process: Process, costs: Floats, policy: Policy, ban: Limit) -> float:
    """What the first moments of a forbidden mode would save, in the state where they save most."""
    with checkpoints(None):
        saved = savings(process, costs, policy)[:, process.recurrent]
    used = ban.table[:, process.recurrent]
    with np.errstate(over="ignore"):
        return float((saved[used > 0] / used[used > 0]).max(initial=0))
