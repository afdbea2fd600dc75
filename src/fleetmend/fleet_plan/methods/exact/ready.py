"""The master problem of the goals that count ready systems.

Lagrangian prices bound it, and rank the points by reduced cost. It is then solved on a growing *core* of the
best-ranked points (Balas and Zemel), until no point outside the core can be in a better plan.

In a large fleet, or with many kinds of use, the whole fronts are too large to list. Column generation
(Dantzig and Wolfe) then finds the prices, since at given prices a system's front has only two dimensions.
Afterwards, only the points whose reduced cost is within the gap are listed.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.edits import Model
from fleetmend.core.run import Run, checkpoint
from fleetmend.fleet_plan.fleet import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import (
    Batch,
    Points,
    batches,
    least_to_come,
    merge_blocks,
    points_of,
    relevant_columns,
)
from fleetmend.fleet_plan.methods.exact.master import (
    INFEASIBILITY_MARGIN,
    Pricing,
    infeasible_above,
    pooled_knapsack,
    pooled_prices,
    prices_from_duals,
    ready_items,
    shadow_prices,
)
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs, offer_packings, solve_with_whole_jobs
from fleetmend.fleet_plan.methods.incumbent import TIE, FleetIncumbent
from fleetmend.solvers.knapsack import Knapsack
from fleetmend.solvers.mathprog.expressions import weighted
from fleetmend.solvers.mathprog.optimize import optimize

CORE_GROWTH = 4
"""Each core is this many times as large as the one before."""

# With pooled crews

FIRST_POOLED_CORE = 40
"""How many points the first core has beside the best of each system."""
FIRST_NODES = 300
"""Nodes of branch and bound for that core, if it can prove nothing on its own."""
NEAR = 1e-4
"""A plan within this share of the pooled optimum is as good as a quick search can expect."""
ONE_MORE_READY = 1 - 1e-5
"""A better plan gains a whole system. This is a little less, against rounding."""
HELD_BACK = (0.002, 0.01, 0.03, 0.1, 0.3)
"""The shares of the crews' hours that are held back, in turn, when a pooled plan cannot be packed."""


def search_pooled(best: FleetIncumbent, points: Points, persist: bool) -> bool:
    """Solve the pooled problem, and pack its plans. The incumbent is left unproved if they do not pack.

    Unless told to ``persist``, it gives up at the first plan that packs badly, and returns False.
    """
    fleet = best.fleet
    knapsack = pooled_knapsack(fleet, ready_items(fleet, points))
    bound, reduced, ranked = _rank_points(best, knapsack, points)
    crew_items = np.arange(len(reduced), len(knapsack.group))
    least_gain = 0 if fleet.goal.minimises_cost else ONE_MORE_READY

    extra_points = FIRST_POOLED_CORE
    pooled_loss = math.inf  # Of the best plan so far with pooled hours.
    has_repaired = False
    while not best.done and not best.bound_is_near(pooled_loss, max(best.allowed_gap / 2, TIE)):
        checkpoint()
        cutoff = min(best.loss, pooled_loss) - least_gain
        useful = int(np.count_nonzero(bound + reduced <= cutoff + TIE * abs(bound)))
        is_last = fleet.size + extra_points >= useful
        core_size = max(fleet.size, min(fleet.size + extra_points, useful))
        core = np.r_[np.sort(ranked[:core_size]), crew_items]
        nodes = None if is_last else FIRST_NODES * extra_points // FIRST_POOLED_CORE
        chosen, core_bound = _solve_pooled_core(
            knapsack.take(core), fleet.size, best.run, best.allowed_gap / 4, nodes
        )

        loss = math.inf if chosen is None else _pooled_loss(fleet, points.take(chosen))
        if loss < pooled_loss:
            pooled_loss = loss
            offer_packings(best, points.options[chosen], loss, thorough=persist)
        outside_bound = bound + reduced[ranked[core_size]] if core_size < len(ranked) else math.inf
        best.tighten(min(core_bound, outside_bound))

        packed_well = best.done or best.loss <= pooled_loss + NEAR * abs(pooled_loss)
        if chosen is not None and not packed_well and not has_repaired:
            if not persist:
                return False
            has_repaired = _plan_with_fewer_hours(best, points, core)
        if is_last:
            break
        extra_points *= CORE_GROWTH
    return True


