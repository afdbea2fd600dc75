"""How soon each solver stops after a time limit of 2 s and after Ctrl-C, and what it then hands back.

The model is a market split problem (Cornuéjols and Dawande), which is small enough for a size-limited edition
and which no solver finishes. A solver may run 1.2 s over. Ctrl-C goes to the process alone, so it is tried
only on the solvers that run within it.
"""

import os
import random
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from measuring import Figure, Settings, isolated, main

from fleetmend import InputError, Run, optimize

LIMIT, QUICK_LIMIT = 2.0, 1.0
MOST_OVERRUN = 1.2
GIVE_UP = 20.0
IN_PROCESS = ("highs", "scip", "gurobi", "cplex", "xpress")
PROGRAMS = ("cbc", "glpk")


def market_split(rows: int, items: int) -> Any:
    rng = random.Random(0)
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(items), domain=pyo.Binary)
    model.slack = pyo.Var(range(rows), (-1, 1), domain=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for row in range(rows):
        weights = [rng.randrange(100) for _ in range(items)]
        share = sum(weight * model.take[item] for item, weight in enumerate(weights))
        model.split.add(share + model.slack[row, 1] - model.slack[row, -1] == sum(weights) // 2)
    model.miss = pyo.Objective(expr=sum(model.slack.values()))
    return model


def stopped(solver: str, after: float, by_ctrl_c: bool) -> tuple[float, bool, bool]:
    """The seconds by which a solve overran its stop, and whether it gave a plan and a bound."""
    optimize(market_split(1, 3), Run(solver=solver))  # Imports and the licence are not timed.
    model = market_split(7, 60)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.perf_counter()
    run = Run(GIVE_UP if by_ctrl_c else after, solver=solver)
    with run.interruptible():
        if by_ctrl_c:
            threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
        outcome = optimize(model, run)
    return time.perf_counter() - start - after, outcome.found, outcome.bound is not None


def figure(solver: str, after: float, by_ctrl_c: bool) -> Figure:
    case = f"`{solver}`, {'Ctrl-C after' if by_ctrl_c else 'a time limit of'} {after:g} s"
    try:
        (overrun, found, bounded), _ = isolated(stopped, solver, after, by_ctrl_c)
    except InputError as error:
        return Figure(case, f"not run: {error}")
    ours = f"{overrun:+.2f} s, with {'a' if found else 'no'} plan and {'a' if bounded else 'no'} bound"
    return Figure(case, ours, target=f"a plan within {MOST_OVERRUN} s", met=found and overrun <= MOST_OVERRUN)


def figures(settings: Settings) -> Iterator[Figure]:
    after = QUICK_LIMIT if settings.quick else LIMIT
    for solver in (*IN_PROCESS, *PROGRAMS):
        yield figure(solver, after, by_ctrl_c=False)
        if solver in IN_PROCESS:
            yield figure(solver, after, by_ctrl_c=True)


if __name__ == "__main__":
    main(figures)
