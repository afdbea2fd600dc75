"""The spares problem, as the registry sees it."""

from fleetmend.core.problem import Lazy, Method, Problem
from fleetmend.spares.decision import TABLE
from fleetmend.spares.instance import Spares

PROBLEM = Problem(
    name="spares",
    instance=Spares,
    evaluate=Lazy("fleetmend.spares.evaluate:evaluate"),
    evaluators=("exact", "aggregation", "metric"),
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method(
            "enumerate",
            Lazy("fleetmend.spares.methods.enumerate:solve"),
            exact=True,
            unfit=Lazy("fleetmend.spares.methods.enumerate:unfit"),
            slow=Lazy("fleetmend.spares.methods.enumerate:slow"),
        ),
        Method("marginal", Lazy("fleetmend.spares.methods.marginal:solve")),
        Method(
            "milp",
            Lazy("fleetmend.spares.methods.milp:solve"),
            formulate=Lazy("fleetmend.spares.formulation:formulate"),
        ),
        Method("ga", Lazy("fleetmend.spares.methods.ga:solve"), seeded=True),
    ),
    describe=Lazy("fleetmend.spares.describe:describe"),
    assumptions=Lazy("fleetmend.spares.describe:assumptions"),
    charts=Lazy("fleetmend.spares.charts:charts"),
    fallback=Lazy("fleetmend.spares.methods.marginal:solve"),
    frontier=Lazy("fleetmend.spares.frontier:frontier"),
    simulate=Lazy("fleetmend.spares.simulate:simulate"),
    generate=Lazy("fleetmend.spares.generate:generate"),
    suites={"small": (1, 2, 3), "large": (100, 1000)},
    decision_table=TABLE,
)
