"""The exact method: the global optimum of every kind of policy, compared, with a bootstrap of a fit.

The search for each optimum is in ``dinkelbach.py``.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import duration
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.failures.fitting.bootstrap import imperfect_refits, refits
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.overhaul.evaluate import (
    AGES_SET_BY,
    TOLERANCE,
    AgeKind,
    baseline_cost,
    decision_of,
    is_case_of,
    mean_times,
    policy_of,
    saving,
)
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.dinkelbach import (
    GAP,
    PER_REMOVAL,
    RANGE_PRECISION,
    ROUNDING,
    CostRate,
    Optimum,
    cheapest_within_limit,
    cost_rate_of,
)
from fleetmend.overhaul.methods.optimal_stopping import ANY, NEVER, Box, Range
from fleetmend.overhaul.renewal.cycles import (
    Count,
    Cycles,
    cycles_of,
    cycles_with,
    is_numerical,
    life_of,
    life_with,
    prices_of,
    total_cost,
)

BOXES: dict[Policy, Box] = {
    "run-to-failure": Box(NEVER, NEVER),
    "hard-time": Box(ANY, NEVER),
    "soft-time": Box(NEVER, ANY),
    "combined": Box(ANY, ANY),
    "block": Box(ANY, NEVER),
}
TIE = 1e-9
"""A policy must save this share of the cost of a simpler one to be preferred."""
NO_GAP = 2e-9
"""A bound within this share of the cost differs from it only by a tie and rounding, and is not reported."""
NEAR = 0.01
"""An age is near the best if it costs at most this share more."""
NEAR_PRECISION = 1e-6
"""The relative error in the ends of the range of such ages."""
ENDED_EARLY = "the search ended early, so a policy may have a better interval than the one shown"


def solve(instance: Overhaul, run: Run) -> Solution:
    optima = best_of_each_kind(instance, run)
    allowed = [optimum for kind, optimum in optima.items() if is_case_of(kind, instance.searched)]
    best = simplest_best(allowed)
    if best is None:
        return mtbur_out_of_reach(instance)
    run.report(best.cost, None if is_numerical(instance) else best.bound)

    comparison = _comparison(instance, optima, run)
    # The ranges and the bootstrap are of one kind. If "never" wins, they show how near an interval comes.
    kind = instance.policy or policy_of(instance, best.hard, best.soft)
    if kind == "run-to-failure":
        kind = instance.searched
    row = comparison.get(kind)
    measures: dict[str, Any] = {
        "within_1_percent": row["within_1_percent"] if row else {},
        "policies": comparison,
    }
    warnings = [] if are_all_proved(instance, optima) else [ENDED_EARLY]
    if instance.intensity.source.failures and instance.resamples != 0 and AGES_SET_BY[kind]:
        measures["bootstrap"], notes = bootstrap(instance, kind, run)
        warnings += notes

    decision = decision_of(best.hard, best.soft)
    if is_numerical(instance):
        return Solution(decision, measures=measures, warnings=warnings)
    bound = None if best.bound >= best.cost * (1 - NO_GAP) else best.bound
    return Solution(decision, _is_proved(best), bound, measures, warnings)


def mtbur_out_of_reach(instance: Overhaul) -> Solution:
    """The answer that no policy has the least MTBUR, with the most that one has."""
    cause = f"no policy has an MTBUR of {duration(instance.min_mtbur, instance.time_unit)}"
    most = None
    with suppress(Expired):
        most = _greatest_mtbur(instance)
    # An MTBUR that would do is reached only in the limit, as the hard time vanishes.
    if most is not None and most < (instance.min_mtbur or 0):
        cause += f"; the most that can be reached is {duration(most, instance.time_unit)}"
    proved = not is_numerical(instance)
    return Solution(None, proved, measures={"max_mtbur": most}, warnings=[cause])


def _greatest_mtbur(instance: Overhaul) -> float:
    box = BOXES[instance.searched]
    cycles = cycles_of(instance).undiscounted
    if instance.intervals:
        fewest = _best_listed(instance, cycles, box, PER_REMOVAL, math.inf)
    else:
        fewest = cost_rate_of(cycles, PER_REMOVAL).cheapest(box)
    return 1 / fewest.cost if fewest and fewest.cost else math.inf


# The best policy of each kind


def best_of_each_kind(instance: Overhaul, run: Run) -> dict[Policy, Optimum | None]:
    """The best policy of each kind that the costs allow, or None where the least MTBUR is out of reach.

    A kind is left out if time ran out before any policy of it was found.
    """
    optima: dict[Policy, Optimum | None] = {}
    for policy in instance.policies:
        simpler = [optimum for kind, optimum in optima.items() if is_case_of(kind, policy)]
        try:
            own = best_of_kind(instance, cycles_of(instance), policy, run)
            optima[policy] = simplest_best([*simpler, own])
        except Expired:
            if best := simplest_best(simpler):
                optima[policy] = best._replace(bound=0.0)
    if instance.searched not in optima:
        raise Expired
    return optima


def best_of_kind(instance: Overhaul, cycles: Cycles, policy: Policy, run: Run) -> Optimum | None:
    """The best policy of one kind, for the instance's own cycles or those of a refit."""
    prices = prices_of(instance)
    limit = 1 / instance.min_mtbur if instance.min_mtbur else math.inf
    if policy == "run-to-failure":
        cost = float(total_cost(prices, cycles.run_to_failure))
        is_feasible = cycles.undiscounted.run_to_failure[Count.REMOVAL] <= limit * (1 + ROUNDING)
        return Optimum(math.inf, math.inf, cost, cost) if is_feasible else None
    box = BOXES[policy]
    if instance.intervals:
        return _best_listed(instance, cycles, box, prices, limit)
    if instance.min_mtbur:
        return cheapest_within_limit(cost_rate_of(cycles, prices), limit, box, run)
    return cost_rate_of(cycles, prices).cheapest(box, run)


