"""The global optimum of every kind of policy, compared, with a bootstrap where the intensity was fitted."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import duration
from fleetmend.overhaul.decision import Age, ages_of, decision_of, is_case_of, policy_of
from fleetmend.overhaul.evaluate import TOLERANCE, baseline_cost, mean_times, saving
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.exact.bootstrap import bootstrap
from fleetmend.overhaul.methods.exact.constrained import PER_REMOVAL
from fleetmend.overhaul.methods.exact.dinkelbach import Optimum
from fleetmend.overhaul.methods.exact.optimal_stopping import Range
from fleetmend.overhaul.methods.exact.policies import (
    ENDED_EARLY,
    all_proved,
    best_of_each,
    greatest_mtbur,
    is_proved,
    simplest_best,
)
from fleetmend.overhaul.methods.exact.scan import cost_rate_of
from fleetmend.overhaul.renewal.cycles import Cycles
from fleetmend.overhaul.renewal.unit import cycles_of, is_numerical, prices_of

NEAR = 0.01


def solve(instance: Overhaul, run: Run) -> Solution:
    each = best_of_each(instance, run)
    best = simplest_best({kind: found for kind, found in each.items() if is_case_of(kind, instance.searched)})
    if best is None:
        return out_of_reach(instance)
    run.report(best.cost, None if is_numerical(instance) else best.bound)
    baseline = baseline_cost(instance, cycles_of(instance))
    near = cache(partial(_near_best, instance))  # Policies often share their best ages.
    rows = {
        kind: found and _compared(instance, kind, found, baseline, None if run.expired() else near)
        for kind, found in each.items()
    }
    kind = policy_of(instance, best.hard, best.soft)
    # Where "never" wins, the question that is left is how near an interval comes.
    asked = instance.policy or (instance.searched if kind == "run-to-failure" else kind)
    measures: dict[str, Any] = {
        "within_1_percent": (rows.get(asked) or {}).get("within_1_percent", {}),
        "policies": rows,
    }
    warnings = []
    if not all_proved(instance, each):
        warnings.append(ENDED_EARLY)
    if instance.intensity.source.failures and instance.resamples != 0 and ages_of(asked):
        measures["bootstrap"], notes = bootstrap(instance, asked, run)
        warnings += notes
    if is_numerical(instance):
        return Solution(decision_of(best.hard, best.soft), measures=measures, warnings=warnings)
    # A gap of rounding's size is no gap.
    bound = None if best.bound >= best.cost * (1 - 2e-9) else best.bound
    return Solution(decision_of(best.hard, best.soft), is_proved(best), bound, measures, warnings)


def out_of_reach(instance: Overhaul) -> Solution:
    least, proved = instance.min_mtbur, not is_numerical(instance)
    cause = f"no policy has an MTBUR of {duration(least, instance.time_unit)}"
    try:
        most = greatest_mtbur(instance)
    except Expired:
        return Solution(None, proved, measures={"max_mtbur": None}, warnings=[cause])
    if most < (least or 0):  # Else it is reached only as the hard time vanishes.
        cause += f"; the most that can be reached is {duration(most, instance.time_unit)}"
    return Solution(None, proved, measures={"max_mtbur": most}, warnings=[cause])


def _compared(
    instance: Overhaul, policy: Policy, found: Optimum, baseline: float, near: Callable[..., Range] | None
) -> dict[str, Any]:
    times = mean_times(cycles_of(instance).undiscounted.rates(found.hard, found.soft)[:, 0])
    ages = ages_of(policy) if 0 < found.cost < math.inf else []
    within = {}
    with suppress(Expired):
        within = {f"{age}_time": near(age, found.hard, found.soft, found.cost) for age in ages if near}
    return {
        "decision": decision_of(found.hard, found.soft),
        "cost": found.cost,
        "saving": saving(found.cost, baseline),
        "mtbf": times["mtbf"],
        "mtbur": times["mtbur"],
        "within_1_percent": within,
    }


def _near_best(instance: Overhaul, age: Age, hard: float, soft: float, cost: float) -> Range:
    """The range of one age, with the other held, that costs within 1% of its best and keeps the MTBUR."""
    own, other = (hard, soft) if age == "hard" else (soft, hard)

    def around(cycles: Cycles, prices: Floats, level: float, tolerance: float) -> Range:
        ranges = cost_rate_of(cycles, prices).ranges_below(level, age, other, tolerance)
        return next(((low, high) for low, high in ranges if low <= own <= high), (own, own))

    low, high = around(cycles_of(instance), prices_of(instance), cost * (1 + NEAR), 1e-6)
    if not instance.min_mtbur:
        return low, high
    least, most = around(
        cycles_of(instance).undiscounted, PER_REMOVAL, (1 + TOLERANCE / 2) / instance.min_mtbur, 1e-11
    )
    return max(low, least), min(high, most)
