"""The overhaul problem, as the registry sees it."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.overhaul.decision import TABLE
from fleetmend.overhaul.instance import Overhaul

with lazy_imports():
    from fleetmend.overhaul import (
        charts,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
    )
    from fleetmend.overhaul.methods import convex, ga
    from fleetmend.overhaul.methods.exact import solve as exact
    from fleetmend.overhaul.renewal import convexity


PROBLEM = Problem(
    name="overhaul",
    instance=Overhaul,
    evaluate=evaluate.evaluate,
    methods=(
        Method("exact", exact.solve, exact=True),
        Method(
            "convex",
            convex.solve,
            exact=True,
            unfit=convexity.why_not_convex,
            formulate=formulation.formulate,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
    ),
    encode=encoding.encode,
    describe=describe.describe,
    assumptions=describe.assumptions,
    charts=charts.charts,
    frontier=frontier.frontier,
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (1, 5), "large": (50, 500)},
    decision_table=TABLE,
    cost_rate=True,
)
