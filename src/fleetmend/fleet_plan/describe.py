"""The plan in a foreman's words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetmend.core.result import ResultData
from fleetmend.core.view import Section, View, counted, duration, label, labelled, money, number, percent
from fleetmend.errors import format_list
from fleetmend.fleet_plan.decision import plan_of
from fleetmend.fleet_plan.evaluate import arrived_failed, before, fleet_chance, untouched
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan

FAILED = " (failed)"
HOURS_OF = "the hours of "
USED_UP = "What the plan uses up"
FULL = 0.98
"""Without shadow prices, a crew or a limit with this share in use counts as used up."""


class Job(NamedTuple):
    crew: str | None
    system: str
    component: str
    action: str
    hours: float
    """As worked, at the crew's speed."""
    cost: float
    failed: bool


def jobs_of(instance: FleetPlan, result: ResultData) -> list[Job]:
    """Every action but doing nothing, crew by crew and within a crew system by system."""
    fleet, plan, crews = fleet_of(instance), plan_of(instance, result.decision), instance.crews or ()
    (first, idle), failed = untouched(instance), arrived_failed(instance)
    parts = np.argwhere((plan.options != first) | ~idle)
    jobs = []
    for system, part in parts[np.argsort(plan.crews[tuple(parts.T)] % (len(crews) + 1), kind="stable")]:
        row = instance.actions[fleet.options.source[plan.options[system, part]]]
        crew = None if plan.crews[system, part] == NO_CREW else crews[plan.crews[system, part]]
        name, hours = (crew.crew, row.hours / crew.speed) if crew else (None, row.hours)
        jobs.append(
            Job(
                name,
                instance.systems[system],
                row.component,
                row.action,
                hours,
                row.cost,
                failed[system, part],
            )
        )
    return jobs


def describe(instance: FleetPlan, result: ResultData) -> View:
    jobs = jobs_of(instance, result)
    sections = [
        _work_order(instance, jobs),
        _crews(instance, result),
        _systems(instance, result, jobs),
        _bottlenecks(instance, result),
        _totals(instance, result),
    ]
    return View(_headline(instance, result, jobs), [section for section in sections if section.rows])


def _headline(instance: FleetPlan, result: ResultData, jobs: list[Job]) -> str:
    fleet, measures = fleet_of(instance), result.measures
    systems, worked_on = counted(fleet.size, "system"), len({job.system for job in jobs})
    work = f"Do {counted(len(jobs), 'job')} on {worked_on:,} of the {systems}" if jobs else "Do nothing"
    text = f"{work}, for {money(measures['cost'], instance.currency)}. " if jobs else f"{work}. "
    if fleet.counts_ready:
        ready, without = measures["ready"], int(fleet.target.reaches_target(*before(instance)).sum())
        text += f"Then {counted(ready, 'system')} {'is' if ready == 1 else 'are'} ready, "
        text += f"with a reliability of {100 * (instance.system_target or 0):.12g}% or more"
        contrast = f"{without:,}" if without else "none"
    else:
        last = "lasts" if fleet.required == 1 else "last"
        text += f"The chance that at least {fleet.required:,} of the {systems} {last} the mission "
        text += f"is then {percent(measures['chance'], instance.target)}"
        contrast = percent(float(fleet_chance(*before(instance), fleet.required)[0]))
    text += f", against {contrast} with no work." if jobs else "."
    if jobs and measures["left_out"]:
        text += f" Left out: {format_list(measures['left_out'], 4)}."
    scarce = _bottlenecks(instance, result)
    if held := [row[0] for row in scarce.rows]:
        crews = [words.removeprefix(HOURS_OF) for words in held if words.startswith(HOURS_OF)]
        causes = [words for words in held if not words.startswith(HOURS_OF)]
        if crews:
            every = len(crews) == len(fleet.crews) > 1
            causes.append("every crew's hours" if every else HOURS_OF + format_list(crews, 3))
        verb = "The cost is held up by" if fleet.minimises_cost else "The fleet is held back by"
        text += f" {'The plan uses up' if scarce.title == USED_UP else verb} {' and '.join(causes)}."
    return text


def _work_order(instance: FleetPlan, jobs: list[Job]) -> Section:
    rows = [
        (
            job.crew or "-",
            job.system,
            job.component + FAILED * bool(job.failed),
            job.action,
            number(job.hours, 3),
            money(job.cost, None),
        )
        for job in jobs
    ]
    columns = ("Crew", "System", "Component", "Action", "Hours", labelled("Cost", instance.currency))
    first = 0 if instance.crews else 1
    note = f"{FAILED.strip()} marks a part that arrived failed." if any(job.failed for job in jobs) else ""
    return Section("Jobs", [row[first:] for row in rows], columns[first:], note)


