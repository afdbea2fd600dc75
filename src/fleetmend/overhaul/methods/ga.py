"""A genetic algorithm on the ages, for comparison. It proves nothing."""

from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.evaluate import AGES_SET_BY, encode
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.methods.exact import TIE
from fleetmend.solvers import genetic

POPULATION = 40
GENERATIONS = 150
PATIENCE = 25
"""The search ends after this many generations without a better policy."""


def solve(instance: Overhaul, run: Run) -> Solution:
    encoding = encode(instance)
    if run.option(PLAIN):
        return genetic.textbook(encoding, run)
    search = replace(
        genetic.search_of(encoding),
        start=np.array([encoding.upper]),
        population=POPULATION,
        generations=GENERATIONS if AGES_SET_BY[instance.searched] else 1,
        patience=PATIENCE,
    )
    best = genetic.evolve(search, run)
    if best is None:
        return Solution(None, warnings=["no policy that the search tried reaches the least MTBUR"])
    simplest = _without_idle_ages(encoding, best, run)
    finished_by = None if (simplest == best).all() else "dropping an age that saves nothing"
    return Solution(encoding.decode(simplest), started_by="running to failure", finished_by=finished_by)


def _without_idle_ages(encoding: Encoding, best: Floats, run: Run) -> Floats:
    """The best genes, with "never" in place of each age that saves nothing."""
    never = np.array(encoding.upper)
    one_dropped = np.where(np.eye(len(best))[::-1], never, best)
    simpler = np.vstack([never, one_dropped])
    affordable = run.spend(len(simpler))
    candidates = np.vstack([simpler[len(simpler) - affordable :], best])
    costs, excess = map(np.asarray, encoding.score(candidates))
    is_as_good = (costs <= costs[-1] * (1 + TIE)) & (excess <= 0)
    return candidates[is_as_good][0]
