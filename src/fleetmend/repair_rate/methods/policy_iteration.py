"""The default method: policy iteration, with column generation for any side constraints.

`search` finds the best policy for any costs and limits. The frontier and edited models use it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import probability
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, checkpoints
from fleetmend.repair_rate.evaluate import (
    AVAILABILITY,
    SECONDS_A_STATE,
    SideConstraint,
    decision_of,
    limits_of,
    nest_by_key,
)
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.column_generation import cheapest_combination, lagrangian, purify
from fleetmend.repair_rate.methods.howard import Report, iterate, savings
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy, Process

UNMET = "the side constraints cannot all be met together"


@dataclass(frozen=True)
class ConstrainedOptimum:
    policy: Policy | None
    proved: bool
    """With a policy: it is optimal. Without one: none keeps within the limits."""
    bound: float | None = None
    """None with a proof: an optimum is its own bound, and naming it again would only add rounding."""
    prices: dict[str, Any] = field(default_factory=dict)
    """The shadow prices of a proved optimum."""


def solve(instance: RepairRate, run: Run, start: Policy | None = None) -> Solution:
    run.reserve(SECONDS_A_STATE * instance.capacity)
    process = process_of(instance)
    limits = limits_of(instance)
    found = search(process, process.costs, limits, run, start, run.report)
    if found.policy is None and found.proved:
        try:
            return _explain_infeasibility(process, limits, run)
        except Expired:
            return Solution(None, proved=True, warnings=[UNMET])
    return solution_of(instance, found)


def fallback(instance: RepairRate, run: Run) -> Solution:
    note = "time ran out while the method was being set up, so this policy comes from policy iteration"
    found = solve(instance, run)
    bound = run.history[-1].bound if run.history else found.bound
    return replace(found, bound=bound, measures={}, warnings=[note])


def solution_of(instance: RepairRate, found: ConstrainedOptimum) -> Solution:
    measures = {"shadow_prices": found.prices} if found.prices else {}
    decision = decision_of(instance, found.policy) if found.policy else None
    return Solution(decision, found.proved, found.bound, measures)


def search(
    process: Process,
    costs: Floats,
    limits: Sequence[SideConstraint],
    run: Run,
    start: Policy | None = None,
    report: Report | None = None,
) -> ConstrainedOptimum:
    """The best policy for a table of costs within these limits, with its bound and each limit's price."""
    open_costs, bans = _apply_bans(costs, limits)
    if np.isinf(open_costs).all(axis=0).any():  # Some state has no mode left.
        return ConstrainedOptimum(None, proved=True)
    rationed = [limit for limit in limits if limit not in bans]

    free = iterate(process, open_costs, run, start, None if rationed else report)
    if not rationed:
        if not free.proved:
            return ConstrainedOptimum(free.policy, proved=False, bound=min(free.gain, free.bound))
        prices = _prices_of_bans(process, costs, free.policy, bans)
        return ConstrainedOptimum(free.policy, proved=True, prices=nest_by_key(prices))
    if free.gain == np.inf:  # Time ran out in the first round.
        return ConstrainedOptimum(None, proved=False, bound=free.bound)

    starts = [free.policy] if start is None else [start, free.policy]
    combination = cheapest_combination(process, open_costs, rationed, run, starts, report)
    if not combination.policies:
        return ConstrainedOptimum(None, combination.proved, None if combination.proved else free.bound)
    policy = purify(process, open_costs, combination, run)
    if not combination.proved:
        bound = min(combination.cost, max(combination.bound, free.bound))
        return ConstrainedOptimum(policy, proved=False, bound=bound)
    priced_costs = lagrangian(costs, rationed, combination.prices)
    prices = list(zip(rationed, combination.prices, strict=True))
    prices += _prices_of_bans(process, priced_costs, combination.best, bans)
    return ConstrainedOptimum(policy, proved=True, prices=nest_by_key(prices))


def forbid(costs: Floats, limit: SideConstraint) -> Floats | None:
    """The costs, made infinite wherever a limit is drawn on. None if that leaves some state no mode."""
    narrowed = np.where(limit.table > 0, np.inf, costs)
    return narrowed if np.isfinite(narrowed).any(axis=0).all() else None


def _apply_bans(costs: Floats, limits: Sequence[SideConstraint]) -> tuple[Floats, list[SideConstraint]]:
    """The costs with the modes forbidden that have a ceiling of 0, and the limits that are met in this way.

    Unlike a price, a ban also holds in the rarest states.
    """
    bans = []
    for limit in limits:
        is_ban = limit.most == 0 and limit.table.min() >= 0 and not limit.table[:, 0].any()
        narrowed = forbid(costs, limit) if is_ban else None
        if narrowed is not None:
            costs = narrowed
            bans.append(limit)
    return costs, bans


def _prices_of_bans(
    process: Process, costs: Floats, policy: Policy, bans: list[SideConstraint]
) -> list[tuple[SideConstraint, float]]:
    """For each ban: what the first moments of its mode would save, in the state where they save most."""
    if not bans:
        return []
    with checkpoints(None):
        saved = savings(process, costs, policy)[:, process.recurrent]
    prices = []
    for ban in bans:
        used = ban.table[:, process.recurrent]
        with np.errstate(over="ignore"):
            prices.append((ban, float((saved[used > 0] / used[used > 0]).max(initial=0))))
    return prices


def _explain_infeasibility(process: Process, limits: list[SideConstraint], run: Run) -> Solution:
    """Say how far each limit would have to give if the others stayed, or else if they went."""
    for keep_others in (True, False):
        reachable = _reachable_values(process, limits, keep_others, run)
        if reachable:
            opening = "with the other limits kept, " if keep_others and len(limits) > 1 else ""
            reason = opening + "; ".join(_format_reachable(limit, value) for limit, value in reachable)
            measures = {"reachable": nest_by_key(reachable)}
            return Solution(None, proved=True, measures=measures, warnings=[reason])
    return Solution(None, proved=True, warnings=[UNMET])


def _reachable_values(
    process: Process, limits: list[SideConstraint], keep_others: bool, run: Run
) -> list[tuple[SideConstraint, float]]:
    """Each limit that cannot be met, with the nearest value that can, in the instance's own terms."""
    reachable = []
    for limit in limits:
        process.checkpoint()
        others = [other for other in limits if other is not limit] if keep_others else []
        found = search(process, limit.table, others, run)
        if found.policy and found.proved:
            least = found.policy.mean(limit.table, process.shares(found.policy))
            if least > limit.most:
                reachable.append((limit, 1 - least if limit.key == AVAILABILITY else least))
    return reachable


def _format_reachable(limit: SideConstraint, value: float) -> str:
    if limit.key == AVAILABILITY:
        what = "most availability that can be reached"
        asked = 1 - limit.most
    else:
        what = f"least share of time in {limit.key[1]!r}"
        asked = limit.most
    # The difference is given, since a limit copied from this message may look the same and still be missed.
    return f"the {what} is {probability(value)}, not {probability(asked)} (off by {abs(value - asked):.2g})"
