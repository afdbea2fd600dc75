"""Marginal analysis, in two stages.

First each system climbs from its cheapest actions, a step at a time, by its best gain in reliability for the
money and hours. Then the fleet takes the cheapest ready systems, or the best steps, while they can be packed.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet import Fleet, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.incumbent import FleetIncumbent

FIRST_CLIMB_SECONDS = 1.0
"""Until there is a plan, a climb may take this long whatever the time limit, since half of one gives none."""
LEAST_RELIABILITY = 1e-3
"""A failed part counts as this reliable, so that mending one of two in series shows a gain."""
LEAST_SUPPLY = 1e-9
"""A limit of 0 counts as this much, so that its resource has a finite price."""
LEAST_PRICE = 1e-100
"""A free step counts as this dear, so that it has a finite gain for its price."""
LEAST_CHANCE = 1e-300
"""Likewise, a system whose reliability underflows counts as this reliable."""


def solve(instance: FleetPlan, run: Run) -> Solution:
    best = FleetIncumbent(fleet_of(instance), run)
    best.counts_evaluations = True
    offer_greedy_plans(best)
    found = best.solution(instance)
    why = [] if best.plan else ["greedy found no feasible plan, which does not show that there is none"]
    return Solution(found.decision, bound=found.bound, warnings=why)


def offer_greedy_plans(best: FleetIncumbent) -> None:
    """Offer the greedy plans, and the bound of a fleet in which nothing is shared."""
    fleet = best.fleet
    best.tighten(_simple_bound(fleet))
    for prices in _price_lists(fleet):
        least_seconds = 0 if best.plan else FIRST_CLIMB_SECONDS
        path = _climb(fleet, fleet.use @ prices, best.run, least_seconds)
        if best.plan and best.run.expired():
            return
        spent = fleet.system_use(path) @ prices
        if fleet.goal.counts_ready:
            _take_systems(best, path, spent)
        else:
            _take_steps(best, path, spent)
        if best.run.expired():
            return


def _least_possible(fleet: Fleet, values: Floats) -> Indices:
    """Each component's possible option of least value, and of those the most reliable."""
    return fleet.least_options(~fleet.possible, values, fleet.options.fails)


def _simple_bound(fleet: Fleet) -> float:
    """The loss if every component could have its cheapest action, or its most reliable."""
    if fleet.goal.minimises_cost:
        costs = fleet.options.use[:, 0]
        return float(costs[_least_possible(fleet, costs)].sum())
    strongest = _least_possible(fleet, -fleet.options.works)
    if fleet.goal.counts_ready:
        return -float(fleet.is_ready(strongest).sum())
    chance, _ = fleet_chance(*fleet.chances(strongest), fleet.required)
    return -float(chance)


def _price_lists(fleet: Fleet) -> list[Floats]:
    """The prices to try for each column of use: its share of all that there is, and what it costs."""
    mean_wage = fleet.crews.rate.mean() if len(fleet.crews) else 0
    money = np.zeros(fleet.use.shape[1])
    money[0] = 1
    money[fleet.work_columns] = mean_wage
    scarcity = 1 / np.maximum(fleet.most_use, LEAST_SUPPLY)
    scarcity[fleet.work_columns] += scarcity[0] * mean_wage  # Work uses up a budget too.
    if not scarcity.any():
        return [money]
    return [scarcity, money] if fleet.goal.minimises_cost else [scarcity]


