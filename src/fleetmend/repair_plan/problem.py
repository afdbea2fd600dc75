"""The repair-plan problem, as the registry sees it."""

from typing import TYPE_CHECKING

from fleetmend.core.lazy import lazy_modules
from fleetmend.core.problem import Method, Problem
from fleetmend.repair_plan.decision import TABLE
from fleetmend.repair_plan.instance import RepairPlan

if TYPE_CHECKING:
    from fleetmend.repair_plan import charts, describe, evaluate, formulation, frontier, generate, simulate
    from fleetmend.repair_plan.methods import enumerate, ga, greedy
    from fleetmend.repair_plan.methods.exact import solve as exact
    from fleetmend.repair_plan.methods.mathprog import milp, numerics, sizes, solve as mathprog
else:
    charts, describe, evaluate, formulation, frontier, generate, simulate = lazy_modules(
        __package__, "charts", "describe", "evaluate", "formulation", "frontier", "generate", "simulate"
    )
    enumerate, exact, ga, greedy = lazy_modules(
        f"{__package__}.methods", "enumerate", "exact.solve", "ga", "greedy"
    )
    mathprog, milp, numerics, sizes = lazy_modules(
        f"{__package__}.methods.mathprog", "solve", "milp", "numerics", "sizes"
    )


PROBLEM = Problem(
    name="repair-plan",
    instance=RepairPlan,
    evaluate=evaluate.evaluate,
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method("exact", exact.solve, exact=True),
        Method(
            "minlp",
            mathprog.solve,
            exact=True,
            unfit=sizes.minlp_unfit,
            formulate=formulation.formulate,
            scale=numerics.scaled,
        ),
        Method(
            "milp", milp.solve, exact=True, unfit=milp.unfit, formulate=milp.formulate, scale=numerics.scaled
        ),
        Method("enumerate", enumerate.solve, exact=True, unfit=enumerate.unfit),
        Method("ga", ga.solve, seeded=True, unfit=greedy.unfit),
        Method("greedy", greedy.solve, unfit=greedy.unfit),
    ),
    describe=describe.describe,
    charts=charts.charts,
    assumptions=describe.assumptions,
    simulate=simulate.simulate,
    frontier=frontier.frontier,
    generate=generate.generate,
    suites={"small": (8, 40, 100), "large": (1_000, 10_000)},
    decision_table=TABLE,
    fallback=greedy.fallback,
)
