"""The plan in a foreman's words, tables and charts."""

from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetmend.core.formatting import (
    counted,
    duration,
    label,
    labelled,
    money,
    number,
    percent,
    shortened,
    stated_percent,
)
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import format_list
from fleetmend.fleet_plan.crews import NO_CREW
from fleetmend.fleet_plan.evaluate import (
    arrived_failed,
    chances_without_work,
    fleet_chance,
    least_work,
    plan_of,
)
from fleetmend.fleet_plan.fleet import fleet_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USED_UP = 0.98
"""Without shadow prices, a crew or a limit with this share in use counts as used up."""
MOST_ROWS = 40
"""The most crews that a chart draws, and the most systems that it names."""
LETTERS_ACROSS = 100
"""About how many small letters fit across a chart."""
FEWEST_LETTERS = 5
"""A bar with room for fewer letters gets no text."""
SHADES = ("#cfe3f3", "#fbdfc0", "#d2ebcd", "#e3d9f0", "#f7d4d4", "#f3efc0", "#cdecec", "#e4dcd3")
"""The systems' colours, in turn."""


class Task(NamedTuple):
    """A line of the work order."""

    crew: str | None
    system: str
    component: str
    action: str
    hours: float
    """As worked, at the crew's speed."""
    cost: float
    arrived_failed: bool


class Capacity(NamedTuple):
    """A limit or a crew's hours, and how much of it the plan uses."""

    name: str
    is_crew: bool
    used: float
    most: float
    price: float
    """Its shadow price, or 0 if the method gave none."""

    @property
    def words(self) -> str:
        return f"the hours of {self.name}" if self.is_crew else f"the limit on {label(self.name)}"

    @property
    def usage(self) -> str:
        return f"{number(self.used, 4)} of {number(self.most, 4)}"


def describe(instance: FleetPlan, result: ResultData) -> View:
    tasks = _tasks(instance, result)
    bottlenecks = _bottlenecks(instance, result)
    sections = [
        _work_order(instance, tasks),
        _crew_table(instance, result),
        _system_table(instance, result),
        _bottleneck_table(instance, bottlenecks),
        _totals(instance, result),
    ]
    headline = _headline(instance, result, tasks, bottlenecks)
    return View(headline, [section for section in sections if section.rows])


def assumptions(instance: FleetPlan) -> list[str]:
    notes = ["Components and systems fail independently, and nothing is repaired during the mission."]
    if instance.mission:
        notes.append(
            f"Lives are Weibull, the mission lasts {duration(instance.mission, instance.time_unit)}, "
            "and an action takes a share off a component's age."
        )
    if instance.crews:
        notes.append(
            "One crew does a job whole, and is paid for the hours that it works. Jobs may be done in any "
            "order, and several crews may work on a system at once."
        )
    return notes


def _tasks(instance: FleetPlan, result: ResultData) -> list[Task]:
    """Every action but doing nothing, crew by crew and within a crew system by system."""
    fleet = fleet_of(instance)
    plan = plan_of(instance, result.decision)
    crews = instance.crews or ()
    failed = arrived_failed(instance)
    least, uses_nothing = least_work(instance)
    has_task = (plan.options != least) | ~uses_nothing
    turn = np.where(plan.crews == NO_CREW, len(crews), plan.crews)
    tasks = []
    for system, component in np.argwhere(has_task)[np.argsort(turn[has_task], kind="stable")]:
        row = instance.all_actions[fleet.options.source[plan.options[system, component]]]
        crew_number = plan.crews[system, component]
        crew = None if crew_number == NO_CREW else crews[crew_number]
        task = Task(
            crew=crew.crew if crew else None,
            system=instance.systems[system],
            component=row.component,
            action=row.action,
            hours=row.hours / crew.speed if crew else row.hours,
            cost=row.cost,
            arrived_failed=failed[system, component],
        )
        tasks.append(task)
    return tasks


