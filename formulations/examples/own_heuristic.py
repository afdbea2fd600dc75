"""Write a heuristic, and benchmark it against the method that proves its answer.

`encode` turns decisions into vectors, so the same search runs on any problem whose vectors are whole numbers.
Run: python own_heuristic.py
"""

import numpy as np

import fleetmend
from fleetmend import Instance, Method, Run, Solution, toolkit

NEIGHBOURS = 50
PATIENCE = toolkit.Option("patience", 30, "Stop after this many steps without a better decision.", least=1)


def climb(instance: Instance, run: Run) -> Solution:
    """Move to the best of some random neighbours: the least violation first, and then the best objective."""
    encoding = fleetmend.encode(instance)
    rng = np.random.default_rng(run.seed)
    best = encoding.upper
    record = (np.inf, np.inf)
    stalled = 0
    while stalled < run.option(PATIENCE) and not run.expired():
        shape = NEIGHBOURS, len(best)
        drawn = rng.integers(encoding.lower, encoding.upper, shape, endpoint=True)
        neighbours = np.where(rng.random(shape) < 2 / len(best), drawn, best)
        objectives, violations = encoding.evaluate(neighbours)
        losses = objectives if encoding.sense == "min" else -objectives
        first = np.lexsort((losses, violations))[0]
        stalled += 1
        if (violations[first], losses[first]) < record:
            best = neighbours[first]
            record = (violations[first], losses[first])
            stalled = 0
    return Solution(encoding.decision(best) if record[0] == 0 else None)


CLIMB = Method("climb", climb, seeded=True, options=(PATIENCE, toolkit.MAX_EVALUATIONS))
fleetmend.register_method("repair-plan", CLIMB)

if __name__ == "__main__":
    instances = [fleetmend.generate("repair-plan", size) for size in (8, 12, 16)]
    benchmark = fleetmend.bench(instances, ["exact", "climb"], seeds=2, time_limit=10)
    print(benchmark)
