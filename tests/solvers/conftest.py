"""A test with a parameter ``solver`` is skipped where that solver is absent or will not run."""

import functools
import random
import shutil
import warnings
from importlib import import_module

import pyomo.environ as pyo
import pytest

from fleetmend.solvers.mathprog.solver_table import solver_named

PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}
OPENERS = {
    "gurobi": lambda: import_module("gurobipy").Env(params={"OutputFlag": 0}).dispose(),
    "cplex": lambda: import_module("cplex").Cplex().end(),
    "xpress": lambda: import_module("xpress").problem(),
}


@functools.cache
def obstacle(name):
    """Asks the solver itself, so that a fault of ours fails a test and does not skip it."""
    if name in PROGRAMS and not shutil.which(PROGRAMS[name]):
        return f"needs {PROGRAMS[name]}"
    try:
        with warnings.catch_warnings(action="ignore"):
            OPENERS.get(name, lambda: None)()
    except Exception as error:
        return f"{name} does not run: {error}"
    return None


@pytest.fixture(autouse=True)
def _skip_without_the_solver(request):
    name = getattr(request.node, "callspec", None) and request.node.callspec.params.get("solver")
    if name and (reason := obstacle(solver_named(name).name)):
        pytest.skip(reason)


@pytest.fixture
def endless():
    """A market split problem, which branch and bound cannot finish. Taking every other item is perfect."""
    rng, model = random.Random(0), pyo.ConcreteModel()
    model.take = pyo.Var(range(60), domain=pyo.Binary)
    model.slack = pyo.Var(range(7), (-1, 1), bounds=(0, 5000))
    model.split = pyo.ConstraintList()
    for row in range(7):
        weights = [rng.randrange(100) for _ in model.take]
        share = sum(weight * model.take[j] for j, weight in enumerate(weights))
        model.split.add(share + model.slack[row, 1] - model.slack[row, -1] == sum(weights[1::2]))
    model.goal = pyo.Objective(expr=7 + sum(model.slack.values()))
    return model
