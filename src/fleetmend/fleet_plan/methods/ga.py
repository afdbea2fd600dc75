"""A genetic algorithm that starts from the greedy plan, crosses whole systems, and packs jobs anew."""

from dataclasses import replace
from functools import partial

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import Genes, decision_of, encode
from fleetmend.fleet_plan.fleet import Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.greedy import offer_greedy_plans
from fleetmend.fleet_plan.methods.incumbent import FleetIncumbent
from fleetmend.solvers.genetic import evolve, search_of, textbook

MUTATION_CHANCES = (1.0, 0.7, 0.3)
"""The chances that a mutation changes a first, a second and a third gene."""
SAME_SYSTEM = 0.5
"""The chance that such a gene is in the same system as the one before."""
REDRAWN = 0.7
"""The chance that it is drawn at random. Otherwise it takes its first action, often to do nothing."""
REPACKED = 0.1
"""The share of children whose crews are chosen anew."""
PATIENCE = 40
"""The search ends after this many generations without a better plan."""


def solve(instance: FleetPlan, run: Run) -> Solution:
    encoding = encode(instance)
    if run.option(PLAIN):
        return textbook(encoding, run)
    fleet = fleet_of(instance)
    genes = Genes(fleet)
    best = FleetIncumbent(fleet, run, silent=True)
    offer_greedy_plans(best)

    search = replace(
        search_of(encoding),
        mutate=partial(_mutate, genes),
        improve=partial(_repack, genes, run),
        patience=PATIENCE,
    )
    if fleet.size > 2:
        search = replace(search, groups=np.arange(fleet.size).repeat(fleet.structure.size))
    if run.remaining():
        start = _population_around(genes, best.plan, search.population, run.seed) if best.plan else None
        found = evolve(replace(search, start=start), run)
        if found is not None:
            best.offer_plan(genes.decode(found))
    if best.plan is None:
        return Solution(None, warnings=["no plan that the search tried is feasible"])
    return Solution(decision_of(instance, best.plan), started_by="greedy", improved_by="packing")


def _population_around(genes: Genes, plan: Plan, size: int, seed: int) -> Indices:
    """The plan itself, and mutations of it."""
    vectors = np.tile(genes.encode(plan), (size, 1))
    vectors[1:] = _mutate(genes, vectors[1:], np.random.default_rng(seed))
    return vectors


def _mutate(genes: Genes, vectors: Indices, rng: np.random.Generator) -> Indices:
    """Change one to three genes of each vector, which often lie in one system."""
    systems = genes.fleet.size
    components = genes.fleet.structure.size
    count = len(vectors)
    rows = np.arange(count)
    system = rng.integers(systems, size=count)
    for chance in MUTATION_CHANCES:
        stays = rng.random(count) < SAME_SYSTEM
        system = np.where(stays, system, rng.integers(systems, size=count))
        gene = system * components + rng.integers(components, size=count)
        drawn = rng.integers(genes.counts[gene])
        value = np.where(rng.random(count) < REDRAWN, drawn, 0)
        vectors[rows, gene] = np.where(rng.random(count) < chance, value, vectors[rows, gene])
    return vectors


def _repack(genes: Genes, run: Run, vectors: Indices, rng: np.random.Generator) -> Indices:
    """Keep the actions of a few vectors, and choose their crews by packing."""
    if len(genes.fleet.crews) <= 1:
        return vectors
    for row in np.flatnonzero(rng.random(len(vectors)) < REPACKED):
        if run.expired():
            break
        plan = genes.fleet.pack(genes.decode(vectors[row]).options, rng)
        if plan:
            vectors[row] = genes.encode(plan)
    return vectors
