"""The programme in a planner's words and tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fleetmend.schedule.evaluate import Account, account_of, read_plan
from fleetmend.schedule.instance import COST, VISITS, Schedule
from fleetmend.schedule.shop import COST_ROW, shop_of
from fleetmend.toolkit import (
    Floats,
    Mask,
    ResultData,
    Section,
    View,
    counted,
    labelled,
    money,
    number,
    percent,
    some,
    time_units,
)

SAME_COST = 1e-7
QUARTER_DAYS = 92
MOST_STRETCHES = 13
"""Without dates, the costs are added up in at most this many stretches of periods."""
NEARLY_FULL = 0.95
MOST_JOBS = 30


@dataclass(frozen=True)
class Visit:
    """A system's stay in the shop. Periods count from 1."""

    first: int
    last: int
    system: str
    jobs: list[str]
    cost: float


def visits_of(instance: Schedule, done: Mask) -> list[Visit]:
    shop = shop_of(instance)
    visits = []
    on_visit = shop.visits(done)
    # A visit goes on into a period only with a task that began before it.
    goes_on = np.logical_or.reduceat(shop.under_way(done) & ~done, shop.firsts[:-1])
    for system, row in enumerate(goes_on):
        own = shop.tasks_of(system)
        tasks = instance.requirements[own]
        for begin in np.flatnonzero(on_visit[system] & ~row).tolist():
            end = begin + 1 + int(np.append(row[begin + 1 :], False).argmin())
            jobs = [
                (begin + later + 1, tasks[task])
                for later, task in np.argwhere(done[own, begin:end].T).tolist()
            ]
            names = [each.task + f" (period {period})" * (period > begin + 1) for period, each in jobs]
            cost = sum(each.cost for _, each in jobs) + shop.visit_use[COST_ROW, begin:end].sum()
            visits.append(Visit(begin + 1, end, instance.names[system], names, cost))
    return sorted(visits, key=lambda visit: visit.first)


def describe(instance: Schedule, result: ResultData) -> View:
    done = read_plan(instance, result.decision)
    account = account_of(instance, done)
    visits = visits_of(instance, done)
    work = f"{counted(int(done.sum()), 'job')} in {counted(len(visits), 'visit')}" if visits else "no work"
    discounted = ", discounted" * (instance.discount_factor < 1)
    sentences = [
        f"Plan {work}, at an expected cost of {money(account.total, instance.currency)}{discounted}."
    ]
    sentences.append(_saving(instance, result))
    if visits:
        first = [visit.system for visit in visits if visit.first == visits[0].first]
        whom = f", with {some(first)}" if instance.names[1:] else ""
        sentences.append(f"Work begins {_when(instance, visits[0].first)}{whom}.")
    sentences.append(_dearest_limit(instance, result))
    sections = [
        _visits(instance, visits),
        *(_costs_by(instance, account, *each) for each in stretches(instance).items()),
        _totals(instance, account, result),
        _shop(instance, account, result),
        _tasks(instance, done, account),
        _from_log(instance),
    ]
    return View(" ".join(filter(None, sentences)), [section for section in sections if section.rows])


def _when(instance: Schedule, period: int) -> str:
    day = instance.date_of(period)
    return f"on {day}" if day else f"in period {period}"


def _saving(instance: Schedule, result: ResultData) -> str:
    if result.method == "due" or result.measures.get("finished_by") in ("fallback", "due"):
        return "Each task is done when it falls due."
    saving = result.measures["saving"]
    due = result.measures["due_cost"]
    baseline = "doing each task when it falls due" + ", which breaks a limit" * (
        not result.measures["due_fits"]
    )
    if abs(saving) <= SAME_COST * abs(due):
        return f"That is the same as {baseline}."
    share = f" ({percent(abs(saving) / due)})" if due > 0 else ""
    side = "less" if saving > 0 else "more"
    return f"That is {money(abs(saving), instance.currency)}{share} {side} than {baseline}."


