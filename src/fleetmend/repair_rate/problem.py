"""What the repair-rate problem offers."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.fields import Label
from fleetmend.repair_rate.evaluate import TABLE, encode, evaluate
from fleetmend.repair_rate.instance import RepairRate, generate
from fleetmend.repair_rate.methods import DAMPING, SWEEPS

with lazy_imports():
    from fleetmend.repair_rate import formulation, frontier, present, simulate
    from fleetmend.repair_rate.methods import baselines, lp, policy_iteration

PROBLEM = Problem(
    name="repair-rate",
    instance=RepairRate,
    evaluate=evaluate,
    objective=Label("Cost", "money"),
    methods=(
        Method("policy-iteration", policy_iteration.solve, exact=True, options=(GAP,)),
        Method("lp", lp.solve, formulation=formulation.LP, unfit=lp.unfit, options=(PLAIN, SOLVER)),
        Method("enumerate", baselines.solve_by_enumeration, exact=True, unfit=baselines.enumerate_unfit),
        Method(
            "value-iteration",
            baselines.solve_by_value_iteration,
            exact=True,
            unfit=baselines.value_iteration_unfit,
            options=(PLAIN, GAP, SWEEPS, DAMPING),
        ),
        Method("ga", baselines.solve_by_ga, seeded=True, unfit=baselines.ga_unfit, options=GA_OPTIONS),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    frontier=frontier.frontier,
    frontier_methods=("policy-iteration",),
    simulate=simulate.simulate,
    generate=generate,
    suites={"small": (4, 8, 12), "large": (100, 1_000, 10_000)},
    decision_table=TABLE,
    encode=encode,
    fallback=policy_iteration.fallback,
    cost_rate=True,
)
