"""The repair-rate problem, as the registry sees it."""

import math

from fleetmend.core.problem import Lazy, Method, Problem
from fleetmend.repair_rate.decision import TABLE
from fleetmend.repair_rate.instance import RepairRate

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
        count = Lazy("fleetmend.repair_rate.formulation:coefficients")(instance.process)
        if count > MOST_COEFFICIENTS:
            return f"{count:,} coefficients are more than {MOST_COEFFICIENTS:,}"
    return None


def _unless_few_genes(instance: RepairRate) -> str | None:
    most = MOST_GENES["general" if instance.arrivals else "poisson"]
    return f"{instance.capacity:,} states are more than {most:,}" if instance.capacity > most else None


PROBLEM = Problem(
    name="repair-rate",
    instance=RepairRate,
    evaluate=Lazy("fleetmend.repair_rate.evaluate:evaluate"),
    methods=(
        Method(
            "policy-iteration", Lazy("fleetmend.repair_rate.methods.policy_iteration.solve:solve"), exact=True
        ),
        Method(
            "lp",
            Lazy("fleetmend.repair_rate.methods.lp.solve:solve"),
            exact=True,
            unfit=_unless_small_model,
            formulate=Lazy("fleetmend.repair_rate.formulation:formulate"),
        ),
        Method(
            "enumerate",
            Lazy("fleetmend.repair_rate.methods.enumerate:solve"),
            exact=True,
            unfit=_unless_few_policies,
        ),
        Method(
            "value-iteration",
            Lazy("fleetmend.repair_rate.methods.value_iteration:solve"),
            exact=True,
            unfit=_unless_plain,
        ),
        Method("ga", Lazy("fleetmend.repair_rate.methods.ga:solve"), seeded=True, unfit=_unless_few_genes),
    ),
    describe=Lazy("fleetmend.repair_rate.describe:describe"),
    assumptions=Lazy("fleetmend.repair_rate.describe:assumptions"),
    charts=Lazy("fleetmend.repair_rate.charts:charts"),
    frontier=Lazy("fleetmend.repair_rate.frontier:frontier"),
    simulate=Lazy("fleetmend.repair_rate.simulate:simulate"),
    generate=Lazy("fleetmend.repair_rate.generate:generate"),
    suites={"small": (4, 8, 12), "large": (100, 1_000, 10_000)},
    decision_table=TABLE,
    fallback=Lazy("fleetmend.repair_rate.methods.policy_iteration.solve:fallback"),
)
