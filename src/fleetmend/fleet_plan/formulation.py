"""The Pyomo models of formulations/fleet-plan.md. Variables are indexed by the instance's own names."""

import math
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import checkpoint
from fleetmend.diagrams.blocks import Block
from fleetmend.fleet_plan.fleet.arrays import Fleet, fleet_of
from fleetmend.fleet_plan.fleet.patterns import factor_parts, node_hazard, patterns_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.modeling.reliability import reliability_block

Choice = tuple[str, str, str]
"""A system, a component and an action."""


def milp(instance: FleetPlan) -> Any:
    return formulate(instance, fleet_of(instance), linear=True)


def minlp(instance: FleetPlan) -> Any:
    return formulate(instance, fleet_of(instance), linear=False)


def choices_of(instance: FleetPlan) -> list[Choice]:
    """The index of each option."""
    options, rows, width = fleet_of(instance).options, instance.actions, len(instance.names)
    return [
        (instance.systems[part // width], rows[row].component, rows[row].action)
        for part, row in zip(options.component.tolist(), options.source.tolist(), strict=True)
    ]


def formulate(instance: FleetPlan, fleet: Fleet, linear: bool) -> Any:
    model, choices = pyo.ConcreteModel(name="fleet-plan"), choices_of(instance)
    model.systems = pyo.Set(initialize=instance.systems)
    model.components = pyo.Set(initialize=instance.names)
    model.crews = pyo.Set(initialize=[row.crew for row in instance.crews or ()])
    model.choices = pyo.Set(initialize=choices, dimen=3)
    for add in (_actions, _crews, _limits, _patterns if linear else _reliabilities, _goal):
        checkpoint()
        add(model, instance, fleet, choices)
    return model


def _menu(instance: FleetPlan, fleet: Fleet) -> dict[tuple[str, str], range]:
    """The options of each system's component."""
    start = fleet.options.start.tolist()
    return dict(zip(product(instance.systems, instance.names), map(range, start, start[1:]), strict=True))


def _actions(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    menu = _menu(instance, fleet)
    model.choose = pyo.Var(model.choices, domain=pyo.Binary)
    model.visit = pyo.Var(model.systems, domain=pyo.Binary)

    @model.Constraint(model.systems, model.components)
    def one_action(model: Any, system: str, component: str) -> Any:
        return sum(model.choose[choices[option]] for option in menu[system, component]) == 1

    @model.Constraint(model.systems, model.components)
    def setup(model: Any, system: str, component: str) -> Any:
        spending = (
            model.choose[choices[option]] for option in menu[system, component] if fleet.spends[option]
        )
        return sum(spending) <= model.visit[system]


def _crews(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    """There is a variable for each job and crew, so these are built in loops that a time limit can stop."""
    crews, jobs = instance.crews or (), np.flatnonzero(fleet.is_job).tolist()
    model.jobs = pyo.Set(initialize=[choices[option] for option in jobs], dimen=3)
    model.assignments = pyo.Set(dimen=4)
    model.assign = pyo.Var(model.assignments, domain=pyo.Binary, dense=False)
    model.one_crew = pyo.Constraint(model.jobs)
    model.hours_worked = pyo.Expression(model.crews)
    model.crew_hours = pyo.Constraint(model.crews)
    work = defaultdict(list)
    for option in jobs:
        checkpoint()
        job, able = choices[option], [crews[crew].crew for crew in fleet.crews_for(option)]
        model.assignments.update([(*job, crew) for crew in able])
        assigned = {crew: model.assign[*job, crew] for crew in able}
        model.one_crew[job] = sum(assigned.values()) == model.choose[job]
        for crew, variable in assigned.items():
            work[crew].append((float(fleet.hours[option]), variable))
    for row in crews:
        checkpoint()
        model.hours_worked[row.crew] = sum(hours / row.speed * variable for hours, variable in work[row.crew])
        model.crew_hours[row.crew] = model.hours_worked[row.crew] <= row.hours


def _limits(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    def total(resource: str) -> Any:
        amounts = fleet.options.use[:, instance.resources.index(resource)].tolist()
        return sum(amount * model.choose[key] for key, amount in zip(choices, amounts, strict=True) if amount)

    model.wages = pyo.Expression(
        expr=sum(row.wage * model.hours_worked[row.crew] for row in instance.crews or ())
    )
    model.cost = pyo.Expression(
        expr=total("cost") + model.wages + fleet.setup_cost * sum(model.visit.values())
    )

    @model.Expression(instance.resources)
    def use(model: Any, resource: str) -> Any:
        return model.cost if resource == "cost" else total(resource)

    @model.Constraint(list(instance.limits))
    def limit(model: Any, resource: str) -> Any:
        return model.use[resource] <= instance.limits[resource]


def _patterns(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    """A ready system takes one pattern of actions in each block in series, whose hazards add up."""
    most, blocks = fleet.target.most_hazard, list(enumerate(factor_parts(fleet).items(), 1))
    hazards: dict[tuple[str, int], list[float]] = {}
    taking = defaultdict(list)
    for (index, system), (block, (top, parts)) in product(enumerate(instance.systems), blocks):
        checkpoint()
        _, patterns = patterns_of(fleet, np.array([parts]) + index * len(instance.names))
        own = node_hazard(fleet, top, parts, patterns)
        hazards[system, block] = own[own <= most].tolist()
        for number, pattern in enumerate(patterns[own <= most].tolist()):
            for option in pattern:
                taking[choices[option]].append((system, block, number))
    model.blocks = pyo.RangeSet(len(blocks))
    model.patterns = pyo.Set(
        initialize=[(*at, p) for at, own in hazards.items() for p in range(len(own))], dimen=3
    )
    model.ready = pyo.Var(model.systems, domain=pyo.Binary)
    model.pattern = pyo.Var(model.patterns, domain=pyo.Binary)
    checkpoint()

    @model.Constraint(model.systems, model.blocks)
    def one_pattern(model: Any, system: str, block: int) -> Any:
        count = len(hazards[system, block])
        return sum(model.pattern[system, block, number] for number in range(count)) == model.ready[system]

    @model.Constraint(model.choices)
    def pattern_action(model: Any, system: str, component: str, action: str) -> Any:
        choice = (system, component, action)
        return sum(model.pattern[key] for key in taking[choice]) <= model.choose[choice]

    checkpoint()

    @model.Constraint(model.systems if 0 < most < math.inf else [])
    def system_target(model: Any, system: str) -> Any:
        terms = ((each, (system, b, p)) for b in model.blocks for p, each in enumerate(hazards[system, b]))
        return sum(each * model.pattern[key] for each, key in terms) <= most * model.ready[system]


def _reliabilities(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    menu, works = _menu(instance, fleet), fleet.options.works.tolist()

    @model.Expression(model.systems, model.components)
    def component_reliability(model: Any, system: str, component: str) -> Any:
        return sum(works[option] * model.choose[choices[option]] for option in menu[system, component])

    model.system = pyo.Block(model.systems)
    for system in instance.systems:
        checkpoint()
        parts = {name: model.component_reliability[system, name] for name in instance.names}
        model.system[system].transfer_attributes_from(reliability_block(instance.blocks, parts))
    lasts = {f"system {system}": model.system[system].reliability for system in instance.systems}
    if fleet.counts_ready:
        model.ready = pyo.Var(model.systems, domain=pyo.Binary)

        @model.Constraint(model.systems)
        def system_target(model: Any, system: str) -> Any:
            return model.system[system].reliability >= instance.system_target * model.ready[system]

    else:
        model.fleet = reliability_block({"system": Block(k=fleet.required, of=list(lasts))}, lasts)


def _goal(model: Any, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    gain = sum(model.ready.values()) if fleet.counts_ready else model.fleet.reliability
    if not fleet.minimises_cost:
        model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
        return
    if fleet.counts_ready:
        model.required = pyo.Constraint(expr=gain >= fleet.required)
    else:
        model.target = pyo.Constraint(expr=gain >= math.exp(-fleet.target.most_hazard))
    model.objective = pyo.Objective(expr=model.cost)
