"""The MILP and the MINLP of the whole fleet, in the order of the equations in formulations/fleet-plan.md.

The two differ only in how they tie a system's reliability to its actions. Everything is indexed by the
instance's own names.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.decision_table import Decision
from fleetmend.core.edits import Edits, Model
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.blocks import Block
from fleetmend.diagrams.probability import hazard
from fleetmend.fleet_plan.crews import NO_CREW
from fleetmend.fleet_plan.evaluate import assess_one, decision_of, plan_of
from fleetmend.fleet_plan.fleet import Fleet, Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal
from fleetmend.modeling.formulation import EditableModel, Formulation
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
AbleCrews = dict[Choice, list[str]]
"""The crews that have the trade and the hours for each job."""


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
    able = _able_crews(instance, choices)

    _add_sets(model, instance, choices, able)
    checkpoint()
    _add_parameters(model, instance, fleet)
    checkpoint()
    _add_variables(model, fleet)
    _add_actions(model, fleet, menus)
    _add_crews(model, able)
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
    rows = [instance.all_actions[index] for index in options.source.tolist()]
    return [
        (instance.systems[system], row.component, row.action)
        for system, row in zip(systems, rows, strict=True)
    ]


def _able_crews(instance: FleetPlan, choices: list[Choice]) -> AbleCrews:
    """The jobs, in the order of the options, each with the names of its able crews."""
    fleet = fleet_of(instance)
    names = np.array([row.crew for row in instance.crews or ()], dtype=object)
    jobs = np.flatnonzero(fleet.is_job)
    able = fleet.able_crews(jobs)
    return {choices[job]: names[row].tolist() for job, row in zip(jobs.tolist(), able, strict=True)}


def _add_sets(model: Model, instance: FleetPlan, choices: list[Choice], able: AbleCrews) -> None:
    crews = [row.crew for row in instance.crews or ()]
    model.systems = pyo.Set(initialize=instance.systems, doc="The systems of the fleet")
    model.components = pyo.Set(initialize=instance.names, doc="The components of one system")
    model.crews = pyo.Set(initialize=crews, doc="The crews")
    model.supplies = pyo.Set(initialize=instance.resources[1:], dimen=1, doc="The resources other than cost")
    model.limited = pyo.Set(initialize=list(instance.limits), doc="The resources that have a limit")
    model.choices = pyo.Set(initialize=choices, dimen=3, doc="A system, a component and one of its actions")
    model.jobs = pyo.Set(initialize=list(able), dimen=3, doc="The choices that need a crew")
    model.assignments = pyo.Set(dimen=4, doc="A job, and a crew that has the trade and the hours for it")
    for job in model.jobs:
        checkpoint()
        model.assignments.update([(*job, crew) for crew in able[job]])


def _add_parameters(model: Model, instance: FleetPlan, fleet: Fleet) -> None:
    crews = instance.crews or ()
    costs = fleet.options.use[:, 0].tolist()
    hours = fleet.hours[fleet.is_job].tolist()
    amounts = fleet.options.use[:, 1:].ravel().tolist()
    model.action_cost = _parameter(model.choices, costs, "What an action costs")
    model.job_hours = _parameter(model.jobs, hours, "How long a job takes a crew of speed 1")
    model.action_use = _parameter(model.choices * model.supplies, amounts, "What an action uses of a supply")
    model.hours_available = _parameter(
        model.crews, [row.hours for row in crews], "A crew's hours in the break"
    )
    model.speed = _parameter(model.crews, [row.speed for row in crews], "The work that it does in an hour")
    model.wage = _parameter(model.crews, [row.wage for row in crews], "What an hour of its work costs")
    model.most_use = _parameter(model.limited, instance.limits.values(), "The limit on a resource")
    model.setup_cost = _constant(fleet.setup_cost, "Paid once for each system that gets work")


def _parameter(index: pyo.Set, values: Iterable[float], doc: str) -> pyo.Param:
    """A parameter with these values, in the order of its index.

    The instance has checked them. Pyomo would check each index of a dictionary, and each value against a
    domain, which takes longer than building the rows.
    """
    in_turn = iter(values)
    return pyo.Param(index, initialize=lambda *_: next(in_turn), domain=pyo.Any, doc=doc)


def _constant(value: float | None, doc: str) -> pyo.Param:
    return pyo.Param(initialize=value, domain=pyo.Any, doc=doc)


def _add_variables(model: Model, fleet: Fleet) -> None:
    model.choose = pyo.Var(model.choices, domain=pyo.Binary, doc="Whether the action is taken")
    model.visit = pyo.Var(model.systems, domain=pyo.Binary, doc="Whether the system's set-up is paid")
    # Not dense, so that each variable is made where it is first used, between checkpoints.
    model.assign = pyo.Var(
        model.assignments, domain=pyo.Binary, dense=False, doc="Whether the crew does the job"
    )
    if fleet.goal.counts_ready:
        model.ready = pyo.Var(model.systems, domain=pyo.Binary, doc="Whether the system counts as ready")


def _add_actions(model: Model, fleet: Fleet, menus: Menus) -> None:
    spends = dict(zip(model.choices, fleet.spends.tolist(), strict=True))

    @model.Constraint(model.systems, model.components, doc="Each component gets one action")
    def one_action(model: Model, system: str, component: str) -> Any:
        return sum(model.choose[choice] for choice in menus[system, component]) == 1

    @model.Constraint(
        model.systems, model.components, doc="An action that takes money or hours needs a set-up"
    )
    def setup(model: Model, system: str, component: str) -> Any:
        menu = menus[system, component]
        return sum(model.choose[choice] for choice in menu if spends[choice]) <= model.visit[system]


def _add_crews(model: Model, able: AbleCrews) -> None:
    # Each crew's jobs are collected on the way, since looking them up again would slow a large build.
    work = defaultdict(list)

    @model.Constraint(model.jobs, doc="A job that is chosen gets one crew")
    def one_crew(model: Model, system: str, component: str, action: str) -> Any:
        checkpoint()
        job = (system, component, action)
        assign = {crew: model.assign[*job, crew] for crew in able[job]}
        hours = model.job_hours[job]
        for crew, assigned in assign.items():
            work[crew].append((hours, assigned))
        return sum(assign.values()) == model.choose[job]

    @model.Expression(model.crews, doc="The hours that a crew works, at its own speed")
    def hours_worked(model: Model, crew: str) -> Any:
        checkpoint()
        speed = model.speed[crew]
        return sum(hours / speed * assigned for hours, assigned in work[crew])

    @model.Constraint(model.crews, doc="No crew works more hours than it has")
    def crew_hours(model: Model, crew: str) -> Any:
        return model.hours_worked[crew] <= model.hours_available[crew]


def _add_cost_and_limits(model: Model) -> None:
    @model.Expression(doc="What the crews are paid")
    def wages(model: Model) -> Any:
        return sum(model.wage[crew] * model.hours_worked[crew] for crew in model.crews)

    @model.Expression(doc="The actions, the wages and the set-ups")
    def cost(model: Model) -> Any:
        actions = sum(price * model.choose[choice] for choice, price in model.action_cost.items() if price)
        return actions + model.wages + model.setup_cost.value * sum(model.visit.values())

    @model.Expression(["cost", *model.supplies], doc="What the whole fleet uses of a resource")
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
    model.most_hazard = _constant(most_hazard, "Minus the logarithm of the system target")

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
    model.action_reliability = _parameter(
        model.choices, fleet.options.works.tolist(), "The chance of lasting the mission after an action"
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
        model.least_reliability = _constant(instance.system_target, "The system target")

        @model.Constraint(model.systems, doc="A ready system meets the target")
        def system_target(model: Model, system: str) -> Any:
            return model.system[system].reliability >= model.least_reliability.value * model.ready[system]

    else:
        systems = {f"system {system}": model.system[system].reliability for system in model.systems}
        enough_last = Block(k=fleet.required, of=list(systems))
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
            model.systems_required = _constant(fleet.required, "How many systems must be ready")
            model.required = pyo.Constraint(
                expr=sum(model.ready.values()) >= model.systems_required.value, doc="Enough systems are ready"
            )
            model.objective = pyo.Objective(expr=model.cost, doc="The least cost")
        case Goal.CHEAPEST_CHANCE:
            model.least_chance = _constant(math.exp(-fleet.target.most_hazard), "The target")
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
    able = fleet.able_crews(options) & fleet.is_job[options, None]
    for system, component, crew in np.argwhere(able).tolist():
        if _is_one(model.assign[*choices[options[system, component]], rows[crew].crew]):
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
