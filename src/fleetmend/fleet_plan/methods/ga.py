"""A genetic algorithm that starts from the greedy plan, crosses whole systems, and packs jobs anew."""

from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.encoding import Genes, encode
from fleetmend.fleet_plan.fleet.arrays import Plan, fleet_of
from fleetmend.fleet_plan.fleet.packing import pack
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.greedy import construct
from fleetmend.fleet_plan.methods.incumbent import Incumbent
from fleetmend.solvers.genetic import evolve, search_of, textbook

PACKED = 0.1
"""The share of children whose crews are chosen anew."""
PATIENCE = 40


def solve(instance: FleetPlan, run: Run) -> Solution:
    encoding, fleet = encode(instance), fleet_of(instance)
    if run.option(PLAIN):
        return textbook(encoding, run)
    genes, greedy = Genes(fleet), Incumbent(fleet, run, silent=True)
    construct(greedy)
    width = fleet.structure.size

    def mutate(rows: Indices, rng: np.random.Generator) -> Indices:
        """Redraw one to three genes, all of one system or each of its own."""
        every, system = np.arange(len(rows)), rng.integers(fleet.size, size=len(rows))
        for share in (1.0, 0.7, 0.3):
            system = np.where(rng.random(len(rows)) < 0.5, system, rng.integers(fleet.size, size=len(rows)))
            at = system * width + rng.integers(width, size=len(rows))
            drawn = rng.integers(genes.counts[at]) * (rng.random(len(rows)) < 0.7)
            rows[every, at] = np.where(rng.random(len(rows)) < share, drawn, rows[every, at])
        return rows

    def repack(rows: Indices, rng: np.random.Generator) -> Indices:
        for row in np.flatnonzero(rng.random(len(rows)) < PACKED) if len(fleet.crews) > 1 else ():
            if not run.expired() and (plan := pack(fleet, genes.plans(rows[row]).options, rng)):
                rows[row] = genes.of(plan)
        return rows

    def around(plan: Plan) -> Indices:
        rows = np.tile(genes.of(plan), (search.population, 1))
        rows[1:] = mutate(rows[1:], np.random.default_rng(run.seed))
        return rows

    search = replace(search_of(encoding), mutate=mutate, improve=repack, patience=PATIENCE)
    if fleet.size > 2:
        search = replace(search, groups=np.arange(fleet.size).repeat(width))
    if run.remaining():
        found = evolve(replace(search, start=around(greedy.plan) if greedy.plan else None), run)
        greedy.offer(None if found is None else genes.plans(found))
    if greedy.plan is None:
        return Solution(None, warnings=["no plan that the search tried is feasible"])
    return Solution(greedy.solution(instance).decision, started_by="greedy", improved_by="packing")
