"""What the schedule problem offers."""

from fleetmend import Method, Problem
from fleetmend.schedule.instance import Schedule
from fleetmend.toolkit import (
    GA_OPTIONS,
    GAP,
    MAX_EVALUATIONS,
    PLAIN,
    SOLVER,
    DecisionTable,
    Label,
    SuiteCase,
    lazy_modules,
)

charts, evaluate, formulation, frontier = lazy_modules(
    __package__, "charts", "evaluate", "formulation", "frontier"
)
generate, present, simulate = lazy_modules(__package__, "generate", "present", "simulate")
direct, exact, heuristics = lazy_modules(f"{__package__}.methods", "direct", "exact", "heuristics")

OF_A_MODEL = (PLAIN, GAP, SOLVER)
HARD = (
    SuiteCase("labour", 8, best=42349.545183, bound=40939.0),
    SuiteCase("labour", 30, best=140788.051673, bound=140644.5),
    SuiteCase("labour", 100, best=1189109.932049, bound=1188841.0),
    SuiteCase("identical", 100, best=1132163.958796, bound=1132026.0),
)

PROBLEM = Problem(
    name="schedule",
    instance=Schedule,
    evaluate=evaluate.evaluate,
    methods=(
        Method("exact", exact.solve_exact, exact=True, options=(GAP, SOLVER), auto_limit=30),
        Method(
            "milp",
            direct.solve_intervals,
            formulation=formulation.INTERVALS,
            unfit=direct.unless_few_arcs,
            options=OF_A_MODEL,
        ),
        Method(
            "windows",
            direct.solve_windows,
            formulation=formulation.WINDOWS,
            unfit=direct.unless_limits_alone,
            options=OF_A_MODEL,
        ),
        Method("local-search", heuristics.solve_local, seeded=True, options=(MAX_EVALUATIONS,)),
        Method("ga", heuristics.solve_ga, seeded=True, unfit=direct.unless_few_genes, options=GA_OPTIONS),
        Method("due", direct.solve_due),
    ),
    describe=present.describe,
    assumptions=present.assumptions,
    charts=charts.charts,
    fallback=direct.solve_due,
    frontier=frontier.frontier,
    frontier_methods=("exact",),
    simulate=simulate.simulate,
    generate=generate.generate,
    families={
        "labour": generate.labour,
        "identical": generate.identical,
        "life-limits": generate.life_limits,
    },
    suites={
        "small": (1, 2),
        "large": (10, 30, SuiteCase("identical", 30), SuiteCase("life-limits", 15)),
        "hard": HARD,
    },
    decision_table=DecisionTable(evaluate.row_type, evaluate.write_rows, evaluate.read_rows),
    encode=heuristics.encode,
    objective=Label("Cost", "money"),
)