def _rank_points(best: FleetIncumbent, knapsack: Knapsack, points: Points) -> tuple[float, Floats, Indices]:
    """Give the incumbent the Lagrangian bound. Returns it, the points' reduced costs, and their ranking.

    The best point of each system comes first. The rest follow by reduced cost, and then by cost.
    """
    fleet = best.fleet
    duals = knapsack.prices(best.run)
    bound, reduced = knapsack.relaxed(duals)
    best.shadow_prices = shadow_prices(fleet, prices_from_duals(fleet, duals))
    worst = -knapsack.least(-knapsack.goal).sum()
    is_infeasible = bound > worst + INFEASIBILITY_MARGIN * (1 + abs(worst))
    best.tighten(math.inf if is_infeasible else bound)

    count = len(points.system)
    is_best_of_system = np.zeros(count, dtype=bool)
    is_best_of_system[knapsack.best(reduced)[: fleet.size]] = True
    return bound, reduced[:count], np.lexsort([points.use[:, 0], reduced[:count], ~is_best_of_system])


def _pooled_loss(fleet: Fleet, chosen: Points) -> float:
    if not fleet.goal.minimises_cost:
        return float(-chosen.ready.sum())
    cost, _ = fleet.pooled_cost(chosen.use.sum(axis=0)[None])
    return float(cost[0])


def _plan_with_fewer_hours(best: FleetIncumbent, points: Points, core: Indices) -> bool:
    """Hold some hours back, which leaves room for whole jobs. Returns whether a plan was packed."""
    fleet = best.fleet
    for share in HELD_BACK:
        crews = replace(fleet.crews, capacity=fleet.crews.capacity * (1 - share))
        knapsack = pooled_knapsack(replace(fleet, crews=crews), ready_items(fleet, points))
        chosen, _ = _solve_pooled_core(knapsack.take(core), fleet.size, best.run, NEAR, FIRST_NODES)
        if chosen is None:
            return False
        if best.offer_actions(points.options[chosen]):
            return True
    return False


def _solve_pooled_core(
    core: Knapsack, systems: int, run: Run, gap: float, nodes: int | None
) -> tuple[Indices | None, float]:
    """The best point of each system, if any were found, and a bound."""
    if (core.room[~core.weight.any(axis=0)] < 0).any():  # No item helps to meet such a row.
        return None, math.inf
    model = _pooled_model(core, systems)
    outcome = optimize(model, run, gap=gap, highs={"mip_max_nodes": nodes} if nodes else None)
    bound = -math.inf if outcome.bound is None else outcome.bound
    if not outcome.found:
        return None, math.inf if outcome.proved else bound
    taken = np.array([variable.value > 0.5 for variable in model.take.values()])
    return core.item[taken & (core.group < systems)], bound


def _pooled_model(core: Knapsack, systems: int) -> Model:
    """The knapsack as a MILP. The groups after the systems' are crews, which may mix their items."""
    model = pyo.ConcreteModel()
    model.take = pyo.Var(
        range(len(core.group)),
        domain=lambda _, item: pyo.Binary if core.group[item] < systems else pyo.UnitInterval,
        doc="Whether a system takes a point, or the share of a crew's hours that goes to a trade",
    )
    take = list(model.take.values())
    starts = [*core.first.tolist(), len(take)]

    @model.Constraint(range(len(core.first)), doc="One item of each group is taken")
    def one(_: Model, group: int) -> Any:
        return sum(take[starts[group] : starts[group + 1]]) == 1

    @model.Constraint(np.flatnonzero(core.weight.any(axis=0)).tolist(), doc="The items fit each row's room")
    def fits(_: Model, row: int) -> Any:
        return weighted(core.weight[:, row], take) <= float(core.room[row])

    model.goal = pyo.Objective(expr=weighted(core.goal, take), doc="The cost, or minus the ready systems")
    return model


