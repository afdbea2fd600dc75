"""A simulation of the fleet, failure by failure and repair by repair, with intervals from batch means."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import label
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Sample
from fleetmend.core.run import Run
from fleetmend.errors import InputError, format_list
from fleetmend.repair_rate.evaluate import measures_of, policy_of, total_cost
from fleetmend.repair_rate.instance import Arrivals, RepairRate
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy, Process
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.semi_markov import draw_gaps

EVENTS = 1_000_000
BATCHES = 32
DRAWS = 4096
"""Random numbers are drawn this many at a time."""
EVENTS_A_CHECK = 50_000
"""Events between two looks at the clock."""
MOST_CORRELATION = 0.45
"""With more correlation than this between neighbouring batches, they are too short to be independent."""

Spell = tuple[int, int, float]
"""The mode, the number of failed units, and the time until the next event."""
SPELL_TYPE = np.dtype([("mode", np.intp), ("state", np.intp), ("length", float)])


def simulate(instance: RepairRate, decision: Decision, samples: int | None, run: Run) -> Sample:
    process = process_of(instance)
    policy = policy_of(instance, decision)
    computed = _figures(instance, process.times(policy))
    spells = _spells(instance, policy, np.random.default_rng(run.seed))

    size, longer_batches = divmod(samples or EVENTS, BATCHES)
    _run_batch(process, spells, size, run)  # A warm-up, to forget the start.
    batches: list[dict[str, float]] = []
    lengths = []
    events = 0
    for index in range(BATCHES):
        if batches and run.expired():
            break
        times, count = _run_batch(process, spells, size + 1 if index < longer_batches else size, run)
        length = times.sum()
        batches.append(_figures(instance, times / (length or 1)))
        lengths.append(length)
        events += count
    if not any(lengths):
        raise InputError(f"samples: no time passed in {events:,} events, as nearly every gap is 0; take more")
    return _summarise(batches, lengths, computed, events)


def _figures(instance: RepairRate, times: Floats) -> dict[str, float]:
    """What is estimated, from the share of time in each mode and state."""
    measures = measures_of(instance, times)
    figures = {"cost": total_cost(measures)}
    if instance.fleet:
        figures["availability"] = measures["availability"]
    figures["mean_down"] = measures["mean_down"]
    for name, share in measures["mode_shares"].items():
        figures[f"share_{name}"] = share
    return figures


def _run_batch(process: Process, spells: Iterator[Spell], size: int, run: Run) -> tuple[Floats, int]:
    """The time spent in each mode and state over some events, and how many those were."""
    times = np.zeros(process.shape)
    count = 0
    while count < size and not (count and run.expired()):
        piece = np.fromiter(spells, SPELL_TYPE, min(size - count, EVENTS_A_CHECK))
        np.add.at(times, (piece["mode"], piece["state"]), piece["length"])
        count += len(piece)
    return times, count


def _summarise(
    batches: list[dict[str, float]], lengths: list[float], computed: dict[str, float], events: int
) -> Sample:
    estimates = {}
    too_rare = []
    for name, exact in computed.items():
        means = [batch[name] for batch in batches]
        estimates[name] = ratio_estimate(np.array(means) * lengths, lengths, exact)
        never_varied = set(means) in ({0}, {1})
        if never_varied and exact != means[0]:
            estimates[name] = replace(estimates[name], low=-np.inf, high=np.inf)
            too_rare.append(label(name))

    warnings = []
    if _are_correlated(np.array([batch["mean_down"] for batch in batches])):
        warnings.append(
            "the fleet changes too slowly for this many events, so the intervals are too narrow; take more"
        )
    if too_rare:
        warnings.append(
            f"too rare to occur in this many events, so without an interval: {format_list(too_rare)}"
        )
    return Sample(estimates, events, "events", warnings=warnings)


def _are_correlated(means: Floats) -> bool:
    deviations = means - means.mean()
    return bool(deviations[1:] @ deviations[:-1] > MOST_CORRELATION * (deviations @ deviations))


# The fleet's history, without end


def _spells(instance: RepairRate, policy: Policy, rng: np.random.Generator) -> Iterator[Spell]:
    process = process_of(instance)
    # A large fleet would take longer than the whole run to get from empty to its usual state.
    start = int(process.shares(policy).argmax())
    if instance.arrivals:
        return _general_spells(process, instance.arrivals, policy, start, rng)
    assert isinstance(process, BirthDeath)
    return _poisson_spells(process, policy, start, rng)


def _poisson_spells(
    process: BirthDeath, policy: Policy, state: int, rng: np.random.Generator
) -> Iterator[Spell]:
    modes = policy.modes.tolist()
    failure_rates = process.failure_rates.tolist()
    rates = process.rates.tolist()
    busy = process.busy.tolist()
    # A mode drawn on entering a state lasts until the next event, so a fast one must be drawn more often.
    thresholds = {
        failed: _thresholds(mix * (failure_rates[failed] + process.rates * busy[failed]))
        for failed, mix in policy.mix.items()
    }
    while not failure_rates[0]:  # Nothing ever fails.
        yield 0, 0, 1.0
    for wait, event_draw, mode_draw in _random_numbers(rng):
        mode = bisect(thresholds[state], mode_draw) if state in thresholds else modes[state]
        failure_rate = failure_rates[state]
        event_rate = failure_rate + rates[mode] * busy[state]
        yield mode, state, wait / event_rate
        state += 1 if event_draw * event_rate < failure_rate else -1


def _general_spells(
    process: Process, arrivals: Arrivals, policy: Policy, state: int, rng: np.random.Generator
) -> Iterator[Spell]:
    modes = policy.modes.tolist()
    rates = process.rates.tolist()
    busy = process.busy.tolist()
    capacity = len(modes) - 1
    thresholds = {failed: _thresholds(mix) for failed, mix in policy.mix.items()}
    numbers = _random_numbers(rng)
    for time_left in draw_gaps(arrivals, rng, DRAWS):
        _, _, mode_draw = next(numbers)
        mode = bisect(thresholds[state], mode_draw) if state in thresholds else modes[state]
        while state:
            wait, _, _ = next(numbers)
            repair_time = wait / (rates[mode] * busy[state])
            if repair_time >= time_left:
                break
            yield mode, state, repair_time
            state -= 1
            time_left -= repair_time
        yield mode, state, time_left
        state = min(state + 1, capacity)


def _random_numbers(rng: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    """One exponential and two uniform numbers at a time."""
    while True:
        waits = rng.standard_exponential(DRAWS).tolist()
        first, second = rng.random((2, DRAWS)).tolist()
        yield from zip(waits, first, second, strict=True)


def _thresholds(weights: Floats) -> list[float]:
    """The points that divide the unit interval among the modes, in proportion to their weights."""
    return (weights.cumsum() / weights.sum())[:-1].tolist()
