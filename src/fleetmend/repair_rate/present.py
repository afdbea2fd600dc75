"""The answer in a planner's words and charts."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.formatting import (
    Per,
    counted,
    number,
    percent,
    roughly,
    shortened,
    stated_percent,
    time_unit,
)
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import format_list
from fleetmend.files.units import unit_ratio
from fleetmend.repair_rate.evaluate import LIMIT_TOLERANCE, NotCompared, policy_of, present_policy
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_RANGES_IN_HEADLINE = 6
MOST_MIXES_EXPLAINED = 3

FEW_STATES = 40
"""Up to this many states, a chart shows them all."""
HIDDEN_TAIL = 1e-4
"""With more states, it leaves out this share of time at each end."""
MOST_BARS = 300
MOST_SPACED_BARS = 60
MOST_LINES = 2000
"""For one mode in the chart of rates. More could not be told apart."""
SHORTEST_LINE = 1 / 400
"""Of the axis, so that a single state among a million can still be seen."""
LEAST_READABLE_RATE = 0.01
"""Larger rates stay in the unit of time that the table of modes has."""
MOST_LINEAR_RANGE = 100
"""Rates that differ by a larger factor get a logarithmic axis."""
MOST_COLOURS = 7
IDLE_COLOUR = "#BBBBBB"
OTHER_COLOUR = "C7"

Measures = dict[str, Any]


class ModeRange(NamedTuple):
    """Neighbouring states with the same mode, or one randomised state."""

    first: int
    last: int
    action: str


def describe(instance: RepairRate, result: ResultData) -> View:
    policy = policy_of(instance, result.decision or {})
    ranges = list(_mode_ranges(instance, policy))
    measures = result.measures
    per = Per.suiting(result.objective, instance.time_unit)
    compared = not any(isinstance(warning, NotCompared) for warning in result.warnings)
    outcomes = _outcome_rows(instance, measures, per, compared)
    sections = [
        _policy_section(instance, policy, ranges, measures),
        Section("In the long run", list(outcomes)),
        _modes_section(instance, measures, per),
    ]
    limits = list(_limit_rows(instance, measures, per))
    if limits:
        note = "A price is about what easing that limit by one percentage point would save."
        columns = ("Constraint", "Limit", "Reached", f"Price ({cost_unit(instance, per)})")
        sections.append(Section("Side constraints", limits, columns, note))

    cost = per.money(result.objective or 0, instance.currency)
    proved = result.status == "optimal" and "edited_model" not in measures
    headline = f"{_format_rule(instance, policy, ranges)}. That costs {cost}{_comparison(measures, proved)}."
    year = unit_ratio("year", instance.time_unit or "")
    saving = (measures.get("current") or measures["best_single_mode"] or {}).get("saving", 0)
    if year and saving > 0:
        headline += f" That saves about {roughly(saving * year, instance.currency)} a year."
    return View(headline, sections)


def assumptions(instance: RepairRate) -> list[str]:
    if instance.arrivals:
        failures = [
            f"The gaps between failures are independent and {instance.arrivals.distribution}, however many "
            f"units are down. A failure that finds {instance.capacity:,} down is lost.",
            "The mode is chosen just after each failure, a lost one too, and held until the next.",
        ]
    else:
        failures = [
            "Failures come at a rate that depends only on the number of units down.",
            "The mode can change whenever a unit fails or is repaired.",
        ]
    return [
        *failures,
        f"Repair times are exponential. At most {counted(instance.crews, 'unit')} can be in repair at once, "
        "and a mode is paid for each unit in repair.",
        "A change of mode is immediate and free. Costs are averages over the long run.",
    ]


def cost_unit(instance: RepairRate, per: Per | None = None) -> str:
    """The unit of a cost, such as "USD per hour"."""
    period = str(per or Per(instance.time_unit))
    return f"{instance.currency} {period}" if instance.currency else period


def _mode_ranges(instance: RepairRate, policy: Policy) -> Iterator[ModeRange]:
    names = instance.mode_names
    # State 0 and each randomised state get a code of their own, so that they join no range.
    codes = policy.modes.copy()
    codes[0] = len(names)
    codes[list(policy.mix)] = [-state for state in policy.mix]
    firsts = (np.flatnonzero(np.diff(codes)) + 1).tolist()
    for first, after in zip(firsts, [*firsts[1:], len(codes)], strict=True):
        if first in policy.mix:
            shares = zip(names, policy.mix[first].tolist(), strict=True)
            action = ", ".join(f"{name} {percent(share)}" for name, share in shares if share)
        else:
            action = names[codes[first]]
        yield ModeRange(first, after - 1, action)


def _format_states(instance: RepairRate, states: ModeRange) -> str:
    if states.first == states.last:
        return f"{states.first:,}"
    if states.last == instance.capacity:
        return f"{states.first:,} or more"
    return f"{states.first:,} to {states.last:,}"


def _format_rule(instance: RepairRate, policy: Policy, ranges: list[ModeRange]) -> str:
    """The policy as a sentence."""
    if len(ranges) == 1 and not policy.mix:
        return f"Always repair in mode {ranges[0].action}"
    clauses = []
    for states in ranges[:MOST_RANGES_IN_HEADLINE]:
        how = "in a mix of modes" if states.first in policy.mix else f"in mode {states.action}"
        clauses.append(f"{how} with {_format_states(instance, states)}")
    clauses[0] += " unit down" if ranges[0].last == 1 else " units down"
    if len(ranges) > len(clauses):
        clauses.append("as the table shows with more")
    *earlier, last = clauses
    return f"Repair {', '.join(earlier)}, and {last}" if earlier else f"Repair {last}"


def _comparison(measures: Measures, proved: bool) -> str:
    """The end of the headline: the cost beside the present policy's, or the best single mode's."""
    if current := measures.get("current"):
        saving = current["saving"]
        breaks = "" if current["feasible"] else ", which breaks a side constraint"
        if not saving:
            return f", as the present policy does{breaks}"
        share = f"{percent(abs(saving) / current['cost'])} " if current["cost"] > 0 else ""
        return f", {share}{'less' if saving > 0 else 'more'} than the present policy{breaks}"
    single = measures["best_single_mode"]
    if not single:
        return ""
    saving = single["saving"]
    if not saving and proved:
        return ". Changing mode as units fail would save nothing"
    if not saving:
        return ", as the best single mode does"
    share = f"{percent(abs(saving) / single['cost'])} " if single["cost"] > 0 else ""
    direction = "less" if saving > 0 else "more"
    return f", {share}{direction} than always repairing in mode {single['mode']}, the best single mode"


def _policy_section(
    instance: RepairRate, policy: Policy, ranges: list[ModeRange], measures: Measures
) -> Section:
    rows = [("0", "nothing to repair", percent(measures["idle_share"]))]
    for states in ranges:
        share = sum(measures["state_probabilities"][states.first : states.last + 1])
        rows.append((_format_states(instance, states), states.action, percent(share)))

    notes = []
    if instance.current:
        today = [
            f"{states.action} with {_format_states(instance, states)}"
            for states in _mode_ranges(instance, present_policy(instance))
        ]
        notes.append(f"The present policy is {format_list(today, MOST_RANGES_IN_HEADLINE)} down.")
    if instance.arrivals:
        notes.append("Choose the mode just after each failure, and hold it until the next.")
    if policy.mix:
        notes.append(_mix_note(instance, policy, measures))
    if measures["monotone"]:
        notes.append("Repair never slows as more units fail (the policy is monotone).")
    else:
        notes.append("In places, repair slows as more units fail (the policy is not monotone).")
    return Section("Policy", rows, ("Units down", "Mode", "Share of time"), " ".join(notes))


def _mix_note(instance: RepairRate, policy: Policy, measures: Measures) -> str:
    states = format_list([f"{state:,}" for state in sorted(policy.mix)], MOST_MIXES_EXPLAINED)
    if instance.arrivals:
        note = f"With {states} down, draw the mode by lot with these chances"
    else:
        note = f"With {states} down, split the time between the modes as shown"
    if "shadow_prices" in measures:
        note += ": one mode there would break a side constraint or cost more"
    return f"{note}."


def _outcome_rows(
    instance: RepairRate, measures: Measures, per: Per, compared: bool
) -> Iterator[tuple[str, str]]:
    def money(amount: float) -> str:
        return per.money(amount, instance.currency)

    if instance.fleet:
        share = _format_reached(measures["availability"], instance.min_availability)
        yield "Availability", f"{share} of the time with at least {instance.fleet.required:,} running"
    yield "Mean number down", number(measures["mean_down"], 3)
    yield "Cost of repair", money(measures["repair_cost"])
    downtime = "Cost of downtime and idling" if instance.idle_cost else "Cost of downtime"
    yield downtime, money(measures["state_cost"])
    if instance.crew_cost:
        yield "Cost of the crews", money(instance.crew_cost)
    if current := measures.get("current"):
        available = f", at an availability of {percent(current['availability'])}" if instance.fleet else ""
        yield "Present policy", f"{money(current['cost'])}{available}"

    single = measures["best_single_mode"]
    if not single:
        why = "none keeps the side constraints" if compared else "not sought, for lack of time"
        yield "Best single mode", why
        return
    yield "Best single mode", f"{single['mode']}, at {money(single['cost'])}"
    saving = single["saving"]
    share = f" ({percent(abs(saving) / single['cost'])})" if single["cost"] > 0 else ""
    difference = "Saving over it" if saving >= 0 else "Extra cost over it"
    yield difference, f"{money(abs(saving))}{share}" if saving else "none"


def _modes_section(instance: RepairRate, measures: Measures, per: Per) -> Section:
    shares = measures["mode_shares"]
    rows = [
        (mode.mode, number(mode.rate), per.number(mode.cost), percent(shares[mode.mode]))
        for mode in instance.modes
    ]
    rate_column = f"Rate (per {time_unit(instance.time_unit)})"
    columns = ("Mode", rate_column, f"Cost ({cost_unit(instance, per)})", "In use")
    notes = []
    if instance.crews > 1:
        notes.append("Rates and costs are for each busy crew.")
    if measures["eliminated_modes"]:
        eliminated = format_list(measures["eliminated_modes"])
        notes.append(f"Never worth using, since other modes give the same rate for less: {eliminated}.")
    return Section("Modes", rows, columns, " ".join(notes))


def _limit_rows(instance: RepairRate, measures: Measures, per: Per) -> Iterator[tuple[str, ...]]:
    def row(label: str, limit: float, reached: float, price: float | None) -> tuple[str, ...]:
        price_of_a_point = None if price is None else price / 100
        return label, stated_percent(limit), _format_reached(reached, limit), per.number(price_of_a_point, 3)

    prices = measures.get("shadow_prices", {})
    if instance.min_availability is not None:
        price = prices.get("min_availability")
        yield row("least availability", instance.min_availability, measures["availability"], price)
    for mode in instance.modes:
        if mode.max_share is not None:
            price = prices.get("max_share", {}).get(mode.mode)
            yield row(f"most time in {mode.mode}", mode.max_share, measures["mode_shares"][mode.mode], price)


def _format_reached(share: float, limit: float | None) -> str:
    """A share beside its limit. One that differs from it only by rounding is shown as the limit."""
    if limit is not None and abs(share - limit) <= LIMIT_TOLERANCE * min(limit, 1 - limit):
        return stated_percent(limit)
    return percent(share, limit)


# Charts


class Layer(NamedTuple):
    """The modes that are drawn in one colour."""

    label: str
    colour: str
    modes: list[int]


def charts(instance: RepairRate, result: ResultData) -> list[Chart]:
    policy = policy_of(instance, result.decision or {})
    times = process_of(instance).times(policy)
    # By mode, and by state from 1: whether the policy uses it there.
    is_used = policy.spread(np.ones(times.shape[1]), len(times))[:, 1:] > 0
    layers = _layers(instance, is_used, times)

    def draw_times(axes: "Axes") -> None:
        _draw_times(axes, instance, times, layers)

    def draw_rates(axes: "Axes") -> None:
        _draw_rates(axes, instance, is_used, layers)

    return [
        Chart("Where the fleet spends its time, and in which mode", draw_times),
        Chart("How fast to repair, by the number of failed units", draw_rates, 3.2),
    ]


def _layers(instance: RepairRate, is_used: Mask, times: Floats) -> list[Layer]:
    """The modes that the policy uses, slowest first. If colours run out, the least used share one."""
    most_time_first = np.argsort(-times[:, 1:].sum(axis=1), kind="stable").tolist()
    used = [mode for mode in most_time_first if is_used[mode].any()]
    named = sorted(used[:MOST_COLOURS], key=lambda mode: instance.modes[mode].rate)
    labels = [_legend_label(instance.modes[mode].mode) for mode in named]
    if len(set(labels)) < len(labels):
        labels = [f"{mode + 1}. {label}" for mode, label in zip(named, labels, strict=True)]
    layers = [Layer(labels[place], f"C{place}", [mode]) for place, mode in enumerate(named)]
    if len(used) > MOST_COLOURS:
        layers.append(Layer("other modes", OTHER_COLOUR, used[MOST_COLOURS:]))
    return layers


def _legend_label(name: str) -> str:
    label = shortened(name, 22, 7)
    # Matplotlib leaves out of the legend a label that starts with an underscore.
    return f" {label}" if name.startswith("_") else label


def _draw_times(axes: "Axes", instance: RepairRate, times: Floats, layers: list[Layer]) -> None:
    """Stacked bars of the share of time in each state and mode."""
    first, stop = _likely_states(times.sum(axis=0))
    states_a_bar = math.ceil((stop - first) / MOST_BARS)
    starts = np.arange(first, stop, states_a_bar)
    width = states_a_bar * (0.85 if len(starts) <= MOST_SPACED_BARS else 1)

    parts = []
    if first == 0:
        idle = np.zeros(times.shape[1])
        idle[0] = times[:, 0].sum()
        parts.append(("nothing to repair", IDLE_COLOUR, idle))
    for label, colour, modes in layers:
        parts.append((label, colour, np.append(0, times[modes, 1:].sum(axis=0))))

    bottom = np.zeros(len(starts))
    for label, colour, shares in parts:
        heights = 100 * np.add.reduceat(shares[:stop], starts)
        # Each bar takes time to draw, so empty ones are left out, but for one that the legend needs.
        drawn = (heights > 0) | (starts == first)
        middles = starts[drawn] + (states_a_bar - 1) / 2
        axes.bar(middles, heights[drawn], width, bottom[drawn], color=colour, label=label, linewidth=0)
        bottom += heights
    axes.set_ylim(0, 1.05 * bottom.max())
    unit = "%" if states_a_bar == 1 else f"% per {states_a_bar:,} states"
    axes.set_ylabel(f"Share of time ({unit})")
    _draw_state_axis(axes, instance, first, stop)


def _likely_states(probabilities: Floats) -> tuple[int, int]:
    """The range of states worth drawing: all of a small fleet's, or those that fill nearly all the time."""
    if len(probabilities) <= FEW_STATES:
        return 0, len(probabilities)
    first, last = np.searchsorted(probabilities.cumsum(), [HIDDEN_TAIL, 1 - HIDDEN_TAIL]).tolist()
    margin = 3 + (last - first) // 20
    return max(first - margin, 0), min(last + margin + 1, len(probabilities))


