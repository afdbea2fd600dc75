"""What a policy costs in the long run, and what else it does."""

import math
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.run import finite
from fleetmend.core.view import duration, number, percent, time_unit
from fleetmend.errors import format_list
from fleetmend.failures.kijima import stated
from fleetmend.findings import Doubt
from fleetmend.overhaul.decision import ages_in, is_case_of, policy_of
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.keys.records import Downtimes
from fleetmend.overhaul.renewal.contradictions import about_removals
from fleetmend.overhaul.renewal.cycles import EVENTS, Count, Cycles, priced, times
from fleetmend.overhaul.renewal.imperfect_repair import ImperfectCycles
from fleetmend.overhaul.renewal.unit import cycles_of, is_numerical, life_of, prices_of

TOLERANCE = 1e-7
"""An MTBUR this close to the least, or an age this close to an allowed one, relatively, meets it."""
SHOP = EVENTS[: Count.HOST_REMOVAL]


def evaluate(instance: Overhaul, decision: Decision) -> Evaluation:
    hard, soft = ages_in(instance, decision)
    cycles, source = cycles_of(instance), instance.intensity.source
    charged, baseline = cycles.rates(hard, soft)[:, 0], baseline_cost(instance, cycles)
    rates = cycles.undiscounted.rates(hard, soft)[:, 0] if instance.discount_rate else charged
    cost = float(priced(prices_of(instance), charged))
    measures: dict[str, Any] = {
        "policy": policy_of(instance, hard, soft),
        "saving": saving(cost, baseline),
        "baseline_cost": baseline,
        **mean_times(rates),
        "rates": dict(zip(EVENTS, rates.tolist(), strict=False)),
        "intensity": stated(source.intensity, source.repair),
    }
    if instance.discount_rate:
        measures["present_value"] = cost / instance.discount_rate
        measures["discounted_rates"] = dict(zip(EVENTS, charged.tolist(), strict=False))
    if instance.age_removed < 1:
        measures["age_after_overhaul"] = hard * (1 - instance.age_removed) / instance.age_removed
    error = 0.0
    if isinstance(cycles, ImperfectCycles):
        # A discounted cost hardly depends on what happens past a few times 1 / rate.
        last = min(hard, 5 / instance.discount_rate) if instance.discount_rate else hard
        error = cycles.mean_count.relative_error(last) if last < math.inf else 0.0
        measures |= {"mean_count": float(cycles.mean_count(hard)), "mean_count_error": error}
    if instance.downtimes:
        measures["availability"] = availabilities(rates, instance.downtimes)
    if instance.estimated_bands:
        measures["bands"] = [band.model_dump() for band in instance.all_bands]
    violations = _violations(instance, hard, soft, measures["mtbur"])
    warnings = _warnings(instance, hard, soft, cost, measures["mtbur"])
    warnings += about_removals(instance.intensity.source, hard, rates, instance.time_unit)
    if error > 0.01:
        warnings.append(f"the numerical mean count may be off by {percent(error)}; check it with simulate")
    ages = {"hard_time": finite(hard), "soft_time": finite(soft)}
    return Evaluation(cost, measures, violations, warnings, exact=not is_numerical(instance), decision=ages)


def baseline_cost(instance: Overhaul, cycles: Cycles) -> float:
    """The cost of the policy in force."""
    rates = cycles.rates(*instance.current.pair)[:, 0] if instance.current else cycles.run_to_failure
    return float(priced(prices_of(instance), rates))


def saving(cost: float, baseline: float) -> float:
    """As a share of the baseline: all of it, if the baseline grows without bound."""
    return 0.0 if cost == baseline else 1 - cost / baseline if baseline else -math.inf


def mean_times(rates: Floats) -> dict[str, float]:
    """The operating time between confirmed failures, unscheduled removals and overhauls."""
    overhauls = rates[Count.FAILURE_OVERHAUL] + rates[Count.SCHEDULED_OVERHAUL]
    with np.errstate(divide="ignore", over="ignore"):
        return {
            "mtbf": float(1 / rates[Count.FAILURE]),
            "mtbur": float(1 / rates[Count.REMOVAL]),
            "time_between_overhauls": float(1 / overhauls),
        }


def availabilities(rates: Floats, downtimes: Downtimes) -> dict[str, float]:
    down = {event: times(downtimes.mean(event), rates[Count[event.upper()]]) for event in EVENTS}
    down |= {state: times(downtimes.mean(state), rates[: len(SHOP)].sum()) for state in ("transit", "stock")}
    with np.errstate(invalid="ignore"):
        return {name: float(up / whole) for name, (up, whole) in uptimes(np.float64(1), down).items()}


def uptimes(running: Any, down: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Each availability as time up and time counted (West, equations 2.8.3 to 2.8.5)."""
    corrective = down["repair"] + down["no_fault_found"] + down["failure_overhaul"]
    shop, ready = corrective + down["scheduled_overhaul"], down["stock"] + down["host_removal"]
    whole = running + ready + shop + down["transit"]
    return {
        "inherent": (running, running + corrective),
        "achieved": (running, running + shop),
        "operational": (running + ready, whole),
        "on_wing": (running, whole),
    }


def _violations(instance: Overhaul, hard: float, soft: float, mtbur: float) -> list[str]:
    found = []
    for name, age in (("hard time", hard), ("soft time", soft)):
        if (
            instance.intervals
            and age < math.inf
            and not np.isclose(age, instance.intervals, TOLERANCE, 0).any()
        ):
            found.append(
                f"the {name} {number(age, 10)} is not among {format_list(map(number, instance.intervals), 8)}"
            )
    if instance.min_mtbur and mtbur < instance.min_mtbur * (1 - TOLERANCE):
        found.append(f"the MTBUR is {number(mtbur, 8)}, below the least of {number(instance.min_mtbur, 8)}")
    return found


def _warnings(instance: Overhaul, hard: float, soft: float, cost: float, mtbur: float) -> list[str]:
    found, failures, unit = [], instance.intensity.source.failures, instance.time_unit
    if math.isinf(cost):
        found.append("the rate of removals grows without bound, and so does the long-run cost of this policy")
    if instance.discount_rate * life_of(instance).typical_age > 20:
        found.append(
            f"discount_rate is per {time_unit(unit)}, and leaves next to nothing of a cost at the first "
            "failure; a yearly rate must be divided by the operating time in a year"
        )
    if hard == 0:
        found.append("a scheduled overhaul costs nothing: a hard time of 0 is the limit of ever shorter ones")
    if 0 < hard <= soft < math.inf:
        found.append("the soft time has no effect, since no unit passes it before the hard time")
    if instance.policy and not is_case_of(policy_of(instance, hard, soft), instance.policy):
        found.append(
            f"this is a {policy_of(instance, hard, soft)} policy, where the instance asks for "
            f"{instance.policy}"
        )
    if math.isinf(hard) and math.isinf(mtbur) and not instance.discount_rate:
        text = (
            "the rate of removals falls to 0 with age, so the long-run cost is a limit that counts no "
            "removals; a unit of any real age may cost more"
        )
        if failures:
            text = Doubt(
                f"{text}, and the log shows no age past {duration(failures.oldest, unit)}. Check how the log "
                "was read, and fit a rate that does not die away, such as the model piecewise in wide bands"
            )
        found.append(text)
    if failures and failures.oldest < (age := min(hard, soft) / instance.age_removed) < math.inf:
        found.append(
            f"{duration(age, unit)} is past the oldest age in the log, {duration(failures.oldest, unit)}: "
            "the fit is extrapolated there"
        )
    return found
