"""The mixed-integer nonlinear program of formulations/repair-plan.md, with one component for each equation.

`choice_model` and `add_goal` are also the first and last steps of the linear model, in `methods.mathprog`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.edits import Edits
from fleetmend.core.instance import derived
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.probability import hazard
from fleetmend.diagrams.structure import factors_of
from fleetmend.errors import unknown
from fleetmend.modeling.formulation import Formulation
from fleetmend.modeling.reliability import Decomposition, pivotal_failure, reliability_block
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.variables import (
    CAPPED_HAZARD,
    Risk,
    choices_of,
    decision_in,
    labels_of,
    sum_over,
)
from fleetmend.solvers.mathprog.edits import edits_of
from fleetmend.solvers.mathprog.expressions import weighted

DEFINITIONS = ("risk", "reliability", "component_reliability")


def formulate(instance: RepairPlan) -> Any:
    model = choice_model(instance)
    _add_failures(instance, model)
    _add_reliabilities(instance, model)
    risk = _add_risk(instance, model)
    return add_goal(instance, model, risk, model.reliability)


def choice_model(instance: RepairPlan) -> Any:
    """The choices, what they use, and the limits."""
    model, table = pyo.ConcreteModel("repair-plan"), table_of(instance)
    model.components = pyo.Set(initialize=instance.names)
    model.blocks = pyo.Set(initialize=list(instance.blocks))
    model.resources = pyo.Set(initialize=instance.resources)
    model.choices = pyo.Set(initialize=labels_of(instance), dimen=2)
    if instance.actions:
        model.choose = pyo.Var(model.choices, domain=pyo.Binary)
    else:
        model.copies = pyo.Var(model.choices, domain=pyo.NonNegativeIntegers)
    checkpoint()
    count = sum_over(instance, model, np.ones(len(table)))
    if instance.actions:

        @model.Constraint(model.components)
        def one_action(model: Any, component: str) -> Any:
            return count(component) == 1

        reliability = sum_over(instance, model, table.works)

        @model.Expression(model.components)
        def component_reliability(model: Any, component: str) -> Any:
            return reliability(component)

    else:

        @model.Constraint(model.components)
        def copy_count(model: Any, component: str) -> Any:
            return 1, count(component), instance.max_copies

    checkpoint()

    @model.Expression(model.resources)
    def use(model: Any, resource: str) -> Any:
        return weighted(table.use[:, instance.resources.index(resource)], choices_of(instance, model))

    model.cost = pyo.Expression(expr=model.use["cost"])

    @model.Constraint(list(instance.limits))
    def limit(model: Any, resource: str) -> Any:
        return model.use[resource] <= instance.limits[resource]

    return model


def add_goal(instance: RepairPlan, model: Any, risk: Risk, goal: Any) -> Any:
    """The least cost at which ``model.risk`` meets the target or, without one, the most of ``goal``."""
    checkpoint()
    model.fleetmend_risk = risk
    if instance.target is None:
        model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
    else:
        most = risk.of(requirements_of(instance).most_hazard)
        model.target = pyo.Constraint(
            rule=lambda model: model.risk <= most if instance.target else pyo.Constraint.Skip
        )
        model.objective = pyo.Objective(expr=model.cost)
    # What tells the user's parts from ours, and which expressions an edit may name by their meaning.
    model.fleetmend_equations = tuple(
        part.name for part in model.component_objects((pyo.Var, pyo.Constraint))
    )
    return model


def add_block_reliability(instance: RepairPlan, model: Any, of_module: Callable[[Any, int], Any]) -> None:
    """``block_reliability[name]``, built when it is first used, since most models need none.

    ``of_module(model, node)`` gives it from the model's own variables, or None. A block that they do not
    cover, such as one that shares parts with another, gets a diagram of its own.
    """
    modules = structure_of(instance).blocks

    @model.Expression(pyo.Any)
    def block_reliability(model: Any, name: str) -> Any:
        if name not in instance.blocks:
            raise KeyError(unknown("block", name, instance.blocks))
        if name in modules and (known := of_module(model, modules[name])) is not None:
            return known
        diagram = reliability_block(instance.blocks, model.component_reliability, top=name)
        model.add_component(f"diagram_{list(instance.blocks).index(name)}", diagram)
        return diagram.reliability


@derived
def decomposition_of(instance: RepairPlan) -> Decomposition:
    """The states of each factor. One that is a component with actions needs none, as its risk is linear."""
    structure = structure_of(instance)
    tops = [node for node in factors_of(structure) if node >= structure.size or instance.candidates]
    return Decomposition(structure, instance.names, tops)


def _add_failures(instance: RepairPlan, model: Any) -> None:
    """The chance of failure of each component, and of each state of each decision diagram."""
    states = decomposition_of(instance)
    model.states = pyo.Set(initialize=list(states.pivots))
    model.failure = pyo.Var([*states.components, *model.states], bounds=(0, 1))
    if instance.actions:
        model.perfect = pyo.Var([], domain=pyo.Binary)
        failure_of = sum_over(instance, model, table_of(instance).fails)
    else:
        failure_of = _add_copies(instance, model)

    @model.Constraint(states.components)
    def component_rule(model: Any, component: str) -> Any:
        return model.failure[component] == failure_of(component)

    checkpoint()

    @model.Constraint(model.states)
    def failure_rule(model: Any, state: str) -> Any:
        return model.failure[state] == pivotal_failure(states.pivots[state], model.failure)

    checkpoint()


def _add_copies(instance: RepairPlan, model: Any) -> Callable[[str], Any]:
    """Copies fail together with the product of their chances. One that cannot fail has no logarithm."""
    table = table_of(instance)
    perfect = table.fails == 0
    logs = sum_over(instance, model, np.where(perfect, 0, -hazard(table.fails, table.works)))
    perfect_copies = sum_over(instance, model, 1.0 * perfect)
    model.perfect = pyo.Var(
        [instance.names[i] for i in np.unique(table.component[perfect])], domain=pyo.Binary
    )

    @model.Expression(model.components)
    def log_failure(model: Any, component: str) -> Any:
        return logs(component)

    @model.Constraint(list(model.perfect))
    def perfect_rule(model: Any, component: str) -> Any:
        return model.perfect[component] <= perfect_copies(component)

    def failure_of(component: str) -> Any:
        product = pyo.exp(model.log_failure[component])
        return (1 - model.perfect[component]) * product if component in model.perfect else product

    return failure_of


def _add_reliabilities(instance: RepairPlan, model: Any) -> None:
    structure, events = structure_of(instance), decomposition_of(instance).events
    if instance.candidates:

        @model.Expression(model.components)
        def component_reliability(model: Any, component: str) -> Any:
            return 1 - model.failure[component]

    def of_module(model: Any, node: int) -> Any:
        return pyo.prod(
            1 - model.failure[events[factor]]
            if factor in events
            else model.component_reliability[instance.names[factor]]
            for factor in ([node] if node in events else factors_of(structure, node))
        )

    add_block_reliability(instance, model, of_module)
    model.reliability = pyo.Expression(expr=of_module(model, structure.root))


def _add_risk(instance: RepairPlan, model: Any) -> Risk:
    """The sum of the hazards of the factors in series or, if there is only one, its chance of failure."""
    table, events = table_of(instance), decomposition_of(instance).events
    factors = factors_of(structure_of(instance))
    risk = Risk(is_hazard=len(factors) > 1)
    modules = [events[node] for node in factors if node in events]
    model.hazard = pyo.Var(modules if risk.is_hazard else [], domain=pyo.NonNegativeReals)

    @model.Constraint(list(model.hazard))
    def hazard_rule(model: Any, module: str) -> Any:
        return model.hazard[module] >= -pyo.log(1 - model.failure[module])

    of_module = model.hazard if risk.is_hazard else model.failure
    of_action = np.minimum(hazard(table.works, table.fails), CAPPED_HAZARD) if risk.is_hazard else table.fails
    of_component = sum_over(instance, model, of_action)
    model.risk = pyo.Expression(
        expr=pyo.quicksum(
            of_module[events[node]] if node in events else of_component(instance.names[node])
            for node in factors
        )
    )
    return risk


class _PivotalFormulation(Formulation):
    def edits(self, instance: Any, model: Any, fresh: Any) -> Edits:
        return edits_of(model, fresh, DEFINITIONS)


MINLP = _PivotalFormulation(formulate, decision_in)
