"""A simulation of West's seven states, event by event, for many units at once.

A unit runs until an unscheduled removal, a host removal or its hard time. It then waits with its host, or
goes through transit, one kind of shop visit and stock. The same `Process` draws overhaul cycles, which check
the computed figures, and runs a fleet forward from today's ages (West, section 6.2).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.formatting import duration, number
from fleetmend.core.instance import prefix
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.errors import DecisionError, InputError
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.overhaul.evaluate import (
    age_after_overhaul,
    ages_in,
    availabilities,
    mean_times,
    removal_rate_warnings,
    uptimes,
)
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.present import projection_charts, projection_view
from fleetmend.overhaul.records import Downtimes, Fleet
from fleetmend.overhaul.renewal.cycles import (
    EVENTS,
    Count,
    Cycles,
    ImperfectCycles,
    cycles_of,
    life_of,
    prices_of,
    total_cost,
)
from fleetmend.overhaul.renewal.life import Life

STATES = (*EVENTS, "transit", "stock")
"""Those in which a unit is off wing."""


def simulate(instance: Overhaul, decision: Decision, samples: int | None, run: Run) -> Sample:
    hard, soft = ages_in(instance, decision)
    if hard == 0:
        raise DecisionError(
            "decision.hard_time: a unit that is overhauled at age 0 never runs, so nothing can be simulated"
        )
    # The true intensity, and not the settled one that stands for partial overhauls.
    life = replace(life_of(instance), intensity=instance.intensity.source.intensity)
    process = Process(life, hard, soft, instance.downtimes, np.random.default_rng(run.seed), instance.repair)
    sample = _sample_policy(instance, process, samples, run)
    if not instance.fleet:
        return sample
    projection = _project(instance, instance.fleet, process, run)
    return replace(
        sample,
        measures={"projection": projection},
        view=projection_view(instance, projection),
        charts=partial(projection_charts, instance, projection),
        is_forecast=True,
    )


@dataclass(frozen=True)
class Process:
    """The events of units under one policy. It uses none of the evaluator's integrals."""

    life: Life
    hard: float
    soft: float
    downtimes: Downtimes | None
    rng: np.random.Generator
    repair: Kijima | None = None

    def next_event(self, ages: Floats, restored: Floats | float = 0.0) -> tuple[Floats, Indices, Mask]:
        """The age at each unit's next event, its `Count`, and whether it is a confirmed failure.

        ``restored`` is the age that imperfect repairs have taken off each unit.
        """
        life = self.life
        removal = restored + self._next_arrival(life.intensity, ages - restored)
        piece = life.piece_at(removal)
        finding = self.rng.random(len(ages))
        no_fault = finding < life.no_fault_share[piece]
        needs_overhaul = (finding >= 1 - life.overhaul_share[piece]) | (removal > self.soft)
        kinds = np.where(no_fault, Count.NO_FAULT_FOUND, Count.REPAIR)
        kinds[needs_overhaul] = Count.FAILURE_OVERHAUL

        # A host removal or the hard time may come first.
        host_removal = self._next_arrival(life.host, ages) if life.host_rate.any() else np.inf
        kinds[host_removal < removal] = Count.HOST_REMOVAL
        first = np.minimum(removal, host_removal)
        kinds[first >= self.hard] = Count.SCHEDULED_OVERHAUL
        failed = (kinds <= Count.FAILURE_OVERHAUL) & ~no_fault
        return np.maximum(ages, np.minimum(first, self.hard)), kinds, failed

    def restored_by(self, age: float, units: int) -> Floats:
        """What imperfect repairs have taken off the age of new units, by this age."""
        restored = np.zeros(units)
        if not (self.repair and age):
            return restored
        ages = np.zeros(units)
        running = np.arange(units)
        while len(running):
            ages = restored[running] + self._next_arrival(self.life.intensity, ages - restored[running])
            in_time = ages < age
            running = running[in_time]
            ages = ages[in_time]
            restored[running] = ages - self.repair.after_repair(ages, ages - restored[running])
        return restored

    def holding_times(self, kinds: Indices) -> Floats:
        """The time that each event's unit spends in each of `STATES`, with a row for each state."""
        times = np.zeros((len(STATES), len(kinds)))
        for row, state in enumerate(STATES):
            holding = getattr(self.downtimes, state) if self.downtimes else None
            if holding is None:
                continue
            # Every visit to the shop passes through transit and stock.
            enters = np.flatnonzero(kinds == row if state in EVENTS else kinds != Count.HOST_REMOVAL)
            multiples = self.rng.weibull(holding.shape, len(enters)) if holding.shape else 1
            times[row, enters] = holding.scale * multiples
        return times

    def _next_arrival(self, intensity: Intensity, ages: Floats) -> Floats:
        """The next event of a Poisson process after each age, by inversion of its mean count."""
        return intensity.age_at(intensity.mean_count(ages) + self.rng.standard_exponential(len(ages)))