def _draw_rates(axes: "Axes", instance: RepairRate, is_used: Mask, layers: list[Layer]) -> None:
    """A line at each mode's rate, over the states that use it."""
    rates = process_of(instance).rates
    used_modes = is_used.any(axis=1)
    fastest = rates[used_modes].max()
    per = Per(instance.time_unit)
    if fastest < LEAST_READABLE_RATE:
        per = Per.suiting(fastest, instance.time_unit)
    rates = per.scale * rates

    for label, colour, modes in layers:
        lines = np.concatenate([_lines(rates[mode], is_used[mode]) for mode in modes])
        heights, lefts, rights = lines.T
        axes.hlines(heights, lefts, rights, color=colour, linewidth=5, label=label)
    shown = rates[used_modes]
    if instance.current:
        present = rates[present_policy(instance).modes[1:]]
        firsts = np.flatnonzero(np.diff(present, prepend=-1))
        edges = np.append(firsts, len(present)) + 0.5
        axes.stairs(
            present[firsts],
            edges,
            baseline=None,
            color="black",
            linestyle="--",
            zorder=3,
            label="present policy",
        )
        shown = np.append(shown, present[firsts])
    if shown.max() > MOST_LINEAR_RANGE * shown.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.15 * shown.max())
    axes.set_ylabel(f"Repair rate ({per})")
    _draw_state_axis(axes, instance, 0, instance.capacity + 1)


def _lines(rate: float, is_used: Mask) -> Floats:
    """The height and the two ends of a line for each run of states that use a mode."""
    ends = np.flatnonzero(np.diff(is_used, prepend=False, append=False)).reshape(-1, 2) + 0.5
    ends[:, 1] = np.maximum(ends[:, 1], ends[:, 0] + SHORTEST_LINE * len(is_used))
    ends = ends[:: 1 + len(ends) // MOST_LINES]
    return np.column_stack([np.full(len(ends), rate), ends])


def _draw_state_axis(axes: "Axes", instance: RepairRate, first: int, stop: int) -> None:
    from matplotlib.ticker import MaxNLocator

    if instance.fleet:
        first_short = instance.fleet.size - instance.fleet.required + 1
        if first < first_short < stop:
            label = "short of units from here"
            axes.axvline(first_short - 0.5, color="black", linestyle=":", linewidth=1, label=label)
    margin = 0.6 + (stop - first) / 100
    axes.set(xlabel="Failed units", xlim=(first - margin, stop - 1 + margin))
    most_ticks = 8 if stop > FEW_STATES else 14
    axes.xaxis.set_major_locator(MaxNLocator(most_ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="x", visible=False)
