"""The fleet-plan problem, as the registry sees it."""

from fleetmend.core.decision_table import DecisionTable
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.fleet_plan.instance import FleetPlan

with lazy_imports():
    from fleetmend.fleet_plan import (
        charts,
        decision,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
        tight_families,
    )
    from fleetmend.fleet_plan.methods import enumerate, ga, greedy, mathprog, sizes
    from fleetmend.fleet_plan.methods.exact import solve as exact


PROBLEM = Problem(
    name="fleet-plan",
    instance=FleetPlan,
    evaluate=evaluate.evaluate,
    sense=lambda instance: "min" if instance.goal in ("cheapest chance", "cheapest ready") else "max",
    methods=(
        Method("exact", exact.solve, exact=True, options=(GAP, PLAIN)),
        Method(
            "milp",
            mathprog.solve,
            exact=True,
            unfit=sizes.milp_unfit,
            formulate=formulation.milp,
            options=(GAP, SOLVER),
        ),
        Method(
            "minlp",
            mathprog.solve,
            exact=True,
            unfit=sizes.minlp_unfit,
            formulate=formulation.minlp,
            options=(GAP, SOLVER),
        ),
        Method("enumerate", enumerate.solve, exact=True, unfit=sizes.enumerate_unfit),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
        Method("greedy", greedy.solve),
    ),
    describe=describe.describe,
    charts=charts.charts,
    assumptions=describe.assumptions,
    simulate=simulate.simulate,
    frontier=frontier.frontier,
    generate=generate.generate,
    suites={"small": (3, 10, 30), "large": (300, 1_000)},
    decision_table=DecisionTable(row=decision.row_type, write=decision.write_rows, read=decision.read_rows),
    fallback=greedy.solve,
    encode=encoding.encode,
    families={
        "chance": generate.for_chance,
        "trades": generate.with_trades,
        "shifts": tight_families.on_shifts,
        "few-lengths": tight_families.with_few_lengths,
        "tight-trades": tight_families.with_trades,
        "night-shift": tight_families.night_shift,
    },
    frontier_options={"auto": (GAP,), "exact": (GAP,)},
)
