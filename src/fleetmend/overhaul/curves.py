"""Cost against interval: the curves that the frontier and the charts share, and how one is drawn."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import Per, number
from fleetmend.overhaul.evaluate import TOLERANCE, AgeKind
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.renewal.cycles import Count, cycles_of, life_of, prices_of, total_cost

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 120
"""A curve has about this many evenly spaced intervals."""
COLOURS = {"hard-time": "C0", "soft-time": "C2", "combined": "C4", "block": "C0"}
HIGHEST_REFERENCE = 4
"""A policy to compare with is left out if it costs this many times the dearest curve's minimum."""


@dataclass(frozen=True)
class CostCurve:
    """The cost of a policy as one of its ages varies, and the other is held."""

    policy: Policy
    varied: AgeKind
    hard: Floats
    soft: Floats
    costs: Floats
    removal_rates: Floats

    @property
    def intervals(self) -> Floats:
        return self.hard if self.varied == "hard" else self.soft


def cost_curve(instance: Overhaul, policy: Policy, intervals: Floats, held: tuple[float, float]) -> CostCurve:
    """A policy's curve. ``held`` is a hard and a soft time, of which a combined policy holds one.

    It holds the soft time, unless only the hard time is finite.
    """
    held_hard, held_soft = held if policy == "combined" else (math.inf, math.inf)
    varied: AgeKind
    if policy == "soft-time" or (math.isinf(held_soft) and math.isfinite(held_hard)):
        varied = "soft"
        hard, soft = np.broadcast_arrays(held_hard, intervals)
    else:
        varied = "hard"
        hard, soft = np.broadcast_arrays(intervals, held_soft)
    cycles = cycles_of(instance)
    rates = cycles.rates(hard, soft)
    costs = total_cost(prices_of(instance), rates)
    if instance.discount_rate:
        rates = cycles.undiscounted.rates(hard, soft)
    return CostCurve(policy, varied, hard, soft, costs, rates[Count.REMOVAL])


def last_age_shown(instance: Overhaul, ages: Iterable[float]) -> float:
    """How far a curve should go: well past the ages that matter, and through the bands and the log."""
    life = life_of(instance)
    failures = instance.intensity.source.failures
    oldest_known = max(life.edges[-1], failures.oldest if failures else 0, *(instance.intervals or ()))
    past_known = 1.25 * oldest_known
    latest = max(_positive_and_finite(ages), default=None)
    if latest is None:
        return past_known or 5 * life.typical_age
    end = max(2.5 * latest, min(past_known, 10 * latest))
    return min(end, max(life.oldest, latest))


def intervals_shown(instance: Overhaul, ages: Iterable[float]) -> Floats:
    """Evenly spaced round ages, with ``ages`` themselves and the edges, at which a curve has its corners."""
    ages = _positive_and_finite(ages)
    end = last_age_shown(instance, ages)
    step = float(f"{end / POINTS:.1g}")
    even = step * np.arange(1, math.ceil(end / step) + 1)
    edges = life_of(instance).edges[1:]
    return np.unique(np.concatenate([even, edges[edges < end], ages]))


def _positive_and_finite(ages: Iterable[float]) -> list[float]:
    return [age for age in ages if 0 < age < math.inf]


# Drawing


def draw_curve(axes: "Axes", instance: Overhaul, curve: CostCurve, per: Per) -> None:
    """Draw a curve, dotted where the least MTBUR is missed, and with a dot at each allowed interval."""
    colour = COLOURS[curve.policy]
    costs = per.scale * curve.costs
    if instance.min_mtbur:
        is_feasible = curve.removal_rates <= (1 + TOLERANCE) / instance.min_mtbur
    else:
        is_feasible = np.isfinite(curve.costs)
    axes.plot(curve.intervals, np.where(is_feasible, costs, np.nan), color=colour, label=_name(curve))
    if instance.min_mtbur and not is_feasible.all():
        axes.plot(curve.intervals, costs, ":", color=colour, linewidth=1)
        axes.plot([], [], ":", color="C7", label="MTBUR too low")
    if instance.intervals:
        held = (float(curve.hard[0]), float(curve.soft[0]))
        listed = cost_curve(instance, curve.policy, np.array(instance.intervals), held)
        axes.plot(listed.intervals, per.scale * listed.costs, ".", color=colour)
        axes.plot([], [], ".", color="C7", label="allowed intervals")


def _name(curve: CostCurve) -> str:
    if curve.policy == "combined":
        if curve.varied == "hard" and curve.soft[0] < math.inf:
            return f"hard time, with soft time {number(curve.soft[0], 4)}"
        if curve.varied == "soft" and curve.hard[0] < math.inf:
            return f"soft time, with hard time {number(curve.hard[0], 4)}"
    return curve.policy.replace("-", " ")


def draw_point(axes: "Axes", age: float, cost: float, name: str) -> None:
    axes.plot(age, cost, "o", color="C1", clip_on=False, zorder=3, label=f"{name}: {number(age, 4)}")


def draw_frame(
    axes: "Axes", instance: Overhaul, curves: list[Floats], chosen: float | None, per: Per
) -> None:
    """Draw the costs to compare with, and choose a range that shows the minima and not the steep ends."""
    must_show = [float(costs.min()) for costs in curves]
    highest = HIGHEST_REFERENCE * max(must_show)
    never = _cost_of(instance, (math.inf, math.inf))
    if never < highest:
        axes.axhline(per.scale * never, linestyle="--", color="C7", linewidth=1, label="run to failure")
        must_show.append(never)
    if instance.current:
        cost = _cost_of(instance, instance.current.pair)
        _draw_current(axes, min(instance.current.pair), per.scale * cost, is_in_range=cost < highest)
        if cost < highest:
            must_show.append(cost)
    if chosen is not None:
        must_show.append(chosen)

    must_show = [cost for cost in must_show if cost < math.inf] or [0.0]
    low = min(must_show)
    high = max(must_show)
    highest_drawn = max(high, *(float(costs.max()) for costs in curves))
    top = min(max(1.6 * low, 2 * high - low), highest_drawn)
    margin = 0.08 * (top - low) or 0.1 * top or 1
    axes.set_ylim(per.scale * max(0, low - margin), per.scale * (top + margin))


def _cost_of(instance: Overhaul, ages: tuple[float, float]) -> float:
    return float(total_cost(prices_of(instance), cycles_of(instance).rates(*ages))[0])


def _draw_current(axes: "Axes", age: float, cost: float, is_in_range: bool) -> None:
    """A line at its cost, with a point at its age. A cost that would flatten the curves is only named."""
    name = "current policy" if math.isinf(age) else f"current policy: {number(age, 4)}"
    if not is_in_range:
        amount = "unbounded" if math.isinf(cost) else number(cost, 3)
        axes.plot([], [], "^", color="black", label=f"{name}, cost {amount}")
        if age <= axes.get_xlim()[1]:
            axes.plot(age, 1, "^", color="black", clip_on=False, transform=axes.get_xaxis_transform())
        return
    axes.axhline(cost, linestyle="-.", color="C7", linewidth=1)
    shown = [age] if age <= axes.get_xlim()[1] else []
    axes.plot(shown, [cost] * len(shown), "s-.", color="black", linewidth=1, zorder=3, label=name)
