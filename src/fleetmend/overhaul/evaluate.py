"""A decision, which is a hard and a soft time: its worth, its table, and its vector for a heuristic.

Within the package, an age of "never" is infinite. In a decision, it is None.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import duration, number, percent, time_unit
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.run import finite
from fleetmend.core.validation import PlacedError, validate_decision
from fleetmend.errors import DecisionError, InputError, format_list
from fleetmend.failures.kijima import stated
from fleetmend.fields import Record
from fleetmend.findings import Doubt
from fleetmend.overhaul.contradictions import mtbur_warnings
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.records import AgeOrNever, Ages, Downtimes
from fleetmend.overhaul.renewal.cycles import (
    EVENTS,
    Count,
    Cycles,
    ImperfectCycles,
    cycles_of,
    is_numerical,
    life_of,
    prices_of,
    safe_product,
    total_cost,
)

AgeKind = Literal["hard", "soft"]
AGES_SET_BY: dict[Policy, tuple[AgeKind, ...]] = {
    "run-to-failure": (),
    "hard-time": ("hard",),
    "soft-time": ("soft",),
    "combined": ("hard", "soft"),
    "block": ("hard",),
}
TOLERANCE = 1e-7
"""An MTBUR this close to the least, or an age this close to an allowed one, relatively, meets it."""
DISCOUNT_REACH = 5
"""A discounted cost hardly depends on what happens past this many times 1 / discount rate."""
STEEP_DISCOUNT = 20
"""A discount to exp(-20) by the first failure suggests a rate in the wrong unit of time."""
FAR_PAST_LOG = 1.25
"""A current policy gets a warning if its age is this many times the oldest in the log."""
NOTABLE_ERROR = 0.01
"""A numerical mean count that may be off by a greater share gets a warning."""


# The shape of a decision


def ages_in(instance: Overhaul, decision: Decision) -> tuple[float, float]:
    """The hard and the soft time of a user's decision, checked."""
    ages = validate_decision(Ages, decision)
    try:
        ages.check(instance.costs)
    except PlacedError as error:
        raise DecisionError(f"decision.{error.location[0]}: {error}") from None
    if instance.policy == "block" and ages.soft_time is not None:
        raise DecisionError(
            "decision.soft_time: block replacement has none, since it replaces at every failure"
        )
    return ages.pair


def decision_of(hard: float, soft: float) -> Decision:
    """The decision for two ages, without a soft time that does nothing."""
    return {"hard_time": finite(hard), "soft_time": finite(soft) if _uses_soft_time(hard, soft) else None}


def policy_of(instance: Overhaul, hard: float, soft: float) -> Policy:
    """The simplest kind of policy that does what these ages do."""
    if _uses_soft_time(hard, soft):
        return "combined" if math.isfinite(hard) else "soft-time"
    if math.isinf(hard):
        return "run-to-failure"
    return "block" if instance.policy == "block" else "hard-time"


def _uses_soft_time(hard: float, soft: float) -> bool:
    return soft < hard or soft == 0


def is_case_of(simple: Policy, general: Policy) -> bool:
    """Whether one kind of policy is a special case of another."""
    return set(AGES_SET_BY[simple]) <= set(AGES_SET_BY[general])


# Its worth


def evaluate(instance: Overhaul, decision: Decision) -> Evaluation:
    hard, soft = ages_in(instance, decision)
    cycles = cycles_of(instance)
    source = instance.intensity.source
    priced_rates = cycles.rates(hard, soft)[:, 0]
    rates = cycles.undiscounted.rates(hard, soft)[:, 0] if instance.discount_rate else priced_rates
    cost = float(total_cost(prices_of(instance), priced_rates))
    baseline = baseline_cost(instance, cycles)

    measures: dict[str, Any] = {
        "policy": policy_of(instance, hard, soft),
        "saving": saving(cost, baseline),
        "baseline_cost": baseline,
        **mean_times(rates),
        "rates": _by_event(rates),
        "intensity": stated(source.intensity, source.repair),
    }
    if instance.current:
        times = mean_times(cycles.undiscounted.rates(*instance.current.pair)[:, 0])
        measures["current"] = {"decision": instance.current.model_dump(), "cost": baseline, **times}
    if instance.usage_in_year and math.isfinite(baseline - cost):
        measures["yearly_saving"] = (baseline - cost) * instance.usage_in_year
    if instance.discount_rate:
        measures["present_value"] = cost / instance.discount_rate
        measures["discounted_rates"] = _by_event(priced_rates)
    if instance.age_removed < 1:
        measures["age_after_overhaul"] = age_after_overhaul(instance, hard)
    if isinstance(cycles, ImperfectCycles):
        measures["mean_count"] = float(cycles.mean_count(hard))
        measures["mean_count_error"] = _mean_count_error(cycles, hard)
    if instance.downtimes:
        measures["availability"] = availabilities(rates, instance.downtimes)
    if instance.estimated_bands:
        measures["bands"] = [band.model_dump() for band in instance.all_bands]

    warnings = [
        *_cost_warnings(instance, cost),
        *_policy_warnings(instance, hard, soft),
        *_extrapolation_warnings(instance, hard, soft, measures["mtbur"]),
        *removal_rate_warnings(instance, hard, rates),
    ]
    error = measures.get("mean_count_error", 0.0)
    if error > NOTABLE_ERROR:
        warnings.append(f"the numerical mean count may be off by {percent(error)}; check it with simulate")
    return Evaluation(
        cost,
        measures,
        _violations(instance, hard, soft, measures["mtbur"]),
        warnings,
        exact=not is_numerical(instance),
        decision={"hard_time": finite(hard), "soft_time": finite(soft)},
    )


