"""The repair-rate problem, as the registry sees it."""

import math

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GA_OPTIONS, GAP, PLAIN, SOLVER
from fleetmend.core.problem import Method, Problem
from fleetmend.repair_rate.decision import TABLE
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.options import DAMPING, SWEEPS
from fleetmend.repair_rate.process.build import process_of

with lazy_imports():
    from fleetmend.repair_rate import (
        charts,
        describe,
        encoding,
        evaluate,
        formulation,
        frontier,
        generate,
        simulate,
    )
    from fleetmend.repair_rate.methods import enumerate, ga, value_iteration
    from fleetmend.repair_rate.methods.lp import solve as lp
    from fleetmend.repair_rate.methods.policy_iteration import solve as policy_iteration
    from fleetmend.repair_rate.process import cuts


MOST_POLICIES = 20_000_000
MOST_VARIABLES = 250_000
MOST_COEFFICIENTS = 3_000_000
MOST_GENES = {"poisson": 20_000, "general": 500}


def _unless_plain(instance: RepairRate) -> str | None:
    return "a side constraint may call for a randomised policy" if instance.constrained else None


def _unless_few_policies(instance: RepairRate) -> str | None:
    modes, states = len(instance.modes), instance.capacity
    if states * math.log(modes) > math.log(MOST_POLICIES):
        return f"{modes}^{states} policies are more than {MOST_POLICIES:,}"
    return _unless_plain(instance)


def _unless_small_model(instance: RepairRate) -> str | None:
    if (variables := instance.capacity * len(instance.modes)) > MOST_VARIABLES:
        return f"{variables:,} variables are more than {MOST_VARIABLES:,}"
    if instance.arrivals and variables * instance.capacity > 2 * MOST_COEFFICIENTS:
        count = cuts.coefficients(process_of(instance))
        if count > MOST_COEFFICIENTS:
            return f"{count:,} coefficients are more than {MOST_COEFFICIENTS:,}"
    return None


def _unless_few_genes(instance: RepairRate) -> str | None:
    most = MOST_GENES["general" if instance.arrivals else "poisson"]
    return f"{instance.capacity:,} states are more than {most:,}" if instance.capacity > most else None


PROBLEM = Problem(
    name="repair-rate",
    instance=RepairRate,
    evaluate=evaluate.evaluate,
    methods=(
        Method("policy-iteration", policy_iteration.solve, exact=True, options=(GAP,)),
        Method(
            "lp",
            lp.solve,
            exact=True,
            unfit=_unless_small_model,
            formulate=formulation.formulate,
            options=(PLAIN, SOLVER),
        ),
        Method(
            "enumerate",
            enumerate.solve,
            exact=True,
            unfit=_unless_few_policies,
        ),
        Method(
            "value-iteration",
            value_iteration.solve,
            exact=True,
            unfit=_unless_plain,
            options=(PLAIN, GAP, SWEEPS, DAMPING),
        ),
        Method("ga", ga.solve, seeded=True, unfit=_unless_few_genes, options=GA_OPTIONS),
    ),
    describe=describe.describe,
    assumptions=describe.assumptions,
    charts=charts.charts,
    frontier=frontier.frontier,
    simulate=simulate.simulate,
    generate=generate.generate,
    suites={"small": (4, 8, 12), "large": (100, 1_000, 10_000)},
    decision_table=TABLE,
    encode=encoding.encode,
    fallback=policy_iteration.fallback,
    cost_rate=True,
)