def _capacities(instance: FleetPlan, result: ResultData) -> list[Capacity]:
    """Each limit, and then each crew."""
    measures = result.measures
    prices = measures.get("shadow_prices")
    capacities = []
    for name, most in instance.limits.items():
        used = measures["cost"] if name == "cost" else measures["resources"][name]
        price = prices["limits"][name] if prices else 0.0
        capacities.append(Capacity(name, False, used, most, price))
    for crew in instance.crews or ():
        used = measures["crews"][crew.crew]["hours"]
        price = prices["crews"][crew.crew] if prices else 0.0
        capacities.append(Capacity(crew.crew, True, used, crew.hours, price))
    return capacities


def _bottlenecks(instance: FleetPlan, result: ResultData) -> list[Capacity]:
    """What has a shadow price, the most valuable first. If nothing has one, what is used up."""
    capacities = _capacities(instance, result)
    priced = [capacity for capacity in capacities if capacity.price > 0]
    if priced:
        return sorted(priced, key=lambda capacity: -capacity.price * capacity.most)
    return [capacity for capacity in capacities if capacity.used >= USED_UP * capacity.most > 0]


def _are_priced(bottlenecks: list[Capacity]) -> bool:
    return any(capacity.price > 0 for capacity in bottlenecks)


# The headline


def _headline(instance: FleetPlan, result: ResultData, tasks: list[Task], bottlenecks: list[Capacity]) -> str:
    outcome, without_work = _outcome(instance, result)
    if tasks:
        systems = counted(len(instance.systems), "system")
        worked_on = len({task.system for task in tasks})
        cost = money(result.measures["cost"], instance.currency)
        sentences = [
            f"Do {counted(len(tasks), 'job')} on {worked_on:,} of the {systems}, for {cost}.",
            f"{outcome}, against {without_work} with no work.",
        ]
        if result.measures["left_out"]:
            sentences.append(f"Left out: {format_list(result.measures['left_out'], 4)}.")
    else:
        sentences = ["Do nothing.", f"{outcome}."]
    if bottlenecks:
        sentences.append(_bottleneck_sentence(instance, bottlenecks))
    return " ".join(sentences)


def _outcome(instance: FleetPlan, result: ResultData) -> tuple[str, str]:
    """A clause on what the plan achieves, and the same figure with no work."""
    fleet = fleet_of(instance)
    before = chances_without_work(instance)
    if instance.system_target is not None:
        ready = result.measures["ready"]
        ready_before = int(fleet.target.reaches_target(*before).sum())
        clause = (
            f"Then {counted(ready, 'system')} {'is' if ready == 1 else 'are'} ready, "
            f"with a reliability of {100 * instance.system_target:.12g}% or more"
        )
        return clause, f"{ready_before:,}" if ready_before else "none"
    chance_before, _ = fleet_chance(*before, fleet.required)
    verb = "lasts" if fleet.required == 1 else "last"
    clause = (
        f"The chance that at least {fleet.required:,} of the {counted(fleet.size, 'system')} {verb} "
        f"the mission is then {percent(result.measures['chance'], instance.target)}"
    )
    return clause, percent(float(chance_before))


def _bottleneck_sentence(instance: FleetPlan, bottlenecks: list[Capacity]) -> str:
    causes = [capacity.words for capacity in bottlenecks if not capacity.is_crew]
    crews = [capacity.name for capacity in bottlenecks if capacity.is_crew]
    if len(crews) == len(instance.crews or ()) > 1:
        causes.append("every crew's hours")
    elif crews:
        causes.append(f"the hours of {format_list(crews, 3)}")
    if not _are_priced(bottlenecks):
        opening = "The plan uses up"
    elif instance.goal.minimises_cost:
        opening = "The cost is held up by"
    else:
        opening = "The fleet is held back by"
    return f"{opening} {' and '.join(causes)}."


# The tables


def _work_order(instance: FleetPlan, tasks: list[Task]) -> Section:
    rows = []
    for task in tasks:
        component = f"{task.component} (failed)" if task.arrived_failed else task.component
        hours = number(task.hours, 3)
        rows.append((task.crew or "-", task.system, component, task.action, hours, money(task.cost, None)))
    columns = ("Crew", "System", "Component", "Action", "Hours", labelled("Cost", instance.currency))
    shown = slice(0 if instance.crews else 1, None)
    note = "(failed) marks a part that arrived failed." if any(task.arrived_failed for task in tasks) else ""
    return Section("Jobs", [row[shown] for row in rows], columns[shown], note)


