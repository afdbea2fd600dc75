"""What the fleet-plan problem offers."""

from fleetmend.core.decision_table import DecisionTable
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.fields import Label
from fleetmend.fleet_plan.instance import FleetPlan, Goal

with lazy_imports():
    from fleetmend.fleet_plan import evaluate, formulation, frontier, generate, present, simulate
    from fleetmend.fleet_plan.methods import direct, ga, greedy
    from fleetmend.fleet_plan.methods.exact import solve as exact

OBJECTIVES = {Goal.MOST_READY: Label("Number of ready systems"), Goal.MOST_CHANCE: Label("Fleet's chance")}

PROBLEM = Problem(
    name="fleet-plan",
    instance=FleetPlan,
    evaluate=evaluate.evaluate,
    sense=lambda instance: "min" if instance.goal.minimises_cost else "max",
    objective=lambda instance: OBJECTIVES.get(instance.goal, Label("Cost", "money")),
    methods=(
        Method("exact", exact.solve, exact=True, options=(GAP, PLAIN)),
        Method(
            "milp",
            direct.solve_milp,
            formulation=formulation.MILP,
            unfit=direct.milp_unfit,
            options=(GAP, SOLVER),
        ),
        Method(
            "minlp",
            direct.solve_minlp,
            formulation=formulation.MINLP,
            unfit=direct.minlp_unfit,
            options=(GAP, SOLVER),
        ),
        Method("enumerate", direct.enumerate_plans, exact=True, unfit=direct.enumerate_unfit),
        Method("ga", ga.solve, seeded=True, options=GA_OPTIONS),
        Method("greedy", greedy.solve),
    ),
    fallback=greedy.solve,
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    frontier=frontier.frontier,
    frontier_methods=("exact", "greedy"),
    frontier_options={"auto": (GAP,), "exact": (GAP,)},
    simulate=simulate.simulate,
    generate=generate.generate,
    families={
        "chance": generate.for_chance,
        "trades": generate.with_trades,
        "shifts": generate.on_shifts,
        "few-lengths": generate.with_few_lengths,
        "tight-trades": generate.with_tight_trades,
        "night-shift": generate.night_shift,
    },
    suites={"small": (3, 10, 30), "large": (300, 1_000)},
    decision_table=DecisionTable(
        evaluate.row_type, evaluate.write_rows, evaluate.read_rows, evaluate.work_order, evaluate.figures_of
    ),
    encode=evaluate.encode,
)
