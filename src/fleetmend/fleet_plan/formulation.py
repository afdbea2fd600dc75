"""The MILP and the MINLP of the whole fleet, in the order of the equations in formulations/fleet-plan.md.

The two differ only in how they tie a system's reliability to its actions. Everything is indexed by the
instance's own names. A checkpoint cannot lie within a rule, where Pyomo would log it as an error, so the
rows that grow with jobs times crews are built in loops.
"""

import math
import sys
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.decision_table import Decision
from fleetmend.core.edits import Edits
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.blocks import Block
from fleetmend.diagrams.probability import hazard
from fleetmend.fleet_plan.crews import NO_CREW
from fleetmend.fleet_plan.evaluate import assess_one, decision_of, plan_of
from fleetmend.fleet_plan.fleet import Fleet, Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal
from fleetmend.modeling.formulation import EditableModel, Formulation, Model
from fleetmend.modeling.linear_reliability import Listed, add_patterns, total_hazard
from fleetmend.modeling.reliability import reliability_block
from fleetmend.solvers.mathprog.optimize import UNREDUCED

SCIP = {
    # Chances of failure multiply to less than SCIP's zero of 1e-9. Presolve and conflict analysis then cut
    # off the optimum, or every plan.
    "numerics/epsilon": 1e-12,
    "numerics/sumepsilon": 1e-10,
    **UNREDUCED,
    "nlp/disable": True,  # Its local solver can hang past any time limit.
}
ROUNDS = sys.maxsize
"""Each cut removes one of finitely many plans, so the rounds of cuts need no limit."""

Choice = tuple[str, str, str]
"""A system, a component and an action: the index of an option."""
Menus = dict[tuple[str, str], list[Choice]]
"""The choices of each system's component."""


def build_milp(instance: FleetPlan) -> Model:
    return build_model(instance, fleet_of(instance), linear=True)


def build_minlp(instance: FleetPlan) -> Model:
    return build_model(instance, fleet_of(instance), linear=False)


def build_model(instance: FleetPlan, fleet: Fleet, linear: bool) -> Model:
    """The goal and its target come from ``fleet``, since a search may ask for others than the instance's."""
    model = EditableModel(name="fleet-plan")
    choices = _choices_of(instance)
    menus: Menus = defaultdict(list)
    for choice in choices:
        menus[choice[:2]].append(choice)

    _add_sets(model, instance, fleet, choices)
    checkpoint()
    _add_parameters(model, instance, fleet, choices)
    checkpoint()
    _add_variables(model, fleet)
    _add_actions(model, menus)
    _add_crews(model, fleet)
    checkpoint()
    _add_cost_and_limits(model)
    checkpoint()
    if linear:
        _add_linear_reliability(model, fleet, choices)
    else:
        _add_nonlinear_reliability(model, instance, fleet, menus)
    checkpoint()
    _add_goal(model, fleet)
    return model


