"""Two kinds of unit share one repair bay: which should it work on?

First the cheapest policy, and then the cheapest that keeps a promise about the loaders.
Run: python shared_shop.py
"""

from itertools import product

import pyomo.environ as pyo

from fleetmend.modeling import MarkovDecisionProcess, MarkovSolution

TRUCKS = 4
LOADERS = 2
FAILURE_RATE = {"truck": 0.10, "loader": 0.08}
REPAIR_RATE = {"truck": 1.0, "loader": 0.5}
DOWNTIME_COST = {"truck": 30, "loader": 35}
MOST_LOADERS_DOWN = 0.39
"""The promise, on average."""


def shop() -> MarkovDecisionProcess:
    """A state counts the trucks and loaders down. A repair may be set aside at no cost."""
    costs = {}
    rates = {}
    for state in product(range(TRUCKS + 1), range(LOADERS + 1)):
        trucks, loaders = state
        failures = {
            (trucks + 1, loaders): (TRUCKS - trucks) * FAILURE_RATE["truck"],
            (trucks, loaders + 1): (LOADERS - loaders) * FAILURE_RATE["loader"],
        }
        repaired = {"truck": (trucks - 1, loaders), "loader": (trucks, loaders - 1)}
        repairs = {kind: {after: REPAIR_RATE[kind]} for kind, after in repaired.items() if min(after) >= 0}
        for action, repair in (repairs or {"idle": {}}).items():
            rates[state, action] = failures | repair
            costs[state, action] = trucks * DOWNTIME_COST["truck"] + loaders * DOWNTIME_COST["loader"]
    return MarkovDecisionProcess(costs, rates=rates)


def keep_promise(process: MarkovDecisionProcess) -> MarkovSolution:
    model = process.formulate()
    # Pyomo flattens the index of share[(trucks, loaders), action].
    loaders_down = sum(loaders * share for (_, loaders, _), share in model.share.items())
    model.promise = pyo.Constraint(expr=loaders_down <= MOST_LOADERS_DOWN)
    return process.solve(model)


def show(title: str, solution: MarkovSolution) -> None:
    print(f"{title}: {solution.cost:.4f} a day ({solution.status})")
    for (trucks, loaders), action in solution.policy.items():
        if isinstance(action, dict):
            action = " and ".join(f"{kind} {share:.0%} of the time" for kind, share in action.items())
        if trucks and loaders:
            print(f"  trucks down {trucks}, loaders down {loaders}: {action}")


if __name__ == "__main__":
    process = shop()
    free = process.solve()
    promised = keep_promise(process)
    show("Cheapest", free)
    show("With the promise", promised)
