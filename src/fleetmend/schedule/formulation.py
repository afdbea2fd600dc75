"""Two linear models of a programme of work. They share its variables and the shop's rows.

`INTERVALS` is a flow through the periods for each task, after Gustavsson and others, "Preventive maintenance
scheduling of multi-component systems with interval costs". `WINDOWS` asks for a doing in every window, after
Almgren and others, "The opportunistic replacement problem".
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend import Formulation
from fleetmend.schedule.costs import arc_matrix, arcs_of, costs_of
from fleetmend.schedule.instance import COST, VISITS, Schedule
from fleetmend.schedule.shop import COST_ROW, VISITS_ROW, shop_of
from fleetmend.toolkit import Decision, checkpoint

Start = tuple[str, str, int]
"""A system, a task, and a period."""
Arc = tuple[str, str, int, int]
"""A system, a task, and the periods of two doings in a row. The ends are 0 and the horizon plus 1."""
Plan = tuple[float, list[int]]
"""One system's cost, and the periods of its visits from 0."""


def build_intervals(instance: Schedule, arcs: Mapping[Arc, float] | None = None) -> Any:
    """The model on every arc that the tasks' limits allow, or on the given arcs with their costs."""
    arcs = _all_arcs(instance) if arcs is None else arcs
    arriving: dict[Start, list[Arc]] = defaultdict(list)
    leaving: dict[Start, list[Arc]] = defaultdict(list)
    for arc in arcs:
        system, task, start, end = arc
        leaving[system, task, start].append(arc)
        arriving[system, task, end].append(arc)
    starts = sorted(start for start in {*arriving, *leaving} if 1 <= start[2] <= instance.periods)

    model = _shop_model(instance, starts, instance.periods)
    model.arcs = pyo.Set(
        initialize=list(arcs), dimen=4, doc="A task's doing, or period 0, and its next or the end"
    )
    model.arc_cost = pyo.Param(
        model.arcs,
        initialize=arcs,
        doc="The discounted cost of failures and running between them, and of the second",
    )
    model.flow = pyo.Var(model.arcs, bounds=(0, 1), doc="Whether the second follows the first")

    @model.Constraint(model.tasks, doc="Each task has one path from the beginning")
    def begin(model: Any, system: str, task: str) -> Any:
        return sum(model.flow[arc] for arc in leaving[system, task, 0]) == 1

    @model.Constraint(model.starts, doc="The path arrives at each doing")
    def arrive(model: Any, system: str, task: str, period: int) -> Any:
        checkpoint()
        return (
            sum(model.flow[arc] for arc in arriving[system, task, period]) == model.do[system, task, period]
        )

    @model.Constraint(model.starts, doc="The path goes on from each doing")
    def leave(model: Any, system: str, task: str, period: int) -> Any:
        checkpoint()
        return sum(model.flow[arc] for arc in leaving[system, task, period]) == model.do[system, task, period]

    @model.Objective(doc="The cost of the visits and of every path")
    def total(model: Any) -> Any:
        return model.cost_of_visits + sum(model.arc_cost[arc] * model.flow[arc] for arc in model.arcs)

    return model


def _all_arcs(instance: Schedule) -> dict[Arc, float]:
    arcs = {}
    for each, own in zip(instance.requirements, arcs_of(instance), strict=True):
        checkpoint()
        costs = arc_matrix(own, shop_of(instance).discount)
        for start, end in np.argwhere(np.isfinite(costs)).tolist():
            arcs[each.system, each.task, start, end] = costs.item(start, end)
    return arcs


def build_windows(instance: Schedule) -> Any:
    model = build_coverage(instance, instance.periods)
    costs = costs_of(instance)
    discount = shop_of(instance).discount.tolist()
    horizon = instance.periods
    charges = {}
    for place, each in enumerate(instance.requirements if instance.ending == "charged" else ()):
        for last in range(horizon + 1):
            part, run = (1, horizon + 1 - last) if last else (0, horizon)
            if run <= costs.periods_left[place, part]:
                charges[each.system, each.task, last] = discount[-1] * costs.charge.item(place, part, run)

    model.endings = pyo.Set(initialize=list(charges), dimen=3, doc="A task's possible last doings; 0 is none")
    model.charge = pyo.Param(model.endings, initialize=charges, doc="The discounted charge for the wear left")
    model.last = pyo.Var(model.endings, bounds=(0, 1), doc="Whether the wear is counted from that doing")

    @model.Constraint(model.tasks, doc="Under a charged ending, each task has a last doing or none")
    def one_last(model: Any, system: str, task: str) -> Any:
        own = [
            model.last[system, task, last] for last in range(horizon + 1) if (system, task, last) in charges
        ]
        return sum(own) == 1 if own else pyo.Constraint.Skip

    @model.Constraint(model.endings, doc="The last doing is one that is done")
    def last_is_done(model: Any, system: str, task: str, last: int) -> Any:
        return model.last[system, task, last] <= model.do[system, task, last] if last else pyo.Constraint.Skip

    @model.Objective(doc="The cost of the visits, the tasks and the wear that is left")
    def total(model: Any) -> Any:
        tasks = sum(
            discount[start[2] - 1] * model.cost[start[:2]] * model.do[start] for start in model.starts
        )
        return (
            model.cost_of_visits + tasks + sum(model.charge[end] * model.last[end] for end in model.endings)
        )

    return model


