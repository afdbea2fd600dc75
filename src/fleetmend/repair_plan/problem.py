"""The repair-plan problem, as the registry sees it."""

from fleetmend.core.problem import Lazy, Method, Problem
from fleetmend.repair_plan.decision import TABLE
from fleetmend.repair_plan.instance import RepairPlan


def _lazy(target: str) -> Lazy:
    return Lazy(f"fleetmend.repair_plan.{target}")


PROBLEM = Problem(
    name="repair-plan",
    instance=RepairPlan,
    evaluate=_lazy("evaluate:evaluate"),
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method("exact", _lazy("exact:solve"), exact=True),
        Method(
            "minlp",
            _lazy("checked:solve"),
            exact=True,
            unfit=_lazy("formulation:unfit"),
            formulate=_lazy("formulation:formulate"),
        ),
        Method(
            "milp",
            _lazy("milp:solve"),
            exact=True,
            unfit=_lazy("milp:unfit"),
            formulate=_lazy("milp:formulate"),
        ),
        Method("enumerate", _lazy("enumeration:solve"), exact=True, unfit=_lazy("enumeration:unfit")),
        Method("ga", _lazy("ga:solve"), seeded=True, unfit=_lazy("greedy:unfit")),
        Method("greedy", _lazy("greedy:solve"), unfit=_lazy("greedy:unfit")),
    ),
    describe=_lazy("describe:describe"),
    charts=_lazy("charts:charts"),
    assumptions=_lazy("describe:assumptions"),
    simulate=_lazy("simulate:simulate"),
    frontier=_lazy("frontier:frontier"),
    generate=_lazy("generate:generate"),
    suites={"small": (8, 40, 100), "large": (1_000, 10_000)},
    decision_table=TABLE,
)
