"""The overhaul problem, as the registry sees it."""

from fleetmend.core.problem import Lazy, Method, Problem
from fleetmend.overhaul.decision import TABLE
from fleetmend.overhaul.instance import Overhaul

PROBLEM = Problem(
    name="overhaul",
    instance=Overhaul,
    evaluate=Lazy("fleetmend.overhaul.evaluate:evaluate"),
    methods=(
        Method("exact", Lazy("fleetmend.overhaul.methods.exact.solve:solve"), exact=True),
        Method(
            "convex",
            Lazy("fleetmend.overhaul.methods.convex:solve"),
            exact=True,
            unfit=Lazy("fleetmend.overhaul.renewal.convexity:why_not_convex"),
            formulate=Lazy("fleetmend.overhaul.formulation:formulate"),
        ),
        Method("ga", Lazy("fleetmend.overhaul.methods.ga:solve"), seeded=True),
    ),
    describe=Lazy("fleetmend.overhaul.describe:describe"),
    assumptions=Lazy("fleetmend.overhaul.describe:assumptions"),
    charts=Lazy("fleetmend.overhaul.charts:charts"),
    frontier=Lazy("fleetmend.overhaul.frontier:frontier"),
    simulate=Lazy("fleetmend.overhaul.simulate:simulate"),
    generate=Lazy("fleetmend.overhaul.generate:generate"),
    suites={"small": (1, 5), "large": (50, 500)},
    decision_table=TABLE,
)