def _by_event(rates: Floats) -> dict[str, float]:
    return dict(zip(EVENTS, rates.tolist(), strict=False))


def baseline_cost(instance: Overhaul, cycles: Cycles) -> float:
    """The cost of the policy in force."""
    rates = cycles.rates(*instance.current.pair)[:, 0] if instance.current else cycles.run_to_failure
    return float(total_cost(prices_of(instance), rates))


def saving(cost: float, baseline: float) -> float:
    """The share of the baseline that is saved. It is 1 if the baseline grows without bound."""
    if cost == baseline:
        return 0.0
    return 1 - cost / baseline if baseline else -math.inf


def age_after_overhaul(instance: Overhaul, hard: float) -> float:
    """The virtual age at which a cycle starts, once partial overhauls have settled."""
    return hard * (1 - instance.age_removed) / instance.age_removed


def _mean_count_error(cycles: ImperfectCycles, hard: float) -> float:
    """The estimated relative error of the count, at the last age that matters to the cost."""
    discount = cycles.life.discount
    last_age = min(hard, DISCOUNT_REACH / discount) if discount else hard
    return cycles.mean_count.relative_error(last_age) if last_age < math.inf else 0.0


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
    """Each kind of availability, from the time in each state for a unit of running time."""
    down = {event: safe_product(downtimes.mean(event), rate) for event, rate in _by_event(rates).items()}
    shop_visits = rates[: Count.HOST_REMOVAL].sum()
    for state in ("transit", "stock"):
        down[state] = safe_product(downtimes.mean(state), shop_visits)
    with np.errstate(invalid="ignore"):
        return {kind: float(up / whole) for kind, (up, whole) in uptimes(np.ones(()), down).items()}


def uptimes(running: Floats, down: dict[str, Floats]) -> dict[str, tuple[Floats, Floats]]:
    """Each kind of availability as time up and time counted (West, equations 2.8.3 to 2.8.5)."""
    corrective = down["repair"] + down["no_fault_found"] + down["failure_overhaul"]
    shop = corrective + down["scheduled_overhaul"]
    ready = down["stock"] + down["host_removal"]
    whole = running + ready + shop + down["transit"]
    return {
        "inherent": (running, running + corrective),
        "achieved": (running, running + shop),
        "operational": (running + ready, whole),
        "on_wing": (running, whole),
    }


def _violations(instance: Overhaul, hard: float, soft: float, mtbur: float) -> list[str]:
    violations = []
    if instance.intervals:
        for name, age in (("hard time", hard), ("soft time", soft)):
            if age < math.inf and not np.isclose(age, instance.intervals, rtol=TOLERANCE, atol=0).any():
                allowed = format_list(map(number, instance.intervals), 8)
                violations.append(f"the {name} {number(age, 10)} is not among {allowed}")
    if instance.min_mtbur and mtbur < instance.min_mtbur * (1 - TOLERANCE):
        violations.append(
            f"the MTBUR is {number(mtbur, 8)}, below the least of {number(instance.min_mtbur, 8)}"
        )
    return violations


def _cost_warnings(instance: Overhaul, cost: float) -> Iterator[str]:
    if math.isinf(cost):
        yield "the rate of removals grows without bound, and so does the long-run cost of this policy"
    if instance.discount_rate * life_of(instance).typical_age > STEEP_DISCOUNT:
        yield (
            f"discount_rate is per {time_unit(instance.time_unit)}, and leaves next to nothing of a cost at "
            "the first failure; a yearly rate must be divided by the operating time in a year"
        )


