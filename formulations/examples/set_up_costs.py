"""Set-up costs in a repair plan: opening an engine costs the same for one repair as for three.

Run this from the top of a checkout, or name the instance file: python set_up_costs.py three-engines.toml
"""

import sys

import pyomo.environ as pyo

import fleetmend

OPENING = {"engine-1": 400_000, "engine-2": 60_000, "engine-3": 60_000}


def solve_with_set_ups(plan: fleetmend.RepairPlan) -> fleetmend.Result:
    engine_of = {part: engine for engine in OPENING for part in plan.blocks[engine].members}
    jobs = [(row.component, row.action) for row in plan.actions or () if row.cost > 0]
    model = fleetmend.formulate(plan)
    model.opened = pyo.Var(list(OPENING), domain=pyo.Binary)

    @model.Constraint(list(engine_of))
    def open_first(model: pyo.Model, part: str) -> object:
        return sum(model.choose[job] for job in jobs if job[0] == part) <= model.opened[engine_of[part]]

    model.set_ups = pyo.Expression(expr=sum(cost * model.opened[engine] for engine, cost in OPENING.items()))
    model.objective.deactivate()
    model.total_cost = pyo.Objective(expr=model.cost + model.set_ups)
    return fleetmend.solve(plan, model=model)


if __name__ == "__main__":
    engines = fleetmend.load(sys.argv[1] if sys.argv[1:] else fleetmend.examples()["three-engines"])
    assert isinstance(engines, fleetmend.RepairPlan)
    result = solve_with_set_ups(engines)
    print(result)
