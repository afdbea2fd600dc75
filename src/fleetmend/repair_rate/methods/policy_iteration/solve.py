"""Policy iteration, with prices on the side constraints where there are any."""

from dataclasses import replace

from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import probability
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import SECONDS_A_STATE
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.policy_iteration.constrained import ConstrainedOptimum, search
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.limits import AVAILABILITY, Limit, by_key, limits_of
from fleetmend.repair_rate.process.policy import Policy

UNMET = "the side constraints cannot all be met together"


def solve(instance: RepairRate, run: Run, start: Policy | None = None) -> Solution:
    run.reserve(SECONDS_A_STATE * instance.capacity)
    process, limits = process_of(instance), limits_of(instance)
    found = search(process, process.costs, limits, run, start, run.report)
    if found.policy is None and found.proved:
        try:
            return _infeasible(instance, limits, run)
        except Expired:
            return Solution(None, proved=True, warnings=[UNMET])
    return solution_of(instance, found)


def fallback(instance: RepairRate, run: Run) -> Solution:
    note = "time ran out while the method was being set up, so this policy comes from policy iteration"
    found = solve(instance, run)
    bound = run.history[-1].bound if run.history else found.bound
    return replace(found, bound=bound, measures={}, warnings=[note])


def solution_of(instance: RepairRate, found: ConstrainedOptimum) -> Solution:
    measures = {"shadow_prices": found.prices} if found.prices and found.proved else {}
    decision = decision_of(instance, found.policy) if found.policy else None
    return Solution(decision, found.proved, found.bound, measures)


def _infeasible(instance: RepairRate, limits: list[Limit], run: Run) -> Solution:
    """Say how far each limit would have to give if the others stayed, or else if they went."""
    for keep_others in (True, False):
        reached = []
        for limit in limits:
            process_of(instance).checkpoint()
            others = [other for other in limits if keep_others and other is not limit]
            found = search(process_of(instance), limit.table, others, run)
            if found.policy and found.proved:
                least = found.policy.mean(limit.table, process_of(instance).shares(found.policy))
                if least > limit.most:
                    reached.append((limit, 1 - least if limit.key == AVAILABILITY else least))
        if reached:
            opening = "with the other limits kept, " if keep_others and len(limits) > 1 else ""
            reason = opening + "; ".join(_reach(limit, value) for limit, value in reached)
            return Solution(None, proved=True, measures={"reachable": by_key(reached)}, warnings=[reason])
    return Solution(None, proved=True, warnings=[UNMET])


def _reach(limit: Limit, value: float) -> str:
    """With the difference, since a limit copied from this message may look the same and still be missed."""
    if limit.key == AVAILABILITY:
        what, asked = "most availability that can be reached", 1 - limit.most
    else:
        what, asked = f"least share of time in {limit.key[1]!r}", limit.most
    return f"the {what} is {probability(value)}, not {probability(asked)} (off by {abs(value - asked):.2g})"
