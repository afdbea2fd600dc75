"""A memetic algorithm: a gene for each component, and repair and local search on every child.

`solve` seeks one best plan, and `front` the trade-off between cost and reliability, by NSGA-II.
"""

import math
from collections.abc import Callable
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
from fleetmend.repair_plan.methods.local_search import LocalSearch, extreme_plans, goal_of, plan_and_prices
from fleetmend.solvers.genetic import Search, evolve, evolve_front, textbook
from fleetmend.solvers.pareto import undominated

POPULATION = 60
FRONT_POPULATION = 100
FRONT_GENERATIONS = 80
"""These three are the most. A large instance gets fewer, by `CELLS` and `EFFORT`."""
CELLS = 200_000
"""About the most individuals times options in a generation."""
EFFORT = 30_000_000
"""The same over all generations, so that a large instance also ends by itself."""
STATES_AN_OPTION = 16
"""A large decision diagram counts as one option for every so many states."""
FEWEST_FACTORS = 4
"""With this many blocks in series, a child takes each from one parent, since its actions suit each other."""
ROAMING_SHARE = 0.25
"""The share of a front's children that aim anywhere on the curve, and not near their own reliability."""
LEAST_HAZARD = 1e-18
"""Stands for a hazard of 0, which has no logarithm."""
BISECTIONS = 30
"""The steps in which `block_crossover` seeks the price of reliability."""
MOST_LOG_PRICE = 100.0
"""That price's logarithm lies between minus and plus this."""


def solve(instance: RepairPlan, run: Run) -> Solution:
    """The best plan that evolves from the greedy one. With ``plain``, a textbook GA runs instead."""
    run.reserve(SECONDS_A_STATE * structure_of(instance).states)
    if run.option(PLAIN):
        return textbook(encode(instance), run)
    local = LocalSearch(instance, undominated_options(instance), run, counted=True)
    plan, prices = plan_and_prices(instance, run, counted=True)
    if plan is not None and run.expired():
        return replace(solution_of(instance, plan, run), started_by="greedy")
    goal = goal_of(instance)
    parents = np.empty((0, len(instance.names)), dtype=int)

    def score(plans: Indices) -> tuple[Floats, Floats]:
        _, _, use, feasible = assess(instance, local.options, plans)
        hazards = local.hazards(plans)
        violation = _priced_overuse(local, use)
        if instance.target is not None:
            violation += np.log1p(np.maximum(hazards - goal, 0))
        objective = hazards if instance.target is None else use[:, 0]
        return objective, np.where(feasible, 0, 1 + violation)

    def improve(plans: Indices, rng: np.random.Generator) -> Indices:
        nonlocal parents
        varied = _varied(prices, len(plans), rng)
        if len(parents) and len(local.factors) >= FEWEST_FACTORS:
            groups = np.asarray(search.groups)
            plans[0] = block_crossover(local, groups, np.vstack([parents, plans]), varied[0], goal)
        parents = local.improve(plans, np.full(len(plans), goal), varied)
        return parents

    search = _search(local, POPULATION, score, improve)
    if instance.target is None:
        search = replace(search, shown=lambda hazard: math.exp(-hazard))
    if plan is not None:
        search = replace(search, start=np.vstack([plan, extreme_plans(local.options)]))
    with suppress(Expired):
        plan = evolve(search, run)
    return replace(solution_of(instance, plan, run), started_by="greedy", improved_by="local search")


def front(instance: RepairPlan, run: Run) -> tuple[Options, Indices]:
    """The plans within the limits that NSGA-II met and never beat in cost and reliability, cheapest first."""
    options = undominated_options(instance)
    local = LocalSearch(instance, options, run, counted=True)
    extremes = extreme_plans(options)
    least_log_hazard, most_log_hazard = np.sort(np.log(local.hazards(extremes) + LEAST_HAZARD))
    archive = np.empty((0, len(instance.names)), dtype=int)
    archived_goals = np.empty((0, 2))

    def score(plans: Indices) -> tuple[Floats, Floats]:
        """Every plan that is scored is offered to the archive."""
        nonlocal archive, archived_goals
        use = options.total_use(plans)
        goals = np.column_stack([use[:, 0], local.hazards(plans)])
        fits = requirements_of(instance).within_limits(use)
        met_plans = np.concatenate([archive, plans[fits]])
        met_goals = np.concatenate([archived_goals, goals[fits]])
        kept = undominated(met_goals)
        archive = met_plans[kept]
        archived_goals = met_goals[kept]
        return goals, np.where(fits, 0, 1 + _priced_overuse(local, use))

    def improve(plans: Indices, rng: np.random.Generator) -> Indices:
        near = local.hazards(plans) * rng.uniform(0.9, 1.1, len(plans))
        anywhere = np.exp(rng.uniform(least_log_hazard, most_log_hazard, len(plans)))
        goals = np.where(rng.random(len(plans)) < ROAMING_SHARE, anywhere, near)
        prices = _varied(local.prices, len(plans), rng)
        # Far from the limits, only cost matters. Near them, it must give way.
        prices[:, 0] *= np.exp(rng.uniform(0, 5, len(plans)))
        return local.improve(plans, goals, prices)

    if not run.option(PLAIN):
        score(extremes[: run.spend(2)])
    search = _search(local, FRONT_POPULATION, score, improve)
    with suppress(Expired):
        evolve_front(replace(search, generations=min(search.generations, FRONT_GENERATIONS)), run)
    return options, archive