def _best_listed(
    instance: Overhaul, cycles: Cycles, box: Box, prices: Floats, limit: float
) -> Optimum | None:
    """Try every pair of the allowed intervals and "never", with at most ``limit`` removals per unit time."""
    listed = np.array(instance.intervals or (), dtype=float)
    # With the intervals as edges, no pair needs an integral of its own.
    cycles = cycles.with_life(cycles.life.split_at(listed))
    choices = np.append(listed, np.inf)
    hard, soft = np.meshgrid(choices[box.hard.holds(choices)], choices[box.soft.holds(choices)])
    is_distinct = (soft < hard) | np.isinf(soft)
    hard = hard[is_distinct]
    soft = soft[is_distinct]
    if limit < math.inf:
        is_feasible = CostRate(cycles.undiscounted, PER_REMOVAL).cost(hard, soft) <= limit * (1 + ROUNDING)
        hard = hard[is_feasible]
        soft = soft[is_feasible]
    return CostRate(cycles, prices).cheapest_of(hard, soft) if len(hard) else None


def simplest_best(optima: Iterable[Optimum | None]) -> Optimum | None:
    """The first that no other beats by more than a tie, with the bound of them all."""
    feasible = [optimum for optimum in optima if optimum]
    if not feasible:
        return None
    least = min(optimum.cost for optimum in feasible)
    first = next(optimum for optimum in feasible if optimum.cost <= least * (1 + TIE))
    return first._replace(bound=min(optimum.bound for optimum in feasible))


def are_all_proved(instance: Overhaul, optima: Mapping[Policy, Optimum | None]) -> bool:
    """Whether the search of every kind of policy came to its end."""
    if list(optima) != instance.policies:
        return False
    return all(_is_proved(optimum) for optimum in optima.values() if optimum)


def _is_proved(optimum: Optimum) -> bool:
    return optimum.bound >= optimum.cost * (1 - 2 * GAP)


# The comparison of the kinds


def _comparison(
    instance: Overhaul, optima: Mapping[Policy, Optimum | None], run: Run
) -> dict[Policy, dict[str, Any] | None]:
    """The measure ``policies``: a row for each kind, or None where the least MTBUR is out of reach."""
    cycles = cycles_of(instance)
    baseline = baseline_cost(instance, cycles)
    near_best = cache(partial(_near_best, instance))  # Policies often share their best ages.
    rows: dict[Policy, dict[str, Any] | None] = dict.fromkeys(optima)
    for kind, optimum in optima.items():
        if optimum is None:
            continue
        times = mean_times(cycles.undiscounted.rates(optimum.hard, optimum.soft)[:, 0])
        rows[kind] = {
            "decision": decision_of(optimum.hard, optimum.soft),
            "cost": optimum.cost,
            "saving": saving(optimum.cost, baseline),
            "mtbf": times["mtbf"],
            "mtbur": times["mtbur"],
            "within_1_percent": {} if run.expired() else _near_ranges(kind, optimum, near_best),
        }
    return rows


def _near_ranges(kind: Policy, optimum: Optimum, near_best: Callable[..., Range]) -> dict[str, list[float]]:
    """`_near_best` for each age that a policy sets, or for none if time runs out."""
    if not 0 < optimum.cost < math.inf:
        return {}
    hard, soft, cost, _ = optimum
    try:
        return {f"{age}_time": list(near_best(age, hard, soft, cost)) for age in AGES_SET_BY[kind]}
    except Expired:
        return {}


