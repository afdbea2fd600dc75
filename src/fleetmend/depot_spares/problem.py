"""What the depot-spares problem offers."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import DecisionTable, Method, Problem
from fleetmend.depot_spares.instance import DepotSpares, StockRow
from fleetmend.fields import Label

with lazy_imports():
    from fleetmend.depot_spares import evaluate, formulation, frontier, generate, methods, present, simulate

PROBLEM = Problem(
    name="depot-spares",
    instance=DepotSpares,
    evaluate=evaluate.evaluate,
    evaluators=("exact", "vari-metric", "metric"),
    objective=lambda instance: (
        Label("Cost", "money") if instance.minimises_cost else Label("Mean backorder count")
    ),
    methods=(
        Method("exact", methods.solve_exact, exact=True, options=(GAP,)),
        Method(
            "milp",
            methods.solve_milp,
            formulation=formulation.MILP,
            unfit=formulation.too_large,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("marginal", methods.solve_marginal),
        Method("ga", methods.solve_ga, seeded=True, options=GA_OPTIONS),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    fallback=methods.solve_marginal,
    frontier=frontier.frontier,
    frontier_methods=("exact", "marginal"),
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (2, 5, 10), "large": (200, 2000)},
    decision_table=DecisionTable.of(StockRow, stock="stock"),
    encode=evaluate.encode,
)
