"""Reliability-redundancy allocation, as a new problem with an exact method beside a genetic algorithm.

Choose how many units each subsystem has in parallel, and how reliable they are. A unit of reliability r
costs price / sqrt(1 - r). Run: python reliability_redundancy.py
"""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import fleetmend
from fleetmend import (
    Evaluation,
    Formulation,
    Instance,
    Method,
    Problem,
    Record,
    Table,
    toolkit,
)
from fleetmend.modeling import reliability_block

BLOCKS = {"system": {"series": ["supply", "valve"]}, "supply": {"parallel": ["pump", "tank"]}}
COUNTS = range(1, 5)
WORST = 0.5
BEST = 0.99
TOLERANCE = 1e-7
"""A solver meets a nonlinear row only within this share."""


class Subsystem(Record):
    name: Literal["pump", "tank", "valve"]
    price: toolkit.Positive
    weight: toolkit.Positive


class Design(Instance):
    problem: Literal["design"] = "design"
    subsystems: Table[Subsystem]
    budget: toolkit.Positive
    most_weight: toolkit.Positive


def figures(design: Design, units: dict, reliability: dict) -> tuple[Any, Any, Any]:
    """Reliability, cost and weight: of one design, or of a whole population in arrays."""
    fails = {name: (1 - reliability[name]) ** units[name] for name in units}
    cost = sum(units[s.name] * s.price / (1 - reliability[s.name]) ** 0.5 for s in design.subsystems)
    weight = sum(units[s.name] * s.weight for s in design.subsystems)
    return (1 - fails["pump"] * fails["tank"]) * (1 - fails["valve"]), cost, weight


def evaluate(design: Design, decision: dict) -> Evaluation:
    units = decision.get("units", {})
    reliability = decision.get("reliability", {})
    for name in (s.name for s in design.subsystems):
        if units.get(name) not in COUNTS or not WORST <= reliability.get(name, 0) <= BEST:
            raise fleetmend.InputError(f"decision: {name} needs 1 to 4 units, of reliability 0.5 to 0.99")
    works, cost, weight = figures(design, units, reliability)
    over = []
    if cost > design.budget * (1 + TOLERANCE):
        over.append("it is over the budget")
    if weight > design.most_weight:
        over.append("it is too heavy")
    return Evaluation(works, {"cost": cost, "weight": weight}, over)


def build(design: Design) -> Any:
    rows = {subsystem.name: subsystem for subsystem in design.subsystems}
    model: Any = pyo.ConcreteModel()
    model.subsystems = pyo.Set(initialize=list(rows), doc="The subsystems")
    model.units = pyo.Var(
        model.subsystems, domain=pyo.Integers, bounds=(min(COUNTS), max(COUNTS)), doc="Units in parallel"
    )
    model.reliability = pyo.Var(model.subsystems, bounds=(WORST, BEST), doc="The reliability of each unit")

    @model.Expression(model.subsystems, doc="The chance that one of its units works")
    def works(model: Any, name: str) -> Any:
        return 1 - pyo.exp(model.units[name] * pyo.log(1 - model.reliability[name]))

    model.diagram = reliability_block(BLOCKS, model.works)

    @model.Constraint(doc="The cost is within the budget")
    def budget(model: Any) -> Any:
        cost = sum(
            model.units[name] * rows[name].price * (1 - model.reliability[name]) ** -0.5 for name in rows
        )
        return cost <= design.budget

    @model.Constraint(doc="The weight is within its limit")
    def weight(model: Any) -> Any:
        return sum(model.units[name] * rows[name].weight for name in rows) <= design.most_weight

    model.objective = pyo.Objective(expr=model.diagram.reliability, sense=pyo.maximize, doc="The reliability")
    return model


def read(design: Design, model: Any) -> dict:
    units = {name: round(count.value) for name, count in model.units.items()}
    return {"units": units, "reliability": model.reliability.extract_values()}


def encode(design: Design) -> toolkit.Encoding:
    """A gene for each count, which is rounded, and then one for each reliability."""
    names = [s.name for s in design.subsystems]

    def decode(genes: np.ndarray) -> dict:
        counts, reliabilities = np.split(genes.T, 2)
        units = dict(zip(names, np.rint(counts).astype(int), strict=True))
        return {"units": units, "reliability": dict(zip(names, reliabilities, strict=True))}

    def score(population: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        works, cost, weight = figures(design, **decode(population))
        return works, np.maximum(0, np.maximum(cost / design.budget, weight / design.most_weight) - 1)

    lower, upper = (np.repeat(ends, len(names)) for ends in ([0.51, WORST], [4.49, BEST]))
    return toolkit.Encoding(lower, upper, score, decode, integer=False, sense="max")


MINLP = Formulation(build, read, scip={"limits/gap": 1e-7, "numerics/feastol": 1e-8})
METHODS = [Method("minlp", formulation=MINLP), toolkit.GA]
DESIGN = Problem("design", Design, evaluate, METHODS, sense="max", encode=encode)

if __name__ == "__main__":
    fleetmend.register_problem(DESIGN)
    subsystems = [
        Subsystem(name="pump", price=4, weight=5),
        Subsystem(name="tank", price=3, weight=7),
        Subsystem(name="valve", price=2, weight=3),
    ]
    design = Design(subsystems=subsystems, budget=40, most_weight=27)
    exact = fleetmend.solve(design, time_limit=60)
    evolved = fleetmend.solve(design, "ga", options={"max_evaluations": 1500})
    print(exact, evolved, sep="\n\n")
    print(f"\nThe GA falls short by {exact.objective - evolved.objective:.2g}.")
