"""A memetic algorithm: a gene for each component, and repair and local search on every child."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.structure import below
from fleetmend.repair_plan.arrays import requirements_of, structure_of, undominated_options
from fleetmend.repair_plan.evaluate import SECONDS_A_STATE, assess, encode
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.greedy import solution_of
from fleetmend.repair_plan.methods.local_search import (
    LEAST_RELIABILITY,
    LocalSearch,
    extreme_plans,
    goal_of,
    plan_and_prices,
)
from fleetmend.solvers.genetic import Search, evolve, evolve_front, textbook
from fleetmend.solvers.pareto import undominated

# JOINED: A crossover of many parents for a long series, in which each block comes from the parent that does it best.
# JOINED:
# JOINED: Selection judges whole plans, and so takes many generations to spread the good blocks among hundreds.


BISECTIONS = 30
MOST_LOG_PRICE = 100.0
"""The worth of reliability is sought between e to minus and plus this power."""


def block_crossover(
    local: LocalSearch, groups: Indices, parents: Indices, prices: Floats, most_hazard: float
) -> Indices:
    """``groups`` gives each component's factor. Reliability is valued just enough to reach ``most_hazard``.

    If that is 0, it is valued as highly as the limits allow.
    """
    options, hazards = local.options, local.factor_hazards(parents)
    spending = np.column_stack([np.bincount(groups, row) for row in (options.use @ prices)[parents]])
    low, high = -MOST_LOG_PRICE, MOST_LOG_PRICE

    def child(power: float) -> tuple[Indices, float]:
        donors = (spending + np.exp(power) * hazards).argmin(axis=1)
        return parents[donors[groups], np.arange(len(groups))], hazards[np.arange(len(donors)), donors].sum()

    for _ in range(BISECTIONS):
        plan, hazard = child(middle := (low + high) / 2)
        fits = requirements_of(local.instance).within_limits(options.total_use(plan))
        enough = hazard <= most_hazard if most_hazard else not fits
        low, high = (low, middle) if enough else (middle, high)
    return child(low)[0]


CELLS = 200_000
"""About the most individuals times options in a generation."""
EFFORT = 30_000_000
"""The same over all generations, so that a large instance also ends by itself."""
STATES_AN_OPTION = 16
"""A large decision diagram counts as one option for every so many states."""
FEWEST_FACTORS = 4
"""With this many blocks in series, a child takes each from one parent, since its actions suit each other."""


def solve(instance: RepairPlan, run: Run) -> Solution:
    run.reserve(SECONDS_A_STATE * structure_of(instance).states)
    if run.option(PLAIN):
        return textbook(encode(instance), run)
    local = LocalSearch(instance, undominated_options(instance), run, counted=True)
    plan, prices = plan_and_prices(instance, run, counted=True)
    if plan is not None and run.expired():
        return replace(solution_of(instance, plan, run), started_by="greedy")
    parents = np.empty((0, len(instance.names)), dtype=int)

    def score(plans: Indices) -> tuple[Floats, Floats]:
        _, _, use, feasible = assess(instance, local.options, plans)
        hazards, violation = local.hazards(plans), _overuse(local, use)
        if instance.target is not None:
            violation += np.log1p(np.maximum(hazards - goal_of(instance), 0))
        goal = hazards if instance.target is None else use[:, 0]
        return goal, np.where(feasible, 0, 1 + violation)

    def improve(plans: Indices, rng: np.random.Generator) -> Indices:
        nonlocal parents
        goal, varied = goal_of(instance), _varied(prices, len(plans), rng)
        if len(parents) and len(local.factors) >= FEWEST_FACTORS:
            plans[0] = block_crossover(
                local, np.asarray(search.groups), np.vstack([parents, plans]), varied[0], goal
            )
        parents = local.improve(plans, np.full(len(plans), goal), varied)
        return parents

    shown = float if instance.target is not None else lambda hazard: math.exp(-hazard)
    search = replace(_search(local, 60), score=score, improve=improve, shown=shown)
    if plan is not None:
        search = replace(search, start=np.vstack([plan, extreme_plans(local.options)]))
    with suppress(Expired):
        plan = evolve(search, run)
    return replace(solution_of(instance, plan, run), started_by="greedy", improved_by="local search")


def front(instance: RepairPlan, run: Run) -> tuple[Options, Indices]:
    """The plans within the limits that NSGA-II met and never beat in cost and reliability, cheapest first."""
    local = LocalSearch(instance, undominated_options(instance), run, counted=True)
    options = local.options
    archive, keys = np.empty((0, len(instance.names)), dtype=int), np.empty((0, 2))

    def score(plans: Indices) -> tuple[Floats, Floats]:
        nonlocal archive, keys
        use = options.total_use(plans)
        goals, fits = (
            np.column_stack([use[:, 0], local.hazards(plans)]),
            requirements_of(instance).within_limits(use),
        )
        archive, keys = np.concatenate([archive, plans[fits]]), np.concatenate([keys, goals[fits]])
        if len(keys):
            kept = undominated(keys)
            archive, keys = archive[kept], keys[kept]
        return goals, np.where(fits, 0, 1 + _overuse(local, use))

    def improve(plans: Indices, rng: np.random.Generator) -> Indices:
        """Each child aims near its own reliability, and one in four anywhere on the curve."""
        near = local.hazards(plans) * rng.uniform(0.9, 1.1, len(plans))
        anywhere = np.exp(rng.uniform(least, most, len(plans)))
        goals = np.where(rng.random(len(plans)) < 0.25, anywhere, near)
        prices = _varied(local.prices, len(plans), rng)
        # Far from the limits, only cost matters. Near them, it must give way.
        prices[:, 0] *= np.exp(rng.uniform(0, 5, len(plans)))
        return local.improve(plans, goals, prices)

    least, most = np.sort(np.log(local.hazards(extreme_plans(options)) + LEAST_RELIABILITY))
    if not run.option(PLAIN):
        score(extreme_plans(options)[: run.spend(2)])
    search = _search(local, 100)
    with suppress(Expired):
        evolve_front(
            replace(search, score=score, improve=improve, generations=min(search.generations, 80)), run
        )
    return options, archive


def _search(local: LocalSearch, population: int) -> Search:
    """What the two searches share. The caller sets the score."""
    options, size = local.options, len(local.instance.names)
    first = options.start[:-1]
    groups = np.arange(size)
    if len(local.factors) >= FEWEST_FACTORS:
        for group, factor in enumerate(local.factors.tolist()):
            groups[[node for node in below(structure_of(local.instance), factor) if node < size]] = group

    def mutate(plans: Indices, rng: np.random.Generator) -> Indices:
        """Draw afresh a few genes, and in half of the children a whole group."""
        drawn = rng.random(plans.shape) < rng.uniform(0.5, 3, (len(plans), 1)) / size
        drawn |= groups == rng.integers(2 * (groups.max() + 1), size=(len(plans), 1))
        rows, genes = np.nonzero(drawn)
        plans[rows, genes] = first[genes] + rng.integers(options.counts[genes])
        return plans

    work = max(len(options), structure_of(local.instance).states // STATES_AN_OPTION)
    population = int(np.clip(CELLS // work, 8, population))
    digits = np.log10(options.counts).sum()
    return Search(
        first,
        first + options.counts - 1,
        score=lambda plans: (0, 0),
        start=extreme_plans(options),
        mutate=mutate,
        groups=groups,
        population=population,
        generations=int(np.clip(EFFORT // (population * work), 10, 500)),
        patience=int(np.clip(2 * digits, 10, 50)),
    )


def _varied(prices: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each child weighs the resources in its own way."""
    return prices * rng.lognormal(0, 1, (count, len(prices)))


def _overuse(local: LocalSearch, use: Floats) -> Floats:
    return np.maximum(use - requirements_of(local.instance).most_use, 0) @ local.prices
