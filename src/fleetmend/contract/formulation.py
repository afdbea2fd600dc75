"""The chance constraint as a linear program, for users who add to it."""

import math
from typing import Any

import pyomo.environ as pyo

from fleetmend.contract.instance import Contract
from fleetmend.core.edits import Model
from fleetmend.core.problem import Decision
from fleetmend.modeling.formulation import EditableModel, Formulation


def build(instance: Contract) -> Model:
    model = EditableModel("contract")
    model.rate_scale = pyo.Param(
        initialize=instance.rate_needed.scale, doc="The repair rate that would do at the nominal MTBF"
    )
    model.confidence = pyo.Param(
        initialize=instance.confidence, doc="The probability with which the promise must hold"
    )
    model.repair_rate = pyo.Var(domain=pyo.NonNegativeReals, doc="Repairs in a unit of time")

    @model.Objective(doc="The least repair rate")
    def rate(model: Model) -> Any:
        return model.repair_rate

    @model.Constraint(doc="The promise holds with that probability")
    def promise(model: Model) -> Any:
        # exp(-(rate_scale / repair_rate)^2) >= confidence, solved for the rate.
        return model.repair_rate >= model.rate_scale / math.sqrt(-math.log(model.confidence.value))

    return model


def read(instance: Contract, model: Model) -> Decision:
    return {"repair_rate": model.repair_rate.value}


LP = Formulation(build, read)
