"""The spares problem, as the registry sees it."""

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, MAX_EVALUATIONS, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.spares.decision import TABLE
from fleetmend.spares.instance import Spares
from fleetmend.spares.options import MILP_GAP, NEIGHBOURS

with lazy_imports():
    from fleetmend.spares import (
        charts,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
    )
    from fleetmend.spares.methods import enumerate, ga, marginal, milp


PROBLEM = Problem(
    name="spares",
    instance=Spares,
    evaluate=evaluate.evaluate,
    evaluators=("exact", "aggregation", "metric"),
    sense=lambda instance: "max" if instance.target is None else "min",
    methods=(
        Method(
            "enumerate",
            enumerate.solve,
            exact=True,
            unfit=enumerate.unfit,
            slow=enumerate.slow,
            options=(GAP,),
        ),
        Method("marginal", marginal.solve, options=(PLAIN, MAX_EVALUATIONS, NEIGHBOURS)),
        Method(
            "milp",
            milp.solve,
            formulate=formulation.formulate,
            options=(PLAIN, MILP_GAP, SOLVER),
        ),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
    ),
    describe=describe.describe,
    assumptions=describe.assumptions,
    charts=charts.charts,
    fallback=marginal.solve,
    frontier=frontier.frontier,
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (1, 2, 3), "large": (100, 1000)},
    decision_table=TABLE,
    encode=encoding.encode,
)
