"""The master problem of the goals about the fleet's chance.

Dynamic programming over the systems keeps the undominated pairs of use and distribution of failures.
A relaxed decision diagram bounds each, and a beam keeps the most promising. It widens until it drops none.
"""

import math
from functools import partial, reduce

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.methods.exact.assignment import staff
from fleetmend.fleet_plan.methods.exact.fronts import Points, TooLargeError, rounded, telling_columns
from fleetmend.fleet_plan.methods.exact.lagrangian import Lagrangian
from fleetmend.fleet_plan.methods.exact.master import out_of_reach
from fleetmend.fleet_plan.methods.exact.pooled import pooled_prices, shadow_prices
from fleetmend.fleet_plan.methods.exact.relaxed_diagram import Layer, Menu, exchanges, extended, sweep, useful
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs, assign
from fleetmend.fleet_plan.methods.incumbent import TIE, Incumbent
from fleetmend.solvers.pareto import undominated

WIDTHS = ((48, 100), (256, 3_000), (768, 20_000), (1536, 150_000))
"""For each round: about the most vectors in a layer of the diagram, and the most states in the beam."""
MOST_PASSES = 8
NEAR_POINTS, MOST_NEAR = 8, 2_000
"""The points of each system, and the most states, in the search near the relaxed optimum."""
CELLS = 2**21
FEW = 50
"""So many states are not worth a test of dominance."""


def search(best: Incumbent, points: Points, master: WholeJobs | None = None) -> None:
    """Solve the problem itself, given its ``master`` and the fronts of that master's fleet.

    Without one, solve the pooled problem and pack its plans, which proves nothing unless they pack.
    """
    if master:
        dual = Lagrangian(master.fleet, points, master.prices)
    else:
        dual = Lagrangian(best.fleet, points, partial(pooled_prices, best.fleet, run=best.run))
    worst = out_of_reach(best.fleet) if best.fleet.minimises_cost else math.inf
    reached = math.inf  # The least loss of a listed plan that has not been ruled out.

    def keep(plans: Indices) -> None:
        nonlocal reached
        plans, losses = _ranked(dual, plans)
        if len(plans) and losses[0] < reached:
            dual.add(plans[0])
            _pack_some(best, points, plans, losses)
            reached = min(reached, _settle(best, dual, master, plans, losses) if master else float(losses[0]))

    for layer_width, beam_width in WIDTHS:
        dual.reprice()
        if not master:
            prices = shadow_prices(best.fleet, dual.prices)
            best.prices = (
                prices if best.fleet.minimises_cost else prices * math.exp(-min(dual.hazards[-1], 700))
            )
        keep(_near_the_relaxed_optimum(dual, min(10 * beam_width, MOST_NEAR)))
        known = min(best.loss, reached, worst)
        cutoff = dual.from_loss(known - TIE * abs(known) if math.isfinite(known) else known)
        dropped = -math.inf
        if bounded := _bounded(best, dual, cutoff, layer_width, known):
            plans, dropped = _beam(dual, *bounded, cutoff, beam_width)
            keep(plans)
        best.tighten(min(reached, math.inf if dropped == -math.inf else dual.to_loss(dropped)))
        if best.done or best.within(TIE, reached):
            return
    raise TooLargeError


