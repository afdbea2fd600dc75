"""What the two Pyomo models share: the choices, the limits, the target and the objective."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from fleetmend.core.problem import Decision
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.probability import Floats, Mask
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.solvers.mathprog.expressions import standard_form, variables_in

DEAD = 750.0
"""Stands for the infinite hazard of what cannot work: exp(-750) is 0 in floating point."""
LEAST_RISK = 1e-15
FINEST = 1e-6
MOST_ROWS = 100_000


class Risk(NamedTuple):
    """How ``model.risk`` measures failure: as the hazard, which adds up in series, or as its chance."""

    is_hazard: bool

    def of(self, hazard: float) -> float:
        return min(hazard, DEAD) if self.is_hazard else -math.expm1(-hazard)

    def reliability(self, risk: float) -> float:
        return math.exp(-risk) if self.is_hazard else max(0.0, 1 - risk)


def too_many_rows(instance: RepairPlan) -> str | None:
    rows = len(instance.rows)
    return (
        f"it has {rows:,} rows, and a Pyomo model takes at most {MOST_ROWS:,}" if rows > MOST_ROWS else None
    )


def open_model(instance: RepairPlan) -> Any:
    """The choices, and what they use."""
    model, table = pyo.ConcreteModel("repair-plan"), instance.table
    model.components = pyo.Set(initialize=instance.names)
    model.choices = pyo.Set(initialize=_labels(instance), dimen=2)
    if instance.actions:
        model.choose = pyo.Var(model.choices, domain=pyo.Binary)
    else:
        model.copies = pyo.Var(model.choices, domain=pyo.NonNegativeIntegers)
    checkpoint()
    taken, start = choices_of(instance, model), table.start.tolist()
    counts = {name: sum(taken[start[i] : start[i + 1]]) for i, name in enumerate(instance.names)}
    if instance.actions:
        model.one_action = pyo.Constraint(model.components, rule=lambda _, name: counts[name] == 1)
    else:
        most = instance.max_copies
        model.copy_count = pyo.Constraint(model.components, rule=lambda _, name: (1, counts[name], most))
    checkpoint()
    uses = dict(zip(instance.resources, table.use.T, strict=True))
    model.use = pyo.Expression(instance.resources, rule=lambda _, name: weighted(uses[name], taken))
    model.cost = pyo.Expression(expr=model.use["cost"])
    checkpoint()
    model.limit = pyo.Constraint(
        list(instance.limits), rule=lambda _, name: at_most(uses[name], taken, instance.limits[name])
    )
    return model


def close_model(instance: RepairPlan, model: Any, risk: Risk, goal: Any) -> Any:
    """Add the target and the objective, given ``model.risk``. Without a target, ``goal`` is maximised."""
    checkpoint()
    model.fleetmend_risk = risk
    if instance.target is None:
        model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
        return model
    most = risk.of(instance.requirements.most_hazard) if instance.target else math.inf
    model.target = pyo.Constraint(rule=lambda _: at_most(*terms_of(model.risk), most))
    model.objective = pyo.Objective(expr=model.cost)
    return model


def at_most(weights: Floats, variables: list[Any], most: float) -> Any:
    """A row of nonnegative terms, in a unit that keeps it well above the solvers' absolute tolerances."""
    if math.isinf(most) or not weights.any():
        return pyo.Constraint.Skip
    # Continuous terms cannot be held closer to 0 than the solver's tolerances. Exact checks do the rest.
    most = max(most, FINEST * weights[~_whole(variables)].max(initial=0))
    size = max(most or weights[weights > 0].min(), 1e-200)
    unit = 10.0 ** (math.floor(math.log10(size)) - 2)
    return weighted(capped(weights, variables, size) / unit, variables) <= most / unit


def capped(weights: Floats, variables: list[Any], most: float) -> Floats:
    """The weights, with those of whole numbers that alone go beyond ``most`` cut down to twice that."""
    return np.minimum(weights, np.where(_whole(variables), 2, 1 / FINEST) * most)


def _whole(variables: list[Any]) -> Mask:
    return np.array([variable.is_integer() for variable in variables], dtype=bool)


def weighted(weights: Any, variables: list[Any]) -> Any:
    pairs = [(w, v) for w, v in zip(np.asarray(weights).tolist(), variables, strict=True) if w]
    return LinearExpression([weight * variable for weight, variable in pairs])


def terms_of(expression: Any) -> tuple[Floats, list[Any]]:
    """The weights and variables of a linear expression that has no constant."""
    fixed = [v for v in variables_in(expression) if v.fixed]
    for variable in fixed:
        variable.fixed = False
    form = standard_form(expression)
    for variable in fixed:
        variable.fixed = True
    return np.array(form.linear_coefs, dtype=float), list(form.linear_vars)


def choices_of(instance: RepairPlan, model: Any) -> list[Any]:
    """The variable for each row of ``instance.table``."""
    variable = model.choose if instance.actions else model.copies
    return [variable[label] for label in _labels(instance)]


def decision_in(instance: RepairPlan, model: Any) -> Decision:
    """The decision that the model's variables hold."""
    values: dict[str, dict[str, float]] = {name: {} for name in instance.names}
    for (name, label), variable in zip(_labels(instance), choices_of(instance, model), strict=True):
        values[name][label] = variable.value or 0.0
    if instance.actions:
        return {"actions": {name: max(held, key=held.__getitem__) for name, held in values.items()}}
    return {
        "copies": {
            name: {label: round(count) for label, count in held.items() if count > 0.5}
            for name, held in values.items()
        }
    }


def _labels(instance: RepairPlan) -> list[tuple[str, str]]:
    label, rows = "action" if instance.actions else "candidate", instance.rows
    return [(rows[row].component, getattr(rows[row], label)) for row in instance.table.source.tolist()]
