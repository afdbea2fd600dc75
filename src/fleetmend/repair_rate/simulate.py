"""The fleet, failure by failure and repair by repair, with intervals from the means of long batches."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Sample
from fleetmend.core.run import Run
from fleetmend.core.view import label
from fleetmend.errors import InputError, format_list
from fleetmend.repair_rate.decision import policy_of
from fleetmend.repair_rate.evaluate import measures_of
from fleetmend.repair_rate.instance import Arrivals, RepairRate
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.interarrivals import draws
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process

EVENTS = 1_000_000
BATCHES = 32
DRAWS = 4096

Spell = tuple[int, int, float]
"""The mode, the number of failed units, and the time until the next event."""


def simulate(instance: RepairRate, decision: Decision, samples: int | None, run: Run) -> Sample:
    process, policy, rng = (
        process_of(instance),
        policy_of(instance, decision),
        np.random.default_rng(run.seed),
    )
    computed = _figures(instance, process.times(policy))
    # A large fleet would take longer than the whole run to get from empty to its usual state.
    start = int(process.shares(policy).argmax())
    if instance.arrivals:
        spells = _general(process, instance.arrivals, policy, start, rng)
    else:
        assert isinstance(process, BirthDeath)
        spells = _poisson(process, policy, start, rng)
    size, extra = divmod(samples or EVENTS, BATCHES)
    _batch(process, spells, size, run)  # To forget the start.
    batches: list[dict[str, float]] = []
    lengths, events = [], 0
    while len(batches) < BATCHES and not (batches and run.expired()):
        times, count = _batch(process, spells, size + (len(batches) < extra), run)
        lengths.append(times.sum())
        batches.append(_figures(instance, times / (lengths[-1] or 1)))
        events += count
    if not any(lengths):
        raise InputError(f"samples: no time passed in {events:,} events, as nearly every gap is 0; take more")
    totals = {name: np.array([batch[name] for batch in batches]) * lengths for name in computed}
    estimates = {name: ratio_estimate(totals[name], lengths, computed[name]) for name in computed}
    warnings = list(_doubts(batches))
    seen = {name: {batch[name] for batch in batches} for name in computed}
    if unseen := [name for name in seen if seen[name] in ({0}, {1}) and computed[name] not in seen[name]]:
        estimates |= {name: replace(estimates[name], low=-np.inf, high=np.inf) for name in unseen}
        warnings.append(
            f"too rare to occur in this many events, so without an interval: {format_list(map(label, unseen))}"
        )
    return Sample(estimates, events, "events", warnings=warnings)


def _figures(instance: RepairRate, times: Floats) -> dict[str, float]:
    measures = measures_of(instance, times)
    figures = {"cost": measures["repair_cost"] + measures["state_cost"]}
    figures |= {key: measures[key] for key in ("availability", "mean_down") if measures[key] is not None}
    return figures | {f"share_{name}": share for name, share in measures["mode_shares"].items()}


def _batch(process: Process, spells: Iterator[Spell], size: int, run: Run) -> tuple[Floats, int]:
    """The time spent in each mode and state over some events, and how many those were."""
    times, count = np.zeros(process.shape), 0
    while count < size and not (count and run.expired()):
        piece = np.fromiter(spells, "intp, intp, float64", min(size - count, 50_000))
        np.add.at(times, (piece["f0"], piece["f1"]), piece["f2"])
        count += len(piece)
    return times, count


def _poisson(process: BirthDeath, policy: Policy, state: int, rng: np.random.Generator) -> Iterator[Spell]:
    modes, failure_rates, rates = (
        policy.modes.tolist(),
        process.failure_rates.tolist(),
        process.rates.tolist(),
    )
    busy = process.busy.tolist()
    # A mode drawn on entering a state lasts until the next event, so a fast one must be drawn more often.
    odds = {n: _odds(mix * (failure_rates[n] + process.rates * busy[n])) for n, mix in policy.mix.items()}
    while not failure_rates[0]:
        yield 0, 0, 1.0
    for wait, toss, choice in _chances(rng):
        mode = bisect(odds[state], choice) if state in odds else modes[state]
        failing = failure_rates[state]
        either = failing + rates[mode] * busy[state]
        yield mode, state, wait / either
        state += 1 if toss * either < failing else -1


def _general(
    process: Process, arrivals: Arrivals, policy: Policy, state: int, rng: np.random.Generator
) -> Iterator[Spell]:
    modes, rates, busy = policy.modes.tolist(), process.rates.tolist(), process.busy.tolist()
    odds, chances = {state: _odds(mix) for state, mix in policy.mix.items()}, _chances(rng)
    gaps = (gap for gaps in draws(arrivals, rng, DRAWS) for gap in gaps.tolist())
    for left, (_, _, choice) in zip(gaps, chances, strict=False):
        mode = bisect(odds[state], choice) if state in odds else modes[state]
        while state and (repair := next(chances)[0] / (rates[mode] * busy[state])) < left:
            yield mode, state, repair
            state, left = state - 1, left - repair
        yield mode, state, left
        state = min(state + 1, len(modes) - 1)


def _chances(rng: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    """One exponential and two uniform numbers at a time."""
    while True:
        yield from zip(
            rng.standard_exponential(DRAWS).tolist(), *rng.random((2, DRAWS)).tolist(), strict=True
        )


def _odds(weights: Floats) -> list[float]:
    return (weights.cumsum() / weights.sum())[:-1].tolist()


def _doubts(batches: list[dict[str, float]]) -> Iterator[str]:
    """Signs that the run was too short for its intervals to be trusted."""
    down = np.array([batch["mean_down"] for batch in batches])
    swings = down - down.mean()
    if swings[1:] @ swings[:-1] > 0.45 * (swings @ swings):
        yield "the fleet changes too slowly for this many events, so the intervals are too narrow; take more"
