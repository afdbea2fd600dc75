"""Each policy's cost curve, and the intensity behind them."""

import math

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.arrays import Floats
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Per, labelled, number, percent, time_units
from fleetmend.overhaul.describe import cost_label, interval_label
from fleetmend.overhaul.evaluate import TOLERANCE
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.keys.records import Ages
from fleetmend.overhaul.methods.exact.dinkelbach import CostRate, Optimum
from fleetmend.overhaul.renewal.curves import COST_BAND, CostCurve, cost_curve, intervals_for, reach
from fleetmend.overhaul.renewal.imperfect_repair import ImperfectCycles
from fleetmend.overhaul.renewal.unit import cycles_of, prices_of

COLOURS = {"hard-time": "C0", "soft-time": "C2", "combined": "C4", "block": "C0"}


def charts(instance: Overhaul, result: ResultData) -> list[Chart]:
    ages = Ages(**result.decision or {}).pair
    others = [Ages(**best["decision"]).pair for best in result.measures.get("policies", {}).values() if best]
    # Another policy's best age may lie so far out that to show it would hide the answer.
    end = reach(instance, ages)
    marks = [*ages, *(age for pair in others for age in pair if age < 2 * end)]
    costs = [_cost_chart(instance, result, ages, marks)] if len(instance.policies) > 1 else []
    return [*costs, _intensity_chart(instance, ages)]


def _cost_chart(
    instance: Overhaul, result: ResultData, ages: tuple[float, float], marks: list[float]
) -> Chart:
    intervals = intervals_for(instance, marks)
    kinds = [kind for kind in instance.policies[1:] if kind != "combined" or max(ages) < math.inf]
    curves = [cost_curve(instance, kind, intervals, ages) for kind in kinds]

    per = Per.suiting(result.objective, instance.time_unit)

    def draw(axes: Axes) -> None:
        for curve in curves:
            _draw_curve(axes, instance, curve, per)
        own = next((curve for curve in curves if curve.policy == result.measures["policy"]), None)
        age = f"{own.age}_time" if own else ""
        if ends := (result.measures.get("bootstrap") or {}).get(age):
            span = [min(end or math.inf, intervals[-1]) if end != 0 else 0 for end in ends]
            axes.axvspan(*span, color="C7", alpha=0.1, linewidth=0, label="90% interval for the best")
        if own and result.objective is not None:
            if near := result.measures.get("within_1_percent", {}).get(age):
                inside = np.linspace(near[0] or 0, min(near[1] or math.inf, intervals[-1]), 200)
                part = cost_curve(instance, own.policy, inside, ages)
                label = "within 1% of the best"
                axes.plot(
                    inside,
                    per.scale * part.costs,
                    color="C3",
                    linewidth=6,
                    alpha=0.5,
                    zorder=1.9,
                    label=label,
                )
            _mark(axes, ages[own.age == "soft"], per.scale * result.objective, "this decision")
        _frame(axes, instance, [curve.costs for curve in curves], result.objective, per)
        axes.set(xlabel=interval_label(instance), xlim=(0, intervals[-1]))

    return Chart("The cost of each policy", draw, 4.2)


def band_chart(instance: Overhaul, curve: CostCurve, best: Optimum) -> Chart:
    per = Per.suiting(best.cost, instance.time_unit)

    def draw(axes: Axes) -> None:
        low, high = curve.costs * (1 - COST_BAND), curve.costs * (1 + COST_BAND)
        label = f"costs ±{percent(COST_BAND)}"
        axes.fill_between(
            curve.intervals,
            per.scale * low,
            per.scale * high,
            color=COLOURS[curve.policy],
            alpha=0.15,
            linewidth=0,
            label=label,
        )
        _draw_curve(axes, instance, curve, per)
        if (age := best.hard if curve.age == "hard" else best.soft) < math.inf:
            _mark(axes, age, per.scale * best.cost, "best")
        _frame(axes, instance, [low, high], best.cost, per)
        axes.set_xlabel(interval_label(instance, curve.age))
        axes.set_xlim(left=0)

    return Chart("Cost against interval", draw, 4.2)


