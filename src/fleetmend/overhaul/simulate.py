"""Overhaul cycles drawn event by event, to check the computed figures."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.core.view import duration, number
from fleetmend.errors import InputError
from fleetmend.overhaul.decision import ages_in
from fleetmend.overhaul.evaluate import availabilities, mean_times, uptimes
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.contradictions import about_removals
from fleetmend.overhaul.renewal.cycles import Count, Cycles, priced
from fleetmend.overhaul.renewal.imperfect_repair import ImperfectCycles
from fleetmend.overhaul.renewal.life import Life
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of
from fleetmend.overhaul.simulation.process import STATES, Process, renews
from fleetmend.overhaul.simulation.projection import project, projection_charts, projection_view

CYCLES = 200_000
USUAL_EVENTS = 3_000_000
"""Long cycles are fewer by default, to keep to about this many events."""
MOST_EVENTS_IN_A_CYCLE = 100_000
CHUNK = 50_000
BATCHES = 1000
"""Cycles are summed in this many independent batches, so that memory does not grow with their number."""
WINDOW_REMOVALS = 10
LONGEST_WARM_UP = 300
"""In removals."""


@dataclass(frozen=True)
class SampleSpan:
    """What one sample covers: a cycle from age 0 or, where cycles never end, a window of age."""

    start: float
    end: float
    totals: Floats
    is_cycle: bool
    discount: float = 0.0
    """To discount at a rate is to stop counting at a time that is exponential with that rate."""


def simulate(instance: Overhaul, decision: Decision, samples: int | None, run: Run) -> Sample:
    hard, soft = ages_in(instance, decision)
    if hard == 0:
        raise InputError(
            "decision.hard_time: a unit that is overhauled at age 0 never runs, so nothing can be simulated"
        )
    stretch, warnings = _stretch(instance, hard, soft)
    life = replace(life_of(instance), intensity=instance.intensity.source.intensity)
    rng = np.random.default_rng(run.seed)
    process = Process(life, hard, soft, instance.downtimes, rng, instance.repair)
    sums, drawn = _sample(process, stretch, samples, run)
    estimates = _estimates(instance, sums, stretch.totals / stretch.totals[Count.TIME])
    charged = stretch
    if instance.discount_rate:
        charged = SampleSpan(
            0.0, hard, cycles_of(instance).totals(hard, soft)[:, 0], True, instance.discount_rate
        )
        sums, drawn = _sample(process, charged, samples, run)
        estimates["cost"] = _estimates(instance, sums, charged.totals / charged.totals[Count.TIME])["cost"]
        warnings = [warning.replace("these figures", "the mean times") for warning in warnings]
    if _rests_on_rare_events(instance, charged.totals, drawn):
        warnings.append(
            "much of the cost comes from events too rare for this many samples, so its interval is unreliable"
        )
    rates = cycles_of(instance).undiscounted.rates(hard, soft)[:, 0]
    warnings += about_removals(instance.intensity.source, hard, rates, instance.time_unit)
    sample = Sample(estimates, drawn, "overhaul cycles" if stretch.is_cycle else "units", warnings=warnings)
    if not instance.fleet:
        return sample
    projection = project(instance, process, run)
    view, charts = projection_view(instance, projection), partial(projection_charts, instance, projection)
    return replace(sample, measures={"projection": projection}, view=view, charts=charts)


def _sample(process: Process, stretch: SampleSpan, samples: int | None, run: Run) -> tuple[Floats, int]:
    """The sums of `_draw`, and the number of samples in them."""
    events = float(stretch.totals[: Count.REMOVAL].sum())
    if events > MOST_EVENTS_IN_A_CYCLE:
        raise InputError(
            f"decision: a cycle holds about {number(events, 2)} events, "
            f"and at most {MOST_EVENTS_IN_A_CYCLE:,} are simulated"
        )
    wanted = samples or int(np.clip(USUAL_EVENTS / max(events, 1), 100, CYCLES))
    sums, drawn = np.zeros((len(Count) + len(STATES), min(wanted, BATCHES))), 0
    while drawn < wanted and not (drawn and run.expired()):
        size = min(CHUNK, wanted - drawn)
        sums += _draw(replace(process, hard=stretch.end), stretch, size, sums.shape[1])
        drawn += size
    return sums, drawn


def _stretch(instance: Overhaul, hard: float, soft: float) -> tuple[SampleSpan, list[str]]:
    cycles, removed = cycles_of(instance).undiscounted, instance.age_removed
    if removed < 1 and math.isinf(hard):  # No overhaul ever takes place.
        cycles = Cycles(Life.of(instance.intensity.source.intensity))
    life = cycles.life
    totals = cycles.totals(hard, soft)[:, 0]
    if math.isfinite(totals[Count.TIME]):
        start = hard * (1 - removed) / removed if removed < 1 else 0.0
        return SampleSpan(start, start + hard, totals, is_cycle=True), []
    if isinstance(cycles, ImperfectCycles) and 0 < (rate := cycles.mean_count.limit) < math.inf:
        # The virtual age forgets its start by the factor q at each repair.
        warm_up, width = WINDOW_REMOVALS / (1 - cycles.mean_count.repair.q), WINDOW_REMOVALS / rate
        if warm_up < LONGEST_WARM_UP:
            totals = cycles.run_to_failure * width
            return SampleSpan(warm_up / rate, warm_up / rate + width, totals, is_cycle=False), []
    # The unit outlives every band. If its rate is then constant, any window from there shows the long run.
    last, limit = float(life.edges[-1]), life.intensity.limit
    if limit == life.intensity.rate(last) and limit < math.inf:
        busiest = max(limit, life.host_rate[-1])
        width = WINDOW_REMOVALS / busiest if busiest else life.typical_age
        return SampleSpan(last, last + width, cycles.rates(hard, soft)[:, 0] * width, is_cycle=False), []
    removals = min(WINDOW_REMOVALS, 0.99 * float(life.intensity.mean_count(np.inf)))
    end = min(float(life.intensity.age_at(removals)), life.oldest)
    totals = cycles.totals(end, soft)[:, 0]
    totals[Count.SCHEDULED_OVERHAUL] = 0
    note = (
        "a unit may never be overhauled and its rate of removals never settles, so these figures are "
        f"averages up to an age of {duration(end, instance.time_unit)}, and not the long-run limits"
    )
    return SampleSpan(0.0, end, totals, is_cycle=False), [note]


def _rests_on_rare_events(instance: Overhaul, totals: Floats, drawn: int) -> bool:
    costs = prices_of(instance) * totals
    return bool(costs[(totals * drawn < 20)].sum() > 0.01 * costs.sum())


def _draw(process: Process, stretch: SampleSpan, size: int, batches: int) -> Floats:
    """The sum of each `Count`, and then of the time in each of `STATES`, by batch."""
    sums = np.zeros((len(Count) + len(STATES), batches))
    ages, batch = np.full(size, stretch.start), np.arange(size) % batches
    restored = process.restored_by(stretch.start, size)
    while len(ages):
        later, kinds, failed = process.next_event(ages, restored)
        counts_on = np.ones(len(ages), dtype=bool)
        if stretch.discount:
            stop = ages + process.rng.exponential(1 / stretch.discount, len(ages))
            counts_on, later = later < stop, np.minimum(later, stop)
        sums[Count.TIME] += np.bincount(batch, later - ages, batches)
        sums[Count.FAILURE] += np.bincount(batch, failed & counts_on, batches)
        if not stretch.is_cycle:  # The end of a window is no overhaul.
            counts_on &= kinds != Count.SCHEDULED_OVERHAUL
        later, kinds = later[counts_on], kinds[counts_on]
        batch, restored = batch[counts_on], restored[counts_on]
        counts = np.bincount(kinds * batches + batch, minlength=Count.REMOVAL * batches)
        sums[: Count.REMOVAL] += counts.reshape(-1, batches)
        if process.downtimes:
            sums[len(Count) :] += [np.bincount(batch, row, batches) for row in process.holding_times(kinds)]
        # Under block replacement a failure renews the unit, and the cycle goes on.
        goes_on = kinds != Count.SCHEDULED_OVERHAUL if process.repair else ~renews(kinds)
        ages, batch, restored = later[goes_on], batch[goes_on], restored[goes_on]
        if process.repair:
            restored = ages - process.repair.after_repair(ages, ages - restored)
    sums[Count.REMOVAL] = sums[: Count.SCHEDULED_OVERHAUL].sum(axis=0)
    return sums


def _estimates(instance: Overhaul, sums: Floats, rates: Floats) -> dict[str, Estimate]:
    counts, down = sums[: len(Count)], dict(zip(STATES, sums[len(Count) :], strict=True))
    time, computed = counts[Count.TIME], mean_times(rates)
    cost = ratio_estimate(
        priced(prices_of(instance), counts), time, float(priced(prices_of(instance), rates))
    )
    overhauls = counts[Count.FAILURE_OVERHAUL] + counts[Count.SCHEDULED_OVERHAUL]
    estimates = {"cost": cost}
    for name, events in (
        ("mtbf", counts[Count.FAILURE]),
        ("mtbur", counts[Count.REMOVAL]),
        ("time_between_overhauls", overhauls),
    ):
        if events.any():
            estimates[name] = ratio_estimate(time, events, computed[name])
    if instance.downtimes:
        computed = availabilities(rates, instance.downtimes)
        for name, (up, whole) in uptimes(time, down).items():
            estimates[f"{name}_availability"] = ratio_estimate(up, whole, computed[name])
    return estimates
