"""The depot-spares problem, as the registry sees it."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.depot_spares.decision import TABLE
from fleetmend.depot_spares.instance import DepotSpares

with lazy_imports():
    from fleetmend.depot_spares import (
        charts,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
    )
    from fleetmend.depot_spares.methods import exact, ga, marginal, milp


PROBLEM = Problem(
    name="depot-spares",
    instance=DepotSpares,
    evaluate=evaluate.evaluate,
    evaluators=("exact", "vari-metric", "metric"),
    methods=(
        Method("exact", exact.solve, exact=True, options=(GAP,)),
        Method(
            "milp",
            milp.solve,
            exact=True,
            unfit=formulation.too_large,
            formulate=formulation.formulate,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("marginal", marginal.solve),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
    ),
    describe=describe.describe,
    assumptions=describe.assumptions,
    charts=charts.charts,
    fallback=marginal.solve,
    frontier=frontier.frontier,
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (2, 5, 10), "large": (200, 2000)},
    decision_table=TABLE,
    encode=encoding.encode,
)