def _draw_curve(axes: Axes, instance: Overhaul, curve: CostCurve, per: Per) -> None:
    """Dotted where the least MTBUR is missed, and with a dot at each allowed interval."""
    label, colour = curve.policy.replace("-", " "), COLOURS[curve.policy]
    if curve.policy == "combined":
        other, held = ("soft", curve.soft[0]) if curve.age == "hard" else ("hard", curve.hard[0])
        label = f"{curve.age} time, with {other} time {number(held, 4)}" if held < math.inf else label
    meets = (
        curve.removal_rates <= (1 + TOLERANCE) / instance.min_mtbur
        if instance.min_mtbur
        else np.isfinite(curve.costs)
    )
    axes.plot(curve.intervals, np.where(meets, per.scale * curve.costs, np.nan), color=colour, label=label)
    if instance.min_mtbur and not meets.all():
        axes.plot(curve.intervals, per.scale * curve.costs, ":", color=colour, linewidth=1)
        axes.plot([], [], ":", color="C7", label="MTBUR too low")
    if instance.intervals:
        held_ages = (float(curve.hard[0]), float(curve.soft[0]))
        listed = cost_curve(instance, curve.policy, np.array(instance.intervals), held_ages)
        axes.plot(listed.intervals, per.scale * listed.costs, ".", color=colour)
        axes.plot([], [], ".", color="C7", label="allowed intervals")


def _mark(axes: Axes, age: float, cost: float, name: str) -> None:
    axes.plot(age, cost, "o", color="C1", clip_on=False, zorder=3, label=f"{name}: {number(age, 4)}")


def _frame(axes: Axes, instance: Overhaul, curves: list[Floats], chosen: float | None, per: Per) -> None:
    """The lines to compare with, and a range that shows the minima and not the steep ends."""
    cost_rate, shown = (
        CostRate(cycles_of(instance), prices_of(instance)),
        [float(curve.min()) for curve in curves],
    )
    lines = [("run to failure", (math.inf, math.inf), "--")]
    lines += [("current policy", instance.current.pair, "-.")] if instance.current else []
    for label, ages, style in lines:
        if (cost := float(cost_rate.cost(*ages)[0])) < 4 * max(shown):
            axes.axhline(per.scale * cost, linestyle=style, color="C7", linewidth=1, label=label)
            shown.append(cost)
    shown = [cost for cost in (*shown, chosen) if cost is not None and cost < math.inf] or [0.0]
    low, high = min(shown), max(shown)
    top = min(max(1.6 * low, 2 * high - low), max(high, *(float(curve.max()) for curve in curves)))
    margin = 0.08 * (top - low) or 0.1 * top or 1
    axes.set_ylim(per.scale * max(0, low - margin), per.scale * (top + margin))
    axes.set_ylabel(cost_label(instance, per))


def _intensity_chart(instance: Overhaul, ages: tuple[float, float]) -> Chart:
    source = instance.intensity.source
    intensity, block = source.intensity, instance.policy == "block"
    if source.fit:
        from fleetmend.failures.charts import evidence_chart

        return evidence_chart(source.fit, instance.time_unit)

    def draw(axes: Axes) -> None:
        end, edges = reach(instance, ages) / instance.age_removed, np.array(intensity.breaks)
        edges = edges[edges < end]
        points = np.unique(np.r_[np.linspace(0, end, 400)[1:], edges, edges * (1 - 1e-9)])
        per = Per.suiting(float(intensity.rate(points).mean()), instance.time_unit)
        rates = per.scale * intensity.rate(points)
        axes.plot(points, rates, color="C0", label="with no repair" if source.imperfect else intensity.model)
        if isinstance(cycles := cycles_of(instance), ImperfectCycles):
            mean = per.scale * np.gradient(cycles.mean_count(points), points)
            under = "replacement at failure" if block else cycles.mean_count.repair.model
            axes.plot(points, mean, color="C2", label=f"on average, under {under}")
        if (removed := instance.age_removed) < 1 and ages[0] < math.inf:
            cycle = ages[0] * (1 - removed) / removed, ages[0] / removed
            axes.axvspan(*cycle, color="C1", alpha=0.15, linewidth=0, label="between two overhauls")
        for age, name, style in zip(
            ages, ("interval" if block else "hard time", "soft time"), ("-", "--"), strict=True
        ):
            if age < math.inf and removed == 1:
                axes.axvline(age, color="C1", linestyle=style, linewidth=1, label=name)
        age_label = "Age since overhaul" if removed == 1 else "Virtual age"
        axes.set(xlabel=labelled(age_label, time_units(instance.time_unit)), xlim=(0, end))
        axes.set_ylabel(f"Removals {per}")
        axes.set_ylim(0, 1.1 * rates.max() or 1)

    return Chart("The rate of unscheduled removals", draw, 3.2)
