"""The methods that prove nothing: annealing alone and a genetic algorithm. Also what each limit costs."""

from dataclasses import replace
from typing import Any

import numpy as np

from fleetmend import Encoding, Run, Solution, toolkit
from fleetmend.schedule.costs import lone_obstacle
from fleetmend.schedule.due import due_plan
from fleetmend.schedule.evaluate import decision_of
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.methods import paths
from fleetmend.schedule.methods.annealing import anneal, mild
from fleetmend.schedule.methods.network import CLOSED, Best, network_of
from fleetmend.toolkit import PLAIN, Floats, Indices, Mask, checkpoint, lazy_modules, one_thread

(moves,) = lazy_modules(__package__, "moves")

MOVES = 30_000
MOST_MOVES = 10_000_000
"""By default the local search tries the first for each system, and at most the second."""
HEAT = 0.1
"""Its first temperature, in the network's units of cost."""
LIFTING_MOVES = 2000
LIFTING_SECONDS = 0.15
LIFTING_SHARE = 0.04
"""Lifting a limit takes those moves for each system. All take those seconds plus that share of the run."""
FORBIDDING = 1000
"""In decoding a vector, what is not offered or has no room costs this many of the network's units."""
NO_PLAN = "no plan that the search tried keeps the limits"


@one_thread()
def solve_local(instance: Schedule, run: Run) -> Solution:
    """Annealing from the plan of ``due``, which finds the prices of the limits on its way."""
    if cause := lone_obstacle(instance):
        return Solution(None, warnings=[cause])
    best = Best(network_of(instance), run)
    start = due_plan(instance)
    best.offer(start)
    count = run.max_evaluations or min(MOVES * len(instance.names), MOST_MOVES)
    run.spend(
        anneal(
            best, start, np.zeros(best.network.shop.limits.shape), count, HEAT * best.network.unit, run.seed
        )
    )
    if best.done is None:
        return Solution(None, warnings=[NO_PLAN])
    return Solution(decision_of(instance, best.done))


def limit_costs(instance: Schedule, best: Best, unlimited: Mask, duals: Floats) -> dict[str, Any]:
    """For each limit, the saving of the best plan that is quickly found without it."""
    network = best.network
    limited = network.shop.limited
    assert best.done is not None
    savings = {}
    for resource in limited:
        limits = network.shop.limits.copy()
        limits[resource] = np.inf
        seconds = (LIFTING_SECONDS + LIFTING_SHARE * best.run.elapsed()) / len(limited)
        lifted = Best(network.with_limits(limits), Run(seconds), bound=network.cost(unlimited))
        lifted.offer(best.done)
        lifted.offer(unlimited)
        others = duals * np.isfinite(limits)
        anneal(lifted, best.done, others, LIFTING_MOVES * len(instance.names), mild(best, 0), seed=0)
        saving = best.cost - lifted.cost
        savings[instance.resources[resource]] = saving if saving > CLOSED * abs(best.cost) else 0.0
    return {"limit_costs": savings} if savings else {}


def encode(instance: Schedule) -> Encoding:
    """A flag for each system and period, which offers a visit. Each task takes its cheapest path among them.

    A task that needs a further visit to keep its interval gets it, and a visit that no task takes is dropped.
    """
    network = network_of(instance)
    shop = network.shop
    free, _ = network.prices(np.zeros(shop.limits.shape))
    free = np.minimum(free, FORBIDDING**2 * network.unit)
    above = np.broadcast_to(FORBIDDING * network.unit / network.unit_loads, shop.limits.shape)
    tariff = np.stack([shop.limits, np.zeros(shop.limits.shape), above])

    def plan_of(genes: Indices) -> Mask:
        offered = genes.reshape(-1, instance.periods) > 0
        done = np.zeros(free.shape, dtype=bool)
        cost = paths.cheapest_paths(
            *network.paths, network.within(offered, free, FORBIDDING * network.unit), done
        )
        if shop.task_use.any() and cost < np.inf:
            fleet = (*network.paths, shop.firsts, shop.task_use, shop.visit_use, tariff)
            moves.level(*fleet, done, shop.load(done), shop.visits(done), offered)
        return done

    def score(vectors: Indices) -> tuple[Floats, Floats]:
        figures = []
        for done in map(plan_of, vectors):
            checkpoint()
            load = shop.load(done)
            cost = network.cost(done)
            excess = ((load - shop.limits) / network.unit_loads)[shop.is_over(load)].sum()
            figures.append((cost, excess) if cost < np.inf else (0.0, np.inf))
        objectives, violations = np.transpose(figures)
        return objectives, violations

    size = len(instance.names) * instance.periods
    return Encoding(
        np.zeros(size, int), np.ones(size, int), score, lambda genes: decision_of(instance, plan_of(genes))
    )


@one_thread()
def solve_ga(instance: Schedule, run: Run) -> Solution:
    """Unless it is plain, it starts from ``due`` and from regular visits, and its mutation moves visits."""
    if cause := lone_obstacle(instance):
        return Solution(None, warnings=[cause])
    encoding = encode(instance)
    if run.option(PLAIN):
        return toolkit.textbook(encoding, run)
    horizon = instance.periods
    due = network_of(instance).shop.visits(due_plan(instance))
    rng = np.random.default_rng(run.seed)
    shape = (toolkit.Search.population - 1, len(due), 1)
    spacing = horizon / np.maximum(due.sum(axis=1, keepdims=True), 1) * rng.uniform(1, 4, shape)
    regular = (np.arange(horizon) + rng.uniform(0, horizon, shape)) % spacing < 1

    def mutate(genes: Indices, rng: np.random.Generator) -> Indices:
        for row in genes:
            moves.mutate(row.reshape(due.shape), int(rng.integers(2**31)))
        return genes

    start = np.vstack([due[None], regular]).reshape(-1, due.size).astype(np.int64)
    search = replace(
        toolkit.search_of(encoding), start=start, mutate=mutate, groups=np.arange(due.size) // horizon
    )
    found = toolkit.evolve(search, run)
    if found is None:
        return Solution(None, warnings=[NO_PLAN])
    return Solution(encoding.decode(found), started_by="due")
