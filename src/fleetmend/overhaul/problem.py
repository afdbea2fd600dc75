"""The overhaul problem, as the registry sees it."""

from typing import TYPE_CHECKING

from fleetmend.core.lazy import lazy_modules
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.overhaul.decision import TABLE
from fleetmend.overhaul.instance import Overhaul

if TYPE_CHECKING:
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
else:
    charts, describe, evaluate, formulation, frontier, generate, simulate = lazy_modules(
        __package__, "charts", "describe", "evaluate", "formulation", "frontier", "generate", "simulate"
    )
    encoding, convex, convexity, exact, ga = lazy_modules(
        __package__, "encoding", "methods.convex", "renewal.convexity", "methods.exact.solve", "methods.ga"
    )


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