def build_coverage(instance: Schedule, horizon: int, places: Iterable[int] | None = None) -> Any:
    """The windows and the shop without an objective, over the first periods and for some requirements."""
    tasks = instance.requirements
    left = costs_of(instance).periods_left.tolist()
    windows: dict[Start, range] = {}
    starts = []
    for place in range(len(tasks)) if places is None else places:
        system, task = tasks[place].system, tasks[place].task
        first, longest = left[place]
        starts += [(system, task, period) for period in range(1, horizon + 1)]
        if first < horizon:
            windows[system, task, 0] = range(1, max(first, 0) + 2)
        for period in range(1, horizon - longest + 1):
            windows[system, task, period] = range(period + 1, period + longest + 1)

    model = _shop_model(instance, starts, horizon)
    model.windows = pyo.Set(
        initialize=list(windows), dimen=3, doc="A task, and the period before one of its windows"
    )

    @model.Constraint(model.windows, doc="A task is done before its interval runs out")
    def cover(model: Any, system: str, task: str, before: int) -> Any:
        checkpoint()
        doings = [model.do[system, task, period] for period in windows[system, task, before]]
        return sum(doings) >= 1 if doings else pyo.Constraint.Infeasible

    return model


def _shop_model(instance: Schedule, starts: list[Start], horizon: int) -> Any:
    """Which task starts when, the visits that this makes, and the shop's limits."""
    shop = shop_of(instance)
    tasks = {(each.system, each.task): each for each in instance.requirements}
    limits = {
        (instance.resources[resource], period + 1): shop.limits.item(resource, period)
        for resource, period in np.argwhere(np.isfinite(shop.limits[:, :horizon])).tolist()
    }
    begun_by: dict[Start, list[Start]] = defaultdict(list)
    on_visit: dict[tuple[str, int], list[Start]] = defaultdict(list)
    in_shop: dict[int, list[Start]] = defaultdict(list)
    for start in starts:
        system, task, first = start
        for period in range(first, min(first + tasks[system, task].duration, horizon + 1)):
            begun_by[system, task, period].append(start)
            on_visit[system, period].append(start)
            in_shop[period].append(start)

    def use(start: Start, resource: str, period: int) -> float:
        """What a task that is under way uses in a period."""
        task = tasks[start[:2]]
        return task.cost * (start[2] == period) if resource == COST else task.uses.get(resource, 0)

    model = pyo.ConcreteModel(name="schedule")
    model.systems = pyo.Set(initialize=instance.names, doc="The systems")
    model.periods = pyo.RangeSet(horizon, doc="The periods")
    model.tasks = pyo.Set(initialize=list(tasks), dimen=2, doc="Pairs of a system and one of its tasks")
    model.resources = pyo.Set(initialize=instance.resources[1:], doc="Cost, and the further columns of tasks")
    model.starts = pyo.Set(initialize=starts, dimen=3, doc="A task, and a period in which it may start")
    model.busy = pyo.Set(
        initialize=list(begun_by), dimen=3, doc="A task, and a period in which it may be under way"
    )
    model.stays = pyo.Set(
        initialize=list(on_visit), dimen=2, doc="A system, and a period in which it may get work"
    )
    model.limited = pyo.Set(
        initialize=list(limits), dimen=2, doc="A resource, and a period in which it has a limit"
    )
    model.cost = pyo.Param(
        model.tasks, initialize={key: each.cost for key, each in tasks.items()}, doc="A task's cost"
    )
    model.visit_cost = pyo.Param(
        model.periods,
        initialize=lambda _, period: shop.visit_use.item(COST_ROW, period - 1),
        doc="The cost of a visit",
    )
    model.limit = pyo.Param(model.limited, initialize=limits, doc="The most of a resource in a period")
    model.do = pyo.Var(model.starts, domain=pyo.Binary, doc="Whether the task starts in the period")
    model.visit = pyo.Var(
        model.stays, domain=pyo.Binary, doc="Whether the system is on a visit in the period"
    )

    @model.Constraint(
        model.busy, doc="A task that is under way puts its system on a visit, and does not start again"
    )
    def needs_visit(model: Any, system: str, task: str, period: int) -> Any:
        checkpoint()
        return sum(model.do[start] for start in begun_by[system, task, period]) <= model.visit[system, period]

    @model.Constraint(model.stays, doc="A visit has some task under way")
    def has_work(model: Any, system: str, period: int) -> Any:
        return model.visit[system, period] <= sum(model.do[start] for start in on_visit[system, period])

    @model.Expression(model.periods, doc="The systems on a visit")
    def visits(model: Any, period: int) -> Any:
        return sum(model.visit[system, period] for system in model.systems if (system, period) in on_visit)

    @model.Expression(model.periods, doc="The cost of the visits, and of the tasks that start")
    def planned_cost(model: Any, period: int) -> Any:
        begun = sum(
            model.cost[start[:2]] * model.do[start] for start in in_shop[period] if start[2] == period
        )
        return begun + model.visit_cost[period] * model.visits[period]

    @model.Expression(doc="The discounted cost of all visits")
    def cost_of_visits(model: Any) -> Any:
        return sum(
            shop.discount.item(period - 1) * model.visit_cost[period] * model.visits[period]
            for period in model.periods
        )

    @model.Constraint(model.limited, doc="No period uses more of a resource than its limit")
    def capacity(model: Any, resource: str, period: int) -> Any:
        if not in_shop[period]:
            return pyo.Constraint.Skip
        if resource in (VISITS, COST):
            load = (model.visits if resource == VISITS else model.planned_cost)[period]
        else:
            load = sum(use(start, resource, period) * model.do[start] for start in in_shop[period])
        return load <= model.limit[resource, period]

    @model.Constraint(model.stays, model.resources, doc="No system alone passes a limit: for the bound")
    def visit_capacity(model: Any, system: str, period: int, resource: str) -> Any:
        uses = {start: use(start, resource, period) for start in on_visit[system, period]}
        room = limits.get((resource, period), np.inf) - (resource == COST) * model.visit_cost[period]
        if sum(uses.values()) <= room:
            return pyo.Constraint.Skip
        return sum(uses[start] * model.do[start] for start in uses) <= room * model.visit[system, period]

    return model


