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
        count = _lazy("formulation:coefficients")(instance.process)
        if count > MOST_COEFFICIENTS:
            return f"{count:,} coefficients are more than {MOST_COEFFICIENTS:,}"
    return None


def _unless_few_genes(instance: RepairRate) -> str | None:
    most = MOST_GENES["general" if instance.arrivals else "poisson"]
    return f"{instance.capacity:,} states are more than {most:,}" if instance.capacity > most else None


def _lazy(target: str) -> Lazy:
    return Lazy(f"fleetmend.repair_rate.{target}")


PROBLEM = Problem(
    name="repair-rate",
    instance=RepairRate,
    evaluate=_lazy("evaluate:evaluate"),
    methods=(
        Method("policy-iteration", _lazy("policy_iteration:solve"), exact=True),
        Method(
            "lp",
            _lazy("lp:solve"),
            exact=True,
            unfit=_unless_small_model,
            formulate=_lazy("formulation:formulate"),
        ),
        Method("enumerate", _lazy("enumerate:solve"), exact=True, unfit=_unless_few_policies),
        Method("value-iteration", _lazy("value_iteration:solve"), exact=True, unfit=_unless_plain),
        Method("ga", _lazy("ga:solve"), seeded=True, unfit=_unless_few_genes),
    ),
    describe=_lazy("describe:describe"),
    assumptions=_lazy("describe:assumptions"),
    charts=_lazy("charts:charts"),
    frontier=_lazy("frontier:frontier"),
    simulate=_lazy("simulate:simulate"),
    generate=_lazy("generate:generate"),
    suites={"small": (4, 8, 12), "large": (100, 1_000, 10_000)},
    decision_table=TABLE,
)
