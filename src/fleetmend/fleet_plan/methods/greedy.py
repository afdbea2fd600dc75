"""Marginal analysis: each system climbs by its best gain for the money and hours, and the fleet takes the
cheapest ready systems, or the best steps, for as long as they can be packed."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet.arrays import Fleet, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.incumbent import Incumbent

SECONDS = 1.0
"""Until there is a plan, a climb may take this long whatever the time limit, since half of one gives none."""
FLOOR = 1e-3
"""A failed part counts as this reliable, so that mending one of two in series shows a gain."""


def solve(instance: FleetPlan, run: Run) -> Solution:
    best = Incumbent(fleet_of(instance), run)
    best.counted = True
    construct(best)
    found = best.solution(instance)
    why = [] if best.plan else ["greedy found no feasible plan, which does not show that there is none"]
    return Solution(found.decision, bound=found.bound, warnings=why)


def construct(best: Incumbent) -> None:
    """Offer the greedy plans, and the bound of a fleet in which nothing is shared."""
    fleet = best.fleet
    best.tighten(_first_bound(fleet))
    for prices in _pricings(fleet):
        path = _climb(fleet, fleet.use @ prices, best.run, 0 if best.plan else SECONDS)
        if best.plan and best.run.expired():
            return
        spent = fleet.system_use(path) @ prices
        (_take_systems if fleet.counts_ready else _take_steps)(best, path, spent)
        if best.run.expired():
            return


def _least(fleet: Fleet, values: Floats) -> Indices:
    """The possible option of least value of each component, and of those the most reliable."""
    options = fleet.options
    order = np.lexsort([options.fails, values, ~fleet.possible, options.component])
    return order[options.start[:-1]].reshape(fleet.size, -1)


def _first_bound(fleet: Fleet) -> float:
    if fleet.minimises_cost:
        return float(fleet.options.use[_least(fleet, fleet.options.use[:, 0]), 0].sum())
    works, fails = fleet.chances(_least(fleet, -fleet.options.works))
    if fleet.counts_ready:
        return -float(fleet.target.reaches_target(works, fails).sum())
    return -float(fleet_chance(works, fails, fleet.required)[0])


def _pricings(fleet: Fleet) -> list[Floats]:
    """Prices for each column of use: what it costs, and what share it takes of all that there is."""
    crews = fleet.crews
    money = np.zeros(fleet.use.shape[1])
    money[0], money[len(fleet.room) :] = 1, crews.rate.mean() if len(crews) else 0
    hours = crews.capacity @ crews.can if len(crews) else np.full(crews.trades, np.inf)
    scarcity = 1 / np.maximum(np.r_[fleet.room, hours], 1e-9)
    scarcity[len(fleet.room) :] += scarcity[0] * money[-1]
    if not scarcity.any():
        return [money]
    return [scarcity, money] if fleet.minimises_cost else [scarcity]


def _climb(fleet: Fleet, price: Floats, run: Run, seconds: float) -> Indices:
    """The options by step, system and component. A system that is ready, or at its best, stays as it is."""
    options, structure, systems = fleet.options, fleet.structure, np.arange(fleet.size)
    works, owner = np.maximum(options.works, FLOOR), options.component // structure.size
    first, path = options.start[: -1 : structure.size], [_least(fleet, price)]
    allowance = Run(seconds)
    while not (run.expired() and allowance.expired()):
        now = path[-1]
        up, down = structure.chances(works[now.T], 1 - works[now.T])
        slopes = structure.importance(up, down)[: structure.size].T.ravel()[options.component]
        held = now.ravel()[options.component]
        better = fleet.possible & (options.works > options.works[held])
        if fleet.counts_ready:
            better &= ~fleet.target.reaches_target(*fleet.chances(now))[owner]
        gain = np.log1p(slopes * np.maximum(works - works[held], 0) / np.maximum(up[-1, owner], 1e-300))
        ratio = np.where(better, gain / np.maximum(price - price[held], 1e-100), -1)
        tied = np.flatnonzero(ratio == np.maximum.reduceat(ratio, first)[owner])
        picks = tied[np.searchsorted(owner[tied], systems)]
        if not len(picks := picks[better[picks]]):
            break
        path.append(now.copy())
        path[-1].flat[options.component[picks]] = picks
    return np.array(path)


def _take_systems(best: Incumbent, path: Indices, spent: Floats) -> None:
    fleet = best.fleet
    able = np.flatnonzero(fleet.target.reaches_target(*fleet.chances(path[-1])))
    order = able[np.argsort((spent[-1] - spent[0])[able], kind="stable")]

    def first(count: int) -> Indices:
        options = path[0].copy()
        options[order[:count]] = path[-1, order[:count]]
        return options

    if fleet.minimises_cost:
        best.offer_actions(first(fleet.required))
    else:
        _longest(best, first, len(order))


def _take_steps(best: Incumbent, path: Indices, spent: Floats) -> None:
    fleet, systems = best.fleet, np.arange(best.fleet.size)
    works = fleet.chances(path)[0]
    # The chance grows about as the reliabilities do. A step waits for a better one that it opens up.
    ratio = np.zeros((len(path) - 1, fleet.size))
    for step in range(len(ratio)):
        gains = (works[step + 1 :] - works[step]) / np.maximum(spent[step + 1 :] - spent[step], 1e-100)
        ratio[step] = gains.max(axis=0)
    owners = np.argsort(-np.minimum.accumulate(ratio), axis=None, kind="stable") % fleet.size
    strongest = np.argsort(-works[len(path) // 3])[: fleet.required]
    for steps in (owners, owners[np.isin(owners, strongest)]):

        def first(count: int, steps: Indices = steps) -> Indices:
            return path[np.bincount(steps[:count], minlength=fleet.size), systems]

        def reaches(count: int) -> bool:
            return bool(
                fleet.target.reaches_target(*fleet_chance(*fleet.chances(first(count)), fleet.required))
            )

        if fleet.minimises_cost:
            best.offer_actions(first(bisect_left(range(len(steps)), True, key=reaches)))
        else:
            _longest(best, first, len(steps))


def _longest(best: Incumbent, first: Callable[[int], Indices], most: int) -> None:
    """Offer the longest start of a sequence that fits the pooled hours, shortened until it can be packed."""

    def overruns(count: int) -> bool:
        return not best.fleet.pooled(best.fleet.system_use(first(count)).sum(axis=0)[None])[1][0]

    count, back = bisect_left(range(1, most + 1), True, key=overruns), 1
    while not best.offer_actions(first(count)) and count:
        count, back = max(0, count - back), 2 * back
