"""The master problem of the goals about the fleet's chance.

Dynamic programming over the systems keeps the undominated pairs of use and distribution of failures. The
diagram of chance_bound.py bounds each such *state*, and a beam keeps the most promising. The beam widens
from round to round, until it drops none that could beat the incumbent. A *plan* here is a point for each
system, without crews.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.methods.exact.chance_bound import (
    MOST_CELLS,
    Lagrangian,
    Layer,
    Menu,
    add_system,
    best_path,
    exchange_values,
    first_sweep,
    layer_after,
    sweep,
    useful_points,
)
from fleetmend.fleet_plan.methods.exact.fronts import Points, TooLargeError, relevant_columns, round_last_bits
from fleetmend.fleet_plan.methods.exact.master import Items, infeasible_above, pooled_prices, shadow_prices
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs, assign_crews, offer_packings
from fleetmend.fleet_plan.methods.incumbent import TIE, FleetIncumbent
from fleetmend.solvers.pareto import undominated

WIDTHS = ((48, 100), (256, 3_000), (768, 20_000), (1536, 150_000))
"""For each round: about the most vectors in a layer of the diagram, and the most states in the beam."""
MOST_HAZARD = 700
"""A greater hazard would make a chance underflow."""

NEAR_POINTS = 8
"""The points of each system in the search near the relaxed optimum."""
NEAR_WIDENING = 10
"""That search has so few points that its beam can be this many times the round's."""
MOST_NEAR_STATES = 2_000
FEWEST_NEAR_STATES = 50
NEAR_SYSTEMS = 30
"""With more systems than this, that beam narrows in proportion."""

MOST_SWEEPS = 8
"""The most pairs of sweeps of the diagram in a round."""
ERROR_DIVISOR = 16
"""All the merges of a sweep may overstate the log value by about its gap divided by this."""
LEAST_LOG_GAP = 1e-9
"""A smaller gap counts as this, so that vectors which differ only by rounding are merged."""
MOST_ERROR = 0.01
"""The most share by which one merge may overstate the value."""
CLOSE_ENOUGH = 0.02
"""Sweeps end when the bound is above a known plan by only this share of its height above the cutoff."""
STALLED = 0.2
"""They also end when a pair of them lowers the bound by only this share of that height."""

CANDIDATES_A_STATE = 8
"""Before the test of dominance, the beam holds this many times its width."""
FEW_STATES = 50
"""So few states are not worth that test."""
SUM_ROUNDING = 1e-14
"""The least use of the systems to come is understated by this share, so that a plan which just fits stays."""
MOST_PACKED = 30
"""The most plans of one beam that are tried by quick packing."""


def search(best: FleetIncumbent, points: Points, master: WholeJobs | None = None) -> None:
    """Solve the problem itself, given its ``master`` and the points of that master's counting fleet.

    Without one, solve the pooled problem and pack its plans, which proves nothing unless they pack.
    """
    fleet = best.fleet
    if master:
        dual = Lagrangian(master.counting_fleet, points, master.prices)
    else:
        dual = Lagrangian(fleet, points, partial(pooled_prices, fleet, run=best.run))
    worst = infeasible_above(fleet) if fleet.goal.minimises_cost else math.inf
    unsettled = math.inf  # The least loss of a listed plan that has not been ruled out.
    for layer_width, beam_width in WIDTHS:
        dual.reprice()
        if not master:
            best.shadow_prices = _shadow_prices(dual)
        unsettled = _offer_plans(best, dual, master, _near_relaxed_optimum(dual, beam_width), unsettled)

        to_beat = min(best.loss, unsettled, worst)
        cutoff = dual.from_loss(to_beat - TIE * abs(to_beat) if math.isfinite(to_beat) else to_beat)
        dropped = -math.inf
        diagram = _bound_by_diagram(best, dual, cutoff, layer_width, to_beat)
        if diagram:
            beam = _Beam(dual, *diagram, cutoff, beam_width)
            unsettled = _offer_plans(best, dual, master, beam.search(), unsettled)
            dropped = beam.dropped
        dropped_loss = math.inf if dropped == -math.inf else dual.to_loss(dropped)
        best.tighten(min(unsettled, dropped_loss))
        if best.done or best.bound_is_near(unsettled, TIE):
            return
    raise TooLargeError