def search_pooled_by_columns(best: FleetIncumbent, persist: bool) -> None:
    """Solve the pooled problem: first among the columns, for a plan, and then among the points in the gap."""
    fleet = best.fleet
    columns = ColumnGeneration(best, fleet)
    columns.generate(partial(pooled_prices, fleet, run=best.run))
    if best.bound == math.inf:
        return
    best.shadow_prices = shadow_prices(fleet, columns.prices)
    if best.done:
        return
    # A bound among the columns alone does not hold for the fleet, so that search has its own incumbent.
    among_columns = FleetIncumbent(fleet, best.run, NEAR, silent=True)
    among_columns.offer_plan(best.plan)
    try:
        went_through = search_pooled(among_columns, columns.points, persist)
    finally:
        best.offer_plan(among_columns.plan)
    if went_through and not best.done:
        points, _ = columns.points_within(columns.gap)
        search_pooled(best, points, persist)


# With whole jobs

FIRST_WHOLE_CORE = 100
"""How many points the first core has beside two for each system."""
FIRST_WINDOW = 1e-3
"""The reduced cost, as a share of the bound, up to which they are first sought."""
WINDOW_GROWTH = 3
NODES_A_POINT = 2
"""Nodes of branch and bound for a core that can prove nothing on its own."""


def search_whole_jobs(best: FleetIncumbent, master: WholeJobs) -> None:
    """Solve the problem itself, on a growing core of the points of least reduced cost."""
    columns = ColumnGeneration(best, master.counting_fleet)
    columns.generate(master.prices)
    if best.done:
        return
    core_size = FIRST_WHOLE_CORE + 2 * best.fleet.size
    window = min(FIRST_WINDOW * (1 + abs(columns.bound)), columns.gap)
    points, reduced = columns.points_within(window)
    while not best.should_stop:
        useful = np.sort(reduced[reduced <= min(window, columns.gap)])
        if len(useful) > core_size:
            core = points.take(_best_ranked(points, reduced, core_size))
            core_bound = _solve_whole_core(best, core, NODES_A_POINT * core_size)
            best.tighten(min(core_bound, columns.bound + useful[core_size]))
            core_size *= CORE_GROWTH
        elif window < columns.gap:
            window = min(WINDOW_GROWTH * window, columns.gap)
            points, reduced = columns.points_within(window)
        else:  # This core has every point that can be in a better plan.
            core = points.take(reduced <= max(columns.gap, 0))
            best.tighten(_solve_whole_core(best, core, nodes=None))
            return


def _best_ranked(points: Points, reduced: Floats, count: int) -> Mask:
    """So many points of least reduced cost. For a plan to exist, also each system's best and its unready."""
    ranked = np.lexsort([points.use[:, 0], reduced])
    _, first_of_system = np.unique(points.system[ranked], return_index=True)
    kept = ~points.ready
    kept[ranked[:count]] = True
    kept[ranked[first_of_system]] = True
    return kept


def _solve_whole_core(best: FleetIncumbent, core: Points, nodes: int | None) -> float:
    """Offer the best plan that is found among these points, and return a bound on them."""
    items = ready_items(best.fleet, core)
    found = solve_with_whole_jobs(best.fleet, items, core.options, best.aim, best.run, nodes)
    best.offer_plan(found.plan)
    return found.bound


# Column generation

MOST_ROUNDS = 30
CONVERGED = 1e-5
"""It ends when new columns lower the bound by less than this share."""
LEAST_PRICE = 1e-13
"""Nothing is quite free, so that a plan with no work, and so with no set-up, wins any tie."""
GAP_SLACK = 1e-7
"""Points this far beyond the gap, as a share of the bound, are listed too, against rounding."""
HAZARD_PRICES = np.r_[0, np.geomspace(0.1, 10, 9)]
"""Multipliers of the target, as multiples of a system's priced use for each unit of hazard allowed."""
TINY = 1e-300
"""Stands for 0 in a divisor."""
HUGE = 1e300
"""Stands for the infinite hazard that a target of 0 allows, so that 0 times it is 0."""
CAPPED_HAZARD = 1e3
"""Likewise for the infinite hazard of a block that cannot work."""


