"""The separable approximation as a mixed-integer linear program."""

import pyomo.environ as pyo

from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.stopping import stoppable
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import require_goal
from fleetmend.spares.search.linearisation import Linearisation

FEW_PARTS = 100


def formulate(instance: Spares) -> pyo.ConcreteModel:
    require_goal(instance)
    linear = Linearisation(instance)
    model = pyo.ConcreteModel("spares")
    model.parts = pyo.Set(initialize=[row.part for row in instance.parts])
    model.steps = pyo.Set(dimen=2)
    model.stock = pyo.Var(model.parts, domain=pyo.NonNegativeIntegers, dense=False)
    model.missing = pyo.Var(model.steps, dense=False)
    model.shelf = pyo.Constraint(model.parts)
    gain = {}
    # Part by part, and not by rules, so that a time limit can stop a long parts list.
    with stoppable(len(model.parts) > FEW_PARTS):
        for position, part in enumerate(model.parts):
            checkpoint()
            steps = linear.steps(position)
            model.stock[part] = int(linear.reference[position])
            for k, (spares, mean_gain) in steps.items():
                gain[part, k] = mean_gain
                model.steps.add((part, k))
                model.missing[part, k].bounds = 0, spares
            missing = sum(model.missing[part, k] for k in steps)
            model.shelf[part] = model.stock[part] + missing >= max(steps, default=0)

    model.cost = pyo.Expression(expr=sum(row.price * model.stock[row.part] for row in instance.parts))
    model.loss = pyo.Expression(expr=sum(gain[step] * model.missing[step] for step in model.steps))
    if instance.budget is not None and any(row.price for row in instance.parts):
        model.budget = pyo.Constraint(expr=model.cost <= instance.budget)
    if instance.target is None:
        model.least_loss = pyo.Objective(expr=model.loss)
    else:
        model.loss_unit = pyo.Param(initialize=linear.unit)
        model.allowance = pyo.Param(initialize=linear.allowance(), mutable=True)
        model.target = pyo.Constraint(expr=model.loss <= model.allowance)
        model.least_cost = pyo.Objective(expr=model.cost)
    return model