def _climb(fleet: Fleet, price: Floats, run: Run, least_seconds: float) -> Indices:
    """The options by step, system and component. A system that is ready, or at its best, stays as it is.

    ``price`` is by option, as are most arrays here, so that all systems take a step together.
    """
    options = fleet.options
    structure = fleet.structure
    works = np.maximum(options.works, LEAST_RELIABILITY)
    system_of = options.component // structure.size
    first_of_system = options.start[: -1 : structure.size]
    systems = np.arange(fleet.size)
    path = [_least_possible(fleet, price)]
    allowance = Run(least_seconds)
    while not (run.expired() and allowance.expired()):
        chosen = path[-1]
        replaced = chosen.ravel()[options.component]
        is_better = fleet.possible & (options.works > options.works[replaced])
        if fleet.goal.counts_ready:
            is_better &= ~fleet.is_ready(chosen)[system_of]

        # A system's reliability is linear in a component's, with the Birnbaum importance as the slope.
        up, down = structure.chances(works[chosen.T], 1 - works[chosen.T])
        slope = structure.importance(up, down)[: structure.size].T.ravel()[options.component]
        rise = slope * np.maximum(works - works[replaced], 0)
        log_gain = np.log1p(rise / np.maximum(up[-1, system_of], LEAST_CHANCE))
        ratio = np.where(is_better, log_gain / np.maximum(price - price[replaced], LEAST_PRICE), -1)

        best_in_system = np.flatnonzero(ratio == np.maximum.reduceat(ratio, first_of_system)[system_of])
        picks = best_in_system[np.searchsorted(system_of[best_in_system], systems)]
        picks = picks[is_better[picks]]
        if not len(picks):
            break
        improved = chosen.copy()
        improved.flat[options.component[picks]] = picks
        path.append(improved)
    return np.array(path)


def _take_systems(best: FleetIncumbent, path: Indices, spent: Floats) -> None:
    """Make systems ready, from the cheapest on. ``spent`` is by step and system."""
    fleet = best.fleet
    able = np.flatnonzero(fleet.is_ready(path[-1]))
    order = able[np.argsort((spent[-1] - spent[0])[able], kind="stable")]

    def with_ready(count: int) -> Indices:
        options = path[0].copy()
        options[order[:count]] = path[-1, order[:count]]
        return options

    if fleet.goal.minimises_cost:
        best.offer_actions(with_ready(fleet.required))
    else:
        _offer_most_that_fit(best, with_ready, len(order))


def _take_steps(best: FleetIncumbent, path: Indices, spent: Floats) -> None:
    """Take the best steps first: once among all systems, and once among just the required strongest."""
    fleet = best.fleet
    works, _ = fleet.chances(path)
    # The chance grows about as the reliabilities do. A step is worth the best run of steps that it begins.
    ratio = np.zeros((len(path) - 1, fleet.size))
    for step in range(len(ratio)):
        gains = works[step + 1 :] - works[step]
        prices = np.maximum(spent[step + 1 :] - spent[step], LEAST_PRICE)
        ratio[step] = (gains / prices).max(axis=0)
    # The system whose next step is taken, turn by turn. No step ranks above one that must come before it.
    turns = np.argsort(-np.minimum.accumulate(ratio), axis=None, kind="stable") % fleet.size
    strongest = np.argsort(-works[len(path) // 3])[: fleet.required]
    for sequence in (turns, turns[np.isin(turns, strongest)]):
        options_after = partial(_options_after, path, sequence)
        if fleet.goal.minimises_cost:
            _offer_fewest_that_reach(best, options_after, len(sequence))
        else:
            _offer_most_that_fit(best, options_after, len(sequence))


def _options_after(path: Indices, turns: Indices, count: int) -> Indices:
    systems = path.shape[1]
    steps_taken = np.bincount(turns[:count], minlength=systems)
    return path[steps_taken, np.arange(systems)]


def _offer_fewest_that_reach(
    best: FleetIncumbent, options_after: Callable[[int], Indices], most: int
) -> None:
    """Offer the fewest steps of a sequence with which the fleet's chance reaches its target."""
    fleet = best.fleet

    def reaches(count: int) -> bool:
        chance = fleet_chance(*fleet.chances(options_after(count)), fleet.required)
        return bool(fleet.target.reaches_target(*chance))

    best.offer_actions(options_after(bisect_left(range(most), True, key=reaches)))


def _offer_most_that_fit(best: FleetIncumbent, options_after: Callable[[int], Indices], most: int) -> None:
    """Offer the most steps of a sequence that fit the pooled hours, and then ever fewer until they pack."""
    fleet = best.fleet

    def overruns(count: int) -> bool:
        use = fleet.system_use(options_after(count)).sum(axis=0)
        _, fits = fleet.pooled_cost(use[None])
        return not fits[0]

    count = bisect_left(range(1, most + 1), True, key=overruns)
    retreat = 1
    while not best.offer_actions(options_after(count)) and count:
        count = max(0, count - retreat)
        retreat *= 2
