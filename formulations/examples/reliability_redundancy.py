"""Reliability-redundancy allocation, as a new problem with an exact method beside a genetic algorithm.

Choose how many units each subsystem has in parallel, and how reliable they are. A unit of reliability r
costs price / sqrt(1 - r). Run: python reliability_redundancy.py
"""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import fleetmend
from fleetmend import Evaluation, Instance, Method, Problem, Record, Run, Solution, Table, toolkit
from fleetmend.modeling import reliability_block

BLOCKS = {"system": {"series": ["supply", "valve"]}, "supply": {"parallel": ["pump", "tank"]}}
COUNTS, WORST, BEST = range(1, 5), 0.5, 0.99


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
    units, reliability = decision.get("units", {}), decision.get("reliability", {})
    for name in (s.name for s in design.subsystems):
        if units.get(name) not in COUNTS or not WORST <= reliability.get(name, 0) <= BEST:
            raise fleetmend.InputError(f"decision: {name} needs 1 to 4 units, of reliability 0.5 to 0.99")
    works, cost, weight = figures(design, units, reliability)
    # A solver meets a nonlinear row only within its tolerance.
    over = ["it is over the budget"] * (cost > design.budget * (1 + 1e-7))
    over += ["it is too heavy"] * (weight > design.most_weight)
    return Evaluation(works, {"cost": cost, "weight": weight}, over)


def formulate(design: Design) -> pyo.ConcreteModel:
    rows, model = {s.name: s for s in design.subsystems}, pyo.ConcreteModel()
    model.units = n = pyo.Var(list(rows), domain=pyo.Integers, bounds=(min(COUNTS), max(COUNTS)))
    model.reliability = r = pyo.Var(list(rows), bounds=(WORST, BEST))
    model.diagram = reliability_block(BLOCKS, {i: 1 - pyo.exp(n[i] * pyo.log(1 - r[i])) for i in rows})
    cost = sum(n[i] * rows[i].price * (1 - r[i]) ** -0.5 for i in rows)
    model.budget = pyo.Constraint(expr=cost <= design.budget)
    model.weight = pyo.Constraint(expr=sum(n[i] * rows[i].weight for i in rows) <= design.most_weight)
    model.objective = pyo.Objective(expr=model.diagram.reliability, sense=pyo.maximize)
    return model


def minlp(design: Design, run: Run) -> Solution:
    outcome = fleetmend.optimize(run.model, run, gap=1e-7, scip={"numerics/feastol": 1e-8})
    if not outcome.found:
        return Solution(None, outcome.proved)
    units = {name: round(count.value) for name, count in run.model.units.items()}
    decision = {"units": units, "reliability": run.model.reliability.extract_values()}
    return Solution(decision, outcome.proved, outcome.bound)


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


def ga(design: Design, run: Run) -> Solution:
    return toolkit.textbook(encode(design), run)


METHODS = [
    Method("minlp", minlp, exact=True, formulate=formulate),
    Method("ga", ga, seeded=True, options=toolkit.GA_OPTIONS),
]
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