def is_overhaul(kinds: Indices) -> Mask:
    return (kinds == Count.FAILURE_OVERHAUL) | (kinds == Count.SCHEDULED_OVERHAUL)


# Overhaul cycles

MOST_CYCLES = 200_000
FEWEST_CYCLES = 100
USUAL_EVENTS = 3_000_000
"""By default, as many cycles are drawn as hold about this many events, within those two numbers."""
MOST_EVENTS_IN_A_CYCLE = 100_000
CYCLES_AT_ONCE = 50_000
BATCHES = 1000
"""Cycles are summed in this many independent batches, so that memory does not grow with their number."""
WINDOW_REMOVALS = 10
"""Where cycles never end, a sample is a window of age that holds about this many removals."""
WINDOW_SHARE = 0.99
"""If a unit has fewer removals in all its life, the window holds this share of them."""
LONGEST_WARM_UP = 300
"""The most removals that are drawn to let a virtual age settle."""
RARE_COUNT = 20
"""An event is rare if all the samples together are expected to hold fewer of it."""
RARE_COST_SHARE = 0.01
"""The cost's interval is unreliable if rare events make up more than this share of it."""


@dataclass(frozen=True)
class Span:
    """The ages that one sample covers: a cycle or, where cycles never end, a window."""

    start: float
    end: float
    totals: Floats
    """The computed mean of each `Count` in it."""
    is_cycle: bool
    shows_long_run: bool = True
    discount: float = 0.0
    """To discount at a rate is to stop counting at a time that is exponential with that rate."""


def _sample_policy(instance: Overhaul, process: Process, samples: int | None, run: Run) -> Sample:
    hard = process.hard
    soft = process.soft
    cycles = cycles_of(instance)
    span = _span_of(instance, hard, soft)
    sums, drawn = _draw_samples(process, span, samples, run)
    estimates = _estimates(instance, sums, span)

    priced_span = span
    if instance.discount_rate:  # The cost then needs samples of its own.
        totals = cycles.totals(hard, soft)[:, 0]
        priced_span = Span(0.0, hard, totals, is_cycle=True, discount=instance.discount_rate)
        sums, drawn = _draw_samples(process, priced_span, samples, run)
        estimates["cost"] = _estimates(instance, sums, priced_span)["cost"]

    warnings = []
    if not span.shows_long_run:
        figures = "the mean times" if instance.discount_rate else "these figures"
        warnings.append(
            f"a unit may never be overhauled and its rate of removals never settles, so {figures} are "
            f"averages up to an age of {duration(span.end, instance.time_unit)}, and not the long-run limits"
        )
    if _rests_on_rare_events(instance, priced_span.totals, drawn):
        warnings.append(
            "much of the cost comes from events too rare for this many samples, so its interval is unreliable"
        )
    warnings += removal_rate_warnings(instance, hard, cycles.undiscounted.rates(hard, soft)[:, 0])
    return Sample(estimates, drawn, "overhaul cycles" if span.is_cycle else "units", warnings=warnings)


