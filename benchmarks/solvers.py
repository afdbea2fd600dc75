"""Each linear formulation on each solver that runs here, through `fleetmend.bench`, one run at a time.

A case is three generated instances, with one thread and 6 s for each. A solver's figure is the geometric mean
of its times, shifted by 0.1 s, with the count proved where that is not all three. An unproved run counts as
the limit. Times include building the model and checking the answer. spares' model is an approximation, which
proves nothing, so a run of it counts if it ends within the limit. Gurobi, CPLEX and Xpress may be the
editions that pip installs, which refuse a large model. A solver that refuses is left out of that case.
The ratio sets HiGHS, the default, against the quickest other solver. overhaul's model has one variable,
and is seldom linear, so it is left out.
"""

from collections.abc import Iterator
from statistics import fmean
from typing import Any, NamedTuple

from measuring import Figure, Settings, main, seconds, speed_ratio

import fleetmend
from fleetmend.harness.ranking import shifted_geometric_mean
from fleetmend.solvers.mathprog.optimize import require_solver
from fleetmend.toolkit import counted

SOLVERS = {
    "highs": "HiGHS",
    "scip": "SCIP",
    "cbc": "CBC",
    "gurobi": "Gurobi",
    "cplex": "CPLEX",
    "xpress": "Xpress",
}
LIMIT = 6.0
QUICK_LIMIT = 2.0
INSTANCES = 3


class Model(NamedTuple):
    problem: str
    method: str
    sizes: tuple[int, ...]
    """The first is small enough for most size-limited editions."""
    proves: bool = True


MODELS = [
    Model("repair-plan", "milp", (12, 400)),
    Model("fleet-plan", "milp", (1, 3, 6)),
    Model("depot-spares", "milp", (1, 3, 8)),
    Model("schedule", "milp", (1, 2)),
    Model("spares", "milp", (80, 1_000), proves=False),
    Model("repair-rate", "lp", (150, 4_000)),
    Model("on-condition", "lp", (2,)),
    Model("contract", "lp", (1,)),
]


def runs_here(solver: str) -> bool:
    try:
        require_solver(solver)
    except fleetmend.InputError:
        return False
    return True


def record(rows: list[dict[str, Any]], model: Model, limit: float) -> tuple[float, str]:
    """One solver's mean time, and that time as text with the count that it solved."""
    if model.proves:
        solved = [row for row in rows if row["status"] in ("optimal", "infeasible")]
    else:
        solved = [row for row in rows if row["status"] == "feasible" and row["seconds"] < limit]
    mean = shifted_geometric_mean([row["seconds"] if row in solved else limit for row in rows])
    count = "" if len(solved) == len(rows) else f" ({len(solved)} of {len(rows)})"
    return mean, seconds(mean) + count


def figure(model: Model, size: int, solvers: list[str], quick: bool) -> tuple[Figure, set[str]]:
    """A case, and the versions of the solvers that ran on it."""
    limit = QUICK_LIMIT if quick else LIMIT
    instances = [fleetmend.generate(model.problem, size, seed) for seed in range(1 if quick else INSTANCES)]
    study = fleetmend.bench(instances, model.method, solver=solvers, time_limit=limit, jobs=1)
    records = {}
    for solver in solvers:
        rows = [row for row in study.rows if row["solver"] == solver]
        if solver == "highs" or all(row["status"] != "refused" for row in rows):
            records[solver] = record(rows, model, limit)
    ours, our_text = records.pop("highs")
    peers = sorted(records, key=records.__getitem__)
    variables = fmean(row["variables"] for row in study.rows)
    line = Figure(
        f"{model.problem}, `{model.method}`, at size {size:,}, with {counted(round(variables), 'variable')}",
        f"HiGHS {our_text}",
        "; ".join(f"{SOLVERS[solver]} {records[solver][1]}" for solver in peers),
        speed_ratio(ours, records[peers[0]][0]) if peers else "",
        "no proof contradicted",
        not study.contradictions,
    )
    return line, {row["solver_version"] for row in study.rows if row["solver_version"]}


def figures(settings: Settings) -> Iterator[Figure]:
    solvers = list(filter(runs_here, SOLVERS))
    versions: set[str] = set()
    for model in MODELS:
        for size in model.sizes[:1] if settings.quick else model.sizes:
            line, used = figure(model, size, solvers, settings.quick)
            versions |= used
            yield line
    absent = [f"{SOLVERS[solver]} is not installed" for solver in SOLVERS if solver not in solvers]
    yield Figure("the solvers' versions", "; ".join([*sorted(versions), *absent]))


if __name__ == "__main__":
    main(figures)
