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
    methods=(Method("enumerate", _lazy("enumeration:solve"), exact=True, unfit=_lazy("enumeration:unfit")),),
    generate=_lazy("generate:generate"),
    suites={"small": (8, 40, 100), "large": (1_000, 10_000)},
    decision_table=TABLE,
)