def _span_of(instance: Overhaul, hard: float, soft: float) -> Span:
    """A cycle if its mean length is finite, and otherwise a window."""
    cycles = cycles_of(instance).undiscounted
    is_partial = instance.age_removed < 1
    if is_partial and math.isinf(hard):  # No overhaul ever takes place.
        cycles = Cycles(Life.of(instance.intensity.source.intensity))
    totals = cycles.totals(hard, soft)[:, 0]
    if math.isfinite(totals[Count.TIME]):
        start = age_after_overhaul(instance, hard) if is_partial else 0.0
        return Span(start, start + hard, totals, is_cycle=True)
    return _settled_window(cycles) or _constant_window(cycles, soft) or _early_window(cycles, soft)


def _settled_window(cycles: Cycles) -> Span | None:
    """Under imperfect repair, a window in which the virtual age has settled, if it does so soon enough."""
    if not isinstance(cycles, ImperfectCycles) or not 0 < cycles.mean_count.limit < math.inf:
        return None
    # The virtual age forgets its start by the factor q at each repair.
    warm_up_removals = WINDOW_REMOVALS / (1 - cycles.mean_count.repair.q)
    if warm_up_removals >= LONGEST_WARM_UP:
        return None
    start = warm_up_removals / cycles.mean_count.limit
    width = WINDOW_REMOVALS / cycles.mean_count.limit
    return Span(start, start + width, cycles.run_to_failure * width, is_cycle=False)


def _constant_window(cycles: Cycles, soft: float) -> Span | None:
    """A window past the last edge, if the rate is constant from there on."""
    life = cycles.life
    start = float(life.edges[-1])
    rate = life.intensity.limit
    if rate != life.intensity.rate(start) or math.isinf(rate):
        return None
    fastest = max(rate, life.host_rate[-1])
    width = WINDOW_REMOVALS / fastest if fastest else life.typical_age
    return Span(start, start + width, cycles.rates(math.inf, soft)[:, 0] * width, is_cycle=False)


def _early_window(cycles: Cycles, soft: float) -> Span:
    """A new unit's first removals, for a rate that never settles."""
    life = cycles.life
    removals = min(WINDOW_REMOVALS, WINDOW_SHARE * float(life.intensity.mean_count(np.inf)))
    end = min(float(life.intensity.age_at(removals)), life.oldest)
    totals = cycles.totals(end, soft)[:, 0]
    totals[Count.SCHEDULED_OVERHAUL] = 0
    return Span(0.0, end, totals, is_cycle=False, shows_long_run=False)


def _draw_samples(process: Process, span: Span, samples: int | None, run: Run) -> tuple[Floats, int]:
    """The sums of `_draw_batches` over all the samples, and the number of samples in them."""
    events = float(span.totals[: len(EVENTS)].sum())
    if events > MOST_EVENTS_IN_A_CYCLE:
        raise DecisionError(
            f"decision: a cycle holds about {number(events, 2)} events, "
            f"and at most {MOST_EVENTS_IN_A_CYCLE:,} are simulated"
        )
    wanted = samples or int(np.clip(USUAL_EVENTS / max(events, 1), FEWEST_CYCLES, MOST_CYCLES))
    batches = min(wanted, BATCHES)
    process = replace(process, hard=span.end)
    sums = np.zeros((len(Count) + len(STATES), batches))
    drawn = 0
    while drawn < wanted and not (drawn and run.expired()):
        size = min(CYCLES_AT_ONCE, wanted - drawn)
        sums += _draw_batches(process, span, size, batches)
        drawn += size
    return sums, drawn


