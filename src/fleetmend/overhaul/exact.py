"""The global optimum of every kind of policy, compared, with a bootstrap where the intensity was fitted."""

import math
from typing import Any

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.core.view import duration
from fleetmend.overhaul.bootstrap import bootstrap
from fleetmend.overhaul.constrained import GAP
from fleetmend.overhaul.decision import decision_of
from fleetmend.overhaul.evaluate import baseline_cost, mean_times, saving
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.policies import (
    ages_of,
    best_of_each,
    greatest_mtbur,
    is_case_of,
    policy_of,
    simplest_best,
)
from fleetmend.overhaul.search import Found, Pricing

NEAR = 0.01


def solve(instance: Overhaul, run: Run) -> Solution:
    each = best_of_each(instance, run)
    best = simplest_best({kind: found for kind, found in each.items() if is_case_of(kind, instance.searched)})
    if best is None:
        return out_of_reach(instance)
    run.report(best.cost, best.bound)
    baseline = baseline_cost(instance, instance.cycles)
    rows = {kind: found and _compared(instance, kind, found, baseline) for kind, found in each.items()}
    kind = policy_of(best.hard, best.soft)
    # Where "never" wins, the question that is left is how near an interval comes.
    asked = instance.policy or (instance.searched if kind == "run-to-failure" else kind)
    measures: dict[str, Any] = {
        "within_1_percent": (rows[asked] or {})["within_1_percent"],
        "policies": rows,
    }
    warnings: list[str] = []
    if instance.intensity.source.failures and instance.intensity.resamples != 0 and ages_of(asked):
        measures["bootstrap"], warnings = bootstrap(instance, asked, run)
    proved = best.bound >= best.cost * (1 - 2 * GAP)
    # A gap of rounding's size is no gap.
    bound = None if best.bound >= best.cost * (1 - 2e-9) else best.bound
    return Solution(decision_of(best.hard, best.soft), proved, bound, measures, warnings)


def out_of_reach(instance: Overhaul) -> Solution:
    most, least = greatest_mtbur(instance), instance.min_mtbur
    cause = (
        f"no policy has an MTBUR of {duration(least, instance.time_unit)}; "
        f"the most that can be reached is {duration(most, instance.time_unit)}"
    )
    return Solution(None, proved=True, measures={"max_mtbur": most}, warnings=[cause])


def _compared(instance: Overhaul, policy: Policy, found: Found, baseline: float) -> dict[str, Any]:
    times = mean_times(instance.cycles.rates(found.hard, found.soft)[:, 0])
    return {
        "decision": decision_of(found.hard, found.soft),
        "cost": found.cost,
        "saving": saving(found.cost, baseline),
        "mtbf": times["mtbf"],
        "mtbur": times["mtbur"],
        "within_1_percent": _near_best(instance, policy, found),
    }


def _near_best(instance: Overhaul, policy: Policy, found: Found) -> dict[str, tuple[float, float]]:
    """For each age of the policy, the range around the best in which the cost is within 1%, the other held."""
    pricing, near = Pricing(instance.cycles, instance.prices), {}
    for age in ages_of(policy) if 0 < found.cost < math.inf else ():
        own, other = (found.hard, found.soft) if age == "hard" else (found.soft, found.hard)
        ranges = pricing.ranges_below(found.cost * (1 + NEAR), age, other, tolerance=1e-7)
        near[f"{age}_time"] = next(((low, high) for low, high in ranges if low <= own <= high), (own, own))
    return near
