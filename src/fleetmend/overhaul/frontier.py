"""Cost against interval, with the band for costs 10% higher and lower (West, figure 18)."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fleetmend.core.instance import prefix
from fleetmend.core.problem import Curve
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import Axis, Chart
from fleetmend.errors import InputError, unknown
from fleetmend.overhaul.decision import decision_of, policy_of
from fleetmend.overhaul.describe import cost_label, frontier_headline, interval_label
from fleetmend.overhaul.evaluate import TOLERANCE
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.exact.dinkelbach import Optimum
from fleetmend.overhaul.methods.exact.policies import ENDED_EARLY, all_proved, best_of_each, simplest_best
from fleetmend.overhaul.renewal.contradictions import about_removals
from fleetmend.overhaul.renewal.curves import COST_BAND, CostCurve, cost_curve, intervals_for
from fleetmend.overhaul.renewal.unit import cycles_of, is_numerical


def frontier(instance: Overhaul, method: str | None, run: Run) -> Curve:
    if method not in (None, "exact"):
        raise InputError(unknown("overhaul frontier method", method, ["exact"]))
    if instance.policies == ["run-to-failure"]:
        other = "" if instance.costs.repair is None else " or failure_overhaul"
        raise InputError(f"{prefix(instance)}costs: a frontier needs scheduled_overhaul{other}")
    each = best_of_each(instance, run)
    policy = _traced(instance, each)
    if policy not in each:
        raise Expired
    best = each[policy] or Optimum(math.inf, math.inf, math.inf, math.inf)
    intervals = np.unique(instance.intervals) if instance.intervals else intervals_for(instance, best[:2])
    curve = cost_curve(instance, policy, intervals, (best.hard, best.soft))
    never = each["run-to-failure"]
    cheapest = {"cost": best.cost, "decision": decision_of(best.hard, best.soft)} if each[policy] else None
    measures = {"policy": policy, "best": cheapest, "run_to_failure_cost": never and never.cost}
    x, y = Axis("interval", interval_label(instance, curve.age)), Axis("cost", cost_label(instance))
    charts = partial(_charts, instance, curve, best)
    finished = all_proved(instance, each)
    proved = finished and not is_numerical(instance)
    points, headline = _points(instance, curve), frontier_headline(instance, policy, cheapest, proved)
    rates = cycles_of(instance).undiscounted.rates(best.hard, best.soft)[:, 0]
    warnings = about_removals(instance.intensity.source, best.hard, rates, instance.time_unit)
    warnings += [] if finished else [ENDED_EARLY]
    return Curve(
        points, x, y, "exact", proved, warnings=warnings, measures=measures, charts=charts, headline=headline
    )


def _traced(instance: Overhaul, each: dict[Policy, Optimum | None]) -> Policy:
    """The instance's policy, else the best one, else the simplest that has an interval."""
    best = simplest_best(each)
    kinds = (instance.policy, best and policy_of(instance, best.hard, best.soft), instance.policies[1])
    return next(kind for kind in kinds if kind not in (None, "run-to-failure"))


def _points(instance: Overhaul, curve: CostCurve) -> list[dict[str, Any]]:
    columns = (curve.intervals, curve.hard, curve.soft, curve.costs, curve.removal_rates)
    return [
        {
            "interval": interval,
            "cost": cost,
            "cost_low": cost * (1 - COST_BAND),
            "cost_high": cost * (1 + COST_BAND),
            "mtbur": 1 / removal_rate if removal_rate else None,
            "feasible": removal_rate * (instance.min_mtbur or 0) <= 1 + TOLERANCE,
            "decision": decision_of(hard, soft),
        }
        for interval, hard, soft, cost, removal_rate in np.transpose(columns).tolist()
    ]


def _charts(instance: Overhaul, curve: CostCurve, best: Optimum) -> Sequence[Chart]:
    from fleetmend.overhaul.charts import band_chart

    return [band_chart(instance, curve, best)]
