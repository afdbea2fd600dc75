"""A model's variables by row, the decision that they hold, and the two measures of a model's ``risk``."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Decision
from fleetmend.modeling.linear_reliability import CAPPED_HAZARD
from fleetmend.repair_plan.arrays import table_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.solvers.mathprog.expressions import weighted


class Risk(NamedTuple):
    """How ``model.risk`` measures failure: as the hazard, which adds up in series, or as its chance."""

    is_hazard: bool

    def of(self, hazard: float) -> float:
        return min(hazard, CAPPED_HAZARD) if self.is_hazard else -math.expm1(-hazard)

    def reliability(self, risk: float) -> float:
        return math.exp(-risk) if self.is_hazard else max(0.0, 1 - risk)


def choices_of(instance: RepairPlan, model: Any) -> list[Any]:
    """The variable for each row of ``table_of(instance)``."""
    variable = model.choose if instance.actions else model.copies
    return [variable[label] for label in labels_of(instance)]


def sum_over(instance: RepairPlan, model: Any, weights: Floats) -> Callable[[str], Any]:
    """For a component: the sum over its choices of each variable times its weight."""
    choices, start = choices_of(instance, model), table_of(instance).start.tolist()
    rows = {name: slice(start[index], start[index + 1]) for index, name in enumerate(instance.names)}
    return lambda component: weighted(weights[rows[component]], choices[rows[component]])


def decision_in(instance: RepairPlan, model: Any) -> Decision:
    """The decision that the model's variables hold."""
    values: dict[str, dict[str, float]] = {name: {} for name in instance.names}
    for (name, label), variable in zip(labels_of(instance), choices_of(instance, model), strict=True):
        values[name][label] = variable.value or 0.0
    if instance.actions:
        return {"actions": {name: max(held, key=held.__getitem__) for name, held in values.items()}}
    return {
        "copies": {
            name: {label: round(count) for label, count in held.items() if count > 0.5}
            for name, held in values.items()
        }
    }


def labels_of(instance: RepairPlan) -> list[tuple[str, str]]:
    label, rows = "action" if instance.actions else "candidate", instance.rows
    return [(rows[row].component, getattr(rows[row], label)) for row in table_of(instance).source.tolist()]
