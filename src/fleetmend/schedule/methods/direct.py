"""The methods that need no compiled code: ``due`` and the two formulations. Also where each fits."""

from fleetmend import Run, Solution
from fleetmend.schedule.costs import arc_count, lone_obstacle
from fleetmend.schedule.due import due_plan
from fleetmend.schedule.evaluate import account_of, decision_of, violations_of
from fleetmend.schedule.instance import Schedule
from fleetmend.toolkit import lazy_modules, some

(conflict,) = lazy_modules(__package__, "conflict")
(formulation,) = lazy_modules("fleetmend.schedule", "formulation")

MOST_ARCS = 2_000_000
"""Pyomo and a solver take about 2 kB for each arc of a flow."""
MOST_GENES = 100_000
ENTRIES_AN_ARC = 10
"""So many entries of a window take as much."""


def solve_due(instance: Schedule, run: Run) -> Solution:
    done = due_plan(instance)
    if broken := violations_of(instance, done, account_of(instance, done)):
        cause = (
            lone_obstacle(instance) or f"doing each task when it falls due finds no room: {some(broken, 3)}"
        )
        return Solution(None, warnings=[cause])
    return Solution(decision_of(instance, done))


def solve_intervals(instance: Schedule, run: Run) -> Solution:
    return conflict.solve_or_explain(formulation.INTERVALS, instance, run)


def solve_windows(instance: Schedule, run: Run) -> Solution:
    return conflict.solve_or_explain(formulation.WINDOWS, instance, run)


def unless_few_arcs(instance: Schedule) -> str | None:
    count = arc_count(instance)
    return f"it would have {count:,} arcs, and the most is {MOST_ARCS:,}" if count > MOST_ARCS else None


def unless_limits_alone(instance: Schedule) -> str | None:
    if instance.age_costs or any(each.failure_cost for each in instance.requirements):
        return "it is for tasks with intervals alone, without a failure_cost or age_costs"
    count = arc_count(instance)
    most = ENTRIES_AN_ARC * MOST_ARCS
    return f"its windows would have {count:,} entries, and the most is {most:,}" if count > most else None


def unless_few_genes(instance: Schedule) -> str | None:
    count = len(instance.names) * instance.periods
    return f"it would have {count:,} genes, and the most is {MOST_GENES:,}" if count > MOST_GENES else None
