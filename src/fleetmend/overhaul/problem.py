"""What the overhaul problem offers."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import DecisionTable, Method, Problem
from fleetmend.fields import Label
from fleetmend.overhaul.instance import Overhaul, generate

with lazy_imports():
    from fleetmend.overhaul import evaluate, formulation, frontier, present, simulate
    from fleetmend.overhaul.methods import convex, exact, ga
    from fleetmend.overhaul.renewal import convexity


def objective_of(instance: Overhaul) -> Label:
    """At a rate of 0 the equivalent cost is the long-run cost, so a sweep from 0 has one objective."""
    return Label("Equivalent cost" if "discount_rate" in instance.model_fields_set else "Cost", "money")


PROBLEM = Problem(
    name="overhaul",
    instance=Overhaul,
    evaluate=evaluate.evaluate,
    objective=objective_of,
    methods=(
        Method("exact", exact.solve, exact=True),
        Method(
            "convex",
            convex.solve,
            formulation=formulation.CONVEX,
            unfit=convexity.why_not_convex,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    frontier=frontier.frontier,
    frontier_methods=("exact",),
    simulate=simulate.simulate,
    generate=generate,
    suites={"small": (1, 5), "large": (50, 500)},
    decision_table=DecisionTable(evaluate.row_type, evaluate.write_rows, evaluate.read_rows),
    encode=evaluate.encode,
    cost_rate=True,
)