def _crews(instance: FleetPlan, result: ResultData) -> Section:
    rows = []
    for crew in instance.crews or ():
        own = result.measures["crews"][crew.crew]
        hours = number(own["hours"], 3), number(crew.hours, 3)
        rows.append(
            (crew.crew, crew.trade or "any", f"{own['jobs']:,}", *hours, money(round(own["wages"], 2), None))
        )
    return Section(
        "Crews", rows, ("Crew", "Trade", "Jobs", "Hours", "Available", labelled("Wages", instance.currency))
    )


def _systems(instance: FleetPlan, result: ResultData, jobs: list[Job]) -> Section:
    fleet, measures = fleet_of(instance), result.measures
    options, left_out = fleet.options, set(measures["left_out"])
    strongest = np.lexsort([options.fails, ~fleet.possible, options.component])[options.start[:-1]]
    can = fleet.target.reaches_target(*fleet.chances(strongest.reshape(fleet.size, -1)))
    works = options.works[plan_of(instance, result.decision).options]
    rows, failed = [], arrived_failed(instance)
    for index, system in enumerate(instance.systems):
        if system not in left_out:
            state = "ready" if fleet.counts_ready else "worked on"
        else:
            state = "cannot be ready" if fleet.counts_ready and not can[index] else "left out"
        parts = [
            instance.names[part] + ("" if works[index, part] else " (stays failed)")
            for part in np.flatnonzero(failed[index])
        ]
        figures = (
            percent(measures[key][system], instance.system_target)
            for key in ("reliabilities_before", "reliabilities")
        )
        rows.append((system, *figures, state, format_list(parts, 3) or "-"))
    rows.sort(key=lambda row: row[0] not in left_out)
    width = 5 if failed.any() else 4
    columns = ("System", "Before", "After", "Plan", "Arrived failed")[:width]
    note = "Before and after are the chances of lasting the mission, with no work and with the plan."
    return Section("Systems", [row[:width] for row in rows], columns, note)


def _bottlenecks(instance: FleetPlan, result: ResultData) -> Section:
    fleet, prices = fleet_of(instance), result.measures.get("shadow_prices")
    entries = list(_scarce(instance, result))
    priced = (
        [(prices[kind][key], most, words, used) for kind, key, words, used, most in entries] if prices else []
    )
    rows = [
        (words, f"{number(used, 4)} of {number(most, 4)}", _worth(instance, price))
        for price, most, words, used in sorted(priced, key=lambda entry: -entry[0] * entry[1])
        if price > 0
    ]
    title = "What holds the cost up" if fleet.minimises_cost else "What holds the fleet back"
    if rows:
        note = "Rough estimates for one more hour or unit: shadow prices, found as if jobs could be split."
        return Section(title, rows, ("Crew or limit", "Used", "One more is worth"), note)
    full = [
        (words, f"{number(used, 4)} of {number(most, 4)}")
        for _, _, words, used, most in entries
        if used >= FULL * most > 0
    ]
    return Section(USED_UP, full, ("Crew or limit", "Used"))


def _scarce(instance: FleetPlan, result: ResultData) -> Iterator[tuple[str, str, str, float, float]]:
    """Each limit and crew: where its price is, its name in a sentence, and the amounts used and available."""
    measures = result.measures
    for name, most in instance.limits.items():
        used = measures["cost"] if name == "cost" else measures["resources"][name]
        yield "limits", name, f"the limit on {label(name)}", used, most
    for crew in instance.crews or ():
        yield (
            "crews",
            crew.crew,
            HOURS_OF + crew.crew,
            measures["crews"][crew.crew]["hours"],
            crew.hours,
        )


def _worth(instance: FleetPlan, price: float) -> str:
    if instance.goal == "most ready":
        return f"{number(price, 2)} ready systems"
    if instance.goal == "most chance":
        return f"{number(100 * price, 2)} points of chance"
    return money(float(f"{price:.3g}"), instance.currency)


def _totals(instance: FleetPlan, result: ResultData) -> Section:
    measures = result.measures
    names = {"actions": "Cost of the actions", "wages": "Wages", "setups": "Set-ups"}
    rows = [(names[key], money(cost, instance.currency)) for key, cost in measures["costs"].items() if cost]
    for kind, name, _, used, most in _scarce(instance, result):
        if kind == "limits":
            rows.append((f"Limit on {label(name)}", f"{number(used)} of {number(most)}"))
    if instance.required:
        rows.append(
            (f"Chance that {instance.required:,} or more last", percent(measures["chance"], instance.target))
        )
    rows.append(("Systems expected to last", number(measures["expected_survivors"], 3)))
    return Section("The fleet", rows)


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
