"""Cost against interval, with the band for costs 10% higher and lower (West, figure 18)."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.formatting import Per, money, percent, time_unit
from fleetmend.core.instance import prefix
from fleetmend.core.problem import Curve
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import Axis, Chart
from fleetmend.errors import InputError
from fleetmend.overhaul.curves import (
    COLOURS,
    CostCurve,
    cost_curve,
    draw_curve,
    draw_frame,
    draw_point,
    intervals_shown,
)
from fleetmend.overhaul.evaluate import TOLERANCE, decision_of, policy_of, removal_rate_warnings
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.dinkelbach import NO_POLICY, Optimum
from fleetmend.overhaul.methods.exact import ENDED_EARLY, are_all_proved, best_of_each_kind, simplest_best
from fleetmend.overhaul.present import advice, cost_label, interval_label
from fleetmend.overhaul.renewal.cycles import cycles_of, is_numerical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COST_BAND = 0.1


def frontier(instance: Overhaul, method: str | None, run: Run) -> Curve:
    if instance.policies == ["run-to-failure"]:
        other = "" if instance.costs.repair is None else " or failure_overhaul"
        raise InputError(f"{prefix(instance)}costs: a frontier needs scheduled_overhaul{other}")
    optima = best_of_each_kind(instance, run)
    policy = _policy_to_trace(instance, optima)
    if policy not in optima:
        raise Expired
    optimum = optima[policy]
    best = optimum or NO_POLICY
    ages = (best.hard, best.soft)
    intervals = np.unique(instance.intervals) if instance.intervals else intervals_shown(instance, ages)
    curve = cost_curve(instance, policy, intervals, ages)

    rates = cycles_of(instance).undiscounted.rates(*ages)[:, 0]
    warnings = removal_rate_warnings(instance, best.hard, rates)
    finished = are_all_proved(instance, optima)
    if not finished:
        warnings.append(ENDED_EARLY)
    proved = finished and not is_numerical(instance)
    never = optima["run-to-failure"]
    measures = {
        "policy": policy,
        "best": {"cost": best.cost, "decision": decision_of(*ages)} if optimum else None,
        "run_to_failure_cost": never.cost if never else None,
    }
    return Curve(
        _points(instance, curve),
        x=Axis("interval", interval_label(instance, curve.varied)),
        y=Axis("cost", cost_label(instance)),
        method="exact",
        proved=proved,
        warnings=warnings,
        measures=measures,
        charts=partial(_charts, instance, curve, best),
        headline=_headline(instance, policy, optimum, proved),
    )


def _policy_to_trace(instance: Overhaul, optima: dict[Policy, Optimum | None]) -> Policy:
    """The instance's policy, else the best one, else the simplest that has an interval."""
    if instance.policy and instance.policy != "run-to-failure":
        return instance.policy
    best = simplest_best(optima.values()) or NO_POLICY
    kind = policy_of(instance, best.hard, best.soft)
    return instance.policies[1] if kind == "run-to-failure" else kind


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


def _headline(instance: Overhaul, policy: Policy, best: Optimum | None, proved: bool) -> str:
    if best is None:
        return f"No {policy} policy reaches the least MTBUR."
    action = advice(instance, decision_of(best.hard, best.soft))
    cost = money(best.cost, instance.currency, time_unit(instance.time_unit))
    among = "allowed" if proved else "found"
    return f"{action}. At {cost}, that is the cheapest {policy} policy {among}."


def _charts(instance: Overhaul, curve: CostCurve, best: Optimum) -> list[Chart]:
    per = Per.suiting(best.cost, instance.time_unit)
    best_age = best.hard if curve.varied == "hard" else best.soft

    def draw(axes: "Axes") -> None:
        low = curve.costs * (1 - COST_BAND)
        high = curve.costs * (1 + COST_BAND)
        axes.fill_between(
            curve.intervals,
            per.scale * low,
            per.scale * high,
            color=COLOURS[curve.policy],
            alpha=0.15,
            linewidth=0,
            label=f"costs ±{percent(COST_BAND)}",
        )
        draw_curve(axes, instance, curve, per)
        if best_age < math.inf:
            draw_point(axes, best_age, per.scale * best.cost, "best")
        draw_frame(axes, instance, [low, high], best.cost, per)
        axes.set_ylabel(cost_label(instance, per))
        axes.set_xlabel(interval_label(instance, curve.varied))
        axes.set_xlim(left=0)

    return [Chart("Cost against interval", draw, 4.2)]