def _near_best(instance: Overhaul, varied: AgeKind, hard: float, soft: float, cost: float) -> Range:
    """The range of one age, with the other held, that costs within 1% of its best and keeps the MTBUR."""
    own = hard if varied == "hard" else soft
    held = soft if varied == "hard" else hard

    def range_around_best(cost_rate: CostRate, level: float, tolerance: float) -> Range:
        for ages in cost_rate.ranges_below(level, varied, held, tolerance):
            if ages.low <= own <= ages.high:
                return ages
        return Range(own, own)

    cycles = cycles_of(instance)
    cheap = range_around_best(cost_rate_of(cycles, prices_of(instance)), cost * (1 + NEAR), NEAR_PRECISION)
    if not instance.min_mtbur:
        return cheap
    limit = (1 + TOLERANCE / 2) / instance.min_mtbur
    feasible = range_around_best(cost_rate_of(cycles.undiscounted, PER_REMOVAL), limit, RANGE_PRECISION)
    return Range(max(cheap.low, feasible.low), min(cheap.high, feasible.high))


# The bootstrap: how sure the best policy is, when the intensity was fitted

CONFIDENCE = 0.9
RESAMPLES = 200
CLOSED_FORM_RESAMPLES = 500
"""More are drawn by default where each search is a formula."""
FEWEST_RESAMPLES = 19
"""With fewer resamples, even the least and the greatest are no 90% interval."""


def bootstrap(instance: Overhaul, policy: Policy, run: Run) -> tuple[dict[str, Any] | None, list[str]]:
    """Percentile intervals for the best ages, cost and saving, and the warnings that go with them.

    This is Efron's parametric bootstrap: it draws a log from the fit, fits again, and searches again.
    """
    wanted = instance.resamples or _default_resamples(instance, policy)
    resamples = _resamples(instance, wanted, np.random.default_rng(run.seed))
    if run.expired():
        resamples = ()
    draws = []
    tried = 0
    with suppress(Expired):
        for intensity, repair in resamples:
            cycles = cycles_with(life_with(instance, intensity), repair or instance.repair, rough=True)
            draw = _best_of_resample(instance, cycles, policy, run)
            if run.expired():  # That last search may have been cut short.
                break
            tried += 1
            if draw:
                draws.append(draw)

    warnings = []
    if tried < wanted:
        warnings.append(f"the bootstrap stopped after {tried:,} of {wanted:,} resamples")
    if len(draws) < tried:
        warnings.append(
            f"min_mtbur is out of reach in {tried - len(draws):,} of {tried:,} resamples, which are left out"
        )
    if len(draws) < FEWEST_RESAMPLES:
        warnings.append(f"an interval needs at least {FEWEST_RESAMPLES} resamples, so none is given")
        return None, warnings

    hard, soft, costs, savings = np.array(draws).T
    ages = {"hard": hard, "soft": soft}
    intervals = {
        "policy": policy,
        "resamples": len(draws),
        "seed": run.seed,
        "confidence": CONFIDENCE,
        **{f"{age}_time": _percentile_interval(ages[age]) for age in AGES_SET_BY[policy]},
        "cost": _percentile_interval(costs),
        "saving": _percentile_interval(savings),
        "never_share": float(np.mean(np.isinf(hard) & np.isinf(soft))),
    }
    return intervals, warnings


def _default_resamples(instance: Overhaul, policy: Policy) -> int:
    is_restricted = instance.intervals or instance.min_mtbur
    is_extended = instance.all_bands or instance.discount_rate or instance.intensity.source.repair
    if is_restricted or is_extended or policy != "hard-time":
        return RESAMPLES
    return CLOSED_FORM_RESAMPLES if isinstance(life_of(instance).intensity, PowerLaw) else RESAMPLES


def _resamples(
    instance: Overhaul, count: int, rng: np.random.Generator
) -> Iterable[tuple[Intensity, Kijima | None]]:
    """Each refitted intensity, with its repair if that was fitted too."""
    source = instance.intensity.source
    assert source.failures
    if source.repair and isinstance(source.intensity, PowerLaw):
        return imperfect_refits(source.failures, source.intensity, source.repair, count, rng)
    if source.fit and source.fit._regression:
        return zip(source.fit._regression.draws(count, rng), repeat(None))
    return zip(refits(source.failures, source.intensity, count, rng), repeat(None))


def _best_of_resample(
    instance: Overhaul, cycles: Cycles, policy: Policy, run: Run
) -> tuple[float, float, float, float] | None:
    """The best hard time, soft time, cost and saving, or None if the least MTBUR is out of reach."""
    never = best_of_kind(instance, cycles, "run-to-failure", run)
    best = simplest_best([never, best_of_kind(instance, cycles, policy, run)])
    if best is None:
        return None
    soft = best.soft if best.soft < best.hard else math.inf
    return best.hard, soft, best.cost, saving(best.cost, baseline_cost(instance, cycles))


def _percentile_interval(values: Floats) -> tuple[float, float]:
    """Two order statistics, since these need no arithmetic on an infinite age."""
    rank = max(0, round((len(values) + 1) * (1 - CONFIDENCE) / 2) - 1)
    ordered = np.sort(values)
    return float(ordered[rank]), float(ordered[-1 - rank])