def build_choice(instance: Schedule, counts: Sequence[int], plans: Mapping[tuple[int, int], Plan]) -> Any:
    """Set partitioning, for a shop that limits only visits. ``counts`` are the systems of each kind."""
    slots = shop_of(instance).limits[VISITS_ROW]
    of_kind = defaultdict(list)
    in_period = defaultdict(list)
    for key, (_, periods) in plans.items():
        of_kind[key[0]].append(key)
        for period in periods:
            in_period[period].append(key)

    model = pyo.ConcreteModel(name="schedule")
    model.plans = pyo.Set(initialize=list(plans), dimen=2, doc="A kind of system, and one of its plans")
    model.take = pyo.Var(model.plans, domain=pyo.NonNegativeIntegers, doc="The systems that follow the plan")

    @model.Constraint(list(of_kind), doc="Each system follows one plan")
    def one_plan(model: Any, kind: int) -> Any:
        return sum(model.take[key] for key in of_kind[kind]) == counts[kind]

    @model.Constraint(list(in_period), doc="No period has more visits than slots")
    def capacity(model: Any, period: int) -> Any:
        return sum(model.take[key] for key in in_period[period]) <= min(slots.item(period), sum(counts))

    @model.Objective(doc="The cost of the plans")
    def total(model: Any) -> Any:
        return sum(cost * model.take[key] for key, (cost, _) in plans.items())

    return model


def read(instance: Schedule, model: Any) -> Decision:
    work: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for each in instance.requirements:
        work[each.system][each.task] = []
    for (system, task, period), done in model.do.items():
        if round(done.value or 0):
            work[system][task].append(period)
    return {"work": dict(work)}


def load(instance: Schedule, model: Any, decision: Decision) -> None:
    """Set the binary variables, from which a solver finds the others."""
    for variable in (*model.do.values(), *model.visit.values()):
        variable.value = 0
    for each in instance.requirements:
        for start in decision["work"].get(each.system, {}).get(each.task, ()):
            model.do[each.system, each.task, start].value = 1
            for period in range(start, min(start + each.duration, instance.periods + 1)):
                model.visit[each.system, period].value = 1


INTERVALS = Formulation(build_intervals, read, load)
WINDOWS = Formulation(build_windows, read, load)
