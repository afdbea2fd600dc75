"""From a pooled plan to crews' jobs: subset sums first, then an integer program."""

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.run import at_most
from fleetmend.fleet_plan.fleet.packing import pack
from fleetmend.fleet_plan.methods.exact.whole_jobs import assign
from fleetmend.fleet_plan.methods.incumbent import Incumbent

SHUFFLES = 8
NODES, SECONDS = 200, 2.0


def staff(best: Incumbent, options: Indices, loss: float, thorough: bool = True) -> bool:
    """Offer packings of these actions until one is as good as their pooled ``loss``. Says if one is."""
    rng = np.random.default_rng(0)

    def reached() -> bool:
        return best.done or best.loss <= loss + 1e-7 * abs(loss)

    for attempt in range(1 + SHUFFLES if thorough else 2):
        best.offer(pack(best.fleet, options, rng if attempt else None))
        if reached() or best.run.expired():
            return reached()
    if thorough and len(best.fleet.crews):
        with at_most(SECONDS, best.run):
            best.offer(assign(best.fleet, options, best.run, NODES).plan)
    return reached()
