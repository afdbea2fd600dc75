"""A genetic algorithm over each part's total stock, at its best split, started by marginal analysis."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.depot_spares.allocation.marginal_analysis import settled
from fleetmend.depot_spares.encoding import encode, judged
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.methods.marginal import allocate
from fleetmend.solvers import genetic

POPULATION = 60


def solve(instance: DepotSpares, run: Run) -> Solution:
    if run.option(PLAIN):
        return genetic.textbook(encode(instance), run)
    if answer := settled(instance):
        return answer
    allocation = allocate(instance, run)
    first, last, chosen = allocation.first, allocation.last, allocation.chosen

    def score(choices: Indices) -> tuple[Floats, Floats]:
        return judged(instance, allocation.costs[choices].sum(axis=1), allocation.splits.backorders[choices])

    def mutate(choices: Indices, rng: np.random.Generator) -> Indices:
        """Move a few parts by a few spares: on a tight goal, one change alone is worse or infeasible."""
        changed = rng.random(choices.shape) < min(0.5, 3 / len(first))
        return np.clip(choices + changed * rng.choice([-2, -1, -1, 1, 1, 2], choices.shape), first, last)

    start = mutate(np.tile(chosen, (POPULATION, 1)), np.random.default_rng(run.seed))
    start[0] = chosen
    search = genetic.Search(
        first, last, score, start=start, mutate=mutate, population=POPULATION, patience=40
    )
    with suppress(Expired):
        if not run.expired() and (best := genetic.evolve(search, run)) is not None:
            chosen = best
    return replace(allocation.solution(chosen, allocation.bound), started_by="marginal")