def _draw_batches(process: Process, span: Span, size: int, batches: int) -> Floats:
    """Draw ``size`` samples. The rows sum each `Count`, and then the time in each of `STATES`, by batch."""
    counts = np.zeros((len(Count), batches))
    down = np.zeros((len(STATES), batches))
    ages = np.full(size, span.start)
    batch = np.arange(size) % batches
    restored = process.restored_by(span.start, size)
    while len(ages):
        next_ages, kinds, failed = process.next_event(ages, restored)
        is_counted = np.ones(len(ages), dtype=bool)
        if span.discount:
            stop = ages + process.rng.exponential(1 / span.discount, len(ages))
            is_counted = next_ages < stop
            next_ages = np.minimum(next_ages, stop)
        counts[Count.TIME] += np.bincount(batch, next_ages - ages, batches)
        counts[Count.FAILURE] += np.bincount(batch, failed & is_counted, batches)
        if not span.is_cycle:  # The end of a window is no overhaul.
            is_counted &= kinds != Count.SCHEDULED_OVERHAUL

        counted_kinds = kinds[is_counted]
        counted_batch = batch[is_counted]
        events = np.bincount(counted_kinds * batches + counted_batch, minlength=len(EVENTS) * batches)
        counts[: len(EVENTS)] += events.reshape(-1, batches)
        if process.downtimes:
            down += [
                np.bincount(counted_batch, times, batches) for times in process.holding_times(counted_kinds)
            ]

        # Under block replacement a failure renews the unit, and the cycle goes on.
        ends_cycle = kinds == Count.SCHEDULED_OVERHAUL if process.repair else is_overhaul(kinds)
        goes_on = is_counted & ~ends_cycle
        ages = next_ages[goes_on]
        batch = batch[goes_on]
        restored = restored[goes_on]
        if process.repair:
            restored = ages - process.repair.after_repair(ages, ages - restored)
    counts[Count.REMOVAL] = counts[: Count.SCHEDULED_OVERHAUL].sum(axis=0)
    return np.vstack([counts, down])


def _estimates(instance: Overhaul, sums: Floats, span: Span) -> dict[str, Estimate]:
    """Each simulated figure, beside the one that the span's computed totals give."""
    prices = prices_of(instance)
    counts = sums[: len(Count)]
    running = counts[Count.TIME]
    rates = span.totals / span.totals[Count.TIME]
    estimates = {
        "cost": ratio_estimate(total_cost(prices, counts), running, float(total_cost(prices, rates)))
    }

    events_between = {
        "mtbf": counts[Count.FAILURE],
        "mtbur": counts[Count.REMOVAL],
        "time_between_overhauls": counts[Count.FAILURE_OVERHAUL] + counts[Count.SCHEDULED_OVERHAUL],
    }
    for name, computed in mean_times(rates).items():
        if events_between[name].any():
            estimates[name] = ratio_estimate(running, events_between[name], computed)

    if instance.downtimes:
        down = dict(zip(STATES, sums[len(Count) :], strict=True))
        shares = availabilities(rates, instance.downtimes)
        for kind, (up, whole) in uptimes(running, down).items():
            estimates[f"{kind}_availability"] = ratio_estimate(up, whole, shares[kind])
    return estimates


def _rests_on_rare_events(instance: Overhaul, totals: Floats, drawn: int) -> bool:
    costs = prices_of(instance) * totals
    is_rare = totals * drawn < RARE_COUNT
    return bool(costs[is_rare].sum() > RARE_COST_SHARE * costs.sum())


# The fleet, period by period

QUANTITIES = ("overhauls", "scheduled_overhauls", "removals", "cost", "off_wing")
FEWEST_RUNS = 40
MOST_RUNS = 2000
USUAL_FLEET_EVENTS = 1_500_000
"""The fleet is run as often as gives about this many events, within those two numbers."""
MOST_FLEET_EVENTS = 100_000_000
"""Over all the runs."""
MOST_EVENTS_OF_A_UNIT = 20_000
UNITS_AT_ONCE = 100_000
PERIOD_ROUNDING = 1e-9
"""A hard time this near the end of a period falls at its end, and so belongs to the next."""


