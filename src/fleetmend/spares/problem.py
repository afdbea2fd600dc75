"""What the spares problem offers."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, MAX_EVALUATIONS, PLAIN, SOLVER
from fleetmend.core.problem import DecisionTable, Method, Problem
from fleetmend.fields import Label
from fleetmend.spares.instance import SavedRow, Spares, StockRow
from fleetmend.spares.methods import MILP_GAP, NEIGHBOURS

with lazy_imports():
    from fleetmend.spares import evaluate, formulation, frontier, generate, present, simulate
    from fleetmend.spares.methods import enumeration, ga, marginal, milp

PROBLEM = Problem(
    name="spares",
    instance=Spares,
    evaluate=evaluate.evaluate,
    evaluators=("exact", "aggregation", "metric"),
    sense=lambda instance: "max" if instance.target is None else "min",
    objective=lambda instance: Label("Availability") if instance.target is None else Label("Cost", "money"),
    methods=(
        Method(
            "enumerate",
            enumeration.solve,
            exact=True,
            unfit=enumeration.unfit,
            slow=enumeration.slow,
            options=(GAP,),
        ),
        Method("marginal", marginal.solve, options=(PLAIN, MAX_EVALUATIONS, NEIGHBOURS)),
        Method(
            "milp", milp.solve, exact=False, formulation=formulation.MILP, options=(PLAIN, MILP_GAP, SOLVER)
        ),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    fallback=marginal.solve,
    frontier=frontier.frontier,
    frontier_methods=("enumerate", "marginal"),
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (1, 2, 3), "large": (100, 1000)},
    decision_table=DecisionTable(
        lambda _: SavedRow, evaluate.rows_of, DecisionTable.of(StockRow, stock="stock").read
    ),
    encode=evaluate.encode,
)
