"""The contract problem, as the registry sees it."""

from fleetmend.contract.decision import TABLE
from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Lazy, Method, Problem


def _beyond_lp(instance: Contract) -> str | None:
    if 1e-6 <= instance.rate_needed.quantile(instance.confidence) <= 1e15:
        return None
    return "in this unit of time, the rate is outside the range of a linear solver, 1e-6 to 1e15"


PROBLEM = Problem(
    name="contract",
    instance=Contract,
    evaluate=Lazy("fleetmend.contract.evaluate:evaluate"),
    methods=(
        Method("exact", Lazy("fleetmend.contract.methods.exact:solve"), exact=True),
        Method(
            "lp",
            Lazy("fleetmend.contract.methods.lp:solve"),
            exact=True,
            unfit=_beyond_lp,
            formulate=Lazy("fleetmend.contract.formulation:formulate"),
        ),
    ),
    describe=Lazy("fleetmend.contract.describe:describe"),
    assumptions=Lazy("fleetmend.contract.describe:assumptions"),
    charts=Lazy("fleetmend.contract.charts:charts"),
    frontier=Lazy("fleetmend.contract.frontier:frontier"),
    simulate=Lazy("fleetmend.contract.simulate:simulate"),
    generate=Lazy("fleetmend.contract.generate:generate"),
    suites={"small": (1,), "large": (100,)},
    decision_table=TABLE,
)