def _dearest_limit(instance: Schedule, result: ResultData) -> str:
    savings = result.measures.get("limit_costs")
    if not savings:
        return ""
    dearest = max(savings, key=savings.get)
    if not savings[dearest]:
        limit = "any one limit" if len(savings) > 1 else f"the limit on {dearest}"
        return f"No cheaper plan was found without {limit}."
    saving = money(savings[dearest], instance.currency)
    if len(savings) == 1:
        return f"Without the limit on {dearest}, a plan saves {saving}."
    return f"The limit on {dearest} costs most: a plan without it saves {saving}."


def _amounts(amounts: Sequence[float] | Floats) -> list[str]:
    """Money for a column, with the same decimals throughout."""
    largest = max(map(abs, amounts), default=0)
    decimals = 0 if largest >= 1000 or all(amount == round(amount) for amount in amounts) else 2
    return [
        f"{amount + 0.0:,.{decimals}f}" if 0.1 <= largest < 1e15 else number(amount) for amount in amounts
    ]


def _visits(instance: Schedule, visits: list[Visit]) -> Section:
    costs = _amounts([visit.cost for visit in visits])
    columns = {
        "Period": [
            f"{visit.first} to {visit.last}" if visit.last > visit.first else str(visit.first)
            for visit in visits
        ],
        "Date": instance.start_date and [str(instance.date_of(visit.first)) for visit in visits],
        "System": instance.names[1:] and [visit.system for visit in visits],
        "Jobs": [some(visit.jobs, MOST_JOBS) for visit in visits],
        labelled("Planned cost", instance.currency): costs,
    }
    return _table("Visits", columns)


def _table(title: str, columns: Mapping[str, object], note: str = "") -> Section:
    """A section of those columns that are lists."""
    kept = {heading: cells for heading, cells in columns.items() if isinstance(cells, list)}
    return Section(title, list(zip(*kept.values(), strict=True)), list(kept), note)


