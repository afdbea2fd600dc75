"""The best policy for any costs and limits, with its bound and the price of each limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoints
from fleetmend.repair_rate.methods.policy_iteration.column_generation import cheapest_blend
from fleetmend.repair_rate.methods.policy_iteration.howard import iterate, savings
from fleetmend.repair_rate.methods.policy_iteration.purification import settle
from fleetmend.repair_rate.process.limits import Limit, by_key, priced
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process


@dataclass(frozen=True)
class Found:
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
) -> Found:
    open_costs, bans = _with_bans(costs, limits)
    if np.isinf(open_costs).all(axis=0).any():
        return Found(None, proved=True)
    rest = [limit for limit in limits if limit not in bans]
    free = iterate(process, open_costs, run, start, None if rest else report)
    if not rest:
        prices = [(ban, _price_of_ban(process, costs, free.policy, ban)) for ban in bans if free.proved]
        return Found(free.policy, free.proved, _closed(free.gain, free.bound, free.proved), by_key(prices))
    if free.gain == np.inf:  # Time ran out in the first round.
        return Found(None, False, free.bound)
    blend = cheapest_blend(process, open_costs, rest, run, [*filter(None, [start]), free.policy], report)
    if not blend.policies:
        return Found(None, blend.proved, None if blend.proved else free.bound)
    charged = priced(costs, rest, blend.prices)
    prices = [(ban, _price_of_ban(process, charged, blend.best, ban)) for ban in bans if blend.proved]
    prices = [*zip(rest, blend.prices, strict=True), *prices]
    bound = _closed(blend.cost, max(blend.bound, free.bound), blend.proved)
    return Found(settle(process, open_costs, blend, run), blend.proved, bound, by_key(prices))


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
