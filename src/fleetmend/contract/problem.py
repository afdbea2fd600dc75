"""What the contract problem offers."""

from fleetmend.contract.instance import Contract, Rate, generate
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import SOLVER
from fleetmend.core.problem import DecisionTable, Method, Problem
from fleetmend.fields import Label

with lazy_imports():
    from fleetmend.contract import evaluate, formulation, methods, present, simulate

PROBLEM = Problem(
    name="contract",
    instance=Contract,
    evaluate=evaluate.evaluate,
    objective=Label("Repair rate", "rate"),
    methods=(
        Method("exact", methods.solve_exact, exact=True),
        Method("lp", methods.solve_lp, formulation=formulation.LP, unfit=methods.lp_unfit, options=(SOLVER,)),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    frontier=methods.frontier,
    frontier_methods=("exact",),
    simulate=simulate.simulate,
    generate=generate,
    suites={"small": (1,), "large": (100,)},
    decision_table=DecisionTable.of(Rate, repair_rate="repair_rate"),
    encode=evaluate.encode,
)