def _crew_table(instance: FleetPlan, result: ResultData) -> Section:
    rows = []
    for crew in instance.crews or ():
        figures = result.measures["crews"][crew.crew]
        row = (
            crew.crew,
            crew.trade or "any",
            f"{figures['jobs']:,}",
            number(figures["hours"], 3),
            number(crew.hours, 3),
            money(round(figures["wages"], 2), None),
        )
        rows.append(row)
    columns = ("Crew", "Trade", "Jobs", "Hours", "Available", labelled("Wages", instance.currency))
    return Section("Crews", rows, columns)


def _system_table(instance: FleetPlan, result: ResultData) -> Section:
    """Each system before and after. Those that are left out come first."""
    fleet = fleet_of(instance)
    left_out = set(result.measures["left_out"])
    can_be_ready = fleet.is_ready(fleet.least_options(~fleet.possible, fleet.options.fails))
    works = fleet.options.works[plan_of(instance, result.decision).options]
    failed = arrived_failed(instance)
    rows = []
    for index, system in enumerate(instance.systems):
        before = percent(result.measures["reliabilities_before"][system], instance.system_target)
        after = percent(result.measures["reliabilities"][system], instance.system_target)
        state = _state(fleet.goal, system in left_out, can_be_ready[index])
        failed_parts = [
            instance.names[component] + ("" if works[index, component] else " (stays failed)")
            for component in np.flatnonzero(failed[index])
        ]
        rows.append((system, before, after, state, format_list(failed_parts, 3) or "-"))
    rows.sort(key=lambda row: row[0] not in left_out)
    columns = ("System", "Before", "After", "Plan", "Arrived failed")
    shown = slice(None if failed.any() else -1)
    note = "Before and after are the chances of lasting the mission, with no work and with the plan."
    return Section("Systems", [row[shown] for row in rows], columns[shown], note)


def _state(goal: Goal, is_left_out: bool, can_be_ready: bool) -> str:
    if not is_left_out:
        return "ready" if goal.counts_ready else "worked on"
    return "cannot be ready" if goal.counts_ready and not can_be_ready else "left out"


def _bottleneck_table(instance: FleetPlan, bottlenecks: list[Capacity]) -> Section:
    if not _are_priced(bottlenecks):
        full = [(capacity.words, capacity.usage) for capacity in bottlenecks]
        return Section("What the plan uses up", full, ("Crew or limit", "Used"))
    title = "What holds the cost up" if instance.goal.minimises_cost else "What holds the fleet back"
    rows = [(each.words, each.usage, _format_price(instance, each.price)) for each in bottlenecks]
    note = "Rough estimates for one more hour or unit: shadow prices, found as if jobs could be split."
    return Section(title, rows, ("Crew or limit", "Used", "One more is worth"), note)


def _format_price(instance: FleetPlan, price: float) -> str:
    if instance.goal is Goal.MOST_READY:
        return f"{number(price, 2)} ready systems"
    if instance.goal is Goal.MOST_CHANCE:
        return f"{number(100 * price, 2)} points of chance"
    return money(float(f"{price:.3g}"), instance.currency)


def _totals(instance: FleetPlan, result: ResultData) -> Section:
    measures = result.measures
    names = {"actions": "Cost of the actions", "wages": "Wages", "setups": "Set-ups"}
    rows = [(names[key], money(cost, instance.currency)) for key, cost in measures["costs"].items() if cost]
    for limit in _capacities(instance, result):
        if not limit.is_crew:
            rows.append((f"Limit on {label(limit.name)}", f"{number(limit.used)} of {number(limit.most)}"))
    if instance.required:
        chance = percent(measures["chance"], instance.target)
        rows.append((f"Chance that {instance.required:,} or more last", chance))
    rows.append(("Systems expected to last", number(measures["expected_survivors"], 3)))
    return Section("The fleet", rows)


# The charts


