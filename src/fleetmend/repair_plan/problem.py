"""The repair-plan problem, as the registry sees it."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, MAX_EVALUATIONS, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.repair_plan.evaluate import TABLE
from fleetmend.repair_plan.generate import FAMILIES, SUITES
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.options import REPRICINGS, STRIDE

with lazy_imports():
    from fleetmend.repair_plan import (
        evaluate,
        formulation,
        frontier,
        generate,
        present,
        simulate,
    )
    from fleetmend.repair_plan.methods import enumerate, ga, greedy, mathprog, scaling
    from fleetmend.repair_plan.methods.edited import routes
    from fleetmend.repair_plan.methods.exact import solve as exact

PROBLEM = Problem(
    name="repair-plan",
    instance=RepairPlan,
    evaluate=evaluate.evaluate,
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method("exact", exact.solve, exact=True, options=(PLAIN, GAP)),
        Method(
            "minlp",
            routes.solve,
            exact=True,
            unfit=mathprog.minlp_unfit,
            formulation=formulation.MINLP,
            scale=scaling.scaled,
            options=(PLAIN, GAP, SOLVER),
            nonlinear=True,
        ),
        Method(
            "milp",
            routes.solve,
            exact=True,
            unfit=mathprog.milp_unfit,
            formulation=formulation.MILP,
            scale=scaling.scaled,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("enumerate", enumerate.solve, exact=True, unfit=enumerate.unfit),
        Method("ga", ga.solve, seeded=True, unfit=greedy.unfit, options=GA_OPTIONS),
        Method("greedy", greedy.solve, unfit=greedy.unfit, options=(MAX_EVALUATIONS, STRIDE, REPRICINGS)),
    ),
    describe=present.describe,
    charts=present.charts,
    assumptions=present.assumptions,
    simulate=simulate.simulate,
    frontier=frontier.frontier,
    generate=generate.generate,
    suites=SUITES,
    families=FAMILIES,
    frontier_methods=("exact", "ga"),
    frontier_options={"ga": GA_OPTIONS},
    decision_table=TABLE,
    encode=evaluate.encode,
    fallback=greedy.fallback,
)
