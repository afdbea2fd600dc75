"""What the repair-plan problem offers."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, MAX_EVALUATIONS, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.fields import Label
from fleetmend.repair_plan.evaluate import TABLE, encode, evaluate
from fleetmend.repair_plan.generate import FAMILIES, SUITES, generate
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.options import REPRICINGS, STRIDE

with lazy_imports():
    from fleetmend.repair_plan import formulation, frontier, present, simulate
    from fleetmend.repair_plan.methods import enumerate, ga, greedy, mathprog, scaling
    from fleetmend.repair_plan.methods.edited import routes
    from fleetmend.repair_plan.methods.exact import solve as exact

PROBLEM = Problem(
    name="repair-plan",
    instance=RepairPlan,
    evaluate=evaluate,
    sense=lambda instance: "max" if instance.target is None else "min",
    objective=lambda instance: Label("Reliability") if instance.target is None else Label("Cost", "money"),
    methods=(
        Method("exact", exact.solve, exact=True, options=(PLAIN, GAP)),
        Method(
            "minlp",
            routes.solve,
            formulation=formulation.MINLP,
            unfit=mathprog.minlp_unfit,
            scale=scaling.scaled,
            options=(PLAIN, GAP, SOLVER),
            nonlinear=True,
        ),
        Method(
            "milp",
            routes.solve,
            formulation=formulation.MILP,
            unfit=mathprog.milp_unfit,
            scale=scaling.scaled,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("enumerate", enumerate.solve, exact=True, unfit=enumerate.unfit),
        Method("ga", ga.solve, seeded=True, unfit=greedy.unfit, options=GA_OPTIONS),
        Method("greedy", greedy.solve, unfit=greedy.unfit, options=(MAX_EVALUATIONS, STRIDE, REPRICINGS)),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    frontier=frontier.frontier,
    frontier_methods=("exact", "ga"),
    frontier_options={"ga": GA_OPTIONS},
    simulate=simulate.simulate,
    generate=generate,
    suites=SUITES,
    families=FAMILIES,
    decision_table=TABLE,
    encode=encode,
    fallback=greedy.fallback,
)