def _policy_warnings(instance: Overhaul, hard: float, soft: float) -> Iterator[str]:
    if hard == 0:
        yield "a scheduled overhaul costs nothing: a hard time of 0 is the limit of ever shorter ones"
    if 0 < hard <= soft < math.inf:
        yield "the soft time has no effect, since no unit passes it before the hard time"
    kind = policy_of(instance, hard, soft)
    if instance.policy and not is_case_of(kind, instance.policy):
        yield f"this is a {kind} policy, where the instance asks for {instance.policy}"


def _extrapolation_warnings(instance: Overhaul, hard: float, soft: float, mtbur: float) -> Iterator[str]:
    """Where the cost rests on the intensity at ages that no unit has reached."""
    failures = instance.intensity.source.failures
    unit = instance.time_unit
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
        yield text
    age = min(hard, soft) / instance.age_removed
    if failures and failures.oldest < age < math.inf:
        yield (
            f"{duration(age, unit)} is past the oldest age in the log, {duration(failures.oldest, unit)}: "
            "the fit is extrapolated there"
        )
    present = min(instance.current.pair) if instance.current else math.inf
    if failures and max(age, FAR_PAST_LOG * failures.oldest) < present < math.inf:
        yield (
            f"the saving is extrapolated: the current policy's {duration(present, unit)} is well past the "
            f"oldest age in the log, {duration(failures.oldest, unit)}"
        )


def removal_rate_warnings(instance: Overhaul, hard: float, rates: Floats) -> list[str]:
    """A warning if the log contradicts a policy's undiscounted ``rates``."""
    return mtbur_warnings(
        instance.intensity.source,
        hard,
        removal_rate=float(rates[Count.REMOVAL]),
        ends_at_failures=bool(rates[Count.FAILURE_OVERHAUL]),
        unit=instance.time_unit,
    )


# Its table. `DecisionTable.of` cannot derive it, since the column ``policy`` is no key of the decision.


class AgesRow(Record):
    """The one row of a decision's table."""

    policy: Policy | None = None
    """Written so that "never" is not an empty row, and passed over when read."""
    hard_time: AgeOrNever = None
    soft_time: AgeOrNever = None


def row_type(instance: Overhaul) -> type[AgesRow]:
    return AgesRow


def write_rows(instance: Overhaul, decision: Decision) -> list[Decision]:
    ages = Ages(**decision)
    return [{"policy": policy_of(instance, *ages.pair), **ages.model_dump()}]


def read_rows(instance: Overhaul, rows: Sequence[AgesRow]) -> Decision:
    if len(rows) != 1:
        raise InputError(f"should have one row, not {len(rows)}")
    if not rows[0].model_fields_set:
        raise InputError("should have a column hard_time or soft_time")
    return rows[0].model_dump(exclude={"policy"})


# Its vector

WORST_COST = 1e300
"""In place of a cost that has no bound."""
WORST_RATE = 1e150
"""In place of a rate of removals that has none. It can still be multiplied by an MTBUR."""
LEAST_HARD_TIME = 1e-6
"""As a share of the first positive mark. A hard time of 0 is no policy, unless an overhaul is free."""


def encode(instance: Overhaul) -> Encoding:
    """A gene for each age of the policy, which is a position along a list of marks.

    The marks are the allowed intervals, or else ages of every scale. Past the last of them lies "never".
    """
    kinds = AGES_SET_BY[instance.searched]
    cycles = cycles_of(instance)
    marks = np.unique(instance.intervals) if instance.intervals else life_of(instance).trial_ages

    def ages_of(genes: Floats) -> tuple[Floats, Floats]:
        ages = np.interp(genes, np.arange(len(marks)), marks, right=np.inf)
        columns = dict(zip(kinds, ages.T, strict=False))
        never = np.full(len(genes), np.inf)
        hard = columns.get("hard", never)
        if instance.costs.scheduled_overhaul:
            hard = np.maximum(hard, LEAST_HARD_TIME * marks[marks > 0][0])
        return hard, columns.get("soft", never)

    def score(genes: Floats) -> tuple[Floats, Floats]:
        hard, soft = ages_of(genes)
        rates = cycles.rates(hard, soft)
        costs = np.minimum(total_cost(prices_of(instance), rates), WORST_COST)
        if not instance.min_mtbur:
            return costs, np.zeros(len(genes))
        if instance.discount_rate:
            rates = cycles.undiscounted.rates(hard, soft)
        removal_rates = np.minimum(rates[Count.REMOVAL], WORST_RATE)
        return costs, np.maximum(removal_rates * instance.min_mtbur - 1, 0)

    def decode(genes: Floats) -> Decision:
        (hard,), (soft,) = ages_of(genes[None])
        return decision_of(hard, soft if soft < hard else math.inf)

    size = max(1, len(kinds))
    lower = np.zeros(size, dtype=int)
    upper = np.full(size, len(marks))
    return Encoding(lower, upper, score, decode, integer=bool(instance.intervals))
