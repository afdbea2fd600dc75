"""The repair-plan problem, as the registry sees it."""

from fleetmend.core.problem import Lazy, Method, Problem
from fleetmend.repair_plan.decision import TABLE
from fleetmend.repair_plan.instance import RepairPlan

PROBLEM = Problem(
    name="repair-plan",
    instance=RepairPlan,
    evaluate=Lazy("fleetmend.repair_plan.evaluate:evaluate"),
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method("exact", Lazy("fleetmend.repair_plan.methods.exact.solve:solve"), exact=True),
        Method(
            "minlp",
            Lazy("fleetmend.repair_plan.methods.mathprog.solve:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.formulation:unfit"),
            formulate=Lazy("fleetmend.repair_plan.formulation:formulate"),
        ),
        Method(
            "milp",
            Lazy("fleetmend.repair_plan.methods.mathprog.milp:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.methods.mathprog.milp:unfit"),
            formulate=Lazy("fleetmend.repair_plan.methods.mathprog.milp:formulate"),
        ),
        Method(
            "enumerate",
            Lazy("fleetmend.repair_plan.methods.enumerate:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.methods.enumerate:unfit"),
        ),
        Method(
            "ga",
            Lazy("fleetmend.repair_plan.methods.heuristics.ga:solve"),
            seeded=True,
            unfit=Lazy("fleetmend.repair_plan.methods.heuristics.greedy:unfit"),
        ),
        Method(
            "greedy",
            Lazy("fleetmend.repair_plan.methods.heuristics.greedy:solve"),
            unfit=Lazy("fleetmend.repair_plan.methods.heuristics.greedy:unfit"),
        ),
    ),
    describe=Lazy("fleetmend.repair_plan.describe:describe"),
    charts=Lazy("fleetmend.repair_plan.charts:charts"),
    assumptions=Lazy("fleetmend.repair_plan.describe:assumptions"),
    simulate=Lazy("fleetmend.repair_plan.simulate:simulate"),
    frontier=Lazy("fleetmend.repair_plan.frontier:frontier"),
    generate=Lazy("fleetmend.repair_plan.generate:generate"),
    suites={"small": (8, 40, 100), "large": (1_000, 10_000)},
    decision_table=TABLE,
    fallback=Lazy("fleetmend.repair_plan.methods.heuristics.greedy:fallback"),
)