def _shadow_prices(dual: Lagrangian) -> Floats:
    prices = shadow_prices(dual.fleet, dual.prices)
    if dual.fleet.goal.minimises_cost:
        return prices
    # These are prices in log chance. Times the chance, they are prices in chance.
    return prices * math.exp(-min(dual.hazards[-1], MOST_HAZARD))


def _near_relaxed_optimum(dual: Lagrangian, beam_width: int) -> Indices:
    """Good plans, for a tight cutoff: a beam over the points that lower the best column's value least."""
    plan = dual.plans[int(np.argmax(dual.plan_values()))]
    taken = [
        menu.take(np.flatnonzero(menu.points == point)) for menu, point in zip(dual.menus, plan, strict=True)
    ]
    values, backward = exchange_values(taken, dual.menus, dual.spare)
    menus = [
        menu.take(np.argsort(menu.penalty - value)[:NEAR_POINTS])
        for menu, value in zip(dual.menus, values, strict=True)
    ]
    width = min(NEAR_WIDENING * beam_width, MOST_NEAR_STATES)
    width = min(width, NEAR_SYSTEMS * width // len(menus))
    return _Beam(dual, menus, backward, -math.inf, max(FEWEST_NEAR_STATES, width)).search()


def _bound_by_diagram(
    best: FleetIncumbent, dual: Lagrangian, cutoff: float, width: int, to_beat: float
) -> tuple[list[Menu], list[Layer]] | None:
    """Sweep to and fro, and tighten the incumbent's bound. ``cutoff`` is ``to_beat`` as a log value.

    Returns each system's useful points and the last backward sweep, or None if no plan reaches the cutoff.
    """
    hulls = [menu.hull() for menu in dual.menus]
    backward = first_sweep(hulls[::-1], dual.spare)
    bound = math.inf
    for _ in range(MOST_SWEEPS):
        plan = best_path(hulls, dual.spare, backward)
        dual.add(plan)
        attained = dual.log_value(plan)
        log_gap = min(bound, backward[-1].log_scale) - max(attained, cutoff)
        error = min(max(log_gap, LEAST_LOG_GAP) / (ERROR_DIVISOR * len(hulls)), MOST_ERROR)

        forward = sweep(hulls, dual.spare, backward, cutoff, error, width)
        if forward is None:
            return None
        closer = sweep(hulls[::-1], dual.spare, forward, cutoff, error / 2, width)
        if closer is None:
            return None
        backward = closer

        previous = bound
        bound = min(bound, backward[-1].log_scale)
        best.tighten(min(to_beat, dual.to_loss(bound)))
        height = bound - cutoff
        if best.done or bound - attained <= CLOSE_ENOUGH * height or previous - bound <= STALLED * height:
            break
    assert forward
    menus = [
        useful_points(menu, forward[system], layer_after(backward, system), cutoff)
        for system, menu in enumerate(dual.menus)
    ]
    return (menus, backward) if all(len(menu.points) for menu in menus) else None


# The dynamic program


class _States(NamedTuple):
    """Partial plans, each with a point for the first few systems."""

    vectors: Floats
    """The chances of at most 0, 1, ... failures so far."""
    use: Floats
    penalty: Floats

    def take(self, kept: Indices) -> "_States":
        return _States._make(column[kept] for column in self)


class _Beam:
    """One pass of the dynamic program, which keeps at most ``width`` states after each system."""

    def __init__(
        self, dual: Lagrangian, menus: list[Menu], backward: list[Layer], cutoff: float, width: int
    ) -> None:
        self.dropped = -math.inf
        """The highest bound on the log value of a state that was dropped only for lack of width."""
        self._dual = dual
        self._menus = menus
        self._backward = backward
        self._cutoff = cutoff
        self._width = width
        self._relevant = relevant_columns(dual.fleet)
        least_use = np.array([dual.points.use[menu.points].min(axis=0) for menu in menus])
        from_each_on = np.cumsum(least_use[::-1], axis=0)[::-1]
        self._use_after = np.vstack([from_each_on[1:], np.zeros(least_use.shape[1])]) * (1 - SUM_ROUNDING)
        """By system, the least that those after it use."""

    def search(self) -> Indices:
        """The whole plans that are left at the end."""
        no_use = np.zeros_like(self._use_after[:1])
        states = _States(Layer.empty(self._dual.spare).vectors, no_use, np.zeros(1))
        steps = []
        for system, menu in enumerate(self._menus):
            parents, picks, bounds = self._promising_pairs(states, system)
            if not len(parents):
                return np.zeros((0, len(self._menus)), dtype=int)
            states = self._extend(states.take(parents), menu.take(picks))
            is_last = system == len(self._menus) - 1
            kept = np.arange(len(parents)) if is_last else self._survivors(states, bounds)
            states = states.take(kept)
            steps.append((parents[kept], menu.points[picks[kept]]))
        return _trace_back(steps)

    def _promising_pairs(self, states: _States, system: int) -> tuple[Indices, Indices, Floats]:
        """The pairs of a state and a point of this system that may fit and reach the cutoff, with bounds."""
        fleet = self._dual.fleet
        menu = self._menus[system]
        count = len(menu.points)
        cells_a_pair = states.vectors.shape[1] + states.use.shape[1] + len(fleet.crews) * fleet.crews.trades
        step = max(1, MOST_CELLS // (count * cells_a_pair))
        pairs = np.zeros(0, dtype=int)  # Each is its state times ``count``, plus its place in the menu.
        bounds = np.zeros(0)
        for first in range(0, len(states.vectors), step):
            piece = slice(first, first + step)
            grown = add_system(states.vectors[piece], menu.works, menu.fails)
            bound = layer_after(self._backward, system).log_values(grown)
            bound -= np.add.outer(states.penalty[piece], menu.penalty).ravel()
            hopeful = np.flatnonzero(bound >= max(self._cutoff, self.dropped))

            parents, picks = np.divmod(hopeful, count)
            use = states.use[first + parents] + self._dual.points.use[menu.points[picks]]
            _, fits = fleet.pooled_cost(use + self._use_after[system])
            pairs = np.r_[pairs, first * count + hopeful[fits]]
            bounds = np.r_[bounds, bound[hopeful[fits]]]

            kept = self._keep_highest(bounds, CANDIDATES_A_STATE * self._width)
            pairs = pairs[kept]
            bounds = bounds[kept]
        parents, picks = np.divmod(pairs, count)
        return parents, picks, bounds

    def _extend(self, states: _States, added: Menu) -> _States:
        """Each state with the point in the same row of ``added``."""
        vectors = states.vectors * added.works[:, None]
        vectors[:, 1:] += states.vectors[:, :-1] * added.fails[:, None]
        return _States(
            vectors, states.use + self._dual.points.use[added.points], states.penalty + added.penalty
        )

    def _survivors(self, states: _States, bounds: Floats) -> Indices:
        """The undominated states, or as many of them as the width allows."""
        kept = np.arange(len(bounds))
        if len(kept) > FEW_STATES:
            use = round_last_bits(states.use[:, self._relevant])
            kept = undominated(np.column_stack([use, -states.vectors[:, ::-1]]))
        return kept[self._keep_highest(bounds[kept], self._width)]

    def _keep_highest(self, bounds: Floats, most: int) -> Indices:
        """The positions of the highest bounds. The highest of the rest is noted as dropped."""
        if len(bounds) <= most:
            return np.arange(len(bounds))
        order = np.argpartition(-bounds, most)
        self.dropped = max(self.dropped, float(bounds[order[most]]))
        return order[:most]


def _trace_back(steps: list[tuple[Indices, Indices]]) -> Indices:
    """The plan of each last state, given each state's parent and point after each system."""
    last_parents, _ = steps[-1]
    states: Indices = np.arange(len(last_parents))
    columns = []
    for parents, points in reversed(steps):
        columns.append(points[states])
        states = parents[states]
    return np.column_stack(columns[::-1])


# From the plans that a beam lists to plans with crews


def _offer_plans(
    best: FleetIncumbent, dual: Lagrangian, master: WholeJobs | None, plans: Indices, unsettled: float
) -> float:
    """Find crews for the best of these plans. Returns ``unsettled``, lowered by those not ruled out."""
    plans, losses = _rank_by_pooled_loss(dual, plans)
    if not len(plans) or losses[0] >= unsettled:
        return unsettled
    dual.add(plans[0])
    _pack_some(best, dual.points, plans, losses)
    if master:
        return min(unsettled, _settle(best, dual.points, master, plans, losses))
    return float(losses[0])


def _rank_by_pooled_loss(dual: Lagrangian, plans: Indices) -> tuple[Indices, Floats]:
    """The plans that meet the goal with pooled hours, the best first, and their losses."""
    fleet = dual.fleet
    points = dual.points
    losses = np.zeros(len(plans))
    costs = np.zeros(len(plans))
    step = max(1, MOST_CELLS // (8 * fleet.size))  # A point's use has up to about 8 columns.
    for first in range(0, len(plans), step):
        piece = slice(first, first + step)
        costs[piece], fits = fleet.pooled_cost(points.use[plans[piece]].sum(axis=1))
        chance, risk = fleet_chance(points.works[plans[piece]], points.fails[plans[piece]], fleet.required)
        loss = costs[piece] if fleet.goal.minimises_cost else -chance
        losses[piece] = np.where(fits & fleet.target.reaches_target(chance, risk), loss, np.inf)
    order = np.lexsort([costs, losses])[: np.isfinite(losses).sum()]
    return plans[order], losses[order]


def _pack_some(best: FleetIncumbent, points: Points, plans: Indices, losses: Floats) -> None:
    """Try the best plans, and then ever fewer of the rest, until one packs as well as it pools."""
    ranks = np.unique(np.geomspace(1, len(plans), MOST_PACKED).astype(int) - 1)
    for rank in ranks.tolist():
        if losses[rank] >= best.loss or best.run.expired():
            return
        if offer_packings(best, points.options[plans[rank]], losses[rank], thorough=rank == 0):
            return


def _settle(best: FleetIncumbent, points: Points, master: WholeJobs, plans: Indices, losses: Floats) -> float:
    """Assign or rule out each plan that may beat the incumbent. Returns a bound on those still in doubt.

    The most promising plan is first priced, and assigned only if it is then still the most promising. The
    prices that bound one plan bound them all, so most never come to an integer program.
    """
    minimises_cost = best.fleet.goal.minimises_cost
    promising = losses < best.loss
    plans = plans[promising]
    bounds = losses[promising]
    use = np.zeros((len(plans), points.use.shape[1]))
    for column in plans.T:
        use += points.use[column]
    is_priced = np.zeros(len(plans), dtype=bool)
    in_doubt = math.inf
    while len(plans) and not best.should_stop:
        top = bounds.argmin()
        if bounds[top] == math.inf or bounds[top] + TIE * abs(bounds[top]) >= best.loss:
            break
        if is_priced[top]:
            in_doubt = min(in_doubt, _assign(best, points.options[plans[top]], bounds[top]))
            bounds[top] = math.inf
        else:
            is_priced[top] = True
            prices = master.prices(Items.single(use[top]))
            least_goal = prices.constant + use @ prices.of_use
            if minimises_cost:
                bounds = np.maximum(bounds, least_goal)
            bounds[least_goal > infeasible_above(best.fleet)] = math.inf
    return float(min(in_doubt, bounds.min(initial=math.inf)))


def _assign(best: FleetIncumbent, options: Indices, bound: float) -> float:
    """Offer these actions with their best crews. Returns a bound on their loss: infinite if it is settled."""
    found = assign_crews(best.fleet, options, best.run)
    is_feasible = best.offer_plan(found.plan)
    if best.fleet.goal.minimises_cost:
        return max(bound, found.bound)
    # The chance does not depend on the crews, so any feasible crews settle it.
    return math.inf if is_feasible or found.bound == math.inf else bound
