"""The contract problem, as the registry sees it."""

from typing import TYPE_CHECKING

from fleetmend.contract.decision import TABLE
from fleetmend.contract.instance import Contract
from fleetmend.core.lazy import lazy_modules
from fleetmend.core.options import SOLVER
from fleetmend.core.problem import Method, Problem

if TYPE_CHECKING:
    from fleetmend.contract import (
        charts,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
    )
    from fleetmend.contract.methods import exact, lp
else:
    charts, describe, encoding, evaluate, formulation, frontier, generate, simulate = lazy_modules(
        __package__,
        "charts",
        "describe",
        "encoding",
        "evaluate",
        "formulation",
        "frontier",
        "generate",
        "simulate",
    )
    exact, lp = lazy_modules(__package__, "methods.exact", "methods.lp")


def _beyond_lp(instance: Contract) -> str | None:
    if 1e-6 <= instance.rate_needed.quantile(instance.confidence) <= 1e15:
        return None
    return "in this unit of time, the rate is outside the range of a linear solver, 1e-6 to 1e15"


PROBLEM = Problem(
    name="contract",
    instance=Contract,
    evaluate=evaluate.evaluate,
    methods=(
        Method("exact", exact.solve, exact=True),
        Method(
            "lp",
            lp.solve,
            exact=True,
            unfit=_beyond_lp,
            formulate=formulation.formulate,
            options=(SOLVER,),
        ),
    ),
    describe=describe.describe,
    assumptions=describe.assumptions,
    charts=charts.charts,
    frontier=frontier.frontier,
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (1,), "large": (100,)},
    decision_table=TABLE,
    encode=encoding.encode,
)