def _near_the_relaxed_optimum(dual: Lagrangian, width: int) -> Indices:
    """Good plans, for a tight cutoff: a beam over the points that change the best column's value least."""
    plan = dual.plans[int(np.argmin(dual.hazards + dual.penalty[np.array(dual.plans)].sum(axis=1)))]
    own = [menu.take(np.flatnonzero(menu.items == item)) for menu, item in zip(dual.menus, plan, strict=True)]
    values, after = exchanges(own, dual.menus, dual.spare)
    menus = [
        menu.take(np.argsort(menu.penalty - value)[:NEAR_POINTS])
        for menu, value in zip(dual.menus, values, strict=True)
    ]
    return _beam(dual, menus, after, -math.inf, max(50, min(width, 30 * width // len(menus))))[0]


def _bounded(
    best: Incumbent, dual: Lagrangian, cutoff: float, width: int, known: float
) -> tuple[list[Menu], list[Layer]] | None:
    """Each system's useful points and the layers of the last systems, or None if no plan beats ``known``."""
    hulls = [menu.hull() for menu in dual.menus]
    after, value = sweep(hulls[::-1], dual.spare, None, cutoff, 0, width), math.inf
    assert after
    for _ in range(MOST_PASSES):
        reached = dual.follow(hulls, after)
        dual.add(reached)
        attained = -dual.hazards[-1] - dual.penalty[reached].sum()
        error = max(min(value, after[-1].scale) - max(attained, cutoff), 1e-9) / (16 * len(hulls))
        if not (before := sweep(hulls, dual.spare, after, cutoff, min(error, 0.01), width)):
            return None
        if not (after := sweep(hulls[::-1], dual.spare, before, cutoff, min(error, 0.01) / 2, width)):
            return None
        value, old = min(value, after[-1].scale), value
        best.tighten(min(known, dual.to_loss(value)))
        if best.done or value - attained <= 0.02 * (value - cutoff) or old - value <= 0.2 * (value - cutoff):
            break
    assert before
    menus = [useful(menu, before[at], after[-2 - at], cutoff) for at, menu in enumerate(dual.menus)]
    return (menus, after) if all(len(menu.items) for menu in menus) else None


def _beam(
    dual: Lagrangian, menus: list[Menu], after: list[Layer], cutoff: float, width: int
) -> tuple[Indices, float]:
    """Whole plans, as a point for each system, and the highest bound on a log value that the beam dropped."""
    fleet, points = dual.fleet, dual.points
    columns, _ = telling_columns(fleet)
    least = np.array([points.use[menu.items].min(axis=0) for menu in menus])
    rest = np.vstack([np.cumsum(least[::-1], axis=0)[-2::-1], np.zeros(least.shape[1])]) * (1 - 1e-14)
    vectors, use, penalty = np.ones((1, dual.spare + 1)), np.zeros((1, least.shape[1])), np.zeros(1)
    trail, dropped = [], -math.inf
    for index, menu in enumerate(menus):
        pairs, values = np.zeros(0, dtype=int), np.zeros(0)
        row = vectors.shape[1] + use.shape[1] + len(fleet.crews) * fleet.crews.trades
        step = max(1, CELLS // (len(menu.items) * row))
        for first in range(0, len(vectors), step):
            grown = extended(vectors[first : first + step], menu.works, menu.fails)
            bound = after[-2 - index].best(grown.reshape(-1, grown.shape[2]))[0]
            bound -= np.add.outer(penalty[first : first + step], menu.penalty).ravel()
            kept = np.flatnonzero(bound >= max(cutoff, dropped))
            old, new = np.divmod(kept, len(menu.items))
            kept = kept[fleet.pooled(use[first + old] + points.use[menu.items[new]] + rest[index])[1]]
            pairs, values = np.r_[pairs, first * len(menu.items) + kept], np.r_[values, bound[kept]]
            if len(pairs) > 8 * width:
                kept, dropped = _highest(values, 8 * width, dropped)
                pairs, values = pairs[kept], values[kept]
        if not len(pairs):
            return np.zeros((0, len(menus)), dtype=int), dropped
        old, new = np.divmod(pairs, len(menu.items))
        use, penalty = use[old] + points.use[menu.items[new]], penalty[old] + menu.penalty[new]
        vectors, earlier = vectors[old] * menu.works[new, None], vectors[old, :-1]
        vectors[:, 1:] += earlier * menu.fails[new, None]
        kept = np.arange(len(old))
        if index < len(menus) - 1:
            if len(kept) > FEW:
                kept = undominated(np.column_stack([rounded(use[:, columns]), -vectors[:, ::-1]]))
            highest, dropped = _highest(values[kept], width, dropped)
            kept = kept[highest]
        use, penalty, vectors = use[kept], penalty[kept], vectors[kept]
        trail.append((old[kept], menu.items[new[kept]]))
    states: Indices = np.arange(len(use))
    plans = []
    for parents, items in reversed(trail):
        plans.append(items[states])
        states = parents[states]
    return np.column_stack(plans[::-1]), dropped


def _highest(values: Floats, most: int, dropped: float) -> tuple[Indices, float]:
    if len(values) <= most:
        return np.arange(len(values)), dropped
    order = np.argpartition(-values, most)
    return order[:most], max(dropped, float(values[order[most]]))


def _ranked(dual: Lagrangian, plans: Indices) -> tuple[Indices, Floats]:
    """The plans that meet the goal with pooled hours, the best first, and their losses."""
    fleet, points = dual.fleet, dual.points
    losses, costs, step = np.zeros(len(plans)), np.zeros(len(plans)), max(1, CELLS // (8 * fleet.size))
    for first in range(0, len(plans), step):
        part = slice(first, first + step)
        costs[part], fits = fleet.pooled(points.use[plans[part]].sum(axis=1))
        chance = fleet_chance(points.works[plans[part]], points.fails[plans[part]], fleet.required)
        loss = costs[part] if fleet.minimises_cost else -chance[0]
        losses[part] = np.where(fits & fleet.target.reaches_target(*chance), loss, np.inf)
    order = np.lexsort([costs, losses])[: np.isfinite(losses).sum()]
    return plans[order], losses[order]


def _pack_some(best: Incumbent, points: Points, plans: Indices, losses: Floats) -> None:
    """Try the best plans, and then ever fewer of the rest, until one packs as well as it pools."""
    for rank in np.unique(np.geomspace(1, len(plans), 30).astype(int) - 1).tolist():
        if losses[rank] >= best.loss or best.run.expired():
            return
        if staff(best, points.options[plans[rank]], losses[rank], thorough=not rank):
            return


def _settle(best: Incumbent, dual: Lagrangian, master: WholeJobs, plans: Indices, losses: Floats) -> float:
    """Assign or rule out each plan that may beat the incumbent. Returns a bound on those still in doubt.

    The prices that bound one plan bound them all, so most never come to an integer program.
    """
    points, by_cost = dual.points, best.fleet.minimises_cost
    promising = losses < best.loss
    plans, bounds = plans[promising], losses[promising]
    use = reduce(np.add, (points.use[column] for column in plans.T))
    priced = np.zeros(len(plans), dtype=bool)
    in_doubt = math.inf
    while len(plans) and not (best.done or best.run.expired()):
        top = bounds.argmin()
        if bounds[top] == math.inf or bounds[top] + TIE * abs(bounds[top]) >= best.loss:
            break
        if priced[top]:
            choice = assign(best.fleet, points.options[plans[top]], best.run)
            accepted = best.offer(choice.plan)
            if choice.bound < math.inf and (by_cost or not accepted):
                in_doubt = min(in_doubt, max(bounds[top], choice.bound if by_cost else -math.inf))
            bounds[top] = math.inf
            continue
        priced[top] = True
        prices = master.prices(dual.whole_plans(use[top, None], np.zeros(1)))
        least = prices.constant + use @ prices.worth
        if by_cost:
            bounds = np.maximum(bounds, least)
        bounds[least > out_of_reach(best.fleet)] = math.inf
    return float(min(in_doubt, bounds.min(initial=math.inf)))