def _project(instance: Overhaul, fleet: Fleet, process: Process, run: Run) -> dict[str, Any]:
    """For each quantity, by period and in all: the mean, and the range that holds 90% of the runs."""
    runs = _number_of_runs(instance, fleet, process)
    runs_at_once = max(1, UNITS_AT_ONCE // len(fleet.ages))
    parts: list[Floats] = []
    for done in range(0, runs, runs_at_once):
        if parts and run.expired():
            break
        parts.append(_run_fleet(instance, fleet, process, min(runs_at_once, runs - done)))
    outcomes = np.concatenate(parts, axis=1)

    periods = [{"period": period + 1, **_summary(outcomes[..., period])} for period in range(fleet.periods)]
    total = _summary(outcomes.sum(axis=2))
    del total["off_wing"]  # It is a mean over a period, and has no sum.
    return {"runs": outcomes.shape[1], "coverage": 0.9, "periods": periods, "total": total}


def _summary(outcomes: Floats) -> dict[str, dict[str, float]]:
    """From each of `QUANTITIES` by run."""
    lows, highs = np.quantile(outcomes, [0.05, 0.95], axis=1, method="inverted_cdf").tolist()
    figures = zip(QUANTITIES, outcomes.mean(axis=1).tolist(), lows, highs, strict=True)
    return {name: {"mean": mean, "low": low, "high": high} for name, mean, low, high in figures}


def _number_of_runs(instance: Overhaul, fleet: Fleet, process: Process) -> int:
    """How often to run the fleet, judged by the events of a new unit."""
    horizon = fleet.period * fleet.periods
    rates = cycles_of(instance).undiscounted.rates(min(process.hard, horizon), process.soft)
    unit_events = 1 + float(rates[: len(EVENTS)].sum()) * horizon
    fleet_events = len(fleet.ages) * unit_events
    if not unit_events <= MOST_EVENTS_OF_A_UNIT or fleet_events * FEWEST_RUNS > MOST_FLEET_EVENTS:
        raise _too_long(instance)
    return int(np.clip(USUAL_FLEET_EVENTS / fleet_events, FEWEST_RUNS, MOST_RUNS))


def _too_long(instance: Overhaul) -> InputError:
    return InputError(
        f"{prefix(instance)}fleet: the projection holds more than {MOST_EVENTS_OF_A_UNIT:,} events for a "
        f"unit, or {MOST_FLEET_EVENTS // FEWEST_RUNS:,} for the fleet; project fewer or shorter periods"
    )


def _run_fleet(instance: Overhaul, fleet: Fleet, process: Process, runs: int) -> Floats:
    """Each of `QUANTITIES`, by run and period. An event counts in the period of its removal."""
    # There is a cell for each run and period, and one for whatever happens in a run after the horizon.
    width = fleet.periods + 1
    cells = runs * width
    sums = np.zeros((len(QUANTITIES), cells))
    overhauls, scheduled_overhauls, removals, cost, off_wing = sums
    net_departures = np.zeros(cells)

    ages = np.tile(fleet.ages, runs)
    first_cell = np.repeat(np.arange(runs) * width, len(fleet.ages))
    clock = np.zeros(len(ages))  # In periods.
    for _ in range(2 * MOST_EVENTS_OF_A_UNIT):
        next_ages, kinds, _ = process.next_event(ages)
        leaves = np.minimum(clock + (next_ages - ages) / fleet.period, fleet.periods)
        leaves = np.where(abs(leaves - leaves.round()) < PERIOD_ROUNDING, leaves.round(), leaves)
        returns = np.minimum(leaves + process.holding_times(kinds).sum(axis=0) / fleet.period, fleet.periods)
        leaving_cell = first_cell + leaves.astype(int)
        returning_cell = first_cell + returns.astype(int)

        overhauled = is_overhaul(kinds)
        overhauls += np.bincount(leaving_cell, overhauled, cells)
        scheduled_overhauls += np.bincount(leaving_cell, kinds == Count.SCHEDULED_OVERHAUL, cells)
        removals += np.bincount(leaving_cell, kinds <= Count.FAILURE_OVERHAUL, cells)
        cost += np.bincount(leaving_cell, prices_of(instance)[kinds], cells)
        # A unit is off wing for whole periods from that of its removal to that of its return, which the
        # running sum of the net departures counts. The parts of a period at both ends correct that.
        net_departures += np.bincount(leaving_cell, minlength=cells)
        net_departures -= np.bincount(returning_cell, minlength=cells)
        off_wing -= np.bincount(leaving_cell, leaves % 1, cells)
        off_wing += np.bincount(returning_cell, returns % 1, cells)

        goes_on = returns < fleet.periods
        if not goes_on.any():
            break
        ages = np.where(overhauled, 0, next_ages)[goes_on]
        clock = returns[goes_on]
        first_cell = first_cell[goes_on]
    else:
        raise _too_long(instance)

    off_wing[:] = np.maximum(off_wing + np.cumsum(net_departures), 0) if process.downtimes else 0
    return sums.reshape(-1, runs, width)[..., :-1]