def _search(
    local: LocalSearch,
    most_population: int,
    score: Callable[[Indices], tuple[Floats, Floats]],
    improve: Callable[[Indices, np.random.Generator], Indices],
) -> Search:
    """The genes, the mutation and the sizes, which the two searches share."""
    options = local.options
    first = options.start[:-1]
    groups = _gene_groups(local)

    def mutate(plans: Indices, rng: np.random.Generator) -> Indices:
        """Draw afresh a few genes, and in half of the children a whole group."""
        is_drawn = rng.random(plans.shape) < rng.uniform(0.5, 3, (len(plans), 1)) / len(first)
        is_drawn |= groups == rng.integers(2 * (groups.max() + 1), size=(len(plans), 1))
        rows, genes = np.nonzero(is_drawn)
        plans[rows, genes] = first[genes] + rng.integers(options.counts[genes])
        return plans

    work = max(len(options), structure_of(local.instance).states // STATES_AN_OPTION)
    population = int(np.clip(CELLS // work, 8, most_population))
    log_plans = np.log10(options.counts).sum()
    return Search(
        lower=first,
        upper=first + options.counts - 1,
        score=score,
        start=extreme_plans(options),
        improve=improve,
        mutate=mutate,
        groups=groups,
        population=population,
        generations=int(np.clip(EFFORT // (population * work), 10, 500)),
        patience=int(np.clip(2 * log_plans, 10, 50)),
    )


def _gene_groups(local: LocalSearch) -> Indices:
    """For each component: its factor if the system is a long series, and else a group of its own."""
    structure = structure_of(local.instance)
    groups = np.arange(structure.size)
    if len(local.factors) >= FEWEST_FACTORS:
        for group, factor in enumerate(local.factors.tolist()):
            components = [node for node in below(structure, factor) if node < structure.size]
            groups[components] = group
    return groups


def block_crossover(
    local: LocalSearch, groups: Indices, parents: Indices, prices: Floats, most_hazard: float
) -> Indices:
    """A child of many parents, in which each block of a series comes from the parent that does it best.

    Selection judges whole plans, and so takes many generations to spread the good blocks among hundreds.
    ``groups`` gives each component's factor. Reliability is priced just high enough to reach ``most_hazard``,
    or if that is 0, as high as the limits allow.
    """
    options = local.options
    required = requirements_of(local.instance)
    hazards = local.factor_hazards(parents)
    spending = np.column_stack([np.bincount(groups, row) for row in (options.use @ prices)[parents]])

    def child_at(log_price: float) -> tuple[Indices, float]:
        donors = (spending + np.exp(log_price) * hazards).argmin(axis=1)
        plan = parents[donors[groups], np.arange(len(groups))]
        return plan, hazards[np.arange(len(donors)), donors].sum()

    low = -MOST_LOG_PRICE
    high = MOST_LOG_PRICE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        plan, hazard = child_at(middle)
        if most_hazard:
            is_high_enough = hazard <= most_hazard
        else:
            is_high_enough = not required.within_limits(options.total_use(plan))
        if is_high_enough:
            high = middle
        else:
            low = middle
    plan, _ = child_at(low)
    return plan


def _varied(prices: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A row of prices for each child, so that each weighs the resources in its own way."""
    return prices * rng.lognormal(0, 1, (count, len(prices)))


def _priced_overuse(local: LocalSearch, use: Floats) -> Floats:
    return np.maximum(use - requirements_of(local.instance).most_use, 0) @ local.prices
