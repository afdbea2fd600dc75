"""Add a rule of your own to a model: two components must get the same action.

The compressors of engines 1 and 2 go to one shop under one work order. Run this from the top of a checkout,
or name the instance file: python side_constraint.py three-engines.toml
"""

import sys

import pyomo.environ as pyo

import fleetmend

FIRST = "compressor-1"
SECOND = "compressor-2"


def solve_with_one_work_order(engines: fleetmend.Instance) -> fleetmend.Result:
    model = fleetmend.formulate(engines)
    actions = [action for component, action in model.choices if component == FIRST]
    model.same_action = pyo.Constraint(
        actions, rule=lambda model, action: model.choose[FIRST, action] == model.choose[SECOND, action]
    )
    return fleetmend.solve(engines, model=model)


if __name__ == "__main__":
    engines = fleetmend.load(sys.argv[1] if sys.argv[1:] else fleetmend.examples()["three-engines"])
    free = fleetmend.solve(engines)
    tied = solve_with_one_work_order(engines)
    print(tied)
    print(f"\nThe rule costs {tied.objective - free.objective:,.0f} more.")
