"""A genetic algorithm on the ages, for comparison. It proves nothing."""

from dataclasses import replace

import numpy as np

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.decision import ages_of
from fleetmend.overhaul.encoding import encode
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.methods.exact.policies import TIE
from fleetmend.solvers import genetic


def solve(instance: Overhaul, run: Run) -> Solution:
    encoding = encode(instance)
    if run.option(PLAIN):
        return genetic.textbook(encoding, run)
    never, generations = np.array([encoding.upper]), 150 if ages_of(instance.searched) else 1
    search = replace(
        genetic.search_of(encoding), start=never, population=40, generations=generations, patience=25
    )
    best = genetic.evolve(search, run)
    if best is None:
        return Solution(None, warnings=["no policy that the search tried reaches the least MTBUR"])
    # An age that saves nothing is dropped.
    simpler = np.vstack([never, np.where(np.eye(len(best))[::-1], never, best), best])
    simpler = simpler[len(simpler) - 1 - run.spend(len(simpler) - 1) :]
    costs, excess = map(np.asarray, encoding.score(simpler))
    chosen = simpler[(costs <= costs[-1] * (1 + TIE)) & (excess <= 0)][0]
    finished_by = None if (chosen == best).all() else "dropping an age that saves nothing"
    return Solution(encoding.decode(chosen), started_by="running to failure", finished_by=finished_by)
