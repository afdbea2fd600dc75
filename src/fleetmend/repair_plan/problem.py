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
        Method("exact", Lazy("fleetmend.repair_plan.exact:solve"), exact=True),
        Method(
            "minlp",
            Lazy("fleetmend.repair_plan.models.checked:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.formulation:unfit"),
            formulate=Lazy("fleetmend.repair_plan.formulation:formulate"),
        ),
        Method(
            "milp",
            Lazy("fleetmend.repair_plan.milp:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.milp:unfit"),
            formulate=Lazy("fleetmend.repair_plan.milp:formulate"),
        ),
        Method(
            "enumerate",
            Lazy("fleetmend.repair_plan.enumerate:solve"),
            exact=True,
            unfit=Lazy("fleetmend.repair_plan.enumerate:unfit"),
        ),
        Method(
            "ga",
            Lazy("fleetmend.repair_plan.ga:solve"),
            seeded=True,
            unfit=Lazy("fleetmend.repair_plan.greedy:unfit"),
        ),
        Method(
            "greedy",
            Lazy("fleetmend.repair_plan.greedy:solve"),
            unfit=Lazy("fleetmend.repair_plan.greedy:unfit"),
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
    fallback=Lazy("fleetmend.repair_plan.greedy:fallback"),
)
