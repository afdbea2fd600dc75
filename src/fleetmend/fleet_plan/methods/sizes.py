"""Whether a method fits an instance, told without building anything large."""

import math

import numpy as np

from fleetmend.fleet_plan.fleet.arrays import Fleet, fleet_of
from fleetmend.fleet_plan.fleet.patterns import factor_parts
from fleetmend.fleet_plan.instance import FleetPlan

MOST_VARIABLES = 1_000_000
MOST_PLANS = 5_000_000


def patterns(fleet: Fleet) -> float:
    logs = np.log(fleet.options.counts).reshape(fleet.size, -1)
    return sum(
        np.exp(np.minimum(logs[:, parts].sum(axis=1), 100)).sum() for parts in factor_parts(fleet).values()
    )


def assignments(fleet: Fleet) -> int:
    return len(fleet.hours) + int(fleet.crews.can.sum(axis=0)[fleet.trade] @ fleet.is_job)


def minlp_unfit(instance: FleetPlan) -> str | None:
    return _too_many(assignments(fleet_of(instance)))


def milp_unfit(instance: FleetPlan) -> str | None:
    fleet = fleet_of(instance)
    if not fleet.counts_ready:
        return "the chance that enough systems last is not linear; use minlp"
    return _too_many(assignments(fleet) + patterns(fleet))


def enumerate_unfit(instance: FleetPlan) -> str | None:
    fleet = fleet_of(instance)
    ways = np.where(fleet.is_job, fleet.crews.can.sum(axis=0)[fleet.trade], 1)
    digits = np.log10(np.add.reduceat(ways, fleet.options.start[:-1])).sum()
    if digits <= math.log10(MOST_PLANS):
        return None
    return f"there are about 10^{digits:.0f} plans, and it tries at most {MOST_PLANS:,}"


def _too_many(variables: float) -> str | None:
    if variables <= MOST_VARIABLES:
        return None
    return f"its model would have {variables:,.0f} binary variables, and {MOST_VARIABLES:,} is the most"