def charts(instance: FleetPlan, result: ResultData) -> list[Chart]:
    pictures = []
    if instance.crews:
        drawn = min(len(instance.crews), MOST_ROWS)
        title = "Each crew's jobs" if drawn == len(instance.crews) else f"The first {MOST_ROWS} crews' jobs"
        pictures.append(Chart(title, partial(_draw_jobs, instance, result), 1.5 + 0.55 * drawn))
    systems = len(instance.systems)
    height = 1.8 + 0.22 * systems if systems <= MOST_ROWS else 4
    pictures.append(Chart("Each system before and after", partial(_draw_systems, instance, result), height))
    return pictures


def _draw_jobs(instance: FleetPlan, result: ResultData, axes: "Axes") -> None:
    """A row for each crew, with its jobs end to end and a mark at the hours that it has."""
    crews = (instance.crews or ())[:MOST_ROWS]
    row_of: dict[str | None, int] = {crew.crew: row for row, crew in enumerate(crews)}
    shade_of = {system: SHADES[index % len(SHADES)] for index, system in enumerate(instance.systems)}
    tasks = [task for task in _tasks(instance, result) if task.crew in row_of]
    span = max(max(crew.hours, result.measures["crews"][crew.crew]["hours"]) for crew in crews) or 1.0

    worked = defaultdict[str | None, float](float)
    starts = []
    for task in tasks:
        starts.append(worked[task.crew])
        worked[task.crew] += task.hours
    rows = [row_of[task.crew] for task in tasks]
    widths = [task.hours for task in tasks]
    colours = [shade_of[task.system] for task in tasks]
    axes.barh(rows, widths, 0.8, starts, color=colours, edgecolor="0.35", linewidth=0.6)
    for task, start, row in zip(tasks, starts, rows, strict=True):
        _label_bar(axes, task, start, row, letters=int(LETTERS_ACROSS * task.hours / span))

    middles = np.arange(len(crews))
    available = [crew.hours for crew in crews]
    axes.vlines(available, middles - 0.48, middles + 0.48, color="C1", linewidth=2, label="hours available")
    axes.set_yticks(middles, [shortened(crew.crew, 20) for crew in crews])
    note = " (* arrived failed)" if any(task.arrived_failed for task in tasks) else ""
    axes.set(
        xlabel=f"Hours worked{note}", ylabel="Crew", xlim=(0, 1.02 * span), ylim=(len(crews) - 0.4, -0.6)
    )
    axes.grid(False, axis="y")
    axes.set_axisbelow(True)


def _label_bar(axes: "Axes", task: Task, start: float, row: int, letters: int) -> None:
    if letters < FEWEST_LETTERS:
        return
    component = f"{task.component}*" if task.arrived_failed else task.component
    text = "\n".join(shortened(line, letters) for line in (task.system, component, task.action))
    middle = start + task.hours / 2
    written = axes.text(middle, row, text, ha="center", va="center", fontsize=7.5, color="0.1")
    written.set_in_layout(False)  # It lies within its bar, and is slow to measure.


def _draw_systems(instance: FleetPlan, result: ResultData, axes: "Axes") -> None:
    """Each system's reliability with no work and with the plan. A large fleet is sorted, and not named."""
    systems = instance.systems
    before = 100 * np.array([result.measures["reliabilities_before"][system] for system in systems])
    after = 100 * np.array([result.measures["reliabilities"][system] for system in systems])
    rows = np.arange(len(systems))
    named = len(systems) <= MOST_ROWS
    if named:
        axes.set_yticks(rows, [shortened(system, 20) for system in systems])
        axes.hlines(rows, before, after, color="C7", linewidth=1)
    else:
        order = np.lexsort([before, after])
        before = before[order]
        after = after[order]
    axes.plot(
        before, rows, "o", color="C7", markersize=8 if named else 2, fillstyle="none", label="with no work"
    )
    axes.plot(after, rows, "o", color="C0", markersize=5 if named else 2, label="with the plan")
    if instance.system_target is not None:
        legend = f"ready from {stated_percent(instance.system_target)}"
        axes.axvline(100 * instance.system_target, linestyle=":", color="C1", label=legend)
    axes.set_xlabel("Chance of lasting the mission (%)")
    axes.set_ylabel("System" if named else "Systems, weakest first")
    axes.set_ylim(len(systems) - 0.4, -0.6)