def _choices_of(instance: FleetPlan) -> list[Choice]:
    """The index of each option."""
    options = fleet_of(instance).options
    systems = (options.component // len(instance.names)).tolist()
    rows = [instance.actions[index] for index in options.source.tolist()]
    return [
        (instance.systems[system], row.component, row.action)
        for system, row in zip(systems, rows, strict=True)
    ]


def _add_sets(model: Model, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    crews = [row.crew for row in instance.crews or ()]
    jobs = np.flatnonzero(fleet.is_job).tolist()
    model.systems = pyo.Set(initialize=instance.systems, doc="The systems of the fleet")
    model.components = pyo.Set(initialize=instance.names, doc="The components of one system")
    model.crews = pyo.Set(initialize=crews, doc="The crews")
    model.resources = pyo.Set(initialize=instance.resources, doc="Cost, and whatever else has a limit")
    model.limited = pyo.Set(initialize=list(instance.limits), doc="The resources that have a limit")
    model.choices = pyo.Set(initialize=choices, dimen=3, doc="A system, a component and one of its actions")
    model.jobs = pyo.Set(
        initialize=[choices[job] for job in jobs], dimen=3, doc="The choices that need a crew"
    )
    model.assignments = pyo.Set(dimen=4, doc="A job, and a crew that has the trade and the hours for it")
    for job in jobs:
        checkpoint()
        model.assignments.update([(*choices[job], crews[crew]) for crew in fleet.crews_for(job)])


def _add_parameters(model: Model, instance: FleetPlan, fleet: Fleet, choices: list[Choice]) -> None:
    costs = dict(zip(choices, fleet.options.use[:, 0].tolist(), strict=True))
    hours = dict(zip(choices, fleet.hours.tolist(), strict=True))
    amounts = {}
    for column, resource in enumerate(instance.resources[1:], 1):
        for choice, amount in zip(choices, fleet.options.use[:, column].tolist(), strict=True):
            amounts[*choice, resource] = amount
    crews = instance.crews or ()

    model.action_cost = pyo.Param(model.choices, initialize=costs, doc="What an action costs")
    model.action_hours = pyo.Param(model.choices, initialize=hours, doc="How long it takes a crew of speed 1")
    model.action_use = pyo.Param(
        model.choices, instance.resources[1:], initialize=amounts, doc="What it uses of each other resource"
    )
    model.hours_available = pyo.Param(
        model.crews, initialize={row.crew: row.hours for row in crews}, doc="A crew's hours in the break"
    )
    model.speed = pyo.Param(
        model.crews, initialize={row.crew: row.speed for row in crews}, doc="The work that it does in an hour"
    )
    model.wage = pyo.Param(
        model.crews, initialize={row.crew: row.wage for row in crews}, doc="What an hour of its work costs"
    )
    model.setup_cost = pyo.Param(initialize=fleet.setup_cost, doc="Paid once for each system that gets work")
    model.most_use = pyo.Param(model.limited, initialize=dict(instance.limits), doc="The limit on a resource")
    model.systems_required = pyo.Param(initialize=fleet.required, doc="How many must be ready, or last")


def _add_variables(model: Model, fleet: Fleet) -> None:
    model.choose = pyo.Var(model.choices, domain=pyo.Binary, doc="Whether the action is taken")
    model.visit = pyo.Var(model.systems, domain=pyo.Binary, doc="Whether the system's set-up is paid")
    # Not dense, so that each variable is made where it is first used, between checkpoints.
    model.assign = pyo.Var(
        model.assignments, domain=pyo.Binary, dense=False, doc="Whether the crew does the job"
    )
    if fleet.goal.counts_ready:
        model.ready = pyo.Var(model.systems, domain=pyo.Binary, doc="Whether the system counts as ready")


def _add_actions(model: Model, menus: Menus) -> None:
    @model.Constraint(model.systems, model.components, doc="Each component gets one action")
    def one_action(model: Model, system: str, component: str) -> Any:
        return sum(model.choose[choice] for choice in menus[system, component]) == 1

    @model.Constraint(
        model.systems, model.components, doc="An action that takes money or hours needs a set-up"
    )
    def setup(model: Model, system: str, component: str) -> Any:
        menu = menus[system, component]
        spending = [choice for choice in menu if model.action_cost[choice] or model.action_hours[choice]]
        return sum(model.choose[choice] for choice in spending) <= model.visit[system]


def _add_crews(model: Model, fleet: Fleet) -> None:
    model.one_crew = pyo.Constraint(model.jobs, doc="A job that is chosen gets one crew")
    model.hours_worked = pyo.Expression(model.crews, doc="The hours that a crew works, at its own speed")
    model.crew_hours = pyo.Constraint(model.crews, doc="No crew works more hours than it has")

    # Each crew's terms are collected on the way, since looking them up again would slow a large build.
    work = defaultdict(list)
    crews = list(model.crews)
    for job, option in zip(model.jobs, np.flatnonzero(fleet.is_job).tolist(), strict=True):
        checkpoint()
        able = [crews[crew] for crew in fleet.crews_for(option)]
        assign = {crew: model.assign[*job, crew] for crew in able}
        model.one_crew[job] = sum(assign.values()) == model.choose[job]
        hours = model.action_hours[job]
        for crew in able:
            work[crew].append((hours, assign[crew]))

    for crew in model.crews:
        checkpoint()
        speed = model.speed[crew]
        model.hours_worked[crew] = sum(hours / speed * assigned for hours, assigned in work[crew])
        model.crew_hours[crew] = model.hours_worked[crew] <= model.hours_available[crew]


def _add_cost_and_limits(model: Model) -> None:
    @model.Expression(doc="What the crews are paid")
    def wages(model: Model) -> Any:
        return sum(model.wage[crew] * model.hours_worked[crew] for crew in model.crews)

    @model.Expression(doc="The actions, the wages and the set-ups")
    def cost(model: Model) -> Any:
        actions = sum(price * model.choose[choice] for choice, price in model.action_cost.items() if price)
        return actions + model.wages + model.setup_cost.value * sum(model.visit.values())

    @model.Expression(model.resources, doc="What the whole fleet uses of a resource")
    def use(model: Model, resource: str) -> Any:
        if resource == "cost":
            return model.cost
        amounts = {choice: model.action_use[*choice, resource] for choice in model.choices}
        return sum(amount * model.choose[choice] for choice, amount in amounts.items() if amount)

    @model.Constraint(model.limited, doc="The fleet keeps to each limit")
    def limit(model: Model, resource: str) -> Any:
        return model.use[resource] <= model.most_use[resource]


def _add_linear_reliability(model: Model, fleet: Fleet, choices: list[Choice]) -> None:
    """A ready system takes one pattern of actions in each block in series, and their hazards add up."""
    most_hazard = fleet.target.most_hazard
    model.blocks = pyo.RangeSet(len(fleet.blocks), doc="The independent blocks that a system has in series")
    model.most_hazard = pyo.Param(initialize=most_hazard, doc="Minus the logarithm of the system target")

    patterns = {}
    chances = {}
    for (index, system), (number, block) in product(enumerate(model.systems), enumerate(fleet.blocks, 1)):
        checkpoint()
        _, options = fleet.patterns(block, np.array([index]))
        works, fails = fleet.block_chances(block, options)
        reaches_target = hazard(works, fails) <= most_hazard
        patterns[system, number] = options[reaches_target]
        chances[system, number] = (works[reaches_target], fails[reaches_target])

    # This adds pattern[s, b, q], one_pattern[s, b] and pattern_action[s, i, a].
    variables = add_patterns(
        model,
        patterns,
        takes=[[(choice, 1)] for choice in choices],
        choices=dict(model.choose.items()),
        link="pattern_action",
        needed={(system, block): model.ready[system] for system, block in patterns},
    )
    checkpoint()

    # With a target of 0 or 1, every pattern that is left will do.
    @model.Constraint(
        model.systems if 0 < most_hazard < math.inf else [], doc="A ready system meets the target"
    )
    def system_target(model: Model, system: str) -> Any:
        blocks = [Listed(*chances[system, block], variables[system, block]) for block in model.blocks]
        return total_hazard(blocks) <= model.most_hazard.value * model.ready[system]


def _add_nonlinear_reliability(model: Model, instance: FleetPlan, fleet: Fleet, menus: Menus) -> None:
    """Each system's reliability by pivotal decomposition, and likewise the fleet's chance."""
    model.action_reliability = pyo.Param(
        model.choices,
        initialize=dict(zip(model.choices, fleet.options.works.tolist(), strict=True)),
        doc="The chance that the component lasts the mission after an action",
    )

    @model.Expression(model.systems, model.components, doc="The chance that a component lasts the mission")
    def component_reliability(model: Model, system: str, component: str) -> Any:
        menu = menus[system, component]
        return sum(model.action_reliability[choice] * model.choose[choice] for choice in menu)

    model.system = pyo.Block(model.systems, doc="The rows that give a system's reliability")
    for system in model.systems:
        checkpoint()
        components = {name: model.component_reliability[system, name] for name in model.components}
        model.system[system].transfer_attributes_from(reliability_block(instance.blocks, components))

    if fleet.goal.counts_ready:
        model.least_reliability = pyo.Param(initialize=instance.system_target, doc="The system target")

        @model.Constraint(model.systems, doc="A ready system meets the target")
        def system_target(model: Model, system: str) -> Any:
            return model.system[system].reliability >= model.least_reliability.value * model.ready[system]

    else:
        systems = {f"system {system}": model.system[system].reliability for system in model.systems}
        enough_last = Block(k=model.systems_required.value, of=list(systems))
        model.fleet = reliability_block({"system": enough_last}, systems)
        model.fleet.doc = "The rows that give the chance that the required systems last"


def _add_goal(model: Model, fleet: Fleet) -> None:
    match fleet.goal:
        case Goal.MOST_READY:
            ready = sum(model.ready.values())
            model.objective = pyo.Objective(expr=ready, sense=pyo.maximize, doc="The most ready systems")
        case Goal.MOST_CHANCE:
            chance = model.fleet.reliability
            model.objective = pyo.Objective(expr=chance, sense=pyo.maximize, doc="The greatest chance")
        case Goal.CHEAPEST_READY:
            model.required = pyo.Constraint(
                expr=sum(model.ready.values()) >= model.systems_required.value, doc="Enough systems are ready"
            )
            model.objective = pyo.Objective(expr=model.cost, doc="The least cost")
        case Goal.CHEAPEST_CHANCE:
            model.least_chance = pyo.Param(initialize=math.exp(-fleet.target.most_hazard), doc="The target")
            model.target = pyo.Constraint(
                expr=model.fleet.reliability >= model.least_chance.value, doc="The chance meets the target"
            )
            model.objective = pyo.Objective(expr=model.cost, doc="The least cost")


# Between the variables and a plan


def read_plan(instance: FleetPlan, model: Model) -> Plan:
    fleet = fleet_of(instance)
    choices = _choices_of(instance)
    rows = instance.crews or ()
    values = np.array([model.choose[choice].value or 0.0 for choice in choices])
    options = fleet.least_options(-values)
    crews = np.full(options.shape, NO_CREW)
    for system, component in np.argwhere(fleet.is_job[options]).tolist():
        job = options[system, component]
        for crew in fleet.crews_for(job):
            if _is_one(model.assign[*choices[job], rows[crew].crew]):
                crews[system, component] = crew
    return Plan(options, crews)


def load_plan(instance: FleetPlan, model: Model, plan: Plan) -> None:
    """Set ``choose`` and ``assign``, from which a solver can complete a solution."""
    chosen, assigned = _variables_of(instance, model, plan)
    for variable in (*model.choose.values(), *model.assign.values()):
        variable.value = 0
    for variable in chosen + assigned:
        variable.value = 1


def near_miss_cuts(instance: FleetPlan, fleet: Fleet, model: Model, plan: Plan) -> list[Any]:
    """A row that cuts off the solution, if only the solver's tolerances admit it."""
    culprits = _culprits(instance, fleet, model, plan)
    return [sum(culprits) <= len(culprits) - 1] if culprits else []


def _culprits(instance: FleetPlan, fleet: Fleet, model: Model, plan: Plan) -> list[Any]:
    """Variables that the evaluator shows cannot all be 1, or none if the plan is what the model says."""
    figures = assess_one(fleet, plan)
    chosen, assigned = _variables_of(instance, model, plan)
    if fleet.goal.counts_ready:
        width = len(instance.names)
        for index, system in enumerate(instance.systems):
            if _is_one(model.ready[system]) and not figures.ready[0, index]:
                return [model.ready[system], *chosen[index * width : (index + 1) * width]]
    if fleet.goal is Goal.CHEAPEST_CHANCE and not fleet.target.reaches_target(*figures.chance)[0]:
        return chosen
    return chosen + assigned if figures.violation[0] else []


def _variables_of(instance: FleetPlan, model: Model, plan: Plan) -> tuple[list[Any], list[Any]]:
    """The variables of ``choose`` and of ``assign`` that a plan sets to 1."""
    choices = _choices_of(instance)
    rows = instance.crews or ()
    chosen = []
    assigned = []
    for option, crew in zip(plan.options.ravel().tolist(), plan.crews.ravel().tolist(), strict=True):
        chosen.append(model.choose[choices[option]])
        if crew != NO_CREW:
            assigned.append(model.assign[*choices[option], rows[crew].crew])
    return chosen, assigned


def _is_one(binary: Any) -> bool:
    return (binary.value or 0) > 0.5


# The same for a decision


def read(instance: FleetPlan, model: Model) -> Decision:
    return decision_of(instance, read_plan(instance, model))


def load(instance: FleetPlan, model: Model, decision: Decision) -> None:
    load_plan(instance, model, plan_of(instance, decision))


def cut(instance: FleetPlan, model: Model, decision: Decision, edits: Edits) -> list[Any]:
    if edits.altered:  # A user who has rewritten the model's rows is no longer held to the instance's.
        return []
    return near_miss_cuts(instance, fleet_of(instance), model, plan_of(instance, decision))


MILP = Formulation(build_milp, read, load, cut, scip=SCIP, rounds=ROUNDS)
MINLP = Formulation(build_minlp, read, load, cut, scip=SCIP, rounds=ROUNDS)