def stretches(instance: Schedule) -> dict[str, dict[str, list[int]]]:
    """For each way of adding up the costs, the finest first: each stretch's periods, counted from 0."""
    found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    length = -(-instance.periods // MOST_STRETCHES)
    for period in range(instance.periods):
        if day := instance.date_of(period + 1):
            if (instance.period_days or 0) <= QUARTER_DAYS:
                found["Quarter"][f"{day.year} Q{(day.month + 2) // 3}"].append(period)
            found["Year"][str(day.year)].append(period)
        else:
            first = period - period % length + 1
            last = min(first + length - 1, instance.periods)
            found["Period"][f"{first} to {last}" if last > first else str(first)].append(period)
    return found


def cost_parts(instance: Schedule, account: Account) -> dict[str, Floats]:
    """The kinds of cost that a plan has, by period."""
    parts = {"Failures": account.failure_cost, "Running": account.running_cost, "Salvage": -account.salvage}
    return {"Planned": account.planned_cost} | {
        name: amounts for name, amounts in parts.items() if amounts.any()
    }


def _costs_by(instance: Schedule, account: Account, kind: str, periods: dict[str, list[int]]) -> Section:
    parts = cost_parts(instance, account)
    if len(parts) > 1:
        parts["Expected"] = sum(parts.values(), np.zeros(instance.periods))
    columns = {
        name: _amounts([amounts[own].sum() for own in periods.values()]) for name, amounts in parts.items()
    }
    note = "Before any discount. " * (instance.discount_factor < 1)
    note += "A period counts where its first day lies." * (
        kind != "Period" and 1 < (instance.period_days or 0) < 365
    )
    return _table(
        labelled(f"Cost by {kind.lower()}", instance.currency), {kind: list(periods), **columns}, note.strip()
    )


def _totals(instance: Schedule, account: Account, result: ResultData) -> Section:
    names = {"Planned": "Planned: jobs and visits", "Failures": "Expected failures"}
    parts = {names.get(name, name): amounts.sum() for name, amounts in cost_parts(instance, account).items()}
    if instance.ending == "charged":
        parts["Wear left at the end, which is not spent"] = account.ending_charge
    if instance.discount_factor < 1:
        parts["Discount"] = account.total - sum(parts.values())
    parts["In all"] = account.total
    parts["With each task done when it falls due"] = result.measures["due_cost"]
    rows = list(zip(parts, _amounts(list(parts.values())), strict=True))
    return Section(labelled("The whole cost", instance.currency), rows)


def _shop(instance: Schedule, account: Account, result: ResultData) -> Section:
    shop = shop_of(instance)
    shown = sorted({*shop.limited, *range(COST_ROW + 1, len(instance.resources))})
    names = [instance.resources[resource] for resource in shown]
    limits = instance.limits or {}
    savings = result.measures.get("limit_costs")
    is_full = (account.load >= NEARLY_FULL * shop.limits) & (shop.limits > 0)
    columns = {
        "Resource": names,
        "Usual limit": [number(limits[name]) if name in limits else "none" for name in names],
        "Mean": [number(account.load[resource].mean(), 3) for resource in shown],
        "Peak": [number(account.load[resource].max()) for resource in shown],
        "Periods nearly full": [f"{is_full[resource].sum()} of {instance.periods}" for resource in shown],
        labelled("Saved without it", instance.currency): savings
        and _amounts([savings.get(name, 0) for name in names]),
    }
    note = "Each saving is that of a plan which a short search found, so it may be more." if savings else ""
    return _table("The shop's load in a period", columns, note)


def _tasks(instance: Schedule, done: Mask, account: Account) -> Section:
    places = defaultdict(list)
    for place, each in enumerate(instance.requirements):
        places[each.task].append(place)
    gaps = {
        task: [
            gap * instance.requirements[place].usage
            for place in own
            for gap in np.diff(np.flatnonzero(done[place]))
        ]
        for task, own in places.items()
    }
    unit = instance.time_unit and time_units(instance.time_unit)
    columns = {
        "Task": list(places),
        "Jobs": [f"{done[own].sum():,}" for own in places.values()],
        labelled("Mean age between jobs", unit): [
            number(np.mean(own), 3) if own else "" for own in gaps.values()
        ],
        "Expected failures": account.failures.any()
        and [number(account.failures[own].sum(), 3) for own in places.values()],
    }
    return _table("Tasks", columns)


def _from_log(instance: Schedule) -> Section:
    """What the plan takes the fleet to be, for a planner to check."""
    if not instance.log:
        return Section("", [])
    tasks = defaultdict(list)
    for each in instance.requirements:
        tasks[each.task].append(each)

    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(number(value, 3) for value in (min(values), max(values))))

    fits = [instance.fits.get(task) for task in tasks]
    columns = {
        "Task": list(tasks),
        "Failures": [f"{fit.events:,}" if fit else "" for fit in fits],
        "Shape": [number(fit.parameters["beta"], 3) if fit else "" for fit in fits],
        "Scale": [number(fit.parameters["theta"], 3) if fit else "" for fit in fits],
        "Ages at the start": [span([each.age for each in own]) for own in tasks.values()],
    }
    unit = f" {time_units(instance.time_unit)}" if instance.time_unit else ""
    usage = span([each.usage for each in instance.requirements])
    note = f"For {counted(len(instance.names), 'system')}, used for {usage}{unit} in a period."
    return _table("What the log gave", columns, note)


def assumptions(instance: Schedule) -> list[str]:
    tasks = instance.requirements
    failing = {each.on_failure for each in tasks if each.failure_cost}
    limits = {instance.resources[resource] for resource in shop_of(instance).limited}
    sentences = [
        "Work is done at the start of a period, and makes its part as good as new.",
        "Each system is used at a steady rate, also in a period with a visit.",
    ]
    if any(each.duration > 1 for each in tasks):
        sentences.append("A task may go on past the last period, and what it uses there is not counted.")
    if failing:
        sentences.append("A failure is put right at once, outside the shop's limits, and moves no work.")
    if "repair" in failing:
        sentences.append("A repair leaves a part as old as it was.")
    if "replace" in failing:
        sentences.append(
            "Renewals of a part are counted numerically: for one that wears out, to four digits."
        )
    if instance.log:
        sentences.append("The fitted lives are taken as exact, and a system's usage as its mean in the log.")
    if COST in limits:
        sentences.append("The limit on cost counts visits, and jobs as they start: no salvage or failures.")
    if VISITS in limits:
        sentences.append("The limit on visits counts the systems that have any task under way.")
    if instance.ending == "charged":
        sentences.append("The wear left at the end is charged at each task's best cost rate, without visits.")
    else:
        sentences.append("Nothing after the last period counts, so the plan lets parts run down at the end.")
    return sentences
