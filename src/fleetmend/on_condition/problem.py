"""What the on-condition problem offers."""

from fleetmend import Method, Problem
from fleetmend.on_condition.instance import OnCondition
from fleetmend.toolkit import GA_OPTIONS, GAP, PLAIN, SOLVER, DecisionTable, Label, SuiteCase, lazy_modules

evaluate, formulation, methods, policies = lazy_modules(
    __package__, "evaluate", "formulation", "methods", "policies"
)
frontier, generate, present, simulate = lazy_modules(
    __package__, "frontier", "generate", "present", "simulate"
)

PROBLEM = Problem(
    name="on-condition",
    instance=OnCondition,
    evaluate=evaluate.evaluate,
    methods=(
        Method("exact", methods.solve_exact, exact=True, unfit=methods.unless_single, options=(PLAIN,)),
        Method("index", methods.solve_index, unfit=methods.unless_fleet, options=(PLAIN,)),
        Method(
            "lp",
            methods.solve_lp,
            formulation=formulation.LP,
            unfit=methods.unless_small,
            options=(PLAIN, GAP, SOLVER),
        ),
        Method("limits", methods.solve_limits, unfit=methods.unless_single, options=(PLAIN,)),
        Method("ga", methods.solve_ga, seeded=True, unfit=methods.unless_single, options=GA_OPTIONS),
        Method("separate", methods.solve_separate, slow=methods.only_by_name),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=present.charts,
    fallback=methods.fallback,
    frontier=frontier.frontier,
    frontier_methods=("exact", "index"),
    simulate=simulate.simulate,
    generate=generate.generate,
    families={"ages": generate.ages, "fleet": generate.fleet},
    suites={"small": (1, 2), "large": (5, 6, 7, SuiteCase("ages", 4), SuiteCase("fleet", 200))},
    decision_table=DecisionTable(policies.row_type, policies.write_rows, policies.read_rows),
    encode=evaluate.encode,
    objective=lambda instance: Label(
        "Discounted cost" if instance.discount_factor else "Cost of a period", "money"
    ),
)