class ColumnGeneration:
    """Finds prices from a few points of each system, and then lists the points that are cheap at them."""

    def __init__(self, best: FleetIncumbent, fleet: Fleet) -> None:
        """``fleet`` is the incumbent's own, or the same with more columns of use."""
        self._best = best
        self._fleet = fleet
        self._batches = list(batches(fleet, best.run))
        self._relevant = relevant_columns(fleet)
        self._even_prices = 1 / np.maximum(fleet.use.max(axis=0), TINY)[self._relevant]
        """At these, the most that an option uses of each column costs 1."""
        self._least_work = np.vstack([merge_blocks(fleet, batch, np.inf) for batch in self._batches])
        """The options of the undominated ways to treat a system that need not be ready."""
        self.points = points_of(fleet, np.vstack([self._least_work, self._cheapest_ready(self._even_prices)]))
        """The columns so far."""

    def generate(self, pricing: Pricing) -> None:
        """Find ``prices`` and their ``bound`` for the incumbent, unless a system has no point at all."""
        best = self._best
        fleet = self._fleet
        if self.points.count_systems() < fleet.size:
            best.tighten(math.inf)
            return
        for _ in range(MOST_ROUNDS):
            items = ready_items(fleet, self.points)
            self.prices = pricing(items)
            restricted_bound, _ = self.prices.relax(items)
            self.points = self._distinct_points(self.points.options, self._cheapest_ready(self._use_prices))
            self.bound, _ = self.prices.relax(ready_items(fleet, self.points))
            best.tighten(math.inf if self.bound > infeasible_above(fleet) else self.bound)
            if best.done or restricted_bound - self.bound <= CONVERGED * abs(self.bound):
                return

    @property
    def gap(self) -> float:
        """No point of a greater reduced cost is in a plan that beats the incumbent."""
        to_beat = self._best.loss if self._fleet.goal.minimises_cost else self._best.loss - 1
        return min(to_beat, infeasible_above(self._fleet)) - self.bound + GAP_SLACK * (1 + abs(self.bound))

    def points_within(self, window: float) -> tuple[Points, Floats]:
        """The points that need not be ready, the ready ones up to a reduced cost, and their reduced costs."""
        fleet = self._fleet
        known = self.points
        _, reduced = self.prices.relax(ready_items(fleet, known))
        priced_use = fleet.total_use(known.options)[:, self._relevant] @ self._use_prices
        most_priced_use = np.full(fleet.size, -np.inf)
        np.maximum.at(
            most_priced_use, known.system[known.ready], (priced_use + window - reduced)[known.ready]
        )
        ready = [self._ready_up_to(batch, most_priced_use[batch.systems]) for batch in self._batches]
        points = self._distinct_points(self._least_work, *ready)
        _, reduced = self.prices.relax(ready_items(fleet, points))
        return points, reduced

    @property
    def _use_prices(self) -> Floats:
        """The last prices of the relevant columns, with none quite 0."""
        return self.prices.of_use[self._relevant] + LEAST_PRICE * self._even_prices

    def _distinct_points(self, *options: Indices) -> Points:
        return points_of(self._fleet, np.unique(np.vstack(options), axis=0))

    def _cheapest_ready(self, prices: Floats) -> Indices:
        """The options of the way to be ready of least priced use, for each system that has one."""
        cheapest = []
        for systems, blocks in self._batches:
            priced = [block._replace(use=block.use @ prices[:, None]) for block in blocks]
            cheapest.append(merge_blocks(self._fleet, Batch(systems, priced), self._fleet.target.most_hazard))
        return np.vstack(cheapest)

    def _ready_up_to(self, batch: Batch, most: Floats) -> Indices:
        """The options of the ready points whose priced use is at most their system's ``most``.

        The blocks to come are bounded by relaxing the target, at several multipliers for each system.
        """
        prices = self._use_prices
        target = self._fleet.target.most_hazard
        multipliers = np.zeros((len(batch.systems), 1))
        if 0 < target < math.inf:
            multipliers = np.outer(np.maximum(most, 0) / target, HAZARD_PRICES)
        values = []
        for block in batch.blocks:
            penalty = multipliers[block.owner] * np.minimum(block.hazard, CAPPED_HAZARD)[:, None]
            values.append((block.use @ prices)[:, None] + penalty)
        to_come = least_to_come(batch, values)

        def is_promising(done: int, owner: Indices, use: Floats, hazard: Floats) -> Mask:
            hazard_left = min(target, HUGE) - hazard
            bounds = to_come[done, owner] - multipliers[owner] * hazard_left[:, None]
            return np.asarray(use @ prices + bounds.max(axis=1) <= most[owner])

        return merge_blocks(self._fleet, batch, target, is_promising)
